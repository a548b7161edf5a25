"""What comes off a code so that it fits the satellite's clock and the lab's reference point.

Two things do: the satellite's group delay on that signal, from the broadcast, and the station's calibrated
delay. Live times, CGGTTS tracks and the position solution all take them from here.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from triblue.config.settings import DelaySettings
from triblue.estimators.blue.reference_pairs import is_correctable
from triblue_drivers.arrays import Bools, Floats, Ints
from triblue_drivers.ephemeris import KeplerEphemeris
from triblue_drivers.signals import (
    LIGHT_M_S,
    NS_PER_M,
    SIGNAL_NAMES,
    SYSTEMS,
    band_frequency_hz,
    ionosphere_scale,
    signal_id,
    signal_of,
    system_of,
)

BANDS = 10  # RINEX band digits
E5B_BAND = 7
NO_GROUP_DELAYS_M = np.full(BANDS, np.nan)
_L2_FACTOR = ionosphere_scale(band_frequency_hz("G", 2))
_E5A_FACTOR = ionosphere_scale(band_frequency_hz("E", 5))
_E5B_FACTOR = ionosphere_scale(band_frequency_hz("E", 7))
# By system and signal: its column in `group_delays_m`. No band is 0, so that column is always NaN.
_COLUMN = np.array(
    [[int(name[0]) if is_correctable(system, name) else 0 for name in SIGNAL_NAMES] for system in SYSTEMS]
)


@lru_cache(maxsize=512)
def group_delays_m(clock: KeplerEphemeris, e5b_bgd_s: float | None) -> Floats:
    """What to subtract from a code, by RINEX band digit; NaN where the broadcast has none.

    The sources are IS-GPS-200, 20.3.3.3.3.2, the Galileo OS SIS ICD, 5.1.5, and the BeiDou B1I ICD, 5.2.4.10.
    """
    if clock.sat[0] == "E":
        # E1 takes the BGD of the message that gave the clock. The distance from E1 to another band belongs
        # to the satellite and not to a clock, so E5b's can come from I/NAV (`e5b_bgd_s`) beside F/NAV.
        e1_s = clock.tgd_s if clock.message == "FNAV" else _or_nan(clock.tgd2_s)
        by_band_s = {
            1: e1_s,
            5: e1_s + (_E5A_FACTOR - 1) * clock.tgd_s,
            7: e1_s + (_E5B_FACTOR - 1) * _or_nan(e5b_bgd_s),
        }
    elif clock.sat[0] == "C":
        by_band_s = {2: clock.tgd_s, 6: 0.0, 7: _or_nan(clock.tgd2_s)}
    else:
        # LNAV says nothing of L5. With no delay there, as a GTR51 has it, the satellites' L1/L5 times agree
        # twice as well as with TGD scaled like L2's.
        by_band_s = {1: clock.tgd_s, 2: _L2_FACTOR * clock.tgd_s, 5: 0.0}
    return np.array([LIGHT_M_S * by_band_s.get(band, math.nan) for band in range(BANDS)])


def code_group_delay_m(by_band_m: Floats, satellite_index: Ints, key: Ints) -> Floats:
    """Of each code in `key`, NaN where the broadcast has none.

    `by_band_m` has a row of `group_delays_m` per satellite, and `satellite_index` tells each code's row.
    """
    delay_m: Floats = by_band_m[satellite_index, _COLUMN[system_of(key), signal_of(key)]]
    return delay_m


class Correction(NamedTuple):
    delay_m: Floats  # to be subtracted
    complete: Bools  # False where the broadcast has no group delay, and `delay_m` is the station's alone


class CodeCorrection:
    """For one station."""

    def __init__(self, delays: DelaySettings) -> None:
        self._station_m = np.full(_COLUMN.shape, delays.total_ns("") / NS_PER_M)
        for name in delays.internal_ns:
            self._station_m[SYSTEMS.index(name[0]), signal_id(name[1:])] = delays.total_ns(name) / NS_PER_M

    def of(self, by_band_m: Floats, satellite_index: Ints, key: Ints) -> Correction:
        """The arguments are those of `code_group_delay_m`."""
        group_delay_m = code_group_delay_m(by_band_m, satellite_index, key)
        complete = np.isfinite(group_delay_m)
        station_m = self._station_m[system_of(key), signal_of(key)]
        return Correction(station_m + np.where(complete, group_delay_m, 0.0), complete)


def _or_nan(value: float | None) -> float:
    return math.nan if value is None else value
