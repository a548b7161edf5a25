"""The ephemerides and the GPS ionosphere model of a navigation file.

SBAS records and the modernised messages of RINEX 4 (CNAV and its like) are passed over.
"""

import math
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Literal

from msgspec.structs import replace

from triblue_drivers.ephemeris import GlonassEphemeris, KeplerEphemeris, Klobuchar
from triblue_drivers.events import Event, Notice
from triblue_drivers.files.unpacking import FileCut
from triblue_drivers.gnsstime import BEIDOU_BEHIND_GPS_S, WEEK_S, GpsTime, utc_to_gps
from triblue_drivers.rinex.lines import NEW_HEADER, Lines, header_records, version_of
from triblue_drivers.rinex.records import calendar_time, report_damage
from triblue_drivers.signals import SATELLITE_NAMES, SYSTEM_NAMES, satellite_id
from triblue_drivers.stream.protocol import StreamContext

_FIELD = 19
_LONGEST_RECORD = 16
_NUMBER = re.compile(rb" *[-+]?[0-9]*\.[0-9]* ?[DEde][-+ ][0-9]{2,3}")
_SYSTEM_BY_FILE_TYPE_2 = {"N": "G", "G": "R", "H": "S", "L": "E", "E": "E", "J": "J", "C": "C"}
_READ_IN_4 = re.compile(rb"> (EPH (.{3} (LNAV|INAV|FNAV|D1|D2|FDMA))|ION G.. LNAV)\b")
_FNAV_SOURCE_BITS = 0b1_0000_0010
# The last health bit of QZSS tells which of L1 C/A and L1 C/B is off, and one always is.
_QZSS_HEALTH_BITS = 0b11_1110
_KEPLER_PLACES = {
    "af0_s": 0, "af1": 1, "af2_per_s": 2, "crs_m": 4, "delta_n_rad_s": 5, "m0_rad": 6, "cuc_rad": 7,
    "eccentricity": 8, "cus_rad": 9, "sqrt_a": 10, "cic_rad": 12, "omega0_rad": 13, "cis_rad": 14,
    "i0_rad": 15, "crc_m": 16, "perigee_rad": 17, "omega_dot_rad_s": 18, "i_dot_rad_s": 19, "tgd_s": 25,
}  # fmt: skip
_IODE, _TOE, _SOURCES, _HEALTH, _TGD2 = 3, 11, 20, 24, 26

_ANGLES = "m0_rad", "delta_n_rad_s", "omega0_rad", "omega_dot_rad_s", "perigee_rad", "i0_rad", "i_dot_rad_s"
_MIN_SEMICIRCLES, _MAX_SEMICIRCLES = 47 / 180, 63 / 180
_MAX_HELD = 10_000


class _NoOrbit(ValueError):
    """The record is well formed, and its numbers are nonsense."""


def navigation_events(lines: Lines, context: StreamContext) -> Iterator[Event]:
    """Also notes GLONASS channels on the context. Raises FileCut if the last record is incomplete."""
    return _in_radians(_events(lines, context))


def _events(lines: Lines, context: StreamContext) -> Iterator[Event]:
    version, system_2, klobuchar = _read_header(lines)
    if klobuchar:
        yield klobuchar
    for number, record, is_last in _records(lines, version):
        try:
            event = _event(record, version, system_2)
        except (ValueError, IndexError, OverflowError) as error:
            no_orbit = isinstance(error, _NoOrbit)
            if is_last and not no_orbit and (lines.ended_mid_line or len(record) < 8):
                raise FileCut(f"it ends within the record that begins on line {number}") from None
            fault = "describes no possible orbit" if no_orbit else "cannot be read"
            report_damage(context, number, f"this navigation record {fault}; skipped")
            yield from context.take_events()
            continue
        if isinstance(event, GlonassEphemeris):
            context.glonass_channel_by_slot[int(event.sat[1:])] = event.channel
        if event:
            context.counters["frames"] += 1
            yield event


def _read_header(lines: Lines) -> tuple[float, str, Klobuchar | None]:
    version, system_2 = 3.0, "G"
    terms: dict[str, tuple[float, float, float, float]] = {}
    for _, label, content in header_records(lines):
        if label == "RINEX VERSION / TYPE":
            version, system_2 = version_of(content), _SYSTEM_BY_FILE_TYPE_2.get(content[20].upper(), "G")
        elif label in ("IONOSPHERIC CORR", "ION ALPHA", "ION BETA"):
            name, start = (content[:4].upper(), 5) if label.endswith("CORR") else ("GPS" + label[4], 2)
            with suppress(ValueError):
                a, b, c, d = (
                    _number(content[at : at + 12].encode(), 12) for at in range(start, start + 48, 12)
                )
                terms.setdefault(name, (a, b, c, d))
    alpha, beta = terms.get("GPSA"), terms.get("GPSB")
    return version, system_2, Klobuchar(alpha, beta) if alpha and beta and any(beta) else None


def _records(lines: Lines, version: float) -> Iterator[tuple[int, list[bytes], bool]]:
    """First line number, lines, and whether the file ends with it."""
    start = 0
    record: list[bytes] = []
    for number, line in lines:
        if line.startswith(NEW_HEADER, 60):  # files joined by `cat`
            _read_header(lines)
            continue
        if not line.strip() or line.startswith(b"COMMENT", 60):
            continue
        if not record or (line.startswith(b">") if version >= 4 else line[:3].strip()):
            if record:
                yield start, record, False
            start, record = number, []
        if len(record) < _LONGEST_RECORD:
            record.append(line.upper())
    if record:
        yield start, record, True


