"""GPS time as a whole week plus seconds. One float of seconds since 1980 would resolve only 0.2 µs."""

from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime, timedelta
from functools import lru_cache
from pathlib import Path
from statistics import median_low
from typing import NamedTuple, TypeVar

import numpy as np

from triblue_drivers.arrays import Floats

WEEK_S = 604_800
DAY_S = 86_400
HOUR_S = 3600
MILLISECOND_NS = 1e6  # receivers step their clocks by whole ones
_MAX_EARLY_S, _MAX_EARLY_SHARE = 0.1, 0.1  # by which a duration may end early
_Values = TypeVar("_Values", float, Floats)
GPS_ORIGIN = datetime(1980, 1, 6)
GPS_ORIGIN_UNIX_S = 315_964_800
GPS_ORIGIN_MJD = 44_244
BEIDOU_BEHIND_GPS_S = 14
BEIDOU_FIRST_GPS_WEEK = 1356
MOSCOW_AHEAD_OF_UTC_S = 3 * 3600
# A tag this little before a whole second belongs to it. It is less than the interval of 50 Hz.
TAG_LEAD_S = 0.015
SAME_EPOCH_S = 0.002  # tags closer than this are one epoch, given twice

# The first day of each new GPS - UTC count, from 1 s up.
_LEAP_MONTHS = (
    (1981, 7), (1982, 7), (1983, 7), (1985, 7), (1988, 1), (1990, 1), (1991, 1), (1992, 7), (1993, 7),
    (1994, 7), (1996, 1), (1997, 7), (1999, 1), (2006, 1), (2009, 1), (2012, 7), (2015, 7), (2017, 1),
)  # fmt: skip
# The IERS has said that there is no other up to this day, so a source that claims one is wrong.
_LEAP_MONTHS_COMPLETE_UNTIL = date(2026, 6, 28)
# A count further off than this is on another time scale, or damaged.
_MAX_UNKNOWN_LEAPS = 3
# The IERS list, which the tzdata package keeps up to date. It counts TAI - UTC, and seconds since 1900.
SYSTEM_LEAP_LIST = Path("/usr/share/zoneinfo/leap-seconds.list")
_TAI_AHEAD_OF_GPS_S = 19
_LIST_ORIGIN = date(1900, 1, 1)


