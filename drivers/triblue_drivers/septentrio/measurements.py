"""MeasEpoch to Epoch, with MeasExtra's finer C/N0 and its count of slips. Only the main antenna is used.

Code and phase stay as the receiver corrected and smoothed them, which is also what its RINEX holds.
"""

from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from triblue_drivers.arrays import Floats, Ints
from triblue_drivers.epoch import HALF_CYCLE_UNRESOLVED, SLIP, Epoch
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.septentrio.numbering import (
    E6B,
    E6C,
    GLONASS_CHANNEL_OFFSET,
    SYSTEM_OF_SVID,
    SYSTEMS,
    signal_numbers,
)
from triblue_drivers.signals import LIGHT_M_S
from triblue_drivers.stream.block import EpochBlock, Measurements
from triblue_drivers.stream.lock import LockTimes
from triblue_drivers.stream.protocol import StreamContext
from triblue_drivers.stream.rows import Numbering, RowSelection

FLAGS_AT = 17
_MASTER_LOCK_SATURATED_S, _OTHER_LOCK_SATURATED_S = 65_534.0, 254.0
_E6B_USED = 0x40
_NUMBERING = Numbering("Septentrio", SYSTEMS)
_NO_PHASE, _NO_DOPPLER, _NO_CODE_OFFSET, _NO_DOPPLER_OFFSET = -(2**23), -(2**31), -(2**18), -(2**20)

# By a byte's value.
_BYTE = np.arange(256)
_CODE_OFFSET_HIGH = ((_BYTE & 7 ^ 4) - 4) * 65536.0
_DOPPLER_OFFSET_HIGH = ((_BYTE >> 3 ^ 16) - 16) * 65536.0
_CODE_HIGH = (_BYTE & 15) * 2.0**32
_CN0_DBHZ = np.where(_BYTE == 255, np.nan, _BYTE / 4)
_UPPER_BITS, _LOWER_BITS = bytes(byte >> 3 for byte in range(256)), bytes(byte & 7 for byte in range(256))
_FLAGS = ((_BYTE & 4 != 0) * HALF_CYCLE_UNRESOLVED).astype(np.uint8)
# By a signal's number.
_TELLS_CHANNEL = (_BYTE >= 8) & (_BYTE <= 11)
_CN0_OFFSET_DBHZ = np.where((_BYTE == 1) | (_BYTE == 2), 0.0, 10.0)

# MeasEpoch has a master sub-block for each satellite, followed by its other signals as offsets from it.
MASTER = np.dtype(
    [
        ("channel", "u1"), ("type", "u1"), ("svid", "u1"), ("code_high", "u1"), ("code_low", "<u4"),
        ("doppler", "<i4"), ("phase_low", "<u2"), ("phase_high", "i1"), ("cn0", "u1"), ("lock_s", "<u2"),
        ("info", "u1"), ("others", "u1"),
    ]
)  # fmt: skip
OTHER = np.dtype(
    [
        ("type", "u1"), ("lock_s", "u1"), ("cn0", "u1"), ("highs", "u1"), ("phase_high", "i1"),
        ("info", "u1"), ("code_low", "<u2"), ("phase_low", "<u2"), ("doppler_low", "<u2"),
    ]
)  # fmt: skip
COUNTS_AT, FIRST_AT = 14, 20

_SIZE_AT = 15
_CHANNEL, _TYPE, _SLIP_COUNT, _MISC = 0, 1, 12, 15
_MISC_SINCE_REVISION = 3
_SLIPPED = 8


# The bytes of each that tell its signal (type, info, channel and SVID), and the bits that count in them.
_MASTER_IDENTITY_AT, _OTHER_IDENTITY_AT = np.array([[1], [18], [0], [2]]), np.array([[0], [5]])
_IDENTITY_BITS = np.array([[0xFF], [0xF8], [0xFF], [0xFF]], np.uint8)


class _Places(NamedTuple):
    """Where each signal's bytes are. Signals are counted masters first, then the others."""

    master: Ints  # the signal that is its master
    own_at: Ints
    identity_at: Ints  # rows of its type and info, and of its master's channel and SVID


def shape_of(block: bytes) -> tuple[int, ...]:
    """The sizes of a master and of another sub-block, and then how many others each master has."""
    masters, master_size, other_size = block[COUNTS_AT : COUNTS_AT + 3]
    counts, at, count_at = [], FIRST_AT, MASTER.itemsize - 1
    for _ in range(masters):
        counts.append(count := block[at + count_at])
        at += master_size + count * other_size
    too_small = (masters and master_size < MASTER.itemsize) or (any(counts) and other_size < OTHER.itemsize)
    if too_small or at > len(block):
        raise ValueError("the sub-blocks do not fit the block")
    return master_size, other_size, *counts


