"""`system_time` and a receiver's `clock_limit`: on NIST's morning with a pull added, and on made-up times."""

import dataclasses
import json
import math

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

from tests.support.data import real
from tests.support.interference import pulled, ramp
from tests.support.programs import triblue
from tests.support.recordings import Results, epochs_of, recording
from triblue.alarms.clock_limit import ClockLimit
from triblue.alarms.system_time import StoredDifferences, SystemOffset, SystemTimeWatch
from triblue.cggtts.day_files import append_track, write_days
from triblue.cggtts.evidence import header_evidence
from triblue.cggtts.reader import parse_cggtts
from triblue.config.settings import AlarmSettings, DelaySettings, ReceiverSettings
from triblue.payloads.events import AlarmCommand
from triblue.pipeline import Pipeline
from triblue.pipeline.recorded_alarms import recorded_alarms
from triblue.pipeline.recorded_tracks import recorded_tracks
from triblue.timing.difference.verdict import BaselineEvidence, Basis, SideEvidence, judge_difference
from triblue.timing.verdict import IN_DOUBT
from triblue_drivers.epoch import Epoch

NIST_M = -1288398.603, -4721697.064, 4078625.459
DELAYS = DelaySettings(internal_ns=dict.fromkeys(("G1W", "G2W", "E1C", "E5Q"), 1.0))
LAB = ReceiverSettings(position=NIST_M, clock="external", delays=DELAYS, timing_systems=("G", "E"))
LIMITED = replace(LAB, alarms=AlarmSettings(max_frequency_offset=1e-12, max_offset_ns=400.0))
HOUR = 120  # epochs


@pytest.fixture(scope="module")
def nist():
    events = recording("NIST")
    return [event for event in events if not isinstance(event, Epoch)], epochs_of(events)[: 2 * HOUR]


def stored(results):
    return json.loads(msgspec.json.encode(results.pipeline.snapshot()))


@pytest.fixture(scope="module")
def first_hour(nist):
    results = Results([*nist[0], *nist[1][:HOUR]], LIMITED)
    assert results["clock/G"][-1].lab_clock == results.status.lab_clock == 1
    assert [results[f"alarm/{kind}"][-1].state for kind in ("system_time", "clock_limit")] == ["normal"] * 2
    assert not results.alarms("system_time") and not results.alarms("clock_limit")
    return stored(results)


def second_hour(nist, first_hour, systems="", pull_ns=lambda _: 0.0, settings=LAB, epochs=40):
    """After a restart."""
    return Results([*nist[0], *pulled(nist[1][HOUR : HOUR + epochs], systems, pull_ns)], settings, first_hour)


def since_s(nist, event):
    return event.gps_tow_s - nist[1][HOUR].time.tow_s


def test_a_pulled_system_is_named_and_it_alone_loses_lab_clock(nist, first_hour):
    results = second_hour(nist, first_hour, "G", ramp(0, 0.1))
    (alarm,) = results.alarms("system_time")
    assert since_s(nist, alarm) <= 180
    assert results["alarm/system_time"][-1].message.startswith("GPS time has moved")
    assert "GPS time less Galileo time by -" in results["alarm/system_time"][-1].message
    gps, galileo, status = results["clock/G"][-1], results["clock/E"][-1], results.status
    assert (gps.lab_clock, gps.caveats, galileo.lab_clock, galileo.caveats) == (0, IN_DOUBT, 1, None)
    assert (status.lab_clock, status.caveat_system_time, status.caveats) == (0, 1, IN_DOUBT)
    assert [track.caveats for track in results["track"] if track.system == "G"][-1] == IN_DOUBT

    side = SideEvidence(results["satellites"][-1].evidence, (("L1P", "G1W"),))
    link = judge_difference({"a": [side]}, "G", Basis.of_code("L1P"), BaselineEvidence(short=True))
    assert link.caveats == f"a: {IN_DOUBT}"


