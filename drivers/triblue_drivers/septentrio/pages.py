"""The raw navigation blocks, unpacked into the pages that the satellites sent."""

import struct
from functools import reduce

from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.navbits.collector import NavigationCollector
from triblue_drivers.navbits.glonass import STRING_BITS
from triblue_drivers.septentrio.framing import HEADER_BYTES
from triblue_drivers.septentrio.numbering import GLONASS_CHANNEL_OFFSET, UNKNOWN_GLONASS_SLOT, satellite

_GPS, _QZSS, _FNAV, _INAV, _GLONASS, _BEIDOU = 4017, 4066, 4022, 4023, 4026, 4047
BLOCKS = frozenset((_GPS, _QZSS, _FNAV, _INAV, _GLONASS, _BEIDOU))
_HEAD = struct.Struct("<2B2xBx")
_WORDS_AT = HEADER_BYTES + _HEAD.size
_GLONASS_FRAME_S = 30


def _first_bits(block: bytes, count: int) -> int:
    words = struct.unpack_from(f"<{-(-count // 32)}I", block, _WORDS_AT)
    return int.from_bytes(struct.pack(f">{len(words)}I", *words)) >> (-count % 32)


def decode_page(number: int, block: bytes, time: GpsTime, navigation: NavigationCollector) -> None:
    """`time` is that of the page's last bit."""
    svid, intact, channel = _HEAD.unpack_from(block, HEADER_BYTES)
    if not intact or svid == UNKNOWN_GLONASS_SLOT:
        return
    if number in (_GPS, _QZSS):
        words = struct.unpack_from("<10I", block, _WORDS_AT)
        subframe = reduce(lambda bits, word: bits << 24 | word >> 6 & 0xFFFFFF, words, 0)
        navigation.lnav(satellite(svid, "GJ"), subframe)
    elif number == _INAV:
        navigation.galileo(satellite(svid, "E"), "INAV", _first_bits(block, 234))
    elif number == _FNAV:
        navigation.galileo(satellite(svid, "E"), "FNAV", _first_bits(block, 244))
    elif number == _BEIDOU:
        navigation.beidou(satellite(svid, "C"), _first_bits(block, 300))
    else:
        frame = int((time.total_s() - time.leap_seconds()) // _GLONASS_FRAME_S)
        string = _first_bits(block, STRING_BITS)
        navigation.glonass(satellite(svid, "R"), channel - GLONASS_CHANNEL_OFFSET, string, frame)
