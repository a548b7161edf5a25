"""A receiver's daily RINEX 3 files: observations every 30 s, and the navigation data for them.

Records are appended, and a header that has to change is replaced atomically, so a file is valid whenever it
is read. After a restart or a failed write, a cut last record is removed and the file goes on. A file that
somebody has changed is left alone, and a new one begins. Days are those of GPS time.
"""

import logging
from collections import deque
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from triblue.config.settings import ReceiverSettings, station_name
from triblue.storage.disk import check_space
from triblue.storage.rinex_files import (
    EPHEMERIS_MARGIN_S,
    MAX_STRAY_EPOCHS,
    DailyNavigationFile,
    ObservationFile,
    is_same_station,
)
from triblue.storage.rinex_folder import INTERVAL_S, OBSERVATIONS, RinexFolder
from triblue_drivers.ephemeris import Broadcast, Ephemeris, Klobuchar, UtcOffset
from triblue_drivers.epoch import Epoch
from triblue_drivers.events import Event
from triblue_drivers.files.thinning import Thinner
from triblue_drivers.gnsstime import DAY_S, GpsTime
from triblue_drivers.rinex.navigation_writer import identity
from triblue_drivers.rinex.writer import Station, StationEvent

# Bounds on what waits in memory while the disk fails, or while no epoch comes.
_MAX_WAITING_EPOCHS, _MAX_EPHEMERIDES, _MAX_MODELS = DAY_S // INTERVAL_S, 30_000, 100
_MAX_UTC_OFFSETS = 300

log = logging.getLogger(__name__)


class _Waiting(NamedTuple):
    epoch: Epoch
    station: Station  # as it was known at that epoch


class _DayGate:
    """Holds back epochs that jump to another day until enough have followed, so strays begin no file."""

    def __init__(self) -> None:
        self._last: GpsTime | None = None
        self._held: list[_Waiting] = []
        self._doubtful = 0  # how many more epochs may belong to the last jump within the day

    def add(self, new: _Waiting) -> list[_Waiting]:
        """The epochs that may be written now."""
        time, last = new.epoch.time, self._last or new.epoch.time
        goes_on = 0 < time.since(last) < (len(self._held) + 2.5) * INTERVAL_S
        if (goes_on and not self._doubtful) or time.midnight() == last.midnight():
            # Those that were held are true only if they lie in between.
            held = [held for held in self._held if last < held.epoch.time < time]
            self._doubtful = MAX_STRAY_EPOCHS if self._last and not goes_on else max(self._doubtful - 1, 0)
        else:
            held = [held for held in self._held if 0 < time.since(held.epoch.time) < DAY_S]
            if len(held) < MAX_STRAY_EPOCHS:
                self._held = [*held, new]
                return []
            self._doubtful = 0
        self._last, self._held = time, []
        return [*held, new]


