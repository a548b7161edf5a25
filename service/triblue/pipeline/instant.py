"""An epoch's time in the forms that the stages need."""

import math
from typing import NamedTuple

from triblue_drivers.gnsstime import DAY_S, SAME_EPOCH_S, TAG_LEAD_S, GpsTime


class Instant(NamedTuple):
    gps: GpsTime
    iso: str
    steady_s: float  # GPS seconds, plus whole days where that is needed to keep it from going back

    @property
    def stamp(self) -> tuple[str, int, float]:
        """The first three fields of a per-epoch payload."""
        return self.iso, self.gps.week, self.gps.tow_s


class Timeline:
    def __init__(self) -> None:
        self.latest: Instant | None = None
        self._added_s = 0.0

    def advance(self, time: GpsTime) -> Instant | None:
        """None for a repeat of the latest epoch. A step back in time looks like a long gap."""
        elapsed_s = time.since(self.latest.gps) if self.latest else math.inf
        if abs(elapsed_s) < SAME_EPOCH_S:
            return None
        if elapsed_s < 0:
            self._added_s += (math.ceil(-elapsed_s / DAY_S) + 1) * DAY_S
        self.latest = Instant(time, time.iso_utc(), time.total_s() + self._added_s)
        return self.latest


class Schedule:
    """Due at the first epoch of each period of GPS time, but not at the very first epoch."""

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self._period: float | None = None

    def due(self, now: Instant) -> bool:
        earlier, self._period = self._period, (now.steady_s + TAG_LEAD_S) // self._period_s
        return earlier is not None and earlier != self._period
