"""What the receivers of one daemon share."""

from pathlib import Path
from typing import NamedTuple

from triblue.daemon.publisher import Publisher
from triblue.settings import Settings
from triblue.storage.disk import Disk
from triblue.storage.outbox import Outbox


class Services(NamedTuple):
    settings: Settings
    state_dir: Path
    disk: Disk
    outbox: Outbox
    publisher: Publisher
    simulated: bool
