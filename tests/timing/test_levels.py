"""A burst of noise or a small step stays out of the levels and slopes of hours."""

import numpy as np
import pytest

from triblue.studies.compare.phase_series import PhaseSeries
from triblue.timing.clock.hindsight import levelled_phase
from triblue.timing.combination.signal_offsets import SignalOffsets, signal_sets

TIME_S = np.arange(240) * 30.0
ONE_RUN = np.zeros(240, np.int64)


def noise_ns(sigma_ns, shape=240, seed=1):
    return np.random.default_rng(seed).normal(0, sigma_ns, shape)


def series(sum_ns, run=ONE_RUN):
    restarted_ns = sum_ns - sum_ns[run.searchsorted(run)]
    return PhaseSeries(TIME_S, sum_ns, restarted_ns, run, ONE_RUN, np.full(240, 0.2))


def test_a_burst_of_noise_does_not_set_the_phases_level():
    code_ns = noise_ns(0.3)
    code_ns[100:120] = 20 + noise_ns(60, 20)
    level_ns = levelled_phase(TIME_S, code_ns, np.zeros(240), ONE_RUN, 86_400)
    assert np.abs(level_ns).max() < 0.1


@pytest.mark.parametrize("seed", range(5))
def test_a_noisy_track_does_not_stay_in_the_signals_offsets(seed):
    offsets = SignalOffsets("G", 1, 200)
    for track, sigma_ns in enumerate([0.3, 0.3, 30, 0.3]):
        time_ns = np.full((8, len(offsets.codes)), np.nan)
        time_ns[:, :2] = noise_ns(sigma_ns, (8, 2), (seed, track))
        offsets.learn(time_ns, signal_sets(time_ns))
    first_ns, second_ns = offsets.offsets_ns()[0][:2]
    assert abs(first_ns - second_ns) < 0.4


def test_a_slopes_sigma_has_a_counters_noise():
    found = [series(noise_ns(0.3, seed=seed)) for seed in range(100)]
    sigma = np.mean([each.own_sigma() for each in found])
    assert np.std([each.frequency_offset() for each in found]) == pytest.approx(sigma, rel=0.2, abs=0)


def test_a_slopes_sigma_has_a_step_that_the_codes_cannot_judge():
    stepped = series(noise_ns(0.002) + 0.3 * (TIME_S > 3600))
    assert stepped.own_sigma() == pytest.approx(stepped.frequency_offset(), rel=0.1, abs=0)


def test_a_step_just_before_a_break_is_not_carried_across_it():
    clock_ns = noise_ns(0.002) + 1.75 * (np.arange(240) >= 119)
    broken = series(clock_ns, (np.arange(240) >= 120).astype(np.int64))
    assert broken.frequency_offset() == pytest.approx(series(clock_ns).frequency_offset(), abs=5e-15)
