"""The BLUE of each satellite at one epoch, from all its codes with their learned offsets taken out."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from triblue.estimators.arcs.layout import Layout
from triblue.estimators.blue.code_plan import CodePlan
from triblue.estimators.blue.offsets import Offsets, StoredOffset
from triblue.estimators.blue.reference_pairs import Pair, ReferencePairs
from triblue.estimators.blue.solver import solve
from triblue.estimators.signal_types import type_name
from triblue.settings import BlueSettings
from triblue_drivers.arrays import Bools, Floats, Ints
from triblue_drivers.signals import SYSTEMS

_SMALLEST_SIGMA_M = 0.002
_REVIEW_S = 9.9


class CodeErrors(NamedTuple):
    """What is known of the codes' errors. While the same object is given, the weights stay as they are."""

    sigma_m: Floats  # per row
    spike_m: Floats | None  # per row: the size of a spike, else 0; None while there is none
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
        self._reviewed_s = 0.0
        self._errors: CodeErrors | None = None
        # Per row: for time, for the ionosphere, and the pair's for time.
        self.weights: Floats = np.zeros((3, 0))
        self.variance_m2: Floats = np.zeros(0)  # of each satellite's time
        self._apart_variance_m2: Floats = np.zeros(0)
        self._clean: Bools = np.zeros(0, bool)

    @property
    def pairs(self) -> dict[str, Pair]:
        return self._pairs.by_system

    def prepare(self, layout: Layout, errors: CodeErrors, gps_s: float) -> CodePlan:
        """`errors` must be a new object whenever a code has come or gone."""
        if self._plan and errors is self._errors:
            return self._plan
        new_pair = self._review_pairs(layout, gps_s)
        if new_pair or layout.codes != self._planned_for or not self._plan:
            has_offset = self._offsets.select(layout.key, gps_s)
            self._plan = CodePlan(layout, self.pairs, has_offset, self._settings.model)
            self._planned_for = layout.codes
        self._errors = errors
        (self._weigh_pairs if self._plan.only_pairs else self._weigh)(layout, self._plan, errors)
        return self._plan

    def aligned_m(self, plan: CodePlan, code_m: Floats, span_s: float, gps_s: float) -> Floats:
        """The codes less their offsets. `code_m` is finite, and may lack any amount per satellite."""
        if not plan.any_offset:
            return code_m
        first_m, second_m = code_m.take(plan.pair_row)
        apart_m = code_m - first_m - plan.along * (second_m - first_m)
        offset_m = self._offsets.learn(
            apart_m, self._apart_variance_m2, plan.measures_offset, self._clean, span_s, gps_s
        )
        return code_m - offset_m * plan.has_own_offset

    def snapshot(self) -> StoredCombination:
        return StoredCombination(dict(self.pairs), self._offsets.snapshot())

    def _review_pairs(self, layout: Layout, gps_s: float) -> bool:
        if abs(gps_s - self._reviewed_s) < _REVIEW_S and all(
            SYSTEMS[system] in self.pairs for system in set(layout.system.tolist())
        ):
            return False
        self._reviewed_s = gps_s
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

    def _weigh_pairs(self, layout: Layout, plan: CodePlan, errors: CodeErrors) -> None:
        """Two codes leave no choice of weights, so a two-signal receiver is spared the solver."""
        first, second = plan.pair_row[0], plan.pair_row[1]
        time_weight = np.where(plan.used, plan.pair_weight, 0.0)
        iono_weight = np.where(plan.used, (2 * plan.along - 1) / (layout.r2[second] - layout.r2[first]), 0.0)
        self.weights = np.array([time_weight, iono_weight, plan.pair_weight])
        error_m = time_weight * np.maximum(errors.sigma_m, _SMALLEST_SIGMA_M)
        # Each row adds its own square and half of the cross term.
        correlation = errors.correlation[errors.signal_type[first], errors.signal_type[second]]
        share_m2 = error_m * error_m + np.where(
            plan.used, correlation * error_m[first] * error_m[second], 0.0
        )
        if errors.spike_m is not None:
            share_m2 += (time_weight * errors.spike_m) ** 2
        self.variance_m2 = np.add.reduceat(share_m2, layout.first_row)

    def _weigh(self, layout: Layout, plan: CodePlan, errors: CodeErrors) -> None:
        row_sigma_m = np.maximum(errors.sigma_m, _SMALLEST_SIGMA_M)
        used = plan.design[..., 0]
        sigma_m, signal_type = row_sigma_m[plan.grid] * used, errors.signal_type[plan.grid]
        covariance = errors.correlation[signal_type[:, :, None], signal_type[:, None, :]]
        covariance *= sigma_m[:, :, None] * sigma_m[:, None, :]
        satellites, columns = sigma_m.shape
        diagonal = covariance.reshape(satellites, -1)[:, :: columns + 1]
        diagonal += 1 - used
        if errors.spike_m is not None:
            diagonal += errors.spike_m[plan.grid] ** 2
        if self._settings.weights == "equal":
            weights, _ = solve(plan.design, np.eye(columns))
            variance_m2 = weights @ covariance @ weights.swapaxes(1, 2)
        else:
            weights, variance_m2 = solve(plan.design, covariance)
        by_row = weights[layout.satellite_index, :, plan.column]
        self.weights = np.array([by_row[:, 0], by_row[:, 1], plan.pair_weight])
        self.variance_m2 = variance_m2[:, 0, 0]
        if plan.any_offset:
            self._weigh_offsets(layout, plan, row_sigma_m**2, errors.spike_m)

    def _weigh_offsets(self, layout: Layout, plan: CodePlan, code_m2: Floats, spike_m: Floats | None) -> None:
        first_m2, second_m2 = code_m2[plan.pair_row]
        self._apart_variance_m2 = code_m2 + (1 - plan.along) ** 2 * first_m2 + plan.along**2 * second_m2
        self._clean = plan.measures_offset
        if spike_m is not None:
            self._clean = self._clean & (spike_m + spike_m[plan.pair_row].sum(axis=0) == 0)
        offset_m2 = self._offsets.uncertainty_m2(self._apart_variance_m2) * plan.has_own_offset
        self.variance_m2 = self.variance_m2 + np.add.reduceat(
            self.weights[0] ** 2 * offset_m2, layout.first_row
        )
