"""Cycle slips that the receiver did not flag, found from the phase so that a code spike never looks like one.

Two tests, each against the row's own learned noise:

- the geometry-free phase against its recent trend, blind to slips of equal length on both bands;
- each phase against its own extrapolation, less the miss that all satellites share (the receiver clock).
  It sees every slip, but needs several satellites and an antenna that stands still.
"""

from typing import NamedTuple

import numpy as np

from triblue.estimators.robust import median
from triblue.estimators.row_state import RowMap, RowState
from triblue_drivers.arrays import Bools, Floats

# Limits are multiples of a mean absolute miss, which is 0.8 sigma.
_NOISE_FACTOR = 8.0
_NOISE_GAIN = 0.1
_GEOMETRY_FREE_FLOOR_M = 0.04  # one cycle on both L1 and L2 is 0.054 m
_GEOMETRY_FREE_CEILING_M = 0.15  # one cycle on one band is at least 0.186 m
_EXTRAPOLATION_FLOOR_M = 0.15
_WANDER_M_S = 0.04  # what a disturbed ionosphere or a satellite's clock can add between epochs
# Slips that hide from the geometry-free test and are large enough to pass for a spike are longer than this.
_SHARP_LIMIT_M = 1.3
_FEWEST_SATELLITES = 4
_GREATEST_JERK_M_S3 = 5e-5


class GeometryFreeTest:
    def __init__(self) -> None:
        self._state = RowState(3)

    def follow(self, rows: RowMap) -> None:
        self._state.follow(rows)

    def jumped(self, geometry_free_m: Floats, epochs: Floats, elapsed_s: float) -> Bools:
        """`epochs` is how many earlier epochs each row's arc has."""
        last_m, trend_m, noise_m = self._state.parts
        ceiling_m = _GEOMETRY_FREE_CEILING_M * max(1.0, elapsed_s / 30)
        miss_m = geometry_free_m - last_m - trend_m
        size_m = np.abs(miss_m)
        limit_m = np.minimum(np.maximum(_NOISE_FACTOR * noise_m, _GEOMETRY_FREE_FLOOR_M), ceiling_m)
        jumped: Bools = (size_m > limit_m) & (epochs > 0)
        last_m[:] = geometry_free_m
        trend_m += miss_m * np.maximum(1 / np.maximum(epochs, 1), min(elapsed_s / 10, 0.7))
        noise_m += (size_m - noise_m) * _NOISE_GAIN
        fresh = jumped | (epochs == 0)
        trend_m[fresh] = 0.0
        noise_m[fresh] = ceiling_m / 4
        return jumped


class Extrapolation(NamedTuple):
    jumped: Bools
    continuous: Bools  # tested sharply enough to rule out a slip that matters


class ExtrapolationTest:
    def __init__(self) -> None:
        self._state = RowState(6)

    def follow(self, rows: RowMap) -> None:
        self._state.follow(rows)

    def check(
        self, phase_m: Floats, unbroken: Bools, voters: Bools, elapsed_s: float, *, blind: bool
    ) -> Extrapolation:
        """`unbroken` rows had their phase at the last epoch; `voters` are one row per satellite."""
        last_m, first_m, second_m, third_m, noise_m, epochs = self._state.parts
        epochs += 1.0
        epochs[~unbroken] = 0.0
        # Three epochs give a third difference, and the fourth learns what it usually is, against the others'.
        untested = epochs <= 3.0
        third_m[untested] = 0.0
        noise_m[epochs <= 4.0] = 0.04 + _GREATEST_JERK_M_S3 * min(elapsed_s, 3600) ** 3 / 4
        new_first_m = phase_m - last_m
        new_second_m = new_first_m - first_m
        miss_m = new_second_m - second_m - third_m
        last_m[:], first_m[:], second_m[:] = phase_m, new_first_m, new_second_m
        voters_m = miss_m[voters & ~untested]
        if blind or len(voters_m) < _FEWEST_SATELLITES:
            nothing = np.zeros(len(phase_m), bool)
            return Extrapolation(nothing, nothing)
        common_m = median(voters_m)
        miss_m -= common_m
        size_m = np.abs(miss_m)
        size_m[untested] = np.nan
        wander_m = min(_WANDER_M_S * elapsed_s, _SHARP_LIMIT_M)
        floor_m = max(_EXTRAPOLATION_FLOOR_M, wander_m, _NOISE_FACTOR * median(np.abs(voters_m - common_m)))
        limit_m = np.maximum(_NOISE_FACTOR * noise_m, floor_m)
        # A noisy row is still held to the length that matters, unless all are noisy or it is still settling.
        longest_m = max(floor_m, _SHARP_LIMIT_M)
        limit_m[(limit_m > longest_m) & (epochs > 12.0)] = longest_m
        jumped = size_m > limit_m
        # What this does to a row that is too young is undone at the next epoch.
        third_m += miss_m / np.minimum(np.maximum(epochs - 2.0, 1.0), max(100 / elapsed_s, 1 / 0.3))
        noise_m += (size_m - noise_m) * _NOISE_GAIN
        epochs[jumped] = 0
        return Extrapolation(jumped, (size_m <= limit_m) & (limit_m <= _SHARP_LIMIT_M))
