"""State with one value per row of the epoch, that follows the rows as signals come and go.

A signal that drops out often returns within moments, and then its arc and its noise go on. So state has a
column for each row of the epoch, then one for each signal that left lately, and last an empty one from which
new signals start. A change of signals only puts the columns in another order.
"""

from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from triblue_drivers.arrays import Floats, Ints
from triblue_drivers.signals import SATELLITE_NAMES, SIGNAL_BITS

_Array = TypeVar("_Array", bound=NDArray[Any])
_Parts = TypeVar("_Parts", bound=NamedTuple)
REMEMBERED_S = 600.0  # after a longer absence the satellite is in another part of the sky
_EMPTY_COLUMN = -1
_NO_KEY = len(SATELLITE_NAMES) << SIGNAL_BITS  # of the empty column: beyond all others


class RowMap(NamedTuple):
    """Moves per-row state from one epoch's rows to the next's."""

    old_column: Ints  # for each new column
    rows: int  # how many of them are the epoch's
    arrived: Ints  # the rows that the previous epoch did not have

    def carry(self, state: _Array, fill: float = 0) -> _Array:
        """`state`, whose last axis is the old rows, for the new rows. A row that was absent gets `fill`."""
        carried: _Array = state.take(self.old_column[: self.rows], -1, mode="clip")  # type: ignore[assignment]
        carried.T[self.arrived] = fill
        return carried


class RowOrder:
    """Knows which signal each column belongs to."""

    def __init__(self) -> None:
        self._key: Ints = np.array([_NO_KEY])  # by column
        self._seen_s: Floats = np.zeros(1)
        self._rows = 0

    def move(self, key: Ints, last_epoch_s: float, now_s: float) -> RowMap:
        """To the rows `key`, from those of the last epoch."""
        self._seen_s[: self._rows] = last_epoch_s
        remembered = self._seen_s >= min(last_epoch_s, now_s - REMEMBERED_S)
        by_key = self._key.argsort()
        column = by_key[self._key[by_key].searchsorted(key)]
        column[(self._key[column] != key) | ~remembered[column]] = len(self._key) - 1
        arrived = (column >= self._rows).nonzero()[0]

        remembered[column], remembered[_EMPTY_COLUMN] = False, True
        waiting = remembered.nonzero()[0]
        old_column = np.concatenate([column, waiting])
        self._key, self._seen_s = np.concatenate([key, self._key[waiting]]), self._seen_s[old_column]
        self._rows = len(key)
        return RowMap(old_column, len(key), arrived)


class RowTable:
    """Several quantities, zero for a new row and remembered for an absent one. Give it every RowMap.

    `table` has a column per row of the epoch, and `with_absent` has those of the absent signals too.
    """

    def __init__(self, quantities: int) -> None:
        self._hold(np.zeros((quantities, 1)), 0)

    def follow(self, rows: RowMap | None) -> None:
        if rows:
            self._hold(self._columns.take(rows.old_column, 1), rows.rows)

    @property
    def with_absent(self) -> Floats:
        return self._columns[:, :_EMPTY_COLUMN]

    def _hold(self, columns: Floats, rows: int) -> None:
        self._columns = columns
        self.table = columns[:, :rows]


class RowState(RowTable, Generic[_Parts]):
    """A table whose quantities have names. `parts` are views of it, kept because views are slow to make."""

    def __init__(self, quantities: type[_Parts]) -> None:
        self._quantities = quantities
        super().__init__(len(quantities._fields))

    def _hold(self, columns: Floats, rows: int) -> None:
        super()._hold(columns, rows)
        self.parts = self._quantities._make(self.table)


def grown(array: Floats, shape: tuple[int, ...]) -> Floats:
    """`array` with zeros appended along each axis."""
    if array.shape == shape:
        return array
    larger = np.zeros(shape)
    larger[tuple(map(slice, array.shape))] = array
    return larger
