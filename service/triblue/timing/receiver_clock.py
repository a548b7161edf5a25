"""The receiver's clock from the codes of one system's satellites.

Each satellite gives the clock, with its own noise and the error of its broadcast orbit and clock. The
estimate is their robust mean under both variances together.
"""

import math
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from triblue.timing.combination.robust_mean import NO_MEAN, RobustMean, satellite_weights, weighted_mean

# What the broadcast orbit and clock, and the satellite's code biases, add to each satellite's own sigma.
_BROADCAST_SIGMA_NS = 2.0
_NEW_ARC_SHARE = 0.5  # of the satellites' median sigma


class TimeEstimate(NamedTuple):
    """Of one satellite, or of all together. NaN is unknown."""

    time_ns: float
    sigma_ns: float
    pair_ns: float
    smooth_ns: float


class ClockEstimate(NamedTuple):
    reading: TimeEstimate
    used: int
    rejected: int
    reason: str | None
    mean: RobustMean = NO_MEAN  # with the sigma of the satellites' scatter alone


_UNKNOWN = TimeEstimate(math.nan, math.nan, math.nan, math.nan)


def no_clock(reasons: Sequence[str | None]) -> ClockEstimate:
    """`reasons` say why each satellite above the mask has no time."""
    reason = max(dict.fromkeys(reasons), key=reasons.count) if reasons else "no satellite above the mask"
    return ClockEstimate(_UNKNOWN, 0, 0, reason)


def receiver_clock(readings: Sequence[tuple[float, float, float, float]]) -> ClockEstimate:
    """Each has the fields of a `TimeEstimate`. Every one must have a time, and there must be one."""
    times_ns, own_sigmas_ns, pairs_ns, smooths_ns = zip(*readings, strict=True)
    sigmas_ns = [math.hypot(sigma_ns, _BROADCAST_SIGMA_NS) for sigma_ns in own_sigmas_ns]
    if math.isnan(sum(smooths_ns)):
        # A new arc has only the usual noise, which says nothing while interference makes the others noisy.
        least_ns = _NEW_ARC_SHARE * median(sigmas_ns)
        sigmas_ns = [
            max(sigma_ns, least_ns) if math.isnan(smooth_ns) else sigma_ns
            for sigma_ns, smooth_ns in zip(sigmas_ns, smooths_ns, strict=True)
        ]
    # Smoothed times, because noise would carry a doubtful satellite in and out, and the mean with it.
    steady_ns = [time_ns if math.isnan(smooth_ns) else smooth_ns for time_ns, _, _, smooth_ns in readings]
    weights = satellite_weights(times_ns, sigmas_ns, steady_ns)
    mean = weighted_mean(times_ns, weights)
    if mean.reason:
        return ClockEstimate(_UNKNOWN, 0, len(readings), mean.reason)

    formal_sigma_ns = sum(weights) ** -0.5
    reading = TimeEstimate(
        round(mean.time_ns, 3),
        round(max(formal_sigma_ns, mean.sigma_ns) if mean.satellites > 1 else formal_sigma_ns, 3),
        round(mean.time_ns + _mean_shift_ns(times_ns, pairs_ns, weights, mean.satellites), 3),
        round(mean.time_ns + _mean_shift_ns(times_ns, smooths_ns, weights, mean.satellites), 3),
    )
    return ClockEstimate(reading, mean.satellites, len(readings) - mean.satellites, None, mean)


def _mean_shift_ns(
    times_ns: Sequence[float], others_ns: Sequence[float], weights: Sequence[float], used: int
) -> float:
    """How far another kind of time lies from the times; NaN unless most of the `used` satellites have it.

    A satellite without it counts with its time, to make no step.
    """
    shift_ns, known = 0.0, 0
    for time_ns, other_ns, weight in zip(times_ns, others_ns, weights, strict=True):
        if weight and not math.isnan(other_ns):
            shift_ns += weight * (other_ns - time_ns)
            known += 1
    return shift_ns / sum(weights) if 2 * known > used else math.nan
