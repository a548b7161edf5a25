"""The solid Earth tide, which moves an antenna by up to 40 cm twice a day.

The model is the tide of degree 2 with the correction of its K1 term (IERS Conventions 2010, 7.1.1), good to
a few millimetres. The permanent part is included, so positions are tide-free, as those of the ITRF are.
"""

import math
from functools import lru_cache

import numpy as np

from triblue.geometry.site import Position, Site
from triblue.geometry.sun_moon import moon_m, sidereal_angle_rad, sun_m
from triblue_drivers.arrays import Floats

_EARTH_RADIUS_M = 6_378_136.6
_MOON_EARTH_MASSES, _SUN_EARTH_MASSES = 0.0123000371, 332_946.0482
_LOVE_H2, _SHIDA_L2 = 0.6078, 0.0847
_K1_M = -0.012  # the liquid core resonates near one cycle a day, and lessens that term
_STEP_S = 300.0  # over which a line is right to 0.1 mm


def solid_tide_m(position_m: Position, time_s: float | Floats) -> Floats:
    """What to add to the position at these GPS seconds since 1980. The last axis is Earth-fixed x, y, z."""
    up = np.array(position_m) / math.hypot(*position_m)
    # K1: amplitude * sin(2 latitude) * sin(sidereal time + longitude), upwards.
    hour_angle = sidereal_angle_rad(time_s) + math.atan2(up[1], up[0])
    k1_m = _K1_M * 2 * up[2] * math.hypot(up[0], up[1]) * np.sin(hour_angle)
    by_bodies_m = _raised_m(up, moon_m(time_s), _MOON_EARTH_MASSES) + _raised_m(
        up, sun_m(time_s), _SUN_EARTH_MASSES
    )
    tide_m: Floats = by_bodies_m + k1_m[..., None] * up
    return tide_m


def tide_range_m(
    position_m: Position, time_s: float | Floats, elevation_deg: Floats, azimuth_deg: Floats
) -> Floats:
    """What the tide adds to the range in these directions. For many times, the directions have a row each."""
    if isinstance(time_s, np.ndarray):
        local_m = solid_tide_m(position_m, time_s) @ Site(position_m).axes.T
        east_m, north_m, up_m = np.moveaxis(local_m, -1, 0)[..., None]
    else:
        # The series cost more than all the rest of an epoch's geometry, so a live run interpolates.
        step, within_s = divmod(time_s, _STEP_S)
        x_m, y_m, z_m = position_m
        lines = _local_lines(round(x_m / 1000), round(y_m / 1000), round(z_m / 1000), step)
        east_m, north_m, up_m = [start_m + rate_m_s * within_s for start_m, rate_m_s in lines]
    elevation, azimuth = np.radians(elevation_deg), np.radians(azimuth_deg)
    away_m = -east_m * np.sin(azimuth) - north_m * np.cos(azimuth)
    range_m: Floats = away_m * np.cos(elevation) - up_m * np.sin(elevation)
    return range_m


@lru_cache(maxsize=256)
def _local_lines(x_km: int, y_km: int, z_km: int, step: float) -> list[tuple[float, float]]:
    """East, north and up: each at the start of this step, and its rate."""
    site = Site((x_km * 1e3, y_km * 1e3, z_km * 1e3))
    start_m, end_m = solid_tide_m(site.position_m, np.array([step, step + 1]) * _STEP_S) @ site.axes.T
    return list(zip(start_m.tolist(), ((end_m - start_m) / _STEP_S).tolist(), strict=True))


def _raised_m(up: Floats, body_m: Floats, earth_masses: float) -> Floats:
    """By one body. `cos` is that of its zenith angle; h2 scales the rise, and l2 the move towards it."""
    distance_m = np.linalg.norm(body_m, axis=-1, keepdims=True)
    to_body = body_m / distance_m
    cos = (to_body @ up)[..., None]
    scale_m = earth_masses * _EARTH_RADIUS_M**4 / distance_m**3
    raised_m: Floats = scale_m * (
        _LOVE_H2 * (1.5 * cos**2 - 0.5) * up + 3 * _SHIDA_L2 * cos * (to_body - cos * up)
    )
    return raised_m
