"""Each signal's RMS and the correlation between signals, over a moving window.

They are Tables 4, 5 and 6 of Pánek and Kuna, from all satellites above the mask. Spikes count.
"""

from typing import NamedTuple

import numpy as np

from triblue.estimators.multipath.samples import Samples, pair_sums
from triblue.estimators.sums import correlation, rms
from triblue.estimators.windows import BlockWindow
from triblue_drivers.arrays import Floats

_MIN_FOR_CORRELATION = 20  # samples; fewer give a coefficient that is uncertain by over 0.2


class Rms(NamedTuple):
    """By signal type."""

    total_m: Floats
    average_m: Floats
    samples: Floats
    single_band_samples: Floats


class RollingRms:
    def __init__(self, window_s: float) -> None:
        self._window = BlockWindow(window_s)

    def add(self, samples: Samples, time_s: float, types: int) -> Rms:
        has_total = samples.visible & ~np.isnan(samples.total_m)
        has_average = samples.visible & ~np.isnan(samples.average_m)
        addends = (
            np.where(has_total, samples.total_m**2, 0.0),
            np.where(has_average, samples.average_m**2, 0.0),
            has_total,
            has_average,
            has_total & samples.single_band,
        )
        block = np.array([np.bincount(samples.signal_type, each, types) for each in addends], float)
        total_m2, average_m2, totals, averages, single_band = self._window.add(time_s, block)
        return Rms(rms(total_m2, totals), rms(average_m2, averages), totals, single_band)


class RollingCorrelation:
    def __init__(self, window_s: float) -> None:
        self._window = BlockWindow(window_s)

    def add(self, samples: Samples, time_s: float, types: int) -> Floats:
        """Matrices by signal type, of the total and of its 60 s average; NaN where samples are too few."""
        errors_m = samples.total_m, samples.average_m
        block = np.array([pair_sums(samples, each_m, samples.visible, types) for each_m in errors_m])
        return np.array([correlation(sums, _MIN_FOR_CORRELATION) for sums in self._window.add(time_s, block)])
