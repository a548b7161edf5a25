"""The files in deploy/, run as they are but for paths, host names and ports."""

import contextlib
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from tests.support.daemon import Daemon, Listener
from tests.support.programs import free_port, listening, need, triblue, wait_for
from tests.support.station import simulated

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
SHELVE = json.dumps({"action": "shelve", "kind": "no_data"})
# Listener.sync needs a topic to write to.
MARKS = "\npattern readwrite mark/%u\n"


@contextlib.contextmanager
def mosquitto(folder, text, port):
    config = folder / f"{port}.conf"
    # Only root heeds `user`, and would else lose access to the folder. The system's config has a location.
    config.write_text(f"user root\npersistence_location {folder}/\npersistence_file {port}.db\n{text}")
    process = subprocess.Popen([need("mosquitto", "mosquitto"), "-c", config], stderr=subprocess.DEVNULL)
    try:
        wait_for(lambda: listening(port), "Mosquitto")
        yield
    finally:
        process.terminate()
        process.wait()


class Hub:
    """Mosquitto with triblue.conf and triblue.acl, and certificates made as the manual says."""

    def __init__(self, folder):
        self.folder, self.certs = folder, folder / "certs"
        self.password_port, self.certificate_port = free_port(), free_port()
        self.certs.mkdir()
        need("openssl", "openssl")
        recipe = re.findall(r"(?m)^(?:key=|sign=|openssl ).*", (ROOT / "docs/operations.md").read_text())
        script = "\n".join(recipe).replace("DNS:hub.example.org", "IP:127.0.0.1,DNS:127.0.0.1")
        subprocess.run(["sh", "-ec", script], cwd=self.certs, check=True, capture_output=True)
        (passwords := folder / "triblue.passwords").touch()
        for user in "lab-a", "lab-b", "viewer", "operator":
            subprocess.run([need("mosquitto_passwd", "mosquitto"), "-b", passwords, user, f"{user} s3cret"])
        (folder / "triblue.acl").write_text((DEPLOY / "mosquitto/triblue.acl").read_text() + MARKS)

    def text(self, name):
        text = (DEPLOY / "mosquitto" / name).read_text().replace("/etc/mosquitto", str(self.folder))
        text = text.replace("hub.example.org:8884", f"127.0.0.1:{self.certificate_port}")
        text = text.replace("listener 8883", f"listener {self.password_port} 127.0.0.1")
        return text.replace("listener 8884", f"listener {self.certificate_port} 127.0.0.1")

    def client(self, user):
        login = "--cafile", self.certs / "ca.crt", "-u", user, "-P", f"{user} s3cret"
        return Listener(self.folder, self.password_port, *login, mark_topic=f"mark/{user}")

    def daemon(self, port, mqtt_keys, **options):
        config = self.folder / "lab-a.toml"
        config.write_text(f'station = "lab-a"\n[mqtt]\n{mqtt_keys}')
        return Daemon(self.folder, port.path, "--config", config, **options)


@pytest.fixture
def hub(tmp_path):
    made = Hub(tmp_path)
    with mosquitto(tmp_path, made.text("triblue.conf"), made.certificate_port):
        yield made


def test_a_station_writes_a_viewer_reads_and_an_operator_commands(hub, port):
    keys = f'broker = "mqtts://127.0.0.1:{hub.password_port}"\nca_file = "certs/ca.crt"\nusername = "lab-a"\n'
    (password := hub.folder / "password").write_text("an old s3cret\n")
    with (
        hub.client("viewer") as viewer,
        hub.client("lab-b") as neighbour,
        hub.client("operator") as operator,
        hub.daemon(port, keys + 'password_file = "password"') as daemon,
        port.streaming(simulated()),
    ):
        daemon.wait_for_log("ot authorized")
        password.write_bytes(b"lab-a s3cret\r\n")
        viewer.wait_for_latest("lab-a/rx/alarm/no_data", state="normal")
        for client in viewer, neighbour:
            client.publish("triblue/lab-a/rx/command", SHELVE)
        for client in viewer, neighbour, operator:
            client.publish("triblue/lab-a/rx/forged", "{}")
        viewer.sync()
        assert viewer.heard("/command") + viewer.heard("/forged") == []
        operator.publish("triblue/lab-a/rx/command", SHELVE)
        viewer.wait_for_latest("lab-a/rx/alarm/no_data", state="shelved")
        assert "s3cret" not in daemon.log + str(viewer.heard())


