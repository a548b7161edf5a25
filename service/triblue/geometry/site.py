"""An antenna on the WGS 84 ellipsoid, and directions from it."""

import math

import numpy as np

from triblue_drivers.arrays import Floats

Position = tuple[float, float, float]  # Earth-fixed metres

EQUATOR_RADIUS_M = 6_378_137.0
_ECCENTRICITY_SQUARED = 6.69437999014e-3
_LOWEST_M, _HIGHEST_M = -1_000.0, 10_000.0


class Site:
    def __init__(self, position_m: Position) -> None:
        self.position_m = position_m
        x_m, y_m, z_m = position_m
        from_axis_m, lifted_z_m = math.hypot(x_m, y_m), z_m
        for _ in range(5):
            self.latitude_rad = math.atan2(lifted_z_m, from_axis_m)
            sin_lat = math.sin(self.latitude_rad)
            normal_m = EQUATOR_RADIUS_M / math.sqrt(1 - _ECCENTRICITY_SQUARED * sin_lat**2)
            lifted_z_m = z_m + normal_m * _ECCENTRICITY_SQUARED * sin_lat
        self.longitude_rad = math.atan2(y_m, x_m)
        self.height_m = math.hypot(from_axis_m, lifted_z_m) - normal_m
        cos_lat = math.cos(self.latitude_rad)
        sin_lon, cos_lon = math.sin(self.longitude_rad), math.cos(self.longitude_rad)
        # Rows: east, north, up.
        self.axes: Floats = np.array(
            [
                [-sin_lon, cos_lon, 0.0],
                [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat],
                [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat],
            ]
        )
        self._origin_m = (self.axes @ position_m)[:, None]

    def sight(self, satellite_m: Floats) -> tuple[Floats, Floats, Floats]:
        """Distance, elevation and azimuth (radians). The first axis of `satellite_m` is x, y, z."""
        local_m = self.axes @ satellite_m.reshape(3, -1) - self._origin_m
        east_m, north_m, up_m = local_m.reshape(satellite_m.shape)
        level_m = np.hypot(east_m, north_m)
        return np.hypot(level_m, up_m), np.arctan2(up_m, level_m), np.arctan2(east_m, north_m) % math.tau


def on_earth(position_m: Position) -> bool:
    """False for zeros, NaN and anything else that cannot be a fixed antenna."""
    return all(map(math.isfinite, position_m)) and _LOWEST_M < Site(position_m).height_m < _HIGHEST_M
