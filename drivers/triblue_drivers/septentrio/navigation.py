"""What the receiver has decoded: GPSNav, QZSNav, GALNav, BDSNav and GLONav; GPSIon; and the Utc blocks.

`now` need only be right to some years: each block has its own short week.
"""

import struct
from typing import Any

from triblue_drivers.ephemeris import (
    GlonassEphemeris,
    KeplerEphemeris,
    Klobuchar,
    UtcOffset,
)
from triblue_drivers.gnsstime import BEIDOU_BEHIND_GPS_S, BEIDOU_FIRST_GPS_WEEK, GpsTime, full_week
from triblue_drivers.navbits.fields import GLONASS_VECTORS, glonass_orbit, in_radians, kepler, unpack_fields
from triblue_drivers.septentrio.framing import HEADER_BYTES
from triblue_drivers.septentrio.numbering import GLONASS_CHANNEL_OFFSET, UNKNOWN_GLONASS_SLOT, satellite
from triblue_drivers.utc_offsets import beidou_utc_offset, utc_offset

_NO_DATA = -2e10
_CLOCK_AND_ORBIT = (
    "I3f2fdfdfdIfdfdfd2f2xH",
    "toc_s af2_per_s af1 af0_s crs_m delta_n_rad_s m0_rad cuc_rad eccentricity cus_rad sqrt_a toe_s cic_rad "
    "omega0_rad cis_rad i0_rad crc_m perigee_rad omega_dot_rad_s i_dot_rad_s week",
)
_LNAV = (
    "<B4x2B3x2B2xf" + _CLOCK_AND_ORBIT[0],
    "svid accuracy_index health iode iode3 tgd_s " + _CLOCK_AND_ORBIT[1],
)
_BEIDOU = (
    "<B3x2BxB2x2f" + _CLOCK_AND_ORBIT[0],
    "svid accuracy_index health iode tgd_s tgd2_s " + _CLOCK_AND_ORBIT[1],
)
_GALILEO = (
    "<2B6d9f2I2fdH2x2Hx2Bx2f",
    "svid source sqrt_a m0_rad eccentricity i0_rad perigee_rad omega0_rad omega_dot_rad_s i_dot_rad_s "
    "delta_n_rad_s cuc_rad cus_rad crc_m crs_m cic_rad cis_rad toe_s toc_s af2_per_s af1 af0_s week iode "
    "health fnav_sisa inav_sisa tgd_s tgd2_s",
)
_GLONASS = "<2B3d8f4xIH3xB4xB", f"svid channel {GLONASS_VECTORS} gamma tau_s toe_s week bn ln"
_INAV, _FNAV = 2, 16


def _toe(fields: dict[str, Any], now: GpsTime, first_week: int = 0) -> GpsTime:
    return GpsTime(full_week(fields["week"] + first_week, now.week), float(fields["toe_s"]))


def gps_or_qzss(block: bytes, now: GpsTime) -> KeplerEphemeris | None:
    fields = in_radians(unpack_fields(block, HEADER_BYTES, *_LNAV))
    if fields["iode"] != fields["iode3"] or fields["tgd_s"] == _NO_DATA:
        return None
    sat = satellite(fields["svid"], "GJ")
    return kepler(fields, _toe(fields, now), sat=sat, message="LNAV")


def beidou(block: bytes, now: GpsTime) -> KeplerEphemeris:
    fields = in_radians(unpack_fields(block, HEADER_BYTES, *_BEIDOU))
    for name in ("tgd_s", "tgd2_s"):  # sent in steps of 0.1 ns
        fields[name] = (
            None if name == "tgd2_s" and fields[name] == _NO_DATA else round(fields[name] * 1e10) * 1e-10
        )
    toe, sat = _toe(fields, now, BEIDOU_FIRST_GPS_WEEK), satellite(fields["svid"], "C")
    return kepler(fields, toe, BEIDOU_BEHIND_GPS_S, sat=sat, message="D1D2")


def galileo(block: bytes, now: GpsTime) -> KeplerEphemeris | None:
    fields = in_radians(unpack_fields(block, HEADER_BYTES, *_GALILEO))
    if fields["source"] not in (_INAV, _FNAV) or fields["tgd_s"] == _NO_DATA:
        return None
    inav = fields["source"] == _INAV
    if not inav:
        del fields["tgd2_s"]
    # Four bits for each of E1, E5b and E5a; the lowest says whether the other three are known.
    states = [fields["health"] >> shift & 15 for shift in ((0, 4) if inav else (8,))]
    faults = sum(state >> 1 for state in states if state & 1)
    sat = satellite(fields["svid"], "E")
    fields |= {"health": faults, "accuracy_index": fields["inav_sisa" if inav else "fnav_sisa"]}
    return kepler(fields, _toe(fields, now), sat=sat, message="INAV" if inav else "FNAV")


def glonass(block: bytes, now: GpsTime) -> GlonassEphemeris | None:
    fields = unpack_fields(block, HEADER_BYTES, *_GLONASS)
    if fields["svid"] == UNKNOWN_GLONASS_SLOT:
        return None
    sat, channel = satellite(fields["svid"], "R"), fields["channel"] - GLONASS_CHANNEL_OFFSET
    healthy = not (fields["bn"] & 4 or fields["ln"])
    return glonass_orbit(
        fields, unit_m=1000, sat=sat, channel=channel, healthy=healthy, toe=_toe(fields, now)
    )


def offset_to_utc(system: str, block: bytes, now: GpsTime) -> UtcOffset | None:
    """GPSUtc, GALUtc or BDSUtc."""
    a1, a0_s = struct.unpack_from("<fd", block, 16)
    if _NO_DATA in (a0_s, a1):
        return None
    if system == "C":
        return beidou_utc_offset(a0_s, a1, now)
    tot_s, week = struct.unpack_from("<IB", block, 28)
    return utc_offset(system, a0_s, a1, tot_s, week, now)


def klobuchar(block: bytes, _: GpsTime) -> Klobuchar:
    return Klobuchar(struct.unpack_from("<4f", block, 16), struct.unpack_from("<4f", block, 32))
