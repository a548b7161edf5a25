"""Tells of the jumps of a receiver's clock, also across gaps and restarts, or that it cannot rule one out.

Increments come from the same satellites under the same model, so our own changes of satellites, position or
delays are not in them. Only after a gap too long for that are two published times compared.
"""

import math
from collections.abc import Mapping
from copy import deepcopy
from typing import NamedTuple

from msgspec import Struct, field

from triblue.alarms.board import Finding
from triblue.geometry.site import Position
from triblue.timing.clock.steps import RECEIVER_STEPS, Excess, Increment, StepDetector, StepState
from triblue_drivers.gnsstime import GpsTime, within_millisecond_ns
from triblue_drivers.signals import NS_PER_M

_BLIND_RATIO = 10.0  # operators are told of a limit this much wider than the usual one
_RETURN_S = 120.0  # after a long gap, a receiver is given this long to find both bands again
_HOLD_S = 120.0  # beyond the off-delay, the finding stays judged for this long after the last evidence
_MIN_TRACK_STEP_NS = 5.0  # a smaller step is within the scatter of a track's codes

_STEADY = Finding(False, "")
_NO_CLOCK = Finding(None, "the receiver's clock is not known")
_LEARNING = Finding(None, "learning how the clock wanders")


class CodeClock(Struct, frozen=True):
    """A published time, and the position that it was found with."""

    time_ns: float
    sigma_ns: float = 0.0
    position_m: Position = (0.0, 0.0, 0.0)


class JumpVerdict(NamedTuple):
    finding: Finding
    doubt: str | None = None  # says that a jump cannot be ruled out
    jump_ns: float | None = None  # of a jump that the finding tells of
    # Two epochs between which the codes stepped by more than was taken out of them.
    step_left_in: tuple[GpsTime, GpsTime] | None = None
    unsettled: bool = False  # the latest changes may yet turn out to be a jump


class ClockJumpState(StepState):
    time_s: float | None = None  # of the last evidence
    clocks: dict[str, CodeClock] = field(default_factory=dict)  # at that time, by what each rests on


