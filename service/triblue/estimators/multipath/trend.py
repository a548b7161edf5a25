"""The ionosphere's trend in single-band code minus carrier.

A straight line by recursive least squares. Once the arc is longer than the memory the gains stay as they
are, so the line follows the ionosphere's slow bend.
"""

import numpy as np

from triblue.estimators.arcs.tracker import Arcs
from triblue.estimators.row_state import RowState
from triblue_drivers.arrays import Floats


class Trend:
    def __init__(self, memory_s: float) -> None:
        self._memory_s = memory_s
        self._state = RowState(3)

    def follow(self, arcs: Arcs) -> None:
        self._state.follow(arcs.rows)

    def predicted_m(self, arcs: Arcs) -> Floats:
        np.copyto(self._state.table, 0.0, where=arcs.started)
        level_m: Floats = self._state.parts[0]
        level_m += self._state.parts[1]
        return level_m

    def correct(self, arcs: Arcs, miss_m: Floats, counted: Floats) -> Floats:
        """`counted` is 1 or 0. Returns the share of each miss that went into the line."""
        level_m, change_m, samples = self._state.parts
        np.minimum(samples + counted, max(self._memory_s / (arcs.interval_s or 1.0), 4.0), out=samples)
        scale = counted / (samples * samples + samples)
        share: Floats = (4.0 * samples - 2.0) * scale
        level_m += share * miss_m
        change_m += 6.0 * scale * miss_m
        return share
