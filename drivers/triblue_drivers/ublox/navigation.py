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
_ODD_HALF = (1 << 120) - 1  # of an I/NAV page


@lru_cache(maxsize=1024)
def _source(head: bytes) -> tuple[str, str | None, int, int]:
    """The satellite, the kind of page (None if it is passed over), the GLONASS channel and the length."""
    gnss, number, signal, channel, count = _HEAD.unpack(head)
    system = SYSTEMS.get(gnss)
    if system is None or system.letter in "SI" or number == _UNKNOWN_SLOT:
        return "", None, 0, 0
    kind = None
    match system.letter, system.signals.get(signal):
        case "E", "1B" | "1C" | "7I" if count >= 8:
            kind = "INAV"
        case "E", "5I" if count >= 8:
            kind = "FNAV"
        case "G" | "J", _ if count == 10:
            kind = "LNAV"
        case "C", "2I" | "7I" | "6I" if count == 10:
            kind = "D1D2"
        case "R", _ if count == 4:
            kind = "FDMA"
    return system.sat(number), kind, channel - GLONASS_CHANNEL_OFFSET, _WORDS_AT + 4 * count


def decode_sfrbx(navigation: NavigationCollector, payload: bytes) -> None:
    sat, kind, channel, length = _source(payload[:_WORDS_AT])
    if len(payload) < length:
        raise ValueError("fewer words than their count")
    if kind == "INAV":
        halves = first_bits(payload, _WORDS_AT, 256)
        navigation.galileo(sat, "INAV", halves >> 142 << 120 | halves >> 8 & _ODD_HALF)
    elif kind == "FNAV":
        navigation.galileo(sat, "FNAV", first_bits(payload, _WORDS_AT, 244))
    elif kind == "LNAV":
        subframe = ten_words(payload, _WORDS_AT, 24, shift=6)
        # Older firmware leaves the signal out, so only the preamble's place tells LNAV from CNAV.
        if subframe >> (lnav.SUBFRAME_BITS - 8) == lnav.PREAMBLE:
            navigation.lnav(sat, subframe)
    elif kind == "D1D2":
        navigation.beidou(sat, ten_words(payload, _WORDS_AT, 30))
    elif kind == "FDMA":
        superframe_and_frame = first_bits(payload, _WORDS_AT + 12, 32) & 0xFFFF00FF
        string = first_bits(payload, _WORDS_AT, glonass.STRING_BITS)
        navigation.glonass(sat, channel, string, superframe_and_frame)
