"""State in a row of the outbox, for what says that a message was made.

It is stored in one transaction with the records before it, so a kill can neither lose nor double them.
"""

import itertools
import logging
from dataclasses import dataclass
from typing import Generic

from triblue.storage.outbox import Outbox
from triblue.storage.set_aside import SET_ASIDE, Unusable
from triblue.storage.stored_form import State, Upgrade, decode, encode

log = logging.getLogger(__name__)


@dataclass
class StateRow(Generic[State]):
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