class DailyRinex:
    """`add` is quick and does no I/O. `write` blocks, and may run in one other thread."""

    def __init__(self, folder: Path, settings: ReceiverSettings) -> None:
        self._settings = settings
        self._folder = RinexFolder(folder, station_name(settings))
        # The marker is always that of the file names, or a folder would seem to hold several stations.
        self._header_fields = settings.rinex.header_fields | {"marker": station_name(settings)}
        self._station = Station(marker="", interval_s=INTERVAL_S)  # as the receiver has told it
        self._thinner, self._gate = Thinner(INTERVAL_S), _DayGate()
        self._new_model: Klobuchar | None = None  # just broadcast: the next epoch dates it
        # These two are all that the threads share.
        self._epochs: deque[_Waiting] = deque()
        self._broadcasts: deque[Broadcast] = deque()
        self._ephemerides: dict[tuple[object, ...], Ephemeris] = {}
        self._models: deque[Klobuchar] = deque(maxlen=_MAX_MODELS)
        self._offsets: deque[UtcOffset] = deque(maxlen=_MAX_UTC_OFFSETS)
        self._observations: ObservationFile | None = None
        self._navigation: DailyNavigationFile | None = None
        self._latest: GpsTime | None = None  # of the epochs that were due for writing
        self._behind: list[_Waiting] = []  # the latest epochs, if they are earlier than their file's end

    def add(self, event: Event) -> None:
        if isinstance(event, Epoch):
            if self._new_model:
                self._broadcasts.append(replace(self._new_model, since=event.time))
                self._new_model = None
            if len(event.key) and (kept := self._thinner.take(event)):
                station = self._station.configured(self._header_fields, self._settings.position)
                self._epochs.extend(self._gate.add(_Waiting(kept, station)))
        elif isinstance(event, Ephemeris | UtcOffset) or (isinstance(event, Klobuchar) and event.since):
            self._broadcasts.append(event)
        elif isinstance(event, Klobuchar):
            self._new_model = event
        elif isinstance(event, StationEvent):
            self._station = self._station.told(event)

    def write(self) -> None:
        """Raises OSError. What could not be written is kept for the next call, up to a day of it."""
        if not (self._epochs or self._broadcasts):
            return
        self._gather_broadcasts()
        waiting = [self._epochs.popleft() for _ in range(len(self._epochs))]
        try:
            self._write(waiting)
        except OSError:
            self._observations = self._navigation = None
            self._behind = []
            self._epochs.extendleft(reversed(waiting[-_MAX_WAITING_EPOCHS:]))
            raise

    def _gather_broadcasts(self) -> None:
        for _ in range(len(self._broadcasts)):
            broadcast = self._broadcasts.popleft()
            if isinstance(broadcast, Klobuchar):
                self._models.append(broadcast)
            elif isinstance(broadcast, UtcOffset):
                self._offsets.append(broadcast)
            else:
                self._ephemerides.setdefault(identity(broadcast), broadcast)
        for oldest in list(self._ephemerides)[:-_MAX_EPHEMERIDES]:
            del self._ephemerides[oldest]

    def _write(self, waiting: list[_Waiting]) -> None:
        if not waiting:
            self._write_navigation()
            return
        self._folder.path.mkdir(parents=True, exist_ok=True)
        check_space(self._folder.path)
        for midnight, of_day in groupby(waiting, lambda entry: entry.epoch.time.midnight()):
            self._write_observations(midnight, list(of_day))
            if not (self._navigation and self._navigation.midnight == midnight):
                self._navigation = DailyNavigationFile(self._folder, midnight)
            self._write_navigation()
        caps = self._settings.rinex.max_size_mb, self._settings.rinex.max_age_days
        if any(caps) and self._observations and (now := self._observations.settled_time):
            self._folder.apply_caps(now, *caps)

    def _write_observations(self, midnight: GpsTime, waiting: list[_Waiting]) -> None:
        file = self._observations
        if not (file and file.first.midnight() == midnight):
            self._observations = ObservationFile.resumed(self._folder.last_file(midnight, OBSERVATIONS))
            self._behind = []
        elif not file.is_unchanged():
            log.warning("%s was changed or moved: it is left alone, and a new file begins", file.path)
            self._observations = None
        for held in waiting:
            self._latest = time = held.epoch.time
            file = self._observations
            if file and file.has(time):
                continue
            if file and not file.ends_before(time):
                file.take_back_strays(time)
            if file and not file.ends_before(time):
                self._hold_behind(held)
            else:
                self._behind = []
                self._append(held)

    def _hold_behind(self, new: _Waiting) -> None:
        """A few such epochs are strays. With more, the file's end was wrong, and a new file begins."""
        self._behind = [*(held for held in self._behind if held.epoch.time < new.epoch.time), new]
        if len(self._behind) > MAX_STRAY_EPOCHS:
            behind, self._behind, self._observations = self._behind, [], None
            for held in behind:
                self._append(held)

    def _append(self, new: _Waiting) -> None:
        file, time = self._observations, new.epoch.time
        if not (file and is_same_station(file.station, new.station)):
            file = ObservationFile(self._folder.new_file(time, OBSERVATIONS), new.station, time)
        self._observations = file
        file.append([new.epoch], new.station)

    def _write_navigation(self) -> None:
        if (file := self._navigation) and self._latest:
            file.append(self._ephemerides, list(self._models), list(self._offsets), self._latest)
            # What is not for a later day is in the file now, or too old for it.
            next_day_s = file.midnight.total_s() + DAY_S - EPHEMERIS_MARGIN_S
            self._ephemerides = {
                key: ephemeris
                for key, ephemeris in self._ephemerides.items()
                if ephemeris.toe.total_s() >= next_day_s
            }
