"""Finds a signal whose delay has stepped, as when a connector gives way or the firmware changes a filter.

Its code then jumps against the phase on every satellite at once, and another signal of the system does not.
If all codes jump, they have stepped only where the phases went on smoothly: else the phases have.
The delay that the lab entered for it no longer holds, until the code steps back or the delays change.
"""

import copy
import math
from collections import defaultdict, deque
from functools import reduce
from statistics import median

import numpy as np
from msgspec import Struct, field

from triblue.estimators.arcs.tracker import Arcs
from triblue_drivers.signals import NS_PER_M, SIGNAL_NAMES, SYSTEMS, signal_of, system_of

_MIN_STEP_M = 0.6  # 2 ns. Smaller ones are lost in a geodetic receiver's noise
_LARGE_STEP_M = 1.5  # 5 ns. Multipath mimics a smaller one for an epoch, about once a day
_MIN_SATELLITES = 5  # fewer could have multipath at the same moment
_SPREAD = 0.5  # all satellites but one must jump to within this share of their median
_CLEAR_FACTOR = 3.0  # a step is this many times another signal's jump, and its own in each epoch after it
_NOISE_FACTOR = 5.0  # and this many times its usual jump before it
_EPOCHS = 5  # that are looked at on each side of a step
_FOURTH_DIFFERENCE = np.array([1.0, -4.0, 6.0, -4.0, 1.0])  # of a range, it is centimetres at 30 s
_EVEN_S = 1e-5  # intervals that differ by more leave metres in it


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
        self._earlier: deque[Arcs] = deque(maxlen=_EPOCHS)

    def snapshot(self) -> StoredDelaySteps:
        return copy.deepcopy(self._state)

    def holds(self, signal: str) -> bool:
        """Whether its delay is still as it was. A large step counts before it is confirmed."""
        suspect = self._state.suspects.get(signal)
        return signal not in self._state.steps_m and not (suspect and abs(suspect.size_m) > _LARGE_STEP_M)

    def notices(self) -> list[str]:
        return [
            f"the delay of {signal} has stepped by {step_m * NS_PER_M:+.1f} ns: calibrate it again, "
            "or give the delays another calibration_id if they still hold"
            for signal, step_m in self._state.steps_m.items()
        ]

    def update(self, arcs: Arcs, delays_id: str) -> None:
        if delays_id != self._state.delays_id:
            self._state = StoredDelaySteps(delays_id)
        if self._state.suspects or 2 * np.count_nonzero(np.abs(arcs.jump_m) > _MIN_STEP_M) >= _MIN_SATELLITES:
            self._judge(arcs)
        self._earlier.append(arcs)

    def _judge(self, arcs: Arcs) -> None:
        jumps_m = _jumps_by_signal_m(arcs)
        shared_m = self._step_of_all_codes_m(arcs)
        for signal, own_m in jumps_m.items():
            if signal in self._state.suspects:
                self._confirm(signal, own_m)
            elif (size_m := _step_m(signal, jumps_m)) and self._stands_out(signal, size_m):
                self._state.suspects[signal] = _Suspect(size_m)
        for signal in _jumps_by_signal_m(arcs, with_slips=True) if shared_m else ():
            self._state.suspects.setdefault(signal, _Suspect(shared_m))

    def _step_of_all_codes_m(self, arcs: Arcs) -> float:
        """0 if they have made none. Such a jump passes for a slip of every phase, so slips count here."""
        jumps_m = arcs.jump_m[np.isfinite(arcs.jump_m)]
        if len(jumps_m) < _MIN_SATELLITES or abs(size_m := float(np.median(jumps_m))) < _MIN_STEP_M:
            return 0.0
        apart = np.count_nonzero(np.abs(jumps_m - size_m) > _SPREAD * abs(size_m))
        jumps_by_signal_m = _jumps_by_signal_m(arcs, with_slips=True)
        if apart > len(jumps_m) // _MIN_SATELLITES or not any(
            len(own_m) >= _MIN_SATELLITES and self._stands_out(signal, size_m)
            for signal, own_m in jumps_by_signal_m.items()
        ):
            return 0.0
        return size_m if _CLEAR_FACTOR * abs(_phase_jump_m([*self._earlier, arcs])) < abs(size_m) else 0.0

    def _stands_out(self, signal: str, size_m: float) -> bool:
        usual_m = [abs(jump_m) for arcs in self._earlier for jump_m in _jumps_by_signal_m(arcs)[signal]]
        return len(usual_m) >= 2 * _MIN_SATELLITES and _NOISE_FACTOR * median(usual_m) < abs(size_m)

    def _confirm(self, signal: str, jumps_m: list[float]) -> None:
        suspect = self._state.suspects[signal]
        suspect.quiet_epochs += 1
        if _CLEAR_FACTOR * median(map(abs, jumps_m)) > abs(suspect.size_m):  # noise, or it has gone back
            del self._state.suspects[signal]
        elif suspect.quiet_epochs == _EPOCHS:
            sum_m = self._state.steps_m.pop(signal, 0.0) + self._state.suspects.pop(signal).size_m
            if _CLEAR_FACTOR * abs(sum_m) > min(abs(suspect.size_m), _CLEAR_FACTOR * _MIN_STEP_M):
                self._state.steps_m[signal] = sum_m


def _phase_jump_m(epochs: list[Arcs]) -> float:
    """What all phases gained at the last epoch. NaN if those before it are too few or uneven to tell."""
    epochs = epochs[-len(_FOURTH_DIFFERENCE) :]
    if len(epochs) < len(_FOURTH_DIFFERENCE) or np.ptp([arcs.elapsed_s for arcs in epochs[1:]]) > _EVEN_S:
        return math.nan
    keys = reduce(np.intersect1d, [arcs.layout.key for arcs in epochs])
    phases_m = np.array([arcs.phase_m[arcs.layout.key.searchsorted(keys)] for arcs in epochs])
    jumps_m = _FOURTH_DIFFERENCE @ phases_m
    return float(np.nanmedian(jumps_m)) if np.isfinite(jumps_m).any() else math.nan


def _jumps_by_signal_m(arcs: Arcs, *, with_slips: bool = False) -> dict[str, list[float]]:
    """Of code minus carrier, on the satellites whose phases went on."""
    known = np.isfinite(arcs.jump_m) & (with_slips | ~arcs.slipped)
    key, jumps_m = arcs.layout.key[known], defaultdict(list)
    columns = system_of(key).tolist(), SIGNAL_NAMES[signal_of(key)].tolist(), arcs.jump_m[known].tolist()
    for system, signal, jump_m in zip(*columns, strict=True):
        jumps_m[SYSTEMS[system] + signal].append(jump_m)
    return jumps_m


def _step_m(signal: str, jumps_m: dict[str, list[float]]) -> float:
    """0 if this signal has made none of its own."""
    own_m = jumps_m[signal]
    size_m = median(own_m)
    if len(own_m) < _MIN_SATELLITES or abs(size_m) < _MIN_STEP_M:
        return 0.0
    apart = sum(abs(jump_m - size_m) > _SPREAD * abs(size_m) for jump_m in own_m)
    others_m = [abs(median(each_m)) for other, each_m in jumps_m.items() if other[0] == signal[0]]
    return size_m if apart <= 1 and _CLEAR_FACTOR * min(others_m) < abs(size_m) else 0.0
