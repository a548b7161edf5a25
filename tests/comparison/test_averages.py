"""Averages of a difference at the edges of a recording."""

import numpy as np

from triblue.studies.compare.averaging import AveragedDifferences
from triblue.timing.difference.averages import Spans
from triblue.timing.difference.reduced import Reduced
from triblue.timing.difference.table import difference
from triblue_drivers.signals import make_key, signal_id


def test_a_last_window_of_strays_alone_is_left_out():
    key = make_key(np.arange(1, 6), signal_id("1C"))
    codes = Reduced(np.array([0.0, 30.0, 60.0]), key, *np.full((len(Reduced._fields) - 2, 3, len(key)), 45.0))
    windows = AveragedDifferences(Spans.windows(60.0), difference)
    windows.add("G", codes, codes, np.array([False, False, True]), 10.0)
    assert [table.time.total_s() for table in windows.finish()] == [0]
