"""Finds the seconds in which a counter is far noisier than usual, as with a loose plug.

Its noise is in all codes and phases alike, so no scatter of the satellites shows it.
"""

import math

_MIN_LIMIT_NS, _LIMIT_SIGMAS = 1.5, 8.0  # the first is a reading that a time's sigma still covers
_WARM_UP, _MEMORY = 20, 3600  # readings. A counter that stays noisier is accepted in the end
_MAX_TAUGHT_SIGMAS = 3.0
_CALM_READINGS = 10  # in a row, that end a burst
# The second differences that a step of the clock makes, and a false reading. Only the first is in doubt.
_SINGLE_FAULTS = (1, -1, 0), (1, -2, 1, 0)


class NoiseBursts:
    """Give it the second differences of the corrected readings. Its public attributes are for reading."""

    def __init__(self) -> None:
        self.is_noisy = False  # the latest reading is an outlier, or among several
        self._variance_ns2, self._learned = 0.0, 0
        self._fault_ns: list[float] = []  # the differences of what may be a single fault
        self._calm_needed = 0

    def add(self, difference_ns: float) -> None:
        size_ns = abs(difference_ns)
        if self._learned >= _WARM_UP:
            limit_ns = max(_LIMIT_SIGMAS * math.sqrt(self._variance_ns2), _MIN_LIMIT_NS)
            self._judge(difference_ns, limit_ns)
            size_ns = min(size_ns, limit_ns * _MAX_TAUGHT_SIGMAS / _LIMIT_SIGMAS)
        self._learned = min(self._learned + 1, _MEMORY)
        memory = _MEMORY if self.is_noisy else self._learned
        self._variance_ns2 += (size_ns**2 - self._variance_ns2) / memory

    def _judge(self, difference_ns: float, limit_ns: float) -> None:
        is_outlier = abs(difference_ns) > limit_ns
        if self._calm_needed:
            self._calm_needed = _CALM_READINGS if is_outlier else self._calm_needed - 1
        elif is_outlier or self._fault_ns:
            self._fault_ns.append(difference_ns)
            fitting = [shape for shape in _SINGLE_FAULTS if _begins(shape, self._fault_ns, limit_ns)]
            if not fitting:
                self._calm_needed = _CALM_READINGS
            if not fitting or len(self._fault_ns) in map(len, fitting):
                self._fault_ns = []
        self.is_noisy = bool(self._calm_needed) or len(self._fault_ns) == 1


def _begins(shape: tuple[int, ...], differences_ns: list[float], limit_ns: float) -> bool:
    return len(differences_ns) <= len(shape) and all(
        abs(difference_ns - part * differences_ns[0]) < limit_ns
        for part, difference_ns in zip(shape, differences_ns, strict=False)
    )
