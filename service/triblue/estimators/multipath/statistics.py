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

    rms_m: Floats  # a row for the total, and one for its 60 s average
    samples: Floats
    single_band_samples: Floats


class RollingRms:
    def __init__(self, window_s: float) -> None:
        self._window = BlockWindow(window_s)

    def add(self, samples: Samples, time_s: float, types: int) -> Rms:
        errors_m = np.array([samples.total_m, samples.average_m])
        counted = samples.visible & ~np.isnan(errors_m)
        addends = *np.where(counted, errors_m**2, 0.0), *counted, counted[0] & samples.single_band
        block = np.array([np.bincount(samples.signal_type, addend, types) for addend in addends], float)
        squares_m2, counts, (single_band,) = np.split(self._window.add(time_s, block), [2, 4])
        return Rms(rms(squares_m2, counts), samples=counts[0], single_band_samples=single_band)


class RollingCorrelation:
    def __init__(self, window_s: float) -> None:
        self._window = BlockWindow(window_s)

    def add(self, samples: Samples, time_s: float, type_names: list[str]) -> Floats:
        """Matrices by signal type, of the total and of its 60 s average; NaN where samples are too few."""
        block = pair_sums(
            samples, np.array([samples.total_m, samples.average_m]), samples.visible, type_names
        )
        return correlation(self._window.add(time_s, block), _MIN_FOR_CORRELATION)
