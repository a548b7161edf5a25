"""GREIS frames: two id characters, the body's length as three hex digits, and the body. No sync word.

Three digits limit a frame to 4100 bytes.
"""

import re
from functools import lru_cache

import numpy as np

from triblue_drivers.gnsstime import DAY_S
from triblue_drivers.stream.protocol import DAMAGED, INCOMPLETE

HEADER_BYTES = 5
DAY_MS = DAY_S * 1000
ANY_HEADER = rb"[0-~]{2}[0-9A-F]{3}"
EPOCH_START = rb"~~005"
# Out of step, only the messages that are decoded are looked for, at lengths that they can have.
SYNC = (
    rb"(?:~~|::|RD|GT|MF|JP|IO|P[OV]|[GQ]E|[NC]N|[NE]E|EN)0[0-9A-F]{2}"
    rb"|(?:[RrPpDEF][CcXx1235l]|[Cc01235l][RrPpdE]|S[IX]|TC|EL|PM|[RE][ER])[0-5][0-9A-F]{2}"
)

_WITHOUT_CHECKSUM = (b"RE", b"ER", b"JP055")
_TEXT = re.compile(rb"[\t\r\n -~]*")
# Tables for `bytes.translate` that turn a byte to the right by 0, 2, 4 and 6 bits.
_TURNS = [bytes((n >> bits | n << 8 - bits) & 0xFF for n in range(256)) for bits in (0, 2, 4, 6)]


def _running_sums(data: bytes) -> bytes:
    """The exclusive-or of the bytes before each place, each turned by two bits more than the one before.

    That is the checksum, but for a turn of the whole. So a frame with its checksum leaves the sum as it was.
    """
    turned = bytearray(b"\0" + data)
    for turns in 1, 2, 3:
        turned[turns::4] = turned[turns::4].translate(_TURNS[turns])
    sums = np.frombuffer(turned, np.uint8).astype(np.uint32)  # four times as fast as 8 bits
    return np.bitwise_xor.accumulate(sums, out=sums).astype(np.uint8).tobytes()


# One pass over a buffer serves every frame in it.
_sums_of_buffer = lru_cache(maxsize=1)(_running_sums)


def checksum(data: bytes) -> int:
    """The byte that brings the running sum back to zero."""
    return _TURNS[-(len(data) + 1) % 4][_running_sums(data)[-1]]


def _holds_time_of_day(body: bytes) -> bool:
    return len(body) >= 4 and int.from_bytes(body[:4], "little") < DAY_MS


@lru_cache(maxsize=1024)
def _read_header(header: bytes) -> tuple[int, bool, bool]:
    """The frame's length, whether it has a checksum, and whether it starts an epoch."""
    return (
        HEADER_BYTES + int(header[2:], 16),
        not header.startswith(_WITHOUT_CHECKSUM),
        header.startswith(b"~~"),
    )


def measure(buffer: bytes, start: int) -> int:
    length, has_checksum, starts_epoch = _read_header(buffer[start : start + HEADER_BYTES])
    end = start + length
    if not has_checksum:
        if not _TEXT.fullmatch(buffer, start, end):
            return DAMAGED
        return length if len(buffer) >= end else INCOMPLETE
    if len(buffer) < end:
        return INCOMPLETE
    sums = _sums_of_buffer(buffer)
    if length > HEADER_BYTES and sums[start] == sums[end]:
        # A false start would end the epoch, so its time of day has to vouch for it too.
        is_false = starts_epoch and not _holds_time_of_day(buffer[start + HEADER_BYTES : end - 1])
        return DAMAGED if is_false else length
    # Text messages end in the same sum as two hex digits.
    is_text = buffer[end - 2 : end] == b"%02X" % checksum(buffer[start : end - 2])
    return length if is_text and not starts_epoch else DAMAGED
