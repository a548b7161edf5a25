"""What the satellite's group delay and the station's calibration take off each code."""

from typing import NamedTuple

import numpy as np

from triblue.estimators.arcs.layout import Layout
from triblue.estimators.blue.code_plan import CodePlan
from triblue.settings import DelaySettings
from triblue_drivers.arrays import Bools, Floats
from triblue_drivers.signals import (
    IDS_PER_BAND,
    L1_HZ,
    LIGHT_M_S,
    SIGNAL_BITS,
    SYSTEMS,
    band_frequency_hz,
    band_of,
    make_key,
    signal_id,
)

_L5_R2 = (L1_HZ / band_frequency_hz("G", 5)) ** 2
_SENDS_LNAV = np.array([system in "GJ" for system in SYSTEMS])


class CodeDelays(NamedTuple):
    own_m: Floats  # per row, with no group delay where the broadcast has none
    # Per row, for the estimate. A code whose offset is taken out has the delay that the pair predicts for it.
    aligned_m: Floats
    pair_known: Bools  # per satellite: the broadcast has the group delays of its pair


class StationDelays:
    def __init__(self, settings: DelaySettings) -> None:
        self._by_type_m = np.full(len(SYSTEMS) << SIGNAL_BITS, settings.total_ns("") * 1e-9 * LIGHT_M_S)
        for name in settings.internal_ns:
            signal_type = make_key(SYSTEMS.index(name[0]), signal_id(name[1:]))
            self._by_type_m[signal_type] = settings.total_ns(name) * 1e-9 * LIGHT_M_S
        self._none = not self._by_type_m.any()

    def of(self, layout: Layout, plan: CodePlan, group_delay_m: Floats) -> CodeDelays:
        """`group_delay_m` has a row per satellite and a column per band."""
        of_row = layout.satellite_index
        if self._none and not np.count_nonzero(group_delay_m == group_delay_m):
            nothing_m = np.zeros(len(of_row))
            return CodeDelays(nothing_m, nothing_m, np.zeros(len(plan.system), bool))
        # LNAV says nothing of L5. Scaled like L2's, TGD cancels in the L1/L5 time.
        group_delay_m = group_delay_m.copy()
        lnav = _SENDS_LNAV[plan.system]
        group_delay_m[lnav, 5] = _L5_R2 * group_delay_m[lnav, 1]
        pair_place = np.arange(len(plan.system)), plan.pair_signal // IDS_PER_BAND
        pair_known = np.isfinite(group_delay_m[pair_place].sum(axis=0))
        group_delay_m[np.isnan(group_delay_m)] = 0.0

        own_m = self._by_type_m[layout.signal_type] + group_delay_m[of_row, band_of(layout.key)]
        pair_m = self._by_type_m[make_key(plan.system, plan.pair_signal)] + group_delay_m[pair_place]
        first_m, second_m = pair_m[0][of_row], pair_m[1][of_row]
        aligned_m = np.where(plan.tied[of_row], first_m + plan.along * (second_m - first_m), own_m)
        return CodeDelays(own_m, aligned_m, pair_known)
