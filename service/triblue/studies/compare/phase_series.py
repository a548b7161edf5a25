"""The phase of a comparison: a value for each epoch, and their means over the tracks or windows.

It is carried as in a live link. Hindsight improves the level in two ways: it comes from the codes before
and after each epoch, and the whole is moved to the level of the comparison's own `blue`.
"""

import math
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from triblue.estimators.robust import SIGMA_PER_MEDIAN_DEVIATION, median
from triblue.studies.report.words import counted
from triblue.timing.clock.hindsight import find_steps, levelled_phase, run_rows
from triblue.timing.clock.series import FREQUENCY_STEP_NS
from triblue.timing.clock.steps import Step
from triblue.timing.combination.robust_mean import NO_MEAN, RobustMean, satellite_mean
from triblue.timing.difference.averages import span_value_ns
from triblue.timing.difference.phase import LinkClock
from triblue.timing.difference.reduced import Reduced
from triblue.timing.difference.table import second_code_share
from triblue.timing.stability import fit_rate
from triblue_drivers.arrays import Floats, Ints
from triblue_drivers.gnsstime import (
    TAG_LEAD_S,
    iso_utc,
    unix_times_s,
    usual_interval_s,
    whole_milliseconds_ns,
    within_millisecond_ns,
)

_SPAN_SHARE = 0.75  # of the epochs of a track or window, that its mean needs
# A step is this many times the usual miss of a change. The codes have judged those that are not small.
_STEP_SIGMAS, _SMALL_STEP_NS = 10.0, 0.5


class SpanStarts(NamedTuple):
    """Tracks or windows."""

    start_s: Floats  # Unix time
    length_s: float
    at_middle: bool  # a track's value holds at its middle, and a window's is the mean of its epochs


