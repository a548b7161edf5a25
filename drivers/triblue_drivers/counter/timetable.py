"""When a receiver's pulses come, on the host's monotonic clock. It is given the time, and does no I/O.

The receiver announces each pulse soon after the one before. Announcements can be late but never early, so the
earliest of the recent ones give the timetable. A simulator or a recording may run faster than real time, and
its pace is then learned. A port's backlog looks like that too, but its pace is not steady.
"""

from collections import deque
from statistics import median
from typing import NamedTuple

from triblue_drivers.counter.reading import MAX_GAP_S

_HISTORY = 15  # announcements. One of so many is seldom late, and the host's clock drifts little meanwhile
_PACE_HISTORY = 60
_REAL_TIME_S = 0.8, 1.25  # announcements this far apart come from a receiver that runs in real time
_REAL_TIME_GAPS = 3  # in a row, after which a burst of announcements is a stall and no change of pace
_MAX_PACE_SPREAD = 0.2  # as a share of the period
_MIN_PERIOD_S = 0.001


class _Announcement(NamedTuple):
    second: int
    arrival_s: float


class Timetable:
    """Its public attributes are for reading."""

    def __init__(self) -> None:
        self.period_s = 1.0  # of the pulses, on the host's clock
        self.is_steady = True
        self._is_real_time_for_good = False
        self._announced: deque[_Announcement] = deque(maxlen=_PACE_HISTORY)

    @property
    def announcements(self) -> int:
        return len(self._announced)

    @property
    def latest_second(self) -> int:
        return self._announced[-1].second

    @property
    def runs_faster(self) -> bool:
        return self.period_s < 1.0

    def continues_with(self, second: int) -> bool:
        """If not, the receiver was away or its time jumped, and adding this second begins a new timetable."""
        return bool(self._announced) and 0 <= second - self.latest_second <= MAX_GAP_S

    def add(self, second: int, arrival_s: float) -> None:
        if not self.continues_with(second):
            self._announced.clear()
        elif second == self.latest_second:
            return
        self._announced.append(_Announcement(second, arrival_s))
        if not self._is_real_time_for_good:
            self._learn_pace()

    def due_at(self, host_s: float) -> float:
        """The second that a punctual announcement would name at this time, with a fraction between two."""
        recent = list(self._announced)[-_HISTORY:]
        return max(entry.second + (host_s - entry.arrival_s) / self.period_s for entry in recent)

    def _learn_pace(self) -> None:
        low_s, high_s = _REAL_TIME_S
        is_real = [low_s < gap_s < high_s for gap_s in self._periods_s(1)[-_REAL_TIME_GAPS:]]
        self._is_real_time_for_good = sum(is_real) == _REAL_TIME_GAPS
        self.period_s, self.is_steady = 1.0, True
        if is_real and not is_real[-1]:
            # Over long spans, so that the jitter of the arrivals counts for little.
            periods_s = self._periods_s(max(self.announcements // 4, 1))
            if (period_s := median(periods_s)) < low_s:
                self.period_s = max(period_s, _MIN_PERIOD_S)
                self.is_steady = max(periods_s) - min(periods_s) < _MAX_PACE_SPREAD * period_s

    def _periods_s(self, lag: int) -> list[float]:
        pairs = zip(self._announced, list(self._announced)[lag:], strict=False)
        return [(b.arrival_s - a.arrival_s) / (b.second - a.second) for a, b in pairs]
