"""The simulated receiver's UBX: RXM-RAWX, RXM-SFRBX, NAV-POSECEF, NAV-CLOCK, TIM-TP and MON-VER."""

import struct

import numpy as np

from triblue.simulator.clocks import Pulse
from triblue.simulator.protocols import navigation_bits
from triblue.simulator.protocols.numbering import vendor_numbers
from triblue.simulator.truth import Truth
from triblue_drivers.ephemeris import KeplerEphemeris
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.ublox.framing import SYNC, checksum
from triblue_drivers.ublox.numbering import SYSTEMS

_MEASUREMENT = np.dtype("<f8,<f8,<f4,u1,u1,u1,u1,<u2,u1,u1,u1,u1,u1,u1")
_NUMBERS = vendor_numbers(SYSTEMS)
_MAX_LOCK_MS = 64_500
_CODE_PHASE_AND_HALF_CYCLE_VALID = 0b111
_GPS, _GALILEO, _E1B = 0, 2, 1


def frame(message_class: int, message_id: int, payload: bytes) -> bytes:
    covered = struct.pack("<BBH", message_class, message_id, len(payload)) + payload
    return SYNC + covered + checksum(covered)


def station(time: GpsTime, position_m: tuple[float, float, float]) -> bytes:
    version = struct.pack("30s10s30s30s", b"1.0", b"00190000", b"MOD=simulated UBX", b"PROTVER=29.20")
    position = struct.pack("<I3iI", round(time.tow_s * 1000), *(round(m * 100) for m in position_m), 1)
    ionosphere = _lnav(1, navigation_bits.lnav_ionosphere(time))
    return (
        frame(0x0A, 0x04, version)
        + frame(0x01, 0x01, position)
        + ionosphere
        + _inav(1, navigation_bits.inav_utc_page(time))
    )


def ephemeris(ephemeris: KeplerEphemeris, sent: GpsTime) -> bytes:
    number = int(ephemeris.sat[1:])
    if ephemeris.message == "LNAV":
        return b"".join(
            _lnav(number, subframe) for subframe in navigation_bits.lnav_subframes(ephemeris, sent)
        )
    return b"".join(_inav(number, page) for page in navigation_bits.inav_pages(ephemeris, sent))


def _inav(number: int, page: int) -> bytes:
    return _sfrbx(_GALILEO, number, _E1B, struct.unpack(">8I", page.to_bytes(32)))


def epoch(truth: Truth, navigation: bytes) -> bytes:
    e = truth.epoch
    rows = np.zeros(len(e.key), _MEASUREMENT)
    lock_ms = np.minimum(truth.lock_s * 1000, _MAX_LOCK_MS)
    columns = e.pseudorange_m, e.phase_cyc, e.doppler_hz, *_NUMBERS(e.key), 0, lock_ms, e.cn0_dbhz.round()
    for place, column in enumerate((*columns, 4, 1, 5, _CODE_PHASE_AND_HALF_CYCLE_VALID)):
        rows[f"f{place}"] = column
    head = struct.pack("<dHbBBB2x", e.time.tow_s, e.time.week, e.time.leap_seconds(), len(rows), 1, 1)
    return navigation + frame(0x02, 0x15, head + rows.tobytes())


def timing(second: GpsTime, pulse: Pulse, next_pulse: Pulse) -> bytes:
    """The clock's estimate at this pulse, and the announcement of the next on the GPS time base."""
    clock = struct.pack(
        "<IiiII", round(second.tow_s * 1000), round(pulse.estimate_ns), round(pulse.drift_ns_s), 5, 200
    )
    due = second.plus(1)
    announcement = struct.pack(
        "<IIiHBB", round(due.tow_s * 1000), 0, round(next_pulse.sawtooth_ns * 1000), due.week, 0, 0
    )
    return frame(0x01, 0x22, clock) + frame(0x0D, 0x01, announcement)


def _lnav(number: int, subframe: int) -> bytes:
    """The receiver has checked the parity, so its bits are left at zero."""
    return _sfrbx(
        _GPS, number, 0, tuple((subframe >> shift & 0xFFFFFF) << 6 for shift in range(216, -1, -24))
    )


def _sfrbx(gnss: int, number: int, signal: int, words: tuple[int, ...]) -> bytes:
    return frame(
        0x02, 0x13, struct.pack(f"<8B{len(words)}I", gnss, number, signal, 0, len(words), 0, 2, 0, *words)
    )
