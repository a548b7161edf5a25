"""The mean over the satellites of one instant, which one bad satellite cannot spoil."""

import math
from typing import NamedTuple

import numpy as np

from triblue.estimators.robust import median
from triblue_drivers.arrays import Floats

# A satellite is left out beyond 6 robust sigmas, but never within 5 ns per signal.
_MOST_MEDIAN_DEVIATIONS, _ALWAYS_KEPT_NS = 6 * 1.4826, 5.0


class Mean(NamedTuple):
    time_ns: float  # NaN without a satellite
    sigma_ns: float  # of the mean, from the satellites' scatter; NaN with fewer than two
    satellites: int


def satellite_mean(time_ns: Floats, gain: Floats) -> Mean:
    """`gain` is each value's noise in proportion to the others'."""
    used = np.isfinite(time_ns)
    time_ns, gain = time_ns[used], gain[used]
    if len(time_ns) > 2:
        deviation_ns = np.abs(time_ns - median(time_ns)) / gain
        used = deviation_ns <= max(_MOST_MEDIAN_DEVIATIONS * median(deviation_ns), _ALWAYS_KEPT_NS)
        time_ns, gain = time_ns[used], gain[used]
    count = len(time_ns)
    if count < 2:
        return Mean(time_ns.item() if count else math.nan, math.nan, count)
    weights = gain**-2
    weights /= weights.sum()
    mean_ns = float(weights @ time_ns)
    return Mean(mean_ns, math.sqrt(weights @ (time_ns - mean_ns) ** 2 / (count - 1)), count)
