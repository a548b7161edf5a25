"""A port's bytes on their way to the raw archive, each with the set-up that was in force for them."""

import logging
from collections import deque
from functools import partial

from triblue.daemon.monitor import Monitor
from triblue.storage.archive import Archive, Frames
from triblue.storage.state_folder import archive_folder
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.stream import setup_sentence

_MAX_WAITING_BYTES = 8_000_000
_JOINED_BYTES = 2000  # small reads are written together, up to this size
# The data's present time is the earliest of this many epochs, so that a few wrong dates remove nothing.
_EPOCHS_TO_AGREE = 30

log = logging.getLogger(__name__)


class ArchiveQueue:
    def __init__(self, monitor: Monitor) -> None:
        self._monitor, self._services, self._name = monitor, monitor.services, monitor.settings.name
        folder = archive_folder(self._services.state_dir, self._name)
        self._archive = Archive(folder, self._services.settings.archive)
        self._waiting: deque[Frames] = deque()
        self._waiting_bytes = 0
        self._is_behind = False
        self._setup = b""
        self._setup_made_from: tuple[object, ...] = ()
        self._epoch_times: deque[tuple[int, GpsTime]] = deque()  # each with the count of epochs so far

    def add(self, data: bytes) -> None:
        """Whole frames, after the monitor has had their events, which may have changed the set-up."""
        if not (data and self._services.settings.archive.enabled):
            return
        self._note_latest_epoch()
        if self._waiting_bytes >= _MAX_WAITING_BYTES:
            if not self._is_behind:
                log.warning("%s: the disk is full or too slow: the raw archive has a gap", self._name)
            self._is_behind = True
            return
        self._waiting_bytes += len(data)
        setup, last = self._setup_in_force(), self._waiting[-1] if self._waiting else None
        if last and last.setup == setup and len(last.data) + len(data) <= _JOINED_BYTES:
            data = self._waiting.pop().data + data
        self._waiting.append(Frames(data, setup))

    async def write(self) -> None:
        """What could not be written waits for the next try, which also ends the disk alarm."""
        if not (self._waiting or self._archive.unfinished):
            return
        taken, self._waiting = self._waiting, deque()
        job = partial(self._archive.write, taken, self._data_unix_s())
        if await self._services.disk.write(self._name, "the raw archive", job):
            self._is_behind = False
        self._waiting = taken + self._waiting
        self._waiting_bytes = sum(len(frames.data) for frames in self._waiting)

    def _note_latest_epoch(self) -> None:
        times, count, latest = self._epoch_times, self._monitor.epochs, self._monitor.latest
        if latest and not (times and times[-1][0] == count):
            times.append((count, latest))
        while len(times) > 1 and count - times[1][0] >= _EPOCHS_TO_AGREE:
            times.popleft()

    def _data_unix_s(self) -> float | None:
        times = self._epoch_times
        if not times or times[-1][0] - times[0][0] < _EPOCHS_TO_AGREE:
            return None
        return min(time.unix_s() for _, time in times)

    def _setup_in_force(self) -> bytes:
        """Making the sentences takes too long to do it for every read."""
        pipeline = self._monitor.pipeline
        front = pipeline.front
        made_from = pipeline, front.settings, front.info, front.receiver_exchanged
        if made_from != self._setup_made_from:
            self._setup, self._setup_made_from = setup_sentence.encode(pipeline.recorded_setup), made_from
        return self._setup
