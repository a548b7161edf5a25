"""Multipath by direction and band, accumulated over weeks so that a reflector shows."""

import numpy as np
from msgspec import Struct

from triblue.estimators.multipath.samples import Samples
from triblue_drivers.arrays import Floats
from triblue_drivers.signals import BAND_GROUP_EDGES_HZ, BAND_GROUPS

AZIMUTH_STEP_DEG, ELEVATION_STEP_DEG = 10.0, 5.0
_SHAPE = len(BAND_GROUPS), round(360 / AZIMUTH_STEP_DEG), round(90 / ELEVATION_STEP_DEG)
_MEMORY_S = 30 * 86_400.0


class StoredSkyMap(Struct):
    """By band, azimuth and elevation, flattened."""

    samples: list[float]
    squares_m2: list[float]


class SkyMapSums:
    def __init__(self, stored: StoredSkyMap | None = None) -> None:
        self._sums: Floats = np.zeros((2, *_SHAPE))
        if stored:
            self._sums = np.array([stored.samples, stored.squares_m2]).reshape(2, *_SHAPE)
            if not (np.isfinite(self._sums) & (self._sums >= 0)).all():
                raise ValueError("the sky map is damaged")

    def add(self, samples: Samples, span_s: float) -> None:
        self.add_errors(
            samples.frequency_hz, samples.azimuth_deg, samples.elevation_deg, samples.total_m, span_s
        )

    def add_errors(
        self, frequency_hz: Floats, azimuth_deg: Floats, elevation_deg: Floats, error_m: Floats, span_s: float
    ) -> None:
        """An element per sample, of `span_s` in all. NaN is no sample."""
        used = (elevation_deg >= 0) & ~np.isnan(error_m) & (frequency_hz < BAND_GROUP_EDGES_HZ[-1])
        if not used.any():
            return
        place = (
            BAND_GROUP_EDGES_HZ.searchsorted(frequency_hz[used]),
            (azimuth_deg[used] % 360 / AZIMUTH_STEP_DEG).astype(np.intp),
            (elevation_deg[used] / ELEVATION_STEP_DEG).astype(np.intp),
        )
        cell = np.ravel_multi_index(place, _SHAPE, mode="clip")
        self._sums *= 1 - span_s / _MEMORY_S
        samples, squares_m2 = self._sums
        samples += np.bincount(cell, None, samples.size).reshape(_SHAPE)
        squares_m2 += np.bincount(cell, error_m[used] ** 2, samples.size).reshape(_SHAPE)

    @property
    def empty(self) -> bool:
        return not np.count_nonzero(self._sums)

    def cells(self, band: str) -> Floats:
        """A column per cell that has samples: azimuth and elevation of its centre, RMS in metres, samples."""
        samples, squares_m2 = self._sums[:, BAND_GROUPS.index(band)]
        azimuth, elevation = place = (samples > 0.5).nonzero()
        return np.array(
            [
                (azimuth + 0.5) * AZIMUTH_STEP_DEG,
                (elevation + 0.5) * ELEVATION_STEP_DEG,
                np.sqrt(squares_m2[place] / samples[place]),
                samples[place],
            ]
        )

    def snapshot(self) -> StoredSkyMap:
        return StoredSkyMap(*self._sums.reshape(2, -1).tolist())
