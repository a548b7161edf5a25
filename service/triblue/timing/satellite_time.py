"""Receiver clock minus system time, and the ionosphere, as each satellite gives them at one epoch.

A code less the modelled range and its correction measures the clock plus the ionosphere, and the BLUE
separates the two. A satellite on one band has the broadcast model of the ionosphere taken off instead.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from triblue.config.settings import ReceiverSettings
from triblue.estimators.arcs.layout import Layout
from triblue.estimators.blue.combination import CodeErrors, Combination, StoredCombination
from triblue.estimators.blue.plan import CodePlan
from triblue.estimators.robust import median
from triblue.geometry.code_correction import CodeCorrection
from triblue.geometry.sky import SkyView
from triblue_drivers.arrays import Bools, Floats

# No ionosphere and no bias comes near this: one of the codes is wrong.
_MAX_IONOSPHERE_M = 1000.0
_MAX_APART_M = 1000.0  # from the others' time. No reflection and no ageing ephemeris makes so much
_MIN_AGREEING = 4  # satellites
_KLOBUCHAR_ERROR = 0.5  # of the delay that it gives (IS-GPS-200, 20.3.3.5.2.5)
_NO_GROUP_DELAY = "the broadcast has no group delay for the reference signals"
_NO_IONOSPHERE = "one band, and no broadcast ionosphere yet"
_CODES_DISAGREE = "its codes disagree by more than any ionosphere"
_FAR_FROM_OTHERS = "its time is microseconds from the other satellites': its ephemeris or its codes are wrong"


class SatelliteTimes(NamedTuple):
    """In metres of light, NaN where unknown."""

    plan: CodePlan
    results_m: Floats  # a column per satellite: time, its sigma, the pair's time, smoothed time, ionosphere
    reasons: list[str | None]  # why a satellite has no time
    by_code_m: Floats  # per row: the time from that code alone, with the ionosphere left in


class _Corrections(NamedTuple):
    """What holds until the plan or an ephemeris changes."""

    plan: CodePlan
    group_delay_m: Floats
    own_m: Floats  # per row
    # Per row, for the estimate. A code whose offset is taken out has the delay that the pair predicts for it.
    aligned_m: Floats
    nan_if_unknown: Floats  # to be added to the results
    reasons: list[str | None]


class SatelliteTimer:
    def __init__(self, settings: ReceiverSettings, stored: StoredCombination | None = None) -> None:
        self.combination = Combination(settings.blue, stored, settings.delays.internal_ns)
        self._correction = CodeCorrection(settings.delays)
        self._corrections: _Corrections | None = None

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
        plan, of_row = self.combination.prepare(layout, errors, span_s, gps_s), layout.satellite_index
        corrections = self._corrections
        if (
            not corrections
            or corrections.plan is not plan
            or corrections.group_delay_m is not view.group_delay_m
        ):
            corrections = self._corrections = self._correct(layout, plan, view.group_delay_m)
        short_m = np.where(layout.has_code, code_m - longest_m[of_row], 0.0)
        aligned_m = self.combination.aligned_m(plan, short_m, span_s, gps_s) - corrections.aligned_m
        weights = self.combination.weights
        time_m, iono_m, pair_m = np.add.reduceat(weights * aligned_m, layout.first_row, axis=1)

        impossible = np.abs(iono_m) > _MAX_IONOSPHERE_M
        if None not in view.reasons:
            # No satellite has a range, as in a stream without navigation data. Only the ionosphere is left.
            results_m = np.full(corrections.nan_if_unknown.shape, np.nan)
            results_m[-1] = np.where(plan.has_ionosphere & ~impossible, iono_m, np.nan)
            return SatelliteTimes(plan, results_m, view.reasons, np.full(len(code_m), np.nan))

        reasons, variance_m2 = corrections.reasons, self.combination.variance_m2
        common_m = longest_m - view.modelled_m
        if plan.any_modelled:
            modelled_m = np.where(plan.modelled_r2, view.iono_model_m * plan.modelled_r2, 0.0)
            common_m -= modelled_m
            variance_m2 = variance_m2 + (_KLOBUCHAR_ERROR * modelled_m) ** 2
            reasons = _with_reason(reasons, np.isnan(modelled_m).tolist(), _NO_IONOSPHERE)
        time_m += common_m
        sigma_m = np.where(np.isnan(time_m), np.nan, np.sqrt(variance_m2))
        noise_m = np.add.reduceat(weights[0] * np.where(plan.used, multipath_m, 0.0), layout.first_row)
        results_m = np.array([time_m, sigma_m, pair_m + common_m, time_m - noise_m, iono_m])
        results_m += corrections.nan_if_unknown
        if np.count_nonzero(impossible):
            results_m[:, impossible] = np.nan
            reasons = _with_reason(reasons, impossible.tolist(), _CODES_DISAGREE)
        if (wild := _far_from_others(results_m[0], layout)) is not None:
            results_m[:-1, wild] = np.nan
            reasons = _with_reason(reasons, wild.tolist(), _FAR_FROM_OTHERS)
        reasons = [geometry or own for geometry, own in zip(view.reasons, reasons, strict=True)]
        return SatelliteTimes(plan, results_m, reasons, code_m - view.modelled_m[of_row] - corrections.own_m)

    def _correct(self, layout: Layout, plan: CodePlan, group_delay_m: Floats) -> _Corrections:
        of_row = layout.satellite_index
        # One call serves each row's own code and the two codes of its satellite's pair.
        key = np.array([layout.key, *plan.pair_key.take(of_row, axis=1)])
        (own_m, first_m, second_m), complete = self._correction.of(group_delay_m, of_row, key)
        aligned_m = np.where(plan.follows_pair, first_m + plan.share * (second_m - first_m), own_m)
        timed = plan.tied & (complete[1] & complete[2])[layout.first_row]
        known = np.array([timed, timed, timed & plan.has_pair, timed, plan.has_ionosphere])
        reasons = _with_reason(plan.reasons, (~timed).tolist(), _NO_GROUP_DELAY)
        return _Corrections(plan, group_delay_m, own_m, aligned_m, np.where(known, 0.0, np.nan), reasons)


def _far_from_others(time_m: Floats, layout: Layout) -> Bools | None:
    """The few that are far from what most of their system agree on. None if all times are close."""
    if not np.fmax.reduce(time_m) - np.fmin.reduce(time_m) > _MAX_APART_M:
        return None
    wild = np.zeros(len(time_m), bool)
    for system in set(layout.system.tolist()):
        own_m = np.where(layout.system == system, time_m, np.nan)
        miss_m = np.abs(own_m - median(own_m))
        far, agreeing = miss_m > _MAX_APART_M, np.count_nonzero(miss_m < _MAX_APART_M / 10)
        if agreeing >= _MIN_AGREEING and agreeing >= 2 * np.count_nonzero(far):
            wild |= far
    return wild


def _with_reason(reasons: Sequence[str | None], applies: list[bool], reason: str) -> list[str | None]:
    return [earlier or (reason if new else None) for earlier, new in zip(reasons, applies, strict=True)]
