"""A simulated u-blox with a drifting crystal, millisecond steps and a sawtooth, beside a counter."""

import json
from functools import cache

import numpy as np
import pytest
from msgspec.structs import replace

from tests.support.programs import triblue
from triblue.config.settings import CounterSettings, DelaySettings, ReceiverSettings
from triblue.pipeline import Pipeline
from triblue.pipeline.front_end import FrontEnd
from triblue.simulator import ClockStep, Crystal, Scenario, SimulatedReceiver
from triblue.simulator.constellation import SYSTEM_LESS_UTC_NS
from triblue.simulator.output import write_recording
from triblue.studies.decode import with_setups
from triblue_drivers.counter.reading import CounterReading
from triblue_drivers.ephemeris import KeplerEphemeris, UtcOffset
from triblue_drivers.epoch import Epoch
from triblue_drivers.events import ClockSolution, PulseDelays, TimePulse
from triblue_drivers.stream.decoder import StreamDecoder

# The first step of a millisecond comes after 50 s.
CRYSTAL = Crystal(offset_ns=479_500)
START = Scenario.start
SETTINGS = ReceiverSettings(
    position=Scenario.position_m,
    counter=CounterSettings(source="counter"),
    delays=DelaySettings(internal_ns={"G1C": 0.0, "G2L": 0.0}),
)


def scenario(**changes):
    quiet = {"code_noise_m": 0.02, "multipath_m": 0.0}
    return Scenario(**{"protocol": "ubx", "signals": ("G1C", "G2L"), "crystal": CRYSTAL, **quiet, **changes})


@cache
def seconds(count=120, **changes):
    """The events of each second: the reading, and then what the receiver sends."""
    receiver, decoder = SimulatedReceiver(scenario(**changes)), StreamDecoder()
    return [
        [
            CounterReading(START.plus(index), round(receiver.counter_reading_ns(index) * 1000)),
            *decoder.feed(receiver.epoch_bytes(index)),
        ]
        for index in range(count)
    ]


def edited(kind, change, indices, **changes):
    """`change` gives the event that is sent in place of one of this kind, or None."""
    return [
        [
            new
            for event in events
            if (new := change(event) if isinstance(event, kind) and index in indices else event)
        ]
        for index, events in enumerate(seconds(**changes))
    ]


def as_in_a_file(by_second):
    """What `decode` writes, with no position given."""
    events = (event for events in by_second for event in events)
    written = with_setups(events, FrontEnd(replace(SETTINGS, position=None)))
    return [event for event in written if not isinstance(event, CounterReading)]


class Run:
    def __init__(self, by_second, settings=SETTINGS, stored=None):
        self.pipeline = Pipeline(settings, stored)
        self.messages = [
            each for events in by_second for event in events for each in self.pipeline.handle(event)
        ]
        self.status = self.pipeline.status("streaming", None, {}).payload
        self.stored = self.pipeline.snapshot()
        self.messages += self.pipeline.finish()
        self.clocks = self.payloads("clock/G")
        self.time_ns = np.array([each.time_ns for each in self.clocks], float)
        self.events = [each.kind for each in self.payloads("event") if each.state != "unknown"]

    def payloads(self, ending):
        return [each.payload for each in self.messages if each.topic.endswith(ending)]


def test_the_clock_is_the_labs_and_the_crystal_leaves_no_trace():
    run = Run(seconds())
    assert run.time_ns[1:] == pytest.approx(50, abs=1)
    assert run.time_ns[1:].mean() == pytest.approx(50, abs=0.15)
    assert run.clocks[-1].phase_continuous_s >= 117
    assert run.events == []
    assert (run.status.lab_clock, run.status.caveats) == (1, None)


def on_utc(system, *, parameters_from=0):
    """The pulse comes when UTC reads the second, which is when GPS time is past it by its offset."""
    by_second = edited(
        TimePulse, lambda pulse: replace(pulse, time_base="utc", utc_system=system), range(120)
    )
    parameters = [each for each in by_second[0] if isinstance(each, UtcOffset)]
    by_second = [[each for each in events if not isinstance(each, UtcOffset)] for events in by_second]
    by_second[parameters_from] += parameters
    receiver = SimulatedReceiver(scenario())
    for index, events in enumerate(by_second):
        reading_ns = receiver.counter_reading_ns(index) + SYSTEM_LESS_UTC_NS
        events[0] = CounterReading(START.plus(index), round(reading_ns * 1000))
    return by_second


