"""A small index for each signal type (a system's signal, such as G1C), so that tables by type stay small."""

from collections.abc import Iterable
from functools import cache

import numpy as np

from triblue_drivers.arrays import Ints
from triblue_drivers.signals import (
    SIGNAL_BITS,
    SIGNAL_NAMES,
    SYSTEMS,
    make_key,
    satellite_of,
    signal_id,
    signal_of,
)


@cache
def type_name(signal_type: int) -> str:
    return SYSTEMS[satellite_of(signal_type)] + str(SIGNAL_NAMES[signal_of(signal_type)])


class SignalTypes:
    """Indices are given in order of appearance and never change."""

    def __init__(self, names: Iterable[str] = ()) -> None:
        self.names: list[str] = []
        self._index = np.full(len(SYSTEMS) << SIGNAL_BITS, -1, np.int16)
        for name in names:
            self._add(make_key(SYSTEMS.index(name[:1]), signal_id(name[1:])))

    def __len__(self) -> int:
        return len(self.names)

    def index(self, signal_type: Ints) -> Ints:
        """Of `Layout.signal_type`."""
        index = self._index[signal_type]
        if np.count_nonzero(index < 0):
            for new in sorted(set(signal_type[index < 0].tolist())):
                self._add(new)
            index = self._index[signal_type]
        return index.astype(np.intp)

    def _add(self, signal_type: int) -> None:
        self._index[signal_type] = len(self.names)
        self.names.append(type_name(signal_type))
