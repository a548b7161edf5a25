"""Holds an RTCM stream's messages back until they can be dated, and again after a long gap.

The date comes from the stream, from the user or another protocol, or from the host's clock if the epochs are
those of this very moment. MSM4 and MSM6 also wait a little for the GLONASS channels.
"""

from collections import Counter, deque
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from triblue_drivers.gnsstime import DAY_S, MOSCOW_AHEAD_OF_UTC_S, WEEK_S, GpsTime, full_week
from triblue_drivers.navbits.plausible import is_plausible_time
from triblue_drivers.rtcm.msm import Msm, set_places
from triblue_drivers.rtcm.navigation import KEPLER
from triblue_drivers.rtcm.numbering import GLONASS
from triblue_drivers.stream.calendar import FIRST_MODERN_WEEK, ROLLOVER_WEEKS
from triblue_drivers.stream.protocol import FOR_SOME_HOURS_S, UNTIL_AN_EPOCH_S, StreamContext
from triblue_drivers.stream.undated import FRESH_S

# At most 10 MB; half an hour of five systems at 1 Hz.
MAX_HELD_MESSAGES = 10_000
NO_WEEK = "RTCM measurements arrive, but carry no week: enable 1013 or the ephemerides, or give --date"
_SHORT_WEEK = "short week"  # the subject of a notice
_LONGEST_GAP_S = 3600
_WAIT_FOR_DATE_S = 60
_WAIT_FOR_CHANNELS_S = 10
_LIVE_WITHIN_S = 30
_CHECK_EVERY_S = 10  # of the date, while the ephemerides only repeat themselves
_USUAL_LEAP_S = 18
_SATELLITES_TO_OVERRULE = 4

# The first MSMs were sent in 2011, so a 10-bit week alone is taken to lie between then and 2030.
_MIDDLE_WEEK = FIRST_MODERN_WEEK + ROLLOVER_WEEKS // 2
# With an earlier toe, GPS began to send the record in the week before, and encoders give either week.
_FIRST_CLEAR_TOE_S = 7000
_WORST_MISFIT_S = 600
_MIN_SATELLITES = 2


class UndatedEphemeris(NamedTuple):
    """An ephemeris as its message gives it."""

    number: int
    fields: dict[str, Any]


def _seconds(message: Msm) -> tuple[float, int]:
    """Near the message's GPS time, and the period after which that comes again."""
    if message.system == GLONASS:
        return message.time_ms / 1000 + _USUAL_LEAP_S, DAY_S
    return message.time_ms / 1000, WEEK_S


class Dating:
    """Its methods return what can go on now, and leave the stream's time near the first of it."""

    def __init__(self, context: StreamContext) -> None:
        self._context = context
        self._evidence = WeekEvidence()
        self._evidence_since: GpsTime | None = None
        self._checked_at: GpsTime | None = None
        self._held: deque[Msm | UndatedEphemeris] = deque(maxlen=MAX_HELD_MESSAGES)
        self._holding = True
        self._after_gap = False
        self._latest: Msm | None = None
        self._first_s = 0.0
        self._slots_without_channel: list[int] = []

    def add(self, item: Msm | UndatedEphemeris) -> list[Msm | UndatedEphemeris]:
        if isinstance(item, Msm):
            self._follow(item)
        elif self._evidence.add_ephemeris(*item) or self._is_check_due():
            self._verify()
        if not self._holding:
            return [item]
        if len(self._held) == MAX_HELD_MESSAGES and isinstance(self._held[0], Msm):
            self._context.notice(f"the oldest epochs are being dropped: {NO_WEEK}", UNTIL_AN_EPOCH_S)
        self._held.append(item)
        return self.release()

    def add_date(self, sent: GpsTime) -> list[Msm | UndatedEphemeris]:
        self._evidence.add_date(sent)
        self._verify()
        return self.release()

    def release(self, *, final: bool = False) -> list[Msm | UndatedEphemeris]:
        if not self._held:
            return []
        context = self._context
        if self._latest is None:
            time = context.time or (self._evidence.without_epochs() if final else None)
        else:
            seconds, period_s = _seconds(self._latest)
            waited_s = np.inf if final else (seconds - self._first_s) % DAY_S
            if period_s == DAY_S and self._latest.more_follow and not waited_s:
                return []  # the rest of the epoch may tell the weekday
            if time := self._date(seconds, period_s, waited_s):
                time = context.weeks.corrected(time, modern=True)
            context.waiting_for = None if time else NO_WEEK
            unknown = np.isnan(context.glonass_channel_by_slot[self._slots_without_channel])
            if unknown.any() and waited_s < _WAIT_FOR_CHANNELS_S:
                return []
        if time is None:
            return []
        held, self._holding = list(self._held), self._latest is None
        self._held.clear()
        # Backwards, each from its successor, so that the span held may exceed the period.
        for item in reversed(held):
            time = time.nearest(*_seconds(item)) if isinstance(item, Msm) else time
        context.time = time
        return sorted(held, key=lambda item: isinstance(item, Msm))

    def _is_check_due(self) -> bool:
        time = self._context.time
        return not (time and self._checked_at) or abs(time.since(self._checked_at)) >= _CHECK_EVERY_S

    def _verify(self) -> None:
        """Corrects a date that was given wrongly, or carried over a break of whole weeks."""
        if self._holding or (time := self._context.time) is None:
            return
        self._checked_at = time
        # What the stream said a week ago would fit the time of week again.
        self._evidence_since = self._evidence_since or time
        if abs(time.since(self._evidence_since)) > _LONGEST_GAP_S:
            self._evidence, self._evidence_since = WeekEvidence(), time
        proven = self._evidence.certain(time.tow_s, WEEK_S, _SATELLITES_TO_OVERRULE)
        if proven:
            self._context.notice_about(_SHORT_WEEK, None)
        if proven and (proven := self._context.weeks.corrected(proven, modern=True)).week != time.week:
            self._evidence_since = proven
            self._context.time = proven
            self._context.notice(
                f"the RTCM stream says that the date is {proven.calendar():%Y-%m-%d}, "
                f"not {time.calendar():%Y-%m-%d}: from here on its own date is used",
                FOR_SOME_HOURS_S,
            )

    def _follow(self, message: Msm) -> None:
        latest = self._latest
        if latest is None:
            self._first_s, _ = _seconds(message)
        elif message.time_ms != latest.time_ms:
            seconds, period_s = _seconds(message)
            before_s, its_period_s = _seconds(latest)
            period_s = min(period_s, its_period_s)
            if _LONGEST_GAP_S < (seconds - before_s) % period_s < period_s - _LONGEST_GAP_S:
                self._evidence, self._first_s, latest = WeekEvidence(), seconds, None
                self._holding = self._after_gap = True
        # A time of the week says more than a time of the day.
        if latest is None or message.system != GLONASS or latest.system == GLONASS:
            self._latest = message
        if self._holding and message.system == GLONASS and message.level in (4, 6):
            self._slots_without_channel = set_places(message.shape.satellite_mask, 64)

    def _date(self, seconds: float, period_s: int, waited_s: float) -> GpsTime | None:
        context = self._context
        if time := self._evidence.certain(seconds, period_s):
            return time
        if context.time and not self._after_gap:
            return context.time.nearest(seconds, period_s)
        if context.clock and period_s == WEEK_S:
            now = GpsTime.from_unix(context.clock())
            if abs(now.nearest(seconds).since(now)) < _LIVE_WITHIN_S:
                return now.nearest(seconds)
        if waited_s < _WAIT_FOR_DATE_S:
            return None
        time = self._evidence.likely(seconds, period_s)
        if context.time:
            near = context.time.nearest(seconds, period_s)
            return time if time and abs(time.week - near.week) < ROLLOVER_WEEKS // 2 else near
        if time:
            context.notice_about(
                _SHORT_WEEK,
                f"the RTCM stream gives its week only modulo 1024, and is dated {time.calendar():%Y-%m-%d}: "
                "if that is wrong by 19 years, give --date",
            )
        return time


