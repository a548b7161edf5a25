"""One epoch's position from its pseudoranges.

Each satellite gives one code: its system's reference pair, free of ionosphere, or else the pair's first code
less the broadcast ionosphere. Weighted least squares gives the position and a clock for each system and kind
of code, which also takes up the receiver's delays. The solution is repeated until it settles, and again
without the worst satellite while one disagrees (Misra and Enge, "Global Positioning System: Signals,
Measurements, and Performance", chapter 6).
"""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from triblue.estimators.blue.reference_pairs import best_pair
from triblue.estimators.blue.solver import iono_free
from triblue.geometry.code_correction import code_group_delay_m
from triblue.geometry.site import Position, Site, towards
from triblue.geometry.sky import Sky, SkyView
from triblue_drivers.arrays import Bools, Floats, Ints
from triblue_drivers.earth import WGS84_A_M, on_earth
from triblue_drivers.epoch import Epoch
from triblue_drivers.signals import (
    SIGNAL_NAMES,
    SYSTEMS,
    ionosphere_scale,
    satellite_of,
    signal_id,
    signal_of,
    system_of,
)

MASK_DEG = 10.0  # below it, the troposphere's model and multipath cost more than the geometry gains
_ZENITH_SIGMA_M = 2.0  # of one code, with the broadcast orbit and clock
_OUTLIER_SIGMAS = 8.0  # wide, because the sigma above is only typical
_MAX_SIGMA_M = 100.0  # a weaker fix comes from satellites that stand almost in one plane
_NEAR_M = 100e3  # after a step this short, elevations are right to a degree
_SETTLED_M = 100.0  # after a step this short, what the linearisation leaves is under a decimetre
_MAX_ROUNDS = 15  # six to settle from the far side of the Earth, and the rest for outliers


class Fix(NamedTuple):
    position_m: Position
    sigma_m: float  # of the distance from the truth


class PairCodes:
    """The one code that each satellite gives to a position. Arrays are per satellite."""

    def __init__(self, epoch: Epoch) -> None:
        self.epoch = epoch
        self.satellites, first_row, index = np.unique(satellite_of(epoch.key), True, True)
        self.any_code_m = np.fmax.reduceat(epoch.pseudorange_m, first_row)
        # The rows of the pair. They are equal with one band, and -1 for a satellite that is of no use.
        self.rows: Ints = np.full((2, len(self.satellites)), -1)
        system, signal = system_of(epoch.key), signal_of(epoch.key)
        has_code = np.abs(epoch.pseudorange_m) * epoch.frequency_hz > 0
        for one_system in np.unique(system[has_code]).tolist():
            rows = np.flatnonzero(has_code & (system == one_system))
            pair = best_pair(SYSTEMS[one_system], Counter(SIGNAL_NAMES[signal[rows]].tolist()))
            first, second = (rows[signal[rows] == signal_id(name)] for name in pair)
            self.rows[:, index[first]] = first
            self.rows[1, index[second]] = second
        self.single_band: Bools = self.rows[0] == self.rows[1]
        self.system: Ints = system[first_row]
        # Equal for codes with equal receiver delays, also from one epoch to the next.
        first_signal, second_signal = signal[self.rows]
        self.clock: Ints = (self.system * len(SIGNAL_NAMES) + first_signal) * len(
            SIGNAL_NAMES
        ) + second_signal
        self.iono_scale: Floats = ionosphere_scale(epoch.frequency_hz[self.rows])

    def look(self, sky: Sky, position_m: Position) -> SkyView:
        return sky.look(self.epoch.time, self.satellites, self.any_code_m, position_m)

    def misfit_m(self, view: SkyView) -> Floats:
        """Code less model, free of ionosphere: measured with two bands, modelled with one."""
        places = np.arange(len(self.satellites))
        group_delay_m = code_group_delay_m(view.group_delay_m, places, self.epoch.key[self.rows])
        code_m = self.epoch.pseudorange_m[self.rows] - group_delay_m
        one_band_m = code_m[0] - self.iono_scale[0] * np.nan_to_num(view.iono_model_m)
        misfit_m = np.where(self.single_band, one_band_m, self.iono_free_m(code_m)) - view.modelled_m
        return np.where(self.rows[0] >= 0, misfit_m, np.nan)

    def iono_free_m(self, measured_m: Floats) -> Floats:
        """From a row each for the pair's first and second band. NaN with one band."""
        first_scale, second_scale = self.iono_scale
        return iono_free(
            measured_m[0], measured_m[1], first_scale, np.where(self.single_band, np.nan, second_scale)
        )


def solve_position(epoch: Epoch, sky: Sky, near_m: Position | None) -> Fix | None:
    """None if the satellites are too few, badly placed or in disagreement."""
    codes = PairCodes(epoch)
    site = Site(near_m or (WGS84_A_M, 0.0, 0.0))
    trusted, near = np.ones(len(codes.satellites), bool), False
    for _ in range(_MAX_ROUNDS):
        view = codes.look(sky, site.position_m)
        misfit_m = codes.misfit_m(view)
        # From a far start, elevations mean nothing yet.
        elevation_deg = view.elevation_deg if near else np.full(len(trusted), 90.0)
        used = trusted & np.isfinite(misfit_m) & (elevation_deg > MASK_DEG)
        clocks = codes.clock[used, None] == np.unique(codes.clock[used])
        design = np.hstack([-towards(view.elevation_deg[used], view.azimuth_deg[used]), clocks])
        spare = design.shape[0] - design.shape[1]
        if spare < 0:
            return None
        weight = np.sin(np.radians(elevation_deg[used])) / _ZENITH_SIGMA_M
        design, misfit = design * weight[:, None], misfit_m[used] * weight
        inverse = np.linalg.pinv(design)
        step = inverse @ misfit
        site, step_m = Site(site.moved(step[:3])), math.hypot(*step[:3])
        settled, near = near and step_m < _SETTLED_M, step_m < _NEAR_M
        if not settled:
            continue
        leverage = np.einsum("ij,ji->i", design, inverse)
        sigmas = np.abs(misfit - design @ step) / np.sqrt(np.maximum(1 - leverage, 1e-6))
        if sigmas.max() < _OUTLIER_SIGMAS:
            fix = Fix(site.position_m, float(np.linalg.norm(inverse[:3])))
            return fix if fix.sigma_m < _MAX_SIGMA_M and on_earth(fix.position_m) else None
        if spare < 2:
            return None
        trusted[np.flatnonzero(used)[sigmas.argmax()]] = False
    return None
