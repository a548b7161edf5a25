"""Steps of the receiver's clock, seen as a jump common to all pseudoranges.

Many receivers keep their clock near GPS time by stepping it a millisecond at a time. Each code is predicted
from its last rate, and the median miss is the clock's. A miss near a whole number of milliseconds is that
number exactly; any other must stand far out of the clock's learned wander. Either way the satellites must
agree, since a failing receiver also moves the codes of single satellites by milliseconds.

This repairs the measurements, at the epoch of the jump and before any orbit is known. Whether the clock has
stepped or changed its frequency is judged later, in `timing/clock/steps.py`.
"""

import math
from typing import NamedTuple

import numpy as np

from triblue.estimators.arcs.layout import Layout
from triblue.estimators.robust import median
from triblue.estimators.row_state import RowMap
from triblue_drivers.arrays import Floats
from triblue_drivers.gnsstime import MILLISECOND_NS, whole_milliseconds_ns, within_millisecond_ns
from triblue_drivers.signals import MILLISECOND_M, NS_PER_M

_WHOLE_WITHIN_M = MILLISECOND_M / 5
_ROUNDING_NS = 0.001
_MAX_PREDICTION_S = 300.0  # a code's rate holds to a fifth of a millisecond for this long
_MAX_WITHOUT_RATE_S = 35.0  # and so do satellite motion and crystal drift themselves for this long
_MAX_RATE_M_S = 5000.0  # a satellite's 1 km/s and a crystal's 13 ppm; a faster code has jumped
MIN_RAW_STEP_M = 30.0  # 100 ns, which neither noise nor multipath gives to all codes
_WANDER_FACTOR = 12.0  # times the mean miss; a crystal's wander has long tails
_REBOUND_RATIO = 3.0  # a miss that was no step spoils the rates, so up to twice as much comes back next
_WANDER_LEARNING_EPOCHS, _WANDER_MEMORY_EPOCHS = 20, 100
_MIN_SATELLITES = 2  # one alone cannot tell its own jump from the clock's
_MIN_AGREEING_SHARE = 0.9  # leaves room for a satellite that is just losing lock


class RawClockStep(NamedTuple):
    code_s: float
    phase_s: float

    @property
    def size_s(self) -> float:
        return self.code_s or self.phase_s

    @property
    def is_whole_milliseconds(self) -> bool:
        """Such a step is made on purpose. Only later epochs tell any other from a change of frequency."""
        return abs(within_millisecond_ns(self.size_s * 1e9)) < _ROUNDING_NS


def whole_milliseconds_m(jump_m: float, tolerance_m: float) -> float:
    """`jump_m` rounded to whole milliseconds of light if it is that close to them, else 0."""
    rounded_m = whole_milliseconds_ns(jump_m * NS_PER_M) / MILLISECOND_NS * MILLISECOND_M
    return rounded_m if abs(jump_m - rounded_m) < tolerance_m else 0.0


def satellites_agree(jump_m: Floats, step_m: float, layout: Layout) -> bool:
    """Whether nearly every satellite has a row that jumped by about `step_m`. NaN is no vote."""
    near_step = np.abs(jump_m - step_m) < min(abs(step_m), MILLISECOND_M) / 2
    agreeing = np.count_nonzero(np.logical_or.reduceat(near_step, layout.first_row))
    voting = np.count_nonzero(np.logical_or.reduceat(~np.isnan(jump_m), layout.first_row))
    return bool(agreeing >= _MIN_SATELLITES and agreeing >= _MIN_AGREEING_SHARE * voting)


class CommonJumps:
    def __init__(self) -> None:
        self._code_and_rate: Floats = np.full((3, 1), np.nan)
        self._wander_m = self._last_miss_m = 0.0
        self._samples = 0
        self._epochs_since_step = math.inf

    def follow(self, rows: RowMap) -> None:
        self._code_and_rate = rows.carry(self._code_and_rate, np.nan)

    def step_m(self, code_m: Floats, layout: Layout, elapsed_s: float, *, regular: bool) -> float:
        """The step at this epoch, or 0. Only whole milliseconds are found where it is not `regular`."""
        last_m, rate_m_s, rate_before_step_m_s = self._code_and_rate
        self._epochs_since_step += 1
        last_miss_m, self._last_miss_m = self._last_miss_m, 0.0
        change_m = code_m - last_m
        last_m[:] = code_m
        if not 0 < elapsed_s <= _MAX_PREDICTION_S:
            rate_m_s[:] = np.nan
            return 0.0
        miss_m = change_m - rate_m_s * elapsed_s
        predicted_miss_m = median(miss_m)
        has_rates = not math.isnan(predicted_miss_m)
        blind = elapsed_s <= _MAX_WITHOUT_RATE_S
        common_m = median(change_m) if blind and not has_rates else predicted_miss_m
        if step_m := whole_milliseconds_m(common_m, _WHOLE_WITHIN_M):
            rough_miss_m = np.where(np.isnan(rate_m_s), change_m, miss_m) if blind else miss_m
            if not satellites_agree(rough_miss_m, step_m, layout):
                step_m, regular = 0.0, False
        rest_m = predicted_miss_m - step_m
        rebounds = rest_m * last_miss_m < 0 and abs(rest_m) < _REBOUND_RATIO * abs(last_miss_m)
        if has_rates and regular and self._stands_out(rest_m) and not rebounds:
            back_m = median(change_m - rate_before_step_m_s * elapsed_s)
            if self._epochs_since_step == 2 and abs(back_m) < abs(predicted_miss_m) / 2:
                # The codes are back at their old rates, so the new ones were the second part of the step.
                rate_m_s[:] = change_m / elapsed_s
                return -predicted_miss_m if satellites_agree(miss_m, predicted_miss_m, layout) else 0.0
            # It may have been a step in frequency, so the rates are learned anew.
            rate_before_step_m_s[:], rate_m_s[:], self._epochs_since_step = rate_m_s, np.nan, 0
            return predicted_miss_m if satellites_agree(miss_m, predicted_miss_m, layout) else 0.0
        self._last_miss_m = rest_m
        rate_m_s[:] = (change_m - step_m) / elapsed_s
        rate_m_s[np.abs(rate_m_s) > _MAX_RATE_M_S] = np.nan
        return step_m

    def _stands_out(self, miss_m: float) -> bool:
        limit_m = max(MIN_RAW_STEP_M, _WANDER_FACTOR * self._wander_m)
        learning = self._samples < _WANDER_LEARNING_EPOCHS
        self._samples += 1
        size_m = abs(miss_m) if learning else min(abs(miss_m), limit_m)
        self._wander_m += (size_m - self._wander_m) / min(self._samples, _WANDER_MEMORY_EPOCHS)
        return not learning and abs(miss_m) > limit_m
