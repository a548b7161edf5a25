"""A multiple signal message (MSM): its header, and where its masks put each field of each signal.

After the masks come the satellites' fields and then the signals', each field as an array of its own.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from triblue_drivers.arrays import Floats, Ints
from triblue_drivers.gnsstime import BEIDOU_BEHIND_GPS_S, DAY_S, MOSCOW_AHEAD_OF_UTC_S, WEEK_S
from triblue_drivers.rtcm.numbering import BEIDOU, GLONASS, SYSTEMS

DAY_MS, WEEK_MS = DAY_S * 1000, WEEK_S * 1000
NUMBERS = frozenset(system * 10 + level for system in SYSTEMS for level in range(4, 8))
FIELDS = ("whole", "channel", "rough", "rough_rate", "code", "phase", "lock", "half_cycle", "cn0", "rate")

_MOSCOW_AHEAD_OF_UTC_MS = MOSCOW_AHEAD_OF_UTC_S * 1000
_FIXED_BITS, _MAX_CELLS = 169, 64
_HEAD_BYTES = 30
_AFTER_FIXED_BITS = 8 * _HEAD_BYTES - _FIXED_BITS
_MASKS_BITS = 64 + 32  # of satellites and signals, with which the fixed part ends
_BOTH_MASKS = (1 << _MASKS_BITS) - 1
_SATELLITE_FIELDS = 4
# By level, for each of FIELDS. Ranges are in milliseconds, rates in m/s.
_BITS = {
    4: (8, 0, 10, 0, 15, 22, 4, 1, 6, 0),
    5: (8, 4, 10, 14, 15, 22, 4, 1, 6, 15),
    6: (8, 0, 10, 0, 20, 24, 10, 1, 10, 0),
    7: (8, 4, 10, 14, 20, 24, 10, 1, 10, 15),
}
_COARSE = (1, 1, 2.0**-10, 1, 2.0**-24, 2.0**-29, 1, 1, 1, 1e-4)
_FINE = (1, 1, 2.0**-10, 1, 2.0**-29, 2.0**-31, 1, 1, 2.0**-4, 1e-4)


class Shape(NamedTuple):
    """What decides where a message's fields are."""

    system: int
    level: int
    satellite_mask: int
    signal_mask: int
    cell_mask: int


class Msm(Struct, frozen=True):
    number: int
    system: int
    level: int
    station: int
    # Of the GPS week; for GLONASS, of the UTC day.
    time_ms: int
    more_follow: bool
    # Clock steering (2 bits), external clock (2), kind of smoothing (1) and its interval (3).
    receiver_flags: int
    shape: Shape
    payload: bytes


class FieldPlaces(NamedTuple):
    """A column per signal of a satellite. All but `identity` have a row for each of FIELDS."""

    identity: Ints  # rows of system, satellite and signal
    first_bit: Ints
    bits: Ints  # 0 where this level lacks the field
    scale: Floats


def read_msm(number: int, payload: bytes) -> Msm:
    """Raises ValueError unless the payload holds what its header says."""
    head = int.from_bytes(payload[:_HEAD_BYTES].ljust(_HEAD_BYTES, b"\0"))
    fixed = head >> _AFTER_FIXED_BITS
    masks = fixed & _BOTH_MASKS
    places = _cell_places(masks)
    shape, needed_bytes = _shape(number, masks, head >> (_AFTER_FIXED_BITS - places) & (1 << places) - 1)
    if len(payload) < needed_bytes:
        raise ValueError("the message is shorter than its masks need")
    start = fixed >> _MASKS_BITS
    station, time_ms = start >> 49 & 0xFFF, _time_ms(shape.system, start >> 19 & 0x3FFF_FFFF)
    more_follow, flags = start >> 18 & 1 == 1, start & 0xFF
    return Msm(number, shape.system, shape.level, station, time_ms, more_follow, flags, shape, payload)


def _cell_places(masks: int) -> int:
    places = (masks >> 32).bit_count() * (masks & 0xFFFF_FFFF).bit_count()
    if places > _MAX_CELLS:
        raise ValueError("more cells than a message can have")
    return places


@lru_cache(maxsize=512)
def _shape(number: int, masks: int, cells: int) -> tuple[Shape, int]:
    """With the bytes that such a payload has at least."""
    shape = Shape(number // 10, number % 10, masks >> 32, masks & 0xFFFF_FFFF, cells)
    bits = _BITS[shape.level]
    data_bits = shape.satellite_mask.bit_count() * sum(bits[:_SATELLITE_FIELDS])
    data_bits += cells.bit_count() * sum(bits[_SATELLITE_FIELDS:])
    return shape, math.ceil((_FIXED_BITS + _cell_places(masks) + data_bits) / 8)


def _time_ms(system: int, field: int) -> int:
    if system == GLONASS:
        field &= (1 << 27) - 1  # without the weekday, which many receivers leave unknown
        if field >= DAY_MS:
            raise ValueError("not a time of day")
        return (field - _MOSCOW_AHEAD_OF_UTC_MS) % DAY_MS
    behind_ms = BEIDOU_BEHIND_GPS_S * 1000 if system == BEIDOU else 0
    # Some firmware lets BeiDou time go below zero when the GPS week turns.
    if field >= (1 << 30) - behind_ms:
        field -= 1 << 30
    if field > WEEK_MS:
        raise ValueError("not a time of week")
    return (field + behind_ms) % WEEK_MS


def set_places(mask: int, bits: int) -> list[int]:
    """The places of a mask's set bits, counted from 1 at the first bit sent."""
    return [place for place, bit in enumerate(f"{mask:0{bits}b}", start=1) if bit == "1"]


@lru_cache(maxsize=512)
def layout(system: int, level: int, satellite_mask: int, signal_mask: int, cell_mask: int) -> FieldPlaces:
    satellites = np.array(set_places(satellite_mask, 64), np.int64)
    signals = np.array(set_places(signal_mask, 32), np.int64)
    places = len(satellites) * len(signals)
    satellite, signal = np.divmod(np.array(set_places(cell_mask, places), np.int64) - 1, len(signals))
    of_satellite = (np.arange(len(FIELDS)) < _SATELLITE_FIELDS)[:, None]
    bits = np.array(_BITS[level])[:, None]
    array_bits = bits * np.where(of_satellite, len(satellites), len(signal))
    array_start = _FIXED_BITS + places + array_bits.cumsum(axis=0) - array_bits
    first_bit = array_start + bits * np.where(of_satellite, satellite, np.arange(len(signal)))
    scale = np.array(_FINE if level >= 6 else _COARSE)[:, None]
    identity = np.array([np.full_like(signal, system), satellites[satellite], signals[signal]])
    return FieldPlaces(
        identity, first_bit, bits.repeat(len(signal), axis=1), scale.repeat(len(signal), axis=1)
    )
