"""RXM-SFRBX: unpacks the receiver's 32-bit words into the pages that the satellites sent.

The modernised messages (CNAV, B-CNAV, Galileo E6), SBAS and NavIC are passed over.
"""

import struct
from functools import lru_cache

from triblue_drivers.navbits import glonass, lnav
from triblue_drivers.navbits.collector import NavigationCollector
from triblue_drivers.navbits.words import first_bits, ten_words
from triblue_drivers.ublox.numbering import GLONASS_CHANNEL_OFFSET, SYSTEMS

_HEAD = struct.Struct("<5B3x")
_WORDS_AT = _HEAD.size
_UNKNOWN_SLOT = 255


@lru_cache(maxsize=1024)
def _source(head: bytes) -> tuple[str, str | None, int, int] | None:
    """The satellite, the signal, the GLONASS channel and the count of words. None if it is passed over."""
    gnss, number, signal, channel, count = _HEAD.unpack(head)
    system = SYSTEMS.get(gnss)
    if system is None or system.letter in "SI" or number == _UNKNOWN_SLOT:
        return None
    return system.sat(number), system.signals.get(signal), channel - GLONASS_CHANNEL_OFFSET, count


def decode_sfrbx(payload: bytes, navigation: NavigationCollector) -> None:
    if not (source := _source(payload[:_WORDS_AT])):
        return
    sat, signal, channel, count = source
    if len(payload) < _WORDS_AT + 4 * count:
        raise ValueError("fewer words than their count")
    match sat[0], signal:
        case "E", "1B" | "1C" | "7I" if count >= 8:
            even, odd = divmod(first_bits(payload, _WORDS_AT, 256), 1 << 128)
            navigation.galileo(sat, "INAV", even >> 14 << 120 | odd >> 8)
        case "E", "5I" if count >= 8:
            navigation.galileo(sat, "FNAV", first_bits(payload, _WORDS_AT, 244))
        case "G" | "J", _ if count == 10:
            subframe = ten_words(payload, _WORDS_AT, 24, shift=6)
            # Older firmware leaves the signal out, so only the preamble's place tells LNAV from CNAV.
            if subframe >> (lnav.SUBFRAME_BITS - 8) == lnav.PREAMBLE:
                navigation.lnav(sat, subframe)
        case "C", "2I" | "7I" | "6I" if count == 10:
            navigation.beidou(sat, ten_words(payload, _WORDS_AT, 30))
        case "R", _ if count == 4:
            superframe_and_frame = first_bits(payload, _WORDS_AT + 12, 32) & 0xFFFF00FF
            navigation.glonass(
                sat, channel, first_bits(payload, _WORDS_AT, glonass.STRING_BITS), superframe_and_frame
            )
