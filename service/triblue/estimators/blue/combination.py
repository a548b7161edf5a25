"""The BLUE of each satellite at one epoch, from all its codes with their learned offsets taken out.

The reference pair defines the time, the plan says which codes take part, and the offsets bring the other
codes to the pair's level. Here they get their weights, from the noise and correlation that the multipath
residuals show. A code in a spike has the spike's size added to its error, and so counts for little.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from triblue.config.settings import BlueSettings
from triblue.estimators.arcs.layout import Layout
from triblue.estimators.blue.offsets import Offsets, StoredOffset
from triblue.estimators.blue.plan import CodePlan
from triblue.estimators.blue.reference_pairs import Pair, ReferencePairs
from triblue.estimators.blue.solver import diagonal_of, solve
from triblue_drivers.arrays import Bools, Floats, Ints
from triblue_drivers.gnsstime import has_elapsed
from triblue_drivers.signals import SIGNAL_BITS, SIGNAL_NAMES, SYSTEMS

_MIN_SIGMA_M = 0.002  # keeps the covariance of noiseless codes invertible
_REVIEW_STEP_S = 10.0  # between reviews of the pairs
# A review costs a tenth of an epoch. So slow data gets one at every fourth, once a receiver has had this long
# to find its signals and while no pair is failing.
_SETTLED_REVIEW_EPOCHS, _SETTLED_AFTER_S = 4, 600.0


class CodeErrors(NamedTuple):
    """What is known of the codes' errors. While the same object is given, the weights stay as they are."""

    sigma_m: Floats  # per row
    spike_m: Floats | None  # per row: the size of a spike, else 0; None while there is none
    signal_type: Ints  # per row, into `correlation`
    correlation: Floats


class Weights(NamedTuple):
    time: Floats  # per row
    ionosphere: Floats  # per row
    variance_m2: Floats  # of each satellite's time


class StoredCombination(Struct):
    pairs: dict[str, Pair]
    offsets: dict[str, StoredOffset]


class Combination:
    def __init__(
        self,
        settings: BlueSettings,
        stored: StoredCombination | None = None,
        calibrated: Collection[str] = (),
    ) -> None:
        """`calibrated` names the signals whose delays are known, such as `G2W`."""
        self._settings = settings
        self._pairs = ReferencePairs(stored.pairs if stored else None, calibrated)
        self._offsets = Offsets(stored.offsets if stored else None)
        self._plan: CodePlan | None = None
        self._planned_for = b""
        self._unreviewed_s = 0.0  # observed since the pairs were last reviewed
        self._observed_s = dict.fromkeys(SYSTEMS, 0.0)
        self._errors: CodeErrors | None = None
        self.weights: Floats = np.zeros((3, 0))  # per row: for time, for the ionosphere, for the pair's time
        self.variance_m2: Floats = np.zeros(0)  # of each satellite's time
        self._apart_variance_m2: Floats = np.zeros(0)
        self._clean: Bools = np.zeros(0, bool)

    @property
    def pairs(self) -> dict[str, Pair]:
        return self._pairs.by_system

    def prepare(self, layout: Layout, errors: CodeErrors, span_s: float, gps_s: float) -> CodePlan:
        """Call it at every epoch. `errors` must be a new object whenever a code has come or gone."""
        self._unreviewed_s += span_s
        if self._plan and errors is self._errors:
            return self._plan
        new_pair = self._review_is_due(layout, span_s) and self._review_pairs(layout)
        if new_pair or layout.codes != self._planned_for or not self._plan:
            has_offset = self._offsets.select(layout.key, gps_s)
            self._plan = CodePlan(layout, self.pairs, has_offset, self._settings.model)
            self._planned_for = layout.codes
        plan, self._errors = self._plan, errors
        if plan.only_pairs:
            weights = pair_weights(layout, plan, errors)
        else:
            weights = blue_weights(layout, plan, errors, equal=self._settings.weights == "equal")
        self.weights = np.array([weights.time, weights.ionosphere, plan.pair_weight])
        self.variance_m2 = weights.variance_m2
        if plan.any_offset:
            self._weigh_offsets(layout, plan, errors)
        return plan

    def aligned_m(self, plan: CodePlan, code_m: Floats, span_s: float, gps_s: float) -> Floats:
        """The codes less their offsets. `code_m` is finite, and may lack any amount per satellite."""
        if not plan.any_offset:
            return code_m
        first_m, second_m = code_m.take(plan.pair_row)
        apart_m = code_m - first_m - plan.share * (second_m - first_m)
        offset_m = self._offsets.learn(
            apart_m, self._apart_variance_m2, plan.measures_offset, self._clean, span_s, gps_s
        )
        return code_m - offset_m * plan.has_own_offset

    def snapshot(self) -> StoredCombination:
        return StoredCombination(dict(self.pairs), self._offsets.snapshot())

    def _review_is_due(self, layout: Layout, span_s: float) -> bool:
        systems = [SYSTEMS[index] for index in set(layout.system.tolist())]
        if any(system not in self.pairs for system in systems):
            return True
        settled = max(self._observed_s.values()) > _SETTLED_AFTER_S and not self._pairs.failing_since_s
        epochs = _SETTLED_REVIEW_EPOCHS if settled else 1
        return (
            has_elapsed(self._unreviewed_s, _REVIEW_STEP_S) and round(self._unreviewed_s / span_s) >= epochs
        )

    def _review_pairs(self, layout: Layout) -> bool:
        """Whether any system's pair changed."""
        by_type = np.bincount(layout.signal_type[layout.has_code], minlength=len(SYSTEMS) << SIGNAL_BITS)
        tied = self._plan.system[self._plan.tied].tolist() if self._plan else []
        changed = False
        for index, by_signal in enumerate(by_type.reshape(len(SYSTEMS), -1)):
            system, served, signals = SYSTEMS[index], tied.count(index), by_signal.nonzero()[0]
            if not len(signals):
                continue
            self._observed_s[system] += self._unreviewed_s
            satellites = dict(zip(SIGNAL_NAMES[signals].tolist(), by_signal[signals].tolist(), strict=True))
            if self._pairs.review(system, satellites, served, self._observed_s[system]):
                self._offsets.forget(system)
                changed = True
        self._unreviewed_s = 0.0
        return changed

    def _weigh_offsets(self, layout: Layout, plan: CodePlan, errors: CodeErrors) -> None:
        """Sets how much this epoch's samples teach, and adds the offsets' uncertainty to the variance."""
        code_m2 = np.maximum(errors.sigma_m, _MIN_SIGMA_M) ** 2
        if errors.spike_m is not None:
            code_m2 += errors.spike_m**2
        first_m2, second_m2 = code_m2[plan.pair_row]
        self._apart_variance_m2 = code_m2 + (1 - plan.share) ** 2 * first_m2 + plan.share**2 * second_m2
        self._clean = plan.measures_offset
        if errors.spike_m is not None:
            self._clean = self._clean & (errors.spike_m + errors.spike_m[plan.pair_row].sum(axis=0) == 0)
        offset_m2 = self._offsets.uncertainty_m2(self._apart_variance_m2) * plan.has_own_offset
        self.variance_m2 = self.variance_m2 + np.add.reduceat(
            self.weights[0] ** 2 * offset_m2, layout.first_row
        )