def test_a_pulse_on_utc_is_corrected_once_the_parameters_have_come():
    run, on_gps = Run(on_utc("G", parameters_from=60)), Run(seconds())
    assert run.time_ns[1:59] == pytest.approx(on_gps.time_ns[1:59] + SYSTEM_LESS_UTC_NS, abs=0.01)
    assert (run.clocks[58].lab_clock, "follows UTC" in run.clocks[58].caveats) == (0, True)
    assert run.time_ns[62:] == pytest.approx(on_gps.time_ns[62:], abs=0.01)
    assert {each.state for each in run.payloads("event")} <= {"unknown", "normal"}
    assert run.status.lab_clock == 1
    assert run.clocks[-1].frequency_window_s < 60


def test_a_pulse_on_an_unknown_utc_is_not_the_labs_clock():
    run = Run(on_utc(None)[:40])
    assert "follows UTC" in run.status.caveats
    assert run.time_ns[1:].mean() == pytest.approx(50 + SYSTEM_LESS_UTC_NS, abs=0.3)


def test_the_doppler_is_that_of_the_tied_phase():
    """The crystal's drift is 650 Hz on L1, and the tie takes it out of both."""
    before, now, after = [event for event in as_in_a_file(seconds()) if isinstance(event, Epoch)][30:33]
    rate_hz = (after.phase_cyc - before.phase_cyc) / after.time.since(before.time)
    assert now.doppler_hz == pytest.approx(-rate_hz, abs=5)


@pytest.mark.parametrize("offset_ns", [-300.0, 2.5e6, -4e7])
def test_a_labs_clock_that_is_behind_or_far_off_is_given_whole(offset_ns):
    run = Run(seconds(40, clock_offset_ns=offset_ns))
    assert run.time_ns[3:] == pytest.approx(offset_ns, abs=1)
    assert "alarm" not in run.events


def test_the_pulses_delays_come_off():
    told = [[PulseDelays(50, 5)], *seconds(40)]
    counter = CounterSettings(source="counter", delay_ns=12, pulse_advance_ns=55)
    run = Run(told, replace(SETTINGS, counter=counter))
    assert run.time_ns[1:].mean() == pytest.approx(50 - 12 + 55, abs=0.2)
    assert run.status.lab_clock == 1


def test_the_pseudoranges_settle_the_milliseconds_that_the_estimate_leaves_out():
    sent = edited(ClockSolution, lambda each: replace(each, bias_ns=each.bias_ns % 1e6), range(120))
    assert Run(sent).time_ns[1:] == pytest.approx(50, abs=1)
    for_a_file = as_in_a_file(sent)
    assert Run([for_a_file], replace(SETTINGS, counter=CounterSettings())).time_ns == pytest.approx(50, abs=1)


GAPS = {
    "no reading": (CounterReading, lambda each: None, "no reading"),
    "a silent counter": (CounterReading, lambda each: CounterReading(each.time, fault="silent"), "silent"),
    "no estimate": (ClockSolution, lambda each: None, "NAV-CLOCK"),
    "no fix": (ClockSolution, lambda each: replace(each, bias_ns=0.0, drift_ns_s=0.0), "needs a fix"),
    "a wrong estimate": (ClockSolution, lambda each: replace(each, bias_ns=each.bias_ns + 2e4), "disagrees"),
}


@pytest.mark.parametrize("gap", GAPS)
@pytest.mark.parametrize("indices", [range(30, 31), range(40, 75)], ids=["a second", "across the step"])
def test_a_second_that_is_not_tied_has_null_and_the_reason_and_raises_no_alarm(gap, indices):
    kind, change, reason = GAPS[gap]
    run = Run(edited(kind, change, indices))
    assert np.flatnonzero(np.isnan(run.time_ns)).tolist() == [0, *indices]
    assert all(reason in run.clocks[index].reason for index in indices)
    assert np.isnan([run.clocks[index].time_phase_ns for index in indices]).all()
    assert np.isnan([row.time_ns for row in run.payloads("satellites")[indices[0]].rows]).all()
    assert run.pipeline.front.counter.losses().startswith(f"{len(indices) + 1} of 120 epochs")
    assert np.nanmax(np.abs(run.time_ns - 50)) < 1
    assert run.clocks[-1].time_phase_ns == pytest.approx(50, abs=1)
    assert run.events == []


def test_the_seconds_that_are_not_tied_are_counted_across_a_change_of_set_up():
    sent = edited(CounterReading, lambda each: None, range(10, 20))
    run = Run([*sent[:40], [PulseDelays(50, 0)], *sent[40:]])
    assert run.pipeline.front.counter.losses().startswith(
        f"{np.isnan(run.time_ns).sum()} of {len(run.clocks)}"
    )


def test_a_receiver_that_announces_no_pulses_gives_no_time_and_says_why():
    run = Run(
        [
            [each for each in events if not isinstance(each, TimePulse | CounterReading)]
            for events in seconds(40)
        ]
    )
    assert np.isnan(run.time_ns).all()
    assert len(run.clocks) == 40
    assert run.status.lab_clock == 0
    assert "--configure" in run.status.caveats


