"""What the broadcast says to subtract from each band's code, so that it fits the broadcast clock."""

import math

from triblue_drivers.ephemeris import KeplerEphemeris
from triblue_drivers.signals import L1_HZ, LIGHT_M_S, band_frequency_hz

BANDS = 10
NO_GROUP_DELAYS_M = (math.nan,) * BANDS
_L2_FACTOR = (L1_HZ / band_frequency_hz("G", 2)) ** 2
_E5A_FACTOR = (L1_HZ / band_frequency_hz("E", 5)) ** 2
_E5B_FACTOR = (L1_HZ / band_frequency_hz("E", 7)) ** 2
_LAST_BEIDOU_WITH_B2I = "C18"


def group_delays_m(clock: KeplerEphemeris, e5b_bgd_s: float | None) -> tuple[float, ...]:
    """By RINEX band digit, NaN where the broadcast has none.

    Galileo's E1 takes the BGD of the message that gave the clock. The distance from E1 to another band
    belongs to the satellite and not to a clock, so E5b's can come from I/NAV (`e5b_bgd_s`) beside F/NAV.
    """
    if clock.sat[0] == "E":
        e1_s = clock.tgd_s if clock.message == "FNAV" else _or_nan(clock.tgd2_s)
        by_band_s = {
            1: e1_s,
            5: e1_s + (_E5A_FACTOR - 1) * clock.tgd_s,
            7: e1_s + (_E5B_FACTOR - 1) * _or_nan(e5b_bgd_s),
        }
    elif clock.sat[0] == "C":
        b2i_s = clock.tgd2_s if clock.sat <= _LAST_BEIDOU_WITH_B2I else None
        by_band_s = {2: clock.tgd_s, 6: 0.0, 7: _or_nan(b2i_s)}
    else:
        by_band_s = {1: clock.tgd_s, 2: _L2_FACTOR * clock.tgd_s}
    delays_m = list(NO_GROUP_DELAYS_M)
    for band, delay_s in by_band_s.items():
        delays_m[band] = LIGHT_M_S * delay_s
    return tuple(delays_m)


def _or_nan(value: float | None) -> float:
    return math.nan if value is None else value
