"""Finds a signal whose delay has stepped, as when a connector gives way or the firmware changes a filter.

Its code then jumps against the phase on every satellite at once, and another signal of the system does not.
If all codes jump, they have stepped only where the phases went on smoothly: else the phases have.
The delay that the lab entered no longer holds, until the code steps back or the internal delays change.
"""

import copy
import math
from collections import deque
from functools import reduce

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from triblue.config.settings import DelaySettings
from triblue.estimators.arcs.tracker import Arcs
from triblue.estimators.robust import median, medians
from triblue.estimators.signal_types import type_name
from triblue.timing.code_levels import WINDOW_EPOCHS, CodeLevels, StepFits
from triblue_drivers.arrays import Floats
from triblue_drivers.signals import NS_PER_M, SIGNAL_BITS

_MIN_STEP_M = 0.3  # 1 ns. At geodetic stations multipath mimics half of that, about once a day
_LARGE_STEP_M = 1.5  # 5 ns. It mimics a smaller one for an epoch about as often
# Multipath has longer tails than the noise of a few epochs, and so a step needs more sigmas as it ages.
_NEW_STEP_SIGMAS, _STEP_SIGMAS, _SURE_SIGMAS = 5.0, 7.5, 10.0
_SURE_EPOCHS, _MAX_SUSPECT_EPOCHS = 5, 20  # for which a step must have stayed: a sure one, and any other
_CLEAR_FACTOR = 3.0  # a step is this many times that of another signal, or that of the phases
_DRIFT_FACTOR = 5.0  # and this many times the steady drift of an epoch, which some receivers have
# The steps are fitted after so many epochs or seconds, and at once after a jump of so many sigmas.
_FIT_EPOCHS, _FIT_S, _FIT_SIGMAS = 20, 120.0, 4.0
_PHASE_EPOCHS = 5  # on each side of a step, through which a range is a cubic to centimetres at 30 s
_CUBIC_TERMS = 4
_PLACE_EPOCHS = 2  # by which noise can misplace a step

_SIGMAS_BY_AGE = np.linspace(_NEW_STEP_SIGMAS, _STEP_SIGMAS, _MAX_SUSPECT_EPOCHS // 2).take(
    range(WINDOW_EPOCHS), mode="clip"
)[:, None]


class _Suspect(Struct):
    size_m: float
    quiet_epochs: int = 0


class StoredDelaySteps(Struct):
    delays_id: str = ""
    steps_m: dict[str, float] = field(default_factory=dict)  # the sum since those delays were entered
    suspects: dict[str, _Suspect] = field(default_factory=dict)


