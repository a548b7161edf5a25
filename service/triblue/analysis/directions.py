"""Where satellites stood at every epoch, interpolated between orbit positions two minutes apart."""

from collections.abc import Sequence

import numpy as np

from triblue.geometry.site import Position
from triblue.geometry.sky import Sky
from triblue_drivers.arrays import Floats

_STEP_S = 120.0  # the error is about 0.002 degrees


class Directions:
    """Angles are in degrees, and NaN without an orbit or a position."""

    def __init__(
        self, sky: Sky, position_m: Position | None, satellites: Sequence[int], times_s: Floats
    ) -> None:
        steps = np.unique(times_s // _STEP_S)
        self._grid_s = np.union1d(steps, steps + 1) * _STEP_S
        self._column = {satellite: at for at, satellite in enumerate(satellites)}
        if position_m is None:
            elevation = azimuth = np.full((len(self._grid_s), len(satellites)), np.nan)
        else:
            elevation, azimuth = np.radians(sky.directions(self._grid_s, np.array(satellites), position_m))
        # As vectors, which neither wrap in the north nor whirl at the zenith.
        level = np.cos(elevation)
        self._east_north_up = level * np.sin(azimuth), level * np.cos(azimuth), np.sin(elevation)

    def at(self, satellite: int, times_s: Floats) -> tuple[Floats, Floats]:
        """Elevation and azimuth."""
        column = self._column[satellite]
        east, north, up = (np.interp(times_s, self._grid_s, part[:, column]) for part in self._east_north_up)
        return np.degrees(np.arctan2(up, np.hypot(east, north))), np.degrees(np.arctan2(east, north)) % 360
