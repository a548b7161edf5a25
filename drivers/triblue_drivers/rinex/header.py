"""What the header of an observation file tells, whether it stands at the top or in an event record."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from triblue_drivers.arrays import Floats, Ints
from triblue_drivers.earth import above_marker
from triblue_drivers.errors import InputError
from triblue_drivers.events import AntennaPosition, RecordedSetup
from triblue_drivers.gnsstime import BEIDOU_BEHIND_GPS_S, GpsTime, utc_to_gps
from triblue_drivers.rinex.fields import KINDS
from triblue_drivers.rinex.lines import ESTIMATE_COMMENT, utc_parameters, version_of
from triblue_drivers.rinex.setup_comments import NO_SETUP, says_tied, setup_of
from triblue_drivers.signals import SYSTEMS, band_frequency_hz, signal_id
from triblue_drivers.stream.calendar import UtcParameters
from triblue_drivers.stream.protocol import StreamContext

MAX_TYPES = 500
_TIME_SYSTEMS = ("GPS", "GAL", "QZS", "IRN", "BDT", "BDS", "GLO", "UTC")
_OWN_TIME_SYSTEM = {"R": "GLO", "C": "BDT"}


class Columns(NamedTuple):
    """Where one system's signals stand on a line."""

    signal: Ints
    column: Ints  # a row for each of KINDS and a column per signal; -1 where the file has none
    divisor: Floats  # per column of the file


class ObservationHeader:
    def __init__(self, context: StreamContext) -> None:
        self._context = context
        self.version = 3.0
        self.marker = ""
        self.layouts: dict[str, Columns] = {}
        self._types: dict[str, list[str]] = {}  # RINEX 2 has one list, under ""
        self._scales: dict[tuple[str, str], int] = {}  # by system and type; "" is every one
        self._continued_system, self._continued_scale = "", 1
        self._equipment: dict[str, str | None] = {}  # fields of ReceiverInfo
        self._time_system = "GPS"
        self._marker_m = self._height_east_north_m = (0.0, 0.0, 0.0)
        self._position_is_estimate = False
        self._told_position: AntennaPosition | None = None
        self._utc: UtcParameters | None = None  # waits for an epoch, which tells when it holds

    @property
    def version_2_types(self) -> int:
        return len(self._types.get("", ()))

    def read(self, records: Iterable[tuple[int, str, str]]) -> None:
        """Takes header records, and puts what they tell of the station on the context."""
        comments, begins_file = [], False
        for number, label, content in records:
            begins_file = begins_file or label == "RINEX VERSION / TYPE"
            if label == "COMMENT":
                comments.append(content)
            try:
                self._take(label, content)
            except ValueError:
                problem = f"line {number}: {label} cannot be read"
                if "TYPES" in label or "SCALE" in label:
                    raise InputError(problem) from None
                self._context.notice(f"{problem} and is left out")
        if not any(self._types.values()):
            raise InputError("the header lists no observation types")
        systems = SYSTEMS if self.version < 3 else [system for system in self._types if system in SYSTEMS]
        self.layouts = {system: self._layout(system) for system in systems if system}
        self._context.describe(protocol="rinex", marker_name=self.marker or None, **self._equipment)
        self._tell_position()
        self._tell_setup(comments, begins_file=begins_file)

    def gps_time(self, tag: GpsTime) -> GpsTime:
        """An epoch's tag, read as if it were GPS time, on the GPS scale."""
        # Old data is found in RINEX 2, but seldom in a later version.
        tag = self._context.weeks.corrected(tag, warn=self.version >= 3)
        if self._utc:
            self._context.leap_reports.parameters(self._utc, tag, "the header")
            self._utc = None
        if self._time_system in ("GLO", "UTC"):
            return utc_to_gps(tag)
        return tag.plus(BEIDOU_BEHIND_GPS_S) if self._time_system in ("BDT", "BDS") else tag

    def _take(self, label: str, content: str) -> None:
        match label:
            case "RINEX VERSION / TYPE":
                self.version = version_of(content)
                self._time_system = _OWN_TIME_SYSTEM.get(content[40].upper(), "GPS")
                self._types, self._scales = {}, {}
            case "MARKER NAME":
                self.marker = content.strip()
            case "REC # / TYPE / VERS":
                serial, model, firmware = (content[at : at + 20].strip() or None for at in (0, 20, 40))
                self._equipment.update(serial_number=serial, model=model, firmware=firmware)
            case "ANT # / TYPE":
                serial, antenna = (content[at : at + 20].strip() or None for at in (0, 20))
                self._equipment.update(antenna_serial=serial, antenna_type=antenna)
            case "APPROX POSITION XYZ":
                self._marker_m = _three_numbers(content)
            case "COMMENT" if content.strip() == ESTIMATE_COMMENT:
                self._position_is_estimate = True
            case "ANTENNA: DELTA H/E/N":
                self._height_east_north_m = _three_numbers(content)
            case "SYS / # / OBS TYPES" | "# / TYPES OF OBSERV":
                self._take_types(content.upper())
            case "SYS / SCALE FACTOR" | "OBS SCALE FACTOR":
                self._take_scale(content.upper(), by_system=label.startswith("SYS"))
            case "GLONASS SLOT / FRQ #":
                for slot, channel in re.findall(r"R([ 0-9][0-9]) +([-+]?[0-9]+)", content.upper()):
                    if -7 <= int(channel) <= 13:
                        self._context.glonass_channel_by_slot[int(slot)] = int(channel)
            case "TIME OF FIRST OBS" if name := content[43:].strip(" 0123456789").upper():
                if name not in _TIME_SYSTEMS:
                    raise InputError(f"the time system {name!r} in TIME OF FIRST OBS is unknown")
                self._time_system = name
            case "LEAP SECONDS":
                self._utc = utc_parameters(content)
            case "RCV CLOCK OFFS APPL" if content.strip() == "1":
                self._context.describe(protocol="rinex", clock="steered")
                self._context.notice("the receiver's clock offset has been taken out of the observations")

    def _take_types(self, content: str) -> None:
        if content[:6].strip():
            self._continued_system = content[0] if self.version >= 3 else ""
            self._types[self._continued_system] = []
        types = self._types.get(self._continued_system)
        if types is None:
            raise ValueError("a continuation of nothing")
        types += content[6:].split()
        if len(types) > MAX_TYPES:
            raise InputError(f"the header lists more than {MAX_TYPES} observation types for one system")

    def _take_scale(self, content: str, *, by_system: bool) -> None:
        factor, names = (content[1:6], content[10:]) if by_system else (content[:6], content[12:])
        if factor.strip():
            self._continued_system, self._continued_scale = content[0].strip(), int(factor)
        if self._continued_scale < 1:
            raise ValueError("not a factor")
        for name in names.split() or [""]:
            self._scales[self._continued_system, name] = self._continued_scale

    def _layout(self, system: str) -> Columns:
        owner = system if self.version >= 3 else ""
        types = self._types.get(owner, [])
        columns: dict[int, list[int]] = {}
        for at, declared in enumerate(types):
            name = self._modern_name(system, declared, types)
            if re.fullmatch(r"[CLDS][1-9][A-Z]", name) and band_frequency_hz(system, int(name[1])) > 0:
                columns.setdefault(signal_id(name[1:]), [-1] * len(KINDS))[KINDS.index(name[0])] = at
            elif owner and name[:1] in KINDS:
                self._context.counters["unknown_signals"] += 1
                self._context.notice(f"the signal {system} {declared[1:]} is unknown and is left out")
        signals = sorted(columns)
        return Columns(
            np.array(signals, np.int64),
            np.array([columns[signal] for signal in signals], np.int64).reshape(-1, len(KINDS)).T,
            np.array([self._scales.get((owner, t), self._scales.get((owner, ""), 1)) for t in types], float),
        )

    def _modern_name(self, system: str, name: str, declared: list[str]) -> str:
        if self.version < 3:
            return _version_2_name(system, name, declared)
        # B1I was band 1 in 3.02, and writers kept the habit. B1C has no I or Q, and came with 3.04.
        if system == "C" and (name[1:] in ("1I", "1Q") or (name[1:] == "1X" and self.version < 3.035)):
            return f"{name[0]}2{name[2]}"
        return name

    def _tell_setup(self, comments: list[str], *, begins_file: bool) -> None:
        """A file without a set-up ends that of the file before it. An event record without one does not."""
        try:
            setup = setup_of(comments)
            if setup == NO_SETUP and not begins_file:
                return
        except ValueError as error:
            self._context.notice(f"{error}, so it is left out: give it with --config")
            setup = RecordedSetup("", says_tied(comments))
        if setup != (self._context.rinex_setup or NO_SETUP):
            self._context.rinex_setup = setup
            self._context.emit(setup)

    def _tell_position(self) -> None:
        if not 6.3e6 < math.hypot(*self._marker_m) < 6.4e6:
            return
        antenna_m = above_marker(self._marker_m, self._height_east_north_m)
        if (
            position := AntennaPosition(antenna_m, fixed=not self._position_is_estimate)
        ) != self._told_position:
            self._told_position = position
            self._context.emit(position)


