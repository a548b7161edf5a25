"""NMEA 0183 sentences: $, an address, fields, * and the exclusive-or of what lies between, in hexadecimal."""

import re
from functools import reduce
from operator import xor

from triblue_drivers.stream.protocol import DAMAGED, INCOMPLETE, NOT_A_FRAME

SYNC = rb"\$[A-Z]{2}"
# The standard allows 82, but proprietary sentences list every satellite.
LONGEST_SENTENCE_BYTES = 2048

_SENTENCE = re.compile(rb"\$([ -#%%-)+-~]{0,%d})(\*[0-9A-Fa-f]{0,2})?" % LONGEST_SENTENCE_BYTES)


def sentence(*fields: object) -> bytes:
    """None is an empty field."""
    body = ",".join("" if field is None else str(field) for field in fields).encode()
    return b"$%s*%02X\r\n" % (body, reduce(xor, body))


def measure(buffer: bytes, start: int) -> int:
    match = _SENTENCE.match(buffer, start)
    if match is None or len(match[2] or b"") < 3:
        return INCOMPLETE if match and match.end() == len(buffer) else NOT_A_FRAME
    if b"," not in match[1]:
        return NOT_A_FRAME
    return match.end() - start if reduce(xor, match[1]) == int(match[2][1:], 16) else DAMAGED
