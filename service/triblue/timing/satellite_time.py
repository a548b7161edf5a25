"""Receiver clock minus system time, and the ionosphere, as each satellite gives them at one epoch."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from triblue.estimators.arcs.layout import Layout
from triblue.estimators.blue.code_plan import CodePlan
from triblue.estimators.blue.combination import CodeErrors, Combination, StoredCombination
from triblue.geometry.code_correction import CodeDelays, StationDelays
from triblue.geometry.sky import SkyView
from triblue.settings import ReceiverSettings
from triblue_drivers.arrays import Floats

# No ionosphere and no bias comes near this: one of the codes is wrong.
_LARGEST_IONOSPHERE_M = 1000.0
_KLOBUCHAR_ERROR = 0.5  # of the delay that it gives
_NO_GROUP_DELAY = "the broadcast has no group delay for the reference signals"
_NO_IONOSPHERE = "one band, and no broadcast ionosphere yet"
_CODES_DISAGREE = "its codes disagree by more than any ionosphere"


class SatelliteTimes(NamedTuple):
    """In metres of light, NaN where unknown."""

    plan: CodePlan
    results_m: Floats  # a column per satellite: time, its sigma, the pair's time, smoothed time, ionosphere
    reasons: list[str | None]  # why a satellite has no time
    by_code_m: Floats  # per row: the time from that code alone, with the ionosphere left in


class SatelliteTimer:
    def __init__(self, settings: ReceiverSettings, stored: StoredCombination | None = None) -> None:
        self.combination = Combination(settings.blue, stored)
        self._station = StationDelays(settings.delays)
        self._corrected_for: tuple[object, object] = None, None
        self._delays: CodeDelays
        self._nan_if_unknown: Floats
        self._reasons: list[str | None]

    def update(
        self,
        layout: Layout,
        code_m: Floats,
        longest_m: Floats,
        multipath_m: Floats,
        errors: CodeErrors,
        view: SkyView,
        span_s: float,
        gps_s: float,
    ) -> SatelliteTimes:
        """`longest_m` is each satellite's longest code. It is taken off first, to keep the sums small."""
        plan, of_row = self.combination.prepare(layout, errors, gps_s), layout.satellite_index
        if self._corrected_for[0] is not plan or self._corrected_for[1] is not view.group_delay_m:
            self._follow(layout, plan, view)
        short_m = np.where(layout.has_code, code_m - longest_m[of_row], 0.0)
        aligned_m = self.combination.aligned_m(plan, short_m, span_s, gps_s) - self._delays.aligned_m
        weights = self.combination.weights
        sums_m = np.add.reduceat(weights * aligned_m, layout.first_row, axis=1)
        iono_m, reasons = sums_m[1], self._reasons
        results_m = self._nan_if_unknown.copy()
        results_m[4] += iono_m
        by_code_m = code_m - view.modelled_m[of_row] - self._delays.own_m
        if None in view.reasons:
            residual_m, variance_m2 = longest_m - view.modelled_m, self.combination.variance_m2
            if plan.any_modelled:
                modelled_m = np.where(plan.modelled_r2, view.iono_model_m * plan.modelled_r2, 0.0)
                residual_m -= modelled_m
                variance_m2 = variance_m2 + (_KLOBUCHAR_ERROR * modelled_m) ** 2
                reasons = _with_reason(reasons, np.isnan(modelled_m).tolist(), _NO_IONOSPHERE)
            time_m = sums_m[0] + residual_m
            noise_m = np.add.reduceat(weights[0] * np.where(plan.used, multipath_m, 0.0), layout.first_row)
            sigma_m = np.sqrt(variance_m2) + 0.0 * time_m  # unknown where the time is
            results_m[:4] += time_m, sigma_m, sums_m[2] + residual_m, time_m - noise_m
        else:
            results_m[:4] = np.nan
        if np.count_nonzero(impossible := np.abs(iono_m) > _LARGEST_IONOSPHERE_M):
            results_m[:, impossible] = np.nan
            reasons = _with_reason(reasons, impossible.tolist(), _CODES_DISAGREE)
        reasons = [geometry or own for geometry, own in zip(view.reasons, reasons, strict=True)]
        return SatelliteTimes(plan, results_m, reasons, by_code_m)

    def _follow(self, layout: Layout, plan: CodePlan, view: SkyView) -> None:
        self._corrected_for = plan, view.group_delay_m
        self._delays = self._station.of(layout, plan, view.group_delay_m)
        timed = plan.tied & self._delays.pair_known
        known = np.array([timed, timed, timed & plan.has_pair, timed, plan.has_ionosphere])
        self._nan_if_unknown = np.where(known, 0.0, np.nan)
        self._reasons = _with_reason(plan.reasons, (~timed).tolist(), _NO_GROUP_DELAY)


def _with_reason(reasons: Sequence[str | None], applies: list[bool], reason: str) -> list[str | None]:
    return [earlier or (reason if new else None) for earlier, new in zip(reasons, applies, strict=True)]
