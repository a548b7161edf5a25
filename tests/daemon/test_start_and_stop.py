"""Starting, refusing to start, and stopping."""

import itertools
import signal
import socket

import psutil
import pytest

from tests.support.daemon import Daemon, Listener
from tests.support.programs import free_port, listening, triblue, wait_for
from tests.support.station import receivers_bytes, simulated


def run(tmp_path, *arguments):
    own = "--state-dir", tmp_path / "state", "--http", "off", "--mqtt-port", free_port()
    return triblue("run", *own, *arguments, timeout=120)


def test_the_embedded_broker_is_on_loopback_returns_and_ends_with_the_daemon(tmp_path, port):
    mqtt_port = free_port()
    with Daemon(tmp_path, port.path, "--mqtt-port", mqtt_port) as daemon, port.streaming(simulated()):
        daemon.wait_for_log("rx: giving multipath and time")
        (child,) = psutil.Process(daemon.process.pid).children()
        addresses = [each.laddr for each in child.net_connections() if each.status == "LISTEN"]
        assert addresses == [("127.0.0.1", mqtt_port)]
        child.kill()
        daemon.wait_for_log("publishing to", 2)
        with Listener(tmp_path, mqtt_port) as listener:
            listener.wait_for_more("/clock/G")
        daemon.kill()
        wait_for(lambda: not listening(mqtt_port), "the end of the broker")


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGKILL])
def test_any_end_says_offline_and_a_polite_one_saves_all(tmp_path, broker, listener, port, number):
    data = b"".join(itertools.islice(simulated(), 20))
    with Daemon(tmp_path, port.path, "--broker", broker.url, "--station", "Ústav 1") as daemon:
        port.write(data)
        wait_for(lambda: len(listener.heard("/signals")) == 20, "the epochs")
        daemon.process.send_signal(number)
        code = daemon.process.wait(30)
    wait_for(lambda: [each.text for each in listener.heard("Ústav 1/online")] == ["online", "offline"], "it")
    if number != signal.SIGKILL:
        assert (code, "Traceback" in daemon.log) == (0, False)
        assert listener.payloads("/status")[-1]["reason"] == "the daemon was stopped"
        assert receivers_bytes(daemon.state / "receivers/rx/raw") == data
        assert (daemon.state / "receivers/rx/state.json").exists()


def test_a_second_daemon_on_the_state_folder_is_refused(tmp_path, broker, port):
    with Daemon(tmp_path, port.path, "--broker", broker.url) as daemon:
        daemon.wait_for_log("is open")
        result = run(tmp_path, tmp_path / "other")
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert "already using the state folder" in result.stderr


@pytest.mark.parametrize("flag", ["--mqtt-port", "--http"])
def test_a_taken_port_names_its_flag(tmp_path, port, flag):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = run(tmp_path, port.path, flag, taken.getsockname()[1])
    assert (result.returncode, "Traceback" in result.stderr) == (2, False)
    assert "taken" in result.stderr.splitlines()[-1]
    assert flag in result.stderr.splitlines()[-1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "nothing to run"),
        (["{}/absent.ubx"], "absent.ubx"),
        (["{}/empty.ubx"], "empty"),
        (["{}/letter.txt"], "neither RINEX nor"),
        (["{}/port", "--name", "a/b"], "--name 'a/b' must not contain '/'"),
        (["{}/port", "--station", "a+"], "--station 'a+' must not contain '+'"),
        (["{}/port", "--name", "#"], "--name '#' must not contain '#'"),
        (["{}/port", "--nav", "{}/letter.txt"], "letter.txt"),
        (["tcp://127.0.0.1"], "SOURCE must be"),
        (["127.0.0.1:1"], "write tcp://127.0.0.1:1"),
        (["ttyACM0"], "write /dev/ttyACM0"),
        (["{}/station.toml"], "give a config with --config"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(tmp_path, arguments, message):
    (tmp_path / "empty.ubx").touch()
    (tmp_path / "letter.txt").write_text("Dear colleague,\n" * 20)
    result = run(tmp_path, *(each.format(tmp_path) for each in arguments))
    assert (result.returncode, result.stderr.count("\n")) == (2, 1), result.stderr
    assert message in result.stderr
    assert not (tmp_path / "state").exists()


def test_systemd_hears_ready_watchdog_and_stopping_with_no_receiver_and_no_broker(tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("")
        systemd.settimeout(60)
        env = {"NOTIFY_SOCKET": "@" + systemd.getsockname()[1:].decode(), "WATCHDOG_USEC": "600000"}
        absent = tmp_path / "port", "--broker", f"mqtt://127.0.0.1:{free_port()}"
        with Daemon(tmp_path, *absent, env=env) as daemon:
            heard = iter(lambda: systemd.recv(100), None)
            assert b"READY=1" in heard
            assert [next(heard), next(heard)] == [b"WATCHDOG=1"] * 2
            daemon.wait_for_log("does not exist: plug the receiver in")
            daemon.process.terminate()
            assert b"STOPPING=1" in heard
            assert daemon.process.wait(30) == 0
    assert not (daemon.state / "receivers").exists()
