"""The receiver's clock from the codes of one system's satellites.

Each satellite gives the clock, with its own noise and the error of its broadcast orbit and clock. The
estimate is their mean, weighted by the inverse of both variances together. A satellite far from the median is
left out, and its weight fades before that, so that the mean makes no step when it goes. The scale of "far" is
the median absolute deviation (Hampel, 1974).
"""

import math
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from triblue.estimators.robust import SIGMA_PER_MEDIAN_DEVIATION

# What the broadcast orbit and clock, and the satellite's code biases, add to each satellite's own sigma.
_BROADCAST_VARIANCE_NS2 = 2.0**2
_REJECT_SIGMAS = 6.0  # the weight fades from half of this on
# Scatter widens the limit only this far: a wrong position can explain that much, and nothing explains more.
_MAX_LIMIT_NS = 500.0


class Reading(NamedTuple):
    """Of one satellite, or of all together. NaN is unknown."""

    time_ns: float
    sigma_ns: float
    pair_ns: float
    smooth_ns: float


class ClockEstimate(NamedTuple):
    reading: Reading
    used: int
    rejected: int
    reason: str | None


_UNKNOWN = Reading(math.nan, math.nan, math.nan, math.nan)


def no_clock(reasons: Sequence[str | None]) -> ClockEstimate:
    """`reasons` say why each satellite above the mask has no time."""
    reason = max(dict.fromkeys(reasons), key=reasons.count) if reasons else "no satellite above the mask"
    return ClockEstimate(_UNKNOWN, 0, 0, reason)


def receiver_clock(readings: Sequence[tuple[float, float, float, float]]) -> ClockEstimate:
    """Each has the fields of a `Reading`. Every one must have a time, and there must be one."""
    # Smoothed times, because noise would carry a doubtful satellite in and out, and the mean with it.
    steady_ns = [time_ns if math.isnan(smooth_ns) else smooth_ns for time_ns, _, _, smooth_ns in readings]
    centre_ns = median(steady_ns)
    misses_ns = [abs(each_ns - centre_ns) for each_ns in steady_ns]
    scatter_ns = SIGMA_PER_MEDIAN_DEVIATION * median(misses_ns)
    # Of two satellites, either may be the bad one.
    floor_ns = min(_REJECT_SIGMAS * scatter_ns, _MAX_LIMIT_NS) if len(readings) > 2 else 0.0

    # Weighted sums. A satellite without a pair's or a smoothed time counts with its time, to make no step.
    weight = shift_ns = square_ns2 = pair_ns = smooth_ns = 0.0
    used = pairs = smooths = 0
    for (each_ns, sigma_ns, each_pair_ns, each_smooth_ns), miss_ns in zip(readings, misses_ns, strict=True):
        variance_ns2, off_ns = sigma_ns * sigma_ns + _BROADCAST_VARIANCE_NS2, each_ns - centre_ns
        limit_ns = max(_REJECT_SIGMAS * math.sqrt(variance_ns2), floor_ns)
        if not (miss_ns < limit_ns and abs(off_ns) < 2 * limit_ns):
            continue
        each_weight = (1.0 if 2 * miss_ns < limit_ns else 2 * (1 - miss_ns / limit_ns)) / variance_ns2
        used += 1
        weight += each_weight
        shift_ns += each_weight * off_ns
        square_ns2 += each_weight * off_ns * off_ns
        if not math.isnan(each_pair_ns):
            pair_ns, pairs = pair_ns + each_weight * (each_pair_ns - each_ns), pairs + 1
        if not math.isnan(each_smooth_ns):
            smooth_ns, smooths = smooth_ns + each_weight * (each_smooth_ns - each_ns), smooths + 1
    if 2 * used <= len(readings):
        return ClockEstimate(_UNKNOWN, 0, len(readings), "the satellites disagree")

    time_ns = centre_ns + shift_ns / weight
    measured_ns2 = (square_ns2 / weight - (shift_ns / weight) ** 2) / max(used - 1, 1)
    reading = Reading(
        round(time_ns, 3),
        round(math.sqrt(max(1 / weight, measured_ns2)), 3),
        round(time_ns + pair_ns / weight, 3) if 2 * pairs > used else math.nan,
        round(time_ns + smooth_ns / weight, 3) if 2 * smooths > used else math.nan,
    )
    return ClockEstimate(reading, used, len(readings) - used, None)
