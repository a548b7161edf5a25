"""Broadcast navigation data as the header and the records of a mixed RINEX 3.04 navigation file."""

from collections.abc import Iterable, Iterator

from msgspec.structs import replace

from triblue_drivers.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris, Klobuchar, UtcOffset
from triblue_drivers.epoch import Epoch
from triblue_drivers.events import Event
from triblue_drivers.gnsstime import BEIDOU_BEHIND_GPS_S, BEIDOU_FIRST_GPS_WEEK, DAY_S, HOUR_S, GpsTime
from triblue_drivers.rinex import navigation as places
from triblue_drivers.rinex.time_offsets import offset_lines
from triblue_drivers.rinex.writer import header_text, opening_lines
from triblue_drivers.utc_offsets import in_order

_UNKNOWN_TIME_OF_SENDING = 0.9999e9
# Galileo's data sources: the signals that carry the message, and the pair that its clock is for.
_SOURCES = {"INAV": 0b10_0000_0101, "FNAV": 0b01_0000_0010}
# An ephemeris says only whether it is usable, so one that is not gets the health "all signals are bad".
_ALL_BAD = {"G": 0b11_1111, "J": 0b11_1111, "I": 0b11, "C": 1, "INAV": 0b1_1100_0111, "FNAV": 0b11_1000}
_SMALLEST = 1e-99  # that has an exponent of two digits


class NavigationFile:
    """Gathers a recording's navigation data. A header holds the ionosphere of one day: here the first."""

    def __init__(self) -> None:
        self.ephemerides: dict[tuple[object, ...], Ephemeris] = {}
        self._models: list[Klobuchar] = []
        self._offsets: list[UtcOffset] = []
        self._first: GpsTime | None = None
        self._latest: GpsTime | None = None

    def add(self, event: Event) -> None:
        if isinstance(event, Epoch):
            self._first, self._latest = self._first or event.time, event.time
        elif isinstance(event, Klobuchar):
            self._models.append(replace(event, since=event.since or self._latest))
        elif isinstance(event, UtcOffset):
            self._offsets.append(event)
        elif isinstance(event, Ephemeris):
            self.ephemerides.setdefault(identity(event), event)

    @property
    def lacks_later_models(self) -> bool:
        """Whether the ionosphere model changed after the first day, and before the last epoch."""
        if not (self._first and self._latest):
            return False
        next_day = self._first.midnight().plus(DAY_S)
        written = models_by_hour(self._models, self._first.midnight()).values()
        later = (model for model in self._models if model.since and next_day <= model.since <= self._latest)
        return any(record not in written for record in later)

    def text(self) -> Iterator[str]:
        """There must be an ephemeris."""
        ephemerides = sorted(self.ephemerides.values(), key=lambda record: (record.toe, record.sat))
        start = self._first or ephemerides[0].toe
        yield navigation_header(models_by_hour(self._models, start.midnight()), start, self._offsets)
        yield from map(navigation_record, ephemerides)


def identity(ephemeris: Ephemeris) -> tuple[object, ...]:
    """The same for an ephemeris that is sent again, or read back from a file."""
    issue = (ephemeris.message, ephemeris.iode) if isinstance(ephemeris, KeplerEphemeris) else ()
    return ephemeris.sat, round(ephemeris.toe.total_s()), ephemeris.healthy, *issue


