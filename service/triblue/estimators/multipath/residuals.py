"""Live multipath: code minus carrier about its causal mean, and the 60 s average of that.

Within an arc, code minus carrier is the code's error plus a constant. The mean of the last minutes stands in
for the constant, and what remains is noise and multipath. Its 60 s average is multipath alone (Pánek and
Kuna, "Time Scales Comparisons Using Simultaneous Measurements in Three Frequency Channels"). With one band
the ionosphere stays in, so a straight line takes the place of the mean.

An epoch takes two calls, because the samples of a spike must stay out of the mean, and whether there is a
spike is judged from the deviation.
"""

from typing import NamedTuple

import numpy as np

from triblue.estimators.arcs.tracker import Arcs
from triblue.estimators.row_state import RowState
from triblue.estimators.windows import TAG_SLACK_S, ArcWindow
from triblue_drivers.arrays import Bools, Floats

AVERAGE_S = 60.0  # the paper's, which separates multipath from noise
# The mean of a younger arc takes up much of the error.
WARM_UP_S, _MIN_EARLIER_SAMPLES = 20.0, 2
_MIN_TREND_SAMPLES = 4.0  # a line through fewer follows the noise


class Deviation(NamedTuple):
    """Per row: how far code minus carrier is from what the arc's earlier samples predict."""

    error_m: Floats  # NaN where there are none
    earlier: Floats  # how many are in the window


class Residuals(NamedTuple):
    """Per row, NaN during an arc's warm-up."""

    total_m: Floats
    average_m: Floats
    warm: Bools  # where total_m is known


class MultipathEstimator:
    def __init__(self, window_s: float) -> None:
        self._mean = ArcWindow(window_s)
        self._average = ArcWindow(AVERAGE_S)
        self._trend = IonosphereTrend(window_s / 2)

    def deviation(self, arcs: Arcs, time_s: float) -> Deviation:
        sum_m, earlier = self._mean.advance(arcs, time_s)
        expected_m = sum_m / earlier
        self._trend.follow(arcs)
        if arcs.layout.any_single_band:
            np.copyto(
                expected_m, self._trend.predicted_m(arcs), where=arcs.layout.single_band & (earlier > 0)
            )
        return Deviation(arcs.cmc_m - expected_m, earlier)

    def settle(self, arcs: Arcs, time_s: float, deviation: Deviation, held_out: Bools) -> Residuals:
        layout = arcs.layout
        counted = layout.paired & ~held_out
        self._mean.add(arcs, time_s, arcs.cmc_m, counted)
        # The mean includes this sample, so it takes a share of the deviation.
        share = counted / (deviation.earlier + 1.0)
        if layout.any_single_band:
            np.copyto(share, self._trend.correct(arcs, counted), where=layout.single_band)
        warm = (arcs.age_s > WARM_UP_S - TAG_SLACK_S) & (deviation.earlier >= _MIN_EARLIER_SAMPLES)
        total_m = np.where(warm, deviation.error_m * (1.0 - share), np.nan)

        sum_m, count = self._average.advance(arcs, time_s)
        self._average.add(arcs, time_s, total_m, warm)
        average_m = (sum_m + total_m) / (count + 1.0)
        average_m[arcs.age_s < AVERAGE_S - TAG_SLACK_S] = np.nan
        return Residuals(total_m, average_m, warm)


class _Trend(NamedTuple):
    level_m: Floats
    change_m: Floats  # per epoch
    samples: Floats


class IonosphereTrend:
    """A straight line through single-band code minus carrier, by recursive least squares.

    These are the gains of an expanding-memory polynomial filter. Once the arc is longer than the memory they
    stay as they are, so the line follows the ionosphere's slow bend.
    """

    def __init__(self, memory_s: float) -> None:
        self._memory_s = memory_s
        self._state = RowState(_Trend)

    def follow(self, arcs: Arcs) -> None:
        self._state.follow(arcs.rows)

    def predicted_m(self, arcs: Arcs) -> Floats:
        level_m, change_m, _ = self._state.parts
        level_m += change_m * arcs.since_s / (arcs.interval_s or 1.0)
        np.copyto(self._state.table, 0.0, where=arcs.started)
        np.copyto(level_m, arcs.cmc_m, where=arcs.started)
        return level_m

    def correct(self, arcs: Arcs, counted: Bools) -> Floats:
        """Returns the share of each miss that went into the line."""
        level_m, change_m, samples = self._state.parts
        miss_m = arcs.cmc_m - level_m
        max_samples = max(self._memory_s / (arcs.interval_s or 1.0), _MIN_TREND_SAMPLES)
        np.minimum(samples + counted, max_samples, out=samples)
        scale = counted / (samples * samples + samples)
        share: Floats = (4.0 * samples - 2.0) * scale
        level_m += share * miss_m
        change_m += 6.0 * scale * miss_m
        return share
