"""GREIS frames: two id characters, the body's length as three hex digits, and the body. No sync word.

Three digits limit a frame to 4100 bytes.
"""

import re

import anycrc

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
# The checksum turns by two bits for each byte, so bytes that lie four apart turn alike. The CRC of
# x^32 + 1 is the exclusive-or of just those.
_fold = anycrc.CRC(width=32, poly=1, init=0, refin=False, refout=False, xorout=0).calc
_BY_2, _BY_4, _BY_6 = (bytes((n << bits | n >> 8 - bits) & 0xFF for n in range(256)) for bits in (2, 4, 6))


def checksum(data: bytes) -> int:
    folded: int = _fold(data)
    return folded >> 24 ^ _BY_6[folded >> 16 & 0xFF] ^ _BY_4[folded >> 8 & 0xFF] ^ _BY_2[folded & 0xFF]


def _holds_time_of_day(body: bytes) -> bool:
    return len(body) >= 4 and int.from_bytes(body[:4], "little") < DAY_MS


def measure(buffer: bytes, start: int) -> int:
    length = HEADER_BYTES + int(buffer[start + 2 : start + HEADER_BYTES], 16)
    end = start + length
    if buffer.startswith(_WITHOUT_CHECKSUM, start):
        if not _TEXT.fullmatch(buffer, start, end):
            return DAMAGED
        return length if len(buffer) >= end else INCOMPLETE
    if len(buffer) < end:
        return INCOMPLETE
    if length > HEADER_BYTES and checksum(buffer[start : end - 1]) == buffer[end - 1]:
        # A false start would end the epoch, so its time of day has to vouch for it too.
        is_start = buffer.startswith(b"~~", start)
        return (
            DAMAGED if is_start and not _holds_time_of_day(buffer[start + HEADER_BYTES : end - 1]) else length
        )
    # Text messages end in the same sum as two hex digits.
    is_text = buffer[end - 2 : end] == b"%02X" % checksum(buffer[start : end - 2])
    return length if is_text and not buffer.startswith(b"~~", start) else DAMAGED
