"""The simulated receiver's Javad GREIS: measurements in their full forms, navigation data, [PV] and [PM]."""

import struct

import numpy as np

from triblue.simulator.constellation import KLOBUCHAR, utc_offset
from triblue.simulator.protocols.navigation_bits import GALILEO_ACCURACY_INDEX
from triblue.simulator.truth import Truth
from triblue_drivers import signals as ids
from triblue_drivers.ephemeris import KeplerEphemeris
from triblue_drivers.gnsstime import DAY_S, GpsTime
from triblue_drivers.javad.framing import checksum
from triblue_drivers.navbits.fields import SEMICIRCLE_RAD

_SLOTS = "C1235l"
_SIGNALS_BY_SLOT = {"G": ("1C", "1W", "2W", "2X", "5X", "1X"), "E": ("1X", "8X", "7X", "6X", "5X")}
_SLOT_OF = np.zeros((len(ids.SYSTEMS), len(ids.SIGNAL_NAMES)), np.intp)
for _system, _names in _SIGNALS_BY_SLOT.items():
    _SLOT_OF[ids.SYSTEMS.index(_system), [ids.signal_id(name) for name in _names]] = range(len(_names))
_GALILEO_INDEX_OFFSET = 70
_MAX_LOCK_S = 65_534
_STAND_ALONE = 1
_IDENTITY = (
    'rcv/ver/main="4.0.0"',
    'rcv/ver/board="simulated"',
    'rcv/model="simulated"',
    'rcv/igs="simulated GREIS"',
)


def _message(name: str, body: bytes) -> bytes:
    covered = b"%s%03X%s" % (name.encode(), len(body) + 1, body)
    return covered + bytes([checksum(covered)]) + b"\n"


def _parameter(text: str) -> bytes:
    covered = f"PM{len(text) + 4:03X}{text},@".encode()
    return covered + b"%02X\n" % checksum(covered)


def station(time: GpsTime, position_m: tuple[float, float, float]) -> bytes:
    position = struct.pack("<3df16xB", *position_m, 0.01, _STAND_ALONE)
    ionosphere = struct.pack("<IH8f", int(time.tow_s), time.week % 1024, *KLOBUCHAR.alpha, *KLOBUCHAR.beta)
    no_offset_to_gps = bytes(14)
    bodies = {
        "PV": position,
        "IO": ionosphere,
        "UO": _utc("G", time),
        "EU": _utc("E", time) + no_offset_to_gps,
    }
    return b"".join([*map(_parameter, _IDENTITY), *map(_message, bodies, bodies.values())])


def _utc(system: str, time: GpsTime) -> bytes:
    utc, leap_s = utc_offset(system, time), time.leap_seconds()
    return struct.pack(
        "<dfIHb3xb", utc.a0_s, utc.a1, int(utc.reference.tow_s), time.week % 1024, leap_s, leap_s
    )


def ephemeris(ephemeris: KeplerEphemeris, sent: GpsTime) -> bytes:
    e, toe_s = ephemeris, int(ephemeris.toe.tow_s)
    angles = (angle_rad / SEMICIRCLE_RAD for angle_rad in (e.m0_rad, e.omega0_rad, e.i0_rad, e.perigee_rad))
    accuracy_index = 0 if e.message == "LNAV" else GALILEO_ACCURACY_INDEX
    head = struct.pack(
        "<BIxhiBxh", int(e.sat[1:]), int(sent.tow_s), e.iode, toe_s, accuracy_index, sent.week % 1024
    )
    clock = struct.pack("<4f", e.tgd_s, e.af2_per_s, e.af1, e.af0_s)
    body = head + clock + struct.pack("<ih6d36x", toe_s, e.iode, e.sqrt_a, e.eccentricity, *angles)
    if e.message == "LNAV":
        return _message("GE", body)
    # The last field is what af0 lost by being a 32-bit float.
    return _message(
        "EN", body + struct.pack("<2f14xf", e.tgd_s, e.tgd2_s, e.af0_s - float(np.float32(e.af0_s)))
    )


def epoch(truth: Truth, navigation: bytes) -> bytes:
    e, day = truth.epoch, truth.epoch.time.calendar()
    satellites, place = np.unique(ids.satellite_of(e.key), return_inverse=True)
    system, number = np.divmod(satellites, ids.IDS_PER_SYSTEM)
    slot_of_row = _SLOT_OF[ids.system_of(e.key), ids.signal_of(e.key)]

    def by_slot(values: np.ndarray, dtype: str, no_data: float) -> np.ndarray:
        table = np.full((len(_SLOTS), len(satellites)), no_data, dtype)
        table[slot_of_row, place] = values
        return table

    tables = {
        "R": by_slot(e.pseudorange_m / ids.LIGHT_M_S, "<f8", np.nan),
        "P": by_slot(e.phase_cyc, "<f8", np.nan),
        "D": by_slot(np.round(e.doppler_hz * -1e4), "<i4", 2**31 - 1),
        "E": by_slot(e.cn0_dbhz.round(), "u1", 255),
    }
    time_of_day = struct.pack("<I", round(e.time.tow_s % DAY_S * 1000))
    index = (number + _GALILEO_INDEX_OFFSET * (system > 0)).astype("u1")
    messages = [
        _message("~~", time_of_day),
        _message("RD", struct.pack("<H3B", day.year, day.month, day.day, 0)),
        navigation,
        _message("SI", index.tobytes()),
    ]
    for slot in np.unique(slot_of_row).tolist():
        messages += [_message(kind + _SLOTS[slot], table[slot].tobytes()) for kind, table in tables.items()]
    lock_s = by_slot(np.minimum(truth.lock_s, _MAX_LOCK_S), "<u2", _MAX_LOCK_S + 1)[0]
    return b"".join([*messages, _message("TC", lock_s.tobytes()), _message("::", time_of_day)])
