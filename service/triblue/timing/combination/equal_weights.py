"""Combines the signals of each satellite, and then the satellites of one instant.

`average` and `iono_free` are equations 8 and 12 of Pánek and Kuna, "Time Scales Comparisons Using
Simultaneous Measurements in Three Frequency Channels", with the paper's equal weights. Two receivers differ
by another delay on each signal, so satellites with different sets of signals would disagree. Those offsets
are therefore measured in the residuals, averaged over time and taken off. Of the offsets that fit, the
smallest are used: they leave the result of the full set of signals as the paper's equation gives it, and
bring every other set to that level.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import compress
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from triblue.estimators.blue.offsets import NamedOffsets, OffsetRules
from triblue.estimators.blue.solver import design_matrix, equal_weights, solve
from triblue.estimators.robust import median
from triblue.timing.codes import CODES
from triblue.timing.difference.table import carriers_hz, is_iono_free
from triblue.timing.difference.verdict import Basis
from triblue_drivers.arrays import Bools, Floats

AVERAGE, IONO_FREE = "average", "iono_free"
_PARAMETERS = {AVERAGE: 1, IONO_FREE: 2}  # the time, and the ionosphere

# Two bands may still be too close: L2 with L5 multiplies the noise by 17, and L1 with L2 by 3.
_MAX_GAIN = 6.0
# When most satellites miss the offsets by this much, a delay has changed and all are learned anew. Fewer
# satellites may be wild, and count with no more than this.
_MAX_MISS_NS, _MIN_WITNESSES, _WITNESS_SHARE = 5.0, 3, 0.75
# A smaller change shows in the mean miss, over this share of the memory. Multipath stays below it.
_MAX_DRIFT_NS, _DRIFT_SHARE = 2.0, 0.06
# Residuals fix only differences of offsets. With these priors, in satellites, a new one takes up the rest.
_KNOWN_PRIOR, _NEW_PRIOR = 1e-2, 1e-8
_NO_EVIDENCE = 1e-6  # in satellites: above the rounding of a projector


class Column(NamedTuple):
    """One signal or combination, with an element per row. Where there is no value, it is NaN."""

    time_ns: Floats
    weights: Floats  # a column per code
    basis: Basis

    @property
    def gain(self) -> Floats:
        """Its noise, if each signal has a noise of 1."""
        gain: Floats = np.sqrt((self.weights**2).sum(axis=1))
        return gain


def give_a_time(frequencies_hz: tuple[float, ...]) -> bool:
    """Whether these carriers are far enough apart for a time that is free of the ionosphere."""
    weights = equal_weights(frequencies_hz)
    return weights is not None and math.hypot(*weights.time) <= _MAX_GAIN


class StoredOffsets(Struct):
    """Of one combination. `evidence` is a matrix whose diagonal has the weight of each offset."""

    codes: list[str]
    offsets_ns: list[float]
    evidence: list[list[float]]
    used: bool


class Combiner:
    """For one system. What it has learned fades over `memory` calls."""

    def __init__(
        self, system: str, memory: float = math.inf, stored: dict[str, StoredOffsets] | None = None
    ) -> None:
        self._known_codes = list(CODES.get(system, ()))
        self._models = {
            name: _Model(system, parameters, memory, (stored or {}).get(name))
            for name, parameters in _PARAMETERS.items()
        }

    def columns(self, codes: Sequence[str], time_ns: Floats) -> dict[str, Column]:
        """Each code, then the combinations that have a value. `time_ns` has a column per code."""
        alone = np.eye(len(codes))
        columns = {
            code: Column(time_ns[:, at], np.broadcast_to(alone[at], time_ns.shape), Basis.of_code(code))
            for at, code in enumerate(codes)
        }
        given = [at for at, code in enumerate(codes) if code in self._known_codes]
        places = [self._known_codes.index(codes[at]) for at in given]
        spread_ns = np.full((len(time_ns), len(self._known_codes)), np.nan)
        spread_ns[:, places] = time_ns[:, given]
        for name, model in self._models.items():
            if given and (combined := model.combine(spread_ns)):
                columns[name] = combined._replace(weights=np.zeros(time_ns.shape))
                columns[name].weights[:, given] = combined.weights[:, places]
        # An L3 line is the BLUE of its two signals.
        if not self._models[IONO_FREE].used and (line := next(filter(is_iono_free, codes), None)):
            columns[IONO_FREE] = columns[line]
        return columns

    @property
    def fresh_starts(self) -> int:
        """How often the offsets have been learned anew."""
        return self._models[AVERAGE].fresh_starts

    def forget(self) -> None:
        """For when a side's delays have changed."""
        for model in self._models.values():
            model.forget()

    def snapshot(self) -> dict[str, StoredOffsets]:
        return {name: model.snapshot() for name, model in self._models.items()}


class _SignalSet(NamedTuple):
    """The rows that have the same signals."""

    rows: Bools
    weights: Floats  # of the time
    projector: Floats  # from the signals' values to their residuals


