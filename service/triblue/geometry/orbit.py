"""Broadcast orbits and clocks, for many satellites and times at once.

The Keplerian model is that of IS-GPS-200, Table 20-IV, which Galileo, BeiDou, QZSS and NavIC share.
A GLONASS state vector is turned into its osculating ellipse. That is good to tens of metres within the
message's half hour and to kilometres after four hours: enough for a direction, never for a range.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from triblue_drivers.arrays import Floats
from triblue_drivers.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris
from triblue_drivers.gnsstime import BEIDOU_BEHIND_GPS_S, WEEK_S, GpsTime
from triblue_drivers.signals import LIGHT_M_S

EARTH_RATE_RAD_S = 7.2921151467e-5
_BEIDOU_EARTH_RATE_RAD_S = 7.292115e-5
_GPS_GM_M3_S2 = 3.986005e14  # also QZSS and NavIC
_GM_M3_S2 = 3.986004418e14
# BeiDou gives a geostationary orbit in a tilted frame that stood still at toe. Its other orbits lie at 55°.
_GEO_TILT_RAD = math.radians(5)
_GEO_INCLINATION_BELOW_RAD = math.radians(20)
_TERMS = 25
# Two records of one satellite, up to a day apart, agree to within these. A manoeuvre stays below the first.
_SAME_ORBIT_M, _SAME_CLOCK_S = 500e3, 1e-6


class Orbits:
    """Times are a week and seconds from its start, in an array whose last axis runs over the ephemerides.

    None in place of an ephemeris gives NaN.
    """

    def __init__(self, ephemerides: Sequence[Ephemeris | None]) -> None:
        terms = np.array([_terms(ephemeris) for ephemeris in ephemerides]).reshape(-1, _TERMS)
        (
            self._toe_s, self._toc_s, self._af0_s, self._af1, self._af2_per_s, self._relativity_s,
            self._axis_m, self._eccentricity, self._axis_ratio, self._m0_rad, self._motion_rad_s,
            self._perigee_rad, self._node_rad, self._node_rate_rad_s, self._i0_rad, self._i_dot_rad_s,
            self._cuc_rad, self._cus_rad, self._crc_m, self._crs_m, self._cic_rad, self._cis_rad,
            self._geo_rate_rad_s, self._tilt_cos, self._tilt_sin,
        ) = np.ascontiguousarray(terms.T)  # fmt: skip
        self._has_geo = bool((self._tilt_sin > 0).any())

    def clock_s(self, week: int, tow_s: Floats) -> Floats:
        """Satellite clock minus system time, without relativity and group delay."""
        age_s = (week * WEEK_S - self._toc_s) + tow_s
        clock_s: Floats = self._af0_s + age_s * (self._af1 + age_s * self._af2_per_s)
        return clock_s

    def state(self, week: int, tow_s: Floats) -> tuple[Floats, Floats]:
        """Earth-fixed metres with x, y, z along a new first axis, and the clock's relativistic term."""
        age_s = (week * WEEK_S - self._toe_s) + tow_s
        eccentricity = self._eccentricity
        anomaly = mean_anomaly = self._m0_rad + self._motion_rad_s * age_s
        for _ in range(3):
            miss = mean_anomaly - anomaly + eccentricity * np.sin(anomaly)
            anomaly = anomaly + miss / (1 - eccentricity * np.cos(anomaly))
        sin_anomaly, cos_anomaly = np.sin(anomaly), np.cos(anomaly)
        latitude = np.arctan2(self._axis_ratio * sin_anomaly, cos_anomaly - eccentricity) + self._perigee_rad
        twice = latitude + latitude
        sin_twice, cos_twice = np.sin(twice), np.cos(twice)
        latitude += self._cus_rad * sin_twice + self._cuc_rad * cos_twice
        radius_m = self._axis_m * (1 - eccentricity * cos_anomaly)
        radius_m += self._crs_m * sin_twice + self._crc_m * cos_twice
        inclination = self._i0_rad + self._i_dot_rad_s * age_s
        inclination += self._cis_rad * sin_twice + self._cic_rad * cos_twice
        across_m = radius_m * np.sin(latitude)
        z_m = across_m * np.sin(inclination)
        node = self._node_rad + self._node_rate_rad_s * age_s
        x_m, y_m = _turned(radius_m * np.cos(latitude), across_m * np.cos(inclination), node)
        if self._has_geo:
            y_m, z_m = (
                self._tilt_cos * y_m - self._tilt_sin * z_m,
                self._tilt_sin * y_m + self._tilt_cos * z_m,
            )
            x_m, y_m = _turned(x_m, y_m, self._geo_rate_rad_s * age_s)
        return np.array([x_m, y_m, z_m]), self._relativity_s * sin_anomaly


def position_m(ephemeris: Ephemeris, time: GpsTime) -> Floats:
    """Earth-fixed position of one satellite at `time`."""
    return Orbits([ephemeris]).state(time.week, np.array([time.tow_s]))[0][:, 0]


@lru_cache(maxsize=512)
def is_same_orbit(one: Ephemeris, other: Ephemeris) -> bool:
    return math.dist(position_m(one, one.toe), position_m(other, one.toe)) < _SAME_ORBIT_M


