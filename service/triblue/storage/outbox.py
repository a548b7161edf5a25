"""Records on their way to the broker: stored first, then handed out in order until they are confirmed.

While the disk fails they wait in memory and are handed out from there, so alarms still arrive. The
journal gets them when the disk returns.
"""

import asyncio
import contextlib
import logging
import sqlite3
from collections import deque
from functools import partial
from pathlib import Path

from triblue.storage.disk import Disk
from triblue.storage.outbox_database import OutboxDatabase, Record

_BATCH_RECORDS = 100
_GATHER_S = 0.2  # between transactions, so that a burst costs one sync
_RETRY_S = 2.0
_MAX_IN_MEMORY = 20_000

log = logging.getLogger(__name__)


class Outbox:
    def __init__(self, path: Path | None, disk: Disk) -> None:
        """With no path, it lives in memory."""
        self._database = OutboxDatabase(path)
        self._disk = disk
        self._unstored: list[Record] = []
        self._states: dict[str, bytes] = {}
        self._taken_from_memory: list[Record] = []
        self._delivered_unstored: deque[Record] = deque(maxlen=_MAX_IN_MEMORY)
        self._failing = False
        self._maybe_stored = True  # False once the database is known to hold nothing undelivered
        self._storing = asyncio.Lock()
        self._due = asyncio.Event()
        self._dropped_from_memory = 0
        self.changed = asyncio.Event()  # set when `take` may have something new

    @property
    def empty(self) -> bool:
        return not (self._unstored or self._maybe_stored)

    @property
    def dropped(self) -> int:
        return self._dropped_from_memory + self._database.dropped

    def add(self, record: Record) -> None:
        self._unstored.append(record)
        self._due.set()

    def keep(self, key: str, state: bytes) -> None:
        """It is stored in one transaction with the records that were added before it."""
        self._states[key] = state
        self._due.set()

    async def kept(self, key: str) -> bytes | None:
        if key in self._states:
            return self._states[key]
        with contextlib.suppress(OSError, sqlite3.Error):
            return await self._disk.run(lambda: self._database.kept(key))
        return None

    async def recent_history(self) -> list[tuple[str, bytes]]:
        """Topic and payload of the latest transitions and tracks, also of earlier runs."""
        history = []
        async with self._storing:
            with contextlib.suppress(OSError, sqlite3.Error):
                history = await self._disk.run(self._database.recent_history)
            in_memory = (*self._delivered_unstored, *self._unstored)
        return history + [(record.topic, record.payload) for record in in_memory if record.is_history]

    async def keep_storing(self) -> None:
        while True:
            self._due.clear()
            if await self.store():
                await asyncio.sleep(_GATHER_S)
                await self._due.wait()
            else:
                await asyncio.sleep(_GATHER_S if self._due.is_set() else _RETRY_S)

    async def store(self) -> bool:
        """Stores all that was added so far. False if the disk failed."""
        # Shielded, so that a stop cannot come between the commit and our note of it.
        return await asyncio.shield(self._store())

    async def take(self) -> list[Record]:
        """The next records, perhaps none. They are given again until `confirm` is called."""
        async with self._storing:
            self._taken_from_memory = []
            if self._maybe_stored:
                with contextlib.suppress(OSError, sqlite3.Error):
                    if records := await self._disk.run(lambda: self._database.read(_BATCH_RECORDS)):
                        return records
                    self._maybe_stored = False
                if self._maybe_stored:  # unreadable: the next store that succeeds brings us back here
                    self._maybe_stored, self._failing = False, True
                    self._due.set()
            if self._failing:
                self._taken_from_memory = self._unstored[:_BATCH_RECORDS]
            return self._taken_from_memory

    async def confirm(self) -> None:
        """The broker has the records of the last `take`."""
        async with self._storing:
            if self._taken_from_memory:
                taken = set(map(id, self._taken_from_memory))
                self._delivered_unstored += [r for r in self._unstored if id(r) in taken and r.is_history]
                self._unstored = [record for record in self._unstored if id(record) not in taken]
            else:
                await self._disk.run(self._database.mark_read_as_delivered)
                self._due.set()

    async def close(self) -> None:
        await self.store()
        await self._disk.run(self._database.close)

    async def _store(self) -> bool:
        async with self._storing:
            records, states = self._unstored[:], self._states.copy()
            job = partial(self._database.store, records, states, list(self._delivered_unstored))
            if stored := await self._disk.write(None, "the outbox", job):
                self._delivered_unstored.clear()
                del self._unstored[: len(records)]
                self._states = {
                    name: state for name, state in self._states.items() if states.get(name) is not state
                }
                self._maybe_stored |= bool(records) or self._failing
            else:
                self._limit_memory()
            self._failing = not stored
            self.changed.set()
            return stored

    def _limit_memory(self) -> None:
        if len(self._unstored) <= _MAX_IN_MEMORY:
            return
        log.warning("neither the disk nor the broker takes records: dropping the oldest events")
        old, new = self._unstored[: -_MAX_IN_MEMORY // 2], self._unstored[-_MAX_IN_MEMORY // 2 :]
        kept = [record for record in old if record.kind != "event"][-_MAX_IN_MEMORY // 2 :] + new
        self._dropped_from_memory += len(self._unstored) - len(kept)
        self._unstored = kept
