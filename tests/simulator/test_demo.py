import os
import signal
import socket
import subprocess
import urllib.request
from datetime import datetime

import pytest

from tests.support.daemon import Listener
from tests.support.programs import TRIBLUE, free_port, listening, triblue, wait_for
from triblue.cli.commands.demo import _free_port
from triblue.pipeline import Pipeline
from triblue.simulator import SimulatedReceiver
from triblue.simulator.demo import BACKLOG_S, demo_receiver, demo_scenarios
from triblue_drivers.stream.decoder import StreamDecoder


def test_the_demo_runs_labelled_and_leaves_nothing(tmp_path):
    """The dashboard's tests follow it to its alarm."""
    home, scratch = tmp_path / "home", tmp_path / "scratch"
    home.mkdir()
    scratch.mkdir()
    places = dict.fromkeys(("HOME", "XDG_STATE_HOME", "STATE_DIRECTORY"), str(home)) | {
        "TMPDIR": str(scratch)
    }
    mqtt, http = free_port(), free_port()
    command = [*TRIBLUE, "demo", "--mqtt-port", str(mqtt), "--http", f"127.0.0.1:{http}"]
    with subprocess.Popen(command, env=os.environ | places, stderr=subprocess.PIPE, text=True) as demo:
        try:
            wait_for(lambda: listening(mqtt), "the broker")
            with Listener(tmp_path, mqtt) as listener:
                for owner in "sim-a", "sim-b", "link/a-b":
                    listener.wait_for_latest(f"demo/{owner}/status", state="streaming", simulated=1)
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                f"http://127.0.0.1:{http}/"
            ) as page:
                assert b"triblue" in page.read()
            demo.send_signal(signal.SIGINT)
            log = demo.communicate(timeout=60)[1]
        finally:
            demo.kill()
    assert demo.returncode == 0
    assert "SIMULATED" in log
    assert "Traceback" not in log
    assert not list(home.iterdir())
    assert not list(scratch.iterdir())
    assert not listening(mqtt)


@pytest.mark.parametrize("now", ["2026-01-03T23:59:30Z", "2027-06-01T07:13:00Z", "2031-11-20T16:00:00Z"])
def test_under_any_sky_the_estimators_are_warm_at_once_and_the_alarm_comes_within_a_minute(now):
    """In the data's time, which the demo keeps to. The first start has the GPS week turn."""
    now_unix_s = datetime.fromisoformat(now).timestamp()
    scenario = demo_scenarios(now_unix_s)["sim-a"]
    receiver, decoder = SimulatedReceiver(scenario), StreamDecoder()
    pipeline, heard = Pipeline(demo_receiver("sim-a", scenario, "")), []
    for index in range(BACKLOG_S + 100):
        for event in decoder.feed(receiver.epoch_bytes(index)):
            heard += [(index - BACKLOG_S, message.payload) for message in pipeline.handle(event)]
    assert next(p.time_ns for at_s, p in heard if at_s == 0 and hasattr(p, "time_ns")) == pytest.approx(
        50, abs=5
    )
    events = [(at_s, p) for at_s, p in heard if hasattr(p, "alarm") and p.state in (None, "active")]
    assert [(p.kind, p.alarm) for _, p in events] == [
        ("spike", None),
        ("alarm", "multipath"),
        ("spike_end", None),
    ]
    assert 0 < events[0][0] < events[1][0] < 60
    assert events[2][1].duration_s >= 40


def test_a_usual_port_that_is_taken_gives_way_to_a_free_one():
    with socket.create_server(("127.0.0.1", usual := free_port())):
        assert _free_port(usual) != usual
    assert _free_port(usual) == usual


def test_a_bad_flag_is_named():
    result = triblue("demo", "--mqtt-port", free_port(), "--http", "127.0.0.1:port")
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert "--http" in result.stderr
