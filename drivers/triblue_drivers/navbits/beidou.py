"""BeiDou's D1 message and the D2 of its geostationary satellites, on B1I, B2I and B3I.

A subframe is 300 bits: ten de-interleaved words, each with its parity last. The ephemeris is spread over
three subframes of D1, or over subframe 1 of nine frames of D2; here each of those is a *part*.

Specification: BDS-SIS-ICD-B1I, chapter 5.
"""

from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

from triblue_drivers.ephemeris import KeplerEphemeris
from triblue_drivers.gnsstime import BEIDOU_BEHIND_GPS_S, BEIDOU_FIRST_GPS_WEEK, GpsTime
from triblue_drivers.navbits import fields as common
from triblue_drivers.navbits.fields import Field, bits_at, kepler, read_fields, signed, spare

_SUBFRAME_BITS = 300
_DATA_BITS = 224
_PREAMBLE = 0b11100010010
_GENERATOR = 0b10011  # of the BCH(15, 11) code

_HEAD = (
    Field("health", 1), spare(5), Field("accuracy_index", 4), Field("week", 13), Field("toc_s", 17, 8),
    Field("tgd_s", 10, 1e-10, "complement"), Field("tgd2_s", 10, 1e-10, "complement"),
)  # fmt: skip
_AF0, _AF1, _AF2 = signed("af0_s", 24, -33), signed("af1", 22, -50), signed("af2_per_s", 11, -66)
_CUC, _CUS, _CIC, _CIS = (signed(f"{name}_rad", 18, -31) for name in ("cuc", "cus", "cic", "cis"))
_CRC, _CRS = signed("crc_m", 18, -6), signed("crs_m", 18, -6)
_AODE, _TOE = Field("iode", 5), Field("toe_s", 17, 8)


class _Message(NamedTuple):
    words: int  # that are in use
    header_bits: int
    part_s: int
    # How many bits after the header of each part join up to make `layout`.
    bits_by_part: dict[int, int]
    layout: tuple[Field, ...]


_D1 = _Message(
    10, 38, 6, {1: 186, 2: 186, 3: 186},
    (
        *_HEAD, spare(64), _AF2, _AF0, _AF1, _AODE, common.DELTA_N, _CUC, common.M0, common.ECCENTRICITY,
        _CUS, _CRC, _CRS, common.SQRT_A, _TOE, common.I0, _CIC, common.OMEGA_DOT, _CIS, common.I_DOT,
        common.OMEGA0, common.PERIGEE,
    ),
)  # fmt: skip
_D2 = _Message(
    5, 42, 3, {1: 60, 3: 66, 4: 64, 5: 64, 6: 64, 7: 64, 8: 66, 9: 64, 10: 19},
    (
        *_HEAD, spare(38), _AF0, _AF1, _AF2, _AODE, common.DELTA_N, _CUC, common.M0, _CUS,
        common.ECCENTRICITY, common.SQRT_A, _CIC, _CIS, _TOE, common.I0, _CRC, _CRS, common.OMEGA_DOT,
        common.OMEGA0, common.PERIGEE, common.I_DOT,
    ),
)  # fmt: skip
_UTC_SUBFRAME, _UTC_PAGE = 5, 10  # of D1
_UTC = (spare(70), signed("a0_s", 32, -30), signed("a1", 24, -50))


class Part(NamedTuple):
    number: int
    of: int
    frame_start_s: int
    bits: int


def _message(sat: str) -> _Message:
    return _D1 if 6 <= int(sat[1:]) <= 58 else _D2


@cache
def _parity(block: int) -> int:
    remainder = block << 4
    while remainder >= 16:
        remainder ^= _GENERATOR << (remainder.bit_length() - 5)
    return remainder


def _checked_data(subframe: int, words: int) -> int | None:
    data = bits_at(subframe, _SUBFRAME_BITS, 0, 26)
    if data >> 15 != _PREAMBLE or _parity(data & 0x7FF) != bits_at(subframe, _SUBFRAME_BITS, 26, 4):
        return None
    for bits_after in range(_SUBFRAME_BITS - 60, _SUBFRAME_BITS - 30 * words - 1, -30):
        word = subframe >> bits_after & 0x3FFF_FFFF
        if _parity(word >> 19) << 4 | _parity(word >> 8 & 0x7FF) != word & 0xFF:
            return None
        data = data << 22 | word >> 8
    return data << 22 * (10 - words)


def part(sat: str, subframe: int) -> Part | None:
    """None for a subframe that is damaged or no part of the ephemeris."""
    message = _message(sat)
    number = bits_at(subframe, _SUBFRAME_BITS, 15, 3)
    if message is _D2:
        number = bits_at(subframe, _SUBFRAME_BITS, 42, 4) if number == 1 else 0
    if number not in message.bits_by_part or (data := _checked_data(subframe, message.words)) is None:
        return None
    frame_start_s = bits_at(data, _DATA_BITS, 18, 20) - (number - 1) * message.part_s
    bits = bits_at(data, _DATA_BITS, message.header_bits, message.bits_by_part[number])
    return Part(number, len(message.bits_by_part), frame_start_s, bits)


def utc_terms(sat: str, subframe: int) -> tuple[float, float] | None:
    """A0 in seconds and A1, if this is the intact page of D1 that has them."""
    page = bits_at(subframe, _SUBFRAME_BITS, 15, 3), bits_at(subframe, _SUBFRAME_BITS, 43, 7)
    if page != (_UTC_SUBFRAME, _UTC_PAGE) or _message(sat) is not _D1:
        return None
    if (data := _checked_data(subframe, _D1.words)) is None:
        return None
    fields = read_fields(data, _DATA_BITS, *_UTC)
    return fields["a0_s"], fields["a1"]


def ephemeris(sat: str, parts: Mapping[int, int], frame_start_s: int) -> KeplerEphemeris:
    """From the bits of every part of one frame."""
    message, joined = _message(sat), 0
    for number, bits in message.bits_by_part.items():
        joined = joined << bits | parts[number]
    fields = read_fields(joined, sum(message.bits_by_part.values()), *message.layout)
    if fields["toe_s"] != fields["toc_s"]:
        raise ValueError(f"the ephemeris of {sat} changed within a frame")
    sent = GpsTime(fields["week"] + BEIDOU_FIRST_GPS_WEEK, frame_start_s)
    return kepler(fields, sent, BEIDOU_BEHIND_GPS_S, sat=sat, message="D1D2")
