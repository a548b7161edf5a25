"""One day's observation file and navigation file, as they grow and as they go on after a restart."""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

from msgspec.structs import replace

from triblue.storage.own_files import OwnFile
from triblue.storage.rinex_folder import INTERVAL_S, NAVIGATION, RinexFolder
from triblue_drivers.ephemeris import Ephemeris, Klobuchar, UtcOffset
from triblue_drivers.epoch import Epoch
from triblue_drivers.errors import InputError, ReadFailed
from triblue_drivers.events import Event
from triblue_drivers.files.origin import OTHER_ANTENNA_M
from triblue_drivers.files.recording import Recording
from triblue_drivers.gnsstime import DAY_S, TAG_LEAD_S, GpsTime
from triblue_drivers.rinex.lines import calendar_time
from triblue_drivers.rinex.navigation_writer import (
    identity,
    models_by_hour,
    navigation_header,
    navigation_record,
)
from triblue_drivers.rinex.setup_comments import setup_of
from triblue_drivers.rinex.writer import NO_POSITION, ObservationEncoder, Station, same_header, setup_record
from triblue_drivers.utc_offsets import in_force

# Up to this many epochs in a row may be wrongly dated. More show that time has really jumped.
MAX_STRAY_EPOCHS = 10
# A day's file has the ephemerides whose reference time is in the day or this near it.
EPHEMERIS_MARGIN_S = 4 * 3600
# A new header costs a copy of the file, so a mean of fixes must be of ten minutes and have moved this far.
_MIN_FIXES, _SAME_MEAN_M = 60, 0.3
_EQUIPMENT = ("serial_number", "model", "firmware", "antenna_serial", "antenna_type")

log = logging.getLogger(__name__)


class ObservationFile:
    """`station` is what its header says."""

    def __init__(
        self, file: OwnFile, station: Station, first: GpsTime, encoder: ObservationEncoder | None = None
    ) -> None:
        self.station, self.first = station, first
        self._file, self._encoder = file, encoder or ObservationEncoder()
        self._setup = station.setup  # in force at the file's end
        self._slots: list[int] = []  # of its epochs, rising

    @classmethod
    def resumed(cls, file: OwnFile | None) -> "ObservationFile | None":
        """None if there is no file, or if somebody has changed it."""
        if not (file and file.resume(lambda stream: _end(stream, _epoch_lines))):
            return None
        try:
            encoder, station, first = ObservationEncoder.resumed(file.header)
            resumed = cls(file, station, first, encoder)
            resumed._read_body()
        except (ValueError, InputError):
            return None
        return resumed

    @property
    def path(self) -> Path:
        return self._file.path

    @property
    def settled_time(self) -> GpsTime | None:
        """The time of the last epoch that so many have followed that it cannot be a stray."""
        if len(self._slots) <= MAX_STRAY_EPOCHS:
            return None
        return GpsTime.normalised(0, self._slots[-MAX_STRAY_EPOCHS - 1] * INTERVAL_S)

    def is_unchanged(self) -> bool:
        return self._file.is_unchanged()

    def has(self, time: GpsTime) -> bool:
        return not self.ends_before(time) and _slot(time) in self._slots

    def ends_before(self, time: GpsTime) -> bool:
        return not self._slots or _slot(time) > self._slots[-1]

    def take_back_strays(self, time: GpsTime) -> None:
        """Removes the last few epochs if they jumped ahead, and `time` goes on from those before them."""
        kept = [slot for slot in self._slots if slot < _slot(time)]
        strays = len(self._slots) - len(kept)
        # The strays took their time too, which tells this from a wrong time that falls into a true gap.
        if not (kept and 0 < strays <= min(MAX_STRAY_EPOCHS, _slot(time) - kept[-1])):
            return
        ends = [record.end for record in self._records() if _time_of(record)]
        self._file.cut(ends[len(kept) - 1])
        self._read_body()
        log.warning("%s: left out %d epochs that were dated ahead", self._file.path, strays)

    def append(self, epochs: list[Epoch], station: Station) -> None:
        change = setup_record(station.setup) if station.setup != self._setup else b""
        self.station, self._setup = _completed(self.station, station), station.setup
        records = change + self._encoder.records(epochs)
        _append(self._file, self._encoder.header(self.station, self.first), records)
        self._slots += [_slot(epoch.time) for epoch in epochs]

    def _records(self) -> Iterator["_Record"]:
        with self._file.path.open("rb") as stream:
            stream.seek(len(self._file.header))
            yield from _whole_records(stream, _epoch_lines)

    def _read_body(self) -> None:
        self._slots, self._setup = [], self.station.setup
        for record in self._records():
            if time := _time_of(record):
                self._slots.append(_slot(time))
            else:
                self._setup = setup_of([line[:60].decode() for line in record.lines[1:]])


