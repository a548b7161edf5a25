"""UBX, NovAtel and NMEA frames made by hand, with checksums that share no code with the product."""

import struct
from functools import reduce
from operator import xor

from pyubx2 import calc_checksum

WEEK = 2300
CODE_M, PHASE_CYC = 21_000_000.25, 110_355_000.5
# Code and phase valid, half cycle resolved.
UBX_TRACKING, NOVATEL_TRACKING = 0b111, 0b111 << 10
FINE_STEERING = 180
# Each makes a parser wait for more.
FALSE_STARTS = [
    b"\xb5\x62", b"\xb5\x62\x02\x15\xff\x1f", b"\xaa\x44\x12\x1c\x2b\0\0\0\xff\x3f", b"\xaa\x44\x13",
    b"#RANGEA,1;", b"#RXCONFIGA,1;", b"%RANGEA,", b"<RANGE 2300 1\r\n< 400\r\n", b"< 1 2\r\n", b"$GPGGA,",
]  # fmt: skip

_CRC_TABLE = [reduce(lambda crc, _: crc >> 1 ^ 0xEDB88320 * (crc & 1), range(8), byte) for byte in range(256)]


def ubx(class_and_id, payload):
    covered = class_and_id + struct.pack("<H", len(payload)) + payload
    return b"\xb5\x62" + covered + calc_checksum(covered)


def rawx_row(gnss=0, sv=7, signal=0, *, frequency=0, lock_ms=64_500, tracking=UBX_TRACKING, phase_sigma=1):
    identity, sigmas = (gnss, sv, signal, frequency), (3, phase_sigma, 3)
    return struct.pack("<ddf4BH5Bx", CODE_M, PHASE_CYC, -1234.5, *identity, lock_ms, 45, *sigmas, tracking)


def rawx(tow_s, *rows, week=WEEK, leap_seconds=18, status=1, version=1):
    head = struct.pack("<dHbBBB2x", tow_s, week, leap_seconds, len(rows), status, version)
    return ubx(b"\x02\x15", head + b"".join(rows))


def sfrbx(gnss, sv, words, signal=0):
    return ubx(
        b"\x02\x13", struct.pack(f"<8B{len(words)}I", gnss, sv, signal, 0, len(words), 0, 2, 0, *words)
    )


def novatel_crc(covered):
    return reduce(lambda crc, byte: crc >> 8 ^ _CRC_TABLE[(crc ^ byte) & 0xFF], covered, 0)


def with_crc(covered):
    return covered + struct.pack("<I", novatel_crc(covered))


def novatel(number, body, tow_s=1000.0, *, week=WEEK, kind=0, time_status=FINE_STEERING, status=0, more=b""):
    """`more` lengthens the header."""
    start = struct.pack("<3sBHB1xH3x", b"\xaa\x44\x12", 28 + len(more), number, kind, len(body))
    rest = struct.pack("<BHII4x", time_status, week, round(tow_s * 1000), status)
    return with_crc(start + rest + more + body)


def novatel_ascii(text, sync=b"#"):
    return b"%s%s*%08x\r\n" % (sync, text, novatel_crc(text))


def range_row(system=0, prn=7, signal=0, *, channel=0, lock_s=500.0, tracking=NOVATEL_TRACKING):
    status = tracking | system << 16 | signal << 21
    return struct.pack(
        "<HHdfdffffI", prn, channel, CODE_M, 0.1, -PHASE_CYC, 0.01, -1234.5, 45, lock_s, status
    )


def counted(*records):
    return struct.pack("<I", len(records)) + b"".join(records)


def range_log(tow_s, *rows, **header):
    return novatel(43, counted(*rows), tow_s, **header)


def nmea(text):
    return b"$%s*%02X\r\n" % (text, reduce(xor, text, 0))


def resealed(frame):
    """`frame` with the checksum that its content now calls for. Its first byte tells the protocol."""
    if frame[0] == 0xB5:
        return frame[:-2] + calc_checksum(frame[2:-2])
    if frame[0] == 0xAA:
        return with_crc(frame[:-4])
    if frame.startswith(b"<"):
        return frame
    text = frame[1:].rpartition(b"*")[0]
    return nmea(text) if frame.startswith(b"$") else novatel_ascii(text, frame[:1])
