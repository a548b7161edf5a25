"""Epochs that lose `lab_clock` by themselves, at a receiver and in a link."""

import numpy as np
import pytest

from tests.support.antenna import moved
from tests.support.recordings import epochs_of
from tests.support.simulated_events import Simulated
from triblue.config.settings import DelaySettings
from triblue.pipeline import Pipeline
from triblue.timing.combination.robust_mean import RobustMean, UsualScatter
from triblue_drivers.signals import LIGHT_M_S

DELAYS = DelaySettings(internal_ns={"G1C": 0.0, "G2L": 0.0})


def station():
    return Simulated(40, protocol="ubx", signals=("G1C", "G2L"), rate_hz=1 / 30)


def doubted(simulated, epochs):
    """By the epoch's number, once the position has been checked."""
    pipeline = Pipeline(simulated.settings(delays=DELAYS, clock="external"))
    messages = [message for event in [*simulated.ephemerides, *epochs] for message in pipeline.handle(event)]
    clocks = [payload for topic, payload, _ in messages if topic.endswith("clock/G")]
    return {at: clock.caveats for at, clock in enumerate(clocks) if at >= 5 and not clock.lab_clock}


@pytest.mark.parametrize("size_ns", [4, 90])
@pytest.mark.parametrize("end", [26, 40], ids=["stray", "step"])
def test_an_epoch_that_leaves_the_clocks_line_is_not_good_and_the_next_is(size_ns, end):
    simulated = station()
    for epoch in simulated.epochs[25:end]:
        epoch.pseudorange_m += size_ns * 1e-9 * LIGHT_M_S
        epoch.phase_cyc += size_ns * 1e-9 * epoch.frequency_hz
    found = doubted(simulated, simulated.epochs)
    assert list(found) == [25]
    assert "may be a stray" in found[25]


def test_epochs_from_twenty_metres_higher_are_not_good():
    simulated = station()
    position_m = simulated.settings().position
    higher = epochs_of(moved([*simulated.ephemerides, *simulated.epochs[25:27]], position_m, (0, 0, 20)))
    found = doubted(simulated, [*simulated.epochs[:25], *higher])
    assert list(found) == [25, 26]
    assert "scatter" in found[26]


def test_a_site_that_stays_noisier_becomes_usual_within_two_hours():
    usual = UsualScatter()
    sigmas_ns = [0.7] * 240 + [4.0] * 240
    doubts = [usual.judge(30.0 * at, RobustMean(0.0, sigma_ns, 9)) for at, sigma_ns in enumerate(sigmas_ns)]
    doubted_at = np.flatnonzero([bool(doubt) for doubt in doubts])
    assert doubted_at[0] == 240
    assert 270 < doubted_at[-1] < 400


def test_a_young_run_does_not_learn_a_wrong_positions_scatter_in_minutes():
    usual = UsualScatter()
    assert not any(usual.judge(time_s, RobustMean(0.0, 1.8, 9)) for time_s in range(180))
    assert all(usual.judge(time_s, RobustMean(70.0, 7.5, 9)) for time_s in range(180, 300))
