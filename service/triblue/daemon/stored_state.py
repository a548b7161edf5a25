"""A receiver's stored state.

What it has learned is in a file, which is written every few minutes. Its alarms cannot wait for that: they
are in the outbox, and are stored together with each transition's message.
"""

from typing import Any, Literal

import msgspec

from triblue.daemon.services import Services
from triblue.daemon.sources.folder.ledger import Ledger
from triblue.storage.migration.steps import upgrade_receiver
from triblue.storage.state import StateFile, StateRow
from triblue.storage.state_folder import receiver_state_path


class StoredState(msgspec.Struct):
    pipeline: dict[str, Any] = {}
    receiver: dict[str, str] = {}  # protocol, model and serial number, as far as the stream has told
    intake: dict[Literal["folder"], Ledger] = {}  # by kind of source: what it has given so far
    for_outbox: dict[str, Any] = {}  # by key: rows that a conversion has taken out of this file


def state_file(name: str, services: Services) -> StateFile[StoredState]:
    path = receiver_state_path(services.state_dir, name)
    return StateFile(path, StoredState, services.disk, upgrade_receiver, owner=name)


def alarms_row(name: str, services: Services) -> StateRow[StoredState]:
    """Its state has only the pipeline's alarms."""
    return StateRow(f"{name}/alarms", StoredState, services.outbox, upgrade_receiver)
