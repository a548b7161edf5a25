"""Far apart and on one band, two receivers have nothing but the broadcast model of the ionosphere."""

import numpy as np

from triblue.geometry.atmosphere import klobuchar_m
from triblue.geometry.site import Position, Site
from triblue.timing.difference.reduced import Reduced
from triblue_drivers.ephemeris import Klobuchar
from triblue_drivers.gnsstime import WEEK_S
from triblue_drivers.signals import NS_PER_M, SYSTEMS, ionosphere_scale, system_of


def with_modelled_ionosphere(
    a: Reduced, b: Reduced, model: Klobuchar, positions_m: tuple[Position, Position]
) -> tuple[Reduced, Reduced]:
    """Takes the model off the codes of each system in which a side cannot measure the ionosphere."""
    of_a, of_b = a.by_system(), b.by_system()
    unmeasured = [
        SYSTEMS.index(system)
        for system in of_a.keys() & of_b.keys()
        if not (of_a[system].reference_pair() and of_b[system].reference_pair())
    ]
    if not unmeasured:
        return a, b
    return _less(a, model, positions_m[0], unmeasured), _less(b, model, positions_m[1], unmeasured)


def _less(side: Reduced, model: Klobuchar, position_m: Position, systems: list[int]) -> Reduced:
    elevation_rad, azimuth_rad = np.radians(np.maximum(side.elevation_deg, 0.0)), np.radians(side.azimuth_deg)
    at_l1_m = klobuchar_m(model, Site(position_m), elevation_rad, azimuth_rad, side.time_s[:, None] % WEEK_S)
    scale = ionosphere_scale(side.carriers_hz) * np.isin(system_of(side.key), systems)
    return side._replace(code_ns=side.code_ns - NS_PER_M * scale * at_l1_m)
