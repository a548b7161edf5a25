"""Finds the steps of a clock, or of the difference of two, in its changes.

A step is a change, over one interval or two, that takes the clock from the line that it was on to a parallel
one. So drift, a change of frequency and a single bad epoch are none, and a step is known only once the clock
has gone on after it. Whole milliseconds are taken out first: receivers make such steps on purpose.

The limit widens to what this clock's own noise and wander need, which for a crystal read every 30 s can be
microseconds, and further across a gap.
"""

import math
from copy import deepcopy
from statistics import median
from typing import NamedTuple

from msgspec import Struct, field
from msgspec.structs import replace

from triblue.timing.clock.wander import SpanWander, growth, learn_wander, predict_gap
from triblue_drivers.gnsstime import whole_milliseconds_ns


class StepLimits(NamedTuple):
    before_intervals: int  # under the line before a step
    min_before_intervals: int  # enough for its slope
    after_intervals: int  # that must follow a step before it is known
    noise_sigmas: float = 6.0  # white noise passes this about once in 15 years of points at 1 Hz
    measurement_sigmas: float = 5.0
    bend_ratio: float = 4.0  # a step is this many times what a change of frequency could explain
    bend_noise_sigmas: float = 2.0  # this much of a line's bend is the noise of the points
    warm_up_points: int = 20  # that give a first noise
    warm_up_ratio: float = 10.0  # until then, only a step of this many times the limit counts
    noise_memory_points: int = 500
    unlearned_ns: float = 100.0  # the limit before anything is learned: a crystal's
    unlearned_ns_s: float = 10.0
    gap_ratio: float = 1.5  # an interval this much longer than a neighbour is a gap
    # The clock's wander outweighs the noise of its points, so it is predicted from the nearest rates, and
    # across a gap from the wander that was learned. Else lines through many points average the noise.
    wanders: bool = False


# A receiver's oscillator may be a crystal, which wanders fast and has heavy tails.
RECEIVER_STEPS = StepLimits(
    before_intervals=1,
    min_before_intervals=1,
    after_intervals=1,
    noise_sigmas=8.0,
    warm_up_points=10,
    noise_memory_points=200,
    wanders=True,
)
# A link's phase shows the clocks' own wander, which a short line follows. The code's noise is white, so a
# long line adds little to that of the latest points.
PHASE_STEPS = StepLimits(before_intervals=9, min_before_intervals=5, after_intervals=1)
EPOCH_CODE_STEPS = StepLimits(before_intervals=59, min_before_intervals=5, after_intervals=4)
TRACK_CODE_STEPS = StepLimits(before_intervals=35, min_before_intervals=5, after_intervals=1)


class Increment(NamedTuple):
    """A clock's change, with any millisecond steps."""

    since_s: float  # GPS seconds of the epoch that it is counted from
    size_ns: float
    sigma_ns: float = 0.0
    taken_out_ns: float = 0.0  # the steps that the caller already knew of


class Step(NamedTuple):
    size_ns: float
    before_s: float  # the last epoch at the old level
    after_s: float  # the first at the new one


class Interval(Struct, frozen=True):
    start_s: float
    length_s: float
    change_ns: float  # without whole milliseconds, and without the steps that have been found
    sigma_ns: float = 0.0
    milliseconds_ns: float = 0.0
    taken_out_ns: float = 0.0

    @property
    def end_s(self) -> float:
        return self.start_s + self.length_s

    @property
    def rate_ns_s(self) -> float:
        return self.change_ns / self.length_s


class StepState(Struct):
    intervals: list[Interval] = field(default_factory=list)  # the latest, without a break between them
    variance_ns2: float = 0.0  # of the excess
    learned: int = 0
    clock_ns: float = 0.0  # the sum of the judged intervals
    spans: list[SpanWander] = field(default_factory=list)


class Excess(NamedTuple):
    """How much further the clock went over one interval or two than those before and after them explain."""

    intervals: list[Interval]
    size_ns: float
    noise_limit_ns: float  # how far wander and measurement may take it
    limit_ns: float  # that, or what a change of frequency may
    usual_limit_ns: float  # of an interval that is no gap
    gap_s: float  # 0 unless it is one

    @property
    def is_step(self) -> bool:
        return abs(self.size_ns) > self.limit_ns


class _Expectation(NamedTuple):
    change_ns: float
    noise_limit_ns: float
    bend_ns: float  # how much a change of frequency could add


