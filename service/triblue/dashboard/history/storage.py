"""Keeps a history database usable whatever the disk does. Every call blocks, and belongs to one thread.

A damaged or newer file is set aside. While the disk is full or failing the history lives in a small database
in memory, and moves back when the disk takes it.

Records age only while the history runs: its clock goes on from the last arrival, whatever the host's date.
"""

import logging
import sqlite3
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import msgspec

from triblue.dashboard.history.database import Database
from triblue.dashboard.history.recorder import Batch
from triblue.dashboard.history.records import HistoryRecord
from triblue.dashboard.history.steady_clock import steady_s
from triblue.storage.sqlite_file import set_aside_if_damaged

COMMIT_EVERY_S = 30.0
RETRY_DISK_EVERY_S = 60.0
MAX_MEMORY_BYTES = 16_000_000
_MAX_UNCOMMITTED_RECORDS = 2000
_DISK_FAULTS = (sqlite3.Error, OSError, msgspec.DecodeError)

_Result = TypeVar("_Result")
log = logging.getLogger(__name__)


class Storage:
    def __init__(self, path: Path | None, max_bytes: float, clock: Callable[[], float] = steady_s) -> None:
        """With no path, the history lives in memory."""
        self.problem: str | None = None  # why the history is not on disk
        self._path, self._max_bytes, self._clock = path, max_bytes, clock
        self._database = Database(None, min(max_bytes, MAX_MEMORY_BYTES))
        self._on_disk = False
        self._uncommitted: list[HistoryRecord] = []
        self._started_s = self._committed_s = self._tried_s = clock()
        self._clock_lead_s: float | None = None
        self._move_to_disk()

    def write(self, batch: Batch) -> None:
        def insert(database: Database) -> None:
            database.insert(batch.records)
            for source, time_s in batch.alarms:
                database.keep_before_alarm(source, time_s)

        self.use(insert)
        self._uncommitted += batch.records
        due = abs(self._clock() - self._committed_s) >= COMMIT_EVERY_S
        if due or batch.is_urgent or len(self._uncommitted) > _MAX_UNCOMMITTED_RECORDS:
            self._commit()
        # The disk alarm's return to normal is an urgent batch.
        if not self._on_disk and (
            batch.is_urgent or abs(self._clock() - self._tried_s) >= RETRY_DISK_EVERY_S
        ):
            self._move_to_disk()

    def use(self, work: Callable[[Database], _Result]) -> _Result:
        try:
            return work(self._database)
        except _DISK_FAULTS as fault:
            if not self._on_disk:
                raise
            self._move_to_memory(fault)
            return work(self._database)

    def close(self) -> None:
        self._commit()
        if not self._on_disk:
            self._move_to_disk()
        self._database.close()

    def _commit(self) -> None:
        self.use(lambda database: database.commit(self._clock()))
        self._uncommitted, self._committed_s = [], self._clock()

    def _move_to_memory(self, fault: Exception) -> None:
        self._database.close()
        self._database = Database(None, min(self._max_bytes, MAX_MEMORY_BYTES))
        self._database.insert(self._uncommitted)
        self._on_disk, self._tried_s = False, self._clock()
        if self._path and set_aside_if_damaged(self._path, fault):
            self._move_to_disk(may_set_aside=False)
        else:
            self._report(fault)

    def _move_to_disk(self, *, may_set_aside: bool = True) -> None:
        self._tried_s, disk = self._clock(), None
        try:
            disk = Database(self._path, self._max_bytes)
            if self._clock_lead_s is None:
                self._clock_lead_s = (disk.last_arrival_s() or self._started_s) - self._started_s
            disk.clock_lead_s = self._clock_lead_s
            disk.insert(self._database.records())
            disk.commit(self._clock())
        except _DISK_FAULTS as fault:
            if disk:
                disk.close()
            if may_set_aside and self._path and set_aside_if_damaged(self._path, fault):
                self._move_to_disk(may_set_aside=False)
            else:
                self._report(fault)
            return
        self._database.close()
        self._database, self._on_disk, self.problem = disk, True, None

    def _report(self, fault: Exception) -> None:
        cause = fault.strerror if isinstance(fault, OSError) else fault
        problem = f"The history cannot be saved ({cause}). Only recent data is shown until the disk takes it."
        if problem != self.problem:
            log.warning("%s: %s", self._path, problem)
        self.problem = problem
