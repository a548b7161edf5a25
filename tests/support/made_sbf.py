"""SBF blocks written field by field, and real ones changed."""

import struct
from binascii import crc_hqx

WEEK = 2300
MEAS_EPOCH, MEAS_EXTRA, END_OF_MEAS = 4027, 4000, 5922


def resealed(whole):
    return b"$@" + struct.pack("<H", crc_hqx(whole[4:], 0)) + whole[4:]


def block(number, tow_s, body=b"", week=WEEK, revision=0):
    body += bytes(-(14 + len(body)) % 4)
    head = struct.pack("<4x2HIH", number | revision << 13, 14 + len(body), round(tow_s * 1000), week)
    return resealed(head + body)


def number_of(whole):
    return int.from_bytes(whole[4:6], "little") & 0x1FFF


def master(svid=5, signal=0, *others, code_mm=21_000_000_000, phase=1500, lock_s=500, info=0, padding=0):
    """`signal` holds the antenna in its top three bits."""
    high, low = divmod(code_mm, 2**32)
    phase_high, phase_low = divmod(phase, 65536)
    fields = svid, signal, svid, high, low, 10_000_000, phase_low, phase_high, 120, lock_s, info, len(others)
    return struct.pack("<4BIiHbBH2B", *fields) + bytes(padding) + b"".join(others)


def other(signal=2, *, code_mm=-2500, phase=-70_000, doppler=-300, lock_s=254, info=0, padding=0):
    (code_high, code), (phase_high, phase), (doppler_high, doppler) = (
        divmod(each, 65536) for each in (code_mm, phase, doppler)
    )
    highs = code_high % 8 | doppler_high % 32 << 3
    return struct.pack("<4BbB3H", signal, lock_s, 120, highs, phase_high, info, code, phase, doppler) + bytes(
        padding
    )


def meas_epoch(tow_s, *masters, flags=0, padding=0, week=WEEK):
    masters = masters or (master(),)
    head = bytes([len(masters), 20 + padding, 12 + padding, flags, 0, 0])
    return block(MEAS_EPOCH, tow_s, head + b"".join(masters), week, revision=1)


def meas_extra(tow_s, *rows):
    """A row is an SVID, a signal, the count of slips and the finer C/N0."""
    body = b"".join(struct.pack("<2B10xB2xB", *row) for row in rows)
    return block(MEAS_EXTRA, tow_s, bytes([len(rows) % 256, 16, 0, 0, 0, 0]) + body, revision=3)
