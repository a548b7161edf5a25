"""Which signals are in a multipath spike.

Two quantities are watched, each against its own learned noise. The level is the deviation from the arc's
mean, averaged over 3 s. The step is the level less the average of the 5 s before those. Slow multipath
cancels in it, so a sudden error shows on a signal whose level wanders.

A limit follows the noise only between a floor and a ceiling. The floor keeps errors that harm nobody out of
the events. The ceiling keeps a bad site from being learned as normal.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from triblue.config.settings import MultipathSettings
from triblue.estimators.arcs.slips import SHORT_GAP_INTERVALS
from triblue.estimators.arcs.tracker import Arcs
from triblue.estimators.multipath.residuals import Deviation
from triblue.estimators.multipath.returning import Misses
from triblue.estimators.row_state import RowState, RowTable
from triblue.estimators.windows import TAG_SLACK_S
from triblue_drivers.arrays import Bools, Floats

# Longer averages take in more of the code's slow wander than they take out of its noise.
_LEVEL_S, _BEFORE_S = 3, 5
_MIN_BEFORE_EPOCHS = 2  # however far apart they are
_HISTORY_STEP_S = 1.0  # faster epochs say nothing new, since a receiver smooths its codes
# Multiples of `spike_sigmas`, for the level and for the step. An alarm needs more evidence than an event.
_SPIKE_FACTOR = np.array([[1.0], [0.95]])
_SEVERE_FACTOR = np.array([[1.2], [1.6]])
_SEVERE_FLOOR_M = 1.5  # 5 ns: a smaller spike is worth a record, but not a call to the operator
# Where epochs are further apart than this, a slip of 0.8 m can pass unseen, and must not become a spike.
_SPARSE_INTERVAL_S, _SPARSE_FLOOR_M = 10.0, 1.2
_CEILING_M = 8.0  # no sound signal is this far off, however weak
_MIN_EARLIER_SAMPLES = 2
# The mean of a young arc is itself uncertain, and the receiver's smoothing has not settled. So the limits are
# doubled while the mean has this many samples and seconds, and the excess fades as it gets more.
_YOUTH_SAMPLES, _YOUTH_S = 2.0, 6.0
_RELEASE = 0.6  # of the limit
_STEP_HOLDS_S = 60.0  # what went before a step says less and less about what the level would be without it
_QUIET_TO_END_S = 10.0  # a fading reflection passes through zero, and is one spike all the same
# The slope of a single-band arc that is younger than this, or very noisy, would run away if left to itself.
_SURE_TREND_S = 120.0
_MAX_HOLD_S = 600.0  # an error that outlasts this is the new normal, and the mean may move to it


class Spikes(NamedTuple):
    """Arrays are per row."""

    statistics_m: Floats  # deviation, level and step
    any: bool  # row is spiking
    size_m: Floats  # the best measure of the error; zero where there is no spike
    latest_m: Floats  # the same from this epoch alone
    severe: Bools  # far enough over the limit to count towards an alarm
    code_off: Bools  # over the limit, or not yet back under the release level
    strong: Bools  # that, or its satellite's time is far off
    spiking: Bools  # strong within the last few seconds
    held_out: Bools  # of the mean

    @classmethod
    def none(cls, statistics_m: Floats) -> "Spikes":
        zeros, no_rows = np.zeros(statistics_m.shape[1]), np.zeros(statistics_m.shape[1], bool)
        return cls(statistics_m, False, zeros, zeros, no_rows, no_rows, no_rows, no_rows, no_rows)


@lru_cache(maxsize=8)
def _averaging_weights(interval_s: float) -> tuple[Floats, Floats]:
    level, before = (
        max(round(_LEVEL_S / interval_s), 1),
        max(round(_BEFORE_S / interval_s), _MIN_BEFORE_EPOCHS),
    )
    return np.full(level, 1 / level), np.full(before, 1 / before)


class RecentValues:
    """Each row's code minus carrier at the last epochs, newest first. It is NaN before an arc or a gap."""

    def __init__(self) -> None:
        self._history = RowTable(_LEVEL_S + _BEFORE_S)
        self._since_shift_s = 0.0

    def averages_m(self, arcs: Arcs) -> tuple[Floats, Floats]:
        """That of the last seconds, and that of the seconds before."""
        self._history.follow(arcs.rows)
        history_m, interval_s = self._history.table, max(arcs.interval_s or 0.0, _HISTORY_STEP_S)
        self._since_shift_s += arcs.elapsed_s
        if self._since_shift_s > _HISTORY_STEP_S - TAG_SLACK_S:
            history_m[1:], self._since_shift_s = history_m[:-1], 0.0
        interrupted = arcs.started | (arcs.since_s > SHORT_GAP_INTERVALS * interval_s)
        if np.count_nonzero(interrupted):
            np.copyto(history_m, np.nan, where=interrupted)
        history_m[0] = arcs.cmc_m
        level, before = _averaging_weights(interval_s)
        return level @ history_m[: len(level)], before @ history_m[len(level) : len(level) + len(before)]

    def forget(self, rows: Bools) -> None:
        """All but the latest epoch."""
        np.copyto(self._history.table[1:], np.nan, where=rows)


class _Held(NamedTuple):
    before_spike_m: Floats
    lasted_s: Floats
    quiet_left_s: Floats


