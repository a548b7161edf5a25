"""What a signal from each satellite should measure at a site, and a first position from the codes."""

from typing import NamedTuple

import numpy as np

from triblue.estimators.robust import SIGMA_PER_MEDIAN_DEVIATION, median, medians
from triblue.geometry.atmosphere import troposphere_m
from triblue.geometry.orbit import EARTH_RATE_RAD_S
from triblue.geometry.site import Site, as_position
from triblue.studies.precise.products import SYSTEM_OF_COLUMN, SYSTEMS
from triblue.studies.precise.satellites import Emission, unit
from triblue_drivers.arrays import Floats
from triblue_drivers.earth import WGS84_A_M, on_earth
from triblue_drivers.signals import LIGHT_M_S

_SCHWARZSCHILD_RADIUS_M = 8.870e-3  # of the Earth, 2GM/c²
_LOCATING_ROUNDS, _LOCATING_EPOCHS = 8, 60
_OUTLIER_SIGMAS = 5.0


class Modelled(NamedTuple):
    """Arrays are [epoch, satellite]."""

    range_m: Floats  # a pseudorange without the receiver's clock
    towards: Floats  # the Earth-fixed unit vector to the satellite
    sin_elevation: Floats
    wind_up_cyc: Floats  # but for whole turns


def modelled(sent: Emission, site: Site, tide_m: Floats) -> Modelled:
    """`tide_m` moves the site at each epoch."""
    antenna_m = site.position_m + tide_m[:, None]
    line_m = sent.antenna_m - antenna_m
    distance_m, towards = np.sqrt(np.vecdot(line_m, line_m)), unit(line_m)
    x_m, y_m, _ = site.position_m
    sagnac_m = EARTH_RATE_RAD_S / LIGHT_M_S * (sent.antenna_m[..., 0] * y_m - sent.antenna_m[..., 1] * x_m)
    radii_m = np.linalg.norm(sent.antenna_m, axis=-1) + np.linalg.norm(site.position_m)
    shapiro_m = _SCHWARZSCHILD_RADIUS_M * np.log((radii_m + distance_m) / (radii_m - distance_m))
    sin_elevation = towards @ site.axes[2]
    delay_m = troposphere_m(site, np.arcsin(np.clip(sin_elevation, 0.0, 1.0)))
    range_m = distance_m + sagnac_m + shapiro_m + delay_m - sent.clock_m
    return Modelled(range_m, towards, sin_elevation, _wind_up_cyc(sent, site, -towards))


def wet_mapping(sin_elevation: Floats) -> Floats:
    """The wet delay against that at the zenith (C. C. Chao, JPL Technical Report 32-1587)."""
    mapping: Floats = 1 / (sin_elevation + 0.00035 / (np.tan(np.arcsin(sin_elevation)) + 0.017))
    return mapping


def less_system_medians(values: Floats) -> Floats:
    """[epoch, satellite] without what each system's satellites have in common at each epoch."""
    centred = values.copy()
    for system in SYSTEMS:
        of_system = system == SYSTEM_OF_COLUMN
        centred[:, of_system] -= medians(values[:, of_system])[:, None]
    return centred


def locate(sent: Emission, code_m: Floats) -> Site | None:
    """Good to a few metres. None if the codes give no place on the Earth."""
    usable = np.flatnonzero(np.isfinite(sent.antenna_m[..., 0]).sum(axis=1) >= 4)
    if not len(usable):
        return None
    rows = usable[:: 1 + len(usable) // _LOCATING_EPOCHS]
    sent, code_m = Emission(*(field[rows] for field in sent)), code_m[rows]
    position_m = WGS84_A_M * unit(np.nanmean(sent.antenna_m, axis=(0, 1)))
    for _ in range(_LOCATING_ROUNDS):
        model = modelled(sent, Site(as_position(position_m)), np.zeros((len(rows), 3)))
        miss_m = code_m - model.range_m
        size_m = np.abs(less_system_medians(miss_m))
        used = size_m <= _OUTLIER_SIGMAS * SIGMA_PER_MEDIAN_DEVIATION * median(size_m)
        # Each row is the design and then the miss. Taking out their means takes out the clocks.
        equations = np.where(used[..., None], np.dstack([-model.towards, miss_m]), 0.0)
        for of_system in (system == SYSTEM_OF_COLUMN for system in SYSTEMS):
            count = np.maximum(used[:, of_system].sum(axis=1), 1)[:, None, None]
            equations[:, of_system] -= equations[:, of_system].sum(axis=1, keepdims=True) / count
        step_m, _, rank, _ = np.linalg.lstsq(equations[used][:, :3], equations[used][:, 3])
        if rank < 3:
            return None
        position_m = position_m + step_m
    return Site(as_position(position_m)) if on_earth(position_m.tolist()) else None


def _wind_up_cyc(sent: Emission, site: Site, down: Floats) -> Floats:
    """The angle between the two antennas' effective dipoles (Wu and others, Manuscripta Geodaetica 18)."""
    north, west = site.axes[1], -site.axes[0]
    sending = sent.x_axis - down * np.vecdot(down, sent.x_axis)[..., None] - np.cross(down, sent.y_axis)
    receiving = north - down * (down @ north)[..., None] + np.cross(down, west)
    angle_rad: Floats = np.arctan2(
        np.vecdot(down, np.cross(sending, receiving)), np.vecdot(sending, receiving)
    )
    return angle_rad / (2 * np.pi)
