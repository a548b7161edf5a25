"""Tells of the steps that a receiver's clock series finds, or that it cannot rule one out."""

import math
from typing import NamedTuple

from triblue.alarms.board import Finding
from triblue.timing.clock.series import ClockUpdate

_BLIND_RATIO = 10.0  # operators are told of a limit this much wider than the usual one
_HOLD_S = 120.0  # beyond the off-delay, the finding stays judged for this long after the last evidence

_STEADY = Finding(False, "")
_NO_CLOCK = Finding(None, "the receiver's clock is not known")
_LEARNING = Finding(None, "learning how the clock wanders")


class JumpVerdict(NamedTuple):
    finding: Finding
    doubt: str | None = None  # says that a jump cannot be ruled out


class ClockJump:
    def __init__(self, limit_ns: float, off_delay_s: float) -> None:
        self._limit_ns, self._hold_s = limit_ns, off_delay_s + _HOLD_S
        self._judged_until_s = self._doubted_at_s = -math.inf
        self._doubt = _NO_CLOCK

    def update(self, time_s: float, clock: ClockUpdate) -> JumpVerdict:
        gap_s = clock.excess.gap_s if clock.excess else 0.0
        if clock.step or clock.excess:
            self._judged_until_s = time_s + self._hold_s
        if clock.step:
            where = f"in a gap of {gap_s:.0f} s, " if gap_s else ""
            digits = 1 if abs(clock.step.size_ns) >= 10 else 3
            message = f"{where}the receiver's clock jumped by {clock.step.size_ns:+.{digits}f} ns"
            return JumpVerdict(Finding(True, message))
        if doubt := self._doubt_of(clock):
            self._doubt, self._doubted_at_s = Finding(None, doubt), time_s
        if 0 <= time_s - self._doubted_at_s < _HOLD_S:
            return JumpVerdict(self._doubt, doubt)
        if time_s <= self._judged_until_s:
            return JumpVerdict(_STEADY)
        return JumpVerdict(_LEARNING if clock.measured else _NO_CLOCK)

    def _doubt_of(self, clock: ClockUpdate) -> str | None:
        if gap_s := clock.unbridged_s:
            return (
                f"the clock cannot be compared across a gap of {gap_s:.0f} s, so a jump cannot be ruled out"
            )
        if (excess := clock.excess) and (gap_s := excess.gap_s):
            limit_ns = excess.limit_ns
            if limit_ns > max(self._limit_ns, _BLIND_RATIO * excess.usual_limit_ns):
                return f"a jump of up to {limit_ns:.0f} ns in a gap of {gap_s:.0f} s cannot be ruled out"
        return None
