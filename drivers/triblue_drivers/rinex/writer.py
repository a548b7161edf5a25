"""Epochs as the header and the records of a RINEX 3.04 observation file.

A signal that appears later gets new columns at the end of its system's lines. Records that were written
before therefore stay valid, and only the header has to be made again.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from triblue_drivers.arrays import Floats, Ints
from triblue_drivers.earth import Vector
from triblue_drivers.epoch import HALF_CYCLE_UNRESOLVED, SLIP, Epoch
from triblue_drivers.events import AntennaPosition, ReceiverInfo, RecordedSetup
from triblue_drivers.gnsstime import GPS_ORIGIN, WEEK_S, GpsTime
from triblue_drivers.rinex.fields import HIGHEST, KINDS, LOWEST, WIDTH, write_fields
from triblue_drivers.rinex.lines import ESTIMATE_COMMENT, calendar_time, header_records
from triblue_drivers.rinex.setup_comments import NO_SETUP, setup_comments, setup_of
from triblue_drivers.signals import (
    IDS_PER_SYSTEM,
    SATELLITE_NAMES,
    SIGNAL_NAMES,
    SYSTEMS,
    glonass_channel_of,
    satellite_id,
    satellite_of,
    signal_id,
    signal_of,
    system_of,
)

NO_POSITION = (0.0, 0.0, 0.0)
StationEvent = ReceiverInfo | AntennaPosition | RecordedSetup

_MAX_FIXES = 8640  # a day's, after which the older ones fade
_TICKS_PER_S = 10**7
# A phase that does not fit its field is wrapped, and the wrap is flagged as a slip.
_PHASE_WRAP_CYC = 1e9
_TYPES_PER_LINE, _SLOTS_PER_LINE = 13, 8
_GLONASS = SYSTEMS.index("R")
_SATELLITE_TEXTS = SATELLITE_NAMES.astype("S3")
_ANTENNA_COMMENT = "The position is the antenna's, with any height added."


class Station(NamedTuple):
    """What a header says of the station. Empty is unknown."""

    marker: str
    observer: str = ""
    agency: str = ""
    serial_number: str = ""
    model: str = ""
    firmware: str = ""
    antenna_serial: str = ""
    antenna_type: str = ""
    position_m: Vector = NO_POSITION
    position_was_entered: bool = False
    fixes: int = 0  # of the receiver, whose mean is the position unless one was entered
    setup: RecordedSetup = NO_SETUP
    interval_s: float | None = None

    def told(self, event: StationEvent) -> "Station":
        if isinstance(event, RecordedSetup):
            return self._replace(setup=event)
        if isinstance(event, ReceiverInfo):
            return self._replace(
                serial_number=ascii_text(event.serial_number or "", 20),
                model=ascii_text(event.model or "", 20),
                firmware=ascii_text(event.firmware or "", 20),
                marker=event.marker_name or self.marker,
                antenna_serial=ascii_text(event.antenna_serial or self.antenna_serial, 20),
                antenna_type=ascii_text(event.antenna_type or self.antenna_type, 20),
            )
        if event.fixed:
            return self._replace(position_m=event.ecef_m, position_was_entered=True)
        if self.position_was_entered:
            return self
        fixes = min(self.fixes + 1, _MAX_FIXES)
        x_m, y_m, z_m = (
            mean + (new - mean) / fixes for mean, new in zip(self.position_m, event.ecef_m, strict=True)
        )
        return self._replace(position_m=(x_m, y_m, z_m), fixes=fixes)

    def configured(self, fields: Mapping[str, str], position_m: Vector | None) -> "Station":
        """What the user has set comes before what the data tells. Empty fields are not set."""
        station = self._replace(
            marker=fields["marker"] or self.marker,
            observer=fields["observer"] or self.observer,
            agency=fields["agency"] or self.agency,
            antenna_serial=ascii_text(fields["antenna_serial"], 20) or self.antenna_serial,
            antenna_type=ascii_text(fields["antenna_type"], 20) or self.antenna_type,
        )
        return station.told(AntennaPosition(position_m, fixed=True)) if position_m else station


class ObservationEncoder:
    """Learns the signals and the GLONASS channels from the records that it writes."""

    def __init__(self) -> None:
        # By system and signal id: the signal's place on a line, or -1.
        self._place = np.full((len(SYSTEMS), len(SIGNAL_NAMES)), -1)
        self._channel_by_slot = np.full(IDS_PER_SYSTEM, np.nan)
        self._wraps_by_key: dict[int, float] = {}

    @classmethod
    def resumed(cls, header: bytes) -> tuple[Self, Station, GpsTime]:
        """What `header` was given to make this text. Raises ValueError if it cannot have made it."""
        contents: dict[str, list[str]] = {}
        for _, label, content in header_records(enumerate(header.splitlines())):
            contents.setdefault(label, []).append(content)
        encoder = cls()
        try:
            station, first = (
                _station_of(contents),
                calendar_time(contents["TIME OF FIRST OBS"][0][:43].encode()),
            )
            encoder._learn_from_header(contents)
        except KeyError as error:
            raise ValueError(f"the header lacks {error}") from None
        if not same_header(encoder.header(station, first).encode(), header):
            raise ValueError("the header was changed")
        return encoder, station, first

    def header(self, station: Station, first: GpsTime, last: GpsTime | None = None) -> str:
        return header_text(self._header_lines(station, first, last))

    def records(self, epochs: Sequence[Epoch]) -> bytes:
        if not epochs:
            return b""
        key = np.concatenate([epoch.key for epoch in epochs])
        system, signal, satellite = system_of(key), signal_of(key), satellite_of(key)
        self._learn_signals(system, signal)
        self._learn_channels(key, np.concatenate([epoch.frequency_hz for epoch in epochs]))
        # Rows are sorted by satellite, so a line begins where that changes, and with each epoch.
        first_rows = np.cumsum([0, *(len(epoch.key) for epoch in epochs[:-1])])
        begins_line = np.diff(satellite, prepend=-1) != 0
        begins_line[first_rows] = True
        line = begins_line.cumsum() - 1
        signal_width = len(KINDS) * WIDTH
        name_and_signals = [("name", "S3"), ("signals", f"V{signal_width}", (int(self._place.max()) + 1,))]
        line_width = np.dtype(name_and_signals).itemsize
        characters = np.full((line[-1] + 1) * line_width, ord(" "), np.uint8)
        table = characters.view(name_and_signals)
        table["name"] = _SATELLITE_TEXTS[satellite[begins_line]]
        fields = self._fields(key, epochs).ravel().view(f"V{signal_width}")
        table["signals"][line, self._place[system, signal]] = fields
        lines = list(map(bytes.rstrip, characters.view(f"V{line_width}").tolist()))
        bounds = [*line[first_rows].tolist(), len(lines)]
        return b"".join(
            _epoch_line(epoch.time, stop - start) + b"\n".join(lines[start:stop]) + b"\n"
            for epoch, start, stop in zip(epochs, bounds, bounds[1:], strict=False)
        )

    def _fields(self, key: Ints, epochs: Sequence[Epoch]) -> NDArray[np.uint8]:
        """The characters by row, kind and place in the field."""
        columns = zip(
            *((e.pseudorange_m, e.phase_cyc, e.doppler_hz, e.cn0_dbhz) for e in epochs), strict=True
        )
        code_m, phase_cyc, doppler_hz, cn0_dbhz = map(np.concatenate, columns)
        lock_bits = np.concatenate([epoch.flags for epoch in epochs])
        lock_bits &= SLIP | HALF_CYCLE_UNRESOLVED
        self._wrap(key, phase_cyc, lock_bits)
        loss_of_lock = np.zeros((len(key), len(KINDS)), np.uint8)
        loss_of_lock[:, KINDS.index("L")] = lock_bits
        return write_fields(np.stack([code_m, phase_cyc, doppler_hz, cn0_dbhz], axis=1), loss_of_lock)

    def _wrap(self, key: Ints, phase_cyc: Floats, lock_bits: NDArray[np.uint8]) -> None:
        """Changes `phase_cyc` and `lock_bits`."""
        too_large = (phase_cyc <= LOWEST) | (phase_cyc >= HIGHEST)
        for row_key in {*self._wraps_by_key, *key[too_large].tolist()}:
            (rows,) = np.nonzero((key == row_key) & np.isfinite(phase_cyc))
            if len(rows):
                wraps = np.where(too_large[rows], phase_cyc[rows] // _PHASE_WRAP_CYC, 0)
                phase_cyc[rows] -= wraps * _PHASE_WRAP_CYC
                lock_bits[rows[np.diff(wraps, prepend=self._wraps_by_key.get(row_key, 0)) != 0]] |= SLIP
                self._wraps_by_key[row_key] = float(wraps[-1])

    def _learn_signals(self, system: Ints, signal: Ints) -> None:
        new = self._place[system, signal] < 0
        for system_and_signal in sorted(set(zip(system[new].tolist(), signal[new].tolist(), strict=True))):
            self._add_signal(*system_and_signal)

    def _add_signal(self, system: int, signal: int) -> None:
        self._place[system, signal] = self._place[system].max() + 1

    def _learn_channels(self, key: Ints, frequency_hz: Floats) -> None:
        (rows,) = np.nonzero(system_of(key) == _GLONASS)
        channel = glonass_channel_of(key[rows], frequency_hz[rows])
        known = ~np.isnan(channel)
        self._channel_by_slot[satellite_of(key[rows[known]]) % IDS_PER_SYSTEM] = channel[known]

    def _learn_from_header(self, contents: dict[str, list[str]]) -> None:
        system = 0
        for content in contents["SYS / # / OBS TYPES"]:
            system = system if content[0] == " " else SYSTEMS.index(content[0])
            for name in content[6:].split():
                if name[0] == KINDS[0]:
                    self._add_signal(system, signal_id(name[1:]))
        words = " ".join(content[4:] for content in contents.get("GLONASS SLOT / FRQ #", ())).split()
        for sat, channel in zip(words[::2], words[1::2], strict=True):
            self._channel_by_slot[satellite_id(sat) % IDS_PER_SYSTEM] = int(channel)

    def _signals_by_system(self) -> dict[str, list[str]]:
        in_order = {
            system: sorted(np.flatnonzero(places >= 0), key=places.__getitem__)
            for system, places in zip(SYSTEMS, self._place, strict=True)
        }
        return {system: SIGNAL_NAMES[ids].tolist() for system, ids in in_order.items() if ids}

    def _header_lines(
        self, station: Station, first: GpsTime, last: GpsTime | None
    ) -> Iterator[tuple[str, str]]:
        signals = self._signals_by_system()
        yield from opening_lines("OBSERVATION DATA", next(iter(signals)) if len(signals) == 1 else "M")
        yield from _station_lines(station)
        for system, names in signals.items():
            types = [f" {kind}{name}" for name in names for kind in KINDS]
            yield from _wrapped(f"{system}{len(types):5}", types, _TYPES_PER_LINE, "SYS / # / OBS TYPES")
        yield "DBHZ", "SIGNAL STRENGTH UNIT"
        if station.interval_s:
            yield f"{station.interval_s:10.3f}", "INTERVAL"
        for time, label in (first, "TIME OF FIRST OBS"), (last, "TIME OF LAST OBS"):
            if time:
                minute, second = _minute_and_second(time)
                parts = "".join(f"{part:6}" for part in _calendar_parts(minute))
                yield f"{parts}{second:13.7f}     GPS", label
        for system in signals:
            yield system, "SYS / PHASE SHIFT"
        if "R" in signals:
            channels = enumerate(self._channel_by_slot)
            slots = [f"R{slot:02} {int(channel):2} " for slot, channel in channels if not np.isnan(channel)]
            yield from _wrapped(f"{len(slots):3} ", slots, _SLOTS_PER_LINE, "GLONASS SLOT / FRQ #")
            yield "", "GLONASS COD/PHS/BIS"
        yield f"{first.leap_seconds():6}", "LEAP SECONDS"


def opening_lines(file_type: str, system: str) -> Iterator[tuple[str, str]]:
    yield f"{'3.04':>9}{'':11}{file_type:20}{system}", "RINEX VERSION / TYPE"
    yield f"{'triblue':40}{datetime.now(UTC):%Y%m%d %H%M%S} UTC", "PGM / RUN BY / DATE"


def header_text(lines: Iterable[tuple[str, str]]) -> str:
    """From the content and the label of each line but the last."""
    return "".join(f"{content:60}{label}\n" for content, label in [*lines, ("", "END OF HEADER")])


def setup_record(setup: RecordedSetup) -> bytes:
    """An event record (flag 4, header lines follow) for a set-up that changes in mid-file."""
    comments = setup_comments(setup)
    lines = [f">{'':30}4{len(comments):3}", *(f"{comment:60}COMMENT" for comment in comments)]
    return "".join(f"{line}\n" for line in lines).encode()


def same_header(one: bytes, other: bytes) -> bool:
    """Apart from when it was written, and from the leap seconds that were known then."""

    def lasting(header: bytes) -> list[bytes]:
        return [line for line in header.splitlines() if not line.endswith((b"/ DATE", b"LEAP SECONDS"))]

    return lasting(one) == lasting(other)


def ascii_text(text: str, width: int) -> str:
    """As a header can hold it."""
    return "".join(
        character if " " <= character <= "~" else "?" for character in text.strip()[:width]
    ).rstrip()


def _station_lines(station: Station) -> Iterator[tuple[str, str]]:
    def columns(*texts: str, width: int = 20) -> str:
        return "".join(ascii_text(text, width).ljust(width) for text in texts)

    yield columns(station.marker, width=60), "MARKER NAME"
    yield columns(station.observer) + columns(station.agency, width=40), "OBSERVER / AGENCY"
    yield columns(station.serial_number, station.model, station.firmware), "REC # / TYPE / VERS"
    yield columns(station.antenna_serial, station.antenna_type), "ANT # / TYPE"
    for comment in setup_comments(station.setup):
        yield comment, "COMMENT"
    yield _ANTENNA_COMMENT, "COMMENT"
    if station.position_m != NO_POSITION and not station.position_was_entered:
        yield ESTIMATE_COMMENT, "COMMENT"
    yield "".join(f"{axis_m:14.4f}" for axis_m in station.position_m), "APPROX POSITION XYZ"
    yield f"{0:14.4f}" * 3, "ANTENNA: DELTA H/E/N"


def _station_of(contents: dict[str, list[str]]) -> Station:
    """The reverse of `_station_lines`."""
    people, receiver, antenna = (
        contents[label][0] for label in ("OBSERVER / AGENCY", "REC # / TYPE / VERS", "ANT # / TYPE")
    )
    comments = [comment.rstrip() for comment in contents["COMMENT"]]
    x_m, y_m, z_m = map(float, contents["APPROX POSITION XYZ"][0].split())
    return Station(
        marker=contents["MARKER NAME"][0].strip(),
        observer=people[:20].strip(),
        agency=people[20:].strip(),
        serial_number=receiver[:20].strip(),
        model=receiver[20:40].strip(),
        firmware=receiver[40:].strip(),
        antenna_serial=antenna[:20].strip(),
        antenna_type=antenna[20:].strip(),
        position_m=(x_m, y_m, z_m),
        position_was_entered=(x_m, y_m, z_m) != NO_POSITION and ESTIMATE_COMMENT not in comments,
        setup=setup_of(comments),
        interval_s=float(contents["INTERVAL"][0]) if "INTERVAL" in contents else None,
    )


def _wrapped(opening: str, items: list[str], per_line: int, label: str) -> Iterator[tuple[str, str]]:
    for at in range(0, max(len(items), 1), per_line):
        yield (" " * len(opening) if at else opening) + "".join(items[at : at + per_line]), label


def _epoch_line(time: GpsTime, satellites: int) -> bytes:
    minute, second = _minute_and_second(time)
    return b"> %s %010.7f  0%3d\n" % (_minute_text(minute), second, satellites)


@lru_cache(maxsize=1)
def _minute_text(minute: int) -> bytes:
    return b"%04d %02d %02d %02d %02d" % _calendar_parts(minute)


def _calendar_parts(minute: int) -> tuple[int, ...]:
    return (GPS_ORIGIN + timedelta(minutes=minute)).timetuple()[:5]


def _minute_and_second(time: GpsTime) -> tuple[int, float]:
    """The minute counts from GPS time's origin. Rounded first, so that the second is never written as 60."""
    minute_of_week, ticks = divmod(round(time.tow_s * _TICKS_PER_S), 60 * _TICKS_PER_S)
    return time.week * WEEK_S // 60 + minute_of_week, ticks / _TICKS_PER_S
