"""MeasEpoch to Epoch, with MeasExtra's finer C/N0 and its count of slips. Only the main antenna is used.

Code and phase stay as the receiver corrected and smoothed them, which is also what its RINEX holds.
"""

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
from triblue_drivers.stream.block import EpochBlock, Measurements, joined
from triblue_drivers.stream.lock import LockTimes
from triblue_drivers.stream.protocol import StreamContext
from triblue_drivers.stream.rows import Numbering, RowOrder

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
_FLAGS = ((_BYTE & 4 != 0) * HALF_CYCLE_UNRESOLVED).astype(np.uint8)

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


class Places(NamedTuple):
    """Where the sub-blocks are. Signals are counted masters first, then the others."""

    master_bytes: Ints
    other_bytes: Ints
    master_of_signal: Ints


def shape_of(block: bytes) -> tuple[int, ...]:
    """The sizes of a master and of another sub-block, and then how many others each master has."""
    masters, master_size, other_size = block[COUNTS_AT : COUNTS_AT + 3]
    counts, at = [], FIRST_AT
    for _ in range(masters):
        counts.append(count := block[at + MASTER.itemsize - 1])
        at += master_size + count * other_size
    too_small = (masters and master_size < MASTER.itemsize) or (any(counts) and other_size < OTHER.itemsize)
    if too_small or at > len(block):
        raise ValueError("the sub-blocks do not fit the block")
    return master_size, other_size, *counts


def places_of(shape: tuple[int, ...]) -> Places:
    master_size, other_size, *listed = shape
    counts, masters = np.array(listed, np.int64), np.arange(len(listed))
    others_before = counts.cumsum() - counts
    master_of_other = masters.repeat(counts)
    others = np.arange(len(master_of_other))
    master_at = FIRST_AT + masters * master_size + others_before * other_size
    other_at = FIRST_AT + (master_of_other + 1) * master_size + others * other_size
    return Places(
        (master_at[:, None] + np.arange(MASTER.itemsize)).ravel(),
        (other_at[:, None] + np.arange(OTHER.itemsize)).ravel(),
        np.append(masters, master_of_other),
    )


def _sub_blocks(block: bytes, places: Places) -> tuple[NDArray[Any], NDArray[Any]]:
    data = np.frombuffer(block, np.uint8)
    return data.take(places.master_bytes).view(MASTER), data.take(places.other_bytes).view(OTHER)


class _Signals(NamedTuple):
    """What holds while the same signals are tracked. The arrays are in the epoch's order."""

    order: RowOrder
    left_out: int
    to_master_ratio: Floats
    cn0_offset_dbhz: Floats
    trackers: Ints
    svid_and_signal: Ints


def _known(values: NDArray[Any], no_data: int) -> Floats:
    return np.where(values == no_data, np.nan, values)


