"""Dating for formats whose epochs carry only a time of day or of week, and whose ephemerides a short week."""

from collections import deque

from triblue_drivers.epoch import Epoch
from triblue_drivers.gnsstime import DAY_S, MOSCOW_AHEAD_OF_UTC_S, WEEK_S, GpsTime, full_week
from triblue_drivers.stream.protocol import UNTIL_AN_EPOCH_S, StreamContext

# About 10 MB: half an hour of 120 signals at 1 Hz. Each epoch also counts for its fixed cost.
MAX_HELD_ROWS = 250_000
_ROWS_PER_EPOCH = 20
# No ephemeris is broadcast further than this from its reference time.
FRESH_S = 4 * 3600


class UndatedEpochs:
    """Dates epochs by the stream's time. Until there is one it holds them, dropping the oldest at a bound."""

    def __init__(self, context: StreamContext, period_s: int, waiting_for: str) -> None:
        self._context = context
        self._period_s = period_s
        self._waiting_for = waiting_for
        self._held: deque[Epoch] = deque()
        self._rows = 0

    def add(self, epoch: Epoch) -> None:
        """Only `epoch.time.tow_s`, modulo the period, need be right."""
        self._held.append(epoch)
        self._rows += len(epoch.key) + _ROWS_PER_EPOCH
        while self._rows > MAX_HELD_ROWS:
            self._rows -= len(self._held.popleft().key) + _ROWS_PER_EPOCH
            self._context.notice(
                f"the oldest epochs are being dropped, because {self._waiting_for}", UNTIL_AN_EPOCH_S
            )
        self.release()

    def release(self) -> None:
        """Emits what is held, if the stream has a time by now."""
        if not self._held:
            return
        time = self._context.time
        if time is None:
            self._context.waiting_for = self._waiting_for
            return
        # Backwards, each from its successor, so that the held span may exceed the period.
        for epoch in reversed(self._held):
            epoch.time = time = time.nearest(epoch.time.tow_s, self._period_s)
        self._context.time = self._held[-1].time
        self._context.waiting_for = None
        for epoch in self._held:
            self._context.emit(epoch)
        self._held.clear()
        self._rows = 0


def reference_time(week: int, seconds: float, now: GpsTime, modulus: int = 1024) -> GpsTime:
    """An ephemeris's reference time, from a week that may be that of its broadcast and may be short.

    A stale record keeps its own week: it is never moved into the present.
    """
    if not 0 <= seconds < WEEK_S:
        raise ValueError("not a time of week")
    stated = GpsTime(full_week(week, now.week, modulus), float(seconds))
    closest = now.nearest(seconds)
    sent_in_other_week = (seconds < FRESH_S and closest.week == stated.week + 1) or (
        seconds > WEEK_S - FRESH_S and closest.week == stated.week - 1
    )
    return closest if sent_in_other_week and abs(closest.since(now)) < DAY_S else stated


def from_moscow_time(second_of_day: float, now: GpsTime) -> GpsTime:
    """The time closest to `now` at which GLONASS time has this second of the day."""
    return now.nearest(second_of_day - MOSCOW_AHEAD_OF_UTC_S + now.leap_seconds(), DAY_S)


def glonass_reference_time(second_of_day: float, day_in_cycle: int, now: GpsTime) -> GpsTime:
    """A GLONASS ephemeris's reference time. `day_in_cycle` counts from 1 in each leap year; 0 is unknown."""
    if not 0 <= second_of_day < DAY_S:
        raise ValueError("not a time of day")
    closest = from_moscow_time(second_of_day, now)
    moscow = closest.plus(MOSCOW_AHEAD_OF_UTC_S).calendar()
    today = (moscow - moscow.replace(year=moscow.year // 4 * 4, month=1, day=1)).days + 1
    days_old = (today - day_in_cycle) % 1461 if day_in_cycle else 0
    # Around midnight the day number may be that of the broadcast.
    at_midnight = days_old in (1, 1460) and min(second_of_day, DAY_S - second_of_day) <= 1800
    return closest if at_midnight else closest.plus(-days_old * DAY_S)
