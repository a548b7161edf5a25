"""Takes out of a track what no straight line should be fitted to: gross errors, stray epochs and steps.

Every corrected code measures the same clock, so the median over satellites and signals is the clock, and a
code that leaves it is wrong. Where the median itself steps by whole milliseconds, the receiver did that on
purpose, and the step is undone. Any other step is a fault of the clock or its cable. Its size is not known
well enough to undo, so only the points on the side of mid-track are kept.

The clock series finds smaller steps from the carrier phase, but it must first learn the noise. Here its
detector is given the track's codes as a whole. Arrays have the axes point, signal, satellite.
"""

from typing import NamedTuple

import numpy as np

from triblue.cggtts.schedule import MIDDLE_S
from triblue.cggtts.tracks.samples import GROSS_ERROR_M, MIN_POINTS, Points
from triblue.estimators.arcs.clock_steps import MIN_RAW_STEP_M
from triblue.estimators.robust import lower_median
from triblue.timing.clock.hindsight import find_steps, millisecond_steps_ns
from triblue.timing.clock.strays import stray_epochs
from triblue_drivers.arrays import Bools, Floats
from triblue_drivers.gnsstime import within_millisecond_ns
from triblue_drivers.signals import LIGHT_M_S, MILLISECOND_M, NS_PER_M

# A whole track this far from the other satellites' has a code ambiguity, or a wrong orbit.
_MAX_APART_M = MILLISECOND_M / 10
_MIN_STEP_NS = 10.0  # multipath alone can move the median of a few satellites by less
_NEIGHBOURS = 2  # on each side of mid-track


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
    # Nobody has seen the steps that fell in a restart or a gap.
    unreported_m = millisecond_steps_ns(points.tag_s, common_m * NS_PER_M) / NS_PER_M
    middle = np.abs(points.tag_s - MIDDLE_S).argmin()
    # A stray epoch at mid-track may have been taken for a step and a step back.
    around = slice(max(middle - _NEIGHBOURS, 0), middle + _NEIGHBOURS + 1)
    stepped_s = float(lower_median(points.stepped_s[around], axis=0))
    shift_m = LIGHT_M_S * stepped_s + lower_median(unreported_m[around], axis=0) - unreported_m
    # The sizes of such a pair are estimates, and what is left of them is no step of the clock.
    left_m = within_millisecond_ns((points.stepped_s - stepped_s) * 1e9) / NS_PER_M
    shift_m += np.where(np.abs(left_m) < MIN_RAW_STEP_M, left_m, 0.0)
    clock_m = np.where(sound, clock_m + shift_m[:, None, None], np.nan)
    stray = stray_epochs(points.tag_s, clock_m.reshape(len(clock_m), -1) * NS_PER_M)
    clock_m[stray] = np.nan
    clock_m[_beyond_a_step(points.tag_s, clock_m.reshape(len(clock_m), -1))] = np.nan
    return Screened(clock_m, MIDDLE_S - stepped_s, int(stray.sum()))


def _beyond_a_step(tag_s: Floats, clock_m: Floats) -> Bools:
    """The points at which the clock stood elsewhere than at mid-track. `clock_m` has a column per code."""
    beyond = np.zeros(len(tag_s), bool)
    known = np.flatnonzero(np.isfinite(clock_m).any(axis=1))
    if len(known) < MIN_POINTS:
        return beyond
    # Each code is compared with itself, so that one that comes or goes is no step.
    time_s, change_ns = tag_s[known], lower_median(np.diff(clock_m[known], axis=0), axis=1) * NS_PER_M
    level_ns = np.zeros(len(known))
    for step in find_steps(time_s, change_ns, _MIN_STEP_NS):
        # A parabola spreads a step over two intervals, and the point between them is at neither level.
        between = (time_s > step.before_s) & (time_s < step.after_s)
        level_ns += np.where(between, np.nan, step.size_ns * (time_s > step.before_s))
    middle = np.abs(time_s - MIDDLE_S).argmin()
    beyond[known] = ~(np.abs(level_ns - level_ns[middle]) <= _MIN_STEP_NS)
    return beyond
