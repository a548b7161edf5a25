"""Which of two systems that have parted has moved, by a clock that runs steadily against the other."""

from collections import deque
from collections.abc import Mapping

import numpy as np

from triblue_drivers.gnsstime import has_elapsed

_STEP_S, _KEPT_POINTS = 60.0, 240
_ONSET_S = 1200.0  # a pull may have begun this long before it was beyond its limit
_LINE_S, _MIN_LINE_POINTS = 3600.0, 20
# Over a time as long as the line, a clock leaves it by up to this many times its largest distance within it.
_WANDER_RATIO = 4.0
_STAYED_SHARE = 0.25  # of the distance between the two systems


class ClockWitness:
    def __init__(self) -> None:
        self._points: dict[str, deque[tuple[float, float]]] = {}  # time and offset, by system
        self._basis: dict[str, str] = {}
        self._asked_s: dict[str, float] = {}

    def add(self, time_s: float, system: str, offset_ns: float, basis: str) -> None:
        points = self._points.get(system)
        if not points or basis != self._basis[system] or time_s < points[-1][0]:
            self._points[system], self._basis[system] = deque([(time_s, offset_ns)], _KEPT_POINTS), basis
        elif has_elapsed(time_s - points[-1][0], _STEP_S):
            points.append((time_s, offset_ns))

    def moved_system(self, time_s: float, offsets_ns: Mapping[str, float], since_s: float) -> str | None:
        """`offsets_ns` are the clock less each of two systems, which parted at `since_s`."""
        pair = "".join(offsets_ns)
        if not has_elapsed(abs(time_s - self._asked_s.get(pair, 0.0)), _STEP_S):
            return None
        self._asked_s[pair] = time_s
        misses_ns, wander_ns = {}, 0.0
        for system, offset_ns in offsets_ns.items():
            if not (prediction := self._predict(system, time_s, since_s - _ONSET_S)):
                return None
            misses_ns[system], wander_ns = offset_ns - prediction[0], max(wander_ns, prediction[1])
        stayed, moved = sorted(misses_ns, key=lambda system: abs(misses_ns[system]))
        apart_ns = abs(misses_ns[moved] - misses_ns[stayed])
        return moved if apart_ns > wander_ns and abs(misses_ns[stayed]) < _STAYED_SHARE * apart_ns else None

    def _predict(self, system: str, time_s: float, until_s: float) -> tuple[float, float] | None:
        """The offset by a line through the points before `until_s`, and how far the clock may be from it."""
        points = [point for point in self._points.get(system, ()) if 0 <= until_s - point[0] <= _LINE_S]
        if len(points) < _MIN_LINE_POINTS:
            return None
        times_s, offsets_ns = np.array(points).T
        ages_s = time_s - times_s
        line = np.polyfit(ages_s, offsets_ns, 1)
        largest_ns = np.abs(offsets_ns - np.polyval(line, ages_s)).max()
        lengths_ahead = max(ages_s[-1] / (ages_s[0] - ages_s[-1]), 1.0)
        return float(line[1]), float(_WANDER_RATIO * largest_ns * lengths_ahead)
