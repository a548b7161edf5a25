"""Takes out of a track what no straight line should be fitted to: gross errors, stray epochs and steps.

Every corrected code measures the same clock, so the median over satellites and signals is the clock, and a
code that leaves it is wrong. Where the median itself steps by whole milliseconds, the receiver did that on
purpose, and the step is undone. Any other step is a fault of the clock or its cable. Its size is not known
well enough to undo, so only the points on the side of mid-track are kept.

The clock's watch finds smaller steps from the carrier phase, but it needs epochs before and after them. This
screen needs only the track. Arrays have the axes point, signal, satellite.
"""

from typing import NamedTuple

import numpy as np

from triblue.cggtts.schedule import MIDDLE_S
from triblue.cggtts.tracks.samples import GROSS_ERROR_M, MIN_POINTS, Points
from triblue.estimators.robust import lower_median, median
from triblue.timing.clock.strays import stray_epochs
from triblue_drivers.arrays import Bools, Floats
from triblue_drivers.gnsstime import whole_milliseconds_ns
from triblue_drivers.signals import LIGHT_M_S, MILLISECOND_M, NS_PER_M

# A whole track this far from the other satellites' has a code ambiguity, or a wrong orbit.
_MAX_APART_M = MILLISECOND_M / 10
_MIN_STEP_M = 3.0  # 10 ns: multipath alone can move the median of a few satellites by less
_STEP_SPREADS = (
    12.0  # a step is so many times the clock's usual change of rate, and crystals have heavy tails
)
_NEIGHBOURS = 2  # on each side; two, because a parabola spreads a step over two intervals
_WANDER_POWER = 1.5  # across a gap, a random walk of frequency grows with this power of time


class Screened(NamedTuple):
    clock_m: Floats  # for the clock as it stood at mid-track; NaN where a point was taken out
    middle_s: float  # the tag of that instant
    strays: int  # points that were left out, and do not shorten the track


def screened(clock_m: Floats, points: Points) -> Screened:
    common_m = lower_median(clock_m.reshape(len(clock_m), -1), axis=1)
    apart_m = clock_m - common_m[:, None, None]
    usual_m = lower_median(apart_m, axis=0)
    agrees = np.abs(usual_m) < _MAX_APART_M
    # One satellite always agrees with the median, also where every orbit is wrong.
    agrees &= 2 * agrees.any(axis=0).sum() > np.isfinite(usual_m).any(axis=0).sum()
    sound = (np.abs(apart_m - usual_m) < GROSS_ERROR_M) & agrees
    unreported_m = _unreported_milliseconds_m(points.tag_s, common_m)
    middle = np.abs(points.tag_s - MIDDLE_S).argmin()
    # A stray epoch at mid-track may have been taken for a step and a step back.
    around = slice(max(middle - _NEIGHBOURS, 0), middle + _NEIGHBOURS + 1)
    stepped_s = float(lower_median(points.stepped_s[around], axis=0))
    shift_m = LIGHT_M_S * stepped_s + lower_median(unreported_m[around], axis=0) - unreported_m
    clock_m = np.where(sound, clock_m + shift_m[:, None, None], np.nan)
    stray = stray_epochs(points.tag_s, clock_m.reshape(len(clock_m), -1) * NS_PER_M)
    clock_m[stray] = np.nan
    clock_m[_beyond_a_step(points.tag_s, clock_m.reshape(len(clock_m), -1))] = np.nan
    return Screened(clock_m, MIDDLE_S - stepped_s, int(stray.sum()))


def _unreported_milliseconds_m(tag_s: Floats, common_m: Floats) -> Floats:
    """The running sum of millisecond steps that nobody saw, because they fell in a restart or a gap."""
    steps_m = np.zeros(len(tag_s))
    if len(known := np.flatnonzero(~np.isnan(common_m))) >= MIN_POINTS:
        change_m, elapsed_s = np.diff(common_m[known]), np.diff(tag_s[known])
        miss_m = change_m - median(change_m / elapsed_s) * elapsed_s
        steps_m[known[1:]] = whole_milliseconds_ns(miss_m * NS_PER_M) / NS_PER_M
    return steps_m.cumsum()


def _beyond_a_step(tag_s: Floats, clock_m: Floats) -> Bools:
    """The points at which the clock stood elsewhere than at mid-track. `clock_m` has a column per code."""
    beyond = np.zeros(len(tag_s), bool)
    known = np.flatnonzero(np.isfinite(clock_m).any(axis=1))
    if len(known) <= 2 * _NEIGHBOURS:
        return beyond
    # Each code is compared with itself, so that one that comes or goes is no step.
    elapsed_s = np.diff(tag_s[known])
    rate_m_s = lower_median(np.diff(clock_m[known], axis=0), axis=1) / elapsed_s
    # Judged against its neighbours, a drift or a change of frequency is no step either.
    last = len(rate_m_s) - 1
    around = np.arange(last + 1)[:, None] + np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)
    around_m_s = rate_m_s[last - np.abs(last - np.abs(around))]  # mirrored at both ends
    miss_m = (rate_m_s - lower_median(around_m_s, axis=1)) * elapsed_s
    spacing_s = median(elapsed_s)
    spread_m = median(np.abs(np.diff(rate_m_s))) * spacing_s
    growth = np.maximum(elapsed_s / spacing_s, 1.0) ** _WANDER_POWER
    is_step = np.abs(miss_m) > np.maximum(_STEP_SPREADS * spread_m * growth, _MIN_STEP_M)
    level_m = np.concatenate([[0.0], np.where(is_step, miss_m, 0.0).cumsum()])
    middle = np.abs(tag_s[known] - MIDDLE_S).argmin()
    beyond[known] = np.abs(level_m - level_m[middle]) > _MIN_STEP_M
    return beyond
