"""How noisy each satellite's signal has been in the last minutes.

A satellite that sets behind a roof is noisier than its signal usually is at that strength. That is the site's
ordinary multipath: the weights should know it, and it is no spike.
"""

import numpy as np

from triblue.estimators.arcs.tracker import Arcs
from triblue.estimators.multipath.noise import STATISTICS
from triblue.estimators.row_state import RowState
from triblue_drivers.arrays import Bools, Floats

_MEMORY_S = 600.0
_USUAL_WORTH_S = 120.0


class RecentNoise:
    """It carries on across a slip, since the surroundings are the same."""

    def __init__(self) -> None:
        self._sums = RowState(1 + STATISTICS)

    def sigma_m(self, arcs: Arcs, usual_m: Floats) -> Floats:
        """Call it at least whenever the layout changes. While little is known it leans on `usual_m`."""
        self._sums.follow(arcs.rows)
        sigma_m: Floats = np.sqrt(
            (self._sums.table[1:] + _USUAL_WORTH_S * usual_m**2) / (self._sums.parts[0] + _USUAL_WORTH_S)
        )
        return sigma_m

    def add(self, statistics_m: Floats, counted: Bools, span_s: float) -> None:
        span_s = min(span_s, _MEMORY_S / 10)
        self._sums.table *= 1 - span_s / _MEMORY_S
        squares = np.empty_like(self._sums.table)
        squares[0] = 1.0
        np.square(statistics_m, out=squares[1:])
        self._sums.table += np.where(counted, squares, 0.0) * span_s
