"""UBX frames: B5 62, class, id, payload length, payload, and two running sums over class to payload."""

from itertools import accumulate

import numpy as np

from triblue_drivers.stream.protocol import DAMAGED, INCOMPLETE, NOT_A_FRAME

SYNC = b"\xb5\x62"
HEADER_BYTES = 6
CHECKSUM_BYTES = 2
# RXM-RAWX with the 255 signals that it can count takes 8176.
LONGEST_PAYLOAD_BYTES = 8192
_NUMPY_PAYS_FROM_BYTES = 150


def checksum(covered: bytes) -> bytes:
    if len(covered) < _NUMPY_PAYS_FROM_BYTES:
        return bytes((sum(covered) & 0xFF, sum(accumulate(covered)) & 0xFF))
    sums = np.add.accumulate(np.frombuffer(covered, np.uint8), dtype=np.uint8)
    return bytes((sums[-1], np.add.reduce(sums, dtype=np.uint8)))


def measure(buffer: bytes, start: int) -> int:
    if len(buffer) < start + HEADER_BYTES:
        return INCOMPLETE
    payload_bytes = buffer[start + 4] | buffer[start + 5] << 8
    # There is no class 0, and a run of zeros would pass the checksum.
    if payload_bytes > LONGEST_PAYLOAD_BYTES or not buffer[start + 2]:
        return NOT_A_FRAME
    end = start + HEADER_BYTES + payload_bytes
    if len(buffer) < end + CHECKSUM_BYTES:
        return INCOMPLETE
    if checksum(buffer[start + len(SYNC) : end]) != buffer[end : end + CHECKSUM_BYTES]:
        return DAMAGED
    return end + CHECKSUM_BYTES - start
