"""Far apart and on one band, two receivers have nothing but the broadcast model of the ionosphere."""

from collections.abc import Sequence

import numpy as np

from triblue.estimators.bands import can_remove_ionosphere
from triblue.geometry.atmosphere import klobuchar_m
from triblue.geometry.site import Position, Site
from triblue.timing.codes import iono_free_code, is_iono_free, reference_pair
from triblue.timing.difference.reduced import Reduced
from triblue.timing.difference.table import carriers_hz
from triblue_drivers.ephemeris import Klobuchar
from triblue_drivers.gnsstime import WEEK_S
from triblue_drivers.signals import NS_PER_M, SYSTEMS, ionosphere_scale, system_of


def needs_model(system: str, a: Sequence[str], b: Sequence[str]) -> bool:
    """Whether these CGGTTS codes, one for each line, give no difference that is free of the ionosphere."""
    common_pair = reference_pair(system, filter(set(b).__contains__, a))
    if common_pair and can_remove_ionosphere(carriers_hz(system, common_pair)):
        return False
    return not (_has_iono_free_line(system, a) and _has_iono_free_line(system, b))


def systems_needing_model(a: Reduced, b: Reduced) -> list[str]:
    of_a, of_b = _codes_by_system(a), _codes_by_system(b)
    return [system for system in of_a if system in of_b and needs_model(system, of_a[system], of_b[system])]


def less_model(side: Reduced, systems: list[str], model: Klobuchar, position_m: Position) -> Reduced:
    """Takes the model off one receiver's codes of these systems."""
    elevation_rad, azimuth_rad = np.radians(np.maximum(side.elevation_deg, 0.0)), np.radians(side.azimuth_deg)
    at_l1_m = klobuchar_m(model, Site(position_m), elevation_rad, azimuth_rad, side.time_s[:, None] % WEEK_S)
    chosen = np.isin(system_of(side.key), list(map(SYSTEMS.index, systems)))
    model_ns = NS_PER_M * ionosphere_scale(side.carriers_hz) * at_l1_m
    return side._replace(code_ns=side.code_ns - np.where(chosen, model_ns, 0.0))


def _has_iono_free_line(system: str, codes: Sequence[str]) -> bool:
    return any(map(is_iono_free, codes)) or bool(iono_free_code(system, reference_pair(system, codes)))


def _codes_by_system(side: Reduced) -> dict[str, list[str]]:
    return {system: codes.code_names() for system, codes in side.with_codes().by_system().items()}
