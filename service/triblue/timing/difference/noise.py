"""Each code's noise and multipath, by which it is weighted: as they come for a link, and in hindsight."""

import math

import numpy as np

from triblue_drivers.arrays import Floats
from triblue_drivers.signals import NS_PER_M

MEMORY_S = 600.0  # a satellite's multipath changes with its elevation over this time
_MIN_SAMPLES = 5  # fewer say less than the other satellites do
_SPIKE_SIGMAS = 4.0  # a code further off has an error of its own, which counts as its noise
_MIN_VARIANCE_NS2 = 1e-4  # below the quietest real code


def whole_arc_variance_m2(cmc_m: Floats, arc_number: Floats) -> Floats:
    """Of each sample's arc: the variance of code minus carrier. Give it no more than `MEMORY_S` of them."""
    shape, cmc_m = cmc_m.shape, cmc_m.ravel()
    known = np.isfinite(cmc_m)
    arc = np.unique(np.nan_to_num(arc_number.ravel()), return_inverse=True)[1]
    samples = np.bincount(arc, known)
    samples[samples < _MIN_SAMPLES] = np.nan
    error_m = np.where(known, cmc_m - (np.bincount(arc, np.where(known, cmc_m, 0.0)) / samples)[arc], 0.0)
    variance_m2 = (np.bincount(arc, error_m**2) / (samples - 1))[arc] + _MIN_VARIANCE_NS2 / NS_PER_M**2
    return np.where(error_m**2 > _SPIKE_SIGMAS**2 * variance_m2, error_m**2, variance_m2).reshape(shape)


class RunningNoise:
    """The running mean square of the multipath that a receiver publishes."""

    def __init__(self) -> None:
        self._learned: dict[int, tuple[float, int]] = {}  # by key: the variance and the number of samples
        self._time_s = -math.inf
        self._min_gain = 1.0

    def advance(self, time_s: float) -> None:
        self._min_gain = min(abs(time_s - self._time_s) / MEMORY_S, 1 / _MIN_SAMPLES)
        self._time_s = time_s

    def variance_ns2(self, key: int, multipath_ns: float | None) -> float:
        """Learns from this sample too. NaN while it is not known."""
        if multipath_ns is None or math.isnan(multipath_ns):
            return math.nan
        square_ns2 = multipath_ns * multipath_ns + _MIN_VARIANCE_NS2
        variance_ns2, samples = self._learned.get(key, (0.0, 0))
        limit_ns2 = _SPIKE_SIGMAS**2 * variance_ns2 if samples >= _MIN_SAMPLES else math.inf
        samples += 1
        variance_ns2 += (min(square_ns2, limit_ns2) - variance_ns2) * max(1 / samples, self._min_gain)
        self._learned[key] = variance_ns2, samples
        if square_ns2 > limit_ns2:
            return square_ns2
        return variance_ns2 if samples >= _MIN_SAMPLES else math.nan
