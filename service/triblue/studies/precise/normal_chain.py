"""One least squares over blocks of data, each of which shares unknowns only with its neighbours.

An unknown is eliminated when its last block has passed (Schur complement), and found again on the way back.
The result is that of solving all at once, but no matrix is larger than two blocks' unknowns.
"""

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from triblue_drivers.arrays import Bools, Floats, Ints


class Solved(NamedTuple):
    """A block's unknowns, in its own order."""

    values: Floats
    covariance: Floats


class _Eliminated(NamedTuple):
    """ended = values - gain @ kept, where the kept unknowns are the next block's at `places`."""

    is_kept: Bools
    places: Ints
    values: Floats
    gain: Floats
    covariance: Floats  # if the kept ones were known


class NormalChain:
    def __init__(self) -> None:
        self._names: Sequence[Hashable] = ()
        self._normal, self._right = np.zeros((0, 0)), np.zeros(0)
        self._eliminated: list[_Eliminated] = []

    def add(self, names: Sequence[Hashable], normal: Floats, right: Floats) -> None:
        """A block's normal equations. An unknown that the block before does not name is a new one."""
        place_of = {name: place for place, name in enumerate(names)}
        is_kept = np.array([name in place_of for name in self._names], bool)
        places = np.array([place_of[name] for name in self._names if name in place_of], np.int64)
        covariance = np.linalg.inv(self._normal[np.ix_(~is_kept, ~is_kept)])
        coupling = self._normal[np.ix_(~is_kept, is_kept)]
        values, gain = covariance @ self._right[~is_kept], covariance @ coupling
        self._eliminated.append(_Eliminated(is_kept, places, values, gain, covariance))
        normal, right = normal.copy(), right.copy()
        normal[np.ix_(places, places)] += self._normal[np.ix_(is_kept, is_kept)] - coupling.T @ gain
        right[places] += self._right[is_kept] - coupling.T @ values
        self._names, self._normal, self._right = names, normal, right

    def backwards(self) -> Iterator[Solved]:
        """Each block's solution, the last block's first."""
        covariance = np.linalg.inv(self._normal).astype(np.float64)
        solved = Solved(covariance @ self._right, covariance)
        yield solved
        for block in reversed(self._eliminated[1:]):
            ended = ~block.is_kept
            by_kept = np.zeros((len(ended), len(block.places)))
            by_kept[block.is_kept], by_kept[ended] = np.eye(len(block.places)), -block.gain
            values = by_kept @ solved.values[block.places]
            covariance = by_kept @ solved.covariance[np.ix_(block.places, block.places)] @ by_kept.T
            values[ended] += block.values
            covariance[np.ix_(ended, ended)] += block.covariance
            solved = Solved(values, covariance)
            yield solved
