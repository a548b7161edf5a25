"""RTCM ephemerides: 1019 GPS, 1020 GLONASS, 1041 NavIC, 1042 BeiDou, 1044 QZSS, 1045 and 1046 Galileo."""

from functools import lru_cache
from typing import Any, Literal, NamedTuple

from triblue_drivers.ephemeris import Ephemeris
from triblue_drivers.gnsstime import BEIDOU_BEHIND_GPS_S, BEIDOU_FIRST_GPS_WEEK, GpsTime
from triblue_drivers.navbits import fields as common
from triblue_drivers.navbits.fields import Field, angle, glonass_orbit, kepler, read_fields, signed, spare
from triblue_drivers.stream.undated import glonass_reference_time, reference_time


class Kind(NamedTuple):
    system: str
    message: Literal["LNAV", "INAV", "FNAV", "D1D2"]
    first_week: int
    weeks: int  # after which the count starts again
    layout: tuple[Field, ...]


def _orbit(toe: Field, bits: int = 16, metres: int = -5, radians: int = -29) -> tuple[Field, ...]:
    return (
        signed("crs_m", bits, metres), common.DELTA_N, common.M0, signed("cuc_rad", bits, radians),
        common.ECCENTRICITY, signed("cus_rad", bits, radians), common.SQRT_A, toe,
        signed("cic_rad", bits, radians), common.OMEGA0, signed("cis_rad", bits, radians), common.I0,
        signed("crc_m", bits, metres), common.PERIGEE, common.OMEGA_DOT,
    )  # fmt: skip


def _axis(name: str) -> tuple[Field, ...]:
    velocity, acceleration, position = common.glonass_axis(name)
    return velocity, position, acceleration


_HEAD = (spare(12), Field("number", 6))
_WEEK, _IODE, _TGD = Field("week", 10), Field("iode", 8), signed("tgd_s", 8, -31)
_URA = Field("accuracy_index", 4)
_TOC, _TOE = Field("toc_s", 16, 16), Field("toe_s", 16, 16)
_CLOCK = (signed("af2_per_s", 8, -55), signed("af1", 16, -43), signed("af0_s", 22, -31))
_GALILEO = (
    *_HEAD, Field("week", 12), Field("iode", 10), Field("accuracy_index", 8), common.I_DOT,
    Field("toc_s", 14, 60), signed("af2_per_s", 6, -59), signed("af1", 21, -46), signed("af0_s", 31, -34),
    *_orbit(Field("toe_s", 14, 60)), signed("tgd_s", 10, -32),
)  # fmt: skip
KEPLER = {
    1019: Kind("G", "LNAV", 0, 1024, (
        *_HEAD, _WEEK, _URA, spare(2), common.I_DOT, _IODE, _TOC, *_CLOCK, spare(10), *_orbit(_TOE),
        _TGD, Field("health", 6),
    )),
    1041: Kind("I", "LNAV", 0, 1024, (
        *_HEAD, _WEEK, *_CLOCK[::-1], _URA, _TOC, _TGD, angle("delta_n_rad_s", 22, -41), _IODE, spare(10),
        Field("health", 2), *(signed(f"{name}_rad", 15, -28) for name in ("cuc", "cus", "cic", "cis")),
        signed("crc_m", 15, -4), signed("crs_m", 15, -4), common.I_DOT, common.M0, _TOE, common.ECCENTRICITY,
        common.SQRT_A, common.OMEGA0, common.PERIGEE, angle("omega_dot_rad_s", 22, -41), common.I0,
    )),
    1042: Kind("C", "D1D2", BEIDOU_FIRST_GPS_WEEK, 8192, (
        *_HEAD, Field("week", 13), _URA, common.I_DOT, Field("iode", 5), Field("toc_s", 17, 8),
        signed("af2_per_s", 11, -66), signed("af1", 22, -50), signed("af0_s", 24, -33), spare(5),
        *_orbit(Field("toe_s", 17, 8), 18, -6, -31), Field("tgd_s", 10, 1e-10, "complement"),
        Field("tgd2_s", 10, 1e-10, "complement"), Field("health", 1),
    )),
    1044: Kind("J", "LNAV", 0, 1024, (
        spare(12), Field("number", 4), _TOC, *_CLOCK, _IODE, *_orbit(_TOE), common.I_DOT, spare(2), _WEEK,
        _URA, Field("health", 6), _TGD,
    )),
    1045: Kind("E", "FNAV", 1024, 4096, (*_GALILEO, Field("health", 3))),
    1046: Kind("E", "INAV", 1024, 4096, (*_GALILEO, signed("tgd2_s", 10, -32), Field("health", 6))),
}  # fmt: skip
GLONASS_EPHEMERIS = 1020
_GLONASS = (
    *_HEAD, Field("channel", 5), spare(16), Field("bn", 1), spare(1), Field("tb_s", 7, 900),
    *_axis("x"), *_axis("y"), *_axis("z"), spare(1), Field("gamma", 11, 2.0**-40, "magnitude"), spare(3),
    Field("tau_s", 22, 2.0**-30, "magnitude"), spare(15), Field("day", 11), spare(2),
    Field("has_cycle", 1), spare(43), Field("cycle", 5),
)  # fmt: skip
_CHANNEL_OFFSET = 7
EPHEMERIDES = frozenset((*KEPLER, GLONASS_EPHEMERIS))


@lru_cache(maxsize=256)  # a station repeats each ephemeris every few seconds
def read_ephemeris(number: int, payload: bytes) -> dict[str, Any]:
    """The message's fields and `sat`. Raises ValueError if it is too short or names no satellite."""
    kind = KEPLER.get(number)
    fields = read_fields(int.from_bytes(payload), 8 * len(payload), *(kind.layout if kind else _GLONASS))
    if not fields["number"]:
        raise ValueError("not a satellite number")
    if not kind:
        fields["channel"] -= _CHANNEL_OFFSET
    return {**fields, "sat": f"{kind.system if kind else 'R'}{fields['number']:02d}"}


def ephemeris(number: int, fields: dict[str, Any], now: GpsTime) -> Ephemeris:
    if number == GLONASS_EPHEMERIS:
        toe = glonass_reference_time(fields["tb_s"], fields["day"], now)
        healthy = not fields["bn"]  # Trimble sets the other flag, ln, on healthy satellites
        return glonass_orbit(fields, sat=fields["sat"], channel=fields["channel"], healthy=healthy, toe=toe)
    kind = KEPLER[number]
    toe = reference_time(fields["week"] + kind.first_week, fields["toe_s"], now, kind.weeks)
    behind_gps_s = BEIDOU_BEHIND_GPS_S if kind.system == "C" else 0
    return kepler(fields, toe, behind_gps_s, message=kind.message)
