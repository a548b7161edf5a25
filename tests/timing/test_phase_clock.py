"""The clock that the phase carries: on a laboratory's clock, and across each seam on the simulator."""

import random
from itertools import pairwise

import msgspec
import numpy as np
import pytest

from tests.support.data import real
from tests.support.injection import add_clock_step, add_slip
from tests.support.recordings import Results
from tests.support.simulated_events import Simulated, column
from triblue.config.settings import DelaySettings, ReceiverSettings
from triblue.geometry.site import Site
from triblue.simulator.scenario import ClockStep
from triblue.timing.clock.changes import ClockChange, agreed_change
from triblue.timing.clock.phase_clock import PhaseClock, PhaseEpoch, PhaseRun
from triblue_drivers.files.recording import Recording, read_navigation

NIST_M = (-1288398.603, -4721697.064, 4078625.459)  # the phase centre, from a precise solution
SEAM = 60  # the epoch at which something happens


def simulated(epochs=90, **scenario):
    return Simulated(epochs, **{"protocol": "novatel", "rate_hz": 1 / 30, **scenario})


def clocks(sim, epochs=None, settings=None, stored=None, system="G"):
    results = Results(
        [*sim.ephemerides, *(epochs or sim.epochs)], settings or sim.settings(), stored, "clock"
    )
    return results[f"clock/{system}"], msgspec.json.decode(msgspec.json.encode(results.pipeline.snapshot()))


def errors_ns(sim, found):
    truth_ns = {each.epoch.time.tow_s: each.clock_ns for each in sim.truth}
    return column(found, "time_phase_ns") - [truth_ns[each.gps_tow_s] for each in found]


def assert_continuous(sim, found, limit_ns=0.06):
    assert [each.phase_reason for each in found[1:] if each.phase_reason] == []
    assert np.abs(np.diff(errors_ns(sim, found)[40:])).max() < limit_ns


def tdev_ps(time_ns, factor):
    means_ns = np.convolve(time_ns, np.ones(factor) / factor, "valid")
    return 1000 * np.sqrt(
        np.mean((means_ns[2 * factor :] - 2 * means_ns[factor:-factor] + means_ns[: -2 * factor]) ** 2) / 6
    )


@pytest.fixture(scope="module")
def nist():
    navigation = read_navigation([real("rinex/nist-2023-001/BRDC00IGS_R_20230010000_01D_MN.rnx.gz")])
    day = Recording(
        real("rinex/nist-2023-001/NIST00USA_R_20230010000_01D_30S_MO.crx.gz"), navigation=navigation
    )
    return Results([*navigation, *day], ReceiverSettings(position=NIST_M), only=("clock", "event"))


@pytest.mark.parametrize(("system", "expected_ns"), [("G", 213.4), ("E", 211.9), ("C", 219.5)])
def test_nist_against_broadcast_utc(nist, system, expected_ns):
    assert column(nist[f"clock/{system}"], "time_utc_ns").mean() == pytest.approx(expected_ns, abs=0.3)


# The true frequencies are the day's slopes in precise solutions, against each system's time.
@pytest.mark.parametrize(
    ("system", "true", "bias", "rms"), [("E", 1e-15, 1.5e-14, 4e-14), ("G", -1.5e-14, 5e-14, 1.3e-13)]
)
def test_the_frequency_of_nist_is_unbiased_and_within_its_sigma(nist, system, true, bias, rms):
    found = nist[f"clock/{system}"]
    errors, sigmas = column(found, "frequency_offset") - true, column(found, "frequency_sigma")
    assert abs(errors[120:].mean()) < bias
    assert np.sqrt(np.mean(errors[120:] ** 2)) < rms
    assert np.mean(np.abs(errors[1:]) < 2 * sigmas[1:]) > 0.9
    assert np.median(sigmas[1:]) < 1.05 * rms


def test_a_laboratory_clock_is_followed_to_picoseconds(nist):
    results = nist
    assert results.alarms("clock_jump") == []
    for system, limit_30_ps, limit_300_ps in ("E", 5.5, 12.5), ("G", 15.5, 26.5):
        # GPS slips on nine satellites of ten at 00:17, and Galileo carries it over.
        assert results[f"clock/{system}"][-1].phase_continuous_s == 86_370
        found = results[f"clock/{system}"][120:]
        phase_ns = column(found, "time_phase_ns")
        short_ps, long_ps = tdev_ps(phase_ns, 1), tdev_ps(phase_ns, 10)
        assert short_ps < limit_30_ps
        assert long_ps < limit_300_ps
        hourly_ns = (phase_ns - column(found, "time_ns")).reshape(-1, 120).mean(axis=1)
        rms_ns, scatter = np.sqrt(np.mean(hourly_ns**2)), column(found, "frequency_offset").std()
        print(system, f"{short_ps:.1f} ps, {long_ps:.1f} ps, {rms_ns:.2f} ns, {scatter:.1e}")
        assert rms_ns < 0.4
        assert scatter < 1e-13


