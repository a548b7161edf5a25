"""A receiver's daily RINEX 3 files: observations every 30 s, and the navigation data for them.

The files themselves are the only state. Records are appended, and a header that has to change is replaced
atomically, so a file is valid whenever it is read. After a restart or a failed write, a cut last record is
removed and the file goes on. Days are those of GPS time.
"""

import math
import re
import shutil
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from itertools import count, groupby
from pathlib import Path
from typing import BinaryIO, NamedTuple

from msgspec.structs import replace

from triblue.atomic_files import replacing, unused_name
from triblue.settings import ArchiveSettings, ReceiverSettings
from triblue.storage.caps import check_space, prune
from triblue_drivers.ephemeris import Ephemeris, Klobuchar
from triblue_drivers.epoch import Epoch
from triblue_drivers.errors import InputError, ReadFailed
from triblue_drivers.events import AntennaPosition, Event
from triblue_drivers.files.recording import Recording
from triblue_drivers.files.thinning import Thinner
from triblue_drivers.gnsstime import DAY_S, GpsTime
from triblue_drivers.rinex.lines import calendar_time
from triblue_drivers.rinex.navigation_writer import (
    identity,
    models_by_hour,
    navigation_header,
    navigation_record,
)
from triblue_drivers.rinex.writer import (
    NO_POSITION,
    ObservationEncoder,
    Station,
    StationEvent,
    ascii_text,
    same_header,
)

INTERVAL_S = 30
# A day's file has the ephemerides whose reference time is in the day or this near it.
_EPHEMERIS_MARGIN_S = 4 * 3600
# Bounds on what waits in memory while the disk fails, or while no epoch comes.
_MAX_WAITING_EPOCHS, _MAX_EPHEMERIDES, _MAX_MODELS = DAY_S // INTERVAL_S, 30_000, 100
# An entered position that changes by more than this is that of another antenna, or was wrong before.
_SAME_POSITION_M = 0.1
# A new header costs a copy of the file, so a mean of fixes must be of ten minutes and have moved this far.
_MIN_FIXES, _SAME_MEAN_M = 60, 0.3
_EQUIPMENT = ("serial_number", "model", "firmware", "antenna_serial", "antenna_type")
_END_OF_HEADER = b"END OF HEADER\n"
_LONGEST_LINE, _LONGEST_HEADER = 200, 100_000


def station_name(settings: ReceiverSettings) -> str:
    """The nine characters that begin each file's name."""
    if settings.rinex.name:
        return settings.rinex.name.upper()
    letters = re.sub("[^A-Z0-9]", "", settings.name.upper()).ljust(4, "X")
    # The last letter is kept, because it so often tells a lab's receivers apart.
    return f"{letters[:3]}{letters[-1]}00XXX"


class _Waiting(NamedTuple):
    epoch: Epoch
    station: Station  # as it was known at that epoch


