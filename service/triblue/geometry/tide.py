"""The solid Earth tide, which moves an antenna by up to 40 cm twice a day.

The model is the tide of degree 2 with the correction of its K1 term (IERS Conventions 2010, 7.1.1), good to
a few millimetres. The permanent part is included, so positions are tide-free, as those of the ITRF are.
"""

import math

import numpy as np

from triblue.geometry.site import Position
from triblue.geometry.sun_moon import moon_m, sidereal_angle_rad, sun_m
from triblue_drivers.arrays import Floats

_EARTH_RADIUS_M = 6_378_136.6
_MOON_EARTH_MASSES, _SUN_EARTH_MASSES = 0.0123000371, 332_946.0482
_LOVE_H2, _SHIDA_L2 = 0.6078, 0.0847
_K1_M = -0.012  # the liquid core resonates near one cycle a day, and lessens that term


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


def _raised_m(up: Floats, body_m: Floats, earth_masses: float) -> Floats:
    """By one body. `cos` is that of its zenith angle; h2 scales the rise, and l2 the move towards it."""
    distance_m = np.linalg.norm(body_m, axis=-1, keepdims=True)
    towards = body_m / distance_m
    cos = (towards @ up)[..., None]
    scale_m = earth_masses * _EARTH_RADIUS_M**4 / distance_m**3
    raised_m: Floats = scale_m * (
        _LOVE_H2 * (1.5 * cos**2 - 0.5) * up + 3 * _SHIDA_L2 * cos * (towards - cos * up)
    )
    return raised_m
