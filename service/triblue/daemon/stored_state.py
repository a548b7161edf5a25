"""A receiver's stored state, and its two places.

The file has all of it, and is written every few minutes. The alarms cannot wait for that: they also go into
the outbox with each transition's message, and are taken from there first.
"""

from typing import Any, Literal

import msgspec

from triblue.daemon.services import Services
from triblue.daemon.sources.folder.ledger import Ledger
from triblue.storage.migration.steps import upgrade_receiver
from triblue.storage.state_file import StateFile
from triblue.storage.state_folder import receiver_state_path
from triblue.storage.state_row import StateRow


class StoredState(msgspec.Struct):
    pipeline: dict[str, Any] = {}
    receiver: dict[str, str] = {}  # protocol, model and serial number, as far as the stream has told
    intake: dict[Literal["folder"], Ledger] = {}  # by kind of source: what it has given so far


def state_file(name: str, services: Services) -> StateFile[StoredState]:
    path = receiver_state_path(services.state_dir, name)
    return StateFile(path, StoredState, services.disk, upgrade_receiver, owner=name)


def alarms_row(name: str, services: Services) -> StateRow[StoredState]:
    """Its state has only the pipeline's alarms."""
    return StateRow(f"{name}/alarms", StoredState, services.outbox, upgrade_receiver)