def _number(field: bytes, width: int = _FIELD) -> float:
    if not field.strip():
        return 0.0
    # The exponent ends where the field ends: anything else is cut or shifted.
    if len(field) != width or not _NUMBER.fullmatch(field):
        raise ValueError("not a number")
    value = float(field.upper().replace(b"D", b"E").replace(b" ", b""))
    if not math.isfinite(value):
        raise ValueError("not finite")
    return value


def _event(record: list[bytes], version: float, system_2: str) -> Event | None:
    kind = b""
    if version >= 4:
        kind, record = record[0], record[1:]
        if record and not _READ_IN_4.match(kind):
            return None
    indent = 3 if version < 3 else 4
    fields = [line[at : at + _FIELD] for line in record for at in range(indent, indent + 4 * _FIELD, _FIELD)]
    if kind.startswith(b"> ION"):
        a0, a1, a2, a3, b0, b1, b2, b3 = map(_number, fields[1:9])
        return Klobuchar((a0, a1, a2, a3), (b0, b1, b2, b3))
    name = (system_2 if version < 3 else "") + record[0][: indent - 1].decode()
    sat = str(SATELLITE_NAMES[satellite_id(name)])
    tag = calendar_time(fields[0])
    if len(record) not in ((4, 5) if sat[0] in "RS" else (8,)):
        raise ValueError("lines are missing")
    if sat[0] == "S":
        return None
    if sat[0] == "R":
        return _glonass(sat, utc_to_gps(tag), [_number(field) for field in fields[1:16]])
    return _kepler(sat, tag, [_number(field) for field in fields[1:28]], said_fnav=b"FNAV" in kind)


def _glonass(sat: str, toe: GpsTime, values: list[float]) -> GlonassEphemeris:
    position, velocity, acceleration = (
        (values[at] * 1e3, values[at + 4] * 1e3, values[at + 8] * 1e3) for at in (3, 4, 5)
    )
    channel = int(values[10]) - (256 if values[10] > 128 else 0)
    if not (-7 <= channel <= 13 and 2e7 < math.hypot(*position) < 3e7):
        raise _NoOrbit
    return GlonassEphemeris(
        sat=sat,
        channel=channel,
        healthy=values[6] == 0,
        toe=toe,
        position_m=position,
        velocity_m_s=velocity,
        acceleration_m_s2=acceleration,
        clock_bias_s=values[0],
        clock_rate=values[1],
    )


def _kepler(sat: str, tag: GpsTime, values: list[float], *, said_fnav: bool) -> KeplerEphemeris:
    terms = {name: values[place] for name, place in _KEPLER_PLACES.items()}
    if not (
        4000 < terms["sqrt_a"] < 8000 and 0 <= terms["eccentricity"] < 0.5 and 0 <= values[_TOE] <= WEEK_S
    ):
        raise _NoOrbit
    message: Literal["LNAV", "INAV", "FNAV", "D1D2"] = "D1D2" if sat[0] == "C" else "LNAV"
    if sat[0] == "E":
        message = "FNAV" if said_fnav or int(values[_SOURCES]) & _FNAV_SOURCE_BITS else "INAV"
    behind_s = BEIDOU_BEHIND_GPS_S if sat[0] == "C" else 0
    return KeplerEphemeris(
        sat=sat,
        message=message,
        iode=int(values[_IODE]),
        healthy=not int(values[_HEALTH]) & (_QZSS_HEALTH_BITS if sat[0] == "J" else -1),
        # The week field is not used: writers disagree on its origin and on which week it means.
        toe=tag.nearest(values[_TOE]).plus(behind_s),
        toc=tag.plus(behind_s),
        tgd2_s=values[_TGD2] if message in ("INAV", "D1D2") else None,
        **terms,
    )


def _in_radians(events: Iterable[Event]) -> Iterator[Event]:
    """Repairs records whose writer left the angles in semicircles, as they are broadcast.

    GPS, Galileo and BeiDou orbits lie near 55°, so an inclination that reads 15° to 20° gives the fault away.
    BeiDou's geostationary records cannot, so they wait for the first inclined one, or for the end.
    """
    in_semicircles: dict[str, bool] = {}
    held: list[KeplerEphemeris] = []
    try:
        for event in events:
            if not isinstance(event, KeplerEphemeris) or (system := event.sat[0]) not in "GEC":
                yield event
            elif abs(event.i0_rad) >= _MIN_SEMICIRCLES:
                faulty = 0 < event.i0_rad < _MAX_SEMICIRCLES
                if faulty and not in_semicircles.get(system):
                    yield Notice(f"its {SYSTEM_NAMES[system]} angles are in semicircles, and are converted")
                in_semicircles[system] = faulty
                ready, held = ([*held, event], []) if system == "C" else ([event], held)
                yield from map(_converted, ready) if faulty else ready
            elif system == "C" and system not in in_semicircles and len(held) < _MAX_HELD:
                held.append(event)
            else:
                yield _converted(event) if in_semicircles.get(system) else event
    except FileCut:
        yield from held
        raise
    yield from held


def _converted(ephemeris: KeplerEphemeris) -> KeplerEphemeris:
    return replace(ephemeris, **{name: getattr(ephemeris, name) * math.pi for name in _ANGLES})