def _places_of(shape: tuple[int, ...]) -> _Places:
    master_size, other_size, *listed = shape
    counts, masters = np.array(listed, np.int64), np.arange(len(listed))
    others_before = counts.cumsum() - counts
    master_of_other = masters.repeat(counts)
    master_at = FIRST_AT + masters * master_size + others_before * other_size
    other_at = FIRST_AT + (master_of_other + 1) * master_size + np.arange(len(master_of_other)) * other_size
    master = np.concatenate((masters, master_of_other))
    identity_at = master_at[master] + _MASTER_IDENTITY_AT
    identity_at[:2, len(masters) :] = other_at + _OTHER_IDENTITY_AT
    return _Places(master, np.concatenate((master_at, other_at)), identity_at)


class _Signals(NamedTuple):
    """What holds while the same signals are tracked. The arrays are in the epoch's order."""

    order: RowSelection
    left_out: int
    at: Ints  # rows of where its master's sub-block begins, and where its own does
    factors: Floats  # rows of cycles per metre, the ratio to its master's frequency, and the offset of C/N0
    trackers: Ints
    svid_and_signal: Ints


class _Packed(NamedTuple):
    block: bytes
    signals: _Signals
    extra: bytes  # for each signal: the 32nds of a dB that MeasExtra adds to C/N0, and _SLIPPED


class SbfMeasurements:
    def __init__(self, context: StreamContext) -> None:
        self._context = context
        self._block = EpochBlock(context)
        self._places: tuple[tuple[int, ...], _Places] | None = None
        self._signals: tuple[object, _Signals] | None = None
        self._extras = _Extras()

    def epoch(self, time: GpsTime, block: bytes, shape: tuple[int, ...], extra: bytes | None) -> Epoch:
        if self._places is None or self._places[0] != shape:
            self._places, self._signals = (shape, _places_of(shape)), None
        places = self._places[1]
        identity = np.frombuffer(block, np.uint8).take(places.identity_at) & _IDENTITY_BITS
        depends_on = identity.tobytes(), block[FLAGS_AT]
        if self._signals is None or self._signals[0] != depends_on:
            self._signals = depends_on, self._identify(places, identity.astype(np.int64), block[FLAGS_AT])
        signals = self._signals[1]
        if signals.left_out:
            self._context.counters["unknown_signals"] += signals.left_out
        packed = _Packed(block, signals, self._extras.read(extra or b"", signals))
        return self._block.add(time, signals.order, _unpack, packed)

    def _identify(self, places: _Places, identity: Ints, common_flags: int) -> _Signals:
        kind, info, receiver_channel, svid = identity
        signal = signal_numbers(kind, info >> 3)
        trackers = _tracker_ids(receiver_channel, kind, signal)
        if common_flags & _E6B_USED:
            signal[signal == E6C] = E6B
        channel = np.where(_TELLS_CHANNEL[signal], (info >> 3) - float(GLONASS_CHANNEL_OFFSET), np.nan)
        (main,) = (kind >> 5 == 0).nonzero()
        order = _NUMBERING.order(
            self._context, SYSTEM_OF_SVID[svid[main]], svid[main], signal[main], channel[places.master[main]]
        )
        rows = main[order.rows]
        master, signal = places.master[rows], signal[rows]
        frequency_hz = np.full(len(kind), np.nan)
        frequency_hz[rows] = own_hz = order.frequency_hz
        return _Signals(
            order,
            len(main) - len(rows),
            places.own_at[np.array([master, rows])],
            np.array([own_hz / LIGHT_M_S, own_hz / frequency_hz[master], _CN0_OFFSET_DBHZ[signal]]),
            trackers[rows],
            svid[rows] * 128 + signal,
        )


def _known(values: NDArray[Any], no_data: int) -> Floats:
    return np.where(values == no_data, np.nan, values)


def _sub_blocks(data: bytes, at: Ints, fields: np.dtype) -> NDArray[Any]:
    at_each_byte = np.ndarray(len(data) - fields.itemsize + 1, f"V{fields.itemsize}", data, strides=(1,))
    return at_each_byte[at].view(fields)


