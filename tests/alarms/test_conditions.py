"""no_data, signal_loss and clock_jump, on made-up epochs."""

import msgspec
import numpy as np
import pytest

from triblue.alarms.board import Finding
from triblue.alarms.clock_jump import ClockJump
from triblue.alarms.receiver_alarms import ReceiverAlarms, ReceiverAlarmsState
from triblue.config.settings import AlarmSettings, ReceiverSettings
from triblue.payloads.events import Alarm, AlarmCommand
from triblue.timing.clock.long_gaps import CodeClock, LastClocks
from triblue.timing.clock.series import ClockLimits, ClockSeries
from triblue.timing.clock.steps import RECEIVER_STEPS
from triblue_drivers.epoch import Epoch
from triblue_drivers.gnsstime import GpsTime, within_millisecond_ns
from triblue_drivers.signals import make_key, satellite_id, signal_id

START = GpsTime(2300, 604_500.0)
HOST_S = 1_800_000_000
SKY = {
    (f"{system}{prn:02d}", signal): 40.0 + prn
    for system, signals in (("G", ("1C", "2W", "5Q")), ("E", ("1C", "5Q")))
    for prn in range(1, 9)
    for signal in signals
    if (system, signal) != ("G", "5Q") or prn <= 4
}


class Station:
    def __init__(self, settings=None, interval_s=1, stored=None, folder=False):
        self.alarms = ReceiverAlarms(settings or ReceiverSettings(), stored, folder=folder)
        self.jump, self.folder = ClockJump(100.0, 60.0), folder
        self.last, self.series = LastClocks(), ClockSeries(ClockLimits(3600.0, RECEIVER_STEPS, 100.0))
        self.interval_s, self.second, self.host_s = interval_s, 0, HOST_S
        self.messages = []

    def receive(self, seconds, sky=SKY, clock_ns=None, basis="G", step_s=0.0, multipath=False, live=True):
        key = np.array([make_key(satellite_id(sat), signal_id(signal)) for sat, signal in sky], dtype=int)
        ones, cn0_dbhz = np.ones(len(key)), np.array(list(sky.values()))
        for _ in range(seconds // self.interval_s):
            self.second += self.interval_s
            epoch = Epoch(START.plus(self.second), key, ones, ones, ones, ones, cn0_dbhz, ones.astype("u1"))
            clocks = {basis: CodeClock(clock_ns(self.second))} if clock_ns else {}
            time_s, raw_step_ns = epoch.time.total_s(), within_millisecond_ns(step_s * 1e9)
            change = self.last.change_to(time_s, None, clocks)
            verdict = self.jump.update(time_s, self.series.update(time_s, {}, change, None, raw_step_ns))
            if verdict.doubt:
                self.messages += self.alarms.doubt("clock_jump", verdict.doubt, epoch.time)
            if self.folder:
                self.messages += self.alarms.delivered(self.host_s)
            findings = {"multipath": Finding(multipath, "G01"), "clock_jump": verdict.finding}
            self.messages += self.alarms.epoch(
                epoch, self.interval_s, findings, self.host_s if live else None
            )
        return self

    def wait(self, seconds):
        for _ in range(seconds):
            self.host_s += 1
            self.messages += self.alarms.tick(self.host_s)
        return self

    def history(self, kind):
        return [m.payload for m in self.messages if isinstance(m.payload, Alarm) and m.payload.kind == kind]

    def states(self, kind):
        """A message that is brought up to date keeps its id, and is no new state."""
        return list({alarm.id: alarm.state for alarm in self.history(kind)}.values())

    def restarted(self):
        stored = msgspec.json.decode(msgspec.json.encode(self.alarms.snapshot()), type=ReceiverAlarmsState)
        return Station(stored=stored)


def without(gone):
    return {name: cn0 for name, cn0 in SKY.items() if not gone(*name)}


def test_every_kind_is_published_at_the_start_live_or_not():
    kinds = ["clock_jump", "multipath", "no_data", "signal_loss"]
    for station in Station().wait(1), Station().receive(1, live=False):
        assert sorted(m.payload.kind for m in station.messages if isinstance(m.payload, Alarm)) == kinds


def test_a_replay_and_a_live_run_give_the_same_events():
    events = []
    for live in True, False:
        station = Station().wait(2 * live)
        station.receive(100, live=live).receive(30, multipath=True, live=live).receive(100, live=live)
        events.append([message.payload for message in station.messages if message.topic == "rx/event"])
    assert events[0] == events[1]
    assert [(e.state, e.gps_tow_s - START.tow_s) for e in events[0]] == [("active", 116), ("normal", 191)]


def test_silence_raises_no_data_and_leaves_the_others_unjudged():
    station = Station().receive(200).receive(20, multipath=True).wait(9)
    assert station.states("no_data") == ["normal"]
    station.wait(100)
    assert station.states("no_data") == ["normal", "active"]
    assert station.states("signal_loss")[-1] == "unknown"
    assert station.states("multipath")[-1] == "active"
    assert station.receive(1).wait(20).states("no_data")[-1] == "active"
    assert station.receive(3).states("no_data")[-1] == "normal"


def test_a_gap_in_the_data_does_not_count_towards_a_delay():
    station = Station().receive(5, multipath=True)
    station.second += 600
    assert station.receive(5, multipath=True).states("multipath") == ["normal"]


def test_a_receiver_that_never_speaks_raises_no_data():
    assert Station().wait(12).states("no_data") == ["unknown", "active"]


def test_three_intervals_are_allowed():
    station = Station(interval_s=30).receive(60).wait(89)
    assert station.states("no_data") == ["normal"]
    assert station.wait(1).states("no_data") == ["normal", "active"]


@pytest.mark.parametrize("step_s", [3600, -3600])
def test_a_host_clock_step_neither_raises_nor_swallows_no_data(step_s):
    station = Station().receive(5).wait(1)
    station.host_s += step_s
    assert station.wait(5).states("no_data") == ["normal"]
    assert station.wait(5).states("no_data") == ["normal", "active"]


def test_a_folder_learns_its_upload_rhythm_unless_a_limit_is_set():
    station = Station(interval_s=30, folder=True)
    for pause_s in 900, 900, 5000, 900, 900, 900:
        station.receive(900).wait(pause_s)
    assert station.receive(900).wait(1790).states("no_data") == ["normal"]
    assert station.wait(20).states("no_data") == ["normal", "active"]
    configured = Station(ReceiverSettings(alarms=AlarmSettings(no_data_s=200)), folder=True)
    assert configured.receive(5).wait(201).states("no_data") == ["normal", "active"]


@pytest.mark.parametrize("interval_s", [1, 30])
@pytest.mark.parametrize(
    ("sky", "told"),
    [
        (without(lambda sat, signal: signal == "2W"), "GPS band 2 (1228 MHz) is lost on 8 of 8"),
        (without(lambda sat, signal: sat[0] == "E"), "Galileo is lost"),
        ({}, "GPS is lost"),
        ({name: cn0 - 8 for name, cn0 in SKY.items()}, "1575 MHz has fallen by 8.0 dB. All frequencies have"),
        (
            {name: cn0 - 8 * (name[1] == "5Q") for name, cn0 in SKY.items()},
            "1176 MHz has fallen by 8.0 dB. Other",
        ),
    ],
)
def test_a_loss_raises_one_alarm_for_as_long_as_it_lasts(sky, told, interval_s):
    # Long enough for most epochs not to be judged in full.
    station = Station(interval_s=interval_s).receive(1320).receive(90, sky)
    assert told in station.history("signal_loss")[-1].message
    station.receive(1800, sky)
    assert station.states("signal_loss") == ["unknown", "normal", "active"]
    assert station.receive(180).states("signal_loss")[3:] == ["normal"]


@pytest.mark.parametrize(
    "sky",
    [
        without(lambda sat, signal: sat in ("G01", "G02", "G03", "G04")),  # all that have L5 set
        without(lambda sat, signal: (sat, signal) == ("G05", "2W")),
        {name: cn0 - 15 * (name[0] == "G08") for name, cn0 in SKY.items()},
    ],
)
def test_what_single_satellites_do_is_no_loss(sky):
    assert Station().receive(300).receive(600, sky).states("signal_loss") == ["unknown", "normal"]


def test_a_lost_band_stays_lost_when_the_satellites_that_carried_it_have_set():
    station = Station(interval_s=30).receive(300).receive(300, without(lambda sat, signal: signal == "2W"))
    risen = {(f"G1{sat[2]}" if sat[0] == "G" else sat, signal): cn0 for (sat, signal), cn0 in SKY.items()}
    station.receive(900, {name: cn0 for name, cn0 in risen.items() if name[1] != "2W"})
    assert station.states("signal_loss")[-1] == "active"
    assert station.receive(900, risen).states("signal_loss")[-1] == "normal"


def test_a_cold_start_is_no_loss_but_a_band_that_stays_away_is():
    learned = Station().receive(300)
    first_band = without(lambda sat, signal: signal != "1C" or sat[0] == "E")
    cold = learned.restarted().receive(20, {("G01", "1C"): 33.0}).receive(50, first_band)
    cold.receive(300, without(lambda sat, signal: sat[0] == "E")).receive(300)
    assert "active" not in cold.states("signal_loss")
    assert learned.restarted().receive(120, first_band).states("signal_loss")[-1] == "active"


def test_an_acknowledged_loss_stands_until_it_is_accepted():
    sky = without(lambda sat, signal: signal == "2W")
    station = Station(interval_s=30).receive(300).receive(300, sky)
    station.alarms.command(AlarmCommand(action="acknowledge", kind="signal_loss"), HOST_S)
    assert station.receive(90_000, sky).states("signal_loss")[-1] == "active"
    alarm, _ = station.alarms.command(AlarmCommand(action="accept", kind="signal_loss"), HOST_S)
    assert alarm.payload.state == "normal"
    assert station.receive(900, sky).alarms.snapshot().board.latches["signal_loss"].stage == "normal"


def crystal(seed=1):
    """5 ppm off, with a random walk of frequency, kept within a millisecond by steps."""
    generator = np.random.default_rng(seed)
    clock_ns = (5000 + generator.normal(0, 1, 10_000).cumsum()).cumsum() + generator.normal(0, 2, 10_000)
    return lambda second: float(clock_ns[second] % 1e6)


@pytest.mark.parametrize("interval_s", [1, 30])
def test_a_crystal_and_its_millisecond_steps_are_no_jump(interval_s):
    station = Station(interval_s=interval_s).receive(9000, clock_ns=crystal())
    assert station.states("clock_jump") == ["unknown", "normal"]


@pytest.mark.parametrize(("interval_s", "jump_ns"), [(1, 150), (1, -1e6 - 400), (30, 5000)])
def test_a_jump_of_a_crystal_is_found_and_measured(interval_s, jump_ns):
    drift = crystal()
    station = Station(interval_s=interval_s).receive(1800, clock_ns=lambda s: drift(s) + jump_ns * (s > 900))
    assert station.states("clock_jump") == ["unknown", "normal", "active", "normal"]
    told_ns = float(station.history("clock_jump")[2].message.split()[-2])
    assert told_ns == pytest.approx(jump_ns if jump_ns > 0 else -400, rel=0.1)


@pytest.mark.parametrize(
    "clock_ns", [lambda s: 90.0 * (s > 50), lambda s: 900.0 * (s == 50), lambda s: 900.0 * max(s - 50, 0)]
)
def test_a_small_step_a_bad_epoch_and_a_new_frequency_are_no_jump(clock_ns):
    assert Station().receive(100, clock_ns=clock_ns).states("clock_jump") == ["unknown", "normal"]


def test_a_change_of_basis_is_no_jump():
    station = Station().receive(50, clock_ns=lambda s: 0.0).receive(50, clock_ns=lambda s: 500.0, basis="E")
    assert station.states("clock_jump") == ["unknown", "normal"]


def test_without_a_clock_only_a_step_of_broken_milliseconds_is_a_jump():
    station = Station().receive(5).receive(1, step_s=-2e-3).receive(5)
    assert station.states("clock_jump") == ["unknown"]
    station.receive(1, step_s=3e-6).receive(200)
    assert station.states("clock_jump") == ["unknown", "active", "normal", "unknown"]


def test_an_outside_condition_needs_no_data():
    station = Station().wait(20)
    station.messages += station.alarms.report("disk", True, "the disk is full", HOST_S)
    station.messages += station.wait(20).alarms.report("disk", False, "", HOST_S + 40)
    assert station.states("disk") == ["active", "normal"]
