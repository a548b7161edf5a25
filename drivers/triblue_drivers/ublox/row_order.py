"""Sorts the rows of RXM-RAWX by their four bytes of identity: gnssId, svId, sigId and freqId.

Weak signals come and go every few seconds, and naming a row costs more than decoding it. So each identity is
named once.
"""

import numpy as np

from triblue_drivers.arrays import Ints
from triblue_drivers.epoch import unique_order
from triblue_drivers.stream.protocol import StreamContext
from triblue_drivers.stream.rows import Numbering, RowOrder
from triblue_drivers.ublox.numbering import GLONASS_CHANNEL_OFFSET, SYSTEMS

_NUMBERING = Numbering("u-blox", SYSTEMS)
_MOST_IDENTITIES = 2000


class RowSorter:
    def __init__(self, context: StreamContext) -> None:
        self._context = context
        self._last: tuple[bytes, RowOrder] | None = None
        self._key: dict[int, int] = {}
        self._frequency_hz: dict[int, float] = {}

    def order(self, identity: Ints, version: int) -> RowOrder:
        packed = identity.tobytes()
        if self._last is None or self._last[0] != packed:
            try:
                self._last = packed, self._recall(identity.tolist())
            except KeyError:
                self._last = packed, self._name(packed, version)
                self._learn(identity, self._last[1])
        return self._last[1]

    def _recall(self, identities: list[int]) -> RowOrder:
        key = np.array([self._key[each] for each in identities], np.int64)
        frequency_hz = np.array([self._frequency_hz[each] for each in identities])
        rows = unique_order(key)
        return RowOrder(rows, key[rows], frequency_hz[rows])

    def _name(self, packed: bytes, version: int) -> RowOrder:
        system, number, signal, frequency = np.frombuffer(packed, np.uint8).reshape(-1, 4).T
        if version == 0:  # the byte was still reserved, and there was one signal per system
            signal = np.zeros_like(signal)
        channel = frequency.astype(float) - GLONASS_CHANNEL_OFFSET
        return _NUMBERING.order(self._context, system, number, signal, channel)

    def _learn(self, identity: Ints, order: RowOrder) -> None:
        if len(self._key) > _MOST_IDENTITIES:
            self._key.clear()
            self._frequency_hz.clear()
        named = identity[order.rows].tolist()
        self._key.update(zip(named, order.key.tolist(), strict=True))
        self._frequency_hz.update(zip(named, order.frequency_hz.tolist(), strict=True))
