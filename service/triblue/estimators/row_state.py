"""State with one value per row of the epoch, that follows the rows as signals come and go."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from triblue_drivers.arrays import Bools, Floats, Ints

_Array = TypeVar("_Array", bound=NDArray[Any])
# State starts as one row with a key that no signal has, so the first epoch needs no special case.
NO_KEYS: Ints = np.array([-1])


class RowMap:
    """Moves per-row state from one set of sorted keys to another."""

    def __init__(self, old_key: Ints, new_key: Ints) -> None:
        self._old_row = np.minimum(old_key.searchsorted(new_key), len(old_key) - 1)
        self.kept: Bools = old_key[self._old_row] == new_key
        self._new_rows = (~self.kept).nonzero()[0]

    def carry(self, state: _Array, fill: float = 0) -> _Array:
        """`state`, whose last axis is the old rows, for the new rows."""
        carried: _Array = state.take(self._old_row, -1)  # type: ignore[assignment]
        if len(self._new_rows):
            carried.T[self._new_rows] = fill
        return carried


class RowState:
    """Several quantities, zero for a new row. `parts` are views of `table`, which are slow to make."""

    def __init__(self, quantities: int) -> None:
        self._hold(np.zeros((quantities, 1)))

    def follow(self, rows: RowMap | None) -> None:
        if rows:
            self._hold(rows.carry(self.table))

    def _hold(self, table: Floats) -> None:
        self.table = table
        self.parts: list[Floats] = [table[index] for index in range(len(table))]
