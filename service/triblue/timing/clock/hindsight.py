"""A clock's steps and its phase's level, where the whole series is at hand."""

from itertools import pairwise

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


def levelled_phase(
    time_s: Floats, code_ns: Floats, sum_ns: Floats, run: Ints, level_s: float
) -> tuple[Floats, Floats]:
    """The phase's sum at the codes' level, and the codes' noise. Both are NaN where the sum is.

    Live, the level lags and is noisy at first. Here it is a line through means of about `level_s` each.
    """
    steady_ns, noise_ns = np.full((2, len(time_s)), np.nan)
    known = np.flatnonzero(np.isfinite(sum_ns))
    for first, end in pairwise([*np.flatnonzero(np.diff(run[known], prepend=-1)), len(known)]):
        rows = known[first:end]
        coded = rows[np.isfinite(code_ns[rows])]  # a run begins with a code
        coded_s, apart_ns = time_s[coded], code_ns[coded] - sum_ns[coded]
        blocks = min(max(round((coded_s[-1] - coded_s[0]) / level_s), 1), len(coded))
        knots_s, knots_ns = [], []
        for block in np.array_split(np.arange(len(coded)), blocks):
            # A burst of noise is left out, or a few minutes of it would set the level of hours.
            miss_ns = np.abs(apart_ns[block] - median(apart_ns[block]))
            quiet = block[
                miss_ns <= max(_BURST_SIGMAS * SIGMA_PER_MEDIAN_DEVIATION * median(miss_ns), _MIN_BURST_NS)
            ]
            knots_s.append(coded_s[quiet].mean())
            knots_ns.append(apart_ns[quiet].mean())
        steady_ns[rows] = sum_ns[rows] + np.interp(time_s[rows], knots_s, knots_ns)
        noise_ns[coded] = apart_ns - apart_ns.mean()
    return steady_ns, noise_ns
