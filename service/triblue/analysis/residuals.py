"""One signal's code minus carrier as the paper's two errors: about the arc's mean, and averaged over 60 s."""

from typing import NamedTuple

import numpy as np

from triblue.estimators.multipath.residuals import AVERAGE_S
from triblue_drivers.arrays import Bools, Floats, Ints

# The average of an arc no longer than the window is its mean, which has been taken out.
SHORTEST_AVERAGED_ARC_S = 2 * AVERAGE_S
FEWEST_ARC_EPOCHS = 10  # the mean of fewer takes up over 5% of the noise
# With one band the ionosphere stays in. A parabola follows it to centimetres for this long.
SINGLE_BAND_PIECE_S = 900.0


class Residuals(NamedTuple):
    """An element per sample; NaN where its arc is too short."""

    total_m: Floats
    multipath_m: Floats  # also NaN within half a window of the arc's ends
    arc_s: Floats  # the length of the sample's arc


def residuals(
    time_s: Floats, cmc_m: Floats, started: Bools, shortest_arc_s: float, *, single_band: bool
) -> Residuals:
    """The samples are whole arcs, one after another, each evenly spaced."""
    first, count, interval_s = _arcs(time_s, started)
    if single_band:
        pieces = np.ceil(count * interval_s / SINGLE_BAND_PIECE_S).repeat(count)
        piece = (np.arange(len(time_s)) - first.repeat(count)) * pieces // count.repeat(count)
        first, count, interval_s = _arcs(time_s, started | (np.diff(piece, prepend=0) != 0))
    size, place = count.repeat(count), np.arange(len(time_s)) - first.repeat(count)
    total_m = cmc_m - (np.add.reduceat(cmc_m, first) / count).repeat(count)
    if single_band:
        line = place - (size - 1) / 2
        for shape in line, line**2 - (size**2 - 1) / 12:  # orthogonal to each other and to a constant
            norm = np.maximum(np.add.reduceat(shape**2, first), 1e-9)
            total_m -= shape * (np.add.reduceat(shape * total_m, first) / norm).repeat(count)

    window = np.maximum(np.rint(AVERAGE_S / np.maximum(interval_s, 1e-3)), 1).astype(np.intp).repeat(count)
    begin = np.arange(len(time_s)) - window // 2
    sums_m = np.append(0.0, total_m.cumsum())
    multipath_m = (sums_m.take(begin + window, mode="clip") - sums_m.take(begin, mode="clip")) / window
    arc_s = (count * interval_s).repeat(count)
    short = (size < FEWEST_ARC_EPOCHS) | (arc_s < shortest_arc_s)
    at_ends = (place < window // 2) | (place - window // 2 + window > size)
    multipath_m[short | at_ends | (arc_s < SHORTEST_AVERAGED_ARC_S)] = np.nan
    total_m[short] = arc_s[short] = np.nan
    return Residuals(total_m, multipath_m, arc_s)


def _arcs(time_s: Floats, started: Bools) -> tuple[Ints, Ints, Floats]:
    """Each arc's first sample, its number of samples and their interval."""
    first = np.union1d([0], np.flatnonzero(started))
    count = np.diff(first, append=len(time_s))
    return first, count, (time_s[first + count - 1] - time_s[first]) / np.maximum(count - 1, 1)
