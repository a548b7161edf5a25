"""Sums of squares and products, to which one satellite after another is added. NaN is no sample."""

import numpy as np

from triblue_drivers.arrays import Bools, Floats

_FEWEST_FOR_CORRELATION = 30


def rms(square_sum: Floats, count: Floats, fewest: int = 1) -> Floats:
    return np.where(count >= fewest, np.sqrt(square_sum / np.maximum(count, 1)), np.nan)


class Products:
    """Products of the signals' errors, kept apart by which signals were present together."""

    def __init__(self, signals: int) -> None:
        self._present = np.zeros((0, signals), bool)
        self._count = np.zeros(0)
        self._products = np.zeros((0, signals, signals))

    def add(self, errors: Floats) -> None:
        """A row per signal and a column per epoch."""
        present = np.isfinite(errors)
        packed = np.ascontiguousarray(np.packbits(present, axis=0).T)
        _, firsts, kind = np.unique(packed.view(f"S{packed.shape[1]}")[:, 0], True, True)
        filled = np.where(present, errors, 0.0)
        products = [part @ part.T for part in (filled[:, kind == at] for at in range(len(firsts)))]
        self._present = np.concatenate([self._present, present[:, firsts].T])
        self._count = np.concatenate([self._count, np.bincount(kind)])
        self._products = np.concatenate([self._products, products])

    def rms(self) -> Floats:
        return rms(np.einsum("kii->i", self._products), self._count @ self._present)

    def correlation(self) -> Floats:
        """Each pair over the samples that have both."""
        squares = np.einsum("kii,kj->ij", self._products, self._present)
        count = (self._present.T * self._count) @ self._present
        scale = np.sqrt(squares * squares.T)
        known = (count >= _FEWEST_FOR_CORRELATION) & (scale > 0)
        return np.where(known, self._products.sum(axis=0) / np.where(known, scale, 1), np.nan)

    def sets(self) -> list[tuple[Bools, int]]:
        """The sets of signals that occur, with their numbers of samples, commonest first."""
        sets, kind = np.unique(self._present, axis=0, return_inverse=True)
        counts = np.bincount(kind.ravel(), self._count)
        return [(sets[at], int(counts[at])) for at in (-counts).argsort(kind="stable") if sets[at].any()]

    def covariance(self, signals: Bools) -> tuple[Floats, int]:
        """Over the samples that have all these signals, and their number."""
        complete = self._present[:, signals].all(axis=1)
        count = int(self._count[complete].sum())
        return self._products[complete].sum(axis=0)[np.ix_(signals, signals)] / max(count, 1), count


class Binned:
    """Each signal's sum of squares in equal bins of one or two quantities that start at zero."""

    def __init__(self, signals: int, *step_and_bins: tuple[float, int]) -> None:
        self.steps, bins = zip(*step_and_bins, strict=True)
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
