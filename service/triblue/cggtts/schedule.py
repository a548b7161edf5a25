"""The BIPM schedule: 89 tracks of 780 s, 16 minutes apart, that start 4 minutes earlier each day."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from triblue.cggtts.model import midnight_unix_s, mjd_of
from triblue_drivers.arrays import Floats
from triblue_drivers.gnsstime import DAY_S, GpsTime

TRACK_S = 780
MIDDLE_S = TRACK_S / 2  # a line's values hold at this instant
LONGEST_PAUSE_S = 900  # once a day, two starts are 28 minutes apart
_ORIGIN_MJD = 50_722
_CYCLE_MIN = 1436
_DAY_MIN = 1440


class Slot(NamedTuple):
    """The start of a track, in UTC and on the GPS scale."""

    start_unix_s: int
    start: GpsTime

    @classmethod
    def starting(cls, unix_s: int) -> "Slot":
        return cls(unix_s, GpsTime.from_unix(unix_s))

    @property
    def mjd(self) -> int:
        return mjd_of(self.start_unix_s)

    @property
    def start_of_day_s(self) -> int:
        return self.start_unix_s % DAY_S


@lru_cache(maxsize=16)
def track_starts_s(mjd: int) -> tuple[int, ...]:
    """Seconds of the UTC day. A track that runs past midnight belongs to the day on which it began."""
    minutes = sorted((2 + 16 * slot - 4 * (mjd - _ORIGIN_MJD)) % _CYCLE_MIN for slot in range(89))
    if minutes[0] + _CYCLE_MIN < _DAY_MIN:
        minutes.append(minutes[0] + _CYCLE_MIN)
    return tuple(60 * minute for minute in minutes)


def running_or_next(unix_s: float) -> int:
    """Unix time of the start of the first track that has not ended."""
    today = mjd_of(unix_s)
    starts = (
        midnight_unix_s(day) + start_s
        for day in (today - 1, today, today + 1)
        for start_s in track_starts_s(day)
    )
    return next(start for start in starts if start + TRACK_S > unix_s)


def running_or_next_gps_s(times_s: Floats) -> Floats:
    """`running_or_next` for some minutes of GPS seconds, on that scale."""
    slots = [Slot.starting(running_or_next(GpsTime.normalised(0, float(times_s.min())).unix_s()))]
    while slots[-1].start.total_s() + TRACK_S <= times_s.max():
        slots.append(Slot.starting(running_or_next(slots[-1].start_unix_s + TRACK_S)))
    starts_s = np.array([slot.start.total_s() for slot in slots])
    of_each_s: Floats = starts_s[(starts_s + TRACK_S).searchsorted(times_s, side="right")]
    return of_each_s
