"""The ephemerides, the GPS ionosphere model and the UTC parameters of a navigation file.

SBAS records and the modernised messages of RINEX 4 (CNAV and its like) are passed over.
"""

import math
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, pairwise
from typing import Literal, NamedTuple

from msgspec.structs import asdict, replace

from triblue_drivers.ephemeris import (
    Broadcast,
    Ephemeris,
    GlonassEphemeris,
    KeplerEphemeris,
    Klobuchar,
    UtcOffset,
    judge_health,
)
from triblue_drivers.events import Event, Notice
from triblue_drivers.files.unpacking import FileCut
from triblue_drivers.gnsstime import BEIDOU_BEHIND_GPS_S, WEEK_S, GpsTime, utc_to_gps
from triblue_drivers.navbits.fields import in_radians
from triblue_drivers.rinex.ionosphere import dated_models, file_start
from triblue_drivers.rinex.lines import (
    NEW_HEADER,
    Lines,
    calendar_time,
    header_records,
    utc_parameters,
    version_of,
)
from triblue_drivers.rinex.records import report_damage
from triblue_drivers.rinex.time_offsets import SINCE_COMMENT, SYSTEM_BY_TYPE, HeaderOffset, record_offset
from triblue_drivers.signals import SATELLITE_NAMES, SYSTEM_NAMES, satellite_id
from triblue_drivers.stream.calendar import UtcParameters
from triblue_drivers.stream.protocol import StreamContext

HOUR_MARKS = "ABCDEFGHIJKLMNOPQRSTUVWX"  # of an ionosphere model in the header

_FIELD = 19
_LONGEST_RECORD = 16
# Fields with bars between them. The exponent ends where the field ends: anything else is cut or shifted.
_NUMBERS = re.compile(rb"(?: *+(?:[-+]?[0-9]*+\.[0-9]*+ ?[DE][-+ ][0-9]{2,3}+)?\|)*")
_SYSTEM_BY_FILE_TYPE_2 = {"N": "G", "G": "R", "H": "S", "L": "E", "E": "E", "J": "J", "C": "C"}
_READ_IN_4 = re.compile(
    rb"> (EPH (.{3} (LNAV|INAV|FNAV|D1|D2|FDMA))|ION G.. LNAV|STO [GEC].. (LNAV|IFNV|INAV|FNAV|D1D2|D1|D2))\b"
)
_FNAV_SOURCE_BITS = 0b1_0000_0010
# Where each number stands in a record.
KEPLER_PLACES = {
    "af0_s": 0, "af1": 1, "af2_per_s": 2, "crs_m": 4, "delta_n_rad_s": 5, "m0_rad": 6, "cuc_rad": 7,
    "eccentricity": 8, "cus_rad": 9, "sqrt_a": 10, "cic_rad": 12, "omega0_rad": 13, "cis_rad": 14,
    "i0_rad": 15, "crc_m": 16, "perigee_rad": 17, "omega_dot_rad_s": 18, "i_dot_rad_s": 19, "tgd_s": 25,
}  # fmt: skip
IODE_AT, TOE_AT, SOURCES_AT, WEEK_AT, ACCURACY_AT, HEALTH_AT = 3, 11, 20, 21, 23, 24
TGD2_AT, SENT_AT, LAST_AT = 26, 27, 28

_MIN_SEMICIRCLES, _MAX_SEMICIRCLES = 47 / 180, 63 / 180
_MAX_HELD = 10_000
# A header is dated by at most this many of the records after it: over a day of all systems.
_MAX_RECORDS_TO_DATE = 50_000


class _NoOrbit(ValueError):
    """The record is well formed, and its numbers are nonsense."""


class _Header(NamedTuple):
    version: float
    system_2: str  # RINEX 2 names the system only here
    model_by_hour: dict[int | None, Klobuchar]
    utc: UtcParameters | None
    offsets: list[HeaderOffset]


class _Record(NamedTuple):
    line_number: int
    lines: list[bytes]
    is_last: bool


def navigation_events(lines: Lines, context: StreamContext) -> Iterator[Event]:
    """Also notes GLONASS channels on the context. Raises FileCut if the last record is incomplete."""
    return _repaired(_events(lines, context))


def _events(lines: Lines, context: StreamContext) -> Iterator[Event]:
    """The events wait until they can date their header, which has to take effect first."""
    header = _read_header(lines)
    held: list[Event] = []
    try:
        for item in _records_and_headers(lines, header.version):
            if isinstance(item, _Header):
                yield from _dated(header, held, context)
                header, held = item, []
                continue
            held += _record_events(item, header, lines, context)
            if len(held) >= _MAX_RECORDS_TO_DATE:
                yield from _dated(header, held, context)
                header, held = header._replace(model_by_hour={}, utc=None, offsets=[]), []
    except FileCut:
        yield from _dated(header, held, context)
        raise
    yield from _dated(header, held, context)


