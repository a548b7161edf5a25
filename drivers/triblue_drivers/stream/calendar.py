"""Checks what a source says of the date: its week number, and its count of leap seconds.

GPS broadcasts its week modulo 1024, and firmware that has outlived its guess of the rest dates everything
19.6 years early. Such a date is moved forward where something shows the true one, and named otherwise.
"""

from collections.abc import Callable
from datetime import date, timedelta
from typing import TYPE_CHECKING, NamedTuple

from msgspec.structs import replace

from triblue_drivers.ephemeris import Ephemeris, GlonassEphemeris
from triblue_drivers.gnsstime import DAY_S, GPS_ORIGIN, GpsTime, LeapSecond, adopt_leap_second, full_week

if TYPE_CHECKING:
    from triblue_drivers.stream.protocol import StreamContext

ROLLOVER_WEEKS = 1024
# Mid-2011, when the first RTCM MSM was sent. UBX-RXM-RAWX and RINEX 3 came into use later still.
FIRST_MODERN_WEEK = 1640
# A given date may be that of the first day of a long run.
_NEAR_GIVEN_DATE_S = 366 * DAY_S
# A source may change its count this long before or after the leap second.
_LEAP_SECOND_GRACE_S = 60
# GPS repeats its count every 12.5 minutes.
_DOUBT_LASTS_S = 1800


class Weeks:
    """`day` is the date that the user gave, and `clock` the host's Unix time for a live stream."""

    def __init__(
        self, day: date | None, clock: Callable[[], float] | None, notice: Callable[[str], None]
    ) -> None:
        self._given = GpsTime.from_date(day) if day else None
        self._clock, self._notice = clock, notice
        self._last_moved: GpsTime | None = None
        self._has_told = False

    def corrected(self, stated: GpsTime, *, modern: bool = False, warn: bool = True) -> GpsTime:
        """The true time of a tag. `modern` is for messages that did not exist before FIRST_MODERN_WEEK.

        Without `warn`, an early date that nothing contradicts passes in silence.
        """
        time = self.near_the_data(stated, modern=modern)
        if time != stated:
            self._last_moved = time
            self._tell(
                f"the week number is {time.week - stated.week} too low, a GPS week rollover: "
                f"the date {stated.calendar():%Y-%m-%d} is taken as {time.calendar():%Y-%m-%d}"
                + ("" if self._given else " (--date can give another)")
            )
        elif warn and time.week < FIRST_MODERN_WEEK:
            self.suspect(time)
        return time

    def near_the_data(self, stated: GpsTime, *, modern: bool = False) -> GpsTime:
        """The same without a notice, for a time that is not the stream's own."""
        if self._given and (time := _moved_near(stated, self._given, _NEAR_GIVEN_DATE_S)):
            return time
        if self._clock and (time := _moved_near(stated, GpsTime.from_unix(self._clock()), DAY_S)):
            return time
        if self._last_moved and (time := _moved_near(stated, self._last_moved, _NEAR_GIVEN_DATE_S)):
            return time
        is_too_early = modern and stated.week < FIRST_MODERN_WEEK
        return _later(stated, ROLLOVER_WEEKS) if is_too_early else stated

    def ephemeris(self, stated: Ephemeris) -> Ephemeris:
        """With the rollover taken out of its reference times."""
        weeks = self.near_the_data(stated.toe).week - stated.toe.week
        if not weeks:
            return stated
        if isinstance(stated, GlonassEphemeris):
            return replace(stated, toe=_later(stated.toe, weeks))
        return replace(stated, toe=_later(stated.toe, weeks), toc=_later(stated.toc, weeks))

    def suspect(self, time: GpsTime) -> None:
        """Names the rollover as a possible cause of an early date, unless the user gave that date."""
        if not (self._given and abs(time.since(self._given)) <= _NEAR_GIVEN_DATE_S):
            later = time.calendar() + timedelta(weeks=ROLLOVER_WEEKS)
            self._tell(
                f"the data is dated {time.calendar():%Y-%m-%d}: if the week number is {ROLLOVER_WEEKS} too "
                f"low, a GPS week rollover, give --date {later:%Y-%m-%d}"
            )

    def _tell(self, message: str) -> None:
        """Only once, because the dates in it change every day."""
        if not self._has_told:
            self._has_told = True
            self._notice(message)


def _later(time: GpsTime, weeks: int) -> GpsTime:
    return GpsTime(time.week + weeks, time.tow_s)


def _moved_near(stated: GpsTime, reference: GpsTime, within_s: float) -> GpsTime | None:
    """`stated` plus none or some rollovers, if that brings it so near."""
    time = _later(stated, max(full_week(stated.week, reference.week) - stated.week, 0))
    return time if abs(time.since(reference)) <= within_s else None


class UtcParameters(NamedTuple):
    """GPS - UTC as the satellites broadcast it."""

    now_s: int
    next_s: int  # after the end of the day below, which may be past
    week: int  # modulo 256
    day: int  # Sunday is 1


class LeapReports:
    """Puts a leap second that a source knows of into the process's table, and doubts one that cannot be.

    The table is changed here and not by the events' reader, since the next GLONASS message needs it already.
    """

    def __init__(self, context: "StreamContext") -> None:
        self._context = context
        self._agreed_at: GpsTime | None = None

    def count(self, count_s: int, time: GpsTime, source: str = "the receiver") -> None:
        """A count that the source calls valid at `time`."""
        known_s = time.leap_seconds()
        if count_s == known_s:
            self._agreed_at = time
            return
        if any(count_s == time.plus(side * _LEAP_SECOND_GRACE_S).leap_seconds() for side in (-1, 1)):
            return
        if time.week < FIRST_MODERN_WEEK and count_s == _later(time, ROLLOVER_WEEKS).leap_seconds():
            self._context.weeks.suspect(time)
            return
        # A lower count is far more often a stale one than a negative leap second, so that must be announced.
        if not (count_s > known_s and self._adopt(LeapSecond(self._likely_day(time), count_s), source)):
            self._context.notice(
                f"{source} counts {count_s} leap seconds where there were {known_s}: its count is not used",
                _DOUBT_LASTS_S,
            )

    def parameters(self, utc: UtcParameters, time: GpsTime, source: str = "the receiver") -> None:
        if utc.next_s == utc.now_s or not 1 <= utc.day <= 7:
            self.count(utc.now_s, time, source)
            return
        day = GPS_ORIGIN.date() + timedelta(weeks=full_week(utc.week, time.week, 256), days=utc.day)
        leap = LeapSecond(day, utc.next_s)
        if time < leap.start():
            self.count(utc.now_s, time, source)
        if abs(utc.next_s - utc.now_s) == 1:
            self._adopt(leap, source)

    def _likely_day(self, time: GpsTime) -> date:
        """Leap seconds have always ended June or December, though any month is allowed."""
        month = time.plus(_LEAP_SECOND_GRACE_S).calendar().date().replace(day=1)
        half_year = month.replace(month=1 if month.month < 7 else 7)
        earliest, latest = GpsTime.from_date(half_year, DAY_S), GpsTime.from_date(month, _LEAP_SECOND_GRACE_S)
        return month if self._agreed_at and earliest < self._agreed_at < latest else half_year

    def _adopt(self, leap: LeapSecond, source: str) -> bool:
        if is_news := adopt_leap_second(leap):
            self._context.emit(leap)
            self._context.notice(
                f"{source} counts {leap.count_s} leap seconds from {leap.day}: UTC follows that", DAY_S
            )
        return is_news
