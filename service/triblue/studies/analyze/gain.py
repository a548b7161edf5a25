"""How much a combination of signals gains over the classical estimate, given their measured covariance.

An estimate with weights w has the variance wᵀCw, where C is the covariance of the codes' errors. Three sets
of weights are compared: the reference's, those for equal and independent errors (Pánek and Kuna, "Time Scales
Comparisons Using Simultaneous Measurements in Three Frequency Channels"), and those that are best for C.
"""

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from triblue.estimators.blue.covariance import bounded_correlation
from triblue.estimators.blue.reference_pairs import two_band_pair
from triblue.estimators.blue.solver import PARAMETERS_BY_MODEL, design_matrix, solve
from triblue.studies.analyze.results import CombinedError
from triblue.studies.analyze.statistics import ErrorProducts
from triblue_drivers.arrays import Floats
from triblue_drivers.signals import band_frequency_hz

_MAX_SETS = 3  # a system has about that many generations of satellites
_MIN_SHARE = 0.1  # of the samples; a rarer set of signals is the edge of tracking
_MIN_SAMPLES = 100  # with fewer, a variance is uncertain by over 14%


def combinations(
    system: str, names: Sequence[str], total: ErrorProducts, multipath: ErrorProducts | None
) -> Iterator[CombinedError]:
    """For each set of signals that the system's satellites commonly give, the largest first."""
    sets = total.sets()
    min_count = _MIN_SHARE * sum(count for _, count in sets)
    common = [present for present, count in sets if count >= min_count and present.sum() > 1]
    kinds: dict[Literal["total", "multipath"], ErrorProducts | None] = {
        "total": total,
        "multipath": multipath,
    }
    for present in sorted(common[:_MAX_SETS], key=lambda present: -present.sum()):
        signals = [name for name, has in zip(names, present, strict=True) if has]
        for errors, products in kinds.items():
            if products:
                covariance, count = products.covariance(present)
                if count >= _MIN_SAMPLES and covariance.diagonal().min() > 0:
                    yield from _models(system, signals, errors, covariance, count)


def _models(
    system: str, signals: list[str], errors: Literal["total", "multipath"], covariance: Floats, count: int
) -> Iterator[CombinedError]:
    frequency_hz = np.array([band_frequency_hz(system, int(name[0])) for name in signals])
    references: dict[Literal["none", "iono1"], list[int]] = {"none": [int(covariance.diagonal().argmin())]}
    if pair := two_band_pair(system, signals):
        references["iono1"] = [signals.index(name) for name in pair]
    for model, reference in references.items():
        design = design_matrix(frequency_hz, PARAMETERS_BY_MODEL[model])
        only_reference = np.isin(np.arange(len(signals)), reference)[:, None]
        unit = np.eye(len(signals))
        cases = (design * only_reference, unit), (design, unit), (design, _conditioned(covariance))
        weights = np.array([solve(*case)[0][0] for case in cases])
        rms_ns = np.sqrt(np.einsum("ki,ij,kj->k", weights, covariance, weights))
        theory = np.linalg.norm(weights, axis=1)
        yield CombinedError(
            system=system,
            signals=signals,
            errors=errors,
            model=model,
            n=count,
            reference="/".join(signals[at] for at in reference),
            reference_rms_ns=float(rms_ns[0]),
            equal_rms_ns=float(rms_ns[1]),
            blue_rms_ns=float(rms_ns[2]),
            weights=weights[2].tolist(),
            gain=float(1 - rms_ns[2] / rms_ns[0]),
            theory_gain=float(1 - theory[1] / theory[0]),
        )


def _conditioned(covariance: Floats) -> Floats:
    scale = np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    conditioned: Floats = bounded_correlation(covariance / scale) * scale
    return conditioned
