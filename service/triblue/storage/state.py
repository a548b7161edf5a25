"""All stored state: a JSON object with a struct's fields beside its `version`, in one of two places.

What was learned lies in a `StateFile`. What says that a message was made, such as an alarm's stage, lies in a
`StateRow` of the outbox. State that is unusable is set aside. All reading and writing goes through the
`Disk`, so a fault raises the disk alarm and stops nothing else.
"""

import itertools
import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Generic, TypeVar

import msgspec
from msgspec.structs import asdict

from triblue.storage.atomic_files import write_atomically
from triblue.storage.disk import Disk
from triblue.storage.migration.parts import Json
from triblue.storage.migration.steps import DAMAGE, VERSION, unwrapped
from triblue.storage.outbox import Outbox
from triblue.storage.set_aside import SET_ASIDE, Unusable, check_version, damaged, set_aside

log = logging.getLogger(__name__)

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


@dataclass
class StateFile(Generic[State]):
    """It is replaced atomically."""

    path: Path
    kind: type[State]
    disk: Disk
    upgrade: Upgrade | None = None
    owner: str | None = None  # the receiver whose disk alarm a fault raises; None for every receiver

    async def load(self) -> State | None:
        """None if there is no file, or none that can be used."""
        return await self.disk.run(self.read)

    def read(self) -> State | None:
        """The blocking form of `load`."""
        try:
            return decode(self.path.read_bytes(), self.kind, self.upgrade)
        except (FileNotFoundError, NotADirectoryError):
            pass
        except OSError as error:
            set_aside(self.path, damaged(error))
        except Unusable as problem:
            set_aside(self.path, str(problem))
        return None

    async def save(self, state: State) -> bool:
        """False if the disk failed. Saves take place in the order in which they are asked for."""
        return await self.write(encode(state))

    async def write(self, encoded: bytes) -> bool:
        """For a caller that has more to do between taking the state and writing it."""
        job = partial(write_atomically, self.path, encoded)
        return await self.disk.write(self.owner, self.path.name, job)

    async def set_aside(self, problem: str) -> None:
        await self.disk.run(partial(set_aside, self.path, problem))


@dataclass
class StateRow(Generic[State]):
    """Stored in one transaction with the records before it, so a kill neither loses nor doubles them."""

    key: str
    kind: type[State]
    outbox: Outbox
    upgrade: Upgrade | None = None

    async def load(self) -> State | None:
        """None if there is no row, or none that can be used."""
        if data := await self.outbox.kept(self.key):
            try:
                return decode(data, self.kind, self.upgrade)
            except Unusable as problem:
                await self.set_aside(str(problem))
        return None

    def save(self, state: State) -> None:
        """It reaches the disk with the outbox's next transaction."""
        self.outbox.keep(self.key, encode(state))

    async def set_aside(self, problem: str) -> None:
        """Copies the row to a key that holds nothing else. The next `save` replaces the original."""
        if not (data := await self.outbox.kept(self.key)):
            return
        for number in itertools.count(1):
            aside = f"{self.key}{SET_ASIDE}{number}"
            if await self.outbox.kept(aside) in (None, data):
                break
        self.outbox.keep(aside, data)
        log.warning("%s in the outbox %s: set aside as %s, starting afresh", self.key, problem, aside)
