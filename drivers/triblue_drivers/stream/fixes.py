"""Hands on a receiver's position fixes, one in ten seconds: the antenna stands still."""

import math

from triblue_drivers.events import AntennaPosition
from triblue_drivers.stream.protocol import StreamContext

_INTERVAL_S = 10
_WGS84_A_M = 6_378_137.0
_WGS84_E2 = 6.69437999014e-3


class FixReporter:
    def __init__(self, context: StreamContext) -> None:
        self._context = context
        self._last_s = -math.inf

    def is_due(self, time_s: float) -> bool:
        """Whether to decode a fix of this time, which may be of the week or of the day."""
        return abs(time_s - self._last_s) >= _INTERVAL_S

    def ecef(self, time_s: float, x_m: float, y_m: float, z_m: float, *, fixed: bool) -> None:
        """Emits the position if it is on the ground."""
        if 6.35e6 < math.hypot(x_m, y_m, z_m) < 6.39e6:
            self._last_s = time_s
            self._context.emit(AntennaPosition((x_m, y_m, z_m), fixed))

    def geodetic(
        self, time_s: float, latitude_deg: float, longitude_deg: float, height_m: float, *, fixed: bool
    ) -> None:
        """`height_m` is above the WGS 84 ellipsoid."""
        if not (abs(latitude_deg) <= 90 and abs(longitude_deg) <= 360):
            return
        latitude, longitude = math.radians(latitude_deg), math.radians(longitude_deg)
        normal_m = _WGS84_A_M / math.sqrt(1 - _WGS84_E2 * math.sin(latitude) ** 2)
        from_axis_m = (normal_m + height_m) * math.cos(latitude)
        z_m = (normal_m * (1 - _WGS84_E2) + height_m) * math.sin(latitude)
        self.ecef(
            time_s, from_axis_m * math.cos(longitude), from_axis_m * math.sin(longitude), z_m, fixed=fixed
        )
