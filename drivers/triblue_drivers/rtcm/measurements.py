"""One epoch's MSMs to an Epoch. Every field of every message is read in one pass over their joined bytes."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from triblue_drivers.arrays import Floats, Ints
from triblue_drivers.epoch import HALF_CYCLE_UNRESOLVED, Epoch
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.rtcm.msm import FIELDS, Msm, Shape, layout
from triblue_drivers.rtcm.numbering import GLONASS, SYSTEMS
from triblue_drivers.signals import LIGHT_M_S
from triblue_drivers.stream.block import EpochBlock, Measurements, joined
from triblue_drivers.stream.lock import LockTimes
from triblue_drivers.stream.protocol import StreamContext
from triblue_drivers.stream.rows import Numbering, RowOrder

_NUMBERING = Numbering("RTCM", SYSTEMS)
_SIGNED = np.array([name in ("rough_rate", "code", "phase", "rate") for name in FIELDS])[:, None]
_WHOLE, _CHANNEL, _LOCK, _HALF_CYCLE = map(FIELDS.index, ("whole", "channel", "lock", "half_cycle"))
_NO_WHOLE_MS = 255
_READERS_KEPT = 16
_CHANNEL_OFFSET = 7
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
    """Reads the fields of joined payloads, for as long as their masks and lengths stay the same."""

    def __init__(self, shapes_and_lengths: Sequence[tuple[Shape, int]]) -> None:
        layouts = [layout(*shape) for shape, _ in shapes_and_lengths]
        self.identity, first_bit, bits, self.scale = map(np.hstack, zip(*layouts, strict=True))
        starts = np.cumsum([0, *(8 * length for _, length in shapes_and_lengths[:-1])])
        first_bit += starts.repeat([each.bits.shape[1] for each in layouts])
        self._byte, self._left = first_bit >> 3, first_bit & 7
        self._right = 64 - np.maximum(bits, 1)
        self._mask = np.where(_SIGNED & (bits > 0), -1, (1 << bits) - 1)
        self.no_data = np.where(_SIGNED, -(1 << bits) // 2, -1) * (bits > 0)
        self.no_data[_WHOLE] = _NO_WHOLE_MS
        # Other systems use this field for other things.
        self.tells_channel = (self.identity[0] == GLONASS) & (bits[_CHANNEL] > 0)
        self.first_lock = np.where(bits[_LOCK] == 4, 1024, 0)

    def read(self, joined: bytes) -> Ints:
        words = np.ndarray(len(joined) + 1, ">i8", joined + bytes(8), strides=(1,))
        fields: Ints = (words.take(self._byte) << self._left) >> self._right & self._mask
        return fields


class MsmMeasurements:
    def __init__(self, context: StreamContext) -> None:
        self._context = context
        self._block = EpochBlock(context, joined)
        # Weak signals come and go, so the same few sets of messages keep returning.
        self._reader_for = lru_cache(maxsize=_READERS_KEPT)(_Reader)
        self._order: tuple[object, RowOrder] | None = None

    def epoch(self, time: GpsTime, messages: Sequence[Msm]) -> Epoch:
        """A signal that comes at two levels is taken from the higher."""
        messages = sorted(messages, key=lambda message: -message.level)
        reader = self._reader_for(tuple([(message.shape, len(message.payload)) for message in messages]))
        raw = reader.read(b"".join([message.payload for message in messages]))
        fields = raw * reader.scale
        fields[raw == reader.no_data] = np.nan
        order = self._ordered(reader, raw[_CHANNEL])
        if left_out := raw.shape[1] - len(order.rows):
            self._context.counters["unknown_signals"] += left_out
        whole, _, rough, rough_rate, code, phase, _, _, cn0, rate = fields.take(order.rows, axis=1)
        # No satellite is at no distance: some encoders say "no data" that way.
        rough_ms = np.where(whole > 0, whole + rough, np.nan)
        values = np.array(
            [
                (rough_ms + code) * (LIGHT_M_S / 1000),
                (rough_ms + phase) * (order.frequency_hz / 1000),
                (rough_rate + rate) * (order.frequency_hz / -LIGHT_M_S),
                cn0,
            ]
        )
        lock = LockTimes(*_LOCK_S.take((raw[_LOCK] + reader.first_lock).take(order.rows), axis=1))
        flags = (raw[_HALF_CYCLE].take(order.rows) * HALF_CYCLE_UNRESOLVED).astype(np.uint8)
        return self._block.add(time, order, Measurements(values, lock, flags))

    def _ordered(self, reader: _Reader, channel_field: Ints) -> RowOrder:
        depends_on = (
            reader,
            channel_field[reader.tells_channel].tobytes(),
            self._context.glonass_channel_by_slot.tobytes(),
        )
        if self._order is None or self._order[0] != depends_on:
            channel = np.where(reader.tells_channel, channel_field - _CHANNEL_OFFSET, np.nan)
            system, number, signal = reader.identity
            order = _NUMBERING.order(self._context, system, number, signal, channel, keep_untuned=True)
            self._context.notice_while(bool(np.isnan(order.frequency_hz).any()), _NO_CHANNEL)
            self._order = depends_on, order
        return self._order[1]
