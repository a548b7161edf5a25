"""How noisy each signal usually is, and how noisy it has been lately on each satellite.

The usual noise is a table by signal type and C/N0 or, where the receiver gives none, elevation. A cell that
has seen little leans on its signal's other cells, through a fixed law of noise against strength. Samples in a
spike are not learned.

A satellite that sets behind a roof is noisier than its signal usually is at that strength. That is the site's
ordinary multipath: the weights should know it, and it is no spike. The recent noise tells of it.
"""

import numpy as np
from msgspec import Struct

from triblue.estimators.arcs.tracker import Arcs
from triblue.estimators.multipath.samples import Samples
from triblue.estimators.row_state import RowTable, grown
from triblue_drivers.arrays import Bools, Floats, Ints

# What is learned: the deviation from the mean, and the two quantities that the spike detector watches.
STATISTICS = 3
_CN0_STEP_DB, _CN0_BINS = 3.0, 20
_ELEVATION_STEP_DEG, _ELEVATION_BINS = 10.0, 9
_BINS = _CN0_BINS + _ELEVATION_BINS + 1  # the last is for rows with neither
# The fixed law: the variance doubles with each 6 dB less, or grows as 1 / sin(elevation).
_RELATIVE_VARIANCE = np.concatenate(
    [
        10 ** ((45 - (np.arange(_CN0_BINS) + 0.5) * _CN0_STEP_DB) / 20),
        0.7 / np.sin(np.radians((np.arange(_ELEVATION_BINS) + 0.5) * _ELEVATION_STEP_DEG)),
        [1.0],
    ]
)
_FIRST_GUESS_M = 0.4  # a geodetic receiver's code at 45 dB-Hz, on the safe side
# Weights count one for each 10 s of a satellite's signal, and at most one for an epoch.
WEIGHT_UNIT_S = 10.0
_FIRST_GUESS_WEIGHT = 2.0  # the first seconds of data outweigh it
_LEANING_WEIGHT = 30.0  # a cell trusts itself after five minutes
_MEMORY_WEIGHT = 20_000.0  # a cell forgets over two days of one satellite
_MAX_LEARNED_SIGMAS = 8.0  # one wild sample must not raise the noise for hours
_MIN_CN0_GAIN, _CN0_MEMORY_S = 0.25, 120.0  # C/N0 is smoothed over four calls, or this time if that is less
_RECENT_S = 600.0  # a few periods of a ground reflection
_MAX_RECENT_SPAN_S = 60.0  # so that it rests on ten epochs, however far apart they are
_USUAL_WORTH_S = 120.0  # the usual noise counts as this much of the recent


class StoredNoise(Struct):
    """By signal type and bin, flattened."""

    weight: list[float]
    squares_m2: list[list[float]]
    step_weight: list[float]  # of the last statistic; `weight` is that of the others


