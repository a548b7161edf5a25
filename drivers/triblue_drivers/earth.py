"""Positions on the WGS 84 ellipsoid (NGA.STND.0036), as receivers and RINEX headers give them."""

import math
from collections.abc import Sequence

WGS84_A_M = 6_378_137.0
WGS84_E2 = 6.69437999014e-3

_LOWEST_M, _HIGHEST_M = -1_000.0, 10_000.0  # no land lies beyond these heights

Vector = tuple[float, float, float]


def ecef_of(latitude_rad: float, longitude_rad: float, height_m: float) -> Vector:
    """`height_m` is above the ellipsoid."""
    normal_m = WGS84_A_M / math.sqrt(1 - WGS84_E2 * math.sin(latitude_rad) ** 2)
    from_axis_m = (normal_m + height_m) * math.cos(latitude_rad)
    z_m = (normal_m * (1 - WGS84_E2) + height_m) * math.sin(latitude_rad)
    return from_axis_m * math.cos(longitude_rad), from_axis_m * math.sin(longitude_rad), z_m


def geodetic_of(position_m: Sequence[float]) -> Vector:
    """Latitude and longitude in radians, and the height above the ellipsoid."""
    x_m, y_m, z_m = position_m
    from_axis_m, lifted_z_m = math.hypot(x_m, y_m), z_m
    for _ in range(5):
        latitude_rad = math.atan2(lifted_z_m, from_axis_m)
        sin_lat = math.sin(latitude_rad)
        normal_m = WGS84_A_M / math.sqrt(1 - WGS84_E2 * sin_lat**2)
        lifted_z_m = z_m + normal_m * WGS84_E2 * sin_lat
    return latitude_rad, math.atan2(y_m, x_m), math.hypot(from_axis_m, lifted_z_m) - normal_m


def on_earth(position_m: Sequence[float]) -> bool:
    """False for zeros, NaN and anything else that cannot be a fixed antenna."""
    return all(map(math.isfinite, position_m)) and _LOWEST_M < geodetic_of(position_m)[2] < _HIGHEST_M


def above_marker(marker_m: Sequence[float], up_east_north_m: Sequence[float]) -> Vector:
    """The Earth-fixed position of an antenna that stands at this offset from a marker on the ground."""
    x_m, y_m, z_m = marker_m
    up_m, east_m, north_m = up_east_north_m
    latitude, longitude, _ = geodetic_of(marker_m)
    outward_m = up_m * math.cos(latitude) - north_m * math.sin(latitude)
    return (
        x_m + outward_m * math.cos(longitude) - east_m * math.sin(longitude),
        y_m + outward_m * math.sin(longitude) + east_m * math.cos(longitude),
        z_m + up_m * math.sin(latitude) + north_m * math.cos(latitude),
    )
