"""RXM-SFRBX: unpacks the receiver's 32-bit words into the pages that the satellites sent.

The modernised messages (CNAV, B-CNAV, Galileo E6), SBAS and NavIC are passed over.
"""

import struct
from collections.abc import Sequence

from triblue_drivers.navbits import glonass, lnav
from triblue_drivers.navbits.collector import NavigationCollector
from triblue_drivers.ublox.numbering import GLONASS_CHANNEL_OFFSET, SYSTEMS

_HEAD = struct.Struct("<5B3x")
_UNKNOWN_SLOT = 255


def _join(words: Sequence[int], bits: int, shift: int = 0) -> int:
    """`bits` bits of each word, from above its lowest `shift`."""
    joined, mask = 0, (1 << bits) - 1
    for word in words:
        joined = joined << bits | word >> shift & mask
    return joined


def decode_sfrbx(payload: bytes, navigation: NavigationCollector) -> None:
    gnss, number, signal_number, channel, count = _HEAD.unpack_from(payload)
    system = SYSTEMS.get(gnss)
    if system is None or system.letter in "SI" or number == _UNKNOWN_SLOT:
        return
    words = struct.unpack_from(f"<{count}I", payload, _HEAD.size)
    sat, signal = system.sat(number), system.signals.get(signal_number)
    match system.letter, signal:
        # Older firmware leaves the signal out, so only the preamble's place tells LNAV from CNAV.
        case "G" | "J", _ if count == 10 and words[0] >> 22 & 0xFF == lnav.PREAMBLE:
            navigation.lnav(sat, _join(words, 24, shift=6))
        case "E", "5I" if count >= 8:
            navigation.galileo(sat, "FNAV", _join(words[:8], 32) >> 12)
        case "E", "1B" | "1C" | "7I" if count >= 8:
            even, odd = _join(words[:4], 32) >> 14, _join(words[4:8], 32) >> 8
            navigation.galileo(sat, "INAV", even << 120 | odd)
        case "C", "2I" | "7I" | "6I" if count == 10:
            navigation.beidou(sat, _join(words, 30))
        case "R", _ if count == 4:
            string = _join(words[:3], 32) >> (96 - glonass.STRING_BITS)
            superframe_and_frame = words[3] & 0xFFFF00FF
            navigation.glonass(sat, channel - GLONASS_CHANNEL_OFFSET, string, superframe_and_frame)
