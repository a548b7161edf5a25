"""The ionosphere's trend in single-band code minus carrier.

A straight line by recursive least squares. Once the arc is longer than the memory the gains stay as they
are, so the line follows the ionosphere's slow bend.
"""

import numpy as np

from triblue.estimators.arcs import Arcs
from triblue_drivers.arrays import Bools, Floats


class Trend:
    def __init__(self, memory_s: float) -> None:
        self._memory_s = memory_s
        self._state: Floats = np.zeros((3, 1))

    def follow(self, arcs: Arcs) -> None:
        if arcs.rows:
            self._state = arcs.rows.carry(self._state)

    def predicted_m(self, arcs: Arcs) -> Floats:
        np.copyto(self._state, 0.0, where=arcs.started)
        level_m: Floats = self._state[0]
        level_m += self._state[1]
        return level_m

    def correct(self, arcs: Arcs, miss_m: Floats, counted: Bools) -> Floats:
        """Returns the share of each miss that went into the line."""
        level_m, change_m, samples = self._state
        samples += counted
        np.minimum(samples, max(self._memory_s / (arcs.interval_s or 1.0), 4.0), out=samples)
        scale = np.divide(2.0, samples * (samples + 1), out=np.zeros_like(samples), where=counted)
        share: Floats = (2 * samples - 1) * scale
        level_m += share * miss_m
        change_m += 3 * scale * miss_m
        return share
