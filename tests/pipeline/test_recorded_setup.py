"""A recording is read under the set-up that it carries, and flags and a config go over that."""

import json

import numpy as np
import pytest
from msgspec.structs import replace

import triblue
from tests.support.programs import triblue as command
from triblue.config.settings import CggttsSettings, CounterSettings, DelaySettings, ReceiverSettings
from triblue.config.setup import Setup
from triblue.simulator import Crystal, Scenario, SimulatedReceiver
from triblue_drivers.counter import sentence
from triblue_drivers.counter.reading import CounterReading
from triblue_drivers.events import ReceiverInfo, RecordedSetup
from triblue_drivers.stream import setup_sentence
from triblue_drivers.stream.decoder import StreamDecoder

QUIET = {"protocol": "ubx", "signals": ("G1C", "G2L"), "code_noise_m": 0.02, "multipath_m": 0.0}
SETTINGS = ReceiverSettings(
    position=Scenario.position_m,
    clock="external",
    mask_deg=15,
    delays=DelaySettings(internal_ns={"G1C": 5.0, "G2L": 5.0}, cable_ns=10),
)
LONGER_CABLE = replace(SETTINGS, delays=replace(SETTINGS.delays, cable_ns=30))
COUNTED = replace(SETTINGS, counter=CounterSettings(source="/dev/x", delay_ns=5.1, pulse_advance_ns=50))


def stated(settings, **known):
    return setup_sentence.encode(Setup.of(settings, **known).recorded())


def epochs(indices, **scenario):
    return b"".join(map(SimulatedReceiver(Scenario(**QUIET, **scenario)).epoch_bytes, indices))


def counted_epochs(indices):
    receiver = SimulatedReceiver(Scenario(**QUIET, crystal=Crystal()))
    readings = (
        CounterReading(Scenario.start.plus(index), round(receiver.counter_reading_ns(index) * 1000))
        for index in indices
    )
    return b"".join(
        sentence.encode(reading) + receiver.epoch_bytes(index)
        for index, reading in zip(indices, readings, strict=True)
    )


def written(tmp_path, *parts):
    (path := tmp_path / "archive.raw").write_bytes(b"".join(parts))
    return path


def clocks(path, **options):
    return [each.payload for each in triblue.replay(path, **options) if each.topic.endswith("/clock/G")]


def level_ns(payloads):
    return pytest.approx(np.nanmedian([each.time_ns for each in payloads]), abs=0.5)


def test_any_text_travels_and_no_address_or_folder_does():
    settings = replace(
        SETTINGS,
        source="ntrip://user:secret@host/x",
        cggtts=CggttsSettings(folder="/srv/private", comments="Ünï $*,\n%41 " * 300),
    )
    (event,) = StreamDecoder().feed(stated(settings))
    read = Setup.read(event).overridden_by(ReceiverSettings())
    assert read == replace(settings, source="", cggtts=replace(settings.cggtts, folder=None))


def test_a_change_in_mid_recording_is_followed_and_is_no_jump(tmp_path):
    path = written(
        tmp_path, stated(SETTINGS), epochs(range(60)), stated(LONGER_CABLE), epochs(range(60, 120))
    )
    found = clocks(path)
    assert (level_ns(found[:60]), level_ns(found[60:])) == (35, 15)
    assert {each.lab_clock for each in found} == {1}
    assert not [
        each
        for each in triblue.replay(path)
        if getattr(each.payload, "kind", "") == "clock_jump" and each.topic.endswith("event")
    ]
    told = command("replay", path).stderr.splitlines()
    assert ["cable 10 ns" in told[0], "cable 30 ns" in told[1], len(told)] == [True, True, 2]


def test_the_same_setup_again_changes_nothing(tmp_path):
    once = clocks(written(tmp_path, stated(SETTINGS), epochs(range(60))))
    twice = clocks(
        written(tmp_path, stated(SETTINGS), epochs(range(30)), stated(SETTINGS), epochs(range(30, 60)))
    )
    assert repr(once) == repr(twice)


