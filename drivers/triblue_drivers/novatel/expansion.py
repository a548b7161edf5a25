"""RANGECMP2, 4 and 5, expanded by NovAtel's own library, the optional novatel-edie.

That library is C++ and trusts its input: a log that overruns its length or its table would corrupt the
process. So each log's structure is walked here first.
"""

import atexit
import gc
import logging
import struct
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.novatel.framing import CRC_BYTES, LONG_HEADER_BYTES, crc32
from triblue_drivers.novatel.log import IDS
from triblue_drivers.novatel.records import Records, read_range

_MAX_SIGNALS = 325
_LONGEST_BYTES = _MAX_SIGNALS * 22
_HEADER = struct.Struct("<3sBH2xH3xBHI8x")
_FINE_STEERING = 180
# The library counts a saturated lock time on, but by the time of week, and so starts again each week.
_SATURATED_LOCK_S = 131.0
# It adds a difference to nothing where the reference was lost, and to 68,719 km where that is invalid.
_SHORTEST_RANGE_M, _LONGEST_RANGE_M = 1e6, 6e7
_NO_SYSTEMS = struct.pack("<IH", 2, 0)

_GLONASS = 1
# Bits of a satellite's first signal and of each further one, by log and "is differential".
_SIGNAL_BITS = {
    ("RANGECMP4", 0): (111, 82),
    ("RANGECMP4", 1): (78, 74),
    ("RANGECMP5", 0): (115, 86),
    ("RANGECMP5", 1): (115, 86),
}


def _library() -> ModuleType:
    # It warns of every change in a lock time.
    logging.getLogger("novatel_edie").setLevel(logging.CRITICAL + 1)
    library = import_module("novatel_edie")
    # At the exit it prints a page about each of its objects that is left, and a frozen one is never freed.
    atexit.unregister(gc.unfreeze)  # once is enough
    atexit.register(gc.unfreeze)
    return library


class _Bits:
    """Reads from the lowest bit of the first byte upwards, and raises ValueError past the end."""

    def __init__(self, data: bytes) -> None:
        self._bits, self.left = int.from_bytes(data, "little"), 8 * len(data)

    def take(self, count: int) -> int:
        if count > self.left:
            raise ValueError("the log is shorter than its content")
        value = self._bits & ((1 << count) - 1)
        self._bits, self.left = self._bits >> count, self.left - count
        return value


def _count_signals_2(bits: _Bits) -> int:
    total = 0
    while bits.left:
        signals = bits.take(80) >> 76
        bits.take(96 * signals)
        total += signals
    return total


def _count_signals_4_or_5(name: str, bits: _Bits) -> int:
    total, systems = 0, bits.take(16)
    for system in (system for system in range(16) if systems >> system & 1):
        satellites, kinds = bits.take(64).bit_count(), bits.take(16).bit_count()
        for signals in [bits.take(kinds).bit_count() for _ in range(satellites)]:
            differential = bits.take(4) & 1
            if system == _GLONASS and not (differential and name == "RANGECMP4"):
                bits.take(5)
            first, further = _SIGNAL_BITS[name, differential]
            bits.take(first + further * (signals - 1) if signals else 0)
            total += signals
    return total


def _check_structure(name: str, body: bytes) -> None:
    (length,) = struct.unpack_from("<I", body)
    if length > min(len(body) - 4, _LONGEST_BYTES):
        raise ValueError("the count of bytes does not fit the length")
    bits = _Bits(body[4 : 4 + length])
    if (_count_signals_2(bits) if name == "RANGECMP2" else _count_signals_4_or_5(name, bits)) > _MAX_SIGNALS:
        raise ValueError("more signals than a receiver has")


class Expander:
    """Keeps the references that differential logs need. Raises ImportError without novatel-edie."""

    def __init__(self) -> None:
        self._binary = _library().ENCODE_FORMAT.BINARY
        self._oem = import_module("novatel_edie.oem")
        self._week = 0
        self._reference_second: int | None = None
        self._decompressor: Any = None

    def expand(self, name: str, time: GpsTime, body: bytes) -> Records:
        _check_structure(name, body)
        if time.week != self._week:
            self._week, self._decompressor = time.week, self._oem.RangeDecompressor()
        tow_ms = round(time.tow_s * 1000)
        if name == "RANGECMP4" and tow_ms // 1000 != self._reference_second:
            # References hold for one second, and their ids come round after eight. The library forgets them
            # only at a log on the whole second, which may have been lost.
            self._reference_second = tow_ms // 1000
            self._decompress(name, self._reference_second * 1000, _NO_SYSTEMS)
        prn, channel, status, values, lock_s = read_range(self._decompress(name, tow_ms, body))
        # The phase is sent as a difference from the code.
        values[1, np.isnan(values[0])] = np.nan
        keep = ~((values[0] < _SHORTEST_RANGE_M) | (values[0] > _LONGEST_RANGE_M))
        lock_s = np.minimum(lock_s, _SATURATED_LOCK_S)
        return Records(prn[keep], channel[keep], status[keep], values[:, keep], lock_s[keep])

    def _decompress(self, name: str, tow_ms: int, body: bytes) -> bytes:
        header = b"\xaa\x44\x12", LONG_HEADER_BYTES, IDS[name], len(body), _FINE_STEERING, self._week, tow_ms
        frame = _HEADER.pack(*header) + body
        frame += crc32(frame).to_bytes(CRC_BYTES, "little")
        try:
            expanded: bytes = self._decompressor.decompress(frame, self._oem.MetaData(), self._binary)
        except Exception as error:  # its exceptions share no base
            raise ValueError(f"novatel-edie cannot expand this {name}") from error
        return expanded[LONG_HEADER_BYTES:-CRC_BYTES]
