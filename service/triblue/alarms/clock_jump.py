"""Finds jumps in a receiver's clock.

A jump is one increment of the clock that stands out from the increments before and after it, while those two
agree. So drift, a change of frequency and a single bad epoch are none, and a jump is known one epoch later.
Whole milliseconds are taken out first: receivers make such steps on purpose. The limit widens to what this
clock's own wander needs, which for a crystal read every 30 s can be microseconds.
"""

import math
from collections import deque

from triblue.alarms.board import Finding

_MILLISECOND_NS = 1e6
_SIGMAS = 8.0
_NEIGHBOURS_AGREE = 4.0  # a jump is this many times their difference
_WARM_UP, _MEMORY = 10, 200  # increments
_LONGEST_GAP_S = 600.0
_STEADY = Finding(False, "")
_NO_CLOCK = Finding(None, "the receiver's clock is not known")
_LEARNING = Finding(None, "learning how the clock wanders")


class ClockJump:
    """`hold_s` is how long the finding stays judged after the last evidence."""

    def __init__(self, limit_ns: float, hold_s: float) -> None:
        self._limit_ns, self._hold_s = limit_ns, hold_s
        self._basis = ""
        self._last: tuple[float, float] | None = None  # time and clock
        self._increments: deque[tuple[float, float]] = deque(maxlen=3)  # ns per s, and length in s
        self._variance_ns2, self._learned = 0.0, 0
        self._judged_until_s = -math.inf

    def update(self, time_s: float, clock_ns: float | None, basis: str, step_s: float) -> Finding:
        """`step_s`, a step between code and phase, is the only evidence while there is no clock."""
        if clock_ns is None or math.isnan(clock_ns):
            jump_ns = math.remainder(step_s * 1e9, _MILLISECOND_NS)
            otherwise = _NO_CLOCK
        else:
            self._add(time_s, clock_ns, basis)
            jump_ns = self._jump_ns(time_s) if len(self._increments) == 3 else 0.0
            otherwise = _LEARNING
        if abs(jump_ns) > self._limit_ns:
            self._judged_until_s = time_s + self._hold_s
            return Finding(True, f"the receiver's clock jumped by {jump_ns:+.1f} ns")
        return _STEADY if time_s <= self._judged_until_s else otherwise

    def _add(self, time_s: float, clock_ns: float, basis: str) -> None:
        last, self._last = self._last, (time_s, clock_ns)
        if last is None or basis != self._basis or not 0 < time_s - last[0] <= _LONGEST_GAP_S:
            self._basis = basis
            self._increments.clear()
            return
        length_s = time_s - last[0]
        expected_ns = self._increments[0][0] * length_s if self._increments else 0.0
        change_ns = expected_ns + math.remainder(clock_ns - last[1] - expected_ns, _MILLISECOND_NS)
        self._increments.append((change_ns / length_s, length_s))

    def _jump_ns(self, time_s: float) -> float:
        (before, before_s), (middle, length_s), (after, after_s) = self._increments
        excess_ns = (middle - (before + after) / 2) * length_s
        # Across a gap the clock is less predictable.
        widening = max(length_s / min(before_s, after_s), 1.0) ** 1.5
        wander_ns = _SIGMAS * math.sqrt(self._variance_ns2)
        size_ns = abs(excess_ns) / widening
        if self._learned >= _WARM_UP:
            self._judged_until_s = time_s + self._hold_s
            if size_ns > wander_ns and abs(excess_ns) > _NEIGHBOURS_AGREE * abs(after - before) * length_s:
                self._increments[1] = (before + after) / 2, length_s
                return excess_ns
            size_ns = min(size_ns, max(wander_ns, self._limit_ns) / 2)
        self._learned += 1
        self._variance_ns2 += (size_ns**2 - self._variance_ns2) / min(self._learned, _MEMORY)
        return 0.0
