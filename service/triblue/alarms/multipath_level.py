"""Whether a signal's multipath has risen on many satellites at once, against its learned level."""

import numpy as np

from triblue.alarms.finding import Finding
from triblue.estimators.samples import Samples
from triblue.estimators.windows import grown
from triblue_drivers.arrays import Bools, Floats

_MEMORY_S = 120.0
_FEWEST_EPOCHS = 8
_RAISE_RATIO, _CLEAR_RATIO, _SUSPECT_RATIO = 2.0, 1.6, 1.4
# With this cap and this many satellites, one satellite alone cannot reach the ratio.
_LARGEST_SIGMAS, _FEWEST_SATELLITES = 4.0, 5.5
_FEWEST_FOR_ALL_ALIKE = 2.5
_SMALLEST_RMS_M = 0.25
_LEAST_EXPERIENCE = 150.0  # in the noise model's weights: five satellites for five minutes
_NORMAL = Finding(False, "")


class MultipathLevel:
    def __init__(self) -> None:
        self._means: Floats = np.zeros((3, 0))
        self.finding = _NORMAL
        self.suspect: Bools = np.zeros(0, bool)  # by signal type: too high to be learned as usual

    def update(
        self, samples: Samples, epochs: int, span_s: float, type_names: list[str], experience: Floats
    ) -> None:
        types, used = len(type_names), samples.settled & samples.visible
        signal_type, deviation_m = samples.signal_type[used], samples.statistics_m[0, used]
        sigmas = np.fmin(np.abs(deviation_m / samples.sigma_m[used]), _LARGEST_SIGMAS)
        sums = [np.bincount(signal_type, each, types) for each in (None, sigmas**2, deviation_m**2)]
        self._means = grown(self._means, (3, types))
        self._means += (np.array(sums) / epochs - self._means) * min(span_s / _MEMORY_S, 1 / _FEWEST_EPOCHS)

        satellites, sigmas2, squares_m2 = self._means
        # Where there are few satellites, the worst that one can add is left out.
        allowance = np.where(satellites < _FEWEST_SATELLITES, _LARGEST_SIGMAS**2 - _RAISE_RATIO**2, 0.0)
        ratio = np.sqrt(np.fmax(sigmas2 - allowance, 0.0) / satellites)
        rms_m = np.sqrt(squares_m2 / satellites)
        judged = (satellites > _FEWEST_FOR_ALL_ALIKE) & (experience > _LEAST_EXPERIENCE)
        ratio = np.where(judged & (rms_m > _SMALLEST_RMS_M), ratio, 0.0)
        self.suspect = ratio > _SUSPECT_RATIO
        worst = int(ratio.argmax())
        if ratio[worst] > (_CLEAR_RATIO if self.finding.present else _RAISE_RATIO):
            name = type_names[worst]
            self.finding = Finding(
                True, f"{name[0]} {name[1:]} is at {rms_m[worst]:.2f} m RMS, well above its learned level"
            )
        else:
            self.finding = _NORMAL