class ClockJump:
    def __init__(self, limit_ns: float, off_delay_s: float, stored: ClockJumpState | None = None) -> None:
        self._limit_ns, self._hold_s = limit_ns, off_delay_s + _HOLD_S
        self._state = deepcopy(stored) if stored else ClockJumpState()
        self._steps = StepDetector(RECEIVER_STEPS, limit_ns, self._state)
        self._judged_until_s = self._doubted_at_s = -math.inf
        self._doubt = _NO_CLOCK
        self._returned_s: float | None = None
        self._taken_out_ns = 0.0

    def update(
        self,
        time_s: float,
        increment: Increment | None,
        clocks: Mapping[str, CodeClock],
        step_s: float = 0.0,
        taken_out_s: float = 0.0,
    ) -> JumpVerdict:
        """`step_s`, a step that the arcs saw, is the only evidence while there is no clock.

        `taken_out_s` is the step that the tracks were told of at this epoch.
        """
        state = self._state
        self._taken_out_ns += taken_out_s * 1e9
        measured = increment if increment and increment.since_s == state.time_s else self._between(clocks)
        if measured and measured.since_s < time_s:
            verdict = self._judge(time_s, measured)
        elif clocks or (increment and not self._waits_for_clock(time_s)):
            verdict = self._start_anew(time_s)
        else:
            jump_ns = within_millisecond_ns(step_s * 1e9)
            if abs(jump_ns) > self._limit_ns:
                return self._jumped(time_s, jump_ns)
            return JumpVerdict(self._unless_judged(time_s, _NO_CLOCK))
        state.time_s, state.clocks = time_s, dict(clocks)
        self._returned_s, self._taken_out_ns = None, 0.0
        return verdict

    def snapshot(self) -> ClockJumpState:
        return deepcopy(self._state)

    def _between(self, clocks: Mapping[str, CodeClock]) -> Increment | None:
        for basis, clock in clocks.items():
            if (old := self._state.clocks.get(basis)) and self._state.time_s is not None:
                moved_ns = math.dist(clock.position_m, old.position_m) * NS_PER_M
                sigma_ns = math.hypot(clock.sigma_ns, old.sigma_ns, moved_ns / 2)
                return Increment(self._state.time_s, clock.time_ns - old.time_ns, sigma_ns)
        return None

    def _waits_for_clock(self, time_s: float) -> bool:
        if self._returned_s is None:
            self._returned_s = time_s
        return bool(self._state.clocks) and abs(time_s - self._returned_s) < _RETURN_S

    def _start_anew(self, time_s: float) -> JumpVerdict:
        state, doubt = self._state, None
        gap_s = time_s - state.time_s if state.time_s is not None else 0.0
        if state.intervals and gap_s > RECEIVER_STEPS.gap_ratio * state.intervals[-1].length_s:
            doubt = (
                f"the clock cannot be compared across a gap of {gap_s:.0f} s, so a jump cannot be ruled out"
            )
        self._steps.restart()
        return self._doubted(time_s, doubt) if doubt else JumpVerdict(self._unless_judged(time_s, _LEARNING))

    def _judge(self, time_s: float, measured: Increment) -> JumpVerdict:
        steps = self._steps
        jump_ns = steps.update(time_s, measured, self._taken_out_ns)
        if not (excess := steps.excess):
            return JumpVerdict(self._unless_judged(time_s, _LEARNING), unsettled=steps.unsettled)
        self._judged_until_s = time_s + self._hold_s
        gap_s = excess.intervals[0].length_s if excess.is_gap else None
        blind = excess.limit_ns > max(self._limit_ns, _BLIND_RATIO * steps.usual_limit_ns)
        if jump_ns:
            verdict = self._jumped(time_s, jump_ns, gap_s)
        elif gap_s and blind:
            doubt = f"a jump of up to {excess.limit_ns:.0f} ns in a gap of {gap_s:.0f} s cannot be ruled out"
            verdict = self._doubted(time_s, doubt)
        else:
            verdict = JumpVerdict(self._unless_judged(time_s, _LEARNING))
        return JumpVerdict(verdict.finding, verdict.doubt, jump_ns, _step_left_in(excess), steps.unsettled)

    def _jumped(self, time_s: float, jump_ns: float, gap_s: float | None = None) -> JumpVerdict:
        self._judged_until_s = time_s + self._hold_s
        where = f"in a gap of {gap_s:.0f} s, " if gap_s else ""
        digits = 1 if abs(jump_ns) >= 10 else 3
        message = f"{where}the receiver's clock jumped by {jump_ns:+.{digits}f} ns"
        return JumpVerdict(Finding(True, message), jump_ns=jump_ns)

    def _doubted(self, time_s: float, doubt: str) -> JumpVerdict:
        self._doubt, self._doubted_at_s = Finding(None, doubt), time_s
        return JumpVerdict(self._doubt, doubt)

    def _unless_judged(self, time_s: float, otherwise: Finding) -> Finding:
        if 0 <= time_s - self._doubted_at_s < _HOLD_S:
            return self._doubt
        return _STEADY if time_s <= self._judged_until_s else otherwise


def _step_left_in(excess: Excess) -> tuple[GpsTime, GpsTime] | None:
    """The epochs before and after, if the codes stepped between them by more than was taken out."""
    left_ns = excess.size_ns + sum([part.milliseconds_ns - part.taken_out_ns for part in excess.intervals])
    # A step in two parts is taken out too late, if at all.
    if len(excess.intervals) > 1:
        left_ns = max(abs(left_ns), abs(excess.size_ns))
    if abs(left_ns) <= max(excess.limit_ns, _MIN_TRACK_STEP_NS):
        return None
    return GpsTime.normalised(0, excess.intervals[0].start_s), GpsTime.normalised(
        0, excess.intervals[-1].end_s
    )