def test_a_client_certificate_logs_in_and_each_mistake_is_named(hub, port):
    address, authority = f"127.0.0.1:{hub.certificate_port}", 'ca_file = "certs/ca.crt"\n'
    for scheme, keys, told in (
        ("mqtt", "", "does it expect mqtts://"),
        ("mqtts", "", "certificate verify failed"),
        ("mqtts", authority, "client certificate"),
        ("mqtts", authority + 'cert_file = "certs/lab-a.crt"\nkey_file = "certs/lab-a.key"', "publishing to"),
    ):
        with hub.daemon(port, f'broker = "{scheme}://{address}"\n{keys}') as daemon:
            daemon.wait_for_log(told)
            assert "Traceback" not in daemon.log


def test_a_password_comes_from_the_environment(hub, port):
    keys = f'broker = "mqtts://lab-a@127.0.0.1:{hub.password_port}"\nca_file = "certs/ca.crt"\n'
    with hub.daemon(port, keys + 'password_env = "WORD"', env={"WORD": "lab-a s3cret"}) as daemon:
        daemon.wait_for_log("publishing to")


def test_the_bridge_carries_results_out_and_commands_and_neighbours_in(hub, port):
    local_port = free_port()
    local = f"listener {local_port} 127.0.0.1\nallow_anonymous true\n{hub.text('bridge.conf')}"
    with (
        mosquitto(hub.folder, local, local_port),
        Listener(hub.folder, local_port) as at_home,
        hub.client("operator") as operator,
        hub.client("lab-b") as neighbour,
        hub.daemon(port, f'broker = "mqtt://127.0.0.1:{local_port}"'),
        port.streaming(simulated()),
    ):
        operator.wait_for_latest("lab-a/rx/alarm/no_data", state="normal")
        operator.publish("triblue/lab-a/rx/command", SHELVE)
        operator.wait_for_latest("lab-a/rx/alarm/no_data", state="shelved")
        neighbour.publish("triblue/lab-b/roof/track", "{}")
        wait_for(lambda: at_home.heard("lab-b/roof/track"), "the neighbour's message")
        assert len(at_home.heard("/command")) == len(operator.heard("/command")) == 1


def test_retained_states_outlive_a_restart_of_the_hub(tmp_path):
    hub = Hub(tmp_path)
    with mosquitto(tmp_path, hub.text("triblue.conf"), hub.certificate_port), hub.client("lab-a") as station:
        station.publish("triblue/lab-a/online", "online", "--retain")
    with mosquitto(tmp_path, hub.text("triblue.conf"), hub.certificate_port), hub.client("viewer") as viewer:
        wait_for(lambda: viewer.heard("lab-a/online"), "the retained state")


def test_systemd_accepts_the_unit_and_rates_it_as_hardened(tmp_path):
    program, unit = need("systemd-analyze", "systemd"), tmp_path / "triblue.service"
    text = (DEPLOY / unit.name).read_text()
    unit.write_text(text.replace("/opt/triblue/bin", str(Path(sys.executable).parent)))
    verified = subprocess.run([program, "verify", unit], capture_output=True, text=True)
    assert (verified.returncode, "triblue.service" in verified.stderr) == (0, False), verified.stderr
    rating = [program, "security", "--offline=true", "--threshold=25", unit]  # of 100, where lower is safer
    assert subprocess.run(rating, capture_output=True).returncode == 0


def test_the_compose_file_mounts_configs_that_load(tmp_path, monkeypatch):
    folder = DEPLOY / "docker"
    services = yaml.safe_load((folder / "compose.yaml").read_text())["services"].values()
    own = [volume.split(":")[0] for each in services for volume in each["volumes"] if volume[0] == "."]
    assert sorted(own) == ["./mosquitto.conf", "./triblue.toml"]
    assert all(published.startswith("127.0.0.1:") for each in services for published in each["ports"])
    monkeypatch.setenv("TRIBLUE_DASHBOARD_PASSWORD", "a long enough password")
    assert triblue("check-config", folder / "triblue.toml").returncode == 0
    text, port = (folder / "mosquitto.conf").read_text(), free_port()
    text = text.replace("listener 1883", f"listener {port} 127.0.0.1").replace(
        "persistence_location /mosquitto/data/", ""
    )
    with mosquitto(tmp_path, text, port), Listener(tmp_path, port) as listener:
        assert listener.heard("mark")