class DailyRinex:
    """`add` is quick and does no I/O. `write` blocks, and may run in one other thread."""

    def __init__(self, folder: Path, settings: ReceiverSettings, archive: ArchiveSettings) -> None:
        rinex = settings.rinex
        self._names = _FileNames(folder, station_name(settings))
        self._max_bytes = (rinex.max_size_mb or archive.max_size_mb) * 1e6
        self._max_age_s = (rinex.max_age_days or archive.max_age_days) * DAY_S
        self._given_position = settings.position
        self._station = Station(
            marker=station_name(settings),
            observer=rinex.observer,
            agency=rinex.agency,
            antenna_serial=ascii_text(rinex.antenna_serial, 20),
            antenna_type=ascii_text(rinex.antenna_type, 20),
            position_m=settings.position or NO_POSITION,
            position_was_entered=settings.position is not None,
            on_lab_clock=settings.counter.is_given,
            interval_s=INTERVAL_S,
        )
        self._thinner = Thinner(INTERVAL_S)
        self._new_model: Klobuchar | None = None  # just broadcast: the next epoch dates it
        # These two are all that the threads share.
        self._epochs: deque[_Waiting] = deque()
        self._broadcasts: deque[Ephemeris | Klobuchar] = deque()
        self._ephemerides: dict[tuple[object, ...], Ephemeris] = {}
        self._models: deque[Klobuchar] = deque(maxlen=_MAX_MODELS)
        self._observations: _ObservationFile | None = None
        self._navigation: _NavigationFile | None = None

    def add(self, event: Event) -> None:
        if isinstance(event, Epoch):
            if self._new_model:
                self._broadcasts.append(replace(self._new_model, since=event.time))
                self._new_model = None
            if len(event.key) and (kept := self._thinner.take(event)):
                self._epochs.append(_Waiting(kept, self._station))
        elif isinstance(event, Ephemeris) or (isinstance(event, Klobuchar) and event.since):
            self._broadcasts.append(event)
        elif isinstance(event, Klobuchar):
            self._new_model = event
        elif isinstance(event, AntennaPosition) and self._given_position:
            pass  # the configured position comes first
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
            self._epochs.extendleft(reversed(waiting[-_MAX_WAITING_EPOCHS:]))
            raise

    def _gather_broadcasts(self) -> None:
        for _ in range(len(self._broadcasts)):
            broadcast = self._broadcasts.popleft()
            if isinstance(broadcast, Klobuchar):
                self._models.append(broadcast)
            else:
                self._ephemerides.setdefault(identity(broadcast), broadcast)
        for oldest in list(self._ephemerides)[:-_MAX_EPHEMERIDES]:
            del self._ephemerides[oldest]

    def _write(self, waiting: list[_Waiting]) -> None:
        if not waiting:
            self._write_navigation()
            return
        self._names.folder.mkdir(parents=True, exist_ok=True)
        check_space(self._names.folder)
        for midnight, of_day in groupby(waiting, lambda each: each.epoch.time.midnight()):
            for station, alike in groupby(of_day, lambda each: each.station):
                self._write_observations(midnight, station, [each.epoch for each in alike])
            if not (self._navigation and self._navigation.midnight == midnight):
                self._navigation = _NavigationFile(self._names, midnight)
            self._write_navigation()
        self._prune(waiting[-1].epoch.time.midnight())

    def _write_observations(self, midnight: GpsTime, station: Station, epochs: list[Epoch]) -> None:
        file = self._observations
        if not (file and file.first.midnight() == midnight and file.exists()):
            file = _ObservationFile.resumed(self._names.observations(midnight))
        if file and not (epochs := [each for each in epochs if file.lacks(each)]):
            self._observations = file
            return
        if not (file and _is_same_station(file.station, station)):
            first = epochs[0].time
            file = _ObservationFile(self._names.new_observations(first), ObservationEncoder(), station, first)
        self._observations = file
        file.append(epochs, station)

    def _write_navigation(self) -> None:
        if file := self._navigation:
            file.append(self._ephemerides, list(self._models))
            # What is not for a later day is in the file now, or too old for it.
            next_day_s = file.midnight.total_s() + DAY_S - _EPHEMERIS_MARGIN_S
            self._ephemerides = {
                key: each for key, each in self._ephemerides.items() if each.toe.total_s() >= next_day_s
            }

    def _prune(self, midnight: GpsTime) -> None:
        """The present day stays, even if it alone is over the cap."""
        files = self._names.all()
        today = [path for path in files if self._names.is_of_day(path, midnight)]
        room_bytes = self._max_bytes - sum(path.stat().st_size for path in today)
        prune([path for path in files if path not in today], room_bytes, self._max_age_s)


