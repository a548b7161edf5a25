"""The paper's average (equation 8) and ionosphere-free BLUE (equation 12) of each satellite's signals.

Both use the paper's equal weights. Two receivers differ by another delay on each signal, so satellites with
different sets of signals would disagree. Those offsets are therefore estimated from the residuals and taken
off. Of the offsets that fit, the smallest are used: they leave the result of the full set of signals as the
paper's equation gives it, and bring every other set to that level.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from triblue.cggtts.codes import CODES, frequency_hz
from triblue.common_view.table import is_iono_free
from triblue.estimators.blue.solver import design_matrix, solve
from triblue_drivers.arrays import Floats

AVERAGE, IONO_FREE = "average", "iono_free"
_PARAMETERS = {AVERAGE: 1, IONO_FREE: 2}
_MOST_GAIN = 6.0  # L2 with L5 alone multiplies the noise by 17
_RIDGE = 1e-6
_SETTLED, _MOST_RESIDUAL_NS = 5.0, 20.0  # once an offset is known, a wild code must not move it


class Column(NamedTuple):
    """One signal or combination, with an element per row. Where there is no value, it is NaN."""

    time_ns: Floats
    weights: Floats  # a column per code

    @property
    def gain(self) -> Floats:
        """Its noise, if each signal has a noise of 1."""
        gain: Floats = np.sqrt((self.weights**2).sum(axis=1))
        return gain


class StoredOffsets(Struct):
    codes: list[str]
    offsets_ns: list[float]
    evidence: list[list[float]]
    used: bool


class Combiner:
    """For one system. What it learned fades over `memory` calls."""

    def __init__(
        self, system: str, memory: float = np.inf, stored: dict[str, StoredOffsets] | None = None
    ) -> None:
        self._system = system
        self._models = {
            name: _Model(system, parameters, 1 - 1 / memory, (stored or {}).get(name))
            for name, parameters in _PARAMETERS.items()
        }

    def columns(self, codes: Sequence[str], time_ns: Floats) -> dict[str, Column]:
        """Each code, then the combinations that have a value. `time_ns` has a column per code."""
        alone = np.eye(len(codes))
        columns = {
            code: Column(time_ns[:, at], np.broadcast_to(alone[at], time_ns.shape))
            for at, code in enumerate(codes)
        }
        known = list(CODES.get(self._system, ()))
        given = [at for at, code in enumerate(codes) if code in known]
        places = [known.index(codes[at]) for at in given]
        spread_ns = np.full((len(time_ns), len(known)), np.nan)
        spread_ns[:, places] = time_ns[:, given]
        for name, model in self._models.items():
            if given and (combined := model.combine(spread_ns)):
                columns[name] = Column(combined.time_ns, np.zeros(time_ns.shape))
                columns[name].weights[:, given] = combined.weights[:, places]
        # An L3 line is the BLUE of its two signals.
        if not self._models[IONO_FREE].used and (line := next(filter(is_iono_free, codes), None)):
            columns[IONO_FREE] = columns[line]
        return columns

    def snapshot(self) -> dict[str, StoredOffsets]:
        return {name: model.snapshot() for name, model in self._models.items()}


class _Model:
    def __init__(self, system: str, parameters: int, keep: float, stored: StoredOffsets | None) -> None:
        self._system, self._parameters, self._keep = system, parameters, keep
        self._codes = list(CODES.get(system, ()))
        size = len(self._codes)
        self._offsets_ns: Floats = np.zeros(size)
        self._evidence: Floats = np.zeros((size, size))
        self.used = False
        if stored and stored.codes == self._codes:
            self._offsets_ns = np.array(stored.offsets_ns).reshape(size)
            self._evidence = np.array(stored.evidence).reshape(size, size)
            self.used = stored.used

    def combine(self, time_ns: Floats) -> Column | None:
        present = np.isfinite(time_ns)
        patterns = present @ (1 << np.arange(len(self._codes)))
        filled_ns, weights = np.where(present, time_ns, 0.0), np.zeros(time_ns.shape)
        pull_ns = np.zeros(len(self._codes))
        settled = self._evidence.diagonal() >= _SETTLED
        self._evidence *= self._keep
        for pattern in set(patterns.tolist()):
            if solution := _solution(self._system, pattern, self._parameters):
                rows = patterns == pattern
                weights[rows], projector = solution
                residual_ns = np.median((filled_ns[rows] - self._offsets_ns) @ projector, axis=0)
                if settled[projector.diagonal() > _RIDGE].all():
                    residual_ns *= _MOST_RESIDUAL_NS / max(np.abs(residual_ns).max(), _MOST_RESIDUAL_NS)
                self._evidence += rows.sum() * projector
                pull_ns += rows.sum() * projector @ residual_ns
        solved = weights.any(axis=1)
        if not solved.any():
            return None
        self.used = True
        self._offsets_ns += np.linalg.solve(self._evidence + _RIDGE * np.eye(len(pull_ns)), pull_ns)
        combined_ns = ((filled_ns - self._offsets_ns) * weights).sum(axis=1)
        return Column(np.where(solved, combined_ns, np.nan), weights)

    def snapshot(self) -> StoredOffsets:
        return StoredOffsets(self._codes, self._offsets_ns.tolist(), self._evidence.tolist(), self.used)


@lru_cache(maxsize=1024)
def _solution(system: str, pattern: int, parameters: int) -> tuple[Floats, Floats] | None:
    """For the codes whose bits are set: the weights of the time, and the projector onto the residuals."""
    carriers_hz = np.array([frequency_hz(system, code) for code in CODES[system]], dtype=float)
    present = (pattern >> np.arange(len(carriers_hz))) & 1
    if len(set(carriers_hz[present == 1].tolist())) < parameters:
        return None
    design = design_matrix(carriers_hz, parameters) * present[:, None]
    weights, covariance = solve(design, np.eye(len(present)))
    if covariance[0, 0] > _MOST_GAIN**2:
        return None
    return weights[0], np.diag(present) - design @ weights
