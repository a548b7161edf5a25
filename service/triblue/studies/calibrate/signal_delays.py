"""One signal's delay, from its differences over the run.

The statistical uncertainty is the floor of the differences' TDEV. Multipath can lift the TDEV again at longer
times, so the uncertainty is never less than the scatter of the run's parts allows.
"""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from numpy.lib.stride_tricks import sliding_window_view

from triblue.estimators.robust import SIGMA_PER_MEDIAN_DEVIATION, median, medians
from triblue.studies.budget import Budget
from triblue.studies.calibrate.applied import Applied
from triblue.studies.calibrate.one_clock import Blocks
from triblue.studies.compare.compare import Comparison
from triblue.timing.combination.robust_mean import satellite_mean
from triblue.timing.stability import StabilityPoint, stability
from triblue_drivers.arrays import Floats
from triblue_drivers.gnsstime import iso_utc, whole_milliseconds_ns, within_millisecond_ns

MIN_POINTS = 3  # of a signal; fewer give no uncertainty
_TAUS_IN_RUN = 6  # a TDEV at a longer time has too few independent terms to be a floor
_ACROSS_STEP_NS = 10_000.0  # from both neighbours: a third of what one epoch in 30 gives
_UNSTEADY_NS = 3.0  # between the run's parts: more than temperature and multipath explain
_UNSTEADY_NOISES = 3.0  # or so many times the usual change from one difference to the next
_MIN_STEP_NS, _STEP_SIGMAS = 1.0, 6.0
_STEP_POINTS, _MIN_STEP_SIDES = 5, 6  # on each side of a step; and how many such sides tell their noise


class SignalDelay(Struct, kw_only=True):
    name: str  # as the config has it, such as G1C
    code: str  # of CGGTTS, such as L1C
    against: str  # the reference's signal
    internal_ns: float
    sigma_ns: float  # statistical only
    difference_ns: float  # the reference less the other, with the delays that each was given
    relative: bool  # the reference has no delay for it, so this is the other's less the reference's
    unsteady: str | None  # how the difference moved, if it has no one level
    satellite_bias_ns: float  # the sigma that the satellites' biases leave: 0 where they cancel
    n: int  # windows or tracks
    stability: list[StabilityPoint]
    budget: Budget | None = None  # the whole uncertainty of `internal_ns`


class SignalSeries(NamedTuple):
    time_s: Floats  # Unix time
    difference_ns: Floats


def signal_series(comparison: Comparison, code: str) -> SignalSeries | None:
    """Without the whole milliseconds, which are no delay. None if there are too few differences."""
    if code not in comparison.differences.means_ns:
        return None
    time_s, difference_ns = comparison.series(code)
    known = np.isfinite(difference_ns)
    if known.sum() < MIN_POINTS:
        return None
    time_s, difference_ns = time_s[known], difference_ns[known]
    difference_ns = within_millisecond_ns(difference_ns - difference_ns[0]) + difference_ns[0]
    # Another program's track across a step holds a part of it.
    neighbours_ns = np.pad(difference_ns, 1, mode="reflect")
    middle_ns = np.median([neighbours_ns[:-2], difference_ns, neighbours_ns[2:]], axis=0)
    whole = np.abs(difference_ns - middle_ns) < _ACROSS_STEP_NS
    if whole.sum() < MIN_POINTS:
        return None
    return SignalSeries(time_s[whole], difference_ns[whole] - whole_milliseconds_ns(median(difference_ns)))


def signal_delay(
    code: str, series: SignalSeries, reference: Applied, other: Applied, bias_ns: float
) -> SignalDelay:
    time_s, difference_ns = series
    mean, points = satellite_mean(difference_ns), stability(time_s, difference_ns)
    mean_ns = float(difference_ns.mean()) if mean.reason else mean.time_ns
    longest_tau_s = np.ptp(time_s) / _TAUS_IN_RUN
    floor_ns = min(
        (point.tdev_ns for point in points if point.tdev_ns and point.tau_s <= longest_tau_s), default=0.0
    )
    parts_ns = Blocks.of(time_s, difference_ns).value_ns
    sigma_ns = np.nanmax([floor_ns, parts_ns.std(ddof=1) / math.sqrt(len(parts_ns)), mean.sigma_ns])
    limit_ns = max(_UNSTEADY_NS, _UNSTEADY_NOISES * median(np.abs(np.diff(difference_ns))))
    is_unsteady = mean.reason or np.ptp(parts_ns) > limit_ns or _has_step(difference_ns)
    return SignalDelay(
        name=other.name,
        code=code,
        against=reference.name,
        internal_ns=round(other.internal_ns - mean_ns, 3),
        sigma_ns=round(float(sigma_ns), 3),
        difference_ns=round(mean_ns, 3),
        relative=not reference.calibrated,
        unsteady=_largest_change(series) if is_unsteady else None,
        satellite_bias_ns=round(bias_ns, 3),
        n=len(time_s),
        stability=points,
    )


def _has_step(difference_ns: Floats) -> bool:
    """Whether it moves at once, and stays there. The run's parts miss a small step, or one near an end."""
    if len(difference_ns) < _MIN_STEP_SIDES * _STEP_POINTS:
        return False
    levels_ns = medians(sliding_window_view(difference_ns, _STEP_POINTS))
    changes_ns = np.abs(levels_ns[_STEP_POINTS:] - levels_ns[:-_STEP_POINTS])
    split = int(changes_ns.argmax()) + _STEP_POINTS
    lasting_ns = abs(median(difference_ns[split:]) - median(difference_ns[:split]))
    noise_ns = SIGMA_PER_MEDIAN_DEVIATION * median(changes_ns)
    return min(lasting_ns, float(changes_ns.max())) > max(_MIN_STEP_NS, _STEP_SIGMAS * noise_ns)


def _largest_change(series: SignalSeries) -> str:
    """The split of the run whose two means differ most, for their counts."""
    total = len(series.time_s)
    before = np.arange(1, total)
    sums_ns = (series.difference_ns - series.difference_ns.mean()).cumsum()[:-1]
    split = int(np.argmax(sums_ns**2 / (before * (total - before)))) + 1
    change_ns = series.difference_ns[split:].mean() - series.difference_ns[:split].mean()
    when = iso_utc(series.time_s[split])[:16].replace("T", " ")
    return f"the difference moves by {change_ns:+.1f} ns near {when} UTC"
