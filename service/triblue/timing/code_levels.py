"""Each signal's code minus carrier over the latest epochs, and the step that fits it best.

For every epoch of the window, each satellite's mean since then is compared with its mean before. A step of
the receiver's delay is the same on all satellites. Multipath is not, so their scatter measures it.
"""

from typing import NamedTuple

import numpy as np

from triblue.estimators.arcs.tracker import Arcs
from triblue_drivers.arrays import Floats, Ints

WINDOW_EPOCHS = 40
_MIN_SATELLITES = 5  # fewer could have multipath at the same moment
_MIN_EPOCHS_BEFORE = 3
_SIGMA_PER_MEAN_JUMP = 0.886  # of white noise
_MIN_NOISE_M = 0.02  # a smoothed code hardly jumps, and has multipath all the same
_SCATTER_MEMORY, _MAX_TAUGHT_RATIO = 30, 3.0  # fits

_EPOCHS_SINCE = np.arange(1.0, WINDOW_EPOCHS + 1)[:, None]


class StepFits(NamedTuple):
    """A row for each possible step, the latest first, and a column for each signal. NaN: too few tell."""

    signal_type: Ints
    size_m: Floats
    sigma_m: Floats
    jump_m: Floats  # at that epoch alone


class CodeLevels:
    def __init__(self) -> None:
        # A column for each row of the epoch. The jumps are a ring, with the latest at `_place`.
        self._jumps_m: Floats = np.full((WINDOW_EPOCHS, 1), np.nan)
        self._place = 0
        self._gain: Floats = np.full(1, np.nan)  # from a jump to its part of the signal's, in sigmas
        self._usual_scatter, self._fits = np.ones((WINDOW_EPOCHS, 1)), 0

    def add(self, arcs: Arcs) -> float:
        """Returns the largest jump that a signal has made at this epoch, in its sigmas."""
        if arcs.rows:
            self._jumps_m, self._gain = (
                arcs.rows.carry(values, np.nan) for values in (self._jumps_m, self._gain)
            )
        self._place = (self._place - 1) % WINDOW_EPOCHS
        jump_m = self._jumps_m[self._place]
        jump_m[:] = arcs.jump_m
        # A step of all codes passes for a slip of every phase.
        if 0 < 2 * np.count_nonzero(arcs.slipped) < len(jump_m):
            jump_m[arcs.slipped] = np.nan
        sigmas = jump_m * self._gain
        sigmas[np.isnan(sigmas)] = 0.0
        return float(np.abs(np.bincount(arcs.layout.signal_type, sigmas)).max())

    def fit(self, arcs: Arcs) -> StepFits:
        types, column = np.unique(arcs.layout.signal_type, return_inverse=True)
        by_signal = np.eye(len(types))[column]
        jumps_m = np.concatenate([self._jumps_m[self._place :], self._jumps_m[: self._place]])
        known = np.logical_and.accumulate(np.isfinite(jumps_m))  # back to the row's last break
        jumps_m[~known] = 0.0
        jumps = known.sum(axis=0)
        noise_m = _SIGMA_PER_MEAN_JUMP * np.abs(jumps_m).sum(axis=0) / np.maximum(jumps, 1)
        row_weight = (jumps >= _MIN_EPOCHS_BEFORE) / np.maximum(noise_m, _MIN_NOISE_M) ** 2

        earlier_m = -jumps_m.cumsum(axis=0) * known  # the level before each jump, less the latest level
        since_m = earlier_m.cumsum(axis=0) - earlier_m
        before = np.maximum(jumps + 1 - _EPOCHS_SINCE, 1.0)
        size_m = since_m / _EPOCHS_SINCE - (earlier_m.sum(axis=0) - since_m) / before
        counts = before >= _MIN_EPOCHS_BEFORE
        weight = counts * row_weight * (before * _EPOCHS_SINCE / (jumps + 1))

        satellites = counts @ by_signal
        total = np.where(satellites >= _MIN_SATELLITES, weight @ by_signal, np.nan)
        mean_m = (weight * size_m) @ by_signal / total
        scatter = ((weight * size_m**2) @ by_signal - total * mean_m**2) / (satellites - 1)
        sigma_m = np.sqrt(np.maximum(scatter, self._learn(scatter)) / total)
        signal_weight = row_weight @ by_signal
        self._gain = row_weight / np.sqrt(2 * signal_weight[column])
        return StepFits(
            types,
            mean_m,
            sigma_m,
            (weight * jumps_m) @ by_signal / total,
        )

    def take_out(self, arcs: Arcs, signal_type: int, epochs_ago: int, size_m: float) -> None:
        self._jumps_m[(self._place + epochs_ago) % WINDOW_EPOCHS, arcs.layout.signal_type == signal_type] -= (
            size_m
        )

    def flatten(self, arcs: Arcs, signal_type: int, epochs_ago: int) -> None:
        """Forgets a signal's jumps from that epoch on."""
        places = (self._place + np.arange(epochs_ago + 1)) % WINDOW_EPOCHS
        self._jumps_m[np.ix_(places, arcs.layout.signal_type == signal_type)] *= 0.0

    def _learn(self, scatter: Floats) -> Floats:
        """How much more the satellites usually scatter than white noise would make them."""
        usual, known = self._usual_scatter, np.isfinite(scatter)
        self._fits = min(self._fits + 1, _SCATTER_MEMORY)
        change = np.where(known, np.minimum(scatter, _MAX_TAUGHT_RATIO * usual) - usual, 0.0)
        usual += (
            change.sum(axis=1, keepdims=True) / np.maximum(known.sum(axis=1, keepdims=True), 1) / self._fits
        )
        return np.maximum(usual, 1.0, out=usual)