class _FileNames:
    """The long names of RINEX 3.04, such as NIST00USA_R_20230010000_01D_30S_MO.rnx."""

    def __init__(self, folder: Path, station: str) -> None:
        self.folder, self._station = folder, station

    def all(self) -> list[Path]:
        """Oldest first, with those that the user has packed."""
        return sorted(self.folder.glob(f"{self._station}_R_{'[0-9]' * 11}_01D_*M[ON].*"))

    def is_of_day(self, path: Path, midnight: GpsTime) -> bool:
        return path.name.startswith(f"{self._station}_R_{midnight.calendar():%Y%j}")

    def navigation(self, midnight: GpsTime) -> Path:
        return self._path(midnight, "MN")

    def observations(self, midnight: GpsTime) -> Path | None:
        """The day's last file."""
        paths = [each for each in self.all() if self.is_of_day(each, midnight) and each.match("*MO.rnx")]
        return paths[-1] if paths else None

    def new_observations(self, first: GpsTime) -> Path:
        """A day's first file is named for midnight, and a further one for the minute of its start."""
        ending = f"{INTERVAL_S}S_MO"
        if (before := self.observations(first.midnight())) is None:
            return self._path(first.midnight(), ending)
        candidates = (self._path(first.plus(60 * minutes + 1), ending) for minutes in count())
        return next(path for path in candidates if path > before)

    def _path(self, start: GpsTime, ending: str) -> Path:
        return self.folder / f"{self._station}_R_{start.calendar():%Y%j%H%M}_01D_{ending}.rnx"


class _GrowingFile:
    """A header, and records that are appended."""

    def __init__(self, path: Path, header: bytes = b"") -> None:
        self.path, self._header = path, header

    def append(self, header: bytes, records: bytes) -> None:
        if same_header(header, self._header):
            if records:
                with self.path.open("ab") as stream:
                    stream.write(records)
            return
        with replacing(self.path) as draft, draft.open("wb") as stream:
            stream.write(header)
            if self._header:
                with self.path.open("rb") as before:
                    before.seek(len(self._header))
                    shutil.copyfileobj(before, stream)
            stream.write(records)
        self._header = header


class _ObservationFile:
    def __init__(
        self,
        path: Path,
        encoder: ObservationEncoder,
        station: Station,
        first: GpsTime,
        header: bytes = b"",
        last: GpsTime | None = None,
    ) -> None:
        self.station, self.first = station, first
        self._file, self._encoder, self._last = _GrowingFile(path, header), encoder, last

    @classmethod
    def resumed(cls, path: Path | None) -> "_ObservationFile | None":
        """None if there is no file, or if somebody has changed its header."""
        if path is None:
            return None
        with path.open("r+b") as stream:
            if not (header := _read_header(stream)):
                return None
            try:
                encoder, station, first = ObservationEncoder.resumed(header)
            except (ValueError, InputError):
                return None
            last_line = _cut_after_whole_records(stream, lambda line: line.startswith(b">"), _epoch_lines)
        last = calendar_time(last_line[1:29]) if last_line else None
        return cls(path, encoder, station, first, header, last)

    def exists(self) -> bool:
        return self._file.path.exists()

    def lacks(self, epoch: Epoch) -> bool:
        return self._last is None or epoch.time.since(self._last) > INTERVAL_S / 2

    def append(self, epochs: list[Epoch], station: Station) -> None:
        in_order = []
        for epoch in epochs:
            if self.lacks(epoch):
                in_order.append(epoch)
                self._last = epoch.time
        self.station = _completed(self.station, station)
        records = self._encoder.records(in_order)
        self._file.append(self._encoder.header(self.station, self.first).encode(), records)


def _is_same_station(written: Station, now: Station) -> bool:
    """Whether one header can stand for both. What was unknown may have become known, and the reverse."""
    pairs = ((getattr(written, name), getattr(now, name)) for name in _EQUIPMENT)
    if any(before and after and before != after for before, after in pairs):
        return False
    both_entered = written.position_was_entered and now.position_was_entered
    has_moved = both_entered and math.dist(written.position_m, now.position_m) > _SAME_POSITION_M
    return written.on_lab_clock == now.on_lab_clock and not has_moved


