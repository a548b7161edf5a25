"""Reads a watched folder's observations into the pipeline, leaving out the epochs that it has had."""

import asyncio
import logging
import math
import time
from collections import deque
from pathlib import Path

from triblue.daemon.monitor import Monitor
from triblue.daemon.receiver_store import ReceiverStore
from triblue.daemon.sources.file import read_in_thread
from triblue.daemon.sources.folder.contents import Contents, Span
from triblue_drivers.epoch import Epoch
from triblue_drivers.errors import InputError, ReadFailed
from triblue_drivers.events import Event, Notice, NoticeWithdrawn, ReceiverInfo, RecordedSetup
from triblue_drivers.files.recording import Recording, read_navigation
from triblue_drivers.gnsstime import usual_interval_s

_NAVIGATION_STEP_S = 600.0  # a navigation file serves hours beyond its ephemerides, so this is soon enough
_CHECKPOINT_S = 5.0  # this much work is done again after a kill
_ASSUMED_INTERVAL_S = 30.0  # for a file with a single epoch
_STEPS_TO_JUDGE_BY = 1000
_MAX_OUTAGE_S = 3600.0  # a longer one splits a file's span, so that a stray epoch does not claim weeks
_SHORT_OF_INTERVAL_S = 0.01  # so that two files with one epoch missing between them do not touch

log = logging.getLogger(__name__)


class UploadIntake:
    """Reads one upload. `navigation` has the folder's files of that kind, with the times they serve."""

    def __init__(self, monitor: Monitor, store: ReceiverStore, navigation: list[tuple[Span, Path]]) -> None:
        self._monitor, self._store = monitor, store
        self._unread, self._navigation_read_at_s = sorted(navigation), -math.inf
        self._runs_s: list[Span] = []  # of the epochs, with their short outages, which no upload will fill
        self._steps_s: deque[float] = deque(maxlen=_STEPS_TO_JUDGE_BY)

    async def read(self, name: str, path: Path, contents: Contents) -> list[Span]:
        """Returns the times that the file's epochs stand for. Raises InputError if it gives none."""
        try:
            await self._read(name, path, contents)
        except InputError as error:
            if isinstance(error, ReadFailed) or not self._runs_s:
                raise
            self._monitor.add_notice(name, str(error))
        margin_s = max(usual_interval_s(self._steps_s or [_ASSUMED_INTERVAL_S]) - _SHORT_OF_INTERVAL_S, 0.0)
        return [(first_s - margin_s, last_s + margin_s) for first_s, last_s in self._runs_s]

    async def _read(self, name: str, path: Path, contents: Contents) -> None:
        monitor, ledger = self._monitor, self._store.ledger()
        ephemerides = await self._navigation_due(contents.first_s)
        # RINEX 2 does not state the GLONASS channels.
        channels = monitor.navigation + ephemerides
        recording = await asyncio.to_thread(Recording, path, monitor.settings.day, None, channels)
        # A late file says which receiver was there then, not which is there now.
        is_late = ledger.has_later_observations(contents.first_s)
        # A set-up waits for an epoch that is new. RINEX without one must not inherit another file's.
        inherits = contents.kind == "rinex_obs" and monitor.pipeline.front.setup is not None
        setup = [RecordedSetup("")] if inherits else []
        new, known, saved_s = 0, 0, time.monotonic()
        async for event in read_in_thread(recording, monitor.counters):
            if isinstance(event, Notice):
                monitor.add_notice(name, event.message)
            elif isinstance(event, RecordedSetup):
                setup = [event]
            elif not isinstance(event, Epoch):
                if not (is_late and isinstance(event, ReceiverInfo)):
                    monitor.handle([event])
            else:
                self._extend_runs(time_s := event.time.total_s())
                if ledger.has_epoch(time_s):
                    known += 1
                    continue
                if not new:
                    if not is_late:
                        monitor.check_identity()
                    monitor.publish(monitor.pipeline.delivered(time.time()))
                    monitor.handle(ephemerides)
                monitor.handle([*setup, *await self._navigation_due(time_s), event])
                ledger.add_epoch(time_s, monitor.pipeline.interval_s)
                new, setup = new + 1, []
                await monitor.services.publisher.room()
                if time.monotonic() - saved_s > _CHECKPOINT_S:
                    await self._store.save()
                    saved_s = time.monotonic()
        repeats = f", and {known} that were known" if known else ""
        log.info("%s: took %s: %d epochs%s", monitor.settings.name, path, new, repeats)

    def _extend_runs(self, time_s: float) -> None:
        step_s = time_s - self._runs_s[-1][1] if self._runs_s else math.inf
        if 0 < step_s <= _MAX_OUTAGE_S:
            self._runs_s[-1] = self._runs_s[-1][0], time_s
            self._steps_s.append(step_s)
        elif step_s:
            self._runs_s.append((time_s, time_s))

    async def _navigation_due(self, time_s: float) -> list[Event]:
        """Reads each navigation file when the epochs reach it, since the pipeline keeps only the latest."""
        if abs(time_s - self._navigation_read_at_s) < _NAVIGATION_STEP_S:
            return []
        self._navigation_read_at_s = time_s
        events: list[Event] = []
        for span_s, path in list(self._unread):
            if span_s[0] <= time_s <= span_s[1]:
                self._unread.remove((span_s, path))
                try:
                    events += await asyncio.to_thread(read_navigation, [path], self._monitor.settings.day)
                except ReadFailed:
                    raise
                except InputError:
                    pass  # it has changed since it was taken, and will be looked at again
        return [event for event in events if not isinstance(event, Notice | NoticeWithdrawn)]