class NoiseModel:
    def __init__(self, stored: StoredNoise | None = None) -> None:
        self._sums: Floats = np.zeros((2, STATISTICS, 0, _BINS))  # weights and squares
        if stored:
            sums = np.array([[stored.weight, stored.weight, stored.step_weight], stored.squares_m2])
            if not (np.isfinite(sums) & (sums >= 0)).all():
                raise ValueError("the learned noise is damaged")
            self._sums = sums.reshape(2, STATISTICS, len(stored.weight) // _BINS, _BINS)
        self._fit()
        self._cn0_dbhz: Floats = np.full(1, np.nan)
        self._smoothed_s = -np.inf

    @property
    def experience(self) -> Floats:
        """The weight learned for each signal type, of the statistic that has least."""
        return self._experience

    @property
    def cn0_dbhz(self) -> Floats:
        """Per row, as smoothed by `cells`."""
        return self._cn0_dbhz

    def cells(
        self,
        arcs: Arcs,
        time_s: float,
        signal_type: Ints,
        types: int,
        cn0_dbhz: Floats,
        elevation_deg: Floats,
    ) -> Ints:
        """C/N0 is smoothed over calls, since a reflection itself makes it swing."""
        earlier = arcs.rows.carry(self._cn0_dbhz, np.nan) if arcs.rows else self._cn0_dbhz
        gain = min(max((time_s - self._smoothed_s) / _CN0_MEMORY_S, _MIN_CN0_GAIN), 1.0)
        self._smoothed_s = time_s
        self._cn0_dbhz = np.where(earlier > 0, earlier + (cn0_dbhz - earlier) * gain, cn0_dbhz)
        place = np.minimum(self._cn0_dbhz / _CN0_STEP_DB, _CN0_BINS - 1)
        if np.count_nonzero(known := place > 0) < len(place):
            by_elevation = np.clip(elevation_deg / _ELEVATION_STEP_DEG, 0, _ELEVATION_BINS - 1)
            place = np.where(known, place, np.fmin(_CN0_BINS + by_elevation, _BINS - 1))
        if types > self._sums.shape[2]:
            self._sums = grown(self._sums, (2, STATISTICS, types, _BINS))
            self._fit()
        return signal_type * _BINS + place.astype(np.intp)

    def sigma_m(self, cells: Ints) -> Floats:
        """A row per statistic."""
        return self._sigma_m.take(cells, axis=1)

    def learn(self, samples: Samples, weight_by_type: Floats) -> None:
        used = samples.settled & samples.visible & ~samples.spiking
        cells = samples.noise_cell[used]
        largest_m = _MAX_LEARNED_SIGMAS * self.sigma_m(cells)
        squares_m2 = np.fmin(np.abs(samples.statistics_m[:, used]), largest_m) ** 2
        weight = weight_by_type[samples.signal_type[used]]
        weights, sums_m2 = self._sums
        size = weights[0].size
        weights += np.bincount(cells, weight, size).reshape(weights[0].shape)
        sums_m2 += np.reshape(
            [np.bincount(cells, weighted_m2, size) for weighted_m2 in squares_m2 * weight], sums_m2.shape
        )
        self._sums *= _MEMORY_WEIGHT / np.maximum(weights, _MEMORY_WEIGHT)
        self._fit()

    def snapshot(self) -> StoredNoise:
        (weight, _, step_weight), squares_m2 = self._sums.reshape(2, STATISTICS, -1).tolist()
        return StoredNoise(weight, squares_m2, step_weight)

    def _fit(self) -> None:
        weight, squares_m2 = self._sums
        type_weight = weight.sum(axis=2)
        self._experience: Floats = type_weight.min(axis=0)
        pooled_m2 = (squares_m2 / _RELATIVE_VARIANCE).sum(axis=2) + _FIRST_GUESS_WEIGHT * _FIRST_GUESS_M**2
        pooled_m2 /= type_weight + _FIRST_GUESS_WEIGHT
        leaning_m2 = _LEANING_WEIGHT * pooled_m2[..., None] * _RELATIVE_VARIANCE
        sigma_m: Floats = np.sqrt((squares_m2 + leaning_m2) / (weight + _LEANING_WEIGHT))
        self._sigma_m = sigma_m.reshape(STATISTICS, -1)


class RecentNoise:
    """How noisy each satellite's signal has been in the last minutes.

    It carries on across a slip, since the surroundings are the same.
    """

    def __init__(self) -> None:
        self._sums = RowTable(1 + STATISTICS)

    def sigma_m(self, arcs: Arcs, usual_m: Floats) -> Floats:
        """Call it at least whenever the layout changes. While little is known it leans on `usual_m`."""
        self._sums.follow(arcs.rows)
        seen_s, squares_m2_s = self._sums.table[0], self._sums.table[1:]
        sigma_m: Floats = np.sqrt((squares_m2_s + _USUAL_WORTH_S * usual_m**2) / (seen_s + _USUAL_WORTH_S))
        return sigma_m

    def add(self, statistics_m: Floats, counted: Bools, span_s: float) -> None:
        span_s, sums = min(span_s, _MAX_RECENT_SPAN_S), self._sums.table
        sums *= 1 - span_s / _RECENT_S
        sums[0] += counted * span_s
        sums[1:] += np.where(counted, statistics_m * statistics_m * span_s, 0.0)
