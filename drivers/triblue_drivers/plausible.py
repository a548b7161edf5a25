"""Limits that real measurements and orbits keep. A checksum proves the link, not the content."""

import math

import msgspec
import numpy as np
from numpy.typing import NDArray

from triblue_drivers.arrays import Floats, Ints
from triblue_drivers.ephemeris import Ephemeris, GlonassEphemeris, Klobuchar
from triblue_drivers.epoch import Epoch
from triblue_drivers.gnsstime import WEEK_S, GpsTime

# Wide enough for a receiver clock that is tens of milliseconds off.
_PSEUDORANGE_M = (1e6, 1e8)
_PHASE_CYC = (-1e10, 1e10)
_DOPPLER_HZ = (-1e5, 1e5)
_CN0_DBHZ = (0.0, 80.0)
_LAST_WEEK = 8192


def _within(values: Floats, limits: tuple[float, float]) -> Floats:
    return np.where((values > limits[0]) & (values < limits[1]), values, np.nan)


def possible_epoch(
    time: GpsTime,
    key: Ints,
    frequency_hz: Floats,
    pseudorange_m: Floats,
    phase_cyc: Floats,
    doppler_hz: Floats,
    cn0_dbhz: Floats,
    flags: NDArray[np.uint8],
) -> Epoch:
    """An Epoch of these sorted rows, with NaN for each value that no receiver could have measured."""
    return Epoch(
        time,
        key,
        frequency_hz,
        _within(pseudorange_m, _PSEUDORANGE_M),
        _within(phase_cyc, _PHASE_CYC),
        _within(doppler_hz, _DOPPLER_HZ),
        _within(cn0_dbhz, _CN0_DBHZ),
        flags,
    )


def possible_time(time: GpsTime) -> bool:
    return 0 < time.week < _LAST_WEEK and 0 <= time.tow_s < WEEK_S


def possible_position(ecef_m: tuple[float, float, float]) -> bool:
    """Within some tens of kilometres of the ground."""
    return 6.3e6 < math.hypot(*ecef_m) < 6.45e6


def possible_klobuchar(model: Klobuchar) -> bool:
    """Within the range of the broadcast fields, and not the zeros of a receiver that has none yet."""
    in_range = all(abs(a) < 1e-5 for a in model.alpha) and all(abs(b) < 1e7 for b in model.beta)
    return in_range and any(model.alpha)


def possible_ephemeris(ephemeris: Ephemeris) -> bool:
    if isinstance(ephemeris, GlonassEphemeris):
        return (
            possible_time(ephemeris.toe)
            and -7 <= ephemeris.channel <= 13
            and 2e7 < math.hypot(*ephemeris.position_m) < 3e7
            and math.hypot(*ephemeris.velocity_m_s) < 1e4
            and math.hypot(*ephemeris.acceleration_m_s2) < 1e-3
            and abs(ephemeris.clock_bias_s) < 0.01
            and abs(ephemeris.clock_rate) < 1e-8
        )
    return (
        all(abs(value) < 1e4 for value in msgspec.structs.astuple(ephemeris) if isinstance(value, float))
        and possible_time(ephemeris.toe)
        and possible_time(ephemeris.toc)
        and 4000 < ephemeris.sqrt_a < 7000
        and 0 <= ephemeris.eccentricity < 0.5
        and abs(ephemeris.af0_s) < 0.1
        and abs(ephemeris.af1) < 1e-6
        and abs(ephemeris.tgd_s) < 1e-6
    )
