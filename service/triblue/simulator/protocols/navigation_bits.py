"""Navigation data as the bits that GPS (LNAV) and Galileo (I/NAV) send. Unused terms are zero."""

import anycrc

from triblue.simulator.constellation import KLOBUCHAR, utc_offset
from triblue_drivers.ephemeris import KeplerEphemeris
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.navbits.fields import SEMICIRCLE_RAD

_Field = tuple[float, int]  # a value in units of its last bit, and its width
_CRC = anycrc.Model("CRC24-LTE-A")
_GALILEO_FIRST_GPS_WEEK = 1024
GALILEO_ACCURACY_INDEX = 107


def _pack(total_bits: int, *fields: _Field) -> int:
    packed = 0
    for value, bits in fields:
        packed = packed << bits | round(value) % (1 << bits)
        total_bits -= bits
    return packed << total_bits


def _angle(angle_rad: float) -> _Field:
    return angle_rad / SEMICIRCLE_RAD * 2**31, 32


def _subframe(number: int, sent: GpsTime, *fields: _Field) -> int:
    return _pack(
        240, (0x8B, 8), (0, 16), (sent.tow_s // 6 + number, 17), (0, 2), (number, 3), (0, 2), *fields
    )


def lnav_subframes(e: KeplerEphemeris, sent: GpsTime) -> list[int]:
    """Subframes 1 to 3, of 240 bits each."""
    issue = e.iode, 8
    clock = (e.toc.tow_s / 16, 16), (0, 8), (e.af1 * 2**43, 16), (e.af0_s * 2**31, 22)
    shape = (e.eccentricity * 2**33, 32), (0, 16), (e.sqrt_a * 2**19, 32), (e.toe.tow_s / 16, 16)
    plane = _angle(e.omega0_rad), (0, 16), _angle(e.i0_rad), (0, 16), _angle(e.perigee_rad)
    return [
        _subframe(1, sent, (sent.week, 10), (1, 2), (0, 100), (e.tgd_s * 2**31, 8), issue, *clock),
        _subframe(2, sent, issue, (0, 32), _angle(e.m0_rad), (0, 16), *shape),
        _subframe(3, sent, (0, 16), *plane, (0, 24), issue),
    ]


def lnav_ionosphere(sent: GpsTime) -> int:
    """Page 18 of subframe 4."""
    terms = zip(KLOBUCHAR.alpha + KLOBUCHAR.beta, (30, 27, 24, 24, -11, -14, -16, -16), strict=True)
    model = [(value * 2.0**power, 8) for value, power in terms]
    leap_s = sent.leap_seconds(), 8
    utc = utc_offset("G", sent)
    offset = (utc.a1 * 2**50, 24), (utc.a0_s * 2**30, 32), (utc.reference.tow_s / 4096, 8), (sent.week, 8)
    return _subframe(4, sent, (1, 2), (56, 6), *model, *offset, leap_s, (0, 16), leap_s)


def inav_pages(e: KeplerEphemeris, sent: GpsTime) -> list[int]:
    """Words 1 to 5, each as an even and an odd half page of 120 bits, padded to 128."""
    issue = e.iode, 10
    clock = (e.toc.tow_s / 60, 14), (e.af0_s * 2**34, 31), (e.af1 * 2**46, 21)
    delays = (e.tgd_s * 2**32, 10), ((e.tgd2_s or 0) * 2**32, 10)
    words = [
        (
            issue,
            (e.toe.tow_s / 60, 14),
            _angle(e.m0_rad),
            (e.eccentricity * 2**33, 32),
            (e.sqrt_a * 2**19, 32),
        ),
        (issue, _angle(e.omega0_rad), _angle(e.i0_rad), _angle(e.perigee_rad)),
        (issue, (0, 104), (GALILEO_ACCURACY_INDEX, 8)),
        (issue, (int(e.sat[1:]), 6), (0, 32), *clock),
        ((0, 41), *delays, (0, 6), (sent.week - _GALILEO_FIRST_GPS_WEEK, 12), (sent.tow_s, 20)),
    ]
    return [_inav_page(_pack(128, (number, 6), *word)) for number, word in enumerate(words, start=1)]


def inav_utc_page(sent: GpsTime) -> int:
    """Word 6."""
    utc, leap_s = utc_offset("E", sent), (sent.leap_seconds(), 8)
    terms = (utc.a0_s * 2**30, 32), (utc.a1 * 2**50, 24)
    reference = (utc.reference.tow_s / 3600, 8), (sent.week, 8)
    return _inav_page(_pack(128, (6, 6), *terms, leap_s, *reference, (0, 11), leap_s, (sent.tow_s, 20)))


def _inav_page(word: int) -> int:
    even, odd = word >> 16, _pack(82, (0b10, 2), (word, 16))
    crc: int = _CRC.calc((even << 82 | odd).to_bytes(25))
    return _pack(256, (even, 114), (0, 14), (odd, 82), (crc, 24))
