"""Live multipath: code minus carrier about its causal mean, and the 60 s average of that.

An epoch takes two calls, because the samples of a spike must stay out of the mean, and whether there is a
spike is judged from the deviation.
"""

from typing import NamedTuple

import numpy as np

from triblue.estimators.arcs.tracker import Arcs
from triblue.estimators.multipath.trend import Trend
from triblue.estimators.windows import TAG_SLACK_S, ArcWindow
from triblue_drivers.arrays import Bools, Floats

AVERAGE_S = 60.0
WARM_UP_S = 20.0
_FEWEST_EARLIER_SAMPLES = 2


class Residuals(NamedTuple):
    """Per row, NaN during an arc's warm-up."""

    total_m: Floats
    average_m: Floats
    warm: Bools  # where total_m is known


class MultipathEstimator:
    def __init__(self, window_s: float) -> None:
        self._mean = ArcWindow(window_s)
        self._average = ArcWindow(AVERAGE_S)
        self._trend = Trend(window_s / 2)
        self._earlier: Floats = np.zeros(0)
        self._deviation_m: Floats = np.zeros(0)

    def deviation_m(self, arcs: Arcs, time_s: float) -> Floats:
        """From what the earlier samples predict; NaN where there are none."""
        window = self._mean.advance(arcs, time_s)
        self._earlier = window[1]
        expected_m = window[0] / self._earlier
        self._trend.follow(arcs)
        if arcs.layout.any_single_band:
            np.copyto(expected_m, self._trend.predicted_m(arcs), where=arcs.layout.single_band)
        deviation_m: Floats = arcs.cmc_m - expected_m
        self._deviation_m = deviation_m
        return deviation_m

    def settle(self, arcs: Arcs, time_s: float, held_out: Bools) -> Residuals:
        layout = arcs.layout
        is_counted = layout.paired > held_out
        counted = is_counted.astype(float)
        self._mean.add(arcs, time_s, np.where(is_counted, arcs.cmc_m, 0.0), counted)
        share = counted / (self._earlier + 1.0)
        if layout.any_single_band:
            trend_share = self._trend.correct(arcs, self._deviation_m, counted)
            np.copyto(share, trend_share, where=layout.single_band)
        warm = (arcs.age_s > WARM_UP_S - TAG_SLACK_S) & (self._earlier >= _FEWEST_EARLIER_SAMPLES)
        total_m = np.where(warm, self._deviation_m * (1.0 - share), np.nan)

        window = self._average.advance(arcs, time_s)
        self._average.add(arcs, time_s, np.where(warm, total_m, 0.0), warm.astype(float))
        average_m = (window[0] + total_m) / (window[1] + 1.0)
        average_m[arcs.age_s < AVERAGE_S - TAG_SLACK_S] = np.nan
        return Residuals(total_m, average_m, warm)
