"""A clock's steps and its phase's level, where the whole series is at hand."""

from collections.abc import Iterator
from itertools import pairwise, starmap

import numpy as np

from triblue.estimators.robust import SIGMA_PER_MEDIAN_DEVIATION, median
from triblue.timing.clock.steps import RECEIVER_STEPS, Increment, Step, StepDetector, StepState
from triblue_drivers.arrays import Floats, Ints
from triblue_drivers.gnsstime import whole_milliseconds_ns

_MIN_CHANGES = 4  # fewer say nothing of the noise
_MIN_ELAPSED_S = 0.001  # a leap second gives two epochs one Unix time

_BURST_SIGMAS, _MIN_BURST_NS = 6.0, 1.0  # a code further from its level than both is no usual noise


def find_steps(time_s: Floats, change_ns: Floats, limit_ns: float) -> list[Step]:
    """By the live detector, which here knows the noise from the start. A change of NaN is not judged."""
    elapsed_s, state = np.maximum(np.diff(time_s), _MIN_ELAPSED_S), StepState()
    if np.count_nonzero(np.isfinite(change_ns)) >= _MIN_CHANGES:
        bend_ns_s = np.abs(np.diff(change_ns / elapsed_s))
        if not (bend_ns_s * elapsed_s.max() > limit_ns / 2).any():
            return []
        sigma_ns = SIGMA_PER_MEDIAN_DEVIATION * median(bend_ns_s) * median(elapsed_s)
        state = StepState(variance_ns2=sigma_ns**2, learned=RECEIVER_STEPS.noise_memory_points)
    detector = StepDetector(RECEIVER_STEPS, limit_ns, state)
    found = map(detector.update, time_s[1:].tolist(), map(Increment, time_s.tolist(), change_ns.tolist()))
    return list(filter(None, found))


def millisecond_steps_ns(time_s: Floats, clock_ns: Floats) -> Floats:
    """At each epoch, the sum of the whole milliseconds by which the clock has left its usual rate."""
    steps_ns, known = np.zeros(len(time_s)), np.flatnonzero(np.isfinite(clock_ns))
    if len(known) > 1:
        change_ns, elapsed_s = np.diff(clock_ns[known]), np.maximum(np.diff(time_s[known]), _MIN_ELAPSED_S)
        steps_ns[known[1:]] = whole_milliseconds_ns(change_ns - median(change_ns / elapsed_s) * elapsed_s)
    return steps_ns.cumsum()


def levelled_phase(time_s: Floats, code_ns: Floats, sum_ns: Floats, run: Ints, level_s: float) -> Floats:
    """The phase's sum at the codes' level. It is NaN where the sum is. `run` must never fall.

    Live, the level lags and is noisy at first. Here it is a line through means of about `level_s` each.
    """
    steady_ns = code_ns - sum_ns
    for rows in run_rows(run):
        coded = np.isfinite(steady_ns[rows])
        if coded.any():
            knots = _level_knots(time_s[rows][coded], steady_ns[rows][coded], level_s)
            steady_ns[rows] = np.interp(time_s[rows], *knots)
    steady_ns += sum_ns
    return steady_ns


def run_rows(run: Ints) -> Iterator[slice]:
    """The rows of each run."""
    return starmap(slice, pairwise([0, *(np.flatnonzero(np.diff(run)) + 1).tolist(), len(run)]))


def _level_knots(time_s: Floats, apart_ns: Floats, level_s: float) -> tuple[list[float], list[float]]:
    blocks = min(max(round((time_s[-1] - time_s[0]) / level_s), 1), len(time_s))
    knots_s, knots_ns = [], []
    for block_s, block_ns in zip(
        *(np.array_split(values, blocks) for values in (time_s, apart_ns)), strict=True
    ):
        # A burst of noise is left out, or a few minutes of it would set the level of hours.
        miss_ns = np.abs(block_ns - median(block_ns))
        quiet = miss_ns <= max(_BURST_SIGMAS * SIGMA_PER_MEDIAN_DEVIATION * median(miss_ns), _MIN_BURST_NS)
        knots_s.append(float(block_s[quiet].mean()))
        knots_ns.append(float(block_ns[quiet].mean()))
    return knots_s, knots_ns
