"""Finds jumps in a receiver's clock, also across gaps and restarts.

A jump is one increment of the clock that stands out from the increments before and after it, while those two
agree. So drift, a change of frequency and a single bad epoch are none, and a jump is known one epoch later.
Whole milliseconds are taken out first: receivers make such steps on purpose.

The limit widens to what this clock's own wander needs, which for a crystal read every 30 s can be
microseconds. For a gap, the wander is that of its length: the clock's second differences, as in the Allan
variance (Allan, "Statistics of atomic frequency standards", 1966), are learned for spans of 1 s to 18 h.

Increments come from the same satellites under the same model, so our own changes of satellites, position or
delays are not in them. Only after a gap too long for that are two published times compared.
"""

import math
from collections.abc import Mapping
from copy import deepcopy
from typing import NamedTuple

from msgspec import Struct, field
from msgspec.structs import replace

from triblue.alarms.board import Finding
from triblue.geometry.site import Position
from triblue.timing.clock_changes import Increment
from triblue.timing.phase_clock import whole_milliseconds_ns
from triblue_drivers.gnsstime import MILLISECOND_NS, GpsTime
from triblue_drivers.signals import NS_PER_M

_WANDER_SIGMAS = 8.0  # oscillators have heavy tails
_MEASUREMENT_SIGMAS = 5.0
_NEIGHBOURS_AGREE = 4.0  # a jump is this many times their difference
_WARM_UP, _MEMORY = 10, 200  # increments
_WARM_UP_RATIO = 10.0  # until then, only a jump of this many times the limit counts
_GAP_RATIO = 1.5  # an increment this much longer than a neighbour is a gap
_SPANS_S = [2.0**octave for octave in range(17)]  # 1 s to 18 h
_SPAN_SLACK = 0.01  # time tags drift, so a span may end this much early
_FRESH_SPANS = 4  # a span's points predict nothing once they are this many spans old
_SPAN_WARM_UP = 4  # second differences
# Beyond a span, the miss grows as with a random walk of frequency. A drift shows in the rate after the gap.
_MISS_GROWTH_POWER = 1.5
_UNLEARNED_NS, _UNLEARNED_NS_S = 100.0, 10.0  # the limit before anything is learned: a crystal's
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


class _Interval(Struct, frozen=True):
    start_s: float
    length_s: float
    change_ns: float  # without whole milliseconds
    sigma_ns: float
    milliseconds_ns: float
    taken_out_ns: float  # the steps that the tracks were told of

    @property
    def rate_ns_s(self) -> float:
        return self.change_ns / self.length_s

    def step_left_in(self, excess_ns: float, limit_ns: float) -> tuple[GpsTime, GpsTime] | None:
        """Its two epochs, if the codes stepped between them by more than was taken out."""
        if abs(excess_ns + self.milliseconds_ns - self.taken_out_ns) <= max(limit_ns, _MIN_TRACK_STEP_NS):
            return None
        return GpsTime.normalised(0, self.start_s), GpsTime.normalised(0, self.start_s + self.length_s)


class _Expectation(NamedTuple):
    """Of the clock over one interval."""

    rate_ns_s: float
    noise_limit_ns: float  # how far wander and measurement may take it from that
    rate_change_ns_s: float  # from the interval before to the one after


class _Span(Struct):
    """How well the clock over one span predicts the next."""

    points: list[tuple[float, float]] = field(default_factory=list)  # the last two: time and clock
    variance_ns2: float = 0.0
    learned: int = 0

    def add(self, span_s: float, time_s: float, clock_ns: float) -> None:
        if len(self.points) == 2:
            (first_s, first_ns), (last_s, last_ns) = self.points
            if max(last_s - first_s, time_s - last_s) < 2 * span_s:
                miss_ns = clock_ns - last_ns - (last_ns - first_ns) / (last_s - first_s) * (time_s - last_s)
                self.learned += 1
                self.variance_ns2 += (miss_ns**2 - self.variance_ns2) / min(self.learned, _MEMORY)
        self.points = [*self.points[-1:], (time_s, clock_ns)]


