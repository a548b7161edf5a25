"""A jump of the clock alarms, also in a gap, and no track spans it. Our own changes are no jump."""

import msgspec
import numpy as np
import pytest

from tests.support.injection import add_clock_step, copied
from tests.support.recordings import Results, epochs_of, recording
from tests.support.simulated_events import Simulated
from triblue.config.settings import AlarmSettings, CggttsSettings, DelaySettings, ReceiverSettings
from triblue.pipeline.recorded_tracks import recorded_tracks
from triblue_drivers.epoch import Epoch


def restarted(before, after, settings, new_settings=None):
    first = Results(before, settings, only="event")
    stored = msgspec.json.decode(msgspec.json.encode(first.pipeline.snapshot()))
    return Results(after, new_settings or settings, stored, only=("event", "alarm"))


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize(("gap_s", "jump_ns"), [(30, 500.0), (700, 300_000.0), (30, 0.0)])
def test_an_external_clock_that_comes_back_off(gap_s, jump_ns, restart):
    events = recording("str1")
    others, epochs = [each for each in events if not isinstance(each, Epoch)], epochs_of(events)
    before, after = [*others, *epochs[:100]], copied(epochs[100 + gap_s :][:10])
    add_clock_step(after, 0, jump_ns * 1e-9, jump_ns * 1e-9)
    settings = ReceiverSettings()
    results = restarted(before, [*others, *after], settings) if restart else Results(before + after, settings)
    assert [each.size_ns for each in results.events("clock_jump")] == pytest.approx(
        [jump_ns] * bool(jump_ns), abs=10
    )
    assert results["alarm/clock_jump"][-1].state == ("active" if jump_ns else "normal")


def test_the_phase_shows_a_jump_of_a_fifth_of_a_nanosecond():
    events = copied(recording("str1")[:900])
    add_clock_step(epochs_of(events), 150, 0.2e-9, 0.2e-9)
    results = Results(events, ReceiverSettings(alarms=AlarmSettings(clock_jump_ns=0.1)), only="event")
    assert [each.size_ns for each in results.events("clock_jump")] == pytest.approx([0.2], abs=0.03)


def test_a_gap_too_long_for_a_crystal_is_said_to_be_unjudged():
    events = recording("alpha_14h")
    epochs = epochs_of(events)
    lost = {id(each) for each in epochs[100:120] + epochs[125:]}
    alarm = Results([each for each in events if id(each) not in lost], only="alarm")["alarm/clock_jump"][-1]
    assert alarm.state == "unknown"
    assert "cannot be ruled out" in alarm.message


@pytest.mark.parametrize("at", [4, 30])
def test_each_jump_is_journalled_also_right_after_the_start(at):
    sim = Simulated(50, protocol="novatel")
    add_clock_step(sim.epochs, at, 2e-6, 2e-6)
    add_clock_step(sim.epochs, 40, -1.5e-7, -1.5e-7)
    results = Results(sim.events, sim.settings(), only="event")
    assert [each.size_ns for each in results.events("clock_jump")] == pytest.approx([2000, -150], abs=0.1)
    assert len(results.alarms("clock_jump")) == 1


@pytest.mark.parametrize("lost_epochs", [0, 40])
@pytest.mark.parametrize("change", ["position", "delays"])
def test_another_config_is_no_jump(change, lost_epochs):
    sim = Simulated(90, protocol="novatel", rate_hz=1 / 30)
    new = {
        "position": ReceiverSettings(position=tuple(each_m + 150 for each_m in sim.position_m)),
        "delays": sim.settings(delays=DelaySettings(cable_ns=400.0)),
    }[change]
    before, after = sim.epochs[:40], sim.epochs[40 + lost_epochs :]
    results = restarted([*sim.ephemerides, *before], [*sim.ephemerides, *after], sim.settings(), new)
    assert results.alarms("clock_jump") == []


def test_satellites_that_come_under_a_wrong_position_are_no_jump():
    sim = Simulated(120, signals=("G1C", "G2W"))
    sats = sorted(set(sim.epochs[0].sat))
    for place, sat in enumerate(sats[2:]):
        sim.remove("1C 2W", sat, stop=40 + 10 * place)
    wrong = ReceiverSettings(position=tuple(each_m + 200 for each_m in sim.position_m), mask_deg=0)
    results = Results(sim.events, wrong, only=("event", "clock"))
    assert np.nanmax(np.abs(np.diff([each.time_ns for each in results["clock/G"]]))) > 100
    assert results.alarms("clock_jump") == []


@pytest.mark.parametrize(("lost_epochs", "jump_ns"), [(0, 20.0), (1, 500.0)])
def test_no_track_spans_a_step_live_or_from_a_file(lost_epochs, jump_ns):
    sim = Simulated(110, rate_hz=1 / 30, signals=("G1C", "G2W"))
    settings = sim.settings(cggtts=CggttsSettings(shortest_track_s=120))
    add_clock_step(sim.epochs, 64, jump_ns * 1e-9, jump_ns * 1e-9)
    del sim.epochs[64 - lost_epochs : 64]
    live = Results(sim.events, settings, only="track")["track"]
    filed = [track for _, track in recorded_tracks(sim.events, settings)]
    assert [track.rows for track in filed[: len(live)]] == [track.rows for track in live]
    rows = [row for track in live[1:] for row in track.rows if row.signal == "L3P"]
    assert min(row.length_s for row in rows) < 600
    assert all(min(abs(row.refsys_ns - 50), abs(row.refsys_ns - 50 - jump_ns)) < 3 for row in rows)