def _slot(time: GpsTime) -> int:
    """Which interval since the origin of GPS time this epoch stands for."""
    return int((time.total_s() + TAG_LEAD_S) // INTERVAL_S)


def is_same_station(written: Station, now: Station) -> bool:
    """Whether one header can stand for both. What was unknown may have become known, and the reverse."""
    pairs = ((getattr(written, name), getattr(now, name)) for name in _EQUIPMENT)
    if any(before and after and before != after for before, after in pairs):
        return False
    both_entered = written.position_was_entered and now.position_was_entered
    has_moved = both_entered and math.dist(written.position_m, now.position_m) > OTHER_ANTENNA_M
    return written.setup.tied == now.setup.tied and not has_moved


def _completed(written: Station, now: Station) -> Station:
    """An entered position stays. The mean of the receiver's fixes is renewed when it has moved."""
    equipment = {name: getattr(now, name) or getattr(written, name) for name in _EQUIPMENT}
    has_moved = now.fixes >= _MIN_FIXES and math.dist(now.position_m, written.position_m) > _SAME_MEAN_M
    is_better = (now.position_was_entered or has_moved) and not written.position_was_entered
    located = now if is_better or written.position_m == NO_POSITION else written
    return now._replace(
        **equipment,
        setup=written.setup,
        position_m=located.position_m,
        position_was_entered=located.position_was_entered,
    )


class DailyNavigationFile:
    """Takes over what an earlier run wrote on this day, and from the day before what is still in force."""

    def __init__(self, folder: RinexFolder, midnight: GpsTime) -> None:
        self.midnight, self._folder = midnight, folder
        last = folder.last_file(midnight, NAVIGATION)
        self._file = last if last and last.resume(lambda stream: _end(stream, _navigation_lines)) else None
        own = _read_navigation(last)
        day_before = _read_navigation(folder.last_file(midnight.plus(-DAY_S), NAVIGATION))
        self._written = {identity(record): record for record in own if isinstance(record, Ephemeris)}
        self._carried_over = {
            identity(record): record for record in day_before if isinstance(record, Ephemeris)
        }
        # A file's first model serves from its start, and the last of the day before goes on.
        models = [record for record in own if isinstance(record, Klobuchar)]
        models = models or [record for record in day_before if isinstance(record, Klobuchar)][-1:]
        self._models = [replace(model, since=midnight) for model in models[:1]] + models[1:]
        self._offsets = [record for record in (*day_before, *own) if isinstance(record, UtcOffset)]

    def append(
        self,
        ephemerides: dict[tuple[object, ...], Ephemeris],
        models: list[Klobuchar],
        offsets: list[UtcOffset],
        now: GpsTime,
    ) -> None:
        """If somebody has changed or moved the file, a new one begins at `now`, with all of the day."""
        if not (self._file and self._file.is_unchanged()):
            self._file, self._carried_over, self._written = None, self._written | self._carried_over, {}
        start_s = self.midnight.total_s()
        new = {
            key: ephemeris
            for key, ephemeris in (self._carried_over | ephemerides).items()
            if key not in self._written
            and -EPHEMERIS_MARGIN_S <= ephemeris.toe.total_s() - start_s <= DAY_S + EPHEMERIS_MARGIN_S
        }
        if new or self._written:
            self._file = self._file or self._folder.new_file(now, NAVIGATION)
            of_day = in_force(self._offsets + offsets, self.midnight, self.midnight.plus(DAY_S))
            header = navigation_header(
                models_by_hour(self._models + models, self.midnight), self.midnight, of_day
            )
            _append(self._file, header, "".join(map(navigation_record, new.values())).encode())
        self._written.update(new)
        self._carried_over.clear()


def _read_navigation(file: OwnFile | None) -> list[Event]:
    try:
        return list(Recording(file.path)) if file and file.path.is_file() else []
    except ReadFailed as error:
        raise OSError(str(error)) from None
    except InputError:
        return []


def _append(file: OwnFile, header: str, records: bytes) -> None:
    """A new header costs a copy of the file, which its date alone is not worth."""
    file.append(file.header if same_header(header.encode(), file.header) else header.encode(), records)


class _Record(NamedTuple):
    lines: list[bytes]
    end: int  # its place in the file


def _time_of(record: _Record) -> GpsTime | None:
    """None for an event record."""
    text = record.lines[0][1:29]
    return calendar_time(text) if text.strip() else None


def _epoch_lines(line: bytes) -> int | None:
    return 1 + int(line[32:35]) if line.startswith(b">") else None


def _navigation_lines(line: bytes) -> int | None:
    if not line[:1].isalpha():
        return None
    return 4 if line.startswith(b"R") else 8


def _end(stream: BinaryIO, lines_due: Callable[[bytes], int | None]) -> int:
    """Where the last whole record ends."""
    start = stream.tell()
    return max((record.end for record in _whole_records(stream, lines_due)), default=start)


def _whole_records(stream: BinaryIO, lines_due: Callable[[bytes], int | None]) -> Iterator[_Record]:
    """`lines_due` gives the length of the record that a line begins, or None if it begins none."""
    at, due = stream.tell(), 0
    lines: list[bytes] = []
    for line in stream:
        at += len(line)
        # A power cut leaves zeros where data should have been.
        if not line.endswith(b"\n") or b"\0" in line:
            due = 0
            continue
        with suppress(ValueError):
            if count := lines_due(line):
                lines, due = [], count
        if len(lines) < due:
            lines.append(line)
            if len(lines) == due:
                yield _Record(lines, at)