def _completed(written: Station, now: Station) -> Station:
    """An entered position stays. The mean of the receiver's fixes is renewed when it has moved."""
    equipment = {name: getattr(now, name) or getattr(written, name) for name in _EQUIPMENT}
    has_moved = now.fixes >= _MIN_FIXES and math.dist(now.position_m, written.position_m) > _SAME_MEAN_M
    is_better = (now.position_was_entered or has_moved) and not written.position_was_entered
    located = now if is_better or written.position_m == NO_POSITION else written
    return now._replace(
        **equipment, position_m=located.position_m, position_was_entered=located.position_was_entered
    )


class _NavigationFile:
    """Takes over what an earlier run wrote on this day, and from the day before what is still in force."""

    def __init__(self, names: _FileNames, midnight: GpsTime) -> None:
        self.midnight = midnight
        self._path = names.navigation(midnight)
        self._reopen(_read_navigation(names.navigation(midnight.plus(-DAY_S))))

    def append(self, ephemerides: dict[tuple[object, ...], Ephemeris], models: list[Klobuchar]) -> None:
        if self._written and not self._path.exists():
            self._reopen([])
        start_s = self.midnight.total_s()
        new = {
            key: each
            for key, each in (self._carried_over | ephemerides).items()
            if key not in self._written
            and -_EPHEMERIS_MARGIN_S <= each.toe.total_s() - start_s <= DAY_S + _EPHEMERIS_MARGIN_S
        }
        if new or self._written:
            header = navigation_header(models_by_hour(self._models + models, self.midnight), self.midnight)
            self._file.append(header.encode(), "".join(map(navigation_record, new.values())).encode())
        self._written.update(new)
        self._carried_over.clear()

    def _reopen(self, day_before: list[Event]) -> None:
        header = b""
        with suppress(FileNotFoundError), self._path.open("r+b") as stream:
            if header := _read_header(stream):
                _cut_after_whole_records(stream, lambda line: line[:1].isalpha(), _navigation_lines)
            else:
                self._path.rename(unused_name(self._path, ".damaged-"))
        self._file = _GrowingFile(self._path, header)
        own = _read_navigation(self._path)
        self._written = {identity(each) for each in own if isinstance(each, Ephemeris)}
        self._carried_over = {identity(each): each for each in day_before if isinstance(each, Ephemeris)}
        # A file's first model serves from its start, and the last of the day before goes on.
        models = [each for each in own if isinstance(each, Klobuchar)]
        models = models or [each for each in day_before if isinstance(each, Klobuchar)][-1:]
        self._models = [replace(each, since=self.midnight) for each in models[:1]] + models[1:]


def _read_navigation(path: Path) -> list[Event]:
    try:
        return list(Recording(path)) if path.exists() else []
    except ReadFailed as error:
        raise OSError(str(error)) from None
    except InputError:
        return []


def _read_header(stream: BinaryIO) -> bytes:
    """Empty if it has no end."""
    header = b""
    while (line := stream.readline(_LONGEST_LINE)) and len(header) < _LONGEST_HEADER:
        header += line
        if line.endswith(_END_OF_HEADER):
            return header
    return b""


def _epoch_lines(first_line: bytes) -> int:
    return 1 + int(first_line[32:35])


def _navigation_lines(first_line: bytes) -> int:
    return 4 if first_line.startswith(b"R") else 8


def _cut_after_whole_records(
    stream: BinaryIO, begins_record: Callable[[bytes], bool], lines_due: Callable[[bytes], int]
) -> bytes:
    """Removes what follows the last whole record, and returns that record's first line, if there is one."""
    whole_end = at = stream.tell()
    whole_first_line = first_line = b""
    missing = 0
    for line in stream:
        at += len(line)
        # A power cut leaves zeros where data should have been.
        if not line.endswith(b"\n") or b"\0" in line:
            missing = 0
            continue
        if begins_record(line):
            first_line, missing = line, 0
            with suppress(ValueError):
                missing = lines_due(line)
        missing -= 1
        if missing == 0:
            whole_end, whole_first_line = at, first_line
    if whole_end < at:
        stream.truncate(whole_end)
    return whole_first_line
