"""Unpacks the measurements of many epochs at once.

A call of numpy takes as long for one epoch as for several. So a decoder first gives each epoch only its time
and its signals, and the measurements are filled in before the stream decoder returns. A chunk of a file
makes a block of about a hundred epochs, and a live epoch is a block of one.
"""

from collections.abc import Callable
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from triblue_drivers.arrays import Floats
from triblue_drivers.epoch import Epoch, measurable
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.stream.lock import LockTimes, LockWatch
from triblue_drivers.stream.protocol import StreamContext
from triblue_drivers.stream.rows import RowSelection

# More would not stay in the processor's cache.
_MAX_EPOCHS = 128
_NO_VALUES, _NO_FLAGS = np.empty(0), np.empty(0, np.uint8)

_Packed = TypeVar("_Packed")


class Measurements(NamedTuple):
    """A column for each signal of each epoch, in the epochs' own order."""

    values: Floats  # rows of code, phase, Doppler and C/N0; NaN where the receiver calls them invalid
    lock: LockTimes
    flags: NDArray[np.uint8]


def _joined(runs: list[Measurements]) -> Measurements:
    if len(runs) == 1:
        return runs[0]
    values, locks, flags = zip(*runs, strict=True)
    lock = LockTimes(*map(np.concatenate, zip(*locks, strict=True)))
    return Measurements(np.concatenate(values, axis=1), lock, np.concatenate(flags))


class EpochBlock:
    """`period_s` is for time tags that start again, as a time of day does."""

    def __init__(self, context: StreamContext, period_s: float | None = None) -> None:
        self._watch = LockWatch(period_s)
        self._epochs: list[Epoch] = []
        self._times_s: list[float] = []
        self._packed: list[tuple[Callable[[list[Any]], Measurements], Any]] = []
        context.block_fillers.append(self.fill)

    def add(
        self,
        time: GpsTime,
        order: RowSelection,
        unpack: Callable[[list[_Packed]], Measurements],
        packed: _Packed,
    ) -> Epoch:
        """An epoch whose measurements and flags are empty until `fill`.

        Consecutive epochs with the same `unpack` are given to it together. It must accept any bytes.
        """
        if len(self._epochs) == _MAX_EPOCHS:
            self.fill()
        epoch = Epoch(
            time, order.key, order.frequency_hz, _NO_VALUES, _NO_VALUES, _NO_VALUES, _NO_VALUES, _NO_FLAGS
        )
        self._epochs.append(epoch)
        self._times_s.append(time.total_s())
        self._packed.append((unpack, packed))
        return epoch

    def fill(self) -> None:
        if not self._epochs:
            return
        with np.errstate(invalid="ignore"):  # the bytes may spell a signalling NaN
            runs = groupby(self._packed, itemgetter(0))
            values, lock, flags = _joined([unpack([packed for _, packed in run]) for unpack, run in runs])
            values = measurable(values)
            code_m, phase_cyc, doppler_hz, cn0_dbhz = values[0], values[1], values[2], values[3]
            flags = self._watch.flags(
                [epoch.key for epoch in self._epochs], self._times_s, phase_cyc, flags, lock
            )
        start = 0
        for epoch in self._epochs:
            rows = slice(start, start + len(epoch.key))
            epoch.pseudorange_m, epoch.phase_cyc = code_m[rows], phase_cyc[rows]
            epoch.doppler_hz, epoch.cn0_dbhz, epoch.flags = doppler_hz[rows], cn0_dbhz[rows], flags[rows]
            start = rows.stop
        self._epochs, self._times_s, self._packed = [], [], []
