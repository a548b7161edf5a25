"""The simulated receiver's NovAtel binary: RANGE, navigation logs, BESTXYZ and VERSION."""

import struct

import numpy as np

from triblue.simulator.constellation import KLOBUCHAR, utc_offset
from triblue.simulator.protocols import navigation_bits
from triblue.simulator.protocols.numbering import vendor_numbers
from triblue.simulator.truth import Truth
from triblue_drivers.ephemeris import KeplerEphemeris
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.novatel.framing import crc32
from triblue_drivers.novatel.log import IDS
from triblue_drivers.novatel.numbering import SYSTEMS

_HEADER = struct.Struct("<3sBHBBHHBBHIIHH")
_OBSERVATION = np.dtype("<u2,<u2,<f8,<f4,<f8,<f4,<f4,<f4,<f4,<u4")
_NUMBERS = vendor_numbers(SYSTEMS)
_COM1 = 0x20
_TIME_IS_FINE = 160
_UNSTEERED_EXTERNAL_CLOCK = 1 << 21 | 1 << 23
_LOCKED = 0b111 << 10 | 4  # phase, parity and code; the phase lock loop runs
_FIXED_POSITION = 1


def _log(name: str, time: GpsTime, body: bytes) -> bytes:
    tag = _TIME_IS_FINE, time.week, round(time.tow_s * 1000)
    start = b"\xaa\x44\x12", _HEADER.size, IDS[name], 0, _COM1, len(body), 0, 0
    covered = _HEADER.pack(*start, *tag, _UNSTEERED_EXTERNAL_CLOCK, 0, 0) + body
    return covered + crc32(covered).to_bytes(4, "little")


def station(time: GpsTime, position_m: tuple[float, float, float]) -> bytes:
    version = struct.pack("<II16s16s16s16s40x", 1, 1, b"NovAtel", b"0", b"simulated", b"1.0")
    position = struct.pack("<II3d80x", 0, _FIXED_POSITION, *position_m)
    leap_s = time.leap_seconds()
    gps, galileo = utc_offset("G", time), utc_offset("E", time)
    utc = time.week, int(gps.reference.tow_s), gps.a0_s, gps.a1
    ionosphere = struct.pack("<8d2I2d8xii4x", *KLOBUCHAR.alpha, *KLOBUCHAR.beta, *utc, leap_s, leap_s)
    reference = int(galileo.reference.tow_s / 3600), time.week % 256
    clock = struct.pack("<2di2I8xi24x", galileo.a0_s, galileo.a1, leap_s, *reference, leap_s)
    bodies = {"VERSION": version, "BESTXYZ": position, "IONUTC": ionosphere, "GALCLOCK": clock}
    return b"".join(_log(name, time, body) for name, body in bodies.items())


def ephemeris(ephemeris: KeplerEphemeris, sent: GpsTime) -> bytes:
    e, number, toe_s = ephemeris, int(ephemeris.sat[1:]), int(ephemeris.toe.tow_s)
    if e.message == "LNAV":
        subframes = b"".join(subframe.to_bytes(30) for subframe in navigation_bits.lnav_subframes(e, sent))
        return _log("RAWEPHEM", sent, struct.pack("<3I", number, e.toe.week, toe_s) + subframes)
    head = struct.pack("<3I6xBxII", number, True, True, navigation_bits.GALILEO_ACCURACY_INDEX, e.iode, toe_s)
    orbit = struct.pack(
        "<d8x3d48xd8xd8x", e.sqrt_a, e.m0_rad, e.eccentricity, e.perigee_rad, e.i0_rad, e.omega0_rad
    )
    clock = struct.pack("<I2d8x", toe_s, e.af0_s, e.af1)
    return _log("GALEPHEMERIS", sent, head + orbit + clock + clock + struct.pack("<2d", e.tgd_s, e.tgd2_s))


def epoch(truth: Truth, navigation: bytes) -> bytes:
    e = truth.epoch
    system, number, signal = _NUMBERS(e.key)
    rows = np.zeros(len(e.key), _OBSERVATION)
    status = _LOCKED | system << 16 | signal << 21
    columns = (
        number,
        0,
        e.pseudorange_m,
        0.2,
        -e.phase_cyc,
        0.005,
        e.doppler_hz,
        e.cn0_dbhz,
        truth.lock_s,
        status,
    )
    for place, column in enumerate(columns):
        rows[f"f{place}"] = column
    return navigation + _log("RANGE", e.time, struct.pack("<I", len(rows)) + rows.tobytes())