class GpsTime(NamedTuple):
    week: int
    tow_s: float

    @classmethod
    def normalised(cls, week: int, tow_s: float) -> "GpsTime":
        """Carries seconds outside the week into the week number."""
        if 0 <= tow_s < WEEK_S:
            return cls(week, float(tow_s))
        weeks, tow_s = divmod(tow_s, WEEK_S)
        return cls(week + int(weeks), float(tow_s))

    @classmethod
    def from_date(cls, day: date, second_of_day: float = 0.0) -> "GpsTime":
        """From a calendar day and time that are on the GPS scale."""
        week, weekday = divmod(day.toordinal() - GPS_ORIGIN.toordinal(), 7)
        return cls.normalised(week, weekday * DAY_S + second_of_day)

    @classmethod
    def from_unix(cls, unix_s: float) -> "GpsTime":
        return utc_to_gps(cls.normalised(0, unix_s - GPS_ORIGIN_UNIX_S))

    def plus(self, seconds: float) -> "GpsTime":
        return GpsTime.normalised(self.week, self.tow_s + seconds)

    def since(self, earlier: "GpsTime") -> float:
        return (self.week - earlier.week) * WEEK_S + (self.tow_s - earlier.tow_s)

    def total_s(self) -> float:
        """Seconds since 1980, for scheduling and windows. Too coarse for geometry."""
        return self.week * WEEK_S + self.tow_s

    def nearest(self, seconds: float, period_s: int = WEEK_S) -> "GpsTime":
        """The time closest to this one whose time of week (or of day) is `seconds`."""
        periods = round((self.tow_s - seconds) / period_s)
        return GpsTime.normalised(self.week, seconds + periods * period_s)

    def midnight(self) -> "GpsTime":
        """The start of the GPS day that this tag belongs to."""
        return GpsTime.normalised(self.week, (self.tow_s + TAG_LEAD_S) // DAY_S * DAY_S)

    def leap_seconds(self) -> int:
        """GPS - UTC at this time."""
        return LEAP_TABLE.count_at(self)

    def calendar(self) -> datetime:
        """Date and time on the GPS scale, as RINEX writes them."""
        return GPS_ORIGIN + timedelta(weeks=self.week, seconds=self.tow_s)

    def unix_s(self) -> float:
        return GPS_ORIGIN_UNIX_S + self.total_s() - self.leap_seconds()

    def iso_utc(self) -> str:
        return iso_utc(self.unix_s())


class LeapSecond(NamedTuple):
    """GPS - UTC is `count_s` from the start of the UTC day `day`."""

    day: date
    count_s: int

    def start(self) -> GpsTime:
        return GpsTime.from_date(self.day, self.count_s)


class LeapTable:
    """The leap seconds that are built in or in the system's list, and later ones as sources report them."""

    def __init__(self, system_list: Path = SYSTEM_LEAP_LIST) -> None:
        self._official = [
            LeapSecond(date(year, month, 1), count_s)
            for count_s, (year, month) in enumerate(_LEAP_MONTHS, start=1)
        ]
        self._complete_until = _LEAP_MONTHS_COMPLETE_UNTIL
        self._reported: list[LeapSecond] = []
        # A missing or damaged list adds nothing more.
        with suppress(OSError, ValueError, OverflowError):
            self._read_list(system_list)
        self._index()

    def count_at(self, time: GpsTime) -> int:
        for start, count_s in self._latest_first:
            if time >= start:
                return count_s
        return 0

    def count_at_utc(self, utc: GpsTime) -> int:
        """For a week and second that were counted in UTC."""
        for start, count_s in self._latest_first:
            if utc.since(start) >= -count_s:
                return count_s
        return 0

    def adopt(self, leap: LeapSecond) -> bool:
        """False, and no change, unless this can be a leap second that is new or was thought to be later."""
        if leap.day <= self._complete_until or leap.day.day != 1:
            return False
        if not 0 < abs(leap.count_s - self.count_at(leap.start().plus(DAY_S))) <= _MAX_UNKNOWN_LEAPS:
            return False
        self._reported = [*(reported for reported in self._reported if reported.day != leap.day), leap]
        self._index()
        return True

    def _index(self) -> None:
        leaps = sorted([*self._official, *self._reported], reverse=True)
        self._latest_first = [(leap.start(), leap.count_s) for leap in leaps]

    def _read_list(self, path: Path) -> None:
        expires = self._complete_until
        for line in path.read_text("ascii", "replace").splitlines():
            if line.startswith("#@"):
                expires = _LIST_ORIGIN + timedelta(seconds=int(line[2:]))
            elif entry := line.partition("#")[0].split():
                since_1900_s, tai_ahead_s = map(int, entry)
                leap = LeapSecond(
                    _LIST_ORIGIN + timedelta(seconds=since_1900_s), tai_ahead_s - _TAI_AHEAD_OF_GPS_S
                )
                last = self._official[-1]
                if leap.day > last.day and abs(leap.count_s - last.count_s) == 1:
                    self._official.append(leap)
        self._complete_until = max(self._complete_until, expires)


# UTC is the same for every receiver, so a process has one table.
LEAP_TABLE = LeapTable()


def adopt_leap_second(leap: LeapSecond) -> bool:
    """Makes every later conversion to UTC allow for a reported leap second. False if that changes nothing."""
    return LEAP_TABLE.adopt(leap)


def iso_utc(unix_s: float) -> str:
    """ISO 8601 with milliseconds, such as 2024-05-03T12:00:00.000Z."""
    minute, milliseconds = divmod(round(unix_s * 1000), 60_000)
    return f"{_iso_minute(minute)}:{milliseconds // 1000:02}.{milliseconds % 1000:03}Z"


@lru_cache(maxsize=8)
def _iso_minute(unix_minute: int) -> str:
    return (datetime(1970, 1, 1) + timedelta(minutes=unix_minute)).isoformat(timespec="minutes")


def full_week(short_week: int, near_week: int, modulus: int = 1024) -> int:
    """The week closest to `near_week` that is `short_week` modulo `modulus`."""
    return short_week + round((near_week - short_week) / modulus) * modulus


def utc_to_gps(utc: GpsTime) -> GpsTime:
    """The GPS time of a week and second that were counted in UTC."""
    return utc.plus(LEAP_TABLE.count_at_utc(utc))


def whole_milliseconds_ns(value_ns: _Values) -> _Values:
    """The nearest whole milliseconds, of a number or of each in an array. NaN stays NaN."""
    return (value_ns / MILLISECOND_NS + 0.5) // 1 * MILLISECOND_NS


def within_millisecond_ns(value_ns: _Values) -> _Values:
    """Less the nearest whole milliseconds, by which receivers step their clocks on purpose."""
    return value_ns - whole_milliseconds_ns(value_ns)


def has_elapsed(elapsed_s: float, duration_s: float) -> bool:
    """Time tags drift with the receiver's clock, so a duration may end a little early."""
    return elapsed_s >= duration_s - min(_MAX_EARLY_S, _MAX_EARLY_SHARE * duration_s)


def unix_times_s(gps_s: Floats) -> Floats:
    """Of GPS seconds since 1980, in order of time. There must be one."""
    first_s, last_s = (GpsTime.normalised(0, float(second)).unix_s() - second for second in gps_s[[0, -1]])
    if round(first_s) == round(last_s):  # no leap second lies between them
        return gps_s + float(round(first_s))
    return np.array([GpsTime.normalised(0, second).unix_s() for second in gps_s.tolist()])


def usual_interval_s(steps_s: Iterable[float]) -> float:
    """The lower median of the steps between epochs, which gaps do not move. Tags wander by less than 1 ms."""
    median_s = float(median_low(steps_s))
    return round(median_s, 3) or median_s
