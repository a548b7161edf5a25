"""Which epochs count, and their times in the forms that the stages need."""

import math
from typing import NamedTuple

from triblue_drivers.epoch import Epoch
from triblue_drivers.gnsstime import DAY_S, SAME_EPOCH_S, TAG_LEAD_S, GpsTime, usual_interval_s

# An epoch later than this, and than a few intervals, may have a wrong time. It costs one interval to wait.
_SUSPECT_AFTER_S, _SUSPECT_INTERVALS = 10.0, 3
_ASSUMED_INTERVAL_S = 100.0  # until two have been seen


class Instant(NamedTuple):
    gps: GpsTime
    iso: str
    steady_s: float  # GPS seconds, plus whole days where that is needed to keep it from going back

    @property
    def stamp(self) -> tuple[str, int, float]:
        """The first three fields of a per-epoch payload."""
        return self.iso, self.gps.week, self.gps.tow_s


class Timeline:
    """Drops repeated epochs, and single ones with a wrong time such as a wrong week.

    One such epoch would end the running track, and push the ephemerides out. So an epoch that goes back or
    far ahead is held until the next shows whether time has really jumped.
    """

    def __init__(self, last: GpsTime | None = None) -> None:
        """`last` is the latest epoch before a restart."""
        self.last = last
        self.stray_epochs = 0
        self._running = False
        self._held: Epoch | None = None
        self._intervals_s = 0.0, 0.0
        self._added_s = 0.0

    def add(self, epoch: Epoch) -> list[tuple[Epoch, Instant]]:
        """The epochs that count now, in order."""
        time, held, passed = epoch.time, self._held, []
        if held and abs(time.since(held.time)) < SAME_EPOCH_S:
            return []
        if held and self.last:
            self._held = None
            went_back = held.time.since(self.last) < 0
            if time.since(held.time) > 0 and not (went_back and time.since(self.last) > -SAME_EPOCH_S):
                passed.append(self._accept(held))
            else:
                self.stray_epochs += 1
        elapsed_s = time.since(self.last) if self.last else 0.0
        if self.last and abs(elapsed_s) < SAME_EPOCH_S:
            return passed
        if 0 <= elapsed_s <= _SUSPECT_AFTER_S or 0 <= elapsed_s <= _SUSPECT_INTERVALS * self._usual_s():
            return [*passed, self._accept(epoch)]
        self._held = epoch
        return passed

    def finish(self) -> list[tuple[Epoch, Instant]]:
        """At the end of a recording, an epoch that is held counts if it may follow an ordinary gap."""
        held, self._held = self._held, None
        return [self._accept(held)] if held and self.last and 0 < held.time.since(self.last) < DAY_S else []

    def _usual_s(self) -> float:
        return usual_interval_s(self._intervals_s) or _ASSUMED_INTERVAL_S

    def _accept(self, epoch: Epoch) -> tuple[Epoch, Instant]:
        time = epoch.time
        elapsed_s = time.since(self.last) if self.last and self._running else 0.0
        # A step back in time looks like a long gap.
        if elapsed_s < 0:
            self._added_s += (math.ceil(-elapsed_s / DAY_S) + 1) * DAY_S
        self.last, self._running, self._intervals_s = time, True, (self._intervals_s[1], max(elapsed_s, 0.0))
        return epoch, Instant(time, time.iso_utc(), time.total_s() + self._added_s)


class Schedule:
    """Due at the first epoch of each period of GPS time, but not at the very first epoch."""

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self._period: float | None = None

    def due(self, now: Instant) -> bool:
        earlier, self._period = self._period, (now.steady_s + TAG_LEAD_S) // self._period_s
        return earlier is not None and earlier != self._period