def is_same_clock(one: Ephemeris, other: Ephemeris) -> bool:
    one, other = _as_kepler(one), _as_kepler(other)
    return abs(other.af0_s + other.af1 * one.toc.since(other.toc) - one.af0_s) < _SAME_CLOCK_S


def plausible(ephemeris: Ephemeris) -> bool:
    """False for a record of zeros or damaged numbers, which describes no navigation satellite."""
    try:
        kepler = _as_kepler(ephemeris)
        finite = sum(map(abs, _kepler_terms(kepler))) < 1e12
    except (ValueError, ArithmeticError):
        return False
    delays_s = kepler.tgd_s, kepler.tgd2_s or 0.0
    return (
        finite
        and 4_400 < kepler.sqrt_a < 6_700
        and 0 <= kepler.eccentricity < 0.25
        and abs(kepler.af0_s) < 0.1
        and all(abs(delay_s) < 1e-6 for delay_s in delays_s)
    )


def _turned(x: Floats, y: Floats, angle_rad: Floats) -> tuple[Floats, Floats]:
    sin, cos = np.sin(angle_rad), np.cos(angle_rad)
    return x * cos - y * sin, x * sin + y * cos


@lru_cache(maxsize=512)
def _terms(ephemeris: Ephemeris | None) -> Floats:
    return np.array(_kepler_terms(_as_kepler(ephemeris))) if ephemeris else np.full(_TERMS, np.nan)


def _kepler_terms(e: KeplerEphemeris) -> tuple[float, ...]:
    beidou = e.sat[0] == "C"
    gm_m3_s2 = _GPS_GM_M3_S2 if e.sat[0] in "GJI" else _GM_M3_S2
    earth_rad_s = _BEIDOU_EARTH_RATE_RAD_S if beidou else EARTH_RATE_RAD_S
    own_toe_s = (e.toe.tow_s - beidou * BEIDOU_BEHIND_GPS_S) % WEEK_S
    geo = beidou and abs(e.i0_rad) < _GEO_INCLINATION_BELOW_RAD
    relativity_s = -2 * math.sqrt(gm_m3_s2) / LIGHT_M_S**2 * e.eccentricity * e.sqrt_a
    motion_rad_s = math.sqrt(gm_m3_s2) / e.sqrt_a**3 + e.delta_n_rad_s
    return (
        e.toe.total_s(), e.toc.total_s(), e.af0_s, e.af1, e.af2_per_s, relativity_s,
        e.sqrt_a**2, e.eccentricity, math.sqrt(1 - e.eccentricity**2), e.m0_rad, motion_rad_s,
        e.perigee_rad, e.omega0_rad - earth_rad_s * own_toe_s, e.omega_dot_rad_s - earth_rad_s * (not geo),
        e.i0_rad, e.i_dot_rad_s, e.cuc_rad, e.cus_rad, e.crc_m, e.crs_m, e.cic_rad, e.cis_rad,
        -earth_rad_s * geo, math.cos(_GEO_TILT_RAD * geo), math.sin(_GEO_TILT_RAD * geo),
    )  # fmt: skip


def _as_kepler(ephemeris: Ephemeris) -> KeplerEphemeris:
    return _osculating(ephemeris) if isinstance(ephemeris, GlonassEphemeris) else ephemeris


def _osculating(e: GlonassEphemeris) -> KeplerEphemeris:
    x, y, z = e.position_m
    vx, vy, vz = e.velocity_m_s
    vx, vy = vx - EARTH_RATE_RAD_S * y, vy + EARTH_RATE_RAD_S * x
    radius_m = math.hypot(x, y, z)
    axis_m = 1 / (2 / radius_m - (vx * vx + vy * vy + vz * vz) / _GM_M3_S2)
    e_cos, e_sin = 1 - radius_m / axis_m, (x * vx + y * vy + z * vz) / math.sqrt(_GM_M3_S2 * axis_m)
    eccentricity, anomaly = math.hypot(e_cos, e_sin), math.atan2(e_sin, e_cos)
    true_anomaly = math.atan2(
        math.sqrt(1 - eccentricity**2) * math.sin(anomaly), math.cos(anomaly) - eccentricity
    )
    pole = y * vz - z * vy, z * vx - x * vz, x * vy - y * vx
    node, inclination = math.atan2(pole[0], -pole[1]), math.atan2(math.hypot(*pole[:2]), pole[2])
    latitude = math.atan2(z / math.sin(inclination), x * math.cos(node) + y * math.sin(node))
    return KeplerEphemeris(
        sat=e.sat, message="LNAV", iode=0, healthy=e.healthy, toe=e.toe, toc=e.toe,
        af0_s=e.clock_bias_s, af1=e.clock_rate, af2_per_s=0.0, tgd_s=0.0,
        sqrt_a=math.sqrt(axis_m), eccentricity=eccentricity, m0_rad=anomaly - e_sin, delta_n_rad_s=0.0,
        omega0_rad=node + EARTH_RATE_RAD_S * e.toe.tow_s, omega_dot_rad_s=0.0,
        perigee_rad=latitude - true_anomaly, i0_rad=inclination, i_dot_rad_s=0.0,
        cuc_rad=0.0, cus_rad=0.0, crc_m=0.0, crs_m=0.0, cic_rad=0.0, cis_rad=0.0,
    )  # fmt: skip
