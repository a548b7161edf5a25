"""What real u-blox receivers do with their pulse: no sawtooth, another time grid, an advance."""

import numpy as np
import pytest
from msgspec.structs import replace

from tests.counter.test_lab_clock import SETTINGS, Run, as_in_a_file, edited, seconds
from tests.support.data import real
from triblue.config.settings import CounterSettings, ReceiverSettings
from triblue.pipeline.recording import recorded_events
from triblue_drivers.events import PulseDelays, TimePulse

TOLD = [PulseDelays(50, 5)]
GIVEN_AS_ZERO = replace(SETTINGS, given_keys=frozenset({"counter.pulse_advance_ns"}))


def run_file(name):
    settings = replace(SETTINGS, counter=CounterSettings(source=str(real("faults/counter"))))
    return Run([recorded_events(real(f"faults/{name}"), settings)], settings)


def level_ns(run):
    return np.nanmean(run.time_ns[-20:])


@pytest.fixture(scope="module")
def sound():
    return run_file("pulse.ubx")


def test_a_model_without_a_sawtooth_gives_times_that_have_it_in_their_sigma(sound):
    run = run_file("pulse-no-sawtooth.ubx")
    assert np.isnan(run.time_ns).tolist() == np.isnan(sound.time_ns).tolist()
    assert np.nanmean(run.time_ns) == pytest.approx(50, abs=0.5)
    sawtooth_ns = np.nanstd(run.time_ns - sound.time_ns)
    for field in "time_sigma_ns", "time_phase_sigma_ns":
        added_ns = np.sqrt(getattr(run.clocks[-1], field) ** 2 - getattr(sound.clocks[-1], field) ** 2)
        assert 2 < sawtooth_ns <= added_ns * 1.05 < 1.5 * sawtooth_ns
    assert "tells no sawtooth" in run.status.caveats
    assert run.events == []
    assert (run.payloads("pps")[-1].sawtooth_ns, run.payloads("pps")[-1].corrected_ns) == (None, None)


@pytest.mark.parametrize(
    ("change", "reason"), [({"sawtooth_ns": None}, "no valid sawtooth"), ({"locked": False}, "not locked")]
)
def test_a_pulse_that_a_timing_model_disowns_gives_no_time(change, reason):
    run = Run(edited(TimePulse, lambda each: replace(each, **change), [29], count=40))
    assert np.flatnonzero(np.isnan(run.time_ns)).tolist() == [0, 30]
    assert reason in run.clocks[30].reason


def test_a_pulse_on_the_glonass_grid_is_tied_and_does_not_pass_for_gps(sound):
    run = run_file("pulse-glonass-grid.ubx")
    assert run.time_ns == pytest.approx(sound.time_ns, nan_ok=True)
    assert (sound.status.lab_clock, run.status.lab_clock) == (1, 0)
    assert "follows GLONASS time" in run.status.caveats


def test_the_advance_is_taken_from_the_receiver_and_lasts_across_a_restart():
    first = Run([TOLD, *seconds()[:40]])
    assert (level_ns(first), first.status.lab_clock) == (pytest.approx(50 + 55, abs=0.3), 1)
    unasked = Run(seconds()[45:90], stored=first.stored)
    assert (level_ns(unasked), unasked.events) == (pytest.approx(50 + 55, abs=0.3), [])


def test_an_advance_that_is_told_late_is_no_jump_of_the_clock():
    run = Run([*seconds()[:40], TOLD, *seconds()[40:80]])
    assert (level_ns(run), run.events) == (pytest.approx(50 + 55, abs=0.3), [])


@pytest.mark.parametrize(
    ("daemons", "readers", "advance_ns"),
    [
        (SETTINGS, ReceiverSettings(), 55),
        (replace(SETTINGS, counter=CounterSettings()), SETTINGS, 55),
        (GIVEN_AS_ZERO, ReceiverSettings(), 0),
        (SETTINGS, GIVEN_AS_ZERO, 0),
    ],
    ids=["told", "with a counter's logs", "given to the daemon", "given to the reader"],
)
def test_a_recording_has_the_advance_in_its_set_up(daemons, readers, advance_ns):
    setup = Run([TOLD], daemons).pipeline.recorded_setup
    assert level_ns(Run([[setup], *seconds(40)], readers)) == pytest.approx(50 + advance_ns, abs=0.3)


def test_a_file_of_observations_has_the_told_advance_once():
    events = as_in_a_file([TOLD, *seconds(40)])
    run = Run([events], replace(SETTINGS, counter=CounterSettings()))
    assert level_ns(run) == pytest.approx(50 + 55, abs=0.3)


def test_a_given_advance_holds_and_a_receiver_that_contradicts_it_is_named():
    run = Run([TOLD, *seconds(40)], GIVEN_AS_ZERO)
    assert level_ns(run) == pytest.approx(50, abs=0.3)
    assert "pulse_advance_ns = 55" in run.status.caveats


@pytest.mark.parametrize(("calibrated_with_ns", "holds"), [(-55.0, True), (0.0, False)])
def test_delays_hold_only_with_the_advance_of_their_calibration(calibrated_with_ns, holds):
    internal_ns = {"G1C": 0.0, "G2L": 0.0}
    delays = replace(SETTINGS.delays, internal_ns=internal_ns, counter_offset_ns=calibrated_with_ns)
    status = Run([TOLD, *seconds(40)], replace(SETTINGS, delays=delays, timing_systems=("G",))).status
    assert status.caveat_delays == (not holds)
    assert ("is -55 ns, and was 0 ns in the calibration" in (status.notice or "")) == (not holds)
