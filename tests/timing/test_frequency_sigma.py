"""The sigmas that rest on the data, on made phases of a clock that stands still."""

import math

import msgspec
import numpy as np
import pytest

from triblue.timing.clock.changes import PhaseChanges, SlipLimits, clock_change
from triblue.timing.clock.frequency_sigma import (
    frequency_sigma,
    link_frequency_sigma,
    measured_link_sigma,
    measured_sigma,
)
from triblue.timing.clock.phase_clock import PhaseClock, PhaseEpoch, PhaseRun
from triblue.timing.clock.pulls import PullMeter

EPOCHS, INTERVAL_S = 121, 30.0
TIMES_S = INTERVAL_S * np.arange(EPOCHS)[:, None]
SINES = np.sin(np.radians([15, 25, 30, 40, 45, 55, 65, 80]))
LIMITS = SlipLimits(remove_ionosphere=False)


def noise_ns(seed=0):
    return np.random.default_rng(seed).normal(0, 0.003, (EPOCHS, len(SINES)))


def last_reading(phases_ns, codes_ns=None, restart_at=None):
    clock, meter, count = PhaseClock(86_400.0, least_error_s=120.0), PullMeter(0.1), phases_ns.shape[1]
    for at, sizes_ns in enumerate(np.diff(phases_ns, axis=0, prepend=0.0).tolist()):
        if at == restart_at:
            stored = msgspec.json.decode(msgspec.json.encode(clock.snapshot()))
            clock = PhaseClock(86_400.0, msgspec.convert(stored, PhaseRun), 120.0)
        changes = PhaseChanges(
            sizes_ns, (SINES[:count] ** 2).tolist(), [True] * count, range(count), [1.0] * count
        )
        change = clock_change(changes, INTERVAL_S, LIMITS, meter)
        code_ns = 0.0 if codes_ns is None else codes_ns.item(at)
        reading = clock.update(at * INTERVAL_S, PhaseEpoch(change, code_ns, 0.5, "", 0.0, 0.0, meter.take()))
    return reading


def link_sigma(reading):
    return measured_link_sigma("G", reading.errors, short=True)


def test_quiet_phases_give_a_sigma_near_their_error():
    readings = [last_reading(noise_ns(seed)) for seed in range(40)]
    error = np.std([each.frequency_offset for each in readings])
    assert 0.8 * error < np.median([link_sigma(each) for each in readings]) < 1.6 * error


def test_a_links_sigma_covers_a_change_of_the_troposphere():
    reading = last_reading(noise_ns() + 0.1 / SINES * TIMES_S / 3600)
    assert reading.frequency_offset > 3e-14
    assert link_sigma(reading) < reading.frequency_offset < 3 * link_sigma(reading)


def test_a_links_sigma_covers_a_small_step_of_all_phases():
    reading = last_reading(noise_ns() + 0.05 * (TIMES_S > 1000))
    assert 1e-14 < reading.frequency_offset < 4 * link_sigma(reading)


def test_one_receivers_sigma_grows_with_its_satellites_drifts():
    drifts_ns = np.array([0.3, -1, 0.8, 0.1, -0.5, 1.2, -0.9, 0.5]) * TIMES_S / 3600
    quiet, stormy = (
        measured_sigma("E", last_reading(noise_ns() + size * drifts_ns).errors) for size in (0, 2)
    )
    assert quiet < frequency_sigma("E", 3600, 0.0) < stormy / 5


def test_with_few_satellites_the_model_holds():
    errors = last_reading(noise_ns()[:, :4]).errors
    model = link_frequency_sigma("G", 3600, 0.0, short=True)
    assert measured_link_sigma("G", errors, short=True) == pytest.approx(model, rel=0.01, abs=0)
    assert measured_sigma("G", errors) == pytest.approx(frequency_sigma("G", 3600, 0.0), rel=0.01, abs=0)


def test_an_unknown_position_leaves_the_sigma_unknown():
    errors = last_reading(noise_ns()).errors._replace(position_sigma_m=math.nan)
    assert math.isnan(measured_link_sigma("G", errors, short=True))
    assert math.isnan(measured_sigma("G", errors))


def test_codes_whose_errors_last_longer_give_a_wider_level():
    white_ns = np.random.default_rng(1).normal(0, 0.5, EPOCHS)
    slow_ns = 0.7 * np.sin(math.tau * TIMES_S[:, 0] / 2400)
    white, slow = (last_reading(noise_ns(), codes_ns).sigma_ns for codes_ns in (white_ns, slow_ns))
    assert white < 0.12 < 0.25 < slow


def test_the_sigmas_last_through_a_restart():
    phases_ns, codes_ns = noise_ns() + 0.1 / SINES * TIMES_S / 3600, np.sin(TIMES_S[:, 0] / 200)
    assert last_reading(phases_ns, codes_ns, restart_at=70) == last_reading(phases_ns, codes_ns)


def test_a_noise_from_few_epochs_is_not_small_by_chance():
    counters_ns = np.random.default_rng(0).normal(0, 0.3, (500, 7, 1))
    readings = [last_reading(noise_ns()[:7] + each_ns, each_ns[:, 0]) for each_ns in counters_ns]
    assert not any(abs(each.frequency_offset) > 5 * link_sigma(each) for each in readings)


def test_no_frequency_begins_at_a_stray_epoch_that_ended_the_run():
    stray_ns = 1.0 * (TIMES_S == 1500)
    codes_ns = np.random.default_rng(2).normal(0, 0.2, EPOCHS) + 0.5 * stray_ns[:, 0]
    for end in range(52, 60):
        reading = last_reading((noise_ns() + stray_ns)[:end], codes_ns)
        assert not abs(reading.frequency_offset) > 5 * link_sigma(reading)