def test_a_counter_that_starts_late_is_no_jump_even_without_orbits():
    sent = edited(CounterReading, lambda each: None, range(15), clock_offset_ns=9000.0)
    run = Run([[each for each in events if not isinstance(each, KeplerEphemeris)] for events in sent])
    assert run.events == []
    assert run.payloads("pps")[-1].corrected_ns == pytest.approx(9000, abs=25)


@pytest.mark.parametrize("noise_ns", [1.0, 2.5])
def test_the_noise_of_a_counter_is_in_the_sigma(noise_ns):
    run = Run(seconds(crystal=Crystal(counter_noise_ns=noise_ns)))
    sound = Run(seconds())
    added_ns2 = run.clocks[-1].time_sigma_ns ** 2 - sound.clocks[-1].time_sigma_ns ** 2
    assert np.sqrt(added_ns2) == pytest.approx(noise_ns, rel=0.3)


def test_a_counter_that_repeats_its_last_reading_is_named_until_it_measures_again():
    last_ps = seconds()[39][0].interval_ps
    sent = edited(CounterReading, lambda each: replace(each, interval_ps=last_ps), range(40, 80))
    assert "repeats one reading" in Run(sent[:70]).status.caveats
    run = Run(sent)
    assert np.isnan(run.time_ns[41:80]).all()
    assert (run.time_ns[-10:], run.status.lab_clock) == (pytest.approx(50, abs=1), 1)


def test_a_false_trigger_gives_no_time_and_no_alarm():
    run = Run(edited(CounterReading, lambda each: replace(each, interval_ps=10**11), [60]))
    assert np.nanmax(np.abs(run.time_ns - 50)) < 1
    assert (np.isnan(run.time_ns).sum(), run.events) == (2, [])


def test_a_step_of_the_labs_clock_is_seen_and_alarms():
    run = Run(seconds(clock_steps=(ClockStep(80, 500e-9),)))
    assert run.time_ns[81:] == pytest.approx(550, abs=1)
    assert "clock_jump" in run.events


@pytest.mark.parametrize(("step_s", "jumps"), [(0.0, False), (500e-9, True)])
def test_a_restart_is_no_jump_unless_the_labs_clock_stepped(step_s, jumps):
    sent = seconds(clock_offset_ns=900.0, clock_steps=(ClockStep(65, step_s),))
    # A TICC starts anew when its port is opened, and takes some seconds.
    unread = [[each for each in events if not isinstance(each, CounterReading)] for events in sent[70:80]]
    run = Run([*unread, *sent[80:]], stored=Run(sent[:60]).stored)
    assert run.time_ns[10:] == pytest.approx(900 + step_s * 1e9, abs=1)
    assert ("clock_jump" in run.events) == jumps
    assert "clock_step" not in run.events


def test_a_file_of_observations_gets_only_the_tied_epochs():
    sent = edited(CounterReading, lambda each: None, range(40, 45))
    events = as_in_a_file(sent)
    run = Run([events], replace(SETTINGS, counter=CounterSettings()))
    assert sum(isinstance(each, Epoch) for each in events) == 120 - 6
    assert run.time_ns == pytest.approx(50, abs=1)


def test_tracks_from_a_recording_and_its_log_are_the_labs_clock_in_valid_cggtts(tmp_path):
    noisy = {"code_noise_m": 0.2, "multipath_m": 0.02, "crystal": Crystal(offset_ns=200_000)}
    receiver = SimulatedReceiver(scenario(start=START.plus(360), clock_drift_ns_s=0.01, **noisy))
    write_recording(receiver, 830, tmp_path / "a.ubx", None, tmp_path / "logs")
    position = ",".join(map(str, Scenario.position_m))
    flags = "--counter", tmp_path / "logs", "--position", position
    assert triblue("cggtts", "write", tmp_path / "a.ubx", *flags, "--out", tmp_path / "days").returncode == 0
    (day,) = (tmp_path / "days").iterdir()
    assert triblue("cggtts", "check", "--strict", day).returncode == 0
    assert "oscillator" not in day.read_text()
    refsys_ns = [int(line[53:64]) / 10 for line in day.read_text().splitlines() if line[-7:-2] == " L3P "]
    middle_ns = receiver.truth(18 + 390).lab_clock_ns
    assert len(refsys_ns) >= 5
    assert refsys_ns == pytest.approx([middle_ns] * len(refsys_ns), abs=0.5)
    replayed = map(json.loads, triblue("replay", tmp_path / "a.ubx", *flags).stdout.splitlines())
    (track,) = (each["payload"] for each in replayed if each["topic"].endswith("/track"))
    assert all(row["line"] in day.read_text() for row in track["rows"])
