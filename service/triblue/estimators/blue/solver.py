"""The best linear unbiased estimate, after Pánek and Kuna.

With r = f(L1) / f, a signal measures y = x1 + r²·x2 + r³·x3 + error: time, and the first- and second-order
ionospheric delay at L1. A model keeps the first one, two or three terms.
"""

import numpy as np

from triblue_drivers.arrays import Floats
from triblue_drivers.signals import L1_HZ

PARAMETERS_BY_MODEL = {"none": 1, "iono1": 2, "iono2": 3}
_POWERS = np.array([0.0, 2.0, 3.0])


def design_matrix(frequency_hz: Floats, parameters: int) -> Floats:
    """A row per signal and a column per parameter."""
    design: Floats = (L1_HZ / frequency_hz)[..., None] ** _POWERS[:parameters]
    return design


def solve(design: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """The weights (HᵀC⁻¹H)⁻¹HᵀC⁻¹, a row per parameter, and the parameters' covariance.

    Leading axes are separate problems. To pad them to one size, give an absent signal a zero row in `design`
    and an absent parameter a zero column; both get zero weights.
    """
    weighted = np.linalg.solve(covariance, design).swapaxes(-1, -2)
    normal = weighted @ design
    diagonal = normal.reshape(*normal.shape[:-2], -1)[..., :: normal.shape[-1] + 1]
    diagonal += diagonal == 0
    parameter_covariance = np.linalg.inv(normal).astype(np.float64, copy=False)
    return parameter_covariance @ weighted, parameter_covariance
