"""One satellite's code errors side by side: a row per signal of its system, a column per epoch.

Code minus carrier holds a code's error and a constant that is new in every arc. Less its mean over the arc it
is noise and multipath, and the centred 60 s average of that is multipath (Pánek and Kuna, "Time Scales
Comparisons Using Simultaneous Measurements in Three Frequency Channels", Figures 1 and 2).
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from triblue.estimators.multipath.residuals import AVERAGE_S
from triblue.studies.analyze.samples import Samples, pass_starts
from triblue_drivers.arrays import Bools, Floats, Ints
from triblue_drivers.signals import NS_PER_M, SIGNAL_BITS, SIGNAL_NAMES

# The average of an arc no longer than the window is its mean, which has been taken out.
MIN_AVERAGED_ARC_S = 2 * AVERAGE_S
_MIN_ARC_EPOCHS = 10  # the mean of fewer takes up over 5% of the noise
# With one band the ionosphere stays in. A parabola follows it to centimetres for this long.
SINGLE_BAND_PIECE_S = 900.0
_MIN_WINDOW_SHARE = 0.75  # an average of fewer of its epochs would keep noticeably more of the noise


class SignalRule(NamedTuple):
    """Which of a signal's arcs count. Those of another kind measure something else."""

    signal: int
    single_band: bool
    own_phase: bool  # without it, such a signal is at the edge of tracking


@dataclass
class SatelliteSeries:
    time_s: Floats
    elevation_deg: Floats
    azimuth_deg: Floats
    has_code: Bools
    slipped: Bools
    pair: Ints  # the two phases' signal ids, as in a key
    cn0_dbhz: Floats
    total_ns: Floats
    multipath_ns: Floats
    arc_s: Floats

    def columns(self, chosen: Bools | slice) -> "SatelliteSeries":
        return SatelliteSeries(*(getattr(self, field.name)[..., chosen] for field in fields(self)))

    def passes(self) -> list["SatelliteSeries"]:
        bounds = [0, *pass_starts(self.time_s).tolist(), len(self.time_s)]
        return [self.columns(slice(start, end)) for start, end in pairwise(bounds) if end > start]


def sample_epochs(samples: Samples) -> tuple[Ints, Ints]:
    """The epochs that the samples belong to, and each sample's place among them."""
    epoch = samples["epoch"]
    new = np.diff(epoch, prepend=-1) != 0
    return epoch[new], new.cumsum() - 1


def make_series(
    samples: Samples,
    rules: list[SignalRule],
    time_s: Floats,
    angles_deg_at: Callable[[Floats], tuple[Floats, Floats]],
    min_arc_s: float,
) -> SatelliteSeries:
    """`time_s` is of every epoch of the recording. `angles_deg_at` gives elevation and azimuth for times."""
    epochs, column = sample_epochs(samples)
    shape = len(rules), len(epochs)
    has_code, slipped = np.zeros((2, *shape), bool)
    pair = np.zeros(shape, np.int32)
    cn0_dbhz, total_ns, multipath_ns, arc_s = np.full((4, *shape), np.nan)
    # Signal after signal, each in the order of time. A signal without a rule is left out.
    row_by_signal = np.full(len(SIGNAL_NAMES), -1)
    row_by_signal[[rule.signal for rule in rules]] = range(len(rules))
    order = samples["signal"].argsort(kind="stable")
    order = order[row_by_signal[samples["signal"][order]] >= 0]
    samples, column = samples.take(order), column[order]
    row, near, far = row_by_signal[samples["signal"]], samples["near"], samples["far"]
    has_code[row, column], slipped[row, column] = True, samples["slipped"]
    cn0_dbhz[row, column], pair[row, column] = samples["cn0_dbhz"], near.astype(np.int32) << SIGNAL_BITS | far

    one_band, own_phase = np.array([(rule.single_band, rule.own_phase) for rule in rules]).T[:, row]
    usable = np.isfinite(samples["cmc_m"]) & ((near == far) == one_band)
    usable &= ~own_phase | (near == samples["signal"])
    for single_band in False, True:
        if len(chosen := np.flatnonzero(usable & (one_band == single_band))):
            own, at = samples.take(chosen), (row[chosen], column[chosen])
            cmc_m, started = own["cmc_m"].astype(np.float64), np.diff(own["arc"], prepend=-1) != 0
            found = _residuals(time_s[own["epoch"]], cmc_m, started, min_arc_s, single_band=single_band)
            total_ns[at], multipath_ns[at] = found.total_m * NS_PER_M, found.multipath_m * NS_PER_M
            arc_s[at] = found.arc_s
    elevation_deg, azimuth_deg = angles_deg_at(time_s[epochs])
    measured = has_code, slipped, pair, cn0_dbhz, total_ns, multipath_ns, arc_s
    return SatelliteSeries(time_s[epochs], elevation_deg, azimuth_deg, *measured)


