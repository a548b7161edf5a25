"""Finds the GPS week, which no MSM carries, from what else the stream says.

Message 1013 gives the date. An ephemeris gives it only if it fits the epochs' time of week and another
satellite's agrees, because receivers also send records that are weeks old.
"""

from collections import Counter
from datetime import date
from typing import Any

from triblue_drivers.gnsstime import DAY_S, MOSCOW_AHEAD_OF_UTC_S, WEEK_S, GpsTime, full_week
from triblue_drivers.navbits.plausible import is_plausible_time
from triblue_drivers.rtcm.navigation import KEPLER
from triblue_drivers.stream.undated import FRESH_S

# The first MSMs were sent in 2011, so a 10-bit week alone is taken to lie between then and 2030.
_MIDDLE_WEEK = 1640 + 512
_SHORT_WEEKS = 1024
# With an earlier toe, GPS began to send the record in the week before, and encoders give either week.
_FIRST_CLEAR_TOE_S = 7000
_WORST_MISFIT_S = 600
_FEWEST_SATELLITES = 2


class WeekEvidence:
    def __init__(self) -> None:
        self._sent: GpsTime | None = None
        # Reference times by satellite: with a full week, and with one of 10 bits.
        self._full: dict[str, GpsTime] = {}
        self._short: dict[str, GpsTime] = {}

    def add_date(self, sent: GpsTime) -> None:
        if is_plausible_time(sent):
            self._sent = sent

    def add_ephemeris(self, number: int, fields: dict[str, Any]) -> None:
        sat, kind = fields["sat"], KEPLER.get(number)
        if kind is None:
            if fields["has_cycle"] and fields["cycle"] and fields["day"]:
                days_s = (fields["day"] - 1) * DAY_S + fields["tb_s"] - MOSCOW_AHEAD_OF_UTC_S
                # Around midnight the day may be that of the broadcast.
                if 1800 < fields["tb_s"] < DAY_S - 1800:
                    self._full[sat] = GpsTime.from_date(date(1992 + 4 * fields["cycle"], 1, 1), days_s)
        elif kind.weeks > _SHORT_WEEKS:
            self._full[sat] = GpsTime(fields["week"] + kind.first_week, fields["toe_s"])
        elif fields["toe_s"] >= _FIRST_CLEAR_TOE_S:
            self._short[sat] = GpsTime(full_week(fields["week"], _MIDDLE_WEEK), fields["toe_s"])

    def certain(self, seconds: float, period_s: int, satellites: int = _FEWEST_SATELLITES) -> GpsTime | None:
        """The date of an epoch with this time of the week, or of the day."""
        if self._sent:
            time = self._sent.nearest(seconds, period_s)
            if abs(time.since(self._sent)) < _WORST_MISFIT_S:
                return time
        return _agreed(self._full, seconds, period_s, satellites)

    def likely(self, seconds: float, period_s: int) -> GpsTime | None:
        """The same from 10-bit weeks."""
        return _agreed(self._short, seconds, period_s, _FEWEST_SATELLITES)

    def without_epochs(self) -> GpsTime | None:
        """The date of a stream of ephemerides alone."""
        times = sorted(filter(is_plausible_time, (self._full or self._short).values()))
        return self._sent or (times[len(times) // 2] if times else None)


def _agreed(references: dict[str, GpsTime], seconds: float, period_s: int, fewest: int) -> GpsTime | None:
    votes: Counter[GpsTime] = Counter()
    for toe in references.values():
        time = toe.nearest(seconds, period_s)
        if time.week == toe.week and toe.tow_s < WEEK_S and abs(time.since(toe)) < FRESH_S:
            votes[time] += 1
    for time, count in votes.most_common(1):
        if count >= fewest and 2 * count > votes.total() and is_plausible_time(time):
            return time
    return None
