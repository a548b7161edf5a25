"""The best linear unbiased estimate (BLUE) of time and ionosphere from one satellite's codes.

With r = f(L1) / f, a code measures y = x1 + r²·x2 + r³·x3 + error: the time, and the first- and second-order
ionospheric delay at L1. A model keeps the first one, two or three terms. With more codes than terms, the
generalised least-squares solution is the unbiased combination with the least variance.

The source is Pánek and Kuna, "Time Scales Comparisons Using Simultaneous Measurements in Three Frequency
Channels". Its equation 15 must subtract b₂·y₃, since those weights sum to zero.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from triblue.estimators.bands import count_bands, frequency_hz
from triblue_drivers.arrays import Floats
from triblue_drivers.errors import InputError
from triblue_drivers.signals import L1_HZ

PARAMETERS_BY_MODEL = {"none": 1, "iono1": 2, "iono2": 3}
_POWERS = np.array([0.0, 2.0, 3.0])
_ADJUGATE_SIGNS = np.array([[1.0, -1.0], [-1.0, 1.0]])


class Blue(NamedTuple):
    """The estimator for a set of signals whose errors are independent and equal."""

    signals: list[str]
    model: str
    weights: Floats  # a row per parameter (time, then the ionosphere's terms at L1) and a column per signal
    sigma: Floats  # per parameter, for an error of 1 on every signal


class EqualWeights(NamedTuple):
    time: list[float]
    ionosphere: list[float]  # at L1


def blue(signals: str | Sequence[str] = "L1,L2,L5", model: str = "iono1") -> Blue:
    """The weights and sigmas of bands or signals, such as `["L1", "L2", "L5"]` or `"G1C,G2W"`.

    `model` is `none`, `iono1` or `iono2`. Raises InputError if the signals are unknown or too few for it.
    """
    model = model.strip().lower()
    if model not in PARAMETERS_BY_MODEL:
        raise InputError(f"the model must be none, iono1 or iono2, not {model!r}")
    names = signals.replace(",", " ").split() if isinstance(signals, str) else list(map(str, signals))
    carriers_hz = np.array([frequency_hz(name) for name in names])
    # Carriers of one band are accepted here, because their large sigma is what the table is there to show.
    parameters, carriers = PARAMETERS_BY_MODEL[model], len(set(carriers_hz))
    if carriers < parameters:
        raise InputError(
            f"model {model} needs {parameters} or more different frequencies, and the signals have {carriers}"
        )
    weights, covariance = solve(design_matrix(carriers_hz, parameters), np.eye(len(names)))
    return Blue(names, model, weights, np.sqrt(covariance.diagonal()))


@lru_cache(maxsize=256)
def equal_weights(carriers_hz: tuple[float, ...]) -> EqualWeights | None:
    """Of the first-order model, for equal and independent errors. None unless there are two bands."""
    if count_bands(carriers_hz) < 2:
        return None
    weights, _ = solve(design_matrix(np.array(carriers_hz), 2), np.eye(len(carriers_hz)))
    return EqualWeights(*weights.tolist())


def ionosphere_at_l1(first: Floats, second: Floats, first_scale: Floats, second_scale: Floats) -> Floats:
    """From two bands, which leave no choice of weights. The scales are their `ionosphere_scale`.

    It is the delay for codes, and the same with the opposite sign for phases.
    """
    return (second - first) / (second_scale - first_scale)


def iono_free(first: Floats, second: Floats, first_scale: Floats, second_scale: Floats) -> Floats:
    """The ionosphere-free combination of two codes or two phases; L3P for P1 and P2."""
    return first - first_scale * ionosphere_at_l1(first, second, first_scale, second_scale)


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
    diagonal = diagonal_of(normal)
    diagonal += diagonal == 0
    parameter_covariance = inverse(normal)
    return parameter_covariance @ weighted, parameter_covariance


def inverse(symmetric: Floats) -> Floats:
    """Of each matrix. For the usual two parameters, Cramer's rule takes a third of LAPACK's time."""
    if symmetric.shape[-1] != 2:
        return np.linalg.inv(symmetric).astype(np.float64, copy=False)
    determinant = symmetric[..., :1, :1] * symmetric[..., 1:, 1:] - symmetric[..., :1, 1:] ** 2
    inverted: Floats = symmetric[..., ::-1, ::-1] * _ADJUGATE_SIGNS / determinant
    return inverted


def diagonal_of(matrices: Floats) -> Floats:
    """A view that can be written to, of the diagonals of contiguous square matrices."""
    return matrices.reshape(*matrices.shape[:-2], -1)[..., :: matrices.shape[-1] + 1]
