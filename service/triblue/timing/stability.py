"""TDEV and overlapping ADEV of a time difference that may have gaps.

Both come from second differences of the time: ADEV from those of single points, and TDEV from those of
averages over tau (W. J. Riley, Handbook of Frequency Stability Analysis, NIST Special Publication 1065).
Points are placed on a grid of their usual spacing, and nothing is interpolated. An ADEV term needs its three
points. A TDEV term needs three quarters of the points in each of its three averages. No term reaches from
one run into another, where a phase has begun anew.
"""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from triblue_drivers.arrays import Floats, Ints
from triblue_drivers.gnsstime import usual_interval_s

_MIN_TERMS = 3  # fewer say nothing of a deviation
_SHARE_NEEDED = 0.75  # of the points of an average
_MAX_EMPTY_SLOTS = 2_000_000  # long gaps are shortened to this in all, to bound the memory
_MIN_SPACING_S = 0.001  # tags wander by less


class StabilityPoint(Struct):
    tau_s: float
    tdev_ns: float | None
    adev: float | None
    terms: int  # in the TDEV


class Rate(NamedTuple):
    slope_ns_s: float  # NaN if no run has two points
    residuals_ns: Floats


def stability(time_s: Floats, difference_ns: Floats, runs: Ints | None = None) -> list[StabilityPoint]:
    """At 1, 2, 4, ... times the usual spacing. NaN is a gap; times may be in any order.

    `runs` numbers the unbroken stretches, between which the values may step.
    """
    known = np.isfinite(difference_ns)
    time_s, first = np.unique(time_s[known], return_index=True)
    if len(time_s) < 2 + _MIN_TERMS:
        return []
    breaks = np.zeros(len(time_s) - 1, bool) if runs is None else np.diff(runs[known][first]) != 0
    run = np.append(0, breaks.cumsum())
    time_s, value_ns = time_s - time_s[0], difference_ns[known][first]
    spacing_s, place = _grid_places(time_s)
    grid_ns, grid_run = np.full(place[-1] + 1, np.nan), np.zeros(place[-1] + 1, np.int64)
    # Neither deviation sees a straight line, but a gap or a shifted point would turn one into noise.
    grid_ns[place], grid_run[place] = fit_rate(time_s, value_ns, run).residuals_ns, run
    grid_run = np.maximum.accumulate(grid_run)
    sums_ns = np.append(0.0, np.nan_to_num(grid_ns).cumsum())
    counts = np.append(0, np.isfinite(grid_ns).cumsum())
    points, factor = [], 1
    while 2 * factor < len(grid_ns):
        in_window = counts[factor:] - counts[:-factor]
        in_window = np.where(in_window >= _SHARE_NEEDED * factor, in_window, np.nan)
        averages_ns = (sums_ns[factor:] - sums_ns[:-factor]) / in_window
        averaged_ns, terms = _second_difference_rms(averages_ns, factor, grid_run)
        plain_ns, _ = _second_difference_rms(grid_ns, factor, grid_run)
        tau_s = factor * spacing_s
        tdev_ns = None if averaged_ns is None else averaged_ns / 6**0.5
        adev = None if plain_ns is None else plain_ns * 1e-9 / (2**0.5 * tau_s)
        if tdev_ns is not None or adev is not None:
            points.append(StabilityPoint(tau_s, tdev_ns, adev, terms))
        factor *= 2
    return points


def fit_rate(time_s: Floats, value_ns: Floats, run: Ints) -> Rate:
    """Least squares with one slope, and a level for each run. Runs are numbered from 0; nothing is NaN."""
    time_s, value_ns = less_run_means(time_s - time_s[0], run), less_run_means(value_ns - value_ns[0], run)
    spread_s2 = float(time_s @ time_s)
    if not spread_s2:
        return Rate(math.nan, value_ns)
    slope_ns_s = float(time_s @ value_ns) / spread_s2
    return Rate(slope_ns_s, value_ns - slope_ns_s * time_s)


def less_run_means(values: Floats, run: Ints) -> Floats:
    """Each value less the mean of its run. NaN stays NaN, and is in no mean."""
    known = np.isfinite(values)
    means = np.bincount(run, np.where(known, values, 0.0)) / np.maximum(np.bincount(run, known), 1)
    centred: Floats = values - means[run]
    return centred


def _grid_places(time_s: Floats) -> tuple[float, Ints]:
    steps_s = np.diff(time_s)
    spacing_s = max(usual_interval_s(steps_s.tolist()), _MIN_SPACING_S)
    # Each step is rounded by itself, because the CGGTTS schedule shifts by 12 minutes once a day.
    slots = np.rint(steps_s / spacing_s)
    slots = np.minimum(slots, 2 + _MAX_EMPTY_SLOTS // max(int(np.count_nonzero(slots > 1)), 1))
    return spacing_s, np.append(0, slots.cumsum()).astype(np.int64)


def _second_difference_rms(values: Floats, lag: int, grid_run: Ints) -> tuple[float | None, int]:
    differences = values[2 * lag :] - 2 * values[lag:-lag] + values[: -2 * lag]
    # The terms begin at the grid's first places, and end at its last.
    in_one_run = grid_run[: len(differences)] == grid_run[len(grid_run) - len(differences) :]
    differences = differences[np.isfinite(differences) & in_one_run]
    terms = len(differences)
    return (float(np.sqrt(np.mean(differences**2))) if terms >= _MIN_TERMS else None), terms