def test_a_frequency_offset_is_found_across_changes_of_ephemeris():
    sim = simulated(300, clock_drift_ns_s=1e-4, broadcast_error_m=0.3)
    found, _ = clocks(sim)
    assert_continuous(sim, found)
    assert found[-1].frequency_window_s == 3600
    assert column(found[120:], "frequency_offset") == pytest.approx(1e-13, abs=1e-14)
    assert np.all(np.abs(errors_ns(sim, found)[1:]) < 3 * column(found[1:], "time_phase_sigma_ns"))


def test_the_sigma_of_the_frequency_grows_with_a_wrong_position():
    sim = simulated(360)
    wrong_m = Site(sim.settings().position).moved(np.array([1.2, 0.0, 0.0]))
    right, wrong = (
        clocks(sim, settings=each, system="E")[0][-1] for each in (None, ReceiverSettings(position=wrong_m))
    )
    assert right.frequency_sigma == pytest.approx(2e-14, rel=0.1, abs=0)  # the part that no scatter shows
    assert 2 * right.frequency_sigma < abs(wrong.frequency_offset) < 2 * wrong.frequency_sigma


def test_a_correction_enters_slowly_and_lasts_through_a_restart():
    clock, still = PhaseClock(3600.0), PhaseEpoch(ClockChange(0.0, 8), 0.0, 1.0)
    clock.update(0.0, still)
    assert clock.update(30.0, still._replace(correction_ns=1.0)).sum_ns == 0
    clock = PhaseClock(3600.0, msgspec.json.decode(msgspec.json.encode(clock.snapshot()), type=PhaseRun))
    sums_ns = [clock.update(30.0 * epoch, still).sum_ns for epoch in range(2, 242)]
    assert sums_ns[0] < 0.005
    assert sums_ns[-1] == pytest.approx(1 - np.exp(-1))


@pytest.mark.parametrize("flagged", [True, False])
def test_it_goes_on_when_half_of_the_satellites_slip(flagged):
    sim = simulated()
    for sat in sorted(set(sim.epochs[SEAM].sat))[::2]:
        add_slip(sim.epochs, SEAM, sat, {"1": 9, "2": 7, "5": 7}, flagged)
    assert_continuous(sim, clocks(sim)[0])


@pytest.mark.parametrize("moves", ["both", "code", "phase"])
def test_it_takes_a_millisecond_step_as_the_code_does(moves):
    sim = simulated(clock_steps=(ClockStep(SEAM * 30, 1e-3, moves),))
    found, _ = clocks(sim)
    assert found[-1].phase_continuous_s == 89 * 30
    assert np.abs(column(found[40:], "time_phase_ns") - column(found[40:], "time_ns")).max() < 3
    assert abs(found[-1].frequency_offset) < 1e-13


def test_a_step_that_was_added_to_finished_measurements_is_crossed_too():
    sim = simulated()
    add_clock_step(sim.epochs, SEAM, 1e-3, 0.0)
    found, _ = clocks(sim)
    assert found[SEAM].time_phase_ns - found[SEAM - 1].time_phase_ns == pytest.approx(1e6, abs=0.1)


@pytest.mark.parametrize("lost_epochs", [0, 1, 20])
def test_it_lives_through_a_gap_and_a_restart(lost_epochs):
    sim = simulated(broadcast_error_m=0.3)
    before, stored = clocks(sim, sim.epochs[:SEAM])
    after, _ = clocks(sim, sim.epochs[SEAM + lost_epochs :], stored=stored)
    assert_continuous(sim, before + after)


def lose_lock(sim):
    cycles = np.random.default_rng(1).integers(-5, 6, 1000)
    for epoch in sim.epochs[SEAM:]:
        epoch.phase_cyc += cycles[epoch.key % 997]


@pytest.mark.parametrize(
    ("fault", "lost_epochs", "changes"),
    [
        (lose_lock, 0, {}),
        (lose_lock, 23, {}),
        (None, 31, {}),
        (None, 0, {"delays": DelaySettings(cable_ns=3.0)}),
    ],
)
def test_lost_continuity_is_told_after_a_restart(fault, lost_epochs, changes):
    sim = simulated(100)
    if fault:
        fault(sim)
    _, stored = clocks(sim, sim.epochs[:SEAM])
    (first, second, *_), _ = clocks(sim, sim.epochs[SEAM + lost_epochs :], sim.settings(**changes), stored)
    assert np.isnan(first.time_phase_ns)
    assert first.phase_reason
    assert (first.phase_continuous_s, second.phase_continuous_s) == (0, 30)
    assert second.time_phase_ns == pytest.approx(second.time_ns, abs=2)


