"""Steps of the receiver's clock, seen as a jump common to all pseudoranges.

Each code is predicted from its last rate, and the median miss is the clock's. A miss near a whole number of
milliseconds is that number exactly; any other must stand far out of the clock's learned wander.
"""

import math
from typing import NamedTuple

import numpy as np

from triblue.estimators.robust import median
from triblue.estimators.row_state import RowMap
from triblue_drivers.arrays import Floats
from triblue_drivers.signals import LIGHT_M_S

MILLISECOND_M = LIGHT_M_S / 1000
_LONGEST_PREDICTION_S = 300.0
# Without a rate, satellite motion and crystal drift stay under a fifth of a millisecond for this long.
_LONGEST_BLIND_S = 35.0
_SMALLEST_STEP_M = 30.0
_WANDER_FACTOR = 12.0
_WANDER_EPOCHS = 20


class ClockStep(NamedTuple):
    code_s: float
    phase_s: float

    @property
    def size_s(self) -> float:
        return self.code_s or self.phase_s


def whole_milliseconds_m(jump_m: float, tolerance_m: float) -> float:
    """`jump_m` rounded to whole milliseconds of light if it is that close to them, else 0."""
    rounded_m = round(jump_m / MILLISECOND_M) * MILLISECOND_M if math.isfinite(jump_m) else 0.0
    return rounded_m if abs(jump_m - rounded_m) < tolerance_m else 0.0


class CodeStepWatch:
    def __init__(self) -> None:
        self._code_m: Floats = np.full(1, np.nan)
        self._rate_m_s: Floats = np.full(1, np.nan)
        self._wander_m = 0.0
        self._samples = 0

    def follow(self, rows: RowMap) -> None:
        self._code_m = rows.carry(self._code_m, np.nan)
        self._rate_m_s = rows.carry(self._rate_m_s, np.nan)

    def step_m(self, code_m: Floats, elapsed_s: float, *, regular: bool) -> float:
        change_m, self._code_m = code_m - self._code_m, code_m
        if not 0 < elapsed_s <= _LONGEST_PREDICTION_S:
            self._rate_m_s = change_m * np.nan
            return 0.0
        miss_m = median(change_m - self._rate_m_s * elapsed_s)
        predicted = not math.isnan(miss_m)
        if not predicted and elapsed_s <= _LONGEST_BLIND_S:
            miss_m = median(change_m)
        step_m = whole_milliseconds_m(miss_m, MILLISECOND_M / 5)
        if predicted and regular and self._stands_out(miss_m - step_m):
            # It may have been a step in frequency, so the rates are learned anew.
            self._rate_m_s = change_m * np.nan
            return miss_m
        self._rate_m_s = (change_m - step_m) / elapsed_s
        return step_m

    def _stands_out(self, miss_m: float) -> bool:
        limit_m = max(_SMALLEST_STEP_M, _WANDER_FACTOR * self._wander_m)
        learning = self._samples < _WANDER_EPOCHS
        self._samples += 1
        size_m = abs(miss_m) if learning else min(abs(miss_m), limit_m)
        self._wander_m += (size_m - self._wander_m) / min(self._samples, 5 * _WANDER_EPOCHS)
        return not learning and abs(miss_m) > limit_m
