"""A JSON file of state that outlives a restart: versioned, replaced atomically, set aside if it is unusable.

All reading and writing goes through the `Disk`, so a fault raises the disk alarm and stops nothing else.
"""

import contextlib
import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Generic, TypeVar

import msgspec
from msgspec.structs import asdict

from triblue.storage.atomic_files import unused_name, write_atomically
from triblue.storage.disk import Disk
from triblue.storage.migration.envelope import unwrapped
from triblue.storage.migration.steps import DAMAGE, VERSION, Json

State = TypeVar("State", bound=msgspec.Struct)

log = logging.getLogger(__name__)


class _Versioned(msgspec.Struct):
    version: int


class StateFile(Generic[State]):
    """The file has the state's fields beside its version. `upgrade` converts those of an earlier version.

    A fault raises the disk alarm of the receiver `owner`, or of every receiver.
    """

    def __init__(
        self,
        path: Path,
        kind: type[State],
        disk: Disk,
        *,
        owner: str | None = None,
        upgrade: Callable[[Json, int], None] | None = None,
    ) -> None:
        self._path, self._kind, self._disk = path, kind, disk
        self._owner, self._upgrade = owner, upgrade

    async def load(self) -> State | None:
        """None if there is no file, or none that can be used."""
        return await self._disk.run(self.read)

    def read(self) -> State | None:
        """The blocking form of `load`."""
        try:
            data = self._path.read_bytes()
            version = msgspec.json.decode(data, type=_Versioned).version
            if 1 <= version < VERSION:
                state = unwrapped(msgspec.json.decode(data), version)
                if self._upgrade:
                    self._upgrade(state, version)
                data = msgspec.json.encode(state)
            if 1 <= version <= VERSION:
                return msgspec.json.decode(data, type=self._kind)
            set_aside(self._path, unknown_version(version, VERSION))
        except (FileNotFoundError, NotADirectoryError):
            pass
        except (OSError, *DAMAGE) as error:
            set_aside(self._path, f"is damaged ({error})")
        return None

    async def save(self, state: State) -> bool:
        """False if the disk failed. Saves take place in the order in which they are asked for."""
        return await self.write(self.encode(state))

    def encode(self, state: State) -> bytes:
        """For a caller that has more to do between taking the state and writing it."""
        return msgspec.json.encode({"version": VERSION} | asdict(state))

    async def write(self, encoded: bytes) -> bool:
        job = partial(write_atomically, self._path, encoded)
        return await self._disk.write(self._owner, self._path.name, job)

    async def set_aside(self, problem: str) -> None:
        await self._disk.run(partial(set_aside, self._path, problem))


def unknown_version(found: int, known: int) -> str:
    return f"has format version {found}, and this triblue knows none after {known}"


def set_aside(path: Path, problem: str, companions: tuple[str, ...] = ()) -> bool:
    """Renames a file, and those whose names add one of `companions`, without overwriting anything.

    False if it is still in the way.
    """
    try:
        aside = unused_name(path, ".set-aside-")
        for suffix in companions:
            with contextlib.suppress(FileNotFoundError):
                Path(f"{path}{suffix}").rename(f"{aside}{suffix}")
        path.rename(aside)
    except FileNotFoundError:
        return True
    except OSError as error:
        log.warning("%s %s, and cannot be set aside (%s): starting afresh", path, problem, error.strerror)
        return False
    log.warning("%s %s: set aside as %s, starting afresh", path, problem, aside.name)
    return True
