"""Which signals are in a multipath spike.

Two quantities are watched, each against its own learned noise and an absolute floor. The level is the
deviation from the arc's mean, averaged over a few seconds. The step is the level less what it was just
before: slow multipath cancels in it, so a sudden error shows on a signal whose level wanders.
"""

from typing import NamedTuple

import numpy as np

from triblue.estimators.arcs.tracker import Arcs
from triblue.estimators.row_state import RowState
from triblue.settings import MultipathSettings
from triblue_drivers.arrays import Bools, Floats

_ARMED_AFTER_S = 119.9
_LEVEL_S, _BEFORE_S = 3.0, 10.0
# Multiples of `spike_sigmas`, for the level and for the step. An alarm needs more evidence than an event.
_SPIKE_FACTOR = np.array([[1.0], [0.8]])
_SEVERE_FACTOR = np.array([[1.2], [1.6]])
_RELEASE = 0.6  # of the limit
_LARGEST_DRIFT = 0.3  # of the step's limit, so that a true step is not absorbed while the level still rises
# What went before a step says less and less about what the level would be without it.
_STEP_HOLDS_S = 60.0
# A fading reflection passes through zero, and is one spike all the same.
_QUIET_TO_END_S = 9.9
_LONGEST_HOLD_S = 600.0


class Spikes(NamedTuple):
    """Arrays are per row."""

    statistics_m: Floats  # deviation, level and step
    judged: bool  # some row is watched, in an arc that is old enough
    any: bool  # row is spiking
    size_m: Floats  # the level or the step, whichever stands out more; zero where there is no spike
    severe: Bools  # far enough over the limit to count towards an alarm
    strong: Bools  # over the limit, or not yet back under the release level
    spiking: Bools  # strong within the last few seconds
    held_out: Bools  # of the mean


class SpikeDetector:
    def __init__(self, settings: MultipathSettings) -> None:
        self._sigmas, self._floor_m = settings.spike_sigmas, settings.spike_floor_m
        # An error that outlasts this is the new normal, and the mean may move to it.
        self._hold_s = min(_LONGEST_HOLD_S, settings.window_s / 2)
        self._state = RowState(4)
        self._any = False
        self.set_noise(np.zeros((3, 1)))

    def set_noise(self, sigma_m: Floats) -> None:
        """Of the three statistics, for the rows of the coming epochs."""
        self._noise_m = self._sigmas * sigma_m[1:]
        self._limit_m = np.maximum(_SPIKE_FACTOR * self._noise_m, self._floor_m)
        self._largest_drift_m = _LARGEST_DRIFT * self._limit_m[1]
        nothing = np.zeros(sigma_m.shape[1], bool)
        self._quiet = False, np.zeros(len(nothing)), nothing, nothing, nothing, nothing

    def update(self, arcs: Arcs, deviation_m: Floats, watched: Bools) -> Spikes:
        self._state.follow(arcs.rows)
        level_m, before_m, lasted_s, quiet_left_s = self._state.parts
        level_m += (deviation_m - level_m) * min(arcs.elapsed_s / _LEVEL_S, 1.0)
        np.copyto(self._state.table, 0.0, where=arcs.started | np.isnan(deviation_m))
        step_m = level_m - before_m
        statistics_m = np.array([deviation_m, level_m, step_m])
        armed = watched & (arcs.age_s > _ARMED_AFTER_S)
        size_m = np.where(armed, np.abs(statistics_m[1:]), 0.0)
        drift_m = np.maximum(np.minimum(step_m, self._largest_drift_m), -self._largest_drift_m)
        drift_m *= min(arcs.elapsed_s / _BEFORE_S, 0.5)
        if not self._any and not np.count_nonzero(size_m > self._limit_m):
            before_m += drift_m
            return Spikes(statistics_m, bool(np.count_nonzero(armed)), *self._quiet)

        size_m[1] *= lasted_s < _STEP_HOLDS_S
        level_excess, step_excess = size_m / self._limit_m
        strong = np.maximum(level_excess, step_excess) > np.where(lasted_s > 0, _RELEASE, 1.0)
        severe = (size_m > np.maximum(_SEVERE_FACTOR * self._noise_m, self._floor_m)).any(axis=0)
        quiet_left_s[:] = np.where(strong, _QUIET_TO_END_S, quiet_left_s - arcs.elapsed_s)
        spiking = quiet_left_s > 0
        before_m += np.where(spiking, 0.0, np.where(lasted_s > 0, step_m, drift_m))
        lasted_s += arcs.elapsed_s
        lasted_s *= spiking
        self._any = bool(spiking.any())
        # A level that is over its limit is the better measure of size: the step is small by then.
        spike_m = np.where(level_excess > np.minimum(step_excess, 1.0), level_m, step_m) * spiking
        held_out = spiking & (lasted_s <= self._hold_s)
        return Spikes(statistics_m, True, self._any, spike_m, severe, strong, spiking, held_out)
