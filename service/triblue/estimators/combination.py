"""The BLUE of each satellite at one epoch, from all its codes with their learned offsets taken out."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from triblue.estimators.blue import solve
from triblue.estimators.code_plan import CodePlan
from triblue.estimators.layout import Layout
from triblue.estimators.offsets import Offsets, StoredOffset
from triblue.estimators.reference_pairs import Pair, ReferencePairs
from triblue.estimators.signal_types import type_name
from triblue.settings import BlueSettings
from triblue_drivers.arrays import Bools, Floats, Ints
from triblue_drivers.signals import SYSTEMS

_SMALLEST_SIGMA_M = 0.002


class CodeErrors(NamedTuple):
    """What is known of the codes' errors. While the same object is given, the weights stay as they are."""

    sigma_m: Floats  # per row
    spike_m: Floats  # per row: the size of a spike, else 0
    signal_type: Ints  # per row, into `correlation`
    correlation: Floats


class StoredCombination(Struct):
    pairs: dict[str, Pair]
    offsets: list[StoredOffset]


class Combination:
    def __init__(self, settings: BlueSettings, stored: StoredCombination | None = None) -> None:
        self._settings = settings
        self._pairs = ReferencePairs(stored.pairs if stored else None)
        self._offsets = Offsets(stored.offsets if stored else None)
        self._plan: CodePlan | None = None
        self._planned_for = b""
        self._errors: CodeErrors | None = None
        self.weights: Floats = np.zeros(
            (3, 0)
        )  # per row: for time, for the ionosphere, and the pair's for time
        self.variance_m2: Floats = np.zeros(0)  # of each satellite's time
        self._apart_variance_m2: Floats = np.zeros(0)
        self._clean: Bools = np.zeros(0, bool)

    @property
    def pairs(self) -> dict[str, Pair]:
        return self._pairs.by_system

    def prepare(self, layout: Layout, errors: CodeErrors, gps_s: float) -> CodePlan:
        """`errors` must be a new object whenever the layout is."""
        if self._plan and errors is self._errors:
            return self._plan
        codes = layout.key.tobytes() + layout.has_code.tobytes() + layout.frequency_hz.tobytes()
        if self._review_pairs(layout, gps_s) or codes != self._planned_for or not self._plan:
            has_offset = self._offsets.select(layout.key, gps_s)
            self._plan = CodePlan(layout, self.pairs, has_offset, self._settings.model)
            self._planned_for = codes
        self._errors = errors
        self._weigh(layout, self._plan, errors)
        return self._plan

    def aligned_m(self, plan: CodePlan, code_m: Floats, span_s: float, gps_s: float) -> Floats:
        """The codes less their offsets. `code_m` is finite, and may lack any amount per satellite."""
        first_m, second_m = code_m[plan.pair_row]
        apart_m = code_m - first_m - plan.along * (second_m - first_m)
        offset_m = self._offsets.learn(
            apart_m, self._apart_variance_m2, plan.measures_offset, self._clean, span_s, gps_s
        )
        return code_m - offset_m * plan.has_own_offset

    def snapshot(self) -> StoredCombination:
        return StoredCombination(dict(self.pairs), self._offsets.snapshot())

    def _review_pairs(self, layout: Layout, gps_s: float) -> bool:
        by_system: dict[str, Counter[str]] = {}
        for signal_type, satellites in Counter(layout.signal_type[layout.has_code].tolist()).items():
            name = type_name(signal_type)
            by_system.setdefault(name[0], Counter())[name[1:]] = satellites
        served = Counter(self._plan.system[self._plan.tied].tolist() if self._plan else ())
        changed = False
        for system, satellites_by_signal in by_system.items():
            if self._pairs.review(system, satellites_by_signal, served[SYSTEMS.index(system)], gps_s):
                self._offsets.forget(system)
                changed = True
        return changed

    def _weigh(self, layout: Layout, plan: CodePlan, errors: CodeErrors) -> None:
        row_sigma_m = np.maximum(errors.sigma_m, _SMALLEST_SIGMA_M)
        sigma_m, signal_type = row_sigma_m[plan.grid] * plan.grid_used, errors.signal_type[plan.grid]
        covariance = errors.correlation[signal_type[:, :, None], signal_type[:, None, :]]
        covariance *= sigma_m[:, :, None] * sigma_m[:, None, :]
        diagonal = np.einsum("sii->si", covariance)
        diagonal += errors.spike_m[plan.grid] ** 2 + ~plan.grid_used
        equal = self._settings.weights == "equal"
        weights, _ = solve(plan.design, np.eye(sigma_m.shape[1]) if equal else covariance)
        self.weights = np.array([*weights[layout.satellite_index, :2, plan.column].T, plan.pair_weight])

        row_variance_m2 = row_sigma_m**2
        first_m2, second_m2 = row_variance_m2[plan.pair_row]
        self._apart_variance_m2 = (
            row_variance_m2 + (1 - plan.along) ** 2 * first_m2 + plan.along**2 * second_m2
        )
        quiet = errors.spike_m == 0
        self._clean = quiet & quiet[plan.pair_row].all(axis=0)
        offset_m2 = self._offsets.uncertainty_m2(self._apart_variance_m2) * plan.has_own_offset
        self.variance_m2 = np.einsum("si,sij,sj->s", weights[:, 0], covariance, weights[:, 0])
        self.variance_m2 += np.add.reduceat(self.weights[0] ** 2 * offset_m2, layout.first_row)
