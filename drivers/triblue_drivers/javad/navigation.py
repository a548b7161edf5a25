"""GREIS ephemerides: [GE] GPS, [QE] QZSS, [EN] Galileo, [CN] BeiDou, [NE] GLONASS; [IO], [UO], [EU], [CU]."""

import struct
from collections.abc import Callable
from functools import partial
from math import pi

from triblue_drivers.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris, Klobuchar, UtcOffset
from triblue_drivers.gnsstime import BEIDOU_BEHIND_GPS_S, BEIDOU_FIRST_GPS_WEEK, GpsTime
from triblue_drivers.navbits.fields import GLONASS_VECTORS, glonass_orbit, in_radians, kepler, unpack_fields
from triblue_drivers.stream.calendar import UtcParameters
from triblue_drivers.stream.undated import glonass_reference_time, reference_time
from triblue_drivers.utc_offsets import beidou_utc_offset, utc_offset

_SYSTEMS = {b"GE": "G", b"QE": "J", b"EN": "E", b"CN": "C", b"NE": "R"}
EPHEMERIS_MESSAGES = frozenset(_SYSTEMS)
UTC_MESSAGES = {b"UO": "G", b"EU": "E", b"CU": "C"}

_KEPLER = (
    "<B7xiBBh4fih6d9f",
    "number toc_s accuracy_index health week tgd_s af2_per_s af1 af0_s toe_s iode sqrt_a eccentricity m0_rad "
    "omega0_rad i0_rad perigee_rad delta_n_rad_s omega_dot_rad_s i_dot_rad_s crc_m crs_m cuc_rad cus_rad "
    "cic_rad cis_rad",
)
_COMMON_BYTES = struct.calcsize(_KEPLER[0])
_GLONASS = "<Bbh4xiB2x3d6f8x2f", f"slot channel day tb_s health {GLONASS_VECTORS} tau_s gamma"
_GALILEO_MESSAGES = {0: "INAV", 1: "FNAV", 2: "INAV"}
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
    fields = in_radians(unpack_fields(body, 0, *_KEPLER), pi)
    message, tgd2_s, af0_rest_at, first_week, behind_s = "LNAV", None, _GPS_AF0_REST_AT, 0, 0
    if system == "E":
        fields["tgd_s"], tgd2_s, kind = struct.unpack_from("<2f13xB", body, _COMMON_BYTES)
        if kind not in _GALILEO_MESSAGES:
            return None
        message, af0_rest_at = _GALILEO_MESSAGES[kind], _COMMON_BYTES + 22
    elif system == "C":
        tgd2_s, kind = struct.unpack_from("<fB", body, _COMMON_BYTES)
        if kind > _LAST_BEIDOU_D1D2_TYPE:
            return None
        message, af0_rest_at = "D1D2", _COMMON_BYTES + 5
        first_week, behind_s = BEIDOU_FIRST_GPS_WEEK, BEIDOU_BEHIND_GPS_S
    elif any(body[_COMMON_BYTES : _COMMON_BYTES + 1]):
        return None
    if len(body) >= af0_rest_at + 4:
        fields["af0_s"] += struct.unpack_from("<f", body, af0_rest_at)[0]
    toe = reference_time(fields["week"] + first_week, fields["toe_s"], now)
    sat = _satellite(system, fields["number"] - (192 if system == "J" else 0))
    return kepler(
        fields, toe, behind_s, sat=sat, message=message, tgd2_s=None if message == "FNAV" else tgd2_s
    )


def _glonass(body: bytes, now: GpsTime) -> GlonassEphemeris:
    fields = unpack_fields(body, 0, *_GLONASS)
    toe = glonass_reference_time(fields["tb_s"], fields["day"] if 0 < fields["day"] <= 1461 else 0, now)
    # The satellite's own flag, and the receiver's doubts about its clock and its orbit.
    sat, healthy = _satellite("R", fields["slot"]), fields["health"] & 0b111 == 0
    return glonass_orbit(fields, unit_m=1000, sat=sat, channel=fields["channel"], healthy=healthy, toe=toe)