def _unpack(epochs: list[_Packed]) -> Measurements:
    blocks, signals, extras = zip(*epochs, strict=True)
    data = b"".join(blocks)
    starts = np.array([0, *accumulate(map(len, blocks[:-1]))]).repeat([len(extra) for extra in extras])
    master_at, own_at = np.concatenate([signal.at for signal in signals], axis=1) + starts
    cycles_per_m, to_master_ratio, cn0_offset_dbhz = np.concatenate(
        [signal.factors for signal in signals], axis=1
    )
    extra = np.frombuffer(b"".join(extras), np.uint8)

    # Each row begins as its master. The others then put their own fields and offsets in.
    rows = _sub_blocks(data, master_at, MASTER)
    (others,) = (own_at != master_at).nonzero()
    other = _sub_blocks(data, own_at[others], OTHER)
    for name in "info", "cn0", "phase_high", "phase_low":
        rows[name][others] = other[name]
    code_mm = _known(_CODE_HIGH.take(rows["code_high"]) + rows["code_low"], 0)
    code_mm[others] += _known(_CODE_OFFSET_HIGH.take(other["highs"]) + other["code_low"], _NO_CODE_OFFSET)
    doppler = _known(rows["doppler"], _NO_DOPPLER) * to_master_ratio
    doppler[others] += _known(
        _DOPPLER_OFFSET_HIGH.take(other["highs"]) + other["doppler_low"], _NO_DOPPLER_OFFSET
    )
    code_m = code_mm / 1000
    beyond_code_cyc = _known(rows["phase_high"] * 65536.0 + rows["phase_low"], _NO_PHASE) / 1000
    cn0_dbhz = _CN0_DBHZ.take(rows["cn0"]) + cn0_offset_dbhz + (extra & 7) / 32
    values = np.array([code_m, code_m * cycles_per_m + beyond_code_cyc, doppler * 1e-4, cn0_dbhz])

    # The others' lock times stop at 254 s, and a signal may be the master in one epoch only.
    lock_s = _known(rows["lock_s"], 65535)
    lock_s[others] = _known(other["lock_s"], 255)
    saturated_s = np.where(own_at == master_at, _MASTER_LOCK_SATURATED_S, _OTHER_LOCK_SATURATED_S)
    lock = LockTimes(
        np.minimum(lock_s, _OTHER_LOCK_SATURATED_S), LockTimes.counted(lock_s, 1.0, saturated_s).max_s
    )
    return Measurements(values, lock, _FLAGS.take(rows["info"]) | extra // _SLIPPED * SLIP)


def _tracker_ids(channel: Ints, kind: Ints, signal: Ints) -> Ints:
    """A number for each receiver channel, antenna and signal."""
    return channel << 9 | kind >> 5 << 6 | signal


class _Extras:
    """MeasExtra, which lists the signals in an order of its own: finer C/N0, and slips within a lock."""

    def __init__(self) -> None:
        self._slip_count = np.full(1 << 16, -1, np.int16)  # by satellite and signal
        self._signals: _Signals | None = None
        self._identity = self._counts = b""
        self._places: Ints = np.empty(0, int)  # of each signal in the block; -1 if it is not there

    def read(self, block: bytes, signals: _Signals) -> bytes:
        """The `extra` of _Packed."""
        size = block[_SIZE_AT] if len(block) > FIRST_AT else 0
        # The block's own count is of 8 bits, and wraps.
        if size <= _SLIP_COUNT or not (count := (len(block) - FIRST_AT) // size):
            return bytes(len(signals.trackers))
        table = block[FIRST_AT : FIRST_AT + count * size]
        has_misc = size > _MISC and block[5] >> 5 >= _MISC_SINCE_REVISION
        misc = table[_MISC::size] if has_misc else bytes(count)
        identity = table[_CHANNEL::size] + table[_TYPE::size] + misc.translate(_UPPER_BITS)
        if signals is not self._signals or identity != self._identity:
            self._signals, self._identity, self._counts = signals, identity, b""
            self._places = _places_in_extra(signals.trackers, identity)
        extra = np.frombuffer(misc.translate(_LOWER_BITS) + b"\0", np.uint8).take(self._places)
        if (counts := table[_SLIP_COUNT::size]) != self._counts:
            self._counts = counts
            (rows,) = (self._places >= 0).nonzero()
            listed, now = signals.svid_and_signal[rows], np.frombuffer(counts, np.uint8)[self._places[rows]]
            before, self._slip_count[listed] = self._slip_count[listed], now
            extra[rows[(before >= 0) & (before != now)]] |= _SLIPPED
        return extra.tobytes()


def _places_in_extra(trackers: Ints, identity: bytes) -> Ints:
    channel, kind, upper_bits = np.frombuffer(identity, np.uint8).astype(np.int64).reshape(3, -1)
    listed = _tracker_ids(channel, kind, signal_numbers(kind, upper_bits))
    by_id = listed.argsort(kind="stable")
    places = by_id.take(listed[by_id].searchsorted(trackers), mode="clip")
    return np.where(listed[places] == trackers, places, -1)
