"""Galileo's I/NAV (E1-B, E5b) and F/NAV (E5a) messages.

An I/NAV page is 234 bits: the even half's 114 without its tail, then the odd half's 120. It carries one
128-bit word. An F/NAV page is 244 bits.

Specification: the Galileo Open Service Signal-in-Space ICD, chapters 4 and 5.
"""

from collections.abc import Mapping
from typing import Literal

from triblue_drivers.ephemeris import KeplerEphemeris, UtcOffset
from triblue_drivers.gnsstime import GpsTime, full_week
from triblue_drivers.navbits import fields as common
from triblue_drivers.navbits.fields import Field, kepler, mask_of, read_fields, signed, spare
from triblue_drivers.rtcm.framing import crc24q
from triblue_drivers.utc_offsets import utc_offset

Message = Literal["INAV", "FNAV"]

_WORD_BITS = {"INAV": 128, "FNAV": 244}
_BITS_AFTER_NUMBER = {"INAV": 226, "FNAV": 238}
# Each half of an I/NAV page begins with two bits: whether it is the odd one, and whether it is an alert.
_INAV_KINDS, _EVEN_THEN_ODD = 0b11 << 232 | 0b11 << 118, 0b10 << 118
_FIRST_GPS_WEEK = 1024

_HEAD = (spare(6), Field("iode", 10))
_TOE = Field("toe_s", 14, 60)
_CLOCK = (
    Field("toc_s", 14, 60),
    signed("af0_s", 31, -34),
    signed("af1", 21, -46),
    signed("af2_per_s", 6, -59),
)
_IN_PLANE = (
    signed("cuc_rad", 16, -29), signed("cus_rad", 16, -29), signed("crc_m", 16, -5), signed("crs_m", 16, -5),
)  # fmt: skip
_OUT_OF_PLANE = (signed("cic_rad", 16, -29), signed("cis_rad", 16, -29))
_SENT = (Field("week", 12), Field("tow_s", 20))
_IONOSPHERE = spare(41)

WORDS: dict[Message, dict[int, tuple[Field, ...]]] = {
    "INAV": {
        1: (*_HEAD, _TOE, common.M0, common.ECCENTRICITY, common.SQRT_A),
        2: (*_HEAD, common.OMEGA0, common.I0, common.PERIGEE, common.I_DOT),
        3: (*_HEAD, common.OMEGA_DOT, common.DELTA_N, *_IN_PLANE, Field("accuracy_index", 8)),
        4: (*_HEAD, Field("number", 6), *_OUT_OF_PLANE, *_CLOCK),
        5: (
            spare(6), _IONOSPHERE, signed("tgd_s", 10, -32), signed("tgd2_s", 10, -32), Field("health", 4),
            Field("data_invalid", 2), *_SENT,
        ),
    },
    "FNAV": {
        1: (
            spare(6), Field("number", 6), Field("iode", 10), *_CLOCK, Field("accuracy_index", 8), _IONOSPHERE,
            signed("tgd_s", 10, -32), Field("health", 2), *_SENT, Field("data_invalid", 1),
        ),
        2: (
            *_HEAD, common.M0, common.OMEGA_DOT, common.ECCENTRICITY, common.SQRT_A, common.OMEGA0,
            common.I_DOT,
        ),
        3: (*_HEAD, common.I0, common.PERIGEE, common.DELTA_N, *_IN_PLANE, _TOE),
        4: (*_HEAD, *_OUT_OF_PLANE),
    },
}  # fmt: skip
UTC_WORD = {"INAV": 6, "FNAV": 4}
_BITS_BEFORE_UTC = {"INAV": 6, "FNAV": 48}
_UTC = (signed("a0_s", 32, -30), signed("a1", 24, -50), spare(8), Field("tot_s", 8, 3600), Field("week", 8))
# Of each word: the bits that make the ephemeris, apart from the second of sending.
CONTENT_BITS = {
    message: {
        word_type: mask_of(_WORD_BITS[message], layout, without="tow_s")
        for word_type, layout in words.items()
    }
    for message, words in WORDS.items()
}


def is_intact(message: Message, page: int) -> bool:
    """False for an alert page too."""
    if message == "FNAV":
        return not crc24q((page >> 6).to_bytes(30))
    return page & _INAV_KINDS == _EVEN_THEN_ODD and not crc24q((page >> 14).to_bytes(28))


def word_of(message: Message, page: int) -> int:
    # The even half of I/NAV has the word's first 112 bits, and the odd half its last 16.
    return page if message == "FNAV" else page >> 120 << 16 | page >> 102 & 0xFFFF


def number(message: Message, page: int) -> int:
    """Of the word that a page carries."""
    return page >> _BITS_AFTER_NUMBER[message] & 0x3F


def issue(message: Message, number: int, word: int) -> int | None:
    """IODnav of a word of the ephemeris; I/NAV word 5 has none."""
    if number == 5:
        return None
    return word >> _WORD_BITS[message] - (22 if number == 1 and message == "FNAV" else 16) & 0x3FF


def offset_to_utc(message: Message, word: int, now: GpsTime) -> UtcOffset | None:
    """From the word numbered `UTC_WORD`."""
    fields = read_fields(word, _WORD_BITS[message], spare(_BITS_BEFORE_UTC[message]), *_UTC)
    return utc_offset("E", fields["a0_s"], fields["a1"], fields["tot_s"], fields["week"], now)


def ephemeris(sat: str, message: Message, words: Mapping[int, int], near: GpsTime) -> KeplerEphemeris:
    """From the words of one issue. Raises ValueError if they name another satellite."""
    fields = {}
    for word_type, layout in WORDS[message].items():
        fields.update(read_fields(words[word_type], _WORD_BITS[message], *layout))
    if fields["number"] != int(sat[1:]):
        raise ValueError(f"the ephemeris on {sat} is another satellite's")
    sent = GpsTime(full_week(fields["week"] + _FIRST_GPS_WEEK, near.week, 4096), fields["tow_s"])
    return kepler(fields, sent, sat=sat, message=message, health=fields["health"] | fields["data_invalid"])
