"""An epoch's MSMs to an Epoch. Epochs with the same masks are read in one pass over their joined bytes."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from triblue_drivers.arrays import Floats, Ints
from triblue_drivers.epoch import HALF_CYCLE_UNRESOLVED, Epoch
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.rtcm.msm import FIELDS, Msm, Shape, layout
from triblue_drivers.rtcm.numbering import GLONASS, SYSTEMS
from triblue_drivers.signals import LIGHT_M_S
from triblue_drivers.stream.block import EpochBlock, Measurements
from triblue_drivers.stream.lock import LockTimes
from triblue_drivers.stream.protocol import StreamContext
from triblue_drivers.stream.rows import Numbering, RowSelection

_NUMBERING = Numbering("RTCM", SYSTEMS)
_SIGNED = np.array([name in ("rough_rate", "code", "phase", "rate") for name in FIELDS])[:, None]
_WHOLE, _CHANNEL, _LOCK, _HALF_CYCLE = map(FIELDS.index, ("whole", "channel", "lock", "half_cycle"))
_NO_WHOLE_MS = 255
_READERS_KEPT = 16
_CHANNEL_BITS, _CHANNEL_OFFSET = 4, 7
_NO_CHANNEL = "a GLONASS satellite gives no phase until RTCM 1020, MSM5 or MSM7 tells its frequency channel"


def _lock_times_s() -> Floats:
    """Rows of the shortest and longest lock time of each 10-bit indicator, and then of each 4-bit one."""
    fine, coarse = np.arange(1024), np.arange(16)
    octave = np.maximum(fine // 32 - 1, 0)
    fine_ms = np.where(fine <= 704, (fine - 32 * octave) * 2.0**octave, np.nan)
    coarse_ms = (coarse > 0) * 2.0 ** (coarse + 4)
    # A class ends where the next begins. The last has no end.
    shortest_ms, longest_ms = [*fine_ms, *coarse_ms], [*fine_ms[1:], np.nan, *coarse_ms[1:], np.nan]
    bounds_s: Floats = np.array([shortest_ms, longest_ms]) / 1000
    return bounds_s


_LOCK_S = _lock_times_s()


class _Reader:
    """Where the fields of joined payloads are, for as long as their masks and lengths stay the same."""

    def __init__(self, shapes_and_lengths: Sequence[tuple[Shape, int]]) -> None:
        layouts = [layout(*shape) for shape, _ in shapes_and_lengths]
        self.identity, first_bit, bits, self._scale = map(np.hstack, zip(*layouts, strict=True))
        starts = np.cumsum([0, *(8 * length for _, length in shapes_and_lengths[:-1])])
        first_bit += starts.repeat([cells.bits.shape[1] for cells in layouts])
        mask = np.where(_SIGNED & (bits > 0), -1, (1 << bits) - 1)
        self._cuts = np.array([first_bit >> 3, first_bit & 7, 32 - np.maximum(bits, 1), mask], np.int32)
        self._no_data = (np.where(_SIGNED, -(1 << bits) // 2, -1) * (bits > 0)).astype(np.int32)
        self._no_data[_WHOLE] = _NO_WHOLE_MS
        self._first_lock = np.where(bits[_LOCK] == 4, 1024, 0)
        # Other systems use this field for other things.
        self._tells_channel = (self.identity[0] == GLONASS) & (bits[_CHANNEL] > 0)
        ends = set((first_bit[_CHANNEL] + _CHANNEL_BITS)[self._tells_channel].tolist())
        first_byte, stop_byte = (min(ends, default=8) - _CHANNEL_BITS) // 8, (max(ends, default=0) + 7) // 8
        self._channel_bytes = slice(first_byte, stop_byte)
        self._channel_mask = sum((1 << _CHANNEL_BITS) - 1 << 8 * stop_byte - end for end in ends)

    def packed_channels(self, joined: bytes) -> int:
        """A quick way to see whether `channels` has changed."""
        return int.from_bytes(joined[self._channel_bytes]) & self._channel_mask

    def channels(self, joined: bytes) -> Floats:
        (field,) = _read(self._cuts[:, _CHANNEL], [joined])
        return np.where(self._tells_channel, field - _CHANNEL_OFFSET, np.nan)

    def unpacker(self, order: RowSelection) -> Callable[[list[bytes]], Measurements]:
        tables: list[NDArray[Any]] = [self._cuts, self._scale, self._no_data, self._first_lock]
        cuts, scale, no_data, first_lock = (table.take(order.rows, axis=-1) for table in tables)
        return partial(_unpack, cuts, scale, no_data, first_lock, order.frequency_hz)


def _read(cuts: Ints, epochs: list[bytes]) -> Ints:
    """The fields of each epoch. One is cut from the 32 bits at its first byte by two shifts and a mask."""
    byte, left, right, mask = cuts
    size = len(epochs[0])
    words = np.ndarray((len(epochs), size + 1), ">i4", b"".join([*epochs, bytes(4)]), strides=(size, 1))
    fields: Ints = (words.take(byte, axis=1) << left) >> right & mask
    return fields


def _unpack(
    cuts: Ints, scale: Floats, no_data: Ints, first_lock: Ints, frequency_hz: Floats, epochs: list[bytes]
) -> Measurements:
    raw = _read(cuts, epochs)
    fields = raw * scale
    fields[raw == no_data] = np.nan
    whole, _, rough, rough_rate, code, phase, _, _, cn0, rate = fields.swapaxes(0, 1)
    # No satellite is at no distance: some encoders say "no data" that way.
    rough_ms = np.where(whole > 0, whole + rough, np.nan)
    values = np.array(
        [
            (rough_ms + code) * (LIGHT_M_S / 1000),
            (rough_ms + phase) * (frequency_hz / 1000),
            (rough_rate + rate) * (frequency_hz / -LIGHT_M_S),
            cn0,
        ]
    )
    lock = LockTimes(*_LOCK_S.take((raw[:, _LOCK] + first_lock).ravel(), axis=1))
    flags = (raw[:, _HALF_CYCLE] * HALF_CYCLE_UNRESOLVED).astype(np.uint8)
    return Measurements(values.reshape(4, -1), lock, flags.ravel())


class MsmMeasurements:
    def __init__(self, context: StreamContext) -> None:
        self._context = context
        self._block = EpochBlock(context)
        # Weak signals come and go, so the same few sets of messages keep returning.
        self._reader_for = lru_cache(maxsize=_READERS_KEPT)(_Reader)
        self._last: tuple[object, RowSelection, Callable[[list[bytes]], Measurements]] | None = None

    def epoch(self, time: GpsTime, messages: Sequence[Msm]) -> Epoch:
        """A signal that comes at two levels is taken from the higher."""
        context = self._context
        messages = sorted(messages, key=attrgetter("level"), reverse=True)
        reader = self._reader_for(tuple([(message.shape, len(message.payload)) for message in messages]))
        joined = b"".join([message.payload for message in messages])
        depends_on = reader, reader.packed_channels(joined), context.glonass_channel_by_slot.tobytes()
        if self._last is None or self._last[0] != depends_on:
            system, number, signal = reader.identity
            order = _NUMBERING.order(
                context, system, number, signal, reader.channels(joined), keep_untuned=True
            )
            context.notice_while(bool(np.isnan(order.frequency_hz).any()), _NO_CHANNEL)
            self._last = depends_on, order, reader.unpacker(order)
        _, order, unpack = self._last
        if left_out := reader.identity.shape[1] - len(order.rows):
            context.counters["unknown_signals"] += left_out
        return self._block.add(time, order, unpack, joined)
