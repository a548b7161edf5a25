"""An antenna on the WGS 84 ellipsoid, and directions from it."""

import math

import numpy as np

from triblue_drivers.arrays import Floats
from triblue_drivers.earth import geodetic_of

Position = tuple[float, float, float]  # Earth-fixed metres


class Site:
    def __init__(self, position_m: Position) -> None:
        self.position_m = position_m
        self.latitude_rad, self.longitude_rad, self.height_m = geodetic_of(position_m)
        sin_lat, cos_lat = math.sin(self.latitude_rad), math.cos(self.latitude_rad)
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

    def moved(self, east_north_up_m: Floats) -> Position:
        return as_position(self.position_m + east_north_up_m @ self.axes)

    def offset_m(self, position_m: Position) -> Floats:
        """East, north and up from here."""
        return self.axes @ np.subtract(position_m, self.position_m)

    def sight(self, satellite_m: Floats) -> tuple[Floats, Floats, Floats]:
        """Distance, elevation and azimuth (radians). The first axis of `satellite_m` is x, y, z."""
        # A matrix product would round differently for one epoch than for many.
        local_m = np.add.reduce(self.axes.T[..., None] * satellite_m.reshape(3, 1, -1)) - self._origin_m
        east_m, north_m, up_m = local_m.reshape(satellite_m.shape)
        level_m = np.hypot(east_m, north_m)
        return np.hypot(level_m, up_m), np.arctan2(up_m, level_m), np.arctan2(east_m, north_m) % math.tau


def as_position(xyz_m: Floats) -> Position:
    x_m, y_m, z_m = xyz_m.tolist()
    return x_m, y_m, z_m


def position_text(position_m: Position, decimals: int = 3) -> str:
    """As the config has it."""
    return "[" + ", ".join(f"{each_m:.{decimals}f}" for each_m in position_m) + "]"


def towards(elevation_deg: Floats, azimuth_deg: Floats) -> Floats:
    """Unit vectors, with east, north and up along a new last axis."""
    elevation, azimuth = np.radians(elevation_deg), np.radians(azimuth_deg)
    level = np.cos(elevation)
    vectors = np.empty((*level.shape, 3))
    vectors[..., 0], vectors[..., 1] = level * np.sin(azimuth), level * np.cos(azimuth)
    vectors[..., 2] = np.sin(elevation)
    return vectors
