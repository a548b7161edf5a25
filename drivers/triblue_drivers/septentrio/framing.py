"""SBF blocks: $@, a CRC of all that follows it, the block's id, its whole length, and a time stamp."""

from binascii import crc_hqx

from triblue_drivers.stream.protocol import DAMAGED, INCOMPLETE, NOT_A_FRAME

SYNC = rb"\$@"
HEADER_BYTES = 14
# A MeasExtra of 500 signals takes half of this.
LONGEST_BLOCK_BYTES = 16_384


def measure(buffer: bytes, start: int) -> int:
    if len(buffer) < start + 8:
        return INCOMPLETE
    length = buffer[start + 6] | buffer[start + 7] << 8
    if length % 4 or not HEADER_BYTES <= length <= LONGEST_BLOCK_BYTES:
        return NOT_A_FRAME
    if len(buffer) < start + length:
        return INCOMPLETE
    stated = buffer[start + 2] | buffer[start + 3] << 8
    return length if crc_hqx(buffer[start + 4 : start + length], 0) == stated else DAMAGED
