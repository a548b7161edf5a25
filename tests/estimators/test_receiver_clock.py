import math
from itertools import pairwise

import pytest

from triblue.timing.receiver_clock import TimeEstimate, receiver_clock


def clock(*times_ns):
    return receiver_clock([TimeEstimate(time_ns, 1.0, time_ns + 1, math.nan) for time_ns in times_ns])


@pytest.mark.parametrize("error_ns", [30, -1e3, 1e6])
def test_one_bad_satellite_is_left_out(error_ns):
    estimate = clock(99, 100, 101, 100 + error_ns)
    assert (estimate.used, estimate.rejected) == (3, 1)
    assert (estimate.reading.time_ns, estimate.reading.pair_ns) == pytest.approx((100, 101))
    assert math.isnan(estimate.reading.smooth_ns)


def test_a_satellite_that_drifts_away_makes_no_step():
    times_ns = [clock(99, 100, 101, 100 + tenths / 10).reading.time_ns for tenths in range(400)]
    assert times_ns[-1] == 100
    assert max(abs(after - before) for before, after in pairwise(times_ns)) < 0.1


def test_two_that_disagree_give_no_time():
    assert clock(0, 3).reading.time_ns == pytest.approx(1.5)
    assert clock(0, 300).reason == "the satellites disagree"


def test_sigma_follows_the_scatter():
    assert clock(-30, -10, 10, 30).reading.sigma_ns == pytest.approx(math.sqrt(2000 / 3 / 4), abs=0.001)
