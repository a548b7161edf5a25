"""The covariance of a satellite's code errors: each signal's learned noise, and their learned correlation.

Two codes on one band can correlate at 0.98 or be copies of each other. Weights from that figure are large
and of opposite sign, and do worse on new data. So the correlation is shrunk, and its eigenvalues are bounded.
"""

import numpy as np
from msgspec import Struct

from triblue.estimators.multipath.samples import Samples, pair_sums
from triblue.estimators.row_state import grown
from triblue.estimators.sums import correlation
from triblue_drivers.arrays import Floats

_KEPT_SHARE = 0.85  # of a measured correlation
_MIN_EIGENVALUE = 0.1  # bounds the weights of two codes that are near copies
_SAME_BAND_GUESS = 0.4  # until it is measured: codes on one carrier share their reflections
# In the noise model's units of weight: what the guess counts for, and how much is remembered.
_GUESS_WEIGHT, _MEMORY_WEIGHT = 50.0, 100_000.0
_MAX_SIGMAS = 4.0  # larger errors are clipped, so that a few cannot set the correlation


class StoredCorrelation(Struct):
    sums: list[list[list[float]]]


class LearnedCorrelation:
    def __init__(self, stored: StoredCorrelation | None = None) -> None:
        types = len(stored.sums[0]) if stored and stored.sums else 0
        self._sums: Floats = np.array(stored.sums if stored else [], float).reshape(3, types, types)
        if not np.isfinite(self._sums).all():
            raise ValueError("the learned correlation is damaged")
        self._shrunk: Floats | None = None

    @property
    def types(self) -> int:
        return len(self._sums[0])

    def learn(self, samples: Samples, weight: float, type_names: list[str]) -> None:
        used = samples.settled & samples.visible & ~samples.spiking
        scaled = np.clip(samples.statistics_m[0] / samples.sigma_m, -_MAX_SIGMAS, _MAX_SIGMAS)
        sums = pair_sums(samples, scaled, used, type_names)
        self._sums = grown(self._sums, sums.shape) + weight * sums

    def refit(self) -> None:
        self._sums *= _MEMORY_WEIGHT / np.maximum(self._sums[2], _MEMORY_WEIGHT)
        self._shrunk = None

    def shrunk(self, type_names: list[str]) -> Floats:
        """By signal type. It is positive definite, and so is any part of it."""
        types = len(type_names)
        if self._shrunk is None or len(self._shrunk) != types:
            sums = grown(self._sums, (3, types, types))
            bands = np.array([name[:2] for name in type_names])
            guess = _SAME_BAND_GUESS * (bands[:, None] == bands)
            trust = sums[2] / (sums[2] + _GUESS_WEIGHT)
            matrix = trust * _KEPT_SHARE * np.nan_to_num(correlation(sums)) + (1 - trust) * guess
            np.fill_diagonal(matrix, 1.0)
            self._shrunk = bounded_correlation(matrix)
        return self._shrunk

    def snapshot(self) -> StoredCorrelation:
        return StoredCorrelation(self._sums.tolist())


def bounded_correlation(matrix: Floats) -> Floats:
    """With no eigenvalue near zero: codes may be copies, and measured coefficients need not fit together."""
    values, vectors = np.linalg.eigh(matrix)
    if values[0] >= _MIN_EIGENVALUE:
        return matrix
    matrix = (vectors * np.maximum(values, _MIN_EIGENVALUE)) @ vectors.T
    scale = np.sqrt(matrix.diagonal())
    bounded: Floats = matrix / scale / scale[:, None]
    return bounded