@pytest.mark.parametrize(("rate_ns_s", "within_s"), [(0.01, 1200), (0.1, 180), (1.0, 120)])
def test_a_pull_of_the_codes_alone_does_not_hide_behind_its_spikes(nist, first_hour, rate_ns_s, within_s):
    epochs = nist[1][HOUR : HOUR + within_s // 30 + 1]
    late = pulled(epochs, "G", ramp(0, rate_ns_s))
    codes = [dataclasses.replace(each, pseudorange_m=next(late).pseudorange_m) for each in epochs]
    assert Results([*nist[0], *codes], LAB, first_hour).alarms("system_time")


def test_a_phase_that_stays_pulled_when_the_codes_are_back_stays_in_doubt():
    watch, doubts = SystemTimeWatch(), []
    for time_s in range(0, 9000, 30):
        pull_ns = 300.0 * (time_s >= 3600)
        galileo = SystemOffset("E", pull_ns * (time_s < 7500), 1.0, 8, "", pull_ns * (time_s < 8400))
        watch.update(time_s, [galileo, SystemOffset("G", 0.0, 1.0, 8, "", 0.0)], NIST_M, own_clock=False)
        doubts.append("E" in watch.in_doubt)
    assert all(doubts[3600 // 30 : 8400 // 30]) and not any(doubts[8520 // 30 :])


def test_a_pull_that_began_while_the_daemon_was_down_stands_until_it_is_accepted(nist, first_hour):
    results = second_hour(nist, first_hour, "E", lambda _: 1000.0, epochs=6)
    assert results.alarms("system_time") and not any(clock.lab_clock for clock in results["clock/E"])
    later = list(pulled(nist[1][HOUR + 6 : HOUR + 20], "E", lambda _: 1000.0))
    results = Results([*nist[0], *later[:3]], LAB, stored(results))
    assert not any(clock.lab_clock for clock in results["clock/E"])
    results.pipeline.command(AlarmCommand(action="accept", kind="system_time"), later[3].time.unix_s())
    results = Results([*nist[0], *later[3:]], LAB, stored(results))
    assert results["clock/E"][-1].lab_clock == 1 and not results.alarms("system_time")


@pytest.mark.parametrize(
    "settings",
    [
        replace(LAB, delays=DelaySettings(internal_ns=DELAYS.internal_ns | {"E1C": 80.0, "E5Q": 80.0})),
        replace(LAB, position=(NIST_M[0] + 40, NIST_M[1], NIST_M[2])),
    ],
)
def test_new_delays_and_a_new_position_are_no_pull(nist, first_hour, settings):
    results = second_hour(nist, first_hour, settings=settings, epochs=20)
    assert not results.alarms("system_time")
    assert not any(IN_DOUBT in (clock.caveats or "") for clock in results["clock/E"])


def test_tracks_in_doubt_are_filed_apart_live_and_from_a_recording(nist, tmp_path):
    events = [*nist[0], *pulled(nist[1][: HOUR + 60], "G", ramp(3600, 0.1))]
    pipeline, live = Pipeline(LAB), []
    pipeline.pass_tracks_to(live.append)
    list(pipeline.handle_recorded(events))
    for header, track in live:
        append_track(tmp_path / "live", LAB.cggtts, header, track)
    list(write_days(tmp_path / "recorded", LAB.cggtts, recorded_tracks(events, LAB)))

    for folder in tmp_path / "live", tmp_path / "recorded":
        good, doubted = (
            parse_cggtts(next(each.glob("GZ*")).read_text()) for each in (folder, folder / "in_doubt")
        )
        in_doubt = [header_evidence(file.header, "G").systems_in_doubt for file in (good, doubted)]
        assert in_doubt == [(), ("G",)]
        # The pull begins in the last minutes of the track of 00:50.
        assert {line.sttime for line in good.lines} - {"005000"} == {"000200", "001800", "003400"}
        assert {line.sttime for line in doubted.lines} - {"005000"} == {"010600"}


def test_tracks_under_trees_are_not_in_doubt():
    tracks = [track for _, track in recorded_tracks(recording("canopy"), ReceiverSettings())]
    assert len(tracks) == 18 and not any(track.evidence.systems_in_doubt for track in tracks)


def test_a_pull_of_all_systems_breaks_the_frequency_limit_only(nist, first_hour):
    results = second_hour(nist, first_hour, "GRECJ", ramp(0, 0.01), LIMITED)
    (alarm,) = results.alarms("clock_limit")
    assert since_s(nist, alarm) <= 900 and "beyond the limit of 1e-12" in alarm.message
    assert not results.alarms("system_time")
    without_limits = Results(nist[1][HOUR + 40 : HOUR + 41], LAB, stored(results))
    assert without_limits["alarm/clock_limit"][-1].active == 0


def test_a_recording_lists_when_each_alarm_stood(nist):
    events = [*nist[0], *pulled(nist[1][:60], "G", lambda time_s: 300.0 * (600 <= time_s < 1200))]
    spans = {span.kind: span for span in recorded_alarms(events, LIMITED)}
    # The epochs are of GPS time, 18 s ahead. It comes back after a minute, and the alarm clears after two.
    assert (spans["system_time"].start[11:19], spans["system_time"].end[11:19]) == ("00:10:42", "00:21:42")
    assert "the clock less GPS time is +5" in spans["clock_limit"].message


def test_a_listed_alarm_keeps_what_raised_it(nist):
    events = [*nist[0], *pulled(nist[1][:200], "GRECJ", ramp(0, 0.1))]
    (span,) = (span for span in recorded_alarms(events, LIMITED) if span.kind == "clock_limit")
    first, _, latest = span.message.partition("; later, ")
    assert first and latest and first != latest


def test_clock_lists_a_broken_limit_of_the_config(tmp_path):
    capture = real("raw/novatel/gav_test2_rx1.gps")
    config = tmp_path / "triblue.toml"
    config.write_text(f'[[receiver]]\nsource = "{capture}"\n[receiver.alarms]\nmax_offset_ns = 0.01\n')
    printed = triblue("clock", capture, "--config", config).stdout
    assert (
        "Alarm: clock_limit from 2013-10-09 16:0" in printed and "to the end: the clock less GPS" in printed
    )


class Sky:
    """Times with 0.3 ns of noise every 30 s."""

    def __init__(self, systems="EG", own_clock=False, wander_ns=0.0):
        self.watch, self.systems, self.own_clock = SystemTimeWatch(), systems, own_clock
        self.chance, self.time_s, self.clock_ns, self.wander_ns = (
            np.random.default_rng(1),
            1e9,
            0.0,
            wander_ns,
        )

    def run(self, seconds, pull_ns=lambda _: 0.0, pair="1W/2W"):
        """GPS is pulled. Returns the finding at each epoch."""
        found = []
        for at_s in range(0, seconds, 30):
            self.time_s += 30
            self.clock_ns += 0.5 + self.chance.normal(0, self.wander_ns)
            offsets = []
            for number, system in enumerate(self.systems):
                time_ns = self.clock_ns + 90 * number + self.chance.normal(0, 0.3)
                gps = system == "G"
                offsets.append(SystemOffset(system, time_ns + gps * pull_ns(at_s), 0.8, 8, pair * gps))
            self.watch.update(self.time_s, offsets, NIST_M, own_clock=self.own_clock)
            found.append(self.watch.finding.present)
        return found

    def restart(self):
        state = msgspec.json.encode(self.watch.snapshot())
        self.watch = SystemTimeWatch(msgspec.json.decode(state, type=StoredDifferences))


@pytest.mark.parametrize(
    ("sky", "in_doubt", "told"),
    [
        ({}, ("E", "G"), "no third system or clock tells"),
        ({"own_clock": True, "wander_ns": 10.0}, ("E", "G"), "no third system or clock tells"),
        ({"own_clock": True}, ("G",), "GPS time has moved, as the clock shows"),
        ({"systems": "CEG"}, ("G",), "GPS time has moved, as the other systems show"),
    ],
)
def test_the_system_that_moved_is_named_where_something_can_tell(sky, in_doubt, told):
    sky = Sky(**sky)
    assert not any(sky.run(7200))
    sky.run(1800, ramp(0, 0.01))
    assert sky.watch.in_doubt == in_doubt and told in sky.watch.finding.message


@pytest.mark.parametrize("rate_ns_s", [0.001, 0.002, -0.01])
def test_a_pull_is_never_learned_and_ends_with_its_cause(rate_ns_s):
    sky = Sky()
    sky.run(86_400)
    assert sky.run(21_600, ramp(0, rate_ns_s))[-1]
    sky.restart()
    assert all(sky.run(86_400, lambda _: rate_ns_s * 21_600))
    assert not any(sky.run(3600)[4:]) and sky.watch.in_doubt == ()


def test_another_pair_is_no_pull_and_does_not_end_one():
    sky = Sky()
    sky.run(3600)
    assert not any(sky.run(3600, lambda _: 40.0, pair="1C/2L"))
    assert sky.run(300, lambda _: 90.0, pair="1C/2L")[-1]
    assert all(sky.run(3600, lambda _: 50.0))
    assert not sky.run(300)[-1]


def test_one_bad_epoch_is_in_doubt_and_raises_nothing():
    sky = Sky()
    sky.run(3600)
    assert sky.run(30, lambda _: 100.0) == [False] and sky.watch.in_doubt == ("E", "G")
    assert not any(sky.run(300)) and sky.watch.in_doubt == ()


def test_one_system_gives_no_verdict():
    assert set(Sky("G").run(600)) == {None}


def test_a_frequency_within_its_noise_of_the_limit_raises_nothing():
    limit = ClockLimit(None, 1e-13, "the clock less {} time", raised=False)
    for time_s in range(30, 300, 30):
        limit.add_frequency(time_s, "G", 3e-13, 3600.0, sigma=1.2e-13)
    assert limit.finding(time_s).present is False


def test_a_missing_frequency_does_not_end_its_fault():
    limit, found = ClockLimit(50.0, 1e-12, "the clock less {} time", raised=False), []
    for at, frequency in enumerate([2e-12] * 3 + [math.nan] * 20 + [1e-13]):
        time_s = 1e9 + 30 * at
        limit.add_offset(time_s, "G", 10.0)
        limit.add_frequency(time_s, "G", frequency, math.nan if math.isnan(frequency) else 3600.0)
        found.append(limit.finding(time_s).present)
    assert found[:3] == [False, False, True] and False not in found[3:-1] and found[-1] is False
