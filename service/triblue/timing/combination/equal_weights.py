"""Each satellite's signals combined with equal weights.

`average` and `iono_free` are equations 8 and 12 of Pánek and Kuna, "Time Scales Comparisons Using
Simultaneous Measurements in Three Frequency Channels". Of the signals' offsets that fit, the smallest are
taken off: they leave the result of the full set of signals as the paper's equation gives it, and bring every
other set to that level.
"""

from functools import lru_cache
from itertools import compress
from typing import NamedTuple

import numpy as np

from triblue.estimators.bands import can_remove_ionosphere
from triblue.estimators.blue.solver import design_matrix, solve
from triblue.timing.codes import CODES
from triblue.timing.combination.signal_offsets import SignalOffsets, SignalSets
from triblue.timing.difference.table import carriers_hz
from triblue.timing.difference.verdict import Basis
from triblue_drivers.arrays import Floats

AVERAGE, IONO_FREE = "average", "iono_free"


class Column(NamedTuple):
    """One signal or combination, with an element per satellite. Where there is no value, it is NaN."""

    time_ns: Floats
    weights: Floats  # a column per code; the BLUE has one column, with its sigma in ns
    basis: Basis

    @property
    def gain(self) -> Floats:
        """Its noise, if each signal has a noise of 1."""
        gain: Floats = np.sqrt((self.weights**2).sum(axis=1))
        return gain


def equally_weighted(time_ns: Floats, sets: SignalSets, offsets: SignalOffsets) -> Column | None:
    """Under the model of `offsets`, and with its columns. None if no satellite has the signals for that."""
    weights = np.zeros(time_ns.shape)
    for present, rows in sets.items():
        weights[rows] = _time_weights(offsets.system, present, offsets.parameters)
    if not weights.any():
        return None
    offsets_ns, known = offsets.smallest_offsets_ns()
    combined_ns = np.nansum((time_ns - offsets_ns) * weights, axis=1)
    # A signal whose offset is learned sets the level also while it is away.
    in_level = weights.any(axis=0) | known
    basis = Basis(tuple(compress(offsets.codes, in_level.tolist())), offsets.parameters > 1)
    return Column(np.where(weights.any(axis=1), combined_ns, np.nan), weights, basis)


@lru_cache(maxsize=1024)
def _time_weights(system: str, present: tuple[bool, ...], parameters: int) -> Floats:
    """All zero if these signals give no time."""
    frequencies_hz, used = np.array(carriers_hz(system, CODES[system])), np.array(present)
    if parameters > 1 and not can_remove_ionosphere(tuple(frequencies_hz[used].tolist())):
        return np.zeros(len(used))
    weights, _ = solve(design_matrix(frequencies_hz, parameters) * used[:, None], np.eye(len(used)))
    time_weights: Floats = weights[0]
    return time_weights
