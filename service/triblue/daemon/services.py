"""What the receivers of one daemon share."""

import asyncio
from pathlib import Path
from typing import NamedTuple

from triblue.config.settings import Settings
from triblue.daemon.publisher import Publisher
from triblue.storage.disk import Disk
from triblue.storage.outbox import Outbox


class Services(NamedTuple):
    settings: Settings
    state_dir: Path
    disk: Disk
    outbox: Outbox
    publisher: Publisher
    simulated: bool
    # Receivers all report at the top of the second. One decodes per turn of the event loop, so that between
    # any two every port is emptied and the publisher sends: a port's own buffer is only a few kB.
    turn: asyncio.Lock
