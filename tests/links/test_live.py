"""Two daemons, each with a simulated receiver on a pseudo-terminal, and Mosquitto between them."""

import contextlib
import getpass
import math
from dataclasses import replace

import numpy as np
import pytest

from tests.support.daemon import Daemon, Listener, Terminal
from tests.support.programs import Mosquitto, triblue, wait_for
from triblue.simulator import ClockStep, Scenario, SimulatedReceiver, Slip, common_clock_pair, second_antenna

TRACKS, EPOCHS_PER_TRACK = 30, 32
PAPER = Scenario(
    signals=("G1C", "G2X", "G5X"), rate_hz=1 / 30, code_noise_m=0, multipath_m=0, navigation_every_s=600
)


class Labs:
    """The link runs at the station `near`."""

    def __init__(self, folder, stack, scenarios, broker_config="", step_alarm_ns=5, mqtt=""):
        self.broker = stack.enter_context(Mosquitto(folder, broker_config))
        self.listener = stack.enter_context(Listener(folder, self.broker.port))
        self._receivers = [SimulatedReceiver(each) for each in scenarios]
        self.ports, self.daemons, self._sent = [], [], 0
        link = f'[[link]]\nname = "ab"\na = "rx"\nb = "far/rx"\nstep_alarm_ns = {step_alarm_ns}\n'
        for station, more, scenario in zip(("near", "far"), (link, ""), scenarios, strict=True):
            (folder / station).mkdir()
            self.ports.append(stack.enter_context(Terminal(folder / station / "port")))
            (folder / station / "config.toml").write_text(
                f'station = "{station}"\n[mqtt]\nbroker = "{self.broker.url}"\n{mqtt}{more}'
                f'[[receiver]]\nsource = "port"\nbaud = 115200\nposition = {list(scenario.position_m)}\n'
                "alarms = { no_data_s = 3600 }\n"
            )
            self.daemons.append(
                stack.enter_context(Daemon(folder / station, "--config", folder / station / "config.toml"))
            )
        for station in "near", "far":
            self.listener.wait_for_latest(f"{station}/rx/status", state="waiting")
        wait_for(
            lambda: self.status().get("caveats", "").count("not calibrated") == 2, "the link's subscription"
        )

    def status(self):
        return ([{}, *self.listener.payloads("link/ab/status")])[-1]

    def play(self, epochs, one_in=1):
        """In bursts, each awaited: a daemon drops live measurements that it cannot send."""
        for _ in range(epochs // EPOCHS_PER_TRACK):
            burst = range(self._sent, self._sent + EPOCHS_PER_TRACK)
            for port, receiver in zip(self.ports, self._receivers, strict=True):
                port.write(b"".join(map(receiver.epoch_bytes, burst)))
            self._sent = burst.stop
            wait_for(
                lambda: len(self.listener.heard("link/ab/epoch/G")) >= self._sent // one_in - 2,
                "the link's epochs",
                120,
            )


def rms(values):
    return math.sqrt(np.mean(np.square(values)))


def test_280_ps_per_signal_and_track_gives_the_papers_162_and_714(tmp_path):
    with contextlib.ExitStack() as stack:
        labs = Labs(tmp_path, stack, common_clock_pair(PAPER, 0.28))
        labs.play((TRACKS + 2) * EPOCHS_PER_TRACK)
        wait_for(lambda: len(labs.listener.heard("link/ab/track/G")) >= TRACKS, "the link's tracks")
        tracks = labs.listener.payloads("link/ab/track/G")
        status = labs.listener.wait_for_latest("link/ab/status", state="streaming")
        alarms = labs.listener.payloads("link/ab/alarm/step")
    for name, paper_ns in ("average", 0.162), ("iono_free", 0.714):
        by_satellite_ns = [row[f"{name}_ns"] for track in tracks for row in track["rows"]]
        print(f"{name}: {rms(by_satellite_ns):.3f} ns over {len(by_satellite_ns)} satellite tracks")
        assert len(by_satellite_ns) > 200
        assert rms(by_satellite_ns) == pytest.approx(paper_ns, rel=3 / math.sqrt(2 * len(by_satellite_ns)))
        assert 0.7 < rms([track[f"{name}_ns"] / track[f"{name}_sigma_ns"] for track in tracks]) < 1.7
    assert status["lab_clock"] == 0
    assert "near/rx: " in status["caveats"]
    assert "active" not in {alarm["state"] for alarm in alarms}


def test_thinned_to_30_s_a_link_finds_1e_13_and_a_step_of_200_ps_but_no_step_in_slips(tmp_path):
    # Epochs of 15 s, so that every second one is left out and the slips fall between those that go.
    lab = Scenario(signals=("G1C", "G2X"), rate_hz=1 / 15, clock_noise=1e-12, navigation_every_s=600)
    sats = sorted(set(SimulatedReceiver(lab).truth(121).epoch.sat.tolist()))
    slips = tuple(Slip(1815, {"1C": 1, "2X": 1}, sat, flagged=False) for sat in sats[::2])
    near = replace(lab, clock_drift_ns_s=1e-4, slips=slips, clock_steps=(ClockStep(3660, 0.2e-9),))
    with contextlib.ExitStack() as stack:
        scenarios = near, second_antenna(lab, 12, 0, 0)
        labs = Labs(tmp_path, stack, scenarios, step_alarm_ns=0.1, mqtt="publish_interval_s = 30\n")
        labs.play(8 * EPOCHS_PER_TRACK, one_in=2)
        wait_for(lambda: len(labs.listener.heard("link/ab/event")) >= 2, "the alarm and its end")
        epochs = labs.listener.payloads("link/ab/epoch/G")
        events = labs.listener.payloads("link/ab/event")
    by_second = {round(each["gps_tow_s"] - lab.start.tow_s): each for each in epochs}
    assert by_second[3600]["frequency_offset"] == pytest.approx(1e-13, rel=0.1)
    assert by_second[3600]["phase_continuous_s"] > 3500
    (raised,) = [each for each in events if each["state"] == "active"]
    assert float(raised["message"].split()[-2]) == pytest.approx(0.2, abs=0.03)
    assert by_second[3660]["time"] <= raised["time"] <= by_second[3720]["time"]


def test_a_step_is_acknowledged_from_the_command_line_and_an_absent_side_is_named(tmp_path):
    stepped = Scenario(seed=2, clock_steps=(ClockStep(at_s=90, size_s=20e-9),))
    with contextlib.ExitStack() as stack:
        labs = Labs(tmp_path, stack, (stepped, Scenario()))
        labs.listener.publish("triblue/far/rx/signals", "{not json")
        labs.play(4 * EPOCHS_PER_TRACK)
        alarm = labs.listener.wait_for_latest("link/ab/alarm/step", state="active")
        assert float(alarm["message"].split()[-2]) == pytest.approx(20, abs=1)
        done = triblue("alarms", "acknowledge", "step", "--broker", labs.broker.url)
        assert "near/link/ab/step  acknowledged" in done.stdout
        labs.daemons[1].kill()
        wait_for(lambda: "the station of far/rx is offline" in (labs.status()["reason"] or ""), "the reason")
        labs.daemons[0].stop()
        assert "malformed payloads on triblue/far/rx/signals" in labs.daemons[0].log
        labs.listener.wait_for_latest("link/ab/status", reason="the link was stopped")
        before = len(labs.listener.heard("link/ab/alarm/step"))
        labs.daemons[0].start()
        wait_for(
            lambda: len(labs.listener.heard("link/ab/alarm/step")) > before, "the alarm after the restart"
        )
        assert labs.listener.payloads("link/ab/alarm/step")[-1]["state"] == "acknowledged"
        # A transition that was published is stored, however soon a kill follows.
        labs.listener.publish("triblue/near/link/ab/command", '{"action": "shelve", "kind": "step"}')
        shelved = labs.listener.wait_for_latest("link/ab/alarm/step", state="shelved")
        labs.daemons[0].kill()
        labs.daemons[0].start()
        wait_for(
            lambda: labs.listener.payloads("link/ab/alarm/step")[-1]["time"] > shelved["time"], "its state"
        )
        assert labs.listener.payloads("link/ab/alarm/step")[-1]["id"] == shelved["id"]


def test_tracks_that_end_while_the_link_is_off_the_broker_are_compared(tmp_path):
    def three_tracks(scenario):
        return b"".join(map(SimulatedReceiver(scenario).epoch_bytes, range(4 * EPOCHS_PER_TRACK)))

    def filed(daemon):
        lines = "".join(path.read_text() for path in daemon.state.glob("receivers/rx/cggtts/*")).splitlines()
        return {line.split()[3] for line in lines if " L3P " in line and " FF " in line}

    scenarios = common_clock_pair(PAPER)
    persistence = f"user {getpass.getuser()}\npersistence true\npersistence_location {tmp_path}/\n"
    with contextlib.ExitStack() as stack:
        labs = Labs(tmp_path, stack, scenarios, persistence)
        near, far = labs.daemons
        near.stop()
        labs.ports[1].write(three_tracks(scenarios[1]))
        wait_for(lambda: len(labs.listener.heard("far/rx/track")) >= 3, "the far station's tracks")
        far.stop()
        labs.broker.process.terminate()
        labs.broker.process.wait()
        near.start()
        labs.ports[0].write(three_tracks(scenarios[0]))
        wait_for(lambda: len(filed(near)) >= 3, "the near station's tracks")
        labs.broker.start()
        wait_for(lambda: labs.status().get("tracks", 0) >= 3, "the link's tracks")