@dataclass(frozen=True)
class PhaseSeries:
    """An element for each epoch that has a value."""

    time_s: Floats  # Unix time
    time_ns: Floats
    sum_ns: Floats  # unlevelled and without millisecond steps; it starts anew with each run
    run: Ints  # numbers the unbroken stretches, from 0
    setup: Ints  # numbers the set-ups, between which the codes' level means nothing
    level_sigma_ns: Floats

    def frequency_offset(self) -> float:
        """The slope of the whole span, without the clock's jumps."""
        joined_ns = self._joined_ns()
        for jump in self.jumps:
            joined_ns[self.time_s > jump.before_s] -= jump.size_ns
        return fit_rate(self.time_s, joined_ns, np.zeros_like(self.run)).slope_ns_s * 1e-9

    @cached_property
    def jumps(self) -> list[Step]:
        return find_steps(self.time_s, np.diff(self._joined_ns()), FREQUENCY_STEP_NS)

    def notes(self) -> Iterator[str]:
        if breaks := int(self.run[-1]):
            yield (
                f"The phase or the set-up broke off {counted(breaks, 'time')}. Each stretch has its "
                "own level from the code, and the stability reaches across no break."
            )
        if jumps := self.jumps:
            largest = max(jumps, key=lambda jump: abs(jump.size_ns))
            others = f", the largest of {len(jumps)} jumps" if len(jumps) > 1 else ""
            yield (
                f"The difference jumped by {largest.size_ns:+.1f} ns at {iso_utc(largest.after_s)[:19]}Z"
                f"{others}. Means and stability include a jump, and the frequency leaves it out."
            )

    def own_sigma(self) -> float:
        """What this series adds to the sigma of that slope: its noise, its breaks and its steps.

        A step below the codes' noise may be the clock's or the phases' own.
        """
        centred_s = self.time_s - self.time_s.mean()
        # A step of 1 ns before an epoch tilts the fitted line by this much.
        tilt_per_s = centred_s[::-1].cumsum()[::-1] / (centred_s @ centred_s)
        terms_ns_s = [tilt_per_s[first] * sigma_ns for first, _, sigma_ns in self._breaks]
        after = np.flatnonzero(np.diff(self.run) == 0) + 1
        change_ns, elapsed_s = (values[after] - values[after - 1] for values in (self.sum_ns, self.time_s))
        miss_ns = change_ns - median(change_ns / elapsed_s) * elapsed_s
        usual_ns = SIGMA_PER_MEDIAN_DEVIATION * median(np.abs(miss_ns))
        is_small_step = (np.abs(miss_ns) > _STEP_SIGMAS * usual_ns) & (np.abs(miss_ns) < _SMALL_STEP_NS)
        # Their sum, so that a stray epoch's two changes cancel.
        terms_ns_s.append(tilt_per_s[after[is_small_step]] @ miss_ns[is_small_step])
        terms_ns_s.append(usual_ns / math.sqrt(2 * (centred_s @ centred_s)))  # as a counter has it
        for jump in self.jumps:  # its size rests on the clock's course, which a gap leaves less known
            intervals = (jump.after_s - jump.before_s) / median(elapsed_s)
            first = self.time_s.searchsorted(jump.before_s, side="right")
            terms_ns_s.append(tilt_per_s[first] * usual_ns * math.sqrt(intervals))
        return 1e-9 * math.hypot(*terms_ns_s)

    def _joined_ns(self) -> Floats:
        """The slopes of the runs alone would leave out how the clock wandered from one to the next."""
        shifts_ns = np.zeros(len(self.run))
        for first, change_ns, _ in self._breaks:
            shifts_ns[first] = change_ns - (self.sum_ns[first] - self.sum_ns[first - 1])
        joined_ns: Floats = self.sum_ns + shifts_ns.cumsum()
        return joined_ns

    @cached_property
    def _breaks(self) -> list[tuple[int, float, float]]:
        """The first epoch after each, and the clock's change over it with its sigma."""
        return [
            (after.start, *self._change_over_break_ns(before, after))
            for before, after in pairwise(run_rows(self.run))
        ]

    def _change_over_break_ns(self, before: slice, after: slice) -> tuple[float, float]:
        """By the codes or by the clock's own course on both sides, whichever tells it better."""
        last, first = before.stop - 1, after.start
        gap_s = self.time_s[first] - self.time_s[last]
        rates_ns_s, misses_ns = [], []
        for run, at_end in (before, True), (after, False):
            time_s, sum_ns = self.time_s[run], self.sum_ns[run]
            lag = min(max(int(time_s.searchsorted(time_s[0] + gap_s)), 1), len(time_s) - 1)
            lags_s = time_s[lag:] - time_s[:-lag]
            rate_ns_s = (sum_ns[lag:] - sum_ns[:-lag]) / lags_s
            # A step beside the break must not pass for the clock's rate.
            rates_ns_s.append(median(rate_ns_s[-3:] if at_end else rate_ns_s[:3]))
            misses_ns += ((rate_ns_s[lag:] - rate_ns_s[:-lag]) * gap_s).tolist()
        by_course_ns = float(np.mean(rates_ns_s) * gap_s)
        wander_ns = math.sqrt(np.mean(np.square(misses_ns))) if misses_ns else math.nan
        # A clock that was steady until then may have changed its rate anywhere in the gap, or beside it.
        course_sigma_ns = math.hypot(wander_ns, np.ptp(rates_ns_s) * gap_s / 2)
        code_sigma_ns = math.hypot(self.level_sigma_ns[last], self.level_sigma_ns[after.stop - 1])
        if self.setup[first] != self.setup[last] or course_sigma_ns < code_sigma_ns:
            return by_course_ns, course_sigma_ns
        beyond_course_ns = within_millisecond_ns(self.time_ns[first] - self.time_ns[last] - by_course_ns)
        return float(by_course_ns + beyond_course_ns), code_sigma_ns

    def means_ns(self, spans: SpanStarts) -> Floats:
        """NaN for a span in which the phase began anew."""
        return _span_means_ns(self.time_s, self.time_ns, self.run, spans)


