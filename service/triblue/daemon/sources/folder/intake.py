"""Reads a watched folder's observations into the pipeline, leaving out the epochs that it has had."""

import asyncio
import logging
import math
import time
from datetime import date
from pathlib import Path
from typing import NamedTuple

from triblue.daemon.monitor import Monitor
from triblue.daemon.receiver_store import ReceiverStore
from triblue.daemon.sources.file import read_in_thread
from triblue.daemon.sources.folder.contents import Contents, Span
from triblue.daemon.sources.folder.ledger import Ledger
from triblue_drivers.epoch import Epoch
from triblue_drivers.errors import InputError, ReadFailed
from triblue_drivers.events import Event, Notice, NoticeWithdrawn, ReceiverInfo, RecordedSetup
from triblue_drivers.files.recording import Recording, read_navigation

_NAVIGATION_STEP_S = 600.0  # a navigation file serves hours beyond its ephemerides, so this is soon enough
_CHECKPOINT_S = 5.0  # this much work is done again after a kill
_USUAL_INTERVAL_S = 30.0  # for a file with a single epoch
_MAX_OUTAGE_S = 3600.0  # a longer one splits a file's span, so that a stray epoch does not claim weeks
_SHORT_OF_INTERVAL_S = 0.01  # so that two files with one epoch missing between them do not touch

log = logging.getLogger(__name__)


class NavigationFile(NamedTuple):
    span_s: Span
    path: Path


class NavigationQueue:
    """Reads each navigation file when the epochs reach it, since the pipeline keeps only the latest."""

    def __init__(self, files: list[NavigationFile], day: date | None) -> None:
        self._unread, self._day = sorted(files), day
        self._looked_at_s = -math.inf

    async def due(self, time_s: float) -> list[Event]:
        events: list[Event] = []
        if abs(time_s - self._looked_at_s) >= _NAVIGATION_STEP_S:
            self._looked_at_s = time_s
            for file in [each for each in self._unread if each.span_s[0] <= time_s <= each.span_s[1]]:
                self._unread.remove(file)
                try:
                    events += await asyncio.to_thread(read_navigation, [file.path], self._day)
                except ReadFailed:
                    raise
                except InputError:
                    pass  # it has changed since it was taken, and will be looked at again
        return [event for event in events if not isinstance(event, Notice | NoticeWithdrawn)]


class Coverage:
    """The times that a file's epochs stand for, with its own outages, which no upload will fill."""

    def __init__(self) -> None:
        self._runs_s: list[Span] = []
        self._interval_s = math.inf

    def add(self, time_s: float) -> None:
        step_s = time_s - self._runs_s[-1][1] if self._runs_s else math.inf
        if 0 < step_s <= _MAX_OUTAGE_S:
            self._runs_s[-1] = self._runs_s[-1][0], time_s
            self._interval_s = min(self._interval_s, step_s)
        elif step_s:
            self._runs_s.append((time_s, time_s))

    def spans_s(self) -> list[Span]:
        interval_s = self._interval_s if math.isfinite(self._interval_s) else _USUAL_INTERVAL_S
        margin_s = max(interval_s - _SHORT_OF_INTERVAL_S, 0.0)
        return [(first_s - margin_s, last_s + margin_s) for first_s, last_s in self._runs_s]


class Intake:
    def __init__(self, monitor: Monitor, store: ReceiverStore, ledger: Ledger) -> None:
        self._monitor, self._store, self._ledger = monitor, store, ledger

    async def read(
        self, name: str, path: Path, contents: Contents, navigation: NavigationQueue
    ) -> list[Span]:
        """Returns the times that the file covers. Raises InputError if it gives none."""
        coverage = Coverage()
        try:
            await self._read(name, path, contents, navigation, coverage)
        except InputError as error:
            if isinstance(error, ReadFailed) or not coverage.spans_s():
                raise
            self._monitor.add_notice(name, str(error))
        return coverage.spans_s()

    async def _read(
        self, name: str, path: Path, contents: Contents, navigation: NavigationQueue, coverage: Coverage
    ) -> None:
        monitor, ledger = self._monitor, self._ledger
        ephemerides = await navigation.due(contents.first_s)
        # RINEX 2 does not state the GLONASS channels.
        channels = monitor.navigation + ephemerides
        recording = await asyncio.to_thread(Recording, path, monitor.settings.day, None, channels)
        # A late file says which receiver was there then, not which is there now.
        is_late = ledger.has_later_observations(contents.first_s)
        new = known = 0
        # A set-up waits for an epoch that is new. RINEX without one must not inherit another file's.
        inherits = contents.kind == "rinex_obs" and monitor.pipeline.front.setup is not None
        setup = RecordedSetup("") if inherits else None
        saved_s = time.monotonic()
        async for event in read_in_thread(recording, monitor.counters):
            if isinstance(event, Notice):
                monitor.add_notice(name, event.message)
            elif isinstance(event, RecordedSetup):
                setup = event
            elif not isinstance(event, Epoch):
                if not (is_late and isinstance(event, ReceiverInfo)):
                    monitor.handle([event])
            else:
                coverage.add(event.time.total_s())
                if ledger.has_epoch(event.time.total_s()):
                    known += 1
                    continue
                if not new:
                    self._begin(ephemerides, is_late=is_late)
                new += 1
                if setup:
                    monitor.handle([setup])
                    setup = None
                await self._take_epoch(event, navigation)
                await monitor.services.publisher.room()
                if time.monotonic() - saved_s > _CHECKPOINT_S:
                    await self._store.save()
                    saved_s = time.monotonic()
        repeats = f", and {known} that were known" if known else ""
        log.info("%s: took %s: %d epochs%s", monitor.settings.name, path, new, repeats)

    def _begin(self, ephemerides: list[Event], *, is_late: bool) -> None:
        """At a file's first new epoch."""
        monitor = self._monitor
        if not is_late:
            monitor.check_identity()
        monitor.publish(monitor.pipeline.delivered(time.time()))
        monitor.handle(ephemerides)

    async def _take_epoch(self, epoch: Epoch, navigation: NavigationQueue) -> None:
        monitor, time_s = self._monitor, epoch.time.total_s()
        monitor.handle(await navigation.due(time_s))
        monitor.handle([epoch])
        self._ledger.add_epoch(time_s, monitor.pipeline.interval_s)
