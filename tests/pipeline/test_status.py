"""What the status says stands between a receiver and the lab's time, and which epochs count."""

from dataclasses import replace

import pytest

from tests.support.recordings import Results
from tests.support.simulated_events import Simulated
from triblue.config.settings import DelaySettings, ReceiverSettings
from triblue.payloads.events import AlarmCommand
from triblue.pipeline import Pipeline
from triblue.pipeline.instant import Timeline
from triblue_drivers.errors import InputError
from triblue_drivers.events import Notice, NoticeWithdrawn
from triblue_drivers.gnsstime import WEEK_S

DELAYS = DelaySettings(internal_ns={"G1C": 0.1, "G2W": 0.2})
NOW_S = 1_800_000_000


@pytest.fixture(scope="module")
def sim():
    return Simulated(40, rate_hz=1 / 30, signals=("G1C", "G2W"))


def caveats(status):
    subjects = "clock", "delays", "receiver", "signals", "position"
    return {subject for subject in subjects if getattr(status, f"caveat_{subject}")}


def test_each_caveat_is_a_flag_too(sim):
    bare = Results(sim.events).status
    assert (bare.lab_clock, caveats(bare), bare.gps_l5_missing) == (0, {"clock", "delays", "position"}, 1)
    whole = Results(sim.events, sim.settings(clock="external", delays=DELAYS)).status
    assert (whole.lab_clock, caveats(whole), whole.caveats) == (1, set(), None)


def test_a_contradicted_position_is_a_caveat_and_an_alarm(sim):
    x_m, y_m, z_m = sim.position_m
    results = Results(
        sim.events, ReceiverSettings(position=(x_m + 45, y_m, z_m), clock="external", delays=DELAYS)
    )
    status = results.status
    assert (status.lab_clock, caveats(status), status.x_m) == (0, {"position"}, x_m + 45)
    assert status.position_error_m == pytest.approx(45, abs=2)
    assert len(results.alarms("position")) == 1
    for cured in sim.settings(), ReceiverSettings():
        assert Results(sim.events, cured, results.pipeline.snapshot())["alarm/position"][-1].state == "normal"


@pytest.mark.parametrize("cure", ["accept", "new delays"])
def test_another_receiver_is_a_caveat_until_its_delays_are_changed_or_confirmed(sim, cure):
    settings = sim.settings(clock="external", delays=DELAYS)
    first = Results(sim.events, settings)
    second = Results(sim.events, settings, first.pipeline.snapshot_for_another_receiver("A, and is now B"))
    second.pipeline.tick(NOW_S)
    assert second["satellites"][-1].calibration_id != first["satellites"][-1].calibration_id
    pipeline = Pipeline(settings, second.pipeline.snapshot())
    assert caveats(second.status) == {"receiver"}
    assert {clock.lab_clock for clock in second["clock/G"]} == {0}
    assert "receiver" in caveats(pipeline.status("waiting", None, {}).payload)
    if cure == "accept":
        messages = pipeline.command(AlarmCommand(action="accept", kind="receiver_change"), NOW_S)
    else:
        pipeline = Pipeline(
            sim.settings(clock="external", delays=DelaySettings({"G1C": 9.0, "G2W": 9.0})),
            pipeline.snapshot(),
        )
        messages = pipeline.tick(NOW_S)
    assert [each.payload.state for each in messages if each.topic == "rx/alarm/receiver_change"] == ["normal"]
    for event in sim.events:
        pipeline.handle(event)
    assert pipeline.status("streaming", None, {}).payload.lab_clock == 1


def test_only_a_learned_normal_can_be_accepted(sim):
    with pytest.raises(InputError, match="only these alarms"):
        Results(sim.events).pipeline.command(AlarmCommand(action="accept", kind="clock_jump"), NOW_S)


def test_a_notice_goes_with_its_cause():
    assert Results([Notice("a"), Notice("b"), Notice("a")]).status.notice == "a; b"
    assert Results([Notice("a"), Notice("b"), NoticeWithdrawn("b")]).status.notice == "a"


@pytest.mark.parametrize(
    ("times_s", "counted_s"),
    [
        ([0, 1, 1, 2], [0, 1, 2]),
        ([0, 1, 2 + WEEK_S, 3, 4], [0, 1, 3, 4]),
        ([0, 1, 2 - WEEK_S, 3, 4], [0, 1, 3, 4]),
        ([0, 1, 2, 102, 4, 5], [0, 1, 2, 4, 5]),
        ([0, 1, 5000, 5001], [0, 1, 5000, 5001]),
        ([0, 1, 30, 31], [0, 1, 30, 31]),
        ([0, 1, -5000, -4999], [0, 1, -5000, -4999]),
        ([0, 900, 1800, 2700], [0, 900, 1800, 2700]),
    ],
)
def test_a_single_epoch_with_a_wrong_time_is_left_out(sim, times_s, counted_s):
    start, timeline = sim.epochs[0], Timeline()
    passed = [
        now for each_s in times_s for _, now in timeline.add(replace(start, time=start.time.plus(each_s)))
    ]
    assert [now.gps.since(start.time) for now in passed] == counted_s
    assert [now.steady_s for now in passed] == sorted(now.steady_s for now in passed)