def _record_events(record: _Record, header: _Header, lines: Lines, context: StreamContext) -> list[Event]:
    try:
        event = _event(record.lines, header.version, header.system_2)
    except (ValueError, IndexError, OverflowError) as error:
        no_orbit = isinstance(error, _NoOrbit)
        if record.is_last and not no_orbit and (lines.ended_mid_line or len(record.lines) < 8):
            raise FileCut(f"it ends within the record that begins on line {record.line_number}") from None
        fault = "describes no possible orbit" if no_orbit else "cannot be read"
        report_damage(context, record.line_number, f"this navigation record {fault}; skipped")
        return context.take_events()
    if event is None:
        return []
    context.counters["frames"] += 1
    if isinstance(event, Klobuchar):
        return [replace(event, since=event.since and context.weeks.near_the_data(event.since))]
    if isinstance(event, UtcOffset):
        reference, since = map(context.weeks.near_the_data, (event.reference, event.since))
        return [replace(event, reference=reference, since=since)]
    if isinstance(event, GlonassEphemeris):
        context.glonass_channel_by_slot[int(event.sat[1:])] = event.channel
    return [context.weeks.ephemeris(event)]


def _dated(header: _Header, events: list[Event], context: StreamContext) -> Iterator[Event]:
    """What the header tells, and then the events, with GLONASS's reference times taken from UTC."""
    toes_s = [event.toe.total_s() for event in events if isinstance(event, Ephemeris)]
    if header.utc and toes_s:
        middle = GpsTime.normalised(0, sorted(toes_s)[len(toes_s) // 2])
        context.leap_reports.parameters(header.utc, middle, "the header")
        yield from context.take_events()
    yield from dated_models(header.model_by_hour, toes_s)
    if header.offsets and toes_s:
        start = file_start(toes_s)
        yield from filter(None, (offset.dated(start) for offset in header.offsets))
    for event in events:
        yield replace(event, toe=utc_to_gps(event.toe)) if isinstance(event, GlonassEphemeris) else event


def _read_header(lines: Iterable[tuple[int, bytes]]) -> _Header:
    version, system_2, utc = 3.0, "G", None
    terms: dict[tuple[str, int | None], tuple[float, float, float, float]] = {}
    offsets: list[HeaderOffset] = []
    since: GpsTime | None = None  # of the next offset
    for _, label, content in header_records(lines):
        if label == "RINEX VERSION / TYPE":
            version, system_2 = version_of(content), _SYSTEM_BY_FILE_TYPE_2.get(content[20].upper(), "G")
        elif label == "LEAP SECONDS":
            utc = utc or utc_parameters(content)
        elif label == "COMMENT" and content.startswith(SINCE_COMMENT):
            with suppress(ValueError):
                since = calendar_time(content.removeprefix(SINCE_COMMENT).encode())
        elif label in ("TIME SYSTEM CORR", "DELTA-UTC: A0,A1,T,W"):
            with suppress(ValueError, KeyError):
                offsets.append(_header_offset(label, content, system_2, since))
            since = None
        elif label in ("IONOSPHERIC CORR", "ION ALPHA", "ION BETA"):
            name, start = (content[:4].upper(), 5) if label.endswith("CORR") else ("GPS" + label[4], 2)
            hour = HOUR_MARKS.index(mark) if (mark := content[54].upper()) in HOUR_MARKS else None
            with suppress(ValueError):
                a, b, c, d = _numbers(
                    [content[at : at + 12].encode() for at in range(start, start + 48, 12)], 12
                )
                terms.setdefault((name, hour), (a, b, c, d))
    models = {
        hour: Klobuchar(alpha, beta)
        for (name, hour), alpha in terms.items()
        if name == "GPSA" and (beta := terms.get(("GPSB", hour))) and any(beta)
    }
    return _Header(version, system_2, models, utc, offsets)


def _header_offset(label: str, content: str, system_2: str, since: GpsTime | None) -> HeaderOffset:
    """Raises KeyError for an offset that is not to UTC or is of another system, and ValueError for damage."""
    if label == "TIME SYSTEM CORR":
        system, edges = SYSTEM_BY_TYPE[content[:4].upper()], (5, 22, 38, 45, 50)
    else:
        system, edges = {"G": "G", "E": "E"}[system_2], (3, 22, 41, 50, 59)
    a0, a1, tot, week = (content[start:end] for start, end in pairwise(edges))
    a0_s, rate = _numbers([a0.rjust(_FIELD).encode(), a1.rjust(_FIELD).encode()])
    return HeaderOffset(system, a0_s, rate, int(tot.strip() or 0), int(week.strip() or 0), since)


def _records_and_headers(lines: Lines, version: float) -> Iterator[_Record | _Header]:
    """Further headers come where files were joined by `cat`."""
    start = 0
    record: list[bytes] = []
    for number, line in lines:
        if not line.strip() or line.startswith(b"COMMENT", 60):
            continue
        is_header = line.startswith(NEW_HEADER, 60)
        if is_header or not record or (line.startswith(b">") if version >= 4 else line[:3].strip()):
            if record:
                yield _Record(start, record, is_last=False)
            start, record = number, []
        if is_header:
            yield (header := _read_header(chain([(number, line)], lines)))
            version = header.version
        elif len(record) < _LONGEST_RECORD:
            record.append(line.upper())
    if record:
        yield _Record(start, record, is_last=True)


def _fields(record: list[bytes], indent: int) -> list[bytes]:
    starts = range(indent, indent + 4 * _FIELD, _FIELD)
    return [line[at : at + _FIELD] for line in record for at in starts]


def _numbers(fields: list[bytes], width: int = _FIELD) -> list[float]:
    """A blank field is zero. Raises ValueError."""
    text = b"|".join([*fields, b""]).upper()
    is_cut = any(field.strip() for field in fields if len(field) != width)
    if is_cut or text.count(b"|") != len(fields) or not _NUMBERS.fullmatch(text):
        raise ValueError("not a number")
    values = [float(word or 0) for word in text.replace(b"D", b"E").replace(b" ", b"").split(b"|")[:-1]]
    if not math.isfinite(sum(values)):
        raise ValueError("not finite")
    return values


def _event(record: list[bytes], version: float, system_2: str) -> Broadcast | None:
    """A GLONASS reference time is left in UTC."""
    kind = b""
    if version >= 4:
        kind, record = record[0], record[1:]
        if record and not _READ_IN_4.match(kind):
            return None
    indent = 3 if version < 3 else 4
    if kind.startswith(b"> ION"):
        fields = _fields(record, indent)
        a0, a1, a2, a3, b0, b1, b2, b3 = _numbers(fields[1:9])
        return Klobuchar((a0, a1, a2, a3), (b0, b1, b2, b3), calendar_time(fields[0]))
    if kind.startswith(b"> STO"):
        fields = _fields(record, indent)
        system = SYSTEM_BY_TYPE.get(fields[1].strip().decode())
        if not fields[6].strip():
            raise ValueError("numbers are missing")
        return record_offset(system, calendar_time(fields[0]), *_numbers(fields[4:7])) if system else None
    name = (system_2 if version < 3 else "") + record[0][: indent - 1].decode()
    sat = str(SATELLITE_NAMES[satellite_id(name)])
    if len(record) not in ((4, 5) if sat[0] in "RS" else (8,)):
        raise ValueError("lines are missing")
    if sat[0] == "S":
        return None
    fields = _fields(record, indent)
    tag = calendar_time(fields[0])
    if sat[0] == "R":
        return _glonass(sat, tag, _numbers(fields[1:16]))
    numbers = fields[1:28]
    ephemeris = _kepler(sat, tag, _numbers(numbers), said_fnav=b"FNAV" in kind)
    return replace(ephemeris, tgd2_s=None) if sat[0] == "C" and not numbers[TGD2_AT].strip() else ephemeris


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
    terms = {name: values[place] for name, place in KEPLER_PLACES.items()}
    if not (
        4000 < terms["sqrt_a"] < 8000 and 0 <= terms["eccentricity"] < 0.5 and 0 <= values[TOE_AT] <= WEEK_S
    ):
        raise _NoOrbit
    message: Literal["LNAV", "INAV", "FNAV", "D1D2"] = "D1D2" if sat[0] == "C" else "LNAV"
    if sat[0] == "E":
        message = "FNAV" if said_fnav or int(values[SOURCES_AT]) & _FNAV_SOURCE_BITS else "INAV"
    behind_s = BEIDOU_BEHIND_GPS_S if sat[0] == "C" else 0
    return KeplerEphemeris(
        sat=sat,
        message=message,
        iode=int(values[IODE_AT]),
        **judge_health(sat, int(values[HEALTH_AT]), values[ACCURACY_AT]),
        # The week field is not used: writers disagree on its origin and on which week it means.
        toe=tag.nearest(values[TOE_AT]).plus(behind_s),
        toc=tag.plus(behind_s),
        tgd2_s=values[TGD2_AT] if message in ("INAV", "D1D2") else None,
        **terms,
    )


def _repaired(events: Iterable[Event]) -> Iterator[Event]:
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
    return KeplerEphemeris(**in_radians(asdict(ephemeris), math.pi))