class SbfMeasurements:
    def __init__(self, context: StreamContext) -> None:
        self._context = context
        self._block = EpochBlock(context, joined)
        self._places: tuple[tuple[int, ...], Places] | None = None
        self._signals: tuple[object, _Signals] | None = None
        self._extras = Extras()

    def epoch(self, time: GpsTime, block: bytes, extra: bytes | None) -> Epoch:
        shape = shape_of(block)
        if self._places is None or self._places[0] != shape:
            self._places, self._signals = (shape, places_of(shape)), None
        places = self._places[1]
        master, other = _sub_blocks(block, places)
        kind, info, cn0, phase_high, phase_low = (
            np.concatenate((master[name], other[name]))
            for name in ("type", "info", "cn0", "phase_high", "phase_low")
        )
        identity = (
            kind.tobytes(),
            (info >> 3).tobytes(),
            master["channel"].tobytes(),
            master["svid"].tobytes(),
            block[FLAGS_AT],
        )
        if self._signals is None or self._signals[0] != identity:
            self._signals = identity, self._identify(places, master, kind, info, block[FLAGS_AT])
        signals = self._signals[1]
        if signals.left_out:
            self._context.counters["unknown_signals"] += signals.left_out
        rows, of_master = signals.order.rows, places.master_of_signal.take(signals.order.rows)

        offsets = np.zeros((2, len(kind)))
        highs, count = other["highs"], len(master)
        offsets[0, count:] = _known(_CODE_OFFSET_HIGH.take(highs) + other["code_low"], _NO_CODE_OFFSET)
        offsets[1, count:] = _known(
            _DOPPLER_OFFSET_HIGH.take(highs) + other["doppler_low"], _NO_DOPPLER_OFFSET
        )
        code_offset_mm, doppler_offset = offsets.take(rows, axis=1)
        master_mm = _known(_CODE_HIGH.take(master["code_high"]) + master["code_low"], 0)
        code_m = (master_mm.take(of_master) + code_offset_mm) / 1000
        beyond_code = _known(phase_high * 65536.0 + phase_low, _NO_PHASE).take(rows)
        doppler = _known(master["doppler"], _NO_DOPPLER).take(of_master) * signals.to_master_ratio
        values = np.array(
            [
                code_m,
                code_m * (signals.order.frequency_hz / LIGHT_M_S) + beyond_code / 1000,
                (doppler + doppler_offset) * 1e-4,
                _CN0_DBHZ.take(cn0.take(rows)) + signals.cn0_offset_dbhz,
            ]
        )
        # The others' lock times stop at 254 s, and a signal may be the master in one epoch only.
        lock_s = np.concatenate((_known(master["lock_s"], 65535), _known(other["lock_s"], 255))).take(rows)
        saturated_s = np.where(rows < count, _MASTER_LOCK_SATURATED_S, _OTHER_LOCK_SATURATED_S)
        lock = LockTimes.counted(lock_s, 1.0, saturated_s)._replace(
            min_s=np.minimum(lock_s, _OTHER_LOCK_SATURATED_S)
        )
        flags = _FLAGS.take(info.take(rows))
        if extra:
            self._extras.apply(extra, signals.trackers, signals.svid_and_signal, values[3], flags)
        return self._block.add(time, signals.order, Measurements(values, lock, flags))

    def _identify(
        self, places: Places, masters: NDArray[Any], kind: Ints, info: Ints, common_flags: int
    ) -> _Signals:
        upper_info = info >> 3
        signal = signal_numbers(kind, upper_info)
        if common_flags & _E6B_USED:
            signal[signal == E6C] = E6B
        tells_channel = (signal >= 8) & (signal <= 11)
        channel = np.where(tells_channel, upper_info - float(GLONASS_CHANNEL_OFFSET), np.nan)
        main = (kind >> 5 == 0).nonzero()[0]
        master = places.master_of_signal
        svid = masters["svid"][master].astype(np.int64)
        order = _NUMBERING.order(
            self._context, SYSTEM_OF_SVID[svid[main]], svid[main], signal[main], channel[master[main]]
        )
        rows = main[order.rows]
        frequency_hz = np.full(len(kind), np.nan)
        frequency_hz[rows] = order.frequency_hz
        return _Signals(
            order._replace(rows=rows),
            len(main) - len(rows),
            order.frequency_hz / frequency_hz[master[rows]],
            np.where((signal[rows] == 1) | (signal[rows] == 2), 0.0, 10.0),
            tracker_ids(masters["channel"][master], kind, upper_info)[rows],
            svid[rows] * 128 + signal[rows],
        )


def tracker_ids(channel: Ints, kind: Ints, upper_bits: Ints) -> Ints:
    """A number for each receiver channel, antenna and signal."""
    return (
        channel.astype(np.int64) << 9 | (kind >> 5).astype(np.int64) << 6 | signal_numbers(kind, upper_bits)
    )


class Extras:
    """MeasExtra, which lists the signals in an order of its own: finer C/N0, and slips within a lock."""

    def __init__(self) -> None:
        self._slip_count = np.full(1 << 16, -1, np.int16)
        self._matched: tuple[object, Ints, Ints] | None = None

    def apply(
        self, block: bytes, trackers: Ints, signals: Ints, cn0_dbhz: Floats, flags: NDArray[np.uint8]
    ) -> None:
        """Changes `cn0_dbhz` and `flags`. `signals` numbers each satellite's signal, in 16 bits."""
        size = block[_SIZE_AT] if len(block) > FIRST_AT else 0
        # The block's own count is of 8 bits, and wraps.
        if size <= _SLIP_COUNT or not (count := (len(block) - FIRST_AT) // size):
            return
        table = np.frombuffer(block, np.uint8, count * size, FIRST_AT).reshape(count, size)
        has_misc = size > _MISC and block[5] >> 5 >= _MISC_SINCE_REVISION
        misc = table[:, _MISC] if has_misc else np.zeros(count, np.uint8)
        identity = trackers.tobytes(), table[:, : _TYPE + 1].tobytes(), (misc >> 3).tobytes()
        if self._matched is None or self._matched[0] != identity:
            own = tracker_ids(table[:, _CHANNEL], table[:, _TYPE], misc >> 3)
            self._matched = identity, *np.intersect1d(trackers, own, return_indices=True)[1:]
        _, rows, places = self._matched
        cn0_dbhz[rows] += (misc.take(places) & 7) / 32
        signals, slip_count = signals.take(rows), table[:, _SLIP_COUNT].take(places)
        before = self._slip_count.take(signals)
        flags[rows[(before >= 0) & (before != slip_count)]] |= SLIP
        self._slip_count[signals] = slip_count
