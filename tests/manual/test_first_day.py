"""The guide's commands and configs, in their order, on a simulated u-blox with a counter and a reference."""

import re
import subprocess
import tomllib
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import numpy as np
import pytest

from tests.support.daemon import Listener
from tests.support.manual import commands, examples
from tests.support.programs import TRIBLUE, Mosquitto, triblue, wait_for
from triblue.simulator import Crystal, Scenario, SimulatedPort, SimulatedReceiver, second_antenna

INTERNAL_NS = {"G1C": 21.3, "G2L": 17.8}
QUIET = Scenario(
    protocol="ubx", signals=("G1C", "G2L"), code_noise_m=0.05, multipath_m=0, navigation_every_s=10
)
ROOF = replace(QUIET, crystal=Crystal(), signal_bias_ns={name: ns + 140 for name, ns in INTERNAL_NS.items()})
REFERENCE = replace(
    second_antenna(QUIET, 12, 0, 0), signal_bias_ns={"G1C": 33.5 + 155.2, "G2L": 26.4 + 155.2}
)
FIRST_DAY, CALIBRATION, LINK = range(0, 21_600, 30), range(30_000, 30_400), range(31_000, 32_000)
SPEED = 8  # a counter's lines are matched by their arrival, so they cannot come much faster


class Reader:
    """Follows the guide in a folder, with its own ports and broker in place of the guide's."""

    def __init__(self, folder, broker):
        self._folder, self._broker, self._devices = folder, broker, {}
        self.commands = commands("first-day.md")
        self.config = ""

    @contextmanager
    def plugged(self, scenario, device, **pace):
        with SimulatedPort(SimulatedReceiver(scenario), **pace) as port:
            self._devices[device] = port.path
            if port.counter_path:
                self._devices["/dev/ttyACM1"] = port.counter_path
            yield port

    def type(self, name):
        result = triblue(*self._next(name), cwd=self._folder)
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    @contextmanager
    def running(self):
        with subprocess.Popen([*TRIBLUE, *self._next("run"), "--http", "off"], cwd=self._folder) as daemon:
            try:
                yield
            finally:
                daemon.terminate()
        assert daemon.returncode == 0

    def _next(self, name):
        def own(text):
            return re.sub(r"/dev/tty\w+", lambda device: self._devices[device[0]], text)

        words = self.commands.pop(0)
        assert words[0] == name
        (self._folder / "triblue.toml").write_text(own(self.config))
        return [*map(own, words), *(["--broker", self._broker.url] if name in ("run", "alarms") else [])]


def all_read(port):
    wait_for(lambda: port.finished.is_set() and not port.has_unread_bytes(), "the last epoch", 240)


def test_the_guide_leads_to_a_calibrated_link(tmp_path):
    roof_config, link_config = examples("first-day.md", "toml")
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(tmp_path))
        reader = Reader(tmp_path, broker)
        with reader.plugged(ROOF, "/dev/ttyACM0"):
            reader.type("probe")
            assert "ubx" in reader.type("probe").lower()
        with reader.plugged(ROOF, "/dev/ttyACM0", speed=3000, epochs=FIRST_DAY) as port, reader.running():
            all_read(port)
        position = reader.type("survey").splitlines()[-1]
        assert np.linalg.norm(np.subtract(tomllib.loads(position)["position"], ROOF.position_m)) < 0.3

        reader.config = re.sub(r"position = .*", position, roof_config)
        pace = {"speed": SPEED, "backlog_s": CALIBRATION[0] - 5 * SPEED, "epochs": CALIBRATION}
        with reader.plugged(ROOF, "/dev/ttyACM0", **pace) as port:
            reader.type("check-config")
            with reader.running():
                all_read(port)
        (tmp_path / "reference").mkdir()
        recording = b"".join(map(SimulatedReceiver(REFERENCE).epoch_bytes, CALIBRATION))
        (tmp_path / "reference/day.ubx").write_bytes(recording)
        delays = "".join(reader.type("calibrate").partition("[receiver.delays]")[1:])
        assert tomllib.loads(delays)["receiver"]["delays"]["internal_ns"] == pytest.approx(
            INTERNAL_NS, abs=0.2
        )

        reader.config = reader.config.partition("[receiver.delays]")[0] + delays + link_config
        pace = {"speed": SPEED, "backlog_s": LINK[0] - 5 * SPEED, "epochs": LINK}
        stack.enter_context(reader.plugged(ROOF, "/dev/ttyACM0", **pace))
        stack.enter_context(reader.plugged(REFERENCE, "/dev/ttyUSB0", **pace))
        listener = stack.enter_context(Listener(tmp_path, broker.port, topics=("triblue/lab/link/#", "mark")))
        reader.type("check-config")
        with reader.running():
            listener.wait_for_latest("roof-reference/status", state="streaming", lab_clock=1)
            listener.wait_for_more("roof-reference/epoch/G", 40)
            assert "roof/multipath" in reader.type("alarms")
            assert "shelved" in reader.type("alarms")
            reader.type("alarms")
        differences_ns = [each["blue_ns"] for each in listener.payloads("roof-reference/epoch/G")]
    assert np.nanmedian(np.array(differences_ns, float)) == pytest.approx(0, abs=1)
    assert reader.commands == []