def test_each_given_key_overrides_even_with_its_default_and_the_rest_stays(tmp_path):
    path = written(tmp_path, stated(SETTINGS), epochs(range(30)))
    (config := tmp_path / "lab.toml").write_text("[[receiver]]\ndelays = { cable_ns = 0 }\n")
    assert level_ns(clocks(path, cable_delay=0)) == 45
    assert level_ns(clocks(path, config=config)) == 45
    assert level_ns(clocks(path, config=config, cable_delay=20)) == 25
    done = command("replay", path, "--cable-delay", "0")
    assert "cable 0 ns, reference 0 ns, external clock; in place of the recorded" in done.stderr
    masks_deg = [
        json.loads(command("analyze", path, "--json", *flags).stdout)["mask_deg"]
        for flags in ([], ["--mask", "10"])
    ]
    assert masks_deg == [15, 10]


def test_tracks_are_made_with_the_delays_of_their_time(tmp_path):
    slow = {"rate_hz": 1 / 30}
    parts = stated(SETTINGS), epochs(range(70), **slow), stated(LONGER_CABLE), epochs(range(70, 160), **slow)
    assert command("cggtts", "write", written(tmp_path, *parts), "--out", tmp_path / "out").returncode == 0
    files = list(map(triblue.read_cggtts, (tmp_path / "out").iterdir()))
    levels_ns = {
        file.header.cable_ns: np.mean(file.column("refsys_ns")[file.column("signal") == "L3P"])
        for file in files
    }
    assert levels_ns == pytest.approx({10: 35, 30: 15}, abs=0.5)


def test_a_counters_constants_are_the_recorded_ones_or_are_asked_for(tmp_path):
    data = counted_epochs(range(40))
    assert level_ns(clocks(written(tmp_path, stated(COUNTED), data))) == 35 + 44.9
    older = written(tmp_path, data)
    unknown = clocks(older)
    assert all(np.isnan(each.time_ns) for each in unknown)
    assert "--counter-delay and --pulse-advance" in unknown[-1].reason
    assert all(np.isnan(each.time_ns) for each in clocks(older, counter_delay=5.1))
    assert level_ns(clocks(older, counter_delay=0, pulse_advance=0)) == 50
    (config := tmp_path / "lab.toml").write_text('[[receiver]]\ncounter = { source = "/dev/null" }\n')
    assert level_ns(clocks(older, config=config)) == 50


def test_a_counter_that_is_taken_away_leaves_the_receivers_own_clock(tmp_path):
    parts = stated(COUNTED), counted_epochs(range(40)), stated(replace(SETTINGS, clock=None))
    found = clocks(written(tmp_path, *parts, epochs(range(40, 60), crystal=Crystal())))
    assert (found[30].lab_clock, found[-1].lab_clock, found[-1].reason) == (1, 0, None)
    assert "free oscillator" in found[-1].caveats


def test_an_exchanged_receiver_is_in_doubt_as_it_was_in_the_daemon(tmp_path):
    other = {
        "receiver": ReceiverInfo(serial_number="2"),
        "exchanges": 1,
        "receiver_caveat": "it was exchanged",
    }
    path = written(
        tmp_path, stated(SETTINGS), epochs(range(30)), stated(SETTINGS, **other), epochs(range(30, 60))
    )
    assert [each.lab_clock for each in clocks(path)] == [1] * 30 + [0] * 30
    assert clocks(path, delay={"G1C": 7.0})[-1].lab_clock == 1


@pytest.mark.parametrize("text", ['{"version":2}', '{"version":1,"settings":{"mask_deg":"x"}}', "?"])
def test_a_setup_that_cannot_be_read_ends_the_one_before_and_is_named(tmp_path, text):
    unreadable = setup_sentence.encode(RecordedSetup(text))
    path = written(tmp_path, stated(SETTINGS), epochs(range(10)), unreadable, epochs(range(10, 20)))
    assert [each.lab_clock for each in clocks(path)] == [1] * 10 + [0] * 10
    assert "later triblue" in command("replay", path).stderr
