"""GREIS ephemerides: [GE] GPS, [QE] QZSS, [EN] Galileo, [CN] BeiDou, [NE] GLONASS; [IO], [UO], [EU], [CU]."""

import struct
from collections.abc import Callable
from functools import partial
from math import pi
from typing import Literal

from triblue_drivers.ephemeris import (
    Ephemeris,
    GlonassEphemeris,
    KeplerEphemeris,
    Klobuchar,
    UtcOffset,
    accuracy_of,
    judge_health,
)
from triblue_drivers.gnsstime import BEIDOU_BEHIND_GPS_S, BEIDOU_FIRST_GPS_WEEK, GpsTime
from triblue_drivers.stream.calendar import UtcParameters
from triblue_drivers.stream.undated import glonass_reference_time, reference_time
from triblue_drivers.utc_offsets import beidou_utc_offset, utc_offset

_SYSTEMS = {b"GE": "G", b"QE": "J", b"EN": "E", b"CN": "C", b"NE": "R"}
EPHEMERIS_MESSAGES = frozenset(_SYSTEMS)
UTC_MESSAGES = {b"UO": "G", b"EU": "E", b"CU": "C"}

_CLOCK = struct.Struct("<B7xiBBh4f")
_ORBIT = struct.Struct("<ih6d9f")
_COMMON_BYTES = _CLOCK.size + _ORBIT.size
_GLONASS = struct.Struct("<Bbh4xiB2x3d6f8x2f")
_GALILEO_MESSAGES: dict[int, Literal["INAV", "FNAV"]] = {0: "INAV", 1: "FNAV", 2: "INAV"}
_LAST_BEIDOU_D1D2_TYPE = 2
# The last field of the longer GPS and QZSS message: the part of af0 that its 32 bits cannot hold.
_GPS_AF0_REST_AT = 163


def ephemeris(name: bytes, body: bytes, now: GpsTime) -> Ephemeris | None:
    """None for the modernised navigation messages, which have another orbit model."""
    system = _SYSTEMS[name]
    return _glonass(body, now) if system == "R" else _kepler(system, body, now)


def klobuchar(body: bytes) -> Klobuchar:
    return Klobuchar(struct.unpack_from("<4f", body, 6), struct.unpack_from("<4f", body, 22))


def undated_offset_to_utc(name: bytes, body: bytes) -> Callable[[GpsTime], UtcOffset | None]:
    """Call the result with the time of reception."""
    a0_s, a1, tot_s, week, leap_s = struct.unpack_from("<dfIHb", body)
    if not leap_s:  # the receiver has not heard them yet
        return lambda _: None
    if UTC_MESSAGES[name] == "C":
        return partial(beidou_utc_offset, a0_s, a1)
    return partial(utc_offset, UTC_MESSAGES[name], a0_s, a1, tot_s, week)


def utc_parameters(body: bytes) -> UtcParameters:
    now_s, day, week, next_s = struct.unpack_from("<bBHb", body, 18)
    return UtcParameters(now_s, next_s, week, day)


def _satellite(system: str, number: int) -> str:
    if not 0 < number < 64:
        raise ValueError("not a satellite number")
    return f"{system}{number:02d}"


def _kepler(system: str, body: bytes, now: GpsTime) -> KeplerEphemeris | None:
    number, toc_s, accuracy_index, health, week, tgd_s, af2, af1, af0_s = _CLOCK.unpack_from(body)
    toe_s, iode, sqrt_a, eccentricity, *rest = _ORBIT.unpack_from(body, _CLOCK.size)
    m0, omega0, i0, perigee, delta_n, omega_dot, i_dot = (semicircles * pi for semicircles in rest[:7])
    crc_m, crs_m, cuc, cus, cic, cis = rest[7:]
    message: Literal["LNAV", "INAV", "FNAV", "D1D2"] = "LNAV"
    tgd2_s, af0_rest_at, behind_s = None, _GPS_AF0_REST_AT, 0
    if system == "E":
        tgd_s, tgd2_s, kind = struct.unpack_from("<2f13xB", body, _COMMON_BYTES)
        if kind not in _GALILEO_MESSAGES:
            return None
        message, af0_rest_at = _GALILEO_MESSAGES[kind], _COMMON_BYTES + 22
    elif system == "C":
        tgd2_s, kind = struct.unpack_from("<fB", body, _COMMON_BYTES)
        if kind > _LAST_BEIDOU_D1D2_TYPE:
            return None
        message, af0_rest_at = "D1D2", _COMMON_BYTES + 5
        week, behind_s = week + BEIDOU_FIRST_GPS_WEEK, BEIDOU_BEHIND_GPS_S
    elif any(body[_COMMON_BYTES : _COMMON_BYTES + 1]):
        return None
    if len(body) >= af0_rest_at + 4:
        af0_s += struct.unpack_from("<f", body, af0_rest_at)[0]
    toe = reference_time(week, toe_s, now)
    sat = _satellite(system, number - 192 if system == "J" else number)
    return KeplerEphemeris(
        sat=sat,
        message=message,
        iode=iode,
        **judge_health(sat, health, accuracy_of(sat, accuracy_index)),
        toe=toe.plus(behind_s),
        toc=toe.nearest(toc_s).plus(behind_s),
        af0_s=af0_s,
        af1=af1,
        af2_per_s=af2,
        sqrt_a=sqrt_a,
        eccentricity=eccentricity,
        m0_rad=m0,
        delta_n_rad_s=delta_n,
        omega0_rad=omega0,
        omega_dot_rad_s=omega_dot,
        perigee_rad=perigee,
        i0_rad=i0,
        i_dot_rad_s=i_dot,
        cuc_rad=cuc,
        cus_rad=cus,
        crc_m=crc_m,
        crs_m=crs_m,
        cic_rad=cic,
        cis_rad=cis,
        tgd_s=tgd_s,
        tgd2_s=None if message == "FNAV" else tgd2_s,
    )


def _glonass(body: bytes, now: GpsTime) -> GlonassEphemeris:
    slot, channel, day, tb_s, health, *state_km, tau_s, gamma = _GLONASS.unpack_from(body)
    x, y, z, vx, vy, vz, ax, ay, az = (value * 1e3 for value in state_km)
    return GlonassEphemeris(
        sat=_satellite("R", slot),
        channel=channel,
        # The satellite's own flag, and the receiver's doubts about its clock and its orbit.
        healthy=health & 0b111 == 0,
        toe=glonass_reference_time(tb_s, day if 0 < day <= 1461 else 0, now),
        position_m=(x, y, z),
        velocity_m_s=(vx, vy, vz),
        acceleration_m_s2=(ax, ay, az),
        clock_bias_s=-tau_s,
        clock_rate=gamma,
    )
