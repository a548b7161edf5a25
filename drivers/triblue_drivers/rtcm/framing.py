"""RTCM 3 frames: D3, six zero bits, a 10-bit length, the payload and a CRC-24Q. At most 1029 bytes."""

import anycrc

from triblue_drivers.stream.protocol import DAMAGED, INCOMPLETE

SYNC = rb"\xd3[\x00-\x03]"
HEADER_BYTES = 3
CRC_BYTES = 3

crc24q = anycrc.Model("CRC24-LTE-A").calc


def measure(buffer: bytes, start: int) -> int:
    if len(buffer) < start + HEADER_BYTES:
        return INCOMPLETE
    length = HEADER_BYTES + (buffer[start + 1] << 8 | buffer[start + 2]) + CRC_BYTES
    if len(buffer) < start + length:
        return INCOMPLETE
    return DAMAGED if crc24q(buffer[start : start + length]) else length


def message_number(payload: bytes) -> int:
    return payload[0] << 4 | payload[1] >> 4
