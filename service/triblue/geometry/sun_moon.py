"""Where the Sun and the Moon are, to about 0.01° and 0.1°: enough for tides and a satellite's attitude.

The series are the leading terms of the classical theories (Montenbruck and Gill, "Satellite Orbits", 3.3.2),
for the equinox of the date. Times are GPS seconds since 1980, one or an array. Results are Earth-fixed
metres, with x, y and z along a new last axis.
"""

import numpy as np

from triblue_drivers.arrays import Floats
from triblue_drivers.gnsstime import DAY_S

_J2000_S = 7300.5 * DAY_S  # noon of 1 January 2000
_TT_AHEAD_OF_GPS_S = 51.184
_UT1_BEHIND_GPS_S = 18.0  # each second that this is off turns the sky by 0.004°
_ASTRONOMICAL_UNIT_M = 149_597_870_700.0
_ARCSECOND_RAD = np.radians(1 / 3600)

# Degrees at J2000 and per day: the Moon's anomaly, the Sun's anomaly, the Moon's angle from its node, and
# its angle from the Sun.
_ANGLES_DEG = np.array([134.96292, 357.52543, 93.27283, 297.85027])
_ANGLES_DEG_DAY = np.array([13.06499295, 0.98560028, 13.22935027, 12.19074912])
# Each row is a term's amplitude, and how often each of those angles is in its argument.
_MOON_LONGITUDE_ARCSEC = np.array([
    (22640, 1, 0, 0, 0), (769, 2, 0, 0, 0), (-4586, 1, 0, 0, -2), (2370, 0, 0, 0, 2), (-668, 0, 1, 0, 0),
    (-412, 0, 0, 2, 0), (-212, 2, 0, 0, -2), (-206, 1, 1, 0, -2), (192, 1, 0, 0, 2), (-165, 0, 1, 0, -2),
    (148, 1, -1, 0, 0), (-125, 0, 0, 0, 1), (-110, 1, 1, 0, 0), (-55, 0, 0, 2, -2),
])  # fmt: skip
_MOON_LATITUDE_ARCSEC = np.array([
    (18461, 0, 0, 1, 0), (1010, 1, 0, 1, 0), (1000, 1, 0, -1, 0), (-624, 0, 0, 1, -2), (-199, 1, 0, -1, -2),
    (-167, 1, 0, 1, -2), (117, 0, 0, 1, 2), (62, 2, 0, 1, 0),
])  # fmt: skip
_MOON_DISTANCE_KM = np.array([
    (385_000, 0, 0, 0, 0), (-20905, 1, 0, 0, 0), (-3699, 1, 0, 0, -2), (-2956, 0, 0, 0, 2),
    (-570, 2, 0, 0, 0), (246, 2, 0, 0, -2), (-205, 0, 1, 0, -2), (-171, 1, 0, 0, 2), (-152, 1, 1, 0, -2),
])  # fmt: skip


def sun_m(time_s: float | Floats) -> Floats:
    days = _days(time_s)
    anomaly = np.radians(_ANGLES_DEG[1] + _ANGLES_DEG_DAY[1] * days)
    longitude_deg = 280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly)
    distance_au = 1.00014 - 0.01671 * np.cos(anomaly) - 0.00014 * np.cos(2 * anomaly)
    return _earth_fixed(time_s, np.radians(longitude_deg), 0 * days, distance_au * _ASTRONOMICAL_UNIT_M)


def moon_m(time_s: float | Floats) -> Floats:
    days = _days(time_s)
    angles = np.radians(_ANGLES_DEG + _ANGLES_DEG_DAY * days[..., None])

    def series(terms: Floats, wave: np.ufunc) -> Floats:
        total: Floats = wave(angles @ terms[:, 1:].T) @ terms[:, 0]
        return total

    mean_longitude = np.radians(218.31617 + 13.17639648 * days)
    longitude = mean_longitude + series(_MOON_LONGITUDE_ARCSEC, np.sin) * _ARCSECOND_RAD
    latitude = series(_MOON_LATITUDE_ARCSEC, np.sin) * _ARCSECOND_RAD
    return _earth_fixed(time_s, longitude, latitude, series(_MOON_DISTANCE_KM, np.cos) * 1000)


def sidereal_angle_rad(time_s: float | Floats) -> Floats:
    """Greenwich mean sidereal time."""
    days = (np.asarray(time_s) - _UT1_BEHIND_GPS_S - _J2000_S) / DAY_S
    angle_rad: Floats = np.radians((280.46061837 + 360.98564736629 * days) % 360)
    return angle_rad


def _days(time_s: float | Floats) -> Floats:
    return np.asarray((time_s + _TT_AHEAD_OF_GPS_S - _J2000_S) / DAY_S)


def _earth_fixed(time_s: float | Floats, longitude: Floats, latitude: Floats, distance_m: Floats) -> Floats:
    """From ecliptic coordinates in radians."""
    obliquity = np.radians(23.43929 - 3.56e-7 * _days(time_s))
    x, along, above = (
        np.cos(latitude) * np.cos(longitude),
        np.cos(latitude) * np.sin(longitude),
        np.sin(latitude),
    )
    y = along * np.cos(obliquity) - above * np.sin(obliquity)
    z = along * np.sin(obliquity) + above * np.cos(obliquity)
    turn = sidereal_angle_rad(time_s)
    unit = x * np.cos(turn) + y * np.sin(turn), y * np.cos(turn) - x * np.sin(turn), z
    return np.stack([distance_m * part for part in unit], axis=-1)
