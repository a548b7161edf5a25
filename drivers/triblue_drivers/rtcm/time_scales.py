"""Checks the time tags of each system against those of the messages that are chained into the same epoch."""

from msgspec.structs import replace

from triblue_drivers.gnsstime import BEIDOU_BEHIND_GPS_S, GpsTime
from triblue_drivers.rtcm.msm import DAY_MS, WEEK_MS, Msm
from triblue_drivers.rtcm.numbering import BEIDOU, GALILEO, GLONASS, GPS

# A lost message chains two epochs, so one pair proves nothing.
_ALIKE_NEEDED = 4
_MAX_UNKNOWN_LEAPS = 5


class TagRepair:
    """Some encoders tag BeiDou in GPS time, and some give a system only the time of day."""

    def __init__(self) -> None:
        self._chain_ms: int | None = None
        self._error_ms: dict[int, int] = {}
        self._sound = {GPS, GALILEO, GLONASS}

    def repaired(self, message: Msm) -> Msm:
        system = message.system
        if system in (GPS, GALILEO):
            self._chain_ms = message.time_ms
        elif system not in self._sound:
            if self._chain_ms is not None:
                error_ms = (message.time_ms - self._chain_ms) % WEEK_MS
                if error_ms % DAY_MS == 0 or (system, error_ms) == (BEIDOU, BEIDOU_BEHIND_GPS_S * 1000):
                    # On the first day of the week, a time of day passes for a time of week.
                    if error_ms == 0 and (message.time_ms >= DAY_MS or system == BEIDOU):
                        self._sound.add(system)
                    self._error_ms[system] = error_ms
            message = replace(message, time_ms=(message.time_ms - self._error_ms.get(system, 0)) % WEEK_MS)
        if not message.more_follow:
            self._chain_ms = None
        return message


class LeapSeconds:
    """GLONASS is tagged in UTC. The built-in table may be stale, but chained messages show the count."""

    def __init__(self) -> None:
        self._previous: Msm | None = None
        self._beyond_table_s = 0
        self._table_s: int | None = None
        self._shown_s = 0
        self._alike = 0
        self._confirmed = False

    @property
    def in_doubt(self) -> bool:
        """Whether the latest pairs contradict the count, in a way that no lost message explains."""
        chained_to_next = self._confirmed and self._alike == 1 and self._shown_s < self._beyond_table_s
        return self._shown_s != self._beyond_table_s and not chained_to_next

    def count(self, now: GpsTime) -> int:
        table_s = now.leap_seconds()
        if self._beyond_table_s and self._table_s not in (None, table_s):
            # The table has learned what the messages showed.
            self._beyond_table_s = self._shown_s = 0
        self._table_s = table_s
        return table_s + self._beyond_table_s

    def observe(self, message: Msm, now: GpsTime) -> None:
        before, self._previous = self._previous, message
        if not before or not before.more_follow or (before.system == GLONASS) == (message.system == GLONASS):
            return
        utc, gps = (before, message) if before.system == GLONASS else (message, before)
        count, rest_ms = divmod((gps.time_ms - utc.time_ms) % DAY_MS, 1000)
        beyond_s = count - now.leap_seconds()
        if rest_ms or abs(beyond_s) > _MAX_UNKNOWN_LEAPS:
            return
        self._alike, self._shown_s = self._alike + 1 if beyond_s == self._shown_s else 1, beyond_s
        if self._alike >= _ALIKE_NEEDED:
            self._beyond_table_s = beyond_s
        self._confirmed |= beyond_s == self._beyond_table_s
