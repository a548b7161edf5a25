"""Tracks from a recording skip the search for jumps at calm epochs, and are the daemon's all the same."""

from functools import cache

import pytest

from tests.support.injection import add_clock_step, copied
from tests.support.recordings import Results
from tests.support.simulated_events import Simulated
from triblue.cggtts.schedule import running_or_next
from triblue.config.settings import CggttsSettings, ReceiverSettings
from triblue.pipeline import jump_screen
from triblue.pipeline.clock_stage import ClockStage
from triblue.pipeline.recorded_tracks import recorded_tracks
from triblue.simulator import Scenario
from triblue_drivers.gnsstime import GpsTime

SETTINGS = ReceiverSettings(cggtts=CggttsSettings(shortest_track_s=60))


@cache
def simulated():
    """From the start of a track. A step in these epochs lies before mid-track, and costs the earlier ones."""
    start = GpsTime.from_unix(running_or_next(Scenario().start.unix_s() + 800))
    return Simulated(270, start=start, signals=("G1C", "G2W"))


def step(epochs):
    add_clock_step(epochs, 150, 7e-9, 7e-9)


def step_in_halves(epochs):
    add_clock_step(epochs, 150, 10e-9, 10e-9)
    add_clock_step(epochs, 151, 10e-9, 10e-9)


def step_of_the_codes(epochs):
    add_clock_step(epochs, 150, 20e-9, 0.0)


def step_in_a_gap(epochs):
    add_clock_step(epochs, 150, 40e-9, 40e-9)
    del epochs[140:150]


@pytest.mark.parametrize("fault", [step, step_in_halves, step_of_the_codes, step_in_a_gap])
def test_a_step_after_a_long_calm_cuts_the_track_as_in_the_daemon(fault, monkeypatch):
    epochs = copied(simulated().epochs)
    fault(epochs)
    events = [*simulated().ephemerides, *epochs]
    live = Results(events, SETTINGS, only="track")
    expected = [message.payload for message in live.pipeline.finish() if message.topic.endswith("/track")]

    judged, update = [], ClockStage.update
    monkeypatch.setattr(ClockStage, "update", lambda *given: judged.append(1) or update(*given))
    monkeypatch.setattr(jump_screen, "_LEARNING_EPOCHS", 60)
    (track,) = (track for _, track in recorded_tracks(events, SETTINGS))
    assert [track] == expected
    assert {row.length_s for row in track.rows} == {120}
    assert len(judged) < 100