@pytest.mark.parametrize(("code_s", "phase_s"), [(10e-9, 0.0), (0.0, 10e-9), (0.0, 2.4e-9), (0.0, 1e-9)])
def test_code_and_phase_that_part_end_the_run(code_s, phase_s):
    sim = simulated()
    add_clock_step(sim.epochs, SEAM, code_s, phase_s)
    found, _ = clocks(sim)
    assert found[SEAM].phase_continuous_s == 0
    assert found[-1].time_phase_ns == pytest.approx(found[-1].time_ns, abs=2)


@pytest.mark.parametrize(
    "phase_ns", [lambda at: 1.0 * (at == SEAM), lambda at: 0.0], ids=["one bad phase", "none"]
)
@pytest.mark.parametrize("change_ns", [0.0, 1.0])
def test_it_is_right_or_null_and_soon_goes_on_after_a_bad_phase_or_a_new_frequency(phase_ns, change_ns):
    clock, noise = PhaseClock(3600.0), np.random.default_rng(1)
    true_ns = change_ns * np.maximum(np.arange(90) - SEAM, 0)
    changes_ns = np.diff(true_ns + list(map(phase_ns, range(90))) + noise.normal(0, 0.005, 90), prepend=0)
    readings = [
        clock.update(30.0 * at, PhaseEpoch(ClockChange(changes_ns[at], 8), true_ns[at] + noise.normal(), 1.0))
        for at in range(90)
    ]
    assert readings[-1].continuous_s >= 30 * (89 - SEAM - 3)
    assert readings[-1].frequency_offset * 30e9 == pytest.approx(change_ns, abs=0.002)


def test_one_band_gives_no_phase_and_says_why():
    sim = simulated(5, signals=("G1C",))
    found, _ = clocks(sim)
    assert np.isnan(found[-1].time_phase_ns)
    assert "band" in found[-1].phase_reason


def test_two_halves_are_told_apart_only_by_what_was_expected():
    changes_ns, weights = [0.0, 0.02, 1.0, 1.02], [1.0] * 4
    assert agreed_change(changes_ns, weights, 0.2) is None
    assert agreed_change(changes_ns, weights, 0.2, expected_ns=0.0)[:2] == pytest.approx((0.01, 2))


@pytest.mark.parametrize("seed", range(4))
def test_no_mishap_makes_it_step_in_silence_or_raises_clock_jump(seed):
    chance = random.Random(seed)
    sim = simulated(
        160, rate_hz=chance.choice([1, 0.2, 1 / 30]), broadcast_error_m=0.3, clock_drift_ns_s=0.01
    )
    lost, restarts = set(), {0, len(sim.epochs)}
    for at in chance.sample(range(40, 150), 8):
        sats = sorted(set(sim.epochs[at].sat))
        some = chance.sample(sats, chance.randint(1, len(sats)))
        mishap = chance.choice(["gap", "restart", "slips", "fading"])
        if mishap == "gap":
            lost.update(range(at, at + chance.randint(1, 15)))
        elif mishap == "restart":
            restarts.add(at)
        for sat in some * (mishap == "slips"):
            cycles = {band: chance.randint(-9, 9) for band in "1257"}
            add_slip(sim.epochs, at, sat, cycles, flagged=chance.random() < 0.5)
        for sat in some * (mishap == "fading"):
            sim.remove(chance.choice(["2W 2S 5Q 7Q", "2W 5Q"]), sat, at, at + chance.randint(1, 9))

    found, stored = [], None
    for start, stop in pairwise(sorted(restarts)):
        epochs = [sim.epochs[at] for at in range(start, stop) if at not in lost]
        results = Results([*sim.ephemerides, *epochs], sim.settings(), stored, ("clock/G", "event"))
        stored = msgspec.json.decode(msgspec.json.encode(results.pipeline.snapshot()))
        found += [each for each in results["clock/G"] if not each.phase_reason]
        assert results.events("clock_jump") == []
    continuous_s, apart_s = column(found[1:], "phase_continuous_s"), np.diff(column(found, "gps_tow_s"))
    settled = continuous_s - apart_s > 20 * np.median(apart_s)
    assert np.count_nonzero(settled) > 15
    assert np.abs(np.diff(errors_ns(sim, found))[settled]).max() < 0.3
