"""A recording's sums of squares and products, by set of signals and in bins. NaN is no sample."""

from typing import NamedTuple

import numpy as np

from triblue.estimators.sums import correlation, pair_sums, rms
from triblue_drivers.arrays import Bools, Floats

_MIN_CORRELATION_SAMPLES = 30  # with fewer, chance alone gives over 0.2


class Products:
    """Products of the signals' errors, kept apart by which signals were present together."""

    def __init__(self, signals: int) -> None:
        self._signals = signals
        self._sums_by_set: dict[tuple[bool, ...], Floats] = {}

    def add(self, errors: Floats) -> None:
        """A row per signal and a column per epoch."""
        present = np.isfinite(errors)
        # Each epoch's set as one string of bits, which sorts far faster than a column.
        packed = np.ascontiguousarray(np.packbits(present, axis=0).T)
        _, firsts, kind = np.unique(
            packed.view(f"S{packed.shape[1]}")[:, 0], return_index=True, return_inverse=True
        )
        for at, first in enumerate(firsts):
            signals = tuple(present[:, first].tolist())
            self._sums_by_set[signals] = self._sums_by_set.get(signals, 0.0) + pair_sums(
                errors[:, kind == at]
            )

    def rms(self) -> Floats:
        _, squares, count = self._sums()
        return rms(squares.diagonal(), count.diagonal())

    def correlation(self) -> Floats:
        """Each pair over the samples that have both."""
        return correlation(self._sums(), _MIN_CORRELATION_SAMPLES)

    def sets(self) -> list[tuple[Bools, int]]:
        """The sets of signals that occur, with their numbers of samples, commonest first."""
        counts = {signals: int(count.max()) for signals, (_, _, count) in self._sums_by_set.items()}
        commonest = sorted(counts, key=lambda signals: (-counts[signals], signals))
        return [(np.array(signals), counts[signals]) for signals in commonest if any(signals)]

    def covariance(self, signals: Bools) -> tuple[Floats, int]:
        """Over the samples that have all these signals, and their number."""
        products, _, count = self._sums(signals)[:, signals][:, :, signals]
        return products / np.maximum(count, 1), int(count.max())

    def _sums(self, required: Bools | bool = False) -> Floats:
        """Over the samples that have all the required signals."""
        complete = (sums for has, sums in self._sums_by_set.items() if not (required & ~np.array(has)).any())
        return sum(complete, np.zeros((3, self._signals, self._signals)))


class Bins(NamedTuple):
    step: float
    number: int


class Binned:
    """Each signal's sum of squares in equal bins of one or two quantities that start at zero."""

    def __init__(self, signals: int, *axes: Bins) -> None:
        self.steps, bins = zip(*axes, strict=True)
        self.square_sum, self.count = np.zeros((2, signals, *bins))

    def add(self, errors: Floats, *quantities: Floats) -> None:
        """Each quantity broadcasts against `errors`. Values beyond the bins count for the outer ones."""
        valid = np.isfinite(errors + sum(quantities))
        shape = self.count.shape
        places = [
            np.clip(np.broadcast_to(quantity, errors.shape)[valid] // step, 0, bins - 1).astype(np.intp)
            for quantity, step, bins in zip(quantities, self.steps, shape[1:], strict=True)
        ]
        cell = np.ravel_multi_index([valid.nonzero()[0], *places], shape)
        self.square_sum += np.bincount(cell, errors[valid] ** 2, self.count.size).reshape(shape)
        self.count += np.bincount(cell, minlength=self.count.size).reshape(shape)

    def centres(self, quantity: int = 0) -> Floats:
        centres: Floats = (np.arange(self.count.shape[1 + quantity]) + 0.5) * self.steps[quantity]
        return centres
