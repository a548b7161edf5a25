"""Finds NovAtel logs: binary and ASCII, with the long or the short header, and abbreviated ASCII.

Binary and ASCII logs end in the same CRC-32. Abbreviated ASCII has none and no end mark, so only the logs
that triblue reads are framed, by their count of lines.
"""

import re
import zlib

from triblue_drivers.stream.protocol import DAMAGED, INCOMPLETE, NOT_A_FRAME

BINARY_SYNC = rb"\xaa\x44[\x12\x13]"
ASCII_SYNC = rb"[#%][A-Z]{3}"
ABBREVIATED_SYNC = rb"<[A-Z]{3}"

LONG_HEADER = 0x12
LONG_HEADER_BYTES = 28
SHORT_HEADER_BYTES = 12
CRC_BYTES = 4
# A RANGE log with the receiver's most signals, 325, takes 14 kB in binary and 27 kB in ASCII.
LONGEST_BODY_BYTES = 16_384
LONGEST_TEXT_BYTES = 32_768

_LONGEST_ROW_BYTES = 8192
_MAX_ROWS = 400
_ASCII_HEADER = re.compile(rb"[A-Z0-9_]{0,40}(,[\w,.]{0,120})?")
_ASCII_BODY = re.compile(rb"[ -\"$-)+-~]{0,%d}" % LONGEST_TEXT_BYTES)  # printable, but neither # nor *
# Only RXCONFIG holds another log, up to that log's own checksum.
_WRAPPED = re.compile(rb";(#[ -\"$-)+-~]{0,2048}\*?)?")
_ASCII_CRC = re.compile(rb"\*[0-9a-fA-F]{0,8}")
_LINE = re.compile(rb"<([ -;=-~]{0,%d})(\r{0,2}\n?)" % _LONGEST_ROW_BYTES)
_WITH_ROWS = (b"RANGE", b"RANGECMP", b"VERSION")


def crc32(covered: bytes) -> int:
    return zlib.crc32(covered, 0xFFFFFFFF) ^ 0xFFFFFFFF


def measure_binary(buffer: bytes, start: int) -> int:
    if len(buffer) < start + SHORT_HEADER_BYTES:
        return INCOMPLETE
    if buffer[start + 2] == LONG_HEADER:
        header_bytes, body_bytes = buffer[start + 3], buffer[start + 8] | buffer[start + 9] << 8
        if header_bytes < LONG_HEADER_BYTES or body_bytes > LONGEST_BODY_BYTES:
            return NOT_A_FRAME
    else:
        header_bytes, body_bytes = SHORT_HEADER_BYTES, buffer[start + 3]
    length = header_bytes + body_bytes + CRC_BYTES
    if len(buffer) < start + length:
        return INCOMPLETE
    return DAMAGED if crc32(buffer[start : start + length]) else length


def _end_of(pattern: re.Pattern[bytes], buffer: bytes, start: int) -> int:
    match = pattern.match(buffer, start)
    return match.end() if match else start


def measure_ascii(buffer: bytes, start: int) -> int:
    header_end = _end_of(_ASCII_HEADER, buffer, start + 1)
    if header_end == len(buffer):
        return INCOMPLETE
    if buffer[header_end] != ord(";"):
        return NOT_A_FRAME
    if buffer.startswith(b"#RXCONFIGA,", start):
        header_end = _end_of(_WRAPPED, buffer, header_end)
    star = _end_of(_ASCII_BODY, buffer, header_end)
    end = _end_of(_ASCII_CRC, buffer, star)
    if end - star < 9:
        return INCOMPLETE if end == len(buffer) else DAMAGED
    return end - start if crc32(buffer[start + 1 : star]) == int(buffer[star + 1 : end], 16) else DAMAGED


def measure_abbreviated(names: frozenset[bytes], buffer: bytes, start: int) -> int:
    """A header line, then one line of fields; or a line with a count, and that many more."""
    end, lines, wanted, name = start, 0, 2, b""
    while lines < wanted:
        line = _LINE.match(buffer, end)
        failure = DAMAGED if lines else NOT_A_FRAME
        if line is None or not line[2].endswith(b"\n"):
            return INCOMPLETE if (line.end() if line else end) == len(buffer) else failure
        if lines == 0:
            name = line[1].partition(b" ")[0].removesuffix(b"_1")
            if name not in names:
                return NOT_A_FRAME
        elif not line[1].startswith(b" ") or line.end() - start > 2 * LONGEST_TEXT_BYTES:
            return DAMAGED
        elif lines == 1 and name in _WITH_ROWS:
            count = line[1].strip()
            if not (count.isdigit() and len(count) <= 3 and int(count) <= _MAX_ROWS):
                return DAMAGED
            wanted += int(count)
        end, lines = line.end(), lines + 1
    return end - start
