"""The one form of all stored state: a JSON object with a struct's fields beside its `version`.

It lies in a `StateFile`, or in a `StateRow` of the outbox if it must be stored together with messages.
"""

from collections.abc import Callable
from typing import TypeVar

import msgspec
from msgspec.structs import asdict

from triblue.storage.migration.envelope import unwrapped
from triblue.storage.migration.parts import Json
from triblue.storage.migration.steps import DAMAGE, VERSION
from triblue.storage.set_aside import Unusable, check_version, damaged

State = TypeVar("State", bound=msgspec.Struct)
Upgrade = Callable[[Json, int], None]  # from `migration.steps`


class _Versioned(msgspec.Struct):
    version: int


def encode(state: msgspec.Struct) -> bytes:
    return msgspec.json.encode({"version": VERSION} | asdict(state))


def decode(data: bytes, kind: type[State], upgrade: Upgrade | None = None) -> State:
    """Raises Unusable. `upgrade` converts the fields of an earlier version."""
    try:
        version = msgspec.json.decode(data, type=_Versioned).version
        check_version(version, VERSION)
        if version < VERSION:
            state = unwrapped(msgspec.json.decode(data), version)
            if upgrade:
                upgrade(state, version)
            data = msgspec.json.encode(state)
        return msgspec.json.decode(data, type=kind)
    except DAMAGE as error:
        raise Unusable(damaged(error)) from None
