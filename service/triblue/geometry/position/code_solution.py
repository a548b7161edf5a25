"""One epoch's position from its pseudoranges, for a station that was told none."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from triblue.geometry.site import EQUATOR_RADIUS_M, Position, Site, on_earth
from triblue.geometry.sky import Sky, SkyView
from triblue_drivers.arrays import Bools, Floats, Ints
from triblue_drivers.epoch import Epoch
from triblue_drivers.signals import IDS_PER_SYSTEM, L1_HZ, SYSTEMS, band_of, satellite_of

# The band that every receiver has, then its partners in order of preference. All have broadcast group delays.
_BANDS = {"G": (1, 2), "E": (1, 5, 7), "C": (2, 6, 7), "J": (1, 2)}
_BANDS_BY_INDEX = {SYSTEMS.index(system): bands for system, bands in _BANDS.items()}
_MASK_DEG = 10.0
_ZENITH_SIGMA_M = 2.0
_OUTLIER_SIGMAS = 8.0
_WORST_SIGMA_M = 100.0
_SETTLED_M = 100.0  # after a step this short, what the linearisation leaves is under a decimetre
_MOST_ROUNDS = 15


class Fix(NamedTuple):
    position_m: Position
    sigma_m: float


def solve_position(epoch: Epoch, sky: Sky, near_m: Position | None) -> Fix | None:
    """None if the satellites are too few, badly placed or in disagreement."""
    first, second = _code_rows(epoch)
    satellites = satellite_of(epoch.key[first])
    # Each system and pair of bands has its own clock, which takes up the receiver's signal delays.
    clock = satellites // IDS_PER_SYSTEM * 10 + band_of(epoch.key[second])
    site = Site(near_m or (EQUATOR_RADIUS_M, 0.0, 0.0))
    trusted, near = np.ones(len(first), bool), False
    for _ in range(_MOST_ROUNDS):
        view = sky.look(epoch.time, satellites, epoch.pseudorange_m[first], site.position_m)
        misfit_m = _misfit_m(epoch, view, first, second)
        # From a far start, elevations mean nothing yet.
        elevation_deg = view.elevation_deg if near else np.full(len(first), 90.0)
        used = trusted & np.isfinite(misfit_m) & (elevation_deg > _MASK_DEG)
        design = _design(view, clock, used)
        spare = design.shape[0] - design.shape[1]
        if spare < 0:
            return None
        weight = np.sin(np.radians(elevation_deg[used])) / _ZENITH_SIGMA_M
        design, misfit = design * weight[:, None], misfit_m[used] * weight
        inverse = np.linalg.pinv(design)
        step = inverse @ misfit
        x_m, y_m, z_m = (site.position_m + step[:3] @ site.axes).tolist()
        site, settled = Site((x_m, y_m, z_m)), near and math.hypot(*step[:3]) < _SETTLED_M
        near = math.hypot(*step[:3]) < 1000 * _SETTLED_M
        if not settled:
            continue
        leverage = np.einsum("ij,ji->i", design, inverse)
        sigmas = np.abs(misfit - design @ step) / np.sqrt(np.maximum(1 - leverage, 1e-6))
        if sigmas.max() < _OUTLIER_SIGMAS:
            sigma_m = float(np.linalg.norm(inverse[:3]))
            return (
                Fix(site.position_m, sigma_m)
                if sigma_m < _WORST_SIGMA_M and on_earth(site.position_m)
                else None
            )
        if spare < 2:
            return None
        trusted[np.flatnonzero(used)[sigmas.argmax()]] = False
    return None


def _code_rows(epoch: Epoch) -> tuple[Ints, Ints]:
    """Per satellite, the rows of two bands, or one row twice where most of its system has no second band."""
    rows = np.flatnonzero(np.isfinite(epoch.pseudorange_m))[::-1]
    key = epoch.key[rows]
    row_of = dict(zip(zip(satellite_of(key).tolist(), band_of(key).tolist(), strict=True), rows, strict=True))
    count = Counter((satellite // IDS_PER_SYSTEM, band) for satellite, band in row_of)
    pairs = []
    for (satellite, band), row in sorted(row_of.items()):
        system = satellite // IDS_PER_SYSTEM
        main, *partners = _BANDS_BY_INDEX.get(system, (0,))
        if band == main:
            partner = next((b for b in partners if count[system, b] >= 0.8 * count[system, main]), main)
            pairs.append((row, row_of.get((satellite, partner), row)))
    first, second = np.array(pairs, int).reshape(-1, 2).T
    return first, second


def _misfit_m(epoch: Epoch, view: SkyView, first: Ints, second: Ints) -> Floats:
    """Pseudorange less model, free of ionosphere: measured with two bands, modelled with one."""
    rows = np.array([first, second])
    code_m = epoch.pseudorange_m[rows] - view.group_delay_m[np.arange(len(first)), band_of(epoch.key[rows])]
    scale = (L1_HZ / epoch.frequency_hz[rows]) ** 2
    iono_m = np.nan_to_num(view.iono_model_m)
    np.divide(code_m[1] - code_m[0], scale[1] - scale[0], out=iono_m, where=first != second)
    misfit_m: Floats = code_m[0] - scale[0] * iono_m - view.modelled_m
    return misfit_m


def _design(view: SkyView, clock: Ints, used: Bools) -> Floats:
    """Columns: east, north, up, then the clocks."""
    elevation, azimuth = np.radians(view.elevation_deg[used]), np.radians(view.azimuth_deg[used])
    towards = [np.cos(elevation) * np.sin(azimuth), np.cos(elevation) * np.cos(azimuth), np.sin(elevation)]
    return np.hstack([-np.array(towards).T, clock[used, None] == np.unique(clock[used])])
