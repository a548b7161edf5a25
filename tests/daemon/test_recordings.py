"""The main job on real recordings: a serial port in, mosquitto_sub out, and `replay` beside it."""

import json
import signal

import psutil
import pytest

from tests.support.daemon import Daemon, Listener
from tests.support.data import real
from tests.support.programs import free_port, triblue, wait_for
from tests.support.station import (
    differing_topics,
    peak_memory_mb,
    receivers_bytes,
    results,
    results_of_replay,
)


@pytest.mark.parametrize(
    ("recording", "epochs"),
    [("greis/alpha_14h.jps", 1695), ("ubx/f9p_30min.ubx", 1800), ("novatel/gav_test1_rx1.gps", 545)],
)
def test_every_epoch_arrives_and_equals_replay(tmp_path, broker, listener, port, recording, epochs):
    path = real(f"raw/{recording}")
    with Daemon(tmp_path, port.path, "--broker", broker.url) as daemon:
        daemon.wait_for_log("is open")
        port.write(path.read_bytes())
        status = listener.wait_for_latest("/status", epochs=epochs)
        memory_mb = peak_memory_mb(daemon.process.pid)
        daemon.stop()
    listener.sync()

    assert len(listener.heard("triblue/lab/rx/signals")) == epochs
    assert (status["dropped_messages"], status["bytes"]) == (0, path.stat().st_size)
    assert memory_mb < 150
    assert port.received() == b""
    assert not any(each.retained for each in listener.heard("/signals"))
    assert differing_topics(results(listener.heard()), results_of_replay(path)) == []
    assert receivers_bytes(daemon.state / "receivers/rx/raw") == path.read_bytes()


def test_daemon_broker_and_dashboard_stay_under_150_mb_behind_a_stalled_subscriber(tmp_path, port):
    mqtt_port, data = free_port(), real("raw/ubx/f9p_30min.ubx").read_bytes()
    with Daemon(tmp_path, port.path, "--mqtt-port", mqtt_port, http=f"127.0.0.1:{free_port()}") as daemon:
        daemon.wait_for_log("publishing to")
        with Listener(tmp_path, mqtt_port) as listener, Listener(tmp_path, mqtt_port) as stalled:
            stalled.process.send_signal(signal.SIGSTOP)
            port.write(data)
            listener.wait_for_latest("/status", epochs=1800, dropped_messages=0)
            wait_for(lambda: len(listener.heard("/signals")) == 1800, "every epoch")
        assert len(psutil.Process(daemon.process.pid).children()) == 1
        assert peak_memory_mb(daemon.process.pid) < 150


def test_a_file_waits_for_the_broker_and_its_tracks_are_filed(tmp_path, broker, listener):
    path = real("rinex/wtzr-wtzz-2020-177/WTZZ00DEU_R_20201770000_01D_30S_MO_120epoch.rnx")
    nav = "--nav", real("rinex/esbc-2020-177/ESBC00DNK_R_20201770000_01D_MN.rnx.gz")
    with Daemon(tmp_path, path, *nav, "--speed", 0, "--broker", broker.url) as daemon:
        listener.wait_for_latest("/status", reason="the recording has ended after 120 epochs")
        daemon.stop()
    listener.sync()

    assert results(listener.heard()) == results_of_replay(path, *nav)
    lines = [row["line"] for track in listener.payloads("/track") for row in track["rows"]]
    files = list((daemon.state / "receivers/rx/cggtts").iterdir())
    filed = [line for file in files for line in file.read_text().splitlines()]
    assert len(lines) > 100
    assert sorted(set(filed) & set(lines)) == sorted(lines)
    assert triblue("cggtts", "check", *files).returncode == 0


def test_replay_thins_and_selects_as_the_config_says(tmp_path):
    config = tmp_path / "thin.toml"
    config.write_text('station = "far"\n[mqtt]\npublish_interval_s = 30\ntopics = ["clock/G"]')
    result = triblue("replay", real("raw/greis/alpha_90s.jps"), "--config", config, "--name", "roof")
    lines = [json.loads(line) for line in result.stdout.splitlines()]

    assert {line["topic"].split("/")[3] for line in lines} <= {"clock", "status", "alarm", "event"}
    clocks = [line["payload"] for line in lines if line["topic"] == "triblue/far/roof/clock/G"]
    assert [clock["gps_tow_s"] % 30 for clock in clocks[-2:]] == [0, 0]
    assert len(clocks) <= 4
    assert (lines[-1]["topic"], lines[-1]["payload"]["epochs"]) == ("triblue/far/roof/status", 90)
