"""A receiver and a link tell a step from a change of frequency alike, and keep it out of the frequency."""

from dataclasses import replace

import msgspec
import numpy as np
import pytest

from tests.support.injection import add_clock_step
from tests.support.linked import Linked, simulated
from tests.support.recordings import Results
from tests.support.simulated_events import Simulated, column
from triblue.simulator import ClockStep, Scenario, second_antenna
from triblue.timing.clock.changes import ClockChange
from triblue.timing.clock.phase_clock import PhaseEpoch
from triblue.timing.clock.series import ClockLimits, ClockSeries, StoredClockSeries
from triblue.timing.clock.steps import (
    EPOCH_CODE_STEPS,
    PHASE_STEPS,
    RECEIVER_STEPS,
    TRACK_CODE_STEPS,
    Increment,
    StepDetector,
)
from triblue_drivers.gnsstime import has_elapsed, whole_milliseconds_ns

EPOCHS, AT = 100, 50
DRIFT_NS_S = 0.1
SCENARIO = {"signals": ("G1C", "G2W"), "clock_drift_ns_s": DRIFT_NS_S}
JUMPS_NS = pytest.mark.parametrize("parts_ns", [(1000,), (500, 500), (300, 700)], ids=str)
DETECTORS = pytest.mark.parametrize(
    "limits",
    [RECEIVER_STEPS, PHASE_STEPS, EPOCH_CODE_STEPS, TRACK_CODE_STEPS],
    ids=["receiver", "phase", "codes", "tracks"],
)


def steps_of(parts_ns):
    return tuple(ClockStep(AT + at, part_ns * 1e-9) for at, part_ns in enumerate(parts_ns))


def assert_frequency_is_right_or_null(payloads):
    frequencies = np.array([payload.frequency_offset for payload in payloads], float)
    assert frequencies[-1] == pytest.approx(DRIFT_NS_S * 1e-9, rel=0.05)
    assert np.nanmax(np.abs(frequencies - DRIFT_NS_S * 1e-9)) < 0.05 * DRIFT_NS_S * 1e-9


@JUMPS_NS
def test_a_receivers_jump_is_one_event_and_stays_out_of_the_frequency(parts_ns):
    sim = Simulated(EPOCHS, clock_steps=steps_of(parts_ns), **SCENARIO)
    results = Results(sim.events, sim.settings(), only=("event", "clock"))
    assert [event.size_ns for event in results.events("clock_jump")] == pytest.approx([1000], abs=0.1)
    assert (len(results.alarms("clock_jump")), results.events("clock_step")) == (1, [])
    assert_frequency_is_right_or_null(results["clock/G"])


@JUMPS_NS
def test_a_links_jump_is_one_event_and_stays_out_of_the_frequency(parts_ns):
    a = Scenario(**SCENARIO)
    b = replace(second_antenna(a, 12, 0, 0), clock_drift_ns_s=0)
    sides = simulated(replace(a, clock_steps=steps_of(parts_ns)), EPOCHS), simulated(b, EPOCHS)
    link = Linked(*sides, step_alarm_ns=1.0).play()
    assert [size_ns for _, size_ns in link.steps()] == pytest.approx([1000], abs=0.1)
    assert_frequency_is_right_or_null(link.on("epoch/G"))


def test_without_ephemerides_the_parts_of_a_jump_add_up():
    sim = Simulated(60, protocol="novatel", clock_steps=steps_of((500, 500)), **SCENARIO)
    events = Results(sim.epochs, sim.settings(), only="event").events("clock_jump")
    assert [event.size_ns for event in events] == pytest.approx([500, 500], abs=5)


def test_a_receivers_change_of_frequency_gives_no_event():
    sim = Simulated(70, protocol="novatel", **SCENARIO)
    for at in range(AT, 70):
        add_clock_step(sim.epochs, at, 500e-9, 500e-9)
    results = Results(sim.events, sim.settings(), only=("event", "clock"))
    assert results.events("clock_jump") + results.events("clock_step") == []
    assert np.diff(column(results["clock/G"], "time_phase_ns"))[-1] == pytest.approx(
        500 + DRIFT_NS_S, abs=0.1
    )


def found_ns(limits, clock_ns, seed, noise_ns=0.05):
    detector = StepDetector(limits, 1.0)
    changes_ns = np.diff(clock_ns + np.random.default_rng(seed).normal(0, noise_ns, len(clock_ns))).tolist()
    found = [detector.update(at + 1.0, Increment(at, size_ns)) for at, size_ns in enumerate(changes_ns)]
    return [step.size_ns for step in found if step]


@DETECTORS
@pytest.mark.parametrize("parts_ns", [(3,), (1000,), (500, 500), (-900, -100)], ids=str)
def test_each_detector_finds_a_step_once(limits, parts_ns):
    time_s = np.arange(200)
    clock_ns = 7.0 * time_s + sum(part_ns * (time_s >= 100 + at) for at, part_ns in enumerate(parts_ns))
    for seed in range(5):
        assert found_ns(limits, clock_ns, seed) == pytest.approx([sum(parts_ns)], abs=0.5)


@DETECTORS
@pytest.mark.parametrize("rate_ns_s", [0.01, 0.03, 0.1, 0.3, 1, 3, 500])
def test_no_detector_takes_a_change_of_frequency_for_a_step(limits, rate_ns_s):
    for seed in range(5):
        assert found_ns(limits, rate_ns_s * np.maximum(np.arange(200) - 100, 0), seed) == []


def test_a_series_finds_a_jump_whose_halves_lie_on_both_sides_of_a_restart():
    limits, steps_ns = ClockLimits(86_400.0, PHASE_STEPS, 1.0), []
    series, clock_ns = ClockSeries(limits), 0.0
    for second in range(1, EPOCHS):
        change_ns = DRIFT_NS_S + 500 * (second in (AT, AT + 1))
        clock_ns += change_ns
        epoch = PhaseEpoch(ClockChange(change_ns, 4), clock_ns, 1.0)
        result = series.update(float(second), {"G": epoch}, Increment(second - 1.0, change_ns))
        steps_ns += [result.step.size_ns] if result.step else []
        stored = msgspec.json.decode(msgspec.json.encode(series.snapshot()), type=StoredClockSeries)
        series = ClockSeries(limits, stored)
    assert steps_ns == pytest.approx([1000])
    assert result.phases["G"].time_ns == pytest.approx(clock_ns)
    assert result.phases["G"].frequency_offset * 1e9 == pytest.approx(DRIFT_NS_S)


def test_whole_milliseconds_of_numbers_and_arrays():
    assert whole_milliseconds_ns(-1.4e6) == -1e6
    np.testing.assert_equal(whole_milliseconds_ns(np.array([-3.0, 1.6e6, np.nan])), [0, 2e6, np.nan])


def test_a_duration_ends_with_a_tag_that_is_a_little_early():
    assert [has_elapsed(elapsed_s, 30) for elapsed_s in (29.8, 29.999, 31)] == [False, True, True]


def test_a_frequency_does_not_begin_at_an_epoch_whose_tie_was_in_doubt():
    series = ClockSeries(ClockLimits(3600.0, RECEIVER_STEPS, 100.0))
    clock_ns = np.append(4.0, np.zeros(20))
    for at, change_ns in enumerate(np.diff(clock_ns, prepend=0.0).tolist()):
        series.note_tie(in_doubt=at < 3)
        result = series.update(
            30.0 * at, {"G": PhaseEpoch(ClockChange(change_ns, 8), clock_ns[at], 1.0)}, None
        )
    assert (result.phases["G"].frequency_offset, result.phases["G"].frequency_window_s) == (0, 540)
