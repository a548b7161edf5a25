"""Receivers hand a navigation page on in little-endian words of 32 bits. These join them again."""

import struct
from array import array


def first_bits(data: bytes, start: int, count: int) -> int:
    """The first `count` bits of full words. Raises ValueError if there are fewer."""
    stop = start + (count + 31) // 32 * 4
    if len(data) < stop:
        raise ValueError("the page is cut short")
    words = array("I", data[start:stop])
    words.byteswap()
    return int.from_bytes(words) >> (-count % 32)


def ten_words(data: bytes, start: int, bits: int, shift: int = 0) -> int:
    """A subframe: `bits` bits of each of ten words, from above its lowest `shift`."""
    joined, mask = 0, (1 << bits) - 1
    for word in struct.unpack_from("<10I", data, start):
        joined = joined << bits | word >> shift & mask
    return joined