def blue_weights(layout: Layout, plan: CodePlan, errors: CodeErrors, *, equal: bool) -> Weights:
    """For any plan. `equal` takes the paper's weights, and gives their variance under the real errors."""
    used = plan.design[..., 0]
    sigma_m = np.maximum(errors.sigma_m, _MIN_SIGMA_M)[plan.grid] * used
    signal_type = errors.signal_type[plan.grid]
    # This is correlation[row's type, column's type]; a flat index is several times faster.
    covariance = errors.correlation.take(
        signal_type[:, :, None] * len(errors.correlation) + signal_type[:, None, :]
    )
    covariance *= sigma_m[:, :, None] * sigma_m[:, None, :]
    diagonal = diagonal_of(covariance)
    diagonal += 1 - used
    if errors.spike_m is not None:
        diagonal += errors.spike_m[plan.grid] ** 2
    if equal:
        weights, _ = solve(plan.design, np.eye(used.shape[1]))
        variance_m2 = weights @ covariance @ weights.swapaxes(1, 2)
    else:
        weights, variance_m2 = solve(plan.design, covariance)
    by_row = weights[layout.satellite_index, :, plan.column]
    return Weights(by_row[:, 0], by_row[:, 1] + plan.raw_iono_weight, variance_m2[:, 0, 0])


def pair_weights(layout: Layout, plan: CodePlan, errors: CodeErrors) -> Weights:
    """What `blue_weights` gives where `plan.only_pairs`: two codes leave no choice, and need no solver."""
    first, second = plan.pair_row
    time_weight = np.where(plan.used, plan.pair_weight, 0.0)
    iono_weight = (2 * plan.share - 1) / np.where(plan.used, layout.r2[second] - layout.r2[first], np.inf)
    error_m = time_weight * np.maximum(errors.sigma_m, _MIN_SIGMA_M)
    # Each row adds its own square and half of the cross term.
    correlation = errors.correlation[errors.signal_type[first], errors.signal_type[second]]
    variance_m2 = error_m**2 + np.where(plan.used, correlation * error_m[first] * error_m[second], 0.0)
    if errors.spike_m is not None:
        variance_m2 += (time_weight * errors.spike_m) ** 2
    return Weights(time_weight, iono_weight, np.add.reduceat(variance_m2, layout.first_row))
