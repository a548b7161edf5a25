"""The legacy navigation message of GPS and QZSS. A subframe is 240 bits: ten words without their parity.

Specifications: IS-GPS-200, section 20.3.3, and IS-QZSS-PNT.
"""

from collections.abc import Mapping

from triblue_drivers.ephemeris import KeplerEphemeris, Klobuchar, UtcOffset
from triblue_drivers.gnsstime import GpsTime, full_week
from triblue_drivers.navbits import fields as common
from triblue_drivers.navbits.fields import Field, bits_at, kepler, read_fields, signed, spare
from triblue_drivers.stream.calendar import UtcParameters
from triblue_drivers.utc_offsets import utc_offset

SUBFRAME_BITS = 240
PREAMBLE = 0x8B
_ISSUE_AT = {1: 168, 2: 48, 3: 216}
CONTENT_BITS = (1 << SUBFRAME_BITS - 48) - 1  # the first two words tell when a subframe was sent
_IONOSPHERE_PAGE = 0b01_111000  # data id 1, page id 56

SUBFRAMES = {
    1: (
        spare(24), Field("next_subframe_s", 17, 6), spare(7), Field("week", 10), spare(2),
        Field("accuracy_index", 4), Field("health", 6), spare(90), signed("tgd_s", 8, -31), spare(8),
        Field("toc_s", 16, 16), signed("af2_per_s", 8, -55), signed("af1", 16, -43), signed("af0_s", 22, -31),
    ),
    2: (
        spare(48), Field("iode", 8), signed("crs_m", 16, -5), common.DELTA_N, common.M0,
        signed("cuc_rad", 16, -29), common.ECCENTRICITY, signed("cus_rad", 16, -29), common.SQRT_A,
        Field("toe_s", 16, 16),
    ),
    3: (
        spare(48), signed("cic_rad", 16, -29), common.OMEGA0, signed("cis_rad", 16, -29), common.I0,
        signed("crc_m", 16, -5), common.PERIGEE, common.OMEGA_DOT, spare(8), common.I_DOT,
    ),
}  # fmt: skip
_IONOSPHERE = tuple(signed(str(n), 8, power) for n, power in enumerate((-30, -27, -24, -24, 11, 14, 16, 16)))
_UTC = (spare(120), signed("a1", 24, -50), signed("a0_s", 32, -30), Field("tot_s", 8, 4096), Field("week", 8))
_LEAP_SECONDS = (spare(192), signed("now_s", 8, 0), Field("week", 8), Field("day", 8), signed("next_s", 8, 0))


def number(subframe: int) -> int:
    return subframe >> SUBFRAME_BITS - 46 & 7


def issue(subframe: int) -> int | None:
    """The issue of data of subframes 1 to 3; None for the others."""
    start = _ISSUE_AT.get(number(subframe))
    return None if start is None else bits_at(subframe, SUBFRAME_BITS, start, 8)


def ephemeris(sat: str, subframes: Mapping[int, int], near: GpsTime) -> KeplerEphemeris:
    """From subframes 1 to 3 of one issue. `near` resolves the 10-bit week."""
    fields = {}
    for subframe_number, layout in SUBFRAMES.items():
        fields.update(read_fields(subframes[subframe_number], SUBFRAME_BITS, *layout))
    sent = GpsTime(full_week(fields["week"], near.week), fields["next_subframe_s"])
    return kepler(fields, sent, sat=sat, message="LNAV")


def klobuchar(subframe: int) -> Klobuchar | None:
    """The ionosphere model, if this is page 18 of a GPS subframe 4."""
    if number(subframe) != 4 or bits_at(subframe, SUBFRAME_BITS, 48, 8) != _IONOSPHERE_PAGE:
        return None
    _, a0, a1, a2, a3, b0, b1, b2, b3 = read_fields(subframe, SUBFRAME_BITS, spare(56), *_IONOSPHERE).values()
    return Klobuchar((a0, a1, a2, a3), (b0, b1, b2, b3))


def offset_to_utc(subframe: int, now: GpsTime) -> UtcOffset | None:
    """From the ionosphere's page."""
    fields = read_fields(subframe, SUBFRAME_BITS, *_UTC)
    return utc_offset("G", fields["a0_s"], fields["a1"], fields["tot_s"], fields["week"], now)


def utc_parameters(subframe: int) -> UtcParameters:
    """They share the ionosphere's page."""
    fields = read_fields(subframe, SUBFRAME_BITS, *_LEAP_SECONDS)
    return UtcParameters(int(fields["now_s"]), int(fields["next_s"]), fields["week"], fields["day"])