def models_by_hour(models: Iterable[Klobuchar], midnight: GpsTime) -> dict[int, Klobuchar]:
    """Those in force on the day that begins at `midnight`, by the hour in which each took over."""
    latest: dict[int, Klobuchar] = {}
    for model in sorted(models, key=lambda klobuchar: klobuchar.since or midnight):
        hour = max(int((model.since or midnight).since(midnight) // HOUR_S), 0)
        if hour < len(places.HOUR_MARKS) or not latest:
            latest[min(hour, len(places.HOUR_MARKS) - 1)] = model
    changes: dict[int, Klobuchar] = {}
    in_force = None
    for hour, model in latest.items():
        if _coefficients(model) != in_force:
            changes[hour], in_force = model, _coefficients(model)
    return changes


def navigation_header(
    model_by_hour: dict[int, Klobuchar], time: GpsTime, offsets: Iterable[UtcOffset] = ()
) -> str:
    return header_text(_header_lines(model_by_hour, time, offsets))


def navigation_record(ephemeris: Ephemeris) -> str:
    if isinstance(ephemeris, GlonassEphemeris):
        tag = ephemeris.toe.plus(-ephemeris.toe.leap_seconds())
        values = _glonass_values(ephemeris, tag)
    else:
        behind_s = BEIDOU_BEHIND_GPS_S if ephemeris.sat[0] == "C" else 0
        tag, values = ephemeris.toc.plus(-behind_s), _kepler_values(ephemeris, ephemeris.toe.plus(-behind_s))
    numbers = [" " * 19 if value is None else _number(value, 19, 12) for value in values]
    fields = [f"{tag.calendar():%Y %m %d %H %M %S}", *numbers]
    lines = ["".join(fields[at : at + 4]) for at in range(0, len(fields), 4)]
    return f"{ephemeris.sat} " + "\n    ".join(lines) + "\n"


def _header_lines(
    model_by_hour: dict[int, Klobuchar], time: GpsTime, offsets: Iterable[UtcOffset]
) -> Iterator[tuple[str, str]]:
    yield from opening_lines("N: GNSS NAV DATA", "M: MIXED")
    yield "Health is 0 or all bad. IODC and AODC repeat IODE and AODE.", "COMMENT"
    for hour, model in model_by_hour.items():
        mark = places.HOUR_MARKS[hour] if len(model_by_hour) > 1 else ""
        for name, numbers in zip(("GPSA", "GPSB"), _coefficients(model), strict=True):
            yield f"{name} {numbers} {mark}", "IONOSPHERIC CORR"
    yield from offset_lines(in_order(offsets))
    yield f"{time.leap_seconds():6}", "LEAP SECONDS"


def _coefficients(model: Klobuchar) -> list[str]:
    return ["".join(_number(term, 12, 4) for term in terms) for terms in (model.alpha, model.beta)]


def _number(value: float, width: int, decimals: int) -> str:
    return f"{value if abs(value) >= _SMALLEST else 0.0:{width}.{decimals}E}"


def _glonass_values(ephemeris: GlonassEphemeris, utc: GpsTime) -> list[float | None]:
    values: list[float | None] = [ephemeris.clock_bias_s, ephemeris.clock_rate, utc.tow_s]
    age_days = 0
    for axis, last in enumerate((int(not ephemeris.healthy), ephemeris.channel, age_days)):
        vectors = ephemeris.position_m, ephemeris.velocity_m_s, ephemeris.acceleration_m_s2
        values += [*(vector[axis] / 1000 for vector in vectors), last]
    return values


def _kepler_values(ephemeris: KeplerEphemeris, toe: GpsTime) -> list[float | None]:
    """`toe` is on the system's own time scale. What stays zero is spare or unknown."""
    system = ephemeris.sat[0]
    values: list[float | None] = [0.0] * (places.LAST_AT + 1)
    for name, place in places.KEPLER_PLACES.items():
        values[place] = getattr(ephemeris, name)
    values[places.IODE_AT] = ephemeris.iode
    values[places.TOE_AT] = toe.tow_s
    values[places.SOURCES_AT] = _SOURCES.get(ephemeris.message, 0)
    values[places.WEEK_AT] = toe.week - (BEIDOU_FIRST_GPS_WEEK if system == "C" else 0)
    values[places.ACCURACY_AT] = ephemeris.accuracy_m or 0.0
    if not (ephemeris.healthy or ephemeris.lacks_only_accuracy):
        values[places.HEALTH_AT] = _ALL_BAD[ephemeris.message if system == "E" else system]
    values[places.SENT_AT] = _UNKNOWN_TIME_OF_SENDING
    if system in "GJ":
        values[places.TGD2_AT] = ephemeris.iode  # these have their IODC here
    elif system == "C":
        values[places.TGD2_AT], values[places.LAST_AT] = ephemeris.tgd2_s, ephemeris.iode
    else:
        values[places.TGD2_AT] = ephemeris.tgd2_s or 0.0
    return values