class _Residuals(NamedTuple):
    """An element per sample; NaN where its arc is too short."""

    total_m: Floats
    multipath_m: Floats  # also NaN within half a window of the arc's ends
    arc_s: Floats  # the length of the sample's arc


class _ArcGrid:
    """Where samples lie in their arcs, which may have gaps. Public arrays have an element per sample."""

    def __init__(self, time_s: Floats, started: Bools) -> None:
        self._first = np.flatnonzero(started)
        self._count = np.diff(self._first, append=len(time_s))
        last = self._first + self._count - 1
        step_s = np.where(started, np.inf, np.diff(time_s, prepend=0.0))
        shortest_step_s = self._spread(np.minimum.reduceat(step_s, self._first))
        epochs_on = np.ones(len(time_s))
        np.divide(step_s, shortest_step_s, out=epochs_on, where=~started)
        # Slots count epochs, missing ones too, on through all arcs. Places count them from the arc's start.
        self.slot: Ints = np.rint(epochs_on).astype(np.intp).cumsum()
        self.place: Ints = self.slot - self._spread(self.slot[self._first])
        self.samples: Ints = self._spread(self._count)
        self.places: Ints = self._spread(self.place[last] + 1)
        self.interval_s: Floats = self._spread(time_s[last] - time_s[self._first]) / np.maximum(
            self.places - 1, 1
        )

    def mean(self, values: Floats) -> Floats:
        """The mean of each sample's arc."""
        return self._spread(np.add.reduceat(values, self._first) / self._count)

    def less(self, values: Floats, shape: Floats) -> Floats:
        """`values` without the multiple of `shape` that fits each arc best."""
        return values - shape * self.mean(shape * values) / np.maximum(self.mean(shape**2), 1e-9)

    def _spread(self, per_arc: NDArray[Any]) -> NDArray[Any]:
        return per_arc.repeat(self._count)


def _residuals(
    time_s: Floats, cmc_m: Floats, started: Bools, min_arc_s: float, *, single_band: bool
) -> _Residuals:
    """The samples are whole arcs, one after another."""
    arcs = _ArcGrid(time_s, started)
    if single_band:
        pieces = np.ceil(arcs.places * arcs.interval_s / SINGLE_BAND_PIECE_S)
        piece = arcs.place * pieces // arcs.places
        arcs = _ArcGrid(time_s, started | (np.diff(piece, prepend=0) != 0))
    total_m = cmc_m - arcs.mean(cmc_m)
    if single_band:
        line = arcs.place - arcs.mean(arcs.place.astype(float))
        parabola = arcs.less(line**2 - arcs.mean(line**2), line)
        total_m = arcs.less(arcs.less(total_m, line), parabola)

    multipath_m = _centred_average(total_m, arcs)
    arc_s = arcs.places * arcs.interval_s
    short = (arcs.samples < _MIN_ARC_EPOCHS) | (arc_s < min_arc_s)
    multipath_m[short | (arc_s < MIN_AVERAGED_ARC_S)] = np.nan
    total_m[short] = arc_s[short] = np.nan
    return _Residuals(total_m, multipath_m, arc_s)


def _centred_average(values: Floats, arcs: _ArcGrid) -> Floats:
    """Over AVERAGE_S. NaN where the window leaves the arc, or a gap takes much of it."""
    window = np.maximum(np.rint(AVERAGE_S / np.maximum(arcs.interval_s, 1e-3)), 1).astype(np.intp)
    before, after = window // 2, window - window // 2
    begin, end = arcs.slot.searchsorted([arcs.slot - before, arcs.slot + after])
    sums = np.append(0.0, values.cumsum())
    inside = (arcs.place >= before) & (arcs.place + after <= arcs.places)
    filled = end - begin >= _MIN_WINDOW_SHARE * window
    return np.where(inside & filled, (sums[end] - sums[begin]) / (end - begin), np.nan)