class DelaySteps:
    """Signals are named as G1C."""

    def __init__(self, stored: StoredDelaySteps | None = None) -> None:
        self._state = copy.deepcopy(stored) or StoredDelaySteps()
        self._levels = CodeLevels()
        self._epochs: deque[Arcs] = deque(maxlen=WINDOW_EPOCHS + 1)  # the latest first
        self._unfitted = 0
        self._delays: DelaySettings | None = None

    def snapshot(self) -> StoredDelaySteps:
        return copy.deepcopy(self._state)

    def holds(self, signal: str) -> bool:
        """Whether its delay is still as it was. A small step of one signal counts from its second epoch."""
        suspects = self._state.suspects
        suspect = suspects.get(signal)
        if suspect and (suspect.quiet_epochs or len(suspects) > 1 or abs(suspect.size_m) > _LARGE_STEP_M):
            return False
        return signal not in self._state.steps_m

    def notices(self) -> list[str]:
        return [
            f"the delay of {signal} has stepped by {step_m * NS_PER_M:+.1f} ns: calibrate it again, "
            "or give the delays another calibration_id if they still hold"
            for signal, step_m in self._state.steps_m.items()
        ]

    def update(self, arcs: Arcs, delays: DelaySettings) -> None:
        if delays is not self._delays:
            # A cable delays code and phase alike, so a new one answers no step.
            self._delays, delays_id = delays, replace(delays, cable_ns=0.0, reference_ns=0.0).fingerprint()
            if delays_id != self._state.delays_id:
                self._state = StoredDelaySteps(delays_id)
        self._epochs.appendleft(arcs)
        self._unfitted += 1
        is_due = self._unfitted >= _FIT_EPOCHS or self._unfitted * arcs.elapsed_s > _FIT_S
        if self._levels.add(arcs) > _FIT_SIGMAS or is_due or self._state.suspects or self._is_young:
            self._unfitted = 0
            self._judge(self._levels.fit(arcs), arcs)

    @property
    def _is_young(self) -> bool:
        """The first fits tell the noise, by which a jump is judged."""
        return len(self._epochs) <= _SURE_EPOCHS

    def _judge(self, fits: StepFits, arcs: Arcs) -> None:
        earlier, sigmas = self._state.suspects, _sigmas_of_steps(fits)
        self._state.suspects = suspects = {}
        for column in np.flatnonzero(sigmas.any(axis=0)).tolist():
            ago, signal_type = int(sigmas[:, column].argmax()), fits.signal_type.item(column)
            if not self._is_of_the_code(fits, ago, column):
                continue
            signal, size_m = type_name(signal_type), fits.size_m.item(ago, column)
            if ago < (_SURE_EPOCHS if sigmas[ago, column] > _SURE_SIGMAS else _MAX_SUSPECT_EPOCHS):
                suspects[signal] = _Suspect(size_m, ago)
            else:
                self._levels.take_out(arcs, signal_type, ago, size_m)
                self._confirm(signal, size_m)
            earlier.pop(signal, None)
        for signal, suspect in earlier.items():
            self._release(signal, suspect, fits, arcs)

    def _release(self, signal: str, suspect: _Suspect, fits: StepFits, arcs: Arcs) -> None:
        """For a suspect that the fits no longer show."""
        ago = suspect.quiet_epochs + 1
        fitted = {
            type_name(known): known for known in fits.signal_type[np.isfinite(fits.size_m[ago])].tolist()
        }
        if signal not in fitted:
            # The arcs have broken, so nothing can show that it has gone back.
            if abs(suspect.size_m) > _LARGE_STEP_M:
                self._confirm(signal, suspect.size_m)
        elif abs(suspect.size_m) > 2 * _MIN_STEP_M:
            # Once its beginning has left the window, an excursion's end would pass for a step.
            self._levels.flatten(arcs, fitted[signal], ago)

    def _confirm(self, signal: str, size_m: float) -> None:
        sum_m = self._state.steps_m.pop(signal, 0.0) + size_m
        if abs(sum_m) > _MIN_STEP_M:
            self._state.steps_m[signal] = sum_m

    def _is_of_the_code(self, fits: StepFits, ago: int, column: int) -> bool:
        """Whether the code made this step of code minus carrier."""
        sizes_m, sigmas_m, signal_type = fits.size_m[ago], fits.sigma_m[ago], fits.signal_type.item(column)
        size_m = sizes_m.item(column)
        little_m, carrier_m = abs(size_m) / _CLEAR_FACTOR, self._carrier_step_m(signal_type, ago)
        if abs(carrier_m + size_m) < little_m:
            return False
        stayed = (fits.signal_type >> SIGNAL_BITS == signal_type >> SIGNAL_BITS) & (
            np.abs(sizes_m) < little_m
        )
        if np.any(stayed & (np.abs(sizes_m - size_m) > _FIT_SIGMAS * np.hypot(sigmas_m, sigmas_m[column]))):
            return True
        nearby = range(max(ago - _PLACE_EPOCHS, 0), ago + _PLACE_EPOCHS + 1)
        return abs(carrier_m) < little_m and not any(
            abs(self._carrier_step_m(signal_type, place)) > little_m for place in nearby
        )

    def _carrier_step_m(self, signal_type: int, ago: int) -> float:
        """Of the phases that this signal's code is compared with. NaN if the epochs are too few to tell."""
        first = max(ago + 1 - _PHASE_EPOCHS, 0)
        epochs = list(self._epochs)[first : ago + 1 + _PHASE_EPOCHS]
        is_after = np.arange(len(epochs)) <= ago - first
        before_s = np.cumsum([0.0] + [arcs.elapsed_s for arcs in epochs[:-1]])
        if np.count_nonzero(~is_after) < _CUBIC_TERMS or not before_s[-1]:
            return math.nan
        keys = reduce(
            np.intersect1d, [arcs.layout.key[arcs.layout.signal_type == signal_type] for arcs in epochs]
        )
        carriers_m = np.array([arcs.carrier_m[arcs.layout.key.searchsorted(keys)] for arcs in epochs])
        design = np.column_stack([is_after, np.vander(before_s / before_s[-1], _CUBIC_TERMS)])
        return median(np.linalg.pinv(design)[0] @ (carriers_m - carriers_m[0]))


def _sigmas_of_steps(fits: StepFits) -> Floats:
    """Of each fit that is a step, and 0 for the others. Multipath comes gradually, and goes again."""
    size_m = np.abs(fits.size_m)
    is_step = (size_m > _MIN_STEP_M) & (size_m > _SIGMAS_BY_AGE * fits.sigma_m)
    if not is_step.any():
        return np.zeros(size_m.shape)
    jump_m = fits.jump_m * np.sign(fits.size_m)
    # The jump at its epoch is smaller if it came gradually, and larger if it ends a short excursion.
    is_step &= (jump_m > size_m / 2) & (jump_m < 1.5 * size_m + _MIN_STEP_M)
    is_step &= size_m > _DRIFT_FACTOR * np.abs(medians(fits.jump_m.T))
    gone_m = size_m - fits.jump_m.cumsum(axis=0) * np.sign(fits.size_m)
    is_step &= gone_m < np.maximum(size_m / 2, _FIT_SIGMAS * fits.sigma_m[0])
    return np.where(is_step, size_m / fits.sigma_m, 0.0)
