"""MeasExtra, which lists an epoch's signals in an order of its own: finer C/N0, and slips within a lock."""

import numpy as np
from numpy.typing import NDArray

from triblue_drivers.arrays import Floats, Ints
from triblue_drivers.epoch import SLIP
from triblue_drivers.septentrio.numbering import signal_numbers
from triblue_drivers.septentrio.sub_blocks import FIRST_AT

_SIZE_AT = 15
_CHANNEL, _TYPE, _SLIP_COUNT, _MISC = 0, 1, 12, 15
_MISC_SINCE_REVISION = 3


def tracker_ids(channel: Ints, kind: Ints, upper_bits: Ints) -> Ints:
    """A number for each receiver channel, antenna and signal."""
    return (
        channel.astype(np.int64) << 9 | (kind >> 5).astype(np.int64) << 6 | signal_numbers(kind, upper_bits)
    )


class Extras:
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
