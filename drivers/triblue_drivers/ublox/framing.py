"""UBX frames: B5 62, class, id, payload length, payload, and two running sums over class to payload."""

from functools import lru_cache

import numpy as np

from triblue_drivers.stream.protocol import DAMAGED, INCOMPLETE, NOT_A_FRAME

SYNC = b"\xb5\x62"
HEADER_BYTES = 6
CHECKSUM_BYTES = 2
# RXM-RAWX with the 255 signals that it can count takes 8176.
LONGEST_PAYLOAD_BYTES = 8192


def checksum(covered: bytes) -> bytes:
    first, second = _running_sums(covered)
    return first[-1:] + second[-1:]


@lru_cache(maxsize=1)
def _running_sums(buffer: bytes) -> tuple[bytes, bytes]:
    """The checksum's two sums from the buffer's start to each byte, which serve every frame in it."""
    # numpy sums 32 bits three times as fast as 8. In place, since fresh memory costs as much as the sum.
    sums = np.frombuffer(buffer, np.uint8).astype(np.uint32)
    first = np.add.accumulate(sums, dtype=np.uint32, out=sums).astype(np.uint8).tobytes()
    return first, np.add.accumulate(sums, dtype=np.uint32, out=sums).astype(np.uint8).tobytes()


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
    first, second = _running_sums(buffer)
    # Take out what the bytes up to the sync word have added to each sum.
    before, last = start + 1, end - 1
    sum_a = first[last] - first[before]
    sum_b = second[last] - second[before] - (last - before) * first[before]
    if sum_a & 0xFF != buffer[end] or sum_b & 0xFF != buffer[end + 1]:
        return DAMAGED
    return end + CHECKSUM_BYTES - start
