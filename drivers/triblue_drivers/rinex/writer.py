"""Events as a RINEX 3.04 observation file.

The header must list every signal, which is known only at the end, so the epochs wait in a spool file.
"""

import math
import pickle
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from itertools import groupby
from typing import IO

import numpy as np

from triblue_drivers.epoch import HALF_CYCLE_UNRESOLVED, SLIP, Epoch
from triblue_drivers.events import AntennaPosition, Event, ReceiverInfo
from triblue_drivers.gnsstime import GPS_ORIGIN, GpsTime
from triblue_drivers.rinex.header import KINDS
from triblue_drivers.signals import (
    IDS_PER_SYSTEM,
    SATELLITE_NAMES,
    SIGNAL_NAMES,
    SYSTEMS,
    carrier_frequency_hz,
    satellite_of,
    signal_of,
    system_of,
)

_TICKS_PER_S = 10**7
_BLANK = " " * 16
# What fits in F14.3. A phase beyond it is wrapped, and the wrap is flagged as a slip.
_LOWEST, _HIGHEST, _PHASE_WRAP_CYC = -999_999_999.0, 9_999_999_999.0, 1e9
_TYPES_PER_LINE, _SLOTS_PER_LINE = 13, 8


class ObservationWriter:
    """`add` every event, then write `text()`. `spool` is an empty, private, binary file."""

    def __init__(self, spool: IO[bytes], marker: str) -> None:
        self.epochs = 0
        self._spool, self._marker = spool, marker
        self._info = ReceiverInfo()
        self._position = AntennaPosition((0.0, 0.0, 0.0), fixed=False)
        self._frequency_hz_by_key: dict[int, float] = {}
        self._first = self._last = GpsTime(0, 0.0)
        self._wraps_by_key: dict[int, int] = {}

    def add(self, event: Event) -> None:
        if isinstance(event, ReceiverInfo):
            self._info = event
        elif isinstance(event, AntennaPosition) and (event.fixed or not self._position.fixed):
            self._position = event
        elif isinstance(event, Epoch) and len(event.key):
            pickle.dump(event, self._spool)
            for key, frequency_hz in zip(event.key.tolist(), event.frequency_hz.tolist(), strict=True):
                if frequency_hz > 0 or key not in self._frequency_hz_by_key:
                    self._frequency_hz_by_key[key] = frequency_hz
            self._first, self._last = self._first if self.epochs else event.time, event.time
            self.epochs += 1

    def text(self) -> Iterator[str]:
        keys = self._frequency_hz_by_key
        signals = {
            system: sorted({signal_of(key) for key in of_system})
            for system, of_system in groupby(sorted(keys), system_of)
        }
        for content, label in self._header(signals):
            yield f"{content:60}{label}\n"
        place = {key: signals[system_of(key)].index(signal_of(key)) for key in keys}
        self._spool.seek(0)
        for _ in range(self.epochs):
            yield self._record(pickle.load(self._spool), place)

    def _header(self, signals: dict[int, list[int]]) -> Iterator[tuple[str, str]]:
        info = self._info
        file_system = SYSTEMS[min(signals)] if len(signals) == 1 else "M"
        yield f"{'3.04':>9}{'':11}{'OBSERVATION DATA':20}{file_system}", "RINEX VERSION / TYPE"
        yield f"{'triblue':40}{datetime.now(UTC):%Y%m%d %H%M%S} UTC", "PGM / RUN BY / DATE"
        yield _field(self._marker, 60), "MARKER NAME"
        yield "", "OBSERVER / AGENCY"
        yield (
            "".join(_field(x, 20) for x in (info.serial_number, info.model, info.firmware)),
            "REC # / TYPE / VERS",
        )
        yield "", "ANT # / TYPE"
        yield "The position is the antenna's, with any height added.", "COMMENT"
        yield "".join(f"{each:14.4f}" for each in self._position.ecef_m), "APPROX POSITION XYZ"
        yield f"{0:14.4f}" * 3, "ANTENNA: DELTA H/E/N"
        for system, ids in signals.items():
            types = [f" {kind}{SIGNAL_NAMES[signal]}" for signal in ids for kind in KINDS]
            yield from _wrapped(
                f"{SYSTEMS[system]}{len(types):5}", types, _TYPES_PER_LINE, "SYS / # / OBS TYPES"
            )
        yield "DBHZ", "SIGNAL STRENGTH UNIT"
        for time, label in (self._first, "TIME OF FIRST OBS"), (self._last, "TIME OF LAST OBS"):
            minute, second = _minute_and_second(time)
            yield "".join(f"{part:6}" for part in minute.timetuple()[:5]) + f"{second:13.7f}     GPS", label
        for system in signals:
            yield SYSTEMS[system], "SYS / PHASE SHIFT"
        if SYSTEMS.index("R") in signals:
            slots = [f"R{slot:02} {channel:2} " for slot, channel in sorted(self._channels().items())]
            yield from _wrapped(f"{len(slots):3} ", slots, _SLOTS_PER_LINE, "GLONASS SLOT / FRQ #")
            yield "", "GLONASS COD/PHS/BIS"
        yield "", "END OF HEADER"

    def _channels(self) -> dict[int, int]:
        key = np.array(list(self._frequency_hz_by_key))
        centre_hz, next_hz = (carrier_frequency_hz(key, np.full(len(key), channel)) for channel in (0.0, 1.0))
        offset_hz = np.array(list(self._frequency_hz_by_key.values())) - centre_hz
        known = (next_hz > centre_hz) & ~np.isnan(offset_hz)
        channel = np.rint(offset_hz[known] / (next_hz - centre_hz)[known]).astype(int)
        return dict(zip((satellite_of(key[known]) % IDS_PER_SYSTEM).tolist(), channel.tolist(), strict=True))

    def _record(self, epoch: Epoch, place: dict[int, int]) -> str:
        fields: dict[int, str] = {}
        lock_bits = epoch.flags & (SLIP | HALF_CYCLE_UNRESOLVED)
        columns = epoch.key, epoch.pseudorange_m, epoch.phase_cyc, epoch.doppler_hz, epoch.cn0_dbhz, lock_bits
        for key, code, phase, doppler, cn0, lock in zip(
            *(column.tolist() for column in columns), strict=True
        ):
            before = fields.get(satellite_of(key), "").ljust(place[key] * len(KINDS) * len(_BLANK))
            own = _number(code), self._phase(key, phase, lock), _number(doppler), _number(cn0)
            fields[satellite_of(key)] = before + "".join(own)
        minute, second = _minute_and_second(epoch.time)
        lines = [f"{SATELLITE_NAMES[satellite]}{text.rstrip()}\n" for satellite, text in fields.items()]
        return f"> {minute:%Y %m %d %H %M} {second:010.7f}  0{len(lines):3}\n" + "".join(lines)

    def _phase(self, key: int, phase_cyc: float, lock_bits: int) -> str:
        if not math.isfinite(phase_cyc):
            return _BLANK
        wraps = 0 if _LOWEST < phase_cyc < _HIGHEST else int(phase_cyc // _PHASE_WRAP_CYC)
        if wraps != self._wraps_by_key.get(key, wraps):
            lock_bits |= SLIP
        self._wraps_by_key[key] = wraps
        return _number(phase_cyc - wraps * _PHASE_WRAP_CYC, f"{lock_bits or ' '} ")


def _number(value: float, flags: str = "  ") -> str:
    return f"{value:14.3f}{flags}" if _LOWEST < value < _HIGHEST else _BLANK


def _field(text: str | None, width: int) -> str:
    return "".join(each if " " <= each <= "~" else "?" for each in (text or "")[:width]).ljust(width)


def _wrapped(opening: str, items: list[str], per_line: int, label: str) -> Iterator[tuple[str, str]]:
    for at in range(0, max(len(items), 1), per_line):
        yield (" " * len(opening) if at else opening) + "".join(items[at : at + per_line]), label


def _minute_and_second(time: GpsTime) -> tuple[datetime, float]:
    """Rounded first, so that the second is never written as 60."""
    minutes, ticks = divmod(round(time.tow_s * _TICKS_PER_S), 60 * _TICKS_PER_S)
    return GPS_ORIGIN + timedelta(weeks=time.week, minutes=minutes), ticks / _TICKS_PER_S
