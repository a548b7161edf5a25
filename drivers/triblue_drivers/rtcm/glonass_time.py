"""GLONASS MSMs are tagged in UTC, so it takes the leap seconds to find their epoch.

The built-in table may be stale. Messages of two time scales that are chained into one epoch show the count.
"""

from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.rtcm.msm import DAY_MS, Msm
from triblue_drivers.rtcm.numbering import GLONASS

# A lost message chains two epochs, so one pair proves nothing.
_ALIKE_NEEDED = 4
_MOST_UNKNOWN_LEAPS = 5


class LeapSeconds:
    def __init__(self) -> None:
        self._previous: Msm | None = None
        self._beyond_table_s = 0
        self._shown_s = 0
        self._alike = 0
        self._confirmed = False

    @property
    def in_doubt(self) -> bool:
        """Whether the latest pairs contradict the count, in a way that no lost message explains."""
        chained_to_next = self._confirmed and self._alike == 1 and self._shown_s < self._beyond_table_s
        return self._shown_s != self._beyond_table_s and not chained_to_next

    def count(self, now: GpsTime) -> int:
        return now.leap_seconds() + self._beyond_table_s

    def observe(self, message: Msm, now: GpsTime) -> None:
        before, self._previous = self._previous, message
        if not before or not before.more_follow or (before.system == GLONASS) == (message.system == GLONASS):
            return
        utc, gps = (before, message) if before.system == GLONASS else (message, before)
        count, rest_ms = divmod((gps.time_ms - utc.time_ms) % DAY_MS, 1000)
        beyond_s = count - now.leap_seconds()
        if rest_ms or abs(beyond_s) > _MOST_UNKNOWN_LEAPS:
            return
        self._alike, self._shown_s = self._alike + 1 if beyond_s == self._shown_s else 1, beyond_s
        if self._alike >= _ALIKE_NEEDED:
            self._beyond_table_s = beyond_s
        self._confirmed |= beyond_s == self._beyond_table_s