class WeekEvidence:
    """Finds the GPS week, which no MSM carries, from what else the stream says.

    Message 1013 gives the date. An ephemeris gives it only if it fits the epochs' time of week and another
    satellite's agrees, because receivers also send records that are weeks old.
    """

    def __init__(self) -> None:
        self._sent: GpsTime | None = None
        # Reference times by satellite: with a full week, and with one of 10 bits.
        self._full: dict[str, GpsTime] = {}
        self._short: dict[str, GpsTime] = {}

    def add_date(self, sent: GpsTime) -> None:
        if is_plausible_time(sent):
            self._sent = sent

    def add_ephemeris(self, number: int, fields: dict[str, Any]) -> bool:
        """True if it changes the evidence."""
        sat, kind = fields["sat"], KEPLER.get(number)
        before = self._full.get(sat), self._short.get(sat)
        if kind is None:
            if fields["has_cycle"] and fields["cycle"] and fields["day"]:
                days_s = (fields["day"] - 1) * DAY_S + fields["tb_s"] - MOSCOW_AHEAD_OF_UTC_S
                # Around midnight the day may be that of the broadcast.
                if 1800 < fields["tb_s"] < DAY_S - 1800:
                    self._full[sat] = GpsTime.from_date(date(1992 + 4 * fields["cycle"], 1, 1), days_s)
        elif kind.weeks > ROLLOVER_WEEKS:
            self._full[sat] = GpsTime(fields["week"] + kind.first_week, fields["toe_s"])
        elif fields["toe_s"] >= _FIRST_CLEAR_TOE_S:
            self._short[sat] = GpsTime(full_week(fields["week"], _MIDDLE_WEEK), fields["toe_s"])
        return before != (self._full.get(sat), self._short.get(sat))

    def certain(self, seconds: float, period_s: int, satellites: int = _MIN_SATELLITES) -> GpsTime | None:
        """The date of an epoch with this time of the week, or of the day."""
        if self._sent:
            time = self._sent.nearest(seconds, period_s)
            if abs(time.since(self._sent)) < _WORST_MISFIT_S:
                return time
        return _agreed(self._full, seconds, period_s, satellites)

    def likely(self, seconds: float, period_s: int) -> GpsTime | None:
        """The same from 10-bit weeks."""
        return _agreed(self._short, seconds, period_s, _MIN_SATELLITES)

    def without_epochs(self) -> GpsTime | None:
        """The date of a stream of ephemerides alone."""
        times = sorted(filter(is_plausible_time, (self._full or self._short).values()))
        return self._sent or (times[len(times) // 2] if times else None)


def _agreed(references: dict[str, GpsTime], seconds: float, period_s: int, min_votes: int) -> GpsTime | None:
    votes: Counter[GpsTime] = Counter()
    for toe, satellites in Counter(references.values()).items():
        time = toe.nearest(seconds, period_s)
        if time.week == toe.week and toe.tow_s < WEEK_S and abs(time.since(toe)) < FRESH_S:
            votes[time] += satellites
    for time, count in votes.most_common(1):
        if count >= min_votes and 2 * count > votes.total() and is_plausible_time(time):
            return time
    return None