def _three_numbers(content: str) -> tuple[float, float, float]:
    # Read by pattern, not by column: these lines are often retyped.
    words = re.sub(r"(?<=[0-9])-", " -", content).split()
    first, second, third = map(float, words[:3] or "000")
    if not math.isfinite(first + second + third):
        raise ValueError("not finite")
    return first, second, third


def _version_2_name(system: str, name: str, declared: list[str]) -> str:
    """RINEX 2 does not name the tracking mode, so this is the usual reading of its types."""
    if len(name) != 2:
        return ""
    kind, band = name[0], name[1]
    if band in "ABCD":  # the civil signals of RINEX 2.12
        civil = {"A": "1C", "B": "1X", "C": "2X", "D": "2C"}[band]
        return kind + civil if system in {"A": "GRJS", "B": "GJ", "C": "GJ", "D": "R"}[band] else ""
    if system in "GR" and band in "12":
        has_civil_phase = "LA" in declared or "C1" not in declared
        precise = f"P{band}" in declared and (band == "2" or has_civil_phase)
        if kind == "P" or (kind != "C" and precise):
            return kind.replace("P", "C") + band + ("W" if system == "G" else "P")
        return kind + band + ("X" if (system, band) == ("G", "2") else "C")
    if system == "C" and band in "1267":
        return kind + band.replace("1", "2") + "I"
    return kind + band + ("C" if system in "JS" and band == "1" else "X")
