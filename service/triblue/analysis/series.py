"""One satellite's samples side by side: a row per signal of its system, a column per epoch it was tracked."""

from dataclasses import dataclass, fields
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from triblue.analysis.residuals import residuals
from triblue.analysis.samples import Samples
from triblue_drivers.arrays import Bools, Floats, Ints
from triblue_drivers.signals import NS_PER_M, SIGNAL_BITS

_PASS_GAP_S = 1800.0


class SignalRule(NamedTuple):
    """Which of a signal's arcs count. Those of another kind measure something else."""

    signal: int
    single_band: bool
    own_phase: bool  # without it, such a signal is at the edge of tracking

    def usable(self, samples: Samples) -> Bools:
        usable: Bools = np.isfinite(samples["cmc_m"])
        usable &= (samples["near"] == samples["far"]) == self.single_band
        return usable & (samples["near"] == self.signal) if self.own_phase else usable


@dataclass
class Series:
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

    def columns(self, chosen: Bools | slice) -> "Series":
        return Series(*(getattr(self, field.name)[..., chosen] for field in fields(self)))

    def passes(self) -> list["Series"]:
        ends = np.flatnonzero(np.abs(np.diff(self.time_s)) > _PASS_GAP_S) + 1
        bounds = [0, *ends.tolist(), len(self.time_s)]
        return [self.columns(slice(start, end)) for start, end in pairwise(bounds) if end > start]


def tracked_epochs(samples: Samples) -> tuple[Ints, Ints]:
    """The epochs that the samples belong to, and each sample's place among them."""
    epoch = samples["epoch"]
    new = np.diff(epoch, prepend=-1) != 0
    return epoch[new], new.cumsum() - 1


def make_series(
    samples: Samples,
    rules: list[SignalRule],
    time_s: Floats,
    angles_deg: tuple[Floats, Floats],
    shortest_arc_s: float,
) -> Series:
    """Times and angles are those of every epoch of the recording."""
    epochs, column = tracked_epochs(samples)
    shape = len(rules), len(epochs)
    has_code, slipped = np.zeros((2, *shape), bool)
    pair = np.zeros(shape, np.int32)
    cn0_dbhz, total_ns, multipath_ns, arc_s = np.full((4, *shape), np.nan)
    for row, rule in enumerate(rules):
        (chosen,) = np.nonzero(samples["signal"] == rule.signal)
        own, at = samples.take(chosen), column[chosen]
        has_code[row, at], slipped[row, at], cn0_dbhz[row, at] = True, own["slipped"], own["cn0_dbhz"]
        pair[row, at] = own["near"].astype(np.int32) << SIGNAL_BITS | own["far"]
        (usable,) = np.nonzero(rule.usable(own))
        if len(usable):
            own, at = own.take(usable), at[usable]
            cmc_m = own["cmc_m"].astype(np.float64)
            found = residuals(
                time_s[own["epoch"]], cmc_m, own["started"], shortest_arc_s, single_band=rule.single_band
            )
            total_ns[row, at], multipath_ns[row, at] = found.total_m * NS_PER_M, found.multipath_m * NS_PER_M
            arc_s[row, at] = found.arc_s
    elevation_deg, azimuth_deg = (angle_deg[epochs] for angle_deg in angles_deg)
    measured = has_code, slipped, pair, cn0_dbhz, total_ns, multipath_ns, arc_s
    return Series(time_s[epochs], elevation_deg, azimuth_deg, *measured)
