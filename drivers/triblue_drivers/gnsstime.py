"""GPS time as a whole week plus seconds. One float of seconds since 1980 would resolve only 0.2 µs."""

from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

WEEK_S = 604_800
DAY_S = 86_400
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
_LEAP_STARTS_GPS_S = tuple(
    (datetime(year, month, 1) - GPS_ORIGIN).total_seconds() + count
    for count, (year, month) in enumerate(_LEAP_MONTHS, start=1)
)


class GpsTime(NamedTuple):
    week: int
    tow_s: float

    @classmethod
    def normalised(cls, week: int, tow_s: float) -> "GpsTime":
        """Carries seconds outside the week into the week number."""
        weeks, tow_s = divmod(tow_s, WEEK_S)
        return cls(week + int(weeks), float(tow_s))

    @classmethod
    def from_date(cls, day: date, second_of_day: float = 0.0) -> "GpsTime":
        """From a calendar day and time that are on the GPS scale."""
        week, weekday = divmod(day.toordinal() - GPS_ORIGIN.toordinal(), 7)
        return cls.normalised(week, weekday * DAY_S + second_of_day)

    @classmethod
    def from_unix(cls, unix_s: float) -> "GpsTime":
        utc = cls.normalised(0, unix_s - GPS_ORIGIN_UNIX_S)
        return utc.plus(utc.plus(utc.leap_seconds()).leap_seconds())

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

    def leap_seconds(self) -> int:
        """GPS - UTC from the built-in table."""
        total_s, count = self.total_s(), len(_LEAP_STARTS_GPS_S)
        while count and total_s < _LEAP_STARTS_GPS_S[count - 1]:
            count -= 1
        return count

    def calendar(self) -> datetime:
        """Date and time on the GPS scale, as RINEX writes them."""
        return GPS_ORIGIN + timedelta(weeks=self.week, seconds=self.tow_s)

    def unix_s(self) -> float:
        return GPS_ORIGIN_UNIX_S + self.total_s() - self.leap_seconds()

    def iso_utc(self) -> str:
        return iso_utc(self.unix_s())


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
