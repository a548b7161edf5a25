"""Which signals are in a multipath spike.

Two quantities are watched, each against its own learned noise and an absolute floor. The level is the
deviation from the arc's mean, averaged over a few seconds. The step is the level less what it was in the
last minute: slow multipath cancels in it, so a sudden error shows on a signal whose level wanders.
"""

from typing import NamedTuple

import numpy as np

from triblue.estimators.arcs import Arcs
from triblue.settings import MultipathSettings
from triblue_drivers.arrays import Bools, Floats

_ARMED_AFTER_S = 119.9
_LEVEL_S, _RECENT_S = 3.0, 60.0
_RELEASE = 0.6  # of the limit
# A fading reflection passes through zero, and is one spike all the same.
_QUIET_TO_END_S = 9.9
_LONGEST_HOLD_S = 600.0


class Spikes(NamedTuple):
    """Per row."""

    statistics_m: Floats  # deviation, level and step
    strong: Bools  # over the limit now, or not yet back under the release level
    spiking: Bools  # strong within the last few seconds
    held_out: Bools  # of the mean
    any: bool  # row is spiking
    judged: bool  # any row is watched, in an arc that is old enough


class SpikeDetector:
    def __init__(self, settings: MultipathSettings) -> None:
        self._settings = settings
        # An error that outlasts this is the new normal, and the mean may move to it.
        self._hold_s = min(_LONGEST_HOLD_S, settings.window_s / 2)
        self._state: Floats = np.zeros((4, 1))
        self._limit_m: Floats = np.zeros((2, 1))
        self._any = False

    def set_noise(self, sigma_m: Floats) -> None:
        """From the noise model, for the rows of the coming epochs."""
        self._limit_m = np.maximum(self._settings.spike_sigmas * sigma_m[1:], self._settings.spike_floor_m)

    def update(self, arcs: Arcs, deviation_m: Floats, watched: Bools) -> Spikes:
        if arcs.rows:
            self._state = arcs.rows.carry(self._state)
        level_m, recent_m, lasted_s, quiet_left_s = self._state
        level_m += (deviation_m - level_m) * min(arcs.elapsed_s / _LEVEL_S, 1.0)
        self._state[:, arcs.started | (deviation_m != deviation_m)] = 0.0
        step_m = level_m - recent_m
        statistics_m = np.array([deviation_m, level_m, step_m])
        size_m = np.abs(statistics_m[1:])
        armed = watched & (arcs.age_s > _ARMED_AFTER_S)
        # A step back to the mean is no spike, so the level must be over the floor in any case.
        strong = armed & (size_m > self._limit_m).any(axis=0) & (size_m[0] > self._settings.spike_floor_m)
        recent_gain = min(arcs.elapsed_s / _RECENT_S, 0.5)
        if not self._any and not strong.any():
            recent_m += step_m * recent_gain
            return Spikes(statistics_m, strong, strong, strong, False, bool(armed.any()))

        strong |= armed & (lasted_s > 0) & (size_m[0] > _RELEASE * self._limit_m.min(axis=0))
        quiet_left_s[:] = np.where(strong, _QUIET_TO_END_S, quiet_left_s - arcs.elapsed_s)
        spiking = quiet_left_s > 0
        lasted_s += arcs.elapsed_s
        lasted_s *= spiking
        recent_m += step_m * recent_gain * ~spiking
        self._any = bool(spiking.any())
        return Spikes(statistics_m, strong, spiking, spiking & (lasted_s <= self._hold_s), self._any, True)