class _Line(NamedTuple):
    """The clock on one side of a possible step. Time and clock count from its edge at the step."""

    points: list[tuple[float, float]]  # the nearest first
    rate_ns_s: float

    @classmethod
    def through(cls, intervals: list[Interval], direction: int) -> "_Line":
        time_s = clock_ns = 0.0
        points = [(time_s, clock_ns)]
        for interval in intervals[::direction]:
            time_s += direction * interval.length_s
            clock_ns += direction * interval.change_ns
            points.append((time_s, clock_ns))
        # Medians, so that a few bad points do not tilt the line.
        pairs = zip(points, points[len(points) // 2 :], strict=False)
        return cls(points, median([(far[1] - near[1]) / (far[0] - near[0]) for near, far in pairs]))

    def levels_ns(self, rate_ns_s: float) -> list[float]:
        return [clock_ns - rate_ns_s * time_s for time_s, clock_ns in self.points]


class StepDetector:
    """`limit_ns` is the smallest step that is told of. It works on `stored` itself, and makes no copy."""

    def __init__(self, limits: StepLimits, limit_ns: float, stored: StepState | None = None) -> None:
        self._limits, self.limit_ns = limits, limit_ns
        self.state = stored or StepState()
        self.excess: Excess | None = None  # what the latest update judged, if anything
        self.unsettled = False  # the latest changes may yet turn out to be a step

    @property
    def knows_noise(self) -> bool:
        return self.state.learned >= self._limits.warm_up_points

    @property
    def watching(self) -> bool:
        """Whether it would find a step now."""
        return self.knows_noise and len(self.state.intervals) > self._limits.min_before_intervals

    @property
    def usual_limit_ns(self) -> float:
        return self._limits.noise_sigmas * math.sqrt(self.state.variance_ns2)

    @property
    def surprise_ns(self) -> float:
        """How far the latest epoch has left the clock's line, if that is more than noise, and else 0.

        Only the next epoch tells whether it was a stray or the first after a step.
        """
        if not self.knows_noise or len(self.state.intervals) < 2:
            return 0.0
        *earlier, latest = self.state.intervals[-4:]  # a stray spoils two rates
        last = earlier[-1]
        noise_ns = max(self.usual_limit_ns, self._limits.measurement_sigmas * latest.sigma_ns)
        noise_ns *= growth(latest.length_s / last.length_s)
        if abs(latest.change_ns - last.rate_ns_s * latest.length_s) <= noise_ns:
            return 0.0
        misses_ns = [latest.change_ns - interval.rate_ns_s * latest.length_s for interval in earlier]
        # The epoch after a stray is on the line of those before it.
        both_ns, both_s = last.change_ns + latest.change_ns, last.length_s + latest.length_s
        misses_ns += [both_ns - interval.rate_ns_s * both_s for interval in earlier[:-1]]
        miss_ns = min(map(abs, misses_ns))
        return miss_ns if miss_ns > noise_ns else 0.0

    def update(self, time_s: float, increment: Increment) -> Step | None:
        """A step that has just been found. With a size of NaN the series begins anew."""
        if not math.isfinite(increment.size_ns) or time_s <= increment.since_s:
            self.restart()
            return None
        limits, intervals = self._limits, self.state.intervals
        intervals.append(self._interval(time_s, increment))
        del intervals[: -(limits.before_intervals + 2 + limits.after_intervals)]
        at = len(intervals) - 1 - limits.after_intervals
        self.excess = excess = self._judge(at) if at >= limits.min_before_intervals else None
        self.unsettled = self._departs(len(intervals) - 1) or self._departs(len(intervals) - 2)
        if excess and excess.is_step and abs(excess.size_ns) > self.limit_ns:
            return Step(excess.size_ns, excess.intervals[0].start_s, intervals[at + 1].start_s)
        return None

    def unbridged_s(self, time_s: float, increment: Increment) -> float:
        """The length of the next increment if it is a gap and its size is unknown, else 0."""
        if math.isfinite(increment.size_ns) or not self.state.intervals:
            return 0.0
        length_s = time_s - increment.since_s
        return length_s if length_s > self._limits.gap_ratio * self.state.intervals[-1].length_s else 0.0

    def restart(self) -> None:
        """What comes next is not compared with what came before. The noise stays known."""
        self.state.intervals, self.excess, self.unsettled = [], None, False
        for span in self.state.spans:
            span.points = []

    def snapshot(self) -> StepState:
        return deepcopy(self.state)

    def _interval(self, time_s: float, increment: Increment) -> Interval:
        length_s, intervals = time_s - increment.since_s, self.state.intervals
        rate_ns_s = intervals[-2:][0].rate_ns_s if intervals else 0.0  # the last may hold a step
        milliseconds_ns = whole_milliseconds_ns(increment.size_ns - rate_ns_s * length_s)
        # A clock that steps takes its measurements that much earlier or later, and runs on meanwhile.
        sigma_ns = increment.sigma_ns + abs(rate_ns_s * milliseconds_ns) * 1e-9
        change_ns = increment.size_ns - milliseconds_ns
        return Interval(
            increment.since_s, length_s, change_ns, sigma_ns, milliseconds_ns, increment.taken_out_ns
        )

    def _departs(self, at: int) -> bool:
        """Whether this interval leaves the rate of the one before by as much as a part of a step would."""
        if at < 1:
            return False
        before, interval = self.state.intervals[at - 1], self.state.intervals[at]
        miss_ns = abs(interval.change_ns - before.change_ns / before.length_s * interval.length_s)
        if miss_ns <= self.limit_ns / 2:
            return False
        usual_ns = self.usual_limit_ns if self.knows_noise else self._unlearned_ns(before.length_s)
        return miss_ns > usual_ns * max(interval.length_s / before.length_s, 1.0)

    def _goes_on(self, at: int) -> bool:
        """Whether the newest interval may hold the rest of a step that began in this one."""
        before, step, after, *later = self.state.intervals[at - 1 :]
        if later or not self.knows_noise or after.length_s > self._limits.gap_ratio * step.length_s:
            return False
        rest_ns = after.change_ns - before.rate_ns_s * after.length_s
        measured_ns = self._limits.measurement_sigmas * max(before.sigma_ns, after.sigma_ns)
        return self._departs(at) and abs(rest_ns) > max(2 * self.usual_limit_ns, measured_ns)

    def _judge(self, at: int) -> Excess | None:
        """Judges this interval, and learns from it. None while too little is known."""
        state, limits = self.state, self._limits
        excess = self._excess(at, at)
        if not excess.is_step and at > limits.min_before_intervals and self._departs(at - 1):
            wider = self._excess(at - 1, at)
            if wider.is_step and not wider.gap_s:
                excess = wider
        elif excess.is_step and not excess.gap_s and self._goes_on(at):
            excess = excess._replace(limit_ns=math.inf)  # it is judged whole at the next epoch
        judged = self.knows_noise or excess.is_step or (excess.gap_s and limits.wanders)
        if excess.is_step:
            self._take_out(excess, at)
        if not (excess.gap_s or (excess.is_step and abs(excess.size_ns) > self.limit_ns)):
            self._learn_noise(excess, at)
        if limits.wanders:
            interval = state.intervals[at]
            state.clock_ns += interval.change_ns
            if not self._departs(at):  # it may be the first half of a step
                learn_wander(state.spans, interval.end_s, state.clock_ns, interval.length_s)
        return excess if judged else None

    def _excess(self, first: int, last: int) -> Excess:
        limits, intervals = self._limits, self.state.intervals
        before, middle, after = intervals[first - 1], intervals[first : last + 1], intervals[last + 1]
        length_s = middle[-1].end_s - middle[0].start_s
        is_gap = length_s > limits.gap_ratio * len(middle) * min(before.length_s, after.length_s)
        across_gap = is_gap and limits.wanders
        if across_gap:
            expected = self._expect_across_gap(before, length_s, after)
        elif limits.wanders:
            # The mean of the neighbours' rates also allows for a drift of the frequency.
            expected = _Expectation(
                (before.rate_ns_s + after.rate_ns_s) / 2 * length_s,
                self.usual_limit_ns * len(middle),
                abs(after.rate_ns_s - before.rate_ns_s) * middle[-1].length_s,
            )
        else:
            expected = self._expect_from_lines(first, last, length_s)
            is_gap = expected.noise_limit_ns > limits.gap_ratio * self.usual_limit_ns
        size_ns = -expected.change_ns
        sigma_ns = 0.0 if across_gap else max(before.sigma_ns, after.sigma_ns)
        for part in middle:
            size_ns, sigma_ns = size_ns + part.change_ns, max(sigma_ns, part.sigma_ns)
        noise_limit_ns = max(expected.noise_limit_ns, limits.measurement_sigmas * sigma_ns)
        limit_ns = max(noise_limit_ns, limits.bend_ratio * expected.bend_ns)
        if not (self.knows_noise or across_gap):
            limit_ns = max(limits.warm_up_ratio * limit_ns, self._unlearned_ns(length_s))
        return Excess(
            middle, size_ns, noise_limit_ns, limit_ns, self.usual_limit_ns, length_s if is_gap else 0.0
        )

    def _expect_from_lines(self, first: int, last: int, length_s: float) -> _Expectation:
        """The long line before gives the rate, and the median of each side its level."""
        limits, intervals = self._limits, self.state.intervals
        earlier, later = intervals[:first][-limits.before_intervals :], intervals[last + 1 :]
        before, after = _Line.through(earlier, -1), _Line.through(later, 1)
        levels_ns = before.levels_ns(before.rate_ns_s)
        level_ns, after_s = median(levels_ns), after.points[-1][0]
        change_ns = before.rate_ns_s * length_s + level_ns - median(after.levels_ns(before.rate_ns_s))
        # A gap on either side makes the line reach further than its noise was learned for.
        reach_s = length_s + after_s - before.points[len(earlier) // 2][0]
        usual_reach_s = (1 + len(later) + len(earlier) // 2) * median([part.length_s for part in earlier])
        # A new frequency shows in the rate after, or in the last points before having left the line.
        noise_ns = limits.bend_noise_sigmas * math.sqrt(self.state.variance_ns2)
        rate_change_ns_s = abs(after.rate_ns_s - before.rate_ns_s) - noise_ns / after_s
        bend_ns = max(
            rate_change_ns_s * (intervals[last].length_s + after_s / 2),
            abs(median(levels_ns[: len(after.points)]) - level_ns) - noise_ns / 2,
        )
        return _Expectation(change_ns, self.usual_limit_ns * max(reach_s / usual_reach_s, 1.0), bend_ns)

    def _expect_across_gap(self, before: Interval, gap_s: float, after: Interval) -> _Expectation:
        rate_ns_s, wander_ns = before.rate_ns_s, self._unlearned_ns(gap_s)
        if predicted := predict_gap(self.state.spans, before.end_s, self.state.clock_ns, gap_s):
            rate_ns_s, wander_ns = predicted.rate_ns_s, self._limits.noise_sigmas * predicted.sigma_ns
        elif self.knows_noise:
            wander_ns = min(wander_ns, 2 * self.usual_limit_ns * growth(gap_s / before.length_s))
        # Over a long gap, the noise of two short neighbours would pass for a change of frequency.
        noise_ns = max(self.usual_limit_ns / 2, before.sigma_ns + after.sigma_ns)
        noise_ns_s = noise_ns / min(before.length_s, after.length_s)
        bend_ns = (abs(after.rate_ns_s - before.rate_ns_s) - noise_ns_s) * gap_s
        return _Expectation(rate_ns_s * gap_s, wander_ns, bend_ns)

    def _unlearned_ns(self, length_s: float) -> float:
        return self._limits.unlearned_ns + self._limits.unlearned_ns_s * length_s

    def _take_out(self, step: Excess, at: int) -> None:
        """Its intervals are the neighbours of those that are judged next."""
        state, (*first, last) = self.state, step.intervals
        first_half_ns = 0.0
        if first:
            first_half_ns = first[0].change_ns - state.intervals[at - 2].rate_ns_s * first[0].length_s
            state.intervals[at - 1] = replace(first[0], change_ns=first[0].change_ns - first_half_ns)
            state.clock_ns -= first_half_ns
        state.intervals[at] = replace(last, change_ns=last.change_ns - (step.size_ns - first_half_ns))

    def _learn_noise(self, excess: Excess, at: int) -> None:
        state, limits, size_ns = self.state, self._limits, abs(excess.size_ns)
        if self.knows_noise:
            # Clipped, so that the limit follows a clock that has become noisier, and not one outlier.
            floor_ns = max(excess.noise_limit_ns, self.limit_ns / limits.noise_sigmas)
            size_ns = min(size_ns, max(self.usual_limit_ns, min(self.limit_ns, floor_ns)) / 2)
        else:
            # A step in one neighbour must not be learned as noise.
            before, middle, after = state.intervals[at - 1 : at + 2]
            nearest_ns_s = min(abs(middle.rate_ns_s - side.rate_ns_s) for side in (before, after))
            size_ns = nearest_ns_s * middle.length_s
        state.learned += 1
        state.variance_ns2 += (size_ns**2 - state.variance_ns2) / min(
            state.learned, limits.noise_memory_points
        )
