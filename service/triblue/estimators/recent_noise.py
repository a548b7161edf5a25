"""How noisy each satellite's signal has been in the last minutes.

A satellite that sets behind a roof is noisier than its signal usually is at that strength. That is the site's
ordinary multipath: the weights should know it, and it is no spike.
"""

import numpy as np

from triblue.estimators.arcs import Arcs
from triblue.estimators.noise import STATISTICS
from triblue_drivers.arrays import Bools, Floats

_MEMORY_S = 600.0
_USUAL_WORTH_S = 120.0


class RecentNoise:
    """It carries on across a slip, since the surroundings are the same."""

    def __init__(self) -> None:
        self._sums: Floats = np.zeros((1 + STATISTICS, 1))

    def sigma_m(self, arcs: Arcs, usual_m: Floats) -> Floats:
        """Call it at least whenever the layout changes. While little is known it leans on `usual_m`."""
        if arcs.rows:
            self._sums = arcs.rows.carry(self._sums)
        sigma_m: Floats = np.sqrt(
            (self._sums[1:] + _USUAL_WORTH_S * usual_m**2) / (self._sums[0] + _USUAL_WORTH_S)
        )
        return sigma_m

    def add(self, statistics_m: Floats, counted: Bools, span_s: float) -> None:
        span_s = min(span_s, _MEMORY_S / 10)
        self._sums *= 1 - span_s / _MEMORY_S
        self._sums[0] += counted * span_s
        self._sums[1:] += np.where(counted, statistics_m * statistics_m * span_s, 0.0)