class _Model:
    """One combination. Its arrays have a column for every code of the system."""

    def __init__(self, system: str, parameters: int, memory: float, stored: StoredOffsets | None) -> None:
        self._system, self._parameters = system, parameters
        self._codes = list(CODES.get(system, ()))
        self._rules = OffsetRules(memory=memory, drift_memory=_DRIFT_SHARE * memory, max_miss=math.inf)
        self._offsets = NamedOffsets(self._rules, max_drift=_MAX_DRIFT_NS, stored=_restored(stored))
        self.used = bool(stored and stored.used)
        self.fresh_starts = 0

    def combine(self, time_ns: Floats) -> Column | None:
        present = np.isfinite(time_ns)
        filled_ns, weights = np.where(present, time_ns, 0.0), np.zeros(time_ns.shape)
        signal_sets = [
            _SignalSet((present == signals).all(axis=1), *solution)
            for signals in sorted(set(map(tuple, present.tolist())))
            if (solution := _solution(self._system, signals, self._parameters))
        ]
        if not signal_sets:
            return None
        self.used = True
        self._learn(filled_ns, signal_sets)
        for each in signal_sets:
            weights[each.rows] = each.weights
        combined_ns = ((filled_ns - self._smallest_offsets_ns()) * weights).sum(axis=1)
        # A signal whose offset is learned sets the level also while it is away.
        in_level = weights.any(axis=0) | self._offsets_ns()[1]
        basis = Basis(tuple(compress(self._codes, in_level.tolist())), self._parameters > 1)
        return Column(np.where(weights.any(axis=1), combined_ns, np.nan), weights, basis)

    def forget(self) -> None:
        self._offsets = NamedOffsets(self._rules, max_drift=_MAX_DRIFT_NS)
        self.fresh_starts += 1

    def snapshot(self) -> StoredOffsets:
        learned = self._offsets.snapshot()
        offsets_ns, weights = zip(*(learned.get(code, (0.0, 0.0)) for code in self._codes), strict=True)
        return StoredOffsets(self._codes, list(offsets_ns), np.diag(weights).tolist(), self.used)

    def _learn(self, filled_ns: Floats, signal_sets: list[_SignalSet]) -> None:
        """Corrects the offsets by the least-squares fit to the median residuals of each set of signals."""
        offsets_ns, known = self._offsets_ns()
        normal, pull_ns = np.zeros((len(known), len(known))), np.zeros(len(known))
        for rows, _, projector in signal_sets:
            misses_ns = (filled_ns[rows] - offsets_ns) @ projector
            miss_ns = np.array([median(column_ns) for column_ns in misses_ns.T])
            size_ns = np.abs(miss_ns).max()
            if size_ns > _MAX_MISS_NS and known[projector.diagonal() > _NO_EVIDENCE].all():
                if _have_moved(misses_ns):
                    self.forget()
                    return self._learn(filled_ns, signal_sets)
                miss_ns *= _MAX_MISS_NS / size_ns
            normal += rows.sum() * projector
            pull_ns += rows.sum() * projector @ miss_ns
        offsets_ns += np.linalg.solve(normal + np.diag(np.where(known, _KNOWN_PRIOR, _NEW_PRIOR)), pull_ns)
        measured = np.flatnonzero(normal.diagonal() > _NO_EVIDENCE)
        return self._offsets.learn({self._codes[at]: offsets_ns.item(at) for at in measured})

    def _offsets_ns(self) -> tuple[Floats, Bools]:
        """Zero where none is known; and which are."""
        offsets_ns = np.array([self._offsets.get(code) for code in self._codes], dtype=float)
        known = np.isfinite(offsets_ns)
        return np.where(known, offsets_ns, 0.0), known

    def _smallest_offsets_ns(self) -> Floats:
        offsets_ns, known = self._offsets_ns()
        return _projector(self._system, tuple(known.tolist()), self._parameters) @ offsets_ns


def _have_moved(misses_ns: Floats) -> bool:
    """Whether most satellites have one signal far off, to the same side."""
    above, below = (misses_ns > _MAX_MISS_NS).sum(axis=0), (misses_ns < -_MAX_MISS_NS).sum(axis=0)
    return bool(max(above.max(), below.max()) >= max(_MIN_WITNESSES, _WITNESS_SHARE * len(misses_ns)))


def _restored(stored: StoredOffsets | None) -> dict[str, tuple[float, float]]:
    """Raises ValueError if the sizes do not fit."""
    if stored is None:
        return {}
    weights = np.array(stored.evidence).reshape(len(stored.codes), len(stored.codes)).diagonal().tolist()
    return {
        code: (offset_ns, weight)
        for code, offset_ns, weight in zip(stored.codes, stored.offsets_ns, weights, strict=True)
        if weight > _NO_EVIDENCE
    }


def _carriers_hz(system: str) -> Floats:
    return np.array(carriers_hz(system, CODES[system]))


@lru_cache(maxsize=1024)
def _projector(system: str, present: tuple[bool, ...], parameters: int) -> Floats:
    """Takes out of the present signals' values whatever a time and an ionosphere can explain."""
    design = design_matrix(_carriers_hz(system), parameters) * np.array(present)[:, None]
    projector: Floats = np.diag(np.array(present, float)) - design @ np.linalg.pinv(design, rcond=1e-9)
    return projector


@lru_cache(maxsize=1024)
def _solution(system: str, present: tuple[bool, ...], parameters: int) -> tuple[Floats, Floats] | None:
    """The weights of the time and the projector onto the residuals; None if these signals give no time."""
    frequencies_hz, used = _carriers_hz(system), np.array(present)
    if not used.any() or (parameters > 1 and not give_a_time(tuple(frequencies_hz[used].tolist()))):
        return None
    weights, _ = solve(design_matrix(frequencies_hz, parameters) * used[:, None], np.eye(len(used)))
    return weights[0], _projector(system, present, parameters)
