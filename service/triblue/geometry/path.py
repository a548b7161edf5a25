"""The path of a signal from satellite to antenna, term by term.

Emission time is the time tag less the pseudorange, so the receiver clock's offset cancels.
"""

from typing import NamedTuple

import numpy as np

from triblue.geometry.atmosphere import troposphere_m
from triblue.geometry.orbit import EARTH_RATE_RAD_S, Orbits
from triblue.geometry.site import Site
from triblue_drivers.arrays import Floats
from triblue_drivers.signals import LIGHT_M_S

TYPICAL_RANGE_M = 23e6
_TURN_RAD_M = EARTH_RATE_RAD_S / LIGHT_M_S  # of the Earth, while a signal travels one metre


class SignalPath(NamedTuple):
    elevation_rad: Floats
    azimuth_rad: Floats
    range_m: Floats  # with Sagnac, less the satellite clock's relativistic term
    troposphere_m: Floats
    satellite_clock_m: Floats

    @property
    def modelled_m(self) -> Floats:
        """A pseudorange without the receiver's clock and what depends on the signal."""
        return self.range_m + self.troposphere_m - self.satellite_clock_m


def trace(orbits: Orbits, site: Site, week: int, tow_s: float | Floats, pseudorange_m: Floats) -> SignalPath:
    """The last axis of `pseudorange_m` runs over the satellites; `tow_s` broadcasts against it."""
    sent_s = tow_s - pseudorange_m / LIGHT_M_S
    clock_s = orbits.clock_s(week, sent_s)
    satellite_m, relativity_s = orbits.state(week, sent_s - clock_s)
    distance_m, elevation_rad, azimuth_rad = site.sight(satellite_m)
    x_m, y_m, _ = site.position_m
    sagnac_m = satellite_m[0] * (_TURN_RAD_M * y_m) - satellite_m[1] * (_TURN_RAD_M * x_m)
    return SignalPath(
        elevation_rad,
        azimuth_rad,
        distance_m + sagnac_m - LIGHT_M_S * relativity_s,
        troposphere_m(site, np.maximum(elevation_rad, 0.0)),
        LIGHT_M_S * clock_s,
    )