class SpikeDetector:
    def __init__(self, settings: MultipathSettings) -> None:
        self._sigmas, self._floor_m = settings.spike_sigmas, settings.spike_floor_m
        self._hold_s = min(_MAX_HOLD_S, settings.window_s / 2)
        self._recent = RecentValues()
        self._state = RowState(_Held)
        self._noise_m: Floats = np.zeros((2, 0))
        self._least_limit_m: Floats = np.zeros((2, 0))
        self._watched: Bools = np.zeros(0, bool)
        self._severe_ceiling_m: Floats = np.zeros(0)

    def set_noise(self, sigma_m: Floats, *, watched: Bools, known: Bools, above_mask: Bools) -> None:
        """For the rows of the coming epochs. Where the noise is not `known`, only the ceiling applies."""
        self._noise_m = np.where(known, self._sigmas * sigma_m[1:], np.inf)
        self._watched = watched
        # No row is judged while all are under this, which spares most epochs most of the work.
        self._least_limit_m = np.where(watched, np.fmin(_SPIKE_FACTOR * self._noise_m, _CEILING_M), np.inf)
        # At the horizon, and while a receiver settles after its start, errors over the ceiling are no news.
        self._severe_ceiling_m = np.where(above_mask & known, _CEILING_M, np.inf)

    def update(
        self, arcs: Arcs, deviation: Deviation, codes: Misses | None, satellites: Misses | None
    ) -> Spikes:
        """The last two are the errors that were found without the phase's help."""
        self._state.follow(arcs.rows)
        before_spike_m, lasted_s, quiet_left_s = self._state.parts
        was_spiking = quiet_left_s > TAG_SLACK_S
        last_m, before_m = self._recent.averages_m(arcs)
        level_m = last_m - arcs.cmc_m + deviation.error_m
        statistics_m = np.array([deviation.error_m, level_m, last_m - before_m])
        averages_m = statistics_m[1:]
        averages_m[np.isnan(averages_m)] = 0.0
        near_limit = np.abs(averages_m) > self._least_limit_m
        if not (codes or satellites or np.count_nonzero(near_limit | was_spiking)):
            return Spikes.none(statistics_m)

        # A step is measured from what went before the spike, for as long as that says something.
        np.copyto(before_spike_m, before_m, where=~was_spiking | arcs.started)
        step_m = np.where(lasted_s < _STEP_HOLDS_S, np.nan_to_num(last_m - before_spike_m), 0.0)
        interval_s = arcs.interval_s or 1.0
        code_off, severe, size_m = self._judge(averages_m[0], step_m, deviation, was_spiking, interval_s)
        lag_m = np.where(code_off, deviation.error_m - averages_m[0], 0.0)
        if codes:
            code_off |= codes.error_m != 0
            severe |= np.abs(codes.error_m) > self._severe_ceiling_m
            np.copyto(size_m, codes.error_m, where=codes.error_m != 0)
        strong = code_off
        if satellites:
            # It may be the broadcast's fault, so it is never severe.
            strong = code_off | (satellites.error_m != 0)
            np.copyto(size_m, satellites.error_m, where=strong & ~code_off)

        quiet_left_s[:] = np.where(strong, _QUIET_TO_END_S, quiet_left_s - arcs.since_s)
        spiking = quiet_left_s > TAG_SLACK_S
        lasted_s[:] = (lasted_s + interval_s) * spiking
        # The end of an error is no new step.
        self._recent.forget(was_spiking & ~spiking)
        size_m *= spiking
        # A mean of a few seconds is no better evidence than a spike that has lasted longer.
        hold_s = np.minimum(self._hold_s, deviation.earlier * interval_s)
        unsure = (arcs.age_s - lasted_s < _SURE_TREND_S) | (self._noise_m[0] > _CEILING_M)
        hold_s[arcs.layout.single_band & unsure] = 0.0
        return Spikes(
            statistics_m=statistics_m,
            any=bool(np.count_nonzero(spiking)),
            size_m=size_m,
            latest_m=size_m + lag_m,
            severe=severe,
            code_off=code_off,
            strong=strong,
            spiking=spiking,
            held_out=spiking & (lasted_s <= hold_s),
        )

    def _judge(
        self, level_m: Floats, step_m: Floats, deviation: Deviation, was_spiking: Bools, interval_s: float
    ) -> tuple[Bools, Bools, Floats]:
        """Which rows are over their limit, which of those severely, and each row's error."""
        size_m = np.abs([level_m, step_m]) * (self._watched & (deviation.earlier >= _MIN_EARLIER_SAMPLES))
        noise_m = self._noise_m * (1 + (_YOUTH_SAMPLES + _YOUTH_S / interval_s) / deviation.earlier)
        floor_m = max(self._floor_m, _SPARSE_FLOOR_M if interval_s > _SPARSE_INTERVAL_S else 0.0)
        level_excess, step_excess = size_m / np.maximum(np.fmin(_SPIKE_FACTOR * noise_m, _CEILING_M), floor_m)
        over = np.maximum(level_excess, step_excess) > np.where(was_spiking, _RELEASE, 1.0)
        severe_limit_m = np.fmin(_SEVERE_FACTOR * noise_m, self._severe_ceiling_m)
        severe = np.logical_or.reduce(size_m > np.maximum(severe_limit_m, max(floor_m, _SEVERE_FLOOR_M)))
        # A level that is over its limit is the better measure of size: the step is small by then.
        return over, severe, np.where(level_excess > np.minimum(step_excess, 1.0), level_m, step_m)