class ClockJumpState(Struct):
    time_s: float | None = None  # of the last evidence
    clocks: dict[str, CodeClock] = field(default_factory=dict)  # at that time, by what each rests on
    intervals: list[_Interval] = field(default_factory=list)  # the last two
    clock_ns: float = 0.0  # the sum of the judged intervals, without their jumps
    variance_ns2: float = 0.0
    learned: int = 0
    spans: list[_Span] = field(default_factory=lambda: [_Span() for _ in _SPANS_S])


def _expect_between_neighbours(
    before: _Interval, middle: _Interval, after: _Interval, usual_ns: float
) -> _Expectation:
    sigma_ns = max(before.sigma_ns, middle.sigma_ns, after.sigma_ns)
    return _Expectation(
        (before.rate_ns_s + after.rate_ns_s) / 2,
        max(usual_ns, _MEASUREMENT_SIGMAS * sigma_ns),
        abs(after.rate_ns_s - before.rate_ns_s),
    )


class ClockJump:
    def __init__(self, limit_ns: float, off_delay_s: float, stored: ClockJumpState | None = None) -> None:
        self._limit_ns, self._hold_s = limit_ns, off_delay_s + _HOLD_S
        self._state = deepcopy(stored) if stored else ClockJumpState()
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
            verdict = self._add(time_s, measured)
        elif clocks or (increment and not self._waits_for_clock(time_s)):
            verdict = self._start_anew(time_s)
        else:
            jump_ns = math.remainder(step_s * 1e9, MILLISECOND_NS)
            return self._jumped(time_s, jump_ns) or JumpVerdict(self._unless_judged(time_s, _NO_CLOCK))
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
        if state.intervals and gap_s > _GAP_RATIO * state.intervals[-1].length_s:
            doubt = (
                f"the clock cannot be compared across a gap of {gap_s:.0f} s, so a jump cannot be ruled out"
            )
        state.intervals = []
        state.spans = [_Span([], span.variance_ns2, span.learned) for span in state.spans]
        return self._doubted(time_s, doubt) if doubt else JumpVerdict(self._unless_judged(time_s, _LEARNING))

    def _add(self, time_s: float, measured: Increment) -> JumpVerdict:
        intervals, length_s = self._state.intervals, time_s - measured.since_s
        rate_ns_s = intervals[0].rate_ns_s if intervals else 0.0
        milliseconds_ns = whole_milliseconds_ns(measured.size_ns - rate_ns_s * length_s)
        # A clock that steps takes its measurements that much earlier or later, and runs on meanwhile.
        sigma_ns = measured.sigma_ns + abs(rate_ns_s * milliseconds_ns) * 1e-9
        change_ns = measured.size_ns - milliseconds_ns
        intervals.append(
            _Interval(measured.since_s, length_s, change_ns, sigma_ns, milliseconds_ns, self._taken_out_ns)
        )
        if len(intervals) < 3:
            return JumpVerdict(self._unless_judged(time_s, _LEARNING))
        verdict = self._judge(time_s, *intervals[-3:])
        del intervals[:-2]
        self._learn_spans(intervals[0])
        return verdict

    def _judge(self, time_s: float, before: _Interval, middle: _Interval, after: _Interval) -> JumpVerdict:
        state, length_s = self._state, middle.length_s
        usual_ns = _WANDER_SIGMAS * math.sqrt(state.variance_ns2)
        is_gap = length_s > _GAP_RATIO * min(before.length_s, after.length_s)
        expect = self._expect_across_gap if is_gap else _expect_between_neighbours
        rate_ns_s, noise_limit_ns, rate_change_ns_s = expect(before, middle, after, usual_ns)
        excess_ns = middle.change_ns - rate_ns_s * length_s
        limit_ns = max(noise_limit_ns, _NEIGHBOURS_AGREE * rate_change_ns_s * length_s)
        if not is_gap and state.learned < _WARM_UP:
            limit_ns = max(_WARM_UP_RATIO * limit_ns, _UNLEARNED_NS + _UNLEARNED_NS_S * length_s)
            if abs(excess_ns) <= limit_ns:
                # A jump in one neighbour must not be learned as wander.
                nearest_ns_s = min(abs(middle.rate_ns_s - each.rate_ns_s) for each in (before, after))
                self._learn(nearest_ns_s * length_s)
                return JumpVerdict(self._unless_judged(time_s, _LEARNING))

        self._judged_until_s = time_s + self._hold_s
        step = middle.step_left_in(excess_ns, limit_ns)
        if abs(excess_ns) > limit_ns:
            # It is the next interval's neighbour, and what the spans learn from.
            state.intervals[-2] = replace(middle, change_ns=middle.change_ns - excess_ns)
            if jumped := self._jumped(time_s, excess_ns, length_s if is_gap else None):
                return jumped._replace(step_left_in=step)
        if not is_gap:
            # Clipped, so that the limit follows a clock that has become noisier, and not one outlier.
            self._learn(min(abs(excess_ns), max(usual_ns, min(self._limit_ns, noise_limit_ns)) / 2))
        elif limit_ns > max(self._limit_ns, _BLIND_RATIO * usual_ns):
            doubt = f"a jump of up to {limit_ns:.0f} ns in a gap of {length_s:.0f} s cannot be ruled out"
            return self._doubted(time_s, doubt)._replace(step_left_in=step)
        return JumpVerdict(self._unless_judged(time_s, _LEARNING), step_left_in=step)

    def _expect_across_gap(
        self, before: _Interval, gap: _Interval, after: _Interval, usual_ns: float
    ) -> _Expectation:
        rate_ns_s, wander_ns = self._predict(gap, before)
        # Over a long gap, the noise of two short neighbours would pass for a change of frequency.
        noise_ns = max(usual_ns / 2, before.sigma_ns + after.sigma_ns)
        noise_ns_s = noise_ns / min(before.length_s, after.length_s)
        return _Expectation(
            rate_ns_s,
            max(wander_ns, _MEASUREMENT_SIGMAS * gap.sigma_ns),
            abs(after.rate_ns_s - before.rate_ns_s) - noise_ns_s,
        )

    def _predict(self, gap: _Interval, before: _Interval) -> tuple[float, float]:
        """The rate across the gap and the limit of the miss, from the span that predicts it best."""
        choices = []
        for span_s, span in zip(_SPANS_S, self._state.spans, strict=False):
            if span.learned >= _SPAN_WARM_UP and len(span.points) == 2:
                first_s, first_ns = span.points[0]
                if gap.start_s - first_s < _FRESH_SPANS * span_s:
                    growth = max(gap.length_s / span_s, 1.0) ** _MISS_GROWTH_POWER
                    limit_ns = _WANDER_SIGMAS * math.sqrt(span.variance_ns2) * growth
                    choices.append((limit_ns, (self._state.clock_ns - first_ns) / (gap.start_s - first_s)))
        limit_ns, rate_ns_s = min(
            choices, default=(_UNLEARNED_NS + _UNLEARNED_NS_S * gap.length_s, before.rate_ns_s)
        )
        return rate_ns_s, limit_ns

    def _learn(self, excess_ns: float) -> None:
        state = self._state
        state.learned += 1
        state.variance_ns2 += (excess_ns**2 - state.variance_ns2) / min(state.learned, _MEMORY)

    def _learn_spans(self, judged: _Interval) -> None:
        state, end_s = self._state, judged.start_s + judged.length_s
        state.clock_ns += judged.change_ns
        for span_s, span in zip(_SPANS_S, state.spans, strict=False):
            if span_s < judged.length_s / 2 and span.learned < _SPAN_WARM_UP:
                continue  # too short for these epochs
            if not span.points or end_s - span.points[-1][0] >= (1 - _SPAN_SLACK) * span_s:
                span.add(span_s, end_s, state.clock_ns)

    def _jumped(self, time_s: float, jump_ns: float, gap_s: float | None = None) -> JumpVerdict | None:
        if abs(jump_ns) <= self._limit_ns:
            return None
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
