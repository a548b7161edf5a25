"""The standard uncertainty of a mean frequency that was measured with broadcast orbits and clocks.

Their errors are correlated over hours, so the scatter about a fitted line says far too little. The figures
here come from comparing laboratories' clocks with precise solutions, over ten minutes to a day.
"""

import math
from typing import NamedTuple

from triblue_drivers.gnsstime import HOUR_S


class _Errors(NamedTuple):
    over_an_hour: float
    per_metre_east: float  # satellites drift east on average, so a wrong position looks like a frequency


_GPS = _Errors(1.2e-13, 1.8e-13)
_BY_SYSTEM = {"G": _GPS, "E": _Errors(4e-14, 1.1e-13)}  # the others are taken to be like GPS
_WINDOW_POWER = 0.4
# On a short baseline the broadcast's errors cancel. The phase's noise and multipath are left.
_SHORT_LINK_OVER_AN_HOUR, _SHORT_LINK_NOISE_S = 1e-14, 15e-12


def frequency_sigma(system: str, window_s: float, position_sigma_m: float) -> float:
    """Of one receiver against the system's time. NaN if the window or the position's sigma is.

    `position_sigma_m` is along one horizontal axis: it is the error to the east that counts.
    """
    if not window_s > 0:
        return math.nan
    errors = _BY_SYSTEM.get(system, _GPS)
    broadcast = errors.over_an_hour * math.pow(HOUR_S / window_s, _WINDOW_POWER)
    return math.hypot(broadcast, errors.per_metre_east * position_sigma_m)


def link_frequency_sigma(system: str, window_s: float, baseline_sigma_m: float, *, short: bool) -> float:
    """Of one receiver against another. Far apart, their errors are taken to be independent."""
    if not window_s > 0:
        return math.nan
    errors = _BY_SYSTEM.get(system, _GPS)
    over_an_hour = _SHORT_LINK_OVER_AN_HOUR if short else math.sqrt(2) * errors.over_an_hour
    slow = over_an_hour * math.pow(HOUR_S / window_s, _WINDOW_POWER)
    return math.hypot(slow, _SHORT_LINK_NOISE_S / window_s, errors.per_metre_east * baseline_sigma_m)
