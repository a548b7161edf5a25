"""Code minus carrier arrives by epoch and is analysed by satellite. This turns the one order into the other.

A long recording waits in a temporary file, so memory holds about one pass of one satellite at a time.
"""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from triblue.estimators.arcs.tracker import Arcs
from triblue_drivers.arrays import Floats, Ints
from triblue_drivers.gnsstime import HOUR_S
from triblue_drivers.signals import SIGNAL_BITS, SIGNAL_MASK, satellite_of, signal_of

SAMPLE = np.dtype(
    [
        ("epoch", np.int32),
        ("signal", np.int16),
        ("near", np.int16),  # the signals of the phase pair; equal for a single band
        ("far", np.int16),
        ("cmc_m", np.float32),  # NaN outside arcs
        ("cn0_dbhz", np.float16),
        ("arc", np.int32),  # its number
        ("slipped", np.bool_),
    ]
)
Samples = NDArray[np.void]
PASS_GAP_S = 1800.0  # no obstacle hides a satellite for this long; it has set
# A satellite that never sets has its pass, and so its arcs, cut after this long. A day's file stays whole.
_LONGEST_PASS_S = 25 * HOUR_S
_BLOCK_ROWS = 60_000
_MIN_STRETCH_ROWS = 10_000  # smaller arrays only cost time


class SampleStore:
    """Keeps the rows that have a code. `spool` is an empty binary file; `only` is a satellite id."""

    def __init__(self, spool: IO[bytes], only: int | None) -> None:
        self.seen: set[int] = set()
        self._spool, self._only = spool, only
        self._waiting: list[tuple[NDArray[Any], ...]] = []
        self._waiting_rows = self._epochs = 0
        # By satellite: the offset and the size in bytes of each of its parts, in turn.
        self._places: dict[int, array[int]] = defaultdict(lambda: array("q"))

    def add(self, arcs: Arcs, has_code: NDArray[np.bool_], cn0_dbhz: Floats) -> None:
        key, pair_id = arcs.layout.key, arcs.layout.pair_id
        self._waiting.append((key, has_code, pair_id, arcs.cmc_m, cn0_dbhz, arcs.number, arcs.slipped))
        self._waiting_rows += len(key)
        if self._waiting_rows >= _BLOCK_ROWS:
            self.flush()

    def flush(self) -> None:
        if not self._waiting:
            return
        block, self._waiting, self._waiting_rows = self._waiting, [], 0
        epoch = np.repeat(np.arange(len(block)) + self._epochs, [len(part[0]) for part in block])
        self._epochs += len(block)
        key, has_code, pair_id, *rest = map(np.concatenate, zip(*block, strict=True))
        satellite = satellite_of(key).astype(np.int16)
        order = np.flatnonzero(has_code)[satellite[has_code].argsort(kind="stable")]
        columns = epoch, signal_of(key), pair_id >> SIGNAL_BITS & SIGNAL_MASK, pair_id & SIGNAL_MASK, *rest
        samples = np.empty(len(order), SAMPLE)
        with np.errstate(over="ignore"):
            for name, column in zip(SAMPLE.names or (), columns, strict=True):
                samples[name] = column[order]
        satellites, firsts = np.unique(satellite[order], return_index=True)
        self.seen.update(satellites.tolist())
        for number, part in zip(satellites.tolist(), np.split(samples, firsts[1:]), strict=False):
            if self._only in (None, number):
                self._places[number].extend((self._spool.tell(), part.nbytes))
                self._spool.write(part.tobytes())

    @property
    def satellites(self) -> list[int]:
        return sorted(self._places)

    def stretches(self, satellite: int, times_s: Floats) -> Iterator[Samples]:
        """A few whole passes at a time, in the order of the epochs.

        `times_s` are those of every epoch. Call it only after the last flush.
        """
        held, last_s, ends_s = bytearray(), -math.inf, math.inf
        for samples in self._unbroken_parts(satellite, times_s):
            time_s = times_s[samples["epoch"]]
            if abs(time_s[0] - last_s) > PASS_GAP_S:
                ends_s = time_s[0] + _LONGEST_PASS_S
                if len(held) >= _MIN_STRETCH_ROWS * SAMPLE.itemsize:
                    yield np.frombuffer(held, SAMPLE)
                    held = bytearray()
            while (is_later := time_s >= ends_s).any():
                cut, ends_s = is_later.argmax(), ends_s + _LONGEST_PASS_S
                held += samples[:cut].tobytes()
                yield np.frombuffer(held, SAMPLE)
                held, samples, time_s = bytearray(), samples[cut:], time_s[cut:]
            held += samples.tobytes()
            last_s = time_s[-1]
        yield np.frombuffer(held, SAMPLE)

    def _unbroken_parts(self, satellite: int, times_s: Floats) -> Iterator[Samples]:
        """As they were written, and cut wherever the satellite has set."""
        places = self._places[satellite]
        for offset, size in zip(places[::2], places[1::2], strict=True):
            self._spool.seek(offset)
            samples = np.frombuffer(self._spool.read(size), SAMPLE)
            yield from np.split(samples, pass_starts(times_s[samples["epoch"]]))


def pass_starts(time_s: Floats) -> Ints:
    """Where among one satellite's times it has risen again."""
    return np.flatnonzero(np.abs(np.diff(time_s)) > PASS_GAP_S) + 1
