"""How a multipath alarm tells an operator where to look, and since when."""

import math
from collections.abc import Iterable

import numpy as np

from triblue.estimators.multipath.sectors import OCTANTS
from triblue_drivers.arrays import Floats
from triblue_drivers.signals import BAND_GROUP_EDGES_HZ, BAND_GROUPS

# The length of the mean of the unit vectors of azimuths that are spread evenly over a third of the horizon.
_MIN_CONCENTRATION = 0.83


def direction(elevation_deg: Floats, azimuth_deg: Floats) -> str:
    """Of one satellite or several. It is empty, or begins with a blank."""
    known = np.isfinite(elevation_deg)
    if not known.any():
        return ""
    mean = np.exp(1j * np.radians(azimuth_deg[known])).mean()
    lowest, highest = (
        f"{bound_deg:.0f}°" for bound_deg in (elevation_deg[known].min(), elevation_deg[known].max())
    )
    elevation = f"elevation {lowest}" if lowest == highest else f"elevation {lowest} to {highest}"
    if abs(mean) < _MIN_CONCENTRATION:
        return f" in several directions ({elevation})"
    mean_deg = round(math.degrees(np.angle(mean))) % 360
    return f" to the {OCTANTS[round(mean_deg / 45) % 8]} (azimuth {mean_deg}°, {elevation})"


def bands(carriers_hz: Iterable[float]) -> str:
    """Such as `L1 and L5`, in the groups that the sky map has."""
    groups = BAND_GROUP_EDGES_HZ.searchsorted(list(carriers_hz)).tolist()
    *others, last = sorted({(*BAND_GROUPS, "S")[group] for group in groups})
    return f"{', '.join(others)} and {last}" if others else last


def since(iso_utc: str) -> str:
    return f"since {iso_utc[:10]} {iso_utc[11:19]} UTC"
