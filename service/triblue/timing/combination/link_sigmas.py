"""The sigmas of a link's means over satellites.

The scatter of a handful of satellites is often small by chance, so a sigma is no less than their usual
scatter gives. The BLUE is brought to the reference pair's level by learned offsets. All satellites share the
error of those, so no scatter shows it, and it is added.
"""

import math

from msgspec import Struct, field

from triblue.timing.combination.robust_mean import MAX_GOOD_SIGMA_NS, RobustMean

_ERRORS_LAST_S = 120.0  # multipath makes points that are closer than this alike
_MAX_FREEDOM = 100.0  # the memory of the usual scatter: about half an hour of epochs, or four hours of tracks
# A scatter from few degrees of freedom is widened by this over their number. Errors then pass five sigmas
# about as seldom as normal ones pass four.
_FEW_FREEDOMS = 6.0
_MAX_RISE = 9.0  # of one point's variance over the usual, so that a burst of noise is soon forgotten


class _Scatter(Struct):
    variance_ns2: float = 0.0  # of one satellite
    freedom: float = 0.0


class LinkSigmas(Struct):
    """Of one system's epochs or tracks. It is also what lasts across a restart."""

    time_s: float = 0.0
    independence: float = 1.0  # of the latest point from the one before, from 0 to 1
    level_points: float = 0.0  # the independent ones that the offsets have been learned from
    usual: dict[str, _Scatter] = field(default_factory=dict)  # by signal or combination

    def advance(self, time_s: float, offset_samples: float) -> None:
        """Call it first at each point. The offsets rest on that many points, independent or not."""
        self.independence = min(abs(time_s - self.time_s) / _ERRORS_LAST_S, 1.0)
        self.level_points = max(min(self.level_points + self.independence, offset_samples), 1.0)
        self.time_s = time_s

    def floored(self, name: str, mean: RobustMean) -> RobustMean:
        """Learns from the mean's sigma, and returns the mean with one that is not small by chance."""
        if math.isnan(mean.sigma_ns):
            return mean
        usual, variance_ns2 = self.usual.setdefault(name, _Scatter()), mean.sigma_ns**2 * mean.satellites
        added = (mean.satellites - 1) * (self.independence if usual.freedom else 1.0)
        usual.freedom = min(usual.freedom + added, _MAX_FREEDOM)
        # More than this only says that the value is not good, and would take hours to forget.
        most_ns2 = MAX_GOOD_SIGMA_NS**2 * mean.satellites
        taught_ns2 = min(variance_ns2, _MAX_RISE * usual.variance_ns2 or math.inf, most_ns2)
        usual.variance_ns2 += (taught_ns2 - usual.variance_ns2) * added / usual.freedom
        floor_ns = math.sqrt(usual.variance_ns2 / mean.satellites) * (1 + _FEW_FREEDOMS / usual.freedom)
        return mean._replace(sigma_ns=max(mean.sigma_ns, floor_ns))

    def with_level(self, blue: RobustMean, pair: RobustMean) -> RobustMean:
        """`pair` is the ionosphere-free mean, whose noise the offsets have averaged."""
        if not pair.sigma_ns > blue.sigma_ns:
            return blue
        level_ns2 = (pair.sigma_ns**2 - blue.sigma_ns**2) / self.level_points
        return blue._replace(sigma_ns=math.sqrt(blue.sigma_ns**2 + level_ns2))
