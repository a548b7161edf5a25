"""GREIS frames: two id characters, the body's length as three hex digits, and the body. No sync word."""

import re

from triblue_drivers.protocol import DAMAGED, INCOMPLETE

HEADER_BYTES = 5
ANY_HEADER = rb"[0-~]{2}[0-9A-F]{3}"
EPOCH_START = rb"~~005"
# Out of step, only the messages that are decoded are looked for, at lengths that they can have.
SYNC = (
    rb"(?:~~|::|RD|GT|MF|JP|IO|P[OV]|[GQ]E|[NC]N|[NE]E|EN)0[0-9A-F]{2}"
    rb"|(?:[RrPpDEF][CcXx1235l]|[Cc01235l][RrPpdE]|S[IX]|TC|PM|[RE][ER])[0-5][0-9A-F]{2}"
)

_ROTATED = bytes((value << 2 | value >> 6) & 0xFF for value in range(256))
_WITHOUT_CHECKSUM = (b"RE", b"ER", b"JP")
_TEXT = re.compile(rb"[\t\r\n -~]*")


def checksum(data: bytes) -> int:
    total = 0
    for byte in data:
        total = _ROTATED[total] ^ byte
    return _ROTATED[total]


def measure(buffer: bytes, start: int) -> int:
    length = HEADER_BYTES + int(buffer[start + 2 : start + HEADER_BYTES], 16)
    if buffer.startswith(_WITHOUT_CHECKSUM, start):
        if not _TEXT.fullmatch(buffer, start, start + length):
            return DAMAGED
        return length if len(buffer) >= start + length else INCOMPLETE
    frame = buffer[start : start + length]
    if len(frame) < length:
        return INCOMPLETE
    if length > HEADER_BYTES and checksum(frame[:-1]) == frame[-1]:
        return length
    return length if frame[-2:] == b"%02X" % checksum(frame[:-2]) else DAMAGED
