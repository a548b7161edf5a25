"""State in a file of its own, which is replaced atomically, and set aside if it is unusable.

All reading and writing goes through the `Disk`, so a fault raises the disk alarm and stops nothing else.
"""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Generic

from triblue.storage.atomic_files import write_atomically
from triblue.storage.disk import Disk
from triblue.storage.set_aside import Unusable, damaged, set_aside
from triblue.storage.stored_form import State, Upgrade, decode, encode


@dataclass
class StateFile(Generic[State]):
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
