"""The mean over satellites, for a receiver's clock, a link and a comparison alike.

Each satellite is weighted by the inverse of its variance. One that is far from the median is left out, and
its weight fades before that, so that the mean makes no step when it goes. The scale of "far" is the median
absolute deviation (Hampel, 1974). Unless most satellites remain, there is no mean: they disagree.

This is plain Python, which is several times faster than numpy on a dozen values.
"""

import math
from collections.abc import Sequence
from itertools import compress
from operator import mul
from statistics import median
from typing import NamedTuple

from msgspec import Struct

from triblue.estimators.robust import SIGMA_PER_MEDIAN_DEVIATION
from triblue_drivers.arrays import Floats

SATELLITES_DISAGREE = "the satellites disagree"

REJECT_SIGMAS = 6.0  # the weight fades from half of this on
# Scatter widens the limit only this far: a wrong position can explain that much, and nothing explains more.
_MAX_LIMIT_NS = 500.0
# Of two satellites either may be the bad one, so their scatter counts only as far as orbits explain it.
_MAX_LIMIT_OF_TWO_NS = 12.0
MAX_GOOD_SIGMA_NS = 10.0  # under an open sky, orbits and multipath give a tenth of it
# A scatter is unusual at this many times the usual one, which counts as no less than the broadcast's errors.
_UNUSUAL_RATIO, _LEAST_USUAL_NS = 3.5, 2.0
# The usual scatter follows a site that has become noisier, but takes an hour to.
_USUAL_MEMORY_S, _MAX_POINT_S, _MAX_TAUGHT_RATIO = 3600.0, 960.0, 2.0
_FIRST_POINTS = 10  # from which any scatter is learned at once


class RobustMean(NamedTuple):
    time_ns: float  # NaN without a satellite, and if they disagree
    sigma_ns: float  # of the mean, from the satellites' scatter; NaN with fewer than two
    satellites: int  # that count in it
    reason: str | None = None  # why there is no mean, although there are satellites


NO_MEAN = RobustMean(math.nan, math.nan, 0)
_DISAGREEMENT = NO_MEAN._replace(reason=SATELLITES_DISAGREE)


class UsualScatter(Struct):
    """Of one system's satellites about their mean. It is also what lasts across a restart."""

    scatter_ns: float = 0.0
    time_s: float = 0.0
    points: int = 0

    def judge(self, time_s: float, mean: RobustMean) -> str | None:
        """Learns from a mean, and returns its caveat if it has one.

        A wrong height moves all satellites alike, by several times their scatter. So a mean whose satellites
        scatter far more than usual is further off than its sigma says.
        """
        if math.isnan(mean.sigma_ns):
            return None
        scatter_ns = mean.sigma_ns * math.sqrt(mean.satellites)
        usual_ns = max(self.scatter_ns, _LEAST_USUAL_NS) if self.points else scatter_ns
        is_unusual = scatter_ns > _UNUSUAL_RATIO * usual_ns
        self.points += 1
        gain = min(abs(time_s - self.time_s), _MAX_POINT_S) / _USUAL_MEMORY_S
        if not is_unusual or self.points <= _FIRST_POINTS:
            gain = max(gain, 1 / self.points)
        self.scatter_ns += gain * (min(scatter_ns, _MAX_TAUGHT_RATIO * usual_ns) - self.scatter_ns)
        self.time_s = time_s
        is_wide = mean.sigma_ns > MAX_GOOD_SIGMA_NS or is_unusual
        return "the satellites scatter as they do from a wrong position" if is_wide else None


def satellite_mean(time_ns: Floats, sigma_ns: Floats | None = None) -> RobustMean:
    """Of the times that are not NaN. Where its noise is not measured, a code's sigma is taken as 1 ns."""
    times_ns = time_ns.tolist()
    sigmas_ns = [1.0] * len(times_ns) if sigma_ns is None else sigma_ns.tolist()
    if not math.isfinite(sum(times_ns)):
        known = list(map(math.isfinite, times_ns))
        times_ns, sigmas_ns = list(compress(times_ns, known)), list(compress(sigmas_ns, known))
    if not times_ns:
        return NO_MEAN
    return weighted_mean(times_ns, satellite_weights(times_ns, sigmas_ns))


def satellite_weights(
    times_ns: Sequence[float], sigmas_ns: Sequence[float], steady_ns: Sequence[float] | None = None
) -> list[float]:
    """In 1/ns², and 0 for a satellite that is left out. There must be a time, and none may be NaN.

    Where `steady_ns` has the times with less noise, a satellite is judged by those, unless its time is wild.
    """
    steady_ns = steady_ns or times_ns
    centre_ns = median(steady_ns)
    misses_ns = [abs(time_ns - centre_ns) for time_ns in steady_ns]
    scatter_ns = SIGMA_PER_MEDIAN_DEVIATION * median(misses_ns)
    widest_ns = _MAX_LIMIT_NS if len(times_ns) > 2 else _MAX_LIMIT_OF_TWO_NS
    common_limit_ns = min(REJECT_SIGMAS * scatter_ns, widest_ns)
    weights = []
    for time_ns, sigma_ns, miss_ns in zip(times_ns, sigmas_ns, misses_ns, strict=True):
        limit_ns = max(REJECT_SIGMAS * sigma_ns, common_limit_ns)
        if miss_ns < limit_ns and abs(time_ns - centre_ns) < 2 * limit_ns:
            share = 1.0 if 2 * miss_ns < limit_ns else 2 * (1 - miss_ns / limit_ns)
            weights.append(share / (sigma_ns * sigma_ns))
        else:
            weights.append(0.0)
    return weights


def weighted_mean(times_ns: Sequence[float], weights: Sequence[float]) -> RobustMean:
    """`weights` are from `satellite_weights`."""
    used = len(weights) - weights.count(0.0)
    if 2 * used <= len(weights):
        return _DISAGREEMENT
    total = sum(weights)
    mean_ns = sum(map(mul, weights, times_ns)) / total
    squares_ns2 = 0.0
    for time_ns, weight in zip(times_ns, weights, strict=True):
        squares_ns2 += weight * (time_ns - mean_ns) * (time_ns - mean_ns)
    return RobustMean(mean_ns, math.sqrt(squares_ns2 / total / (used - 1)) if used > 1 else math.nan, used)
