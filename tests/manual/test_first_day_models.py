"""The guide's config and calibration on each u-blox model, from its factory state to the lab's time."""

import re
import subprocess
import sys
import time
import tomllib
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest

from tests.manual.test_first_day import QUIET
from tests.ports.ublox import GPS_GRID, MODELS, Ublox, UbloxLine
from tests.support.manual import examples
from tests.support.programs import Mosquitto, wait_for
from triblue.cli.commands.calibrate import app
from triblue.config.loading import load_config
from triblue.pipeline import Pipeline
from triblue.pipeline.recording import recorded_events
from triblue.simulator import Crystal, SimulatedReceiver

INTERNAL_NS = {"G1C": 21.3, "G2L": 17.8, "G5Q": 24.6}
REFERENCE_NS = {"G1C": 33.5, "G2L": 26.4, "G5Q": 30.1}
SKY = replace(QUIET, signals=tuple(INTERNAL_NS))
ROOF = replace(SKY, crystal=Crystal(), signal_bias_ns={name: ns + 140 for name, ns in INTERNAL_NS.items()})
REFERENCE = replace(SKY, seed=2, signal_bias_ns={name: ns + 155.2 for name, ns in REFERENCE_NS.items()})
SPEED, READINGS = 5, 125  # a calibration needs three whole windows of 30 s, wherever they begin
# triblue leaves the rate of a pseudo-terminal alone, so here it must take them for serial adapters.
DAEMON = """
from triblue_drivers.transports import devices
devices.is_pseudo_terminal, devices.rival_reader = lambda _: False, lambda _: None
from triblue.cli.main import main
main()
"""


def config_for(model, line):
    config = examples("first-day.md", "toml")[0].replace('"roof"', f'"{model}"')
    return config.replace("/dev/ttyACM0", line.path).replace("/dev/ttyACM1", line.counter_path)


def readings(folder, model):
    archive = b"".join(path.read_bytes() for path in folder.glob(f"receivers/{model}/raw/*"))
    return len(re.findall(rb"PTBLU,\d+,\d+,\d+,-?\d", archive))


def all_have_readings(folder):
    time.sleep(1)  # to read the archives more often would hold up the lines
    return all(readings(folder, model) >= READINGS for model in MODELS)


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """One daemon sets up and records all the models. The folder, and each model's config."""
    folder = tmp_path_factory.mktemp("models")
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder))
        lines = {
            model: stack.enter_context(UbloxLine(Ublox(model, scenario=ROOF), SPEED)) for model in MODELS
        }
        for line in lines.values():
            line.device.ram["CFG_TP_TIMEGRID_TP1"] = GPS_GRID  # as the guide tells its reader to
            line.set_reader_baud(line.device.model.baud)  # the search for it has its own tests, and is slow
        configs = {model: config_for(model, line) for model, line in lines.items()}
        (folder / "triblue.toml").write_text("".join(configs.values()))
        flags = "--config", "triblue.toml", "--state-dir", ".", "--http", "off", "--broker", broker.url
        with subprocess.Popen([sys.executable, "-c", DAEMON, "run", *flags], cwd=folder) as daemon:
            try:
                wait_for(lambda: all_have_readings(folder), "the readings", 240)
                last = max(line.device.index for line in lines.values())
            finally:
                daemon.terminate()
    assert daemon.returncode == 0
    (folder / "reference.ubx").write_bytes(
        b"".join(map(SimulatedReceiver(REFERENCE).epoch_bytes, range(last)))
    )
    return folder, configs


@pytest.mark.parametrize(
    ("model", "signals", "within_ns", "caveat"),
    [
        ("M8T", ["G1C"], None, "the ionosphere is not measured"),
        ("F9T", ["G1C", "G2L"], 0.5, None),
        ("F9P", ["G1C", "G2L"], 1.5, "the receiver tells no sawtooth, so the counter cannot be checked"),
        ("F10T", ["G1C", "G5Q"], 0.5, "the satellites' L5 biases are not corrected"),
        (
            "X20P",
            ["G1C", "G2L", "G5Q"],
            1.5,
            "the receiver tells no sawtooth, so the counter cannot be checked",
        ),
    ],
)
def test_each_model_reaches_a_calibrated_time(recorded, capsys, model, signals, within_ns, caveat):
    folder, configs = recorded
    raw, position = folder / f"receivers/{model}/raw", ",".join(map(str, SKY.position_m))
    flags = [f"--delay=A:{name}={ns}" for name, ns in REFERENCE_NS.items()]
    flags += ["--cable-delay=A:155.2", f"--position=A:{position}"]
    app([str(folder / "reference.ubx"), str(raw), *flags], standalone_mode=False)
    output = capsys.readouterr().out
    assert re.search(r"pulse_advance_ns = 50\b", output)
    delays = "".join(output.partition("[receiver.delays]")[1:])
    found_ns = tomllib.loads(delays)["receiver"]["delays"]["internal_ns"]
    assert found_ns == pytest.approx({name: INTERNAL_NS[name] for name in signals}, abs=within_ns or 0.5)

    (path := folder / f"{model}.toml").write_text(configs[model].partition("[receiver.delays]")[0] + delays)
    (settings,) = load_config(path).receivers
    batches = Pipeline(settings).handle_recorded(recorded_events(raw, settings))
    clocks = [each.payload for batch in batches for each in batch if each.topic.endswith("clock/G")]
    timed = [clock for clock in clocks if clock.reason is None]
    assert len(timed) >= 30
    assert timed[-1].caveats == caveat
    if within_ns:
        assert np.mean([clock.time_ns for clock in timed]) == pytest.approx(
            SKY.clock_offset_ns, abs=within_ns
        )
