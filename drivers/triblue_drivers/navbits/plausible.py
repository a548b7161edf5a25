"""Tells navigation data that no satellite could have sent. NaN fails every test here."""

import math

from triblue_drivers.ephemeris import Ephemeris, GlonassEphemeris, Klobuchar
from triblue_drivers.gnsstime import DAY_S, WEEK_S, GpsTime

_LAST_WEEK = 8191  # in 2137

# The widest that any system's message can code.
_KEPLER_LIMITS = {
    "af0_s": 0.07, "af1": 2e-8, "af2_per_s": 4e-15, "tgd_s": 2e-7, "delta_n_rad_s": 3e-6,
    "omega_dot_rad_s": 4e-6, "i_dot_rad_s": 3e-9, "crc_m": 2100, "crs_m": 2100,
    **dict.fromkeys(("m0_rad", "omega0_rad", "perigee_rad", "i0_rad"), math.tau),
    **dict.fromkeys(("cuc_rad", "cus_rad", "cic_rad", "cis_rad"), 7e-5),
}  # fmt: skip


def is_plausible_time(time: GpsTime) -> bool:
    return 0 < time.week <= _LAST_WEEK and 0 <= time.tow_s < WEEK_S


def is_plausible(data: Ephemeris | Klobuchar) -> bool:
    if isinstance(data, Klobuchar):
        # A receiver that has not heard the model yet may report zeros.
        return 0 < math.hypot(*data.alpha) < 2e-5 and 0 < math.hypot(*data.beta) < 2e7
    if not is_plausible_time(data.toe):
        return False
    if isinstance(data, GlonassEphemeris):
        return (
            25.0e6 < math.hypot(*data.position_m) < 26.0e6
            and math.hypot(*data.velocity_m_s) < 5000
            and math.hypot(*data.acceleration_m_s2) < 3e-5
            and abs(data.clock_bias_s) < 2e-3
            and abs(data.clock_rate) < 1e-9
            and -7 <= data.channel <= 13
        )
    return (
        abs(data.toc.since(data.toe)) <= DAY_S
        and 4500 < data.sqrt_a < 7000
        and 0 <= data.eccentricity < 0.5
        and abs(data.tgd2_s or 0.0) < _KEPLER_LIMITS["tgd_s"]
        and all(abs(getattr(data, name)) <= limit for name, limit in _KEPLER_LIMITS.items())
    )