class PhaseRecorder:
    """For the differences of one system."""

    def __init__(self, *, short: bool) -> None:
        self.reason: str | None = None  # why the latest epoch without a value had none
        self._clock = LinkClock(short=short)
        self._codes: tuple[str, ...] = ()  # that level the phase
        self._numbers: dict[tuple[str, ...], int] = {}  # of each set of them, under each set-up
        self._level_id: str | None = None
        self._run = -1
        self._rows = array("d")  # flat, since a week has half a million

    def add(self, codes: Reduced, carriers: Reduced, level_id: str) -> None:
        """The same epochs of A less B, by code and by band. The phase begins anew with another `level_id`."""
        if level_id != self._level_id:
            self._clock, self._level_id = LinkClock(short=self._clock.short), level_id
        levels = self._levels(codes)
        results = self._clock.update(carriers, levels, " ".join(self._codes))
        number = self._numbers.setdefault((level_id, *self._codes), len(self._numbers))
        for time_s, (reading, _), code in zip(
            unix_times_s(codes.time_s).tolist(), results, levels, strict=True
        ):
            if math.isnan(reading.sum_ns):
                self.reason = reading.reason
                continue
            self._run += reading.continuous_s == 0
            # A run's first epoch has no time of its own yet, only the code's.
            time_ns = code.time_ns if reading.continuous_s == 0 else reading.time_ns
            self._rows.extend(
                (time_s, time_ns, reading.sum_ns, code.time_ns, self._run, number, reading.sigma_ns)
            )

    def series(self, spans: SpanStarts, level_ns: Floats) -> PhaseSeries | None:
        """`level_ns` has the code's result for each span. None if the phase never went on for two epochs."""
        time_s, time_ns, sum_ns, code_ns, run, codes, sigma_ns = np.frombuffer(self._rows).reshape(-1, 7).T
        runs = run.astype(np.int64)
        # The codes hold the whole milliseconds that the sum leaves out.
        stepped_ns = sum_ns + whole_milliseconds_ns(np.diff(time_ns - sum_ns, prepend=0.0)).cumsum()
        time_ns = levelled_phase(time_s, code_ns, stepped_ns, runs, self._clock.level_s)
        for number in self._numbers.values():
            chosen = (codes == number) & np.isfinite(code_ns)
            own_ns = _span_means_ns(time_s[chosen], code_ns[chosen], np.zeros(chosen.sum(), np.int64), spans)
            time_ns[codes == number] += satellite_mean(within_millisecond_ns(level_ns - own_ns)).time_ns
        kept = np.isfinite(time_ns) & (np.bincount(runs)[runs] > 1)
        if not kept.any():
            return None
        _, runs = np.unique(runs[kept], return_inverse=True)
        setups = np.unique([level_id for level_id, *_ in self._numbers], return_inverse=True)[1]
        setup = setups[codes[kept].astype(np.intp)]
        return PhaseSeries(
            time_s[kept], time_ns[kept], sum_ns[kept], runs, setup, np.nan_to_num(sigma_ns[kept], nan=1.0)
        )

    def _levels(self, codes: Reduced) -> list[RobustMean]:
        """By one code on a short baseline, and a pair on a long one. They are kept while they are there."""
        codes = codes.with_codes()
        present = sorted(set(codes.code_names()))
        if not self._codes or not set(self._codes) <= set(present):
            pair = codes.reference_pair()
            self._codes = tuple(pair or present)[:1] if self._clock.short else pair or self._codes
        if not self._codes or not set(self._codes) <= set(present):
            return [NO_MEAN] * len(codes.time_s)
        sats, names, time_ns, _ = codes.by_satellite_and_code()
        level_ns = time_ns[..., names.index(self._codes[0])]
        if len(self._codes) == 2:
            share = second_code_share(sats[0][0], (self._codes[0], self._codes[1]))
            level_ns = level_ns + share * (time_ns[..., names.index(self._codes[1])] - level_ns)
        return list(map(satellite_mean, level_ns))


def _span_means_ns(time_s: Floats, value_ns: Floats, stretch: Ints, spans: SpanStarts) -> Floats:
    """NaN for a span that is not covered by one stretch."""
    means_ns = np.full(len(spans.start_s), np.nan)
    if len(time_s) < 2:
        return means_ns
    needed = max(_SPAN_SHARE * (spans.length_s // usual_interval_s(np.diff(time_s).tolist())), 1)
    firsts, ends = (
        time_s.searchsorted(spans.start_s + each_s - TAG_LEAD_S) for each_s in (0, spans.length_s)
    )
    for at, (first, end) in enumerate(zip(firsts.tolist(), ends.tolist(), strict=True)):
        if end - first >= needed and stretch[first] == stretch[end - 1]:
            from_middle_s = time_s[first:end] - spans.start_s[at] - spans.length_s / 2
            means_ns[at] = span_value_ns(from_middle_s, value_ns[first:end], at_middle=spans.at_middle)
    return means_ns
