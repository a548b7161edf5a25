"""The raw navigation blocks, unpacked into the pages that the satellites sent."""

import struct

from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.navbits.collector import NavigationCollector
from triblue_drivers.navbits.glonass import STRING_BITS
from triblue_drivers.navbits.words import first_bits, ten_words
from triblue_drivers.septentrio.framing import HEADER_BYTES
from triblue_drivers.septentrio.numbering import GLONASS_CHANNEL_OFFSET, UNKNOWN_GLONASS_SLOT, satellite

_GPS, _QZSS, _FNAV, _INAV, _GLONASS, _BEIDOU = 4017, 4066, 4022, 4023, 4026, 4047
BLOCKS = frozenset((_GPS, _QZSS, _FNAV, _INAV, _GLONASS, _BEIDOU))
_HEAD = struct.Struct("<2B2xBx")
_WORDS_AT = HEADER_BYTES + _HEAD.size
_GLONASS_FRAME_S = 30


def decode_page(number: int, block: bytes, time: GpsTime, navigation: NavigationCollector) -> None:
    """`time` is that of the page's last bit."""
    svid, intact, channel = _HEAD.unpack_from(block, HEADER_BYTES)
    if not intact or svid == UNKNOWN_GLONASS_SLOT:
        return
    if number in (_GPS, _QZSS):
        navigation.lnav(satellite(svid, "GJ"), ten_words(block, _WORDS_AT, 24, shift=6))
    elif number == _INAV:
        navigation.galileo(satellite(svid, "E"), "INAV", first_bits(block, _WORDS_AT, 234))
    elif number == _FNAV:
        navigation.galileo(satellite(svid, "E"), "FNAV", first_bits(block, _WORDS_AT, 244))
    elif number == _BEIDOU:
        navigation.beidou(satellite(svid, "C"), first_bits(block, _WORDS_AT, 300))
    else:
        frame = int((time.total_s() - time.leap_seconds()) // _GLONASS_FRAME_S)
        string = first_bits(block, _WORDS_AT, STRING_BITS)
        navigation.glonass(satellite(svid, "R"), channel - GLONASS_CHANNEL_OFFSET, string, frame)
