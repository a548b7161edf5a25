"""Finds a step in the difference of one system, from its changes.

The changes are the phase's, or those of the codes that two successive points share, so the series does not
move when a satellite or a signal comes or goes. A line through the earlier points predicts the latest few,
and the median of their errors is the step. Whole milliseconds are taken out: receivers make such steps on
purpose. The limit widens to what the link's own noise and wander need, and further across a gap.
"""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from triblue.estimators.robust import median
from triblue.timing.combination.robust_mean import satellite_mean
from triblue.timing.difference.table import Table, is_iono_free
from triblue_drivers.gnsstime import MILLISECOND_NS

_MIN_FITTED = 6  # points under the line: enough for a slope
_SIGMAS = 6.0  # white noise passes this about once in 15 years of points at 1 Hz
_WARM_UP, _MEMORY = 20, 500  # predictions that give a first noise, and over which it is averaged
_LATE_S = 3600.0  # further back than this, the data has started anew


class StepWindow(NamedTuple):
    latest: int  # a step must show in most of these points
    fitted: int  # the points before them, under the line


# The code's noise is white, so a long line adds little to that of the latest points. The phase shows the
# clocks' own wander, which a short line follows.
EPOCH_CODES, TRACK_CODES, PHASES = StepWindow(5, 60), StepWindow(3, 36), StepWindow(3, 10)


class StepState(Struct):
    last_ns: dict[str, dict[str, float]] = field(default_factory=dict)  # by satellite and code
    points: list[tuple[float, float]] = field(default_factory=list)  # time in s, chained difference in ns
    slope_ns_s: float = 0.0
    variance_ns2: float = 0.0
    learned: int = 0


class StepDetector:
    """Give it either tables or changes. Both return the size of a step that has just been found."""

    def __init__(self, window: StepWindow, stored: StepState | None = None) -> None:
        self._window = window
        self._state = stored or StepState()

    @property
    def knows_noise(self) -> bool:
        return self._state.learned >= _WARM_UP

    @property
    def watching(self) -> bool:
        """Whether it would find a step now."""
        return self.knows_noise and len(self._state.points) >= self._window.latest + _MIN_FITTED

    def add_table(self, table: Table, limit_ns: float) -> float | None:
        state, time_s = self._state, table.time.total_s()
        if self._is_late(time_s):
            return None
        # Beside single signals, an L3 line only adds noise.
        codes = {code for code in table.codes if not is_iono_free(code)} or set(table.codes)
        now_ns = {
            sat: {c: ns for c, ns in zip(table.codes, row, strict=True) if c in codes and not math.isnan(ns)}
            for sat, row in zip(table.sats, table.time_ns.tolist(), strict=True)
        }
        change_ns, state.last_ns = _change_ns(state.last_ns, now_ns), now_ns
        return self.add_change(time_s, change_ns, limit_ns)

    def add_change(self, time_s: float, change_ns: float, limit_ns: float) -> float | None:
        """`change_ns` is since the last point, and NaN if that is not known."""
        state = self._state
        if self._is_late(time_s):
            return None
        if not state.points or time_s <= state.points[-1][0] or math.isnan(change_ns):
            state.points = [(time_s, 0.0)]
            return None
        last_s, last_ns = state.points[-1]
        drift_ns = state.slope_ns_s * (time_s - last_s)
        chained_ns = last_ns + drift_ns + math.remainder(change_ns - drift_ns, MILLISECOND_NS)
        state.points = [*state.points, (time_s, chained_ns)][-sum(self._window) :]
        if len(state.points) >= self._window.latest + _MIN_FITTED and (step_ns := self._step_ns(limit_ns)):
            state.points = state.points[-1:]
            return step_ns
        return None

    def restart(self) -> None:
        """What comes next is not compared with what came before. The noise stays known."""
        self._state.points = []

    def snapshot(self) -> StepState:
        return replace(self._state)

    def _is_late(self, time_s: float) -> bool:
        points = self._state.points
        return bool(points) and 0 <= points[-1][0] - time_s <= _LATE_S

    def _step_ns(self, limit_ns: float) -> float | None:
        state, fitted = self._state, len(self._state.points) - self._window.latest
        points, half = np.array(state.points), fitted // 2
        time_s, value_ns = (points - points[:fitted].mean(axis=0)).T
        # Medians, so that a few bad points do not tilt the line.
        spans_s, rises_ns = (points[half:fitted] - points[: fitted - half]).T
        state.slope_ns_s = median(rises_ns / spans_s)
        level_ns = value_ns - state.slope_ns_s * time_s
        step_ns = median(level_ns[fitted:]) - median(level_ns[:fitted])
        usual_reach_s = (fitted / 2 + self._window.latest) * median(np.diff(time_s))
        size_ns = abs(step_ns) / max(float(time_s[-1]) / usual_reach_s, 1.0)
        if self.knows_noise:
            noise_ns = _SIGMAS * math.sqrt(state.variance_ns2)
            if size_ns > noise_ns and abs(step_ns) > limit_ns:
                return step_ns
            size_ns = min(size_ns, max(noise_ns, limit_ns / _SIGMAS) / 2)
        state.learned += 1
        state.variance_ns2 += (size_ns**2 - state.variance_ns2) / min(state.learned, _MEMORY)
        return None


def _change_ns(before: dict[str, dict[str, float]], now: dict[str, dict[str, float]]) -> float:
    """After a long gap no satellite is shared, and each signal's median has to serve."""
    changes_ns = [
        shared
        for sat, values in now.items()
        if (shared := [ns - before[sat][code] for code, ns in values.items() if code in before.get(sat, ())])
    ]
    if changes_ns:
        by_sat_ns = np.array([sum(each) / len(each) for each in changes_ns])
        return satellite_mean(by_sat_ns).time_ns
    codes = {code for values in now.values() for code in values}
    return median(np.array([_level_ns(now, code) - _level_ns(before, code) for code in codes]))


def _level_ns(by_sat: dict[str, dict[str, float]], code: str) -> float:
    return median(np.array([values.get(code, math.nan) for values in by_sat.values()]))
