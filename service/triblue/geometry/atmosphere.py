"""The two delay models that CGGTTS prescribes: the NATO troposphere and the GPS broadcast ionosphere.

The first is that of NATO STANAG 4294, and the second Klobuchar's, from IS-GPS-200, 20.3.3.5.2.5.
"""

import math

import numpy as np

from triblue.geometry.site import Site
from triblue_drivers.arrays import Floats
from triblue_drivers.ephemeris import Klobuchar
from triblue_drivers.gnsstime import DAY_S
from triblue_drivers.signals import LIGHT_M_S

_SEA_LEVEL_REFRACTIVITY = 324.8
_FIRST_KM_CHANGE = -7.32 * math.exp(0.005577 * _SEA_LEVEL_REFRACTIVITY)
_NIGHT_DELAY_S = 5e-9
_PEAK_LOCAL_TIME_S = 50_400.0


def zenith_troposphere_m(height_m: float) -> float:
    # The limits only matter to the first rounds of a position solution.
    height_km = min(max(height_m / 1000, -1.0), 9.0)
    if height_km < 1:
        below_1km_mm = _SEA_LEVEL_REFRACTIVITY * (1 - height_km) + _FIRST_KM_CHANGE * (1 - height_km**2) / 2
        return (2162 + below_1km_mm) / 1000
    at_1km = _SEA_LEVEL_REFRACTIVITY + _FIRST_KM_CHANGE
    decay = math.log(at_1km / 105)
    return (732 + 8 * at_1km / decay * (math.exp(decay * (1 - height_km) / 8) - math.exp(-decay))) / 1000


def troposphere_m(site: Site, elevation_rad: Floats) -> Floats:
    """`elevation_rad` must not be negative."""
    obliquity: Floats = np.sin(elevation_rad) + 0.00143 / (np.tan(elevation_rad) + 0.0455)
    return zenith_troposphere_m(site.height_m) / obliquity


def klobuchar_m(
    model: Klobuchar, site: Site, elevation_rad: Floats, azimuth_rad: Floats, tow_s: float | Floats
) -> Floats:
    """Delay at 1575.42 MHz. The model's angles are in semicircles."""
    elevation = np.maximum(elevation_rad, 0.0) / math.pi
    earth_angle = 0.0137 / (elevation + 0.11) - 0.022
    latitude = site.latitude_rad / math.pi + earth_angle * np.cos(azimuth_rad)
    latitude = np.minimum(np.maximum(latitude, -0.416), 0.416)
    longitude = site.longitude_rad / math.pi + earth_angle * np.sin(azimuth_rad) / np.cos(latitude * math.pi)
    magnetic_latitude = latitude + 0.064 * np.cos((longitude - 1.617) * math.pi)
    amplitude_s = np.maximum(_cubic(model.alpha, magnetic_latitude), 0.0)
    period_s = np.maximum(_cubic(model.beta, magnetic_latitude), 72_000.0)
    from_peak_s = (longitude * (DAY_S / 2) + tow_s) % DAY_S - _PEAK_LOCAL_TIME_S
    phase_squared = np.square(math.tau * from_peak_s / period_s)
    daytime = (1 + phase_squared * (phase_squared / 24 - 0.5)) * (phase_squared < 1.57**2)
    slant_m_s = LIGHT_M_S + 16 * LIGHT_M_S * (0.53 - elevation) ** 3
    delay_m: Floats = slant_m_s * (_NIGHT_DELAY_S + amplitude_s * daytime)
    return delay_m


def _cubic(terms: tuple[float, float, float, float], x: Floats) -> Floats:
    return terms[0] + x * (terms[1] + x * (terms[2] + x * terms[3]))
