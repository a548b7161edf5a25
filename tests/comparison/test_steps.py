"""What a step does to a delay, and to a frequency's sigma."""

import numpy as np
import pytest

from triblue.studies.calibrate.applied import Applied
from triblue.studies.calibrate.signal_delays import SignalSeries, signal_delay
from triblue.studies.compare.phase_series import PhaseSeries

TIME_S = 1.7e9 + 30.0 * np.arange(240)


@pytest.mark.parametrize(
    ("late", "is_steady"), [(slice(10, None), False), (slice(232, None), False), (slice(100, 110), True)]
)
def test_a_small_step_near_an_end_withholds_a_delay_and_an_excursion_does_not(late, is_steady):
    difference_ns = np.random.default_rng(0).normal(0, 0.3, len(TIME_S))
    difference_ns[late] += 2.5
    applied = Applied(name="G1C", internal_ns=0.0, cable_ns=0.0, reference_ns=0.0, calibrated=True)
    delay = signal_delay("L1C", SignalSeries(TIME_S, difference_ns), applied, applied, 0.0)
    assert (delay.unsteady is None) == is_steady


def test_a_frequencys_sigma_covers_a_jump_in_a_gap():
    time_s = np.delete(TIME_S, slice(200, 220))
    one_run = np.zeros(len(time_s), int)
    for seed in range(20):
        clock_ns = np.random.default_rng(seed).normal(0, 0.3, len(time_s)) + 13_300 * (time_s > TIME_S[200])
        series = PhaseSeries(time_s, clock_ns, clock_ns, one_run, one_run, np.ones(len(time_s)))
        assert abs(series.frequency_offset()) < 5 * series.own_sigma()
