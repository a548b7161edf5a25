"""Finds the phases that run off from the others too slowly to be taken for slips.

A satellite's clock that fails, or a channel that tracks badly, adds a little to every change. So what each
phase has gained on the clock is summed over some minutes, and one that is far ahead or behind loses its
weight until it has kept pace again.
"""

import math
from collections.abc import Hashable, Sequence
from statistics import median

from triblue.estimators.robust import SIGMA_PER_MEDIAN_DEVIATION

_MEMORY_S = 300.0
_SCATTER_SIGMAS = 6.0  # a wrong position makes all phases drift, and none of them is to blame
_LARGEST_GAIN = 3.0  # in limits: a phase that keeps pace again is back after one memory
_MIN_PHASES = 3  # of two, either may be the one
_RUNAWAY_WEIGHT = 1e-6  # it still helps to tell which of the others has slipped


class Runaways:
    """For one clock. A phase may gain `limit_ns` on the others, or more if they scatter."""

    def __init__(self, limit_ns: float) -> None:
        self._limit_ns = limit_ns
        self._gains_ns: dict[Hashable, float] = {}
        self._running_off: set[Hashable] = set()

    def weights(self, phases: Sequence[Hashable], weights: list[float]) -> list[float]:
        if not self._running_off:
            return weights
        return [
            weight * _RUNAWAY_WEIGHT if phase in self._running_off else weight
            for phase, weight in zip(phases, weights, strict=True)
        ]

    def learn(
        self, phases: Sequence[Hashable], misses_ns: Sequence[float], slip_ns: float, elapsed_s: float
    ) -> None:
        """`misses_ns` are the phases' changes less the clock's. Slips and NaN count for nothing."""
        kept, before_ns = math.exp(-elapsed_s / _MEMORY_S), self._gains_ns
        self._gains_ns = gains_ns = {
            phase: before_ns.get(phase, 0.0) * kept + (miss_ns if abs(miss_ns) <= slip_ns else 0.0)
            for phase, miss_ns in zip(phases, misses_ns, strict=True)
            if phase in before_ns or abs(miss_ns) <= slip_ns
        }
        self._running_off = set()
        if len(gains_ns) < _MIN_PHASES or max(gains_ns.values()) - min(gains_ns.values()) <= self._limit_ns:
            return
        centre_ns = median(gains_ns.values())
        scatter_ns = SIGMA_PER_MEDIAN_DEVIATION * median([abs(ns - centre_ns) for ns in gains_ns.values()])
        limit_ns = max(self._limit_ns, _SCATTER_SIGMAS * scatter_ns)
        for phase, gain_ns in gains_ns.items():
            if (apart_ns := abs(gain_ns - centre_ns)) > limit_ns:
                self._running_off.add(phase)
                share = min(_LARGEST_GAIN * limit_ns / apart_ns, 1.0)
                gains_ns[phase] = centre_ns + share * (gain_ns - centre_ns)
