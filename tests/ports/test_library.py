"""The drivers' public surface, and the examples of its manual."""

import asyncio
import re
import subprocess
import sys

import pytest

import triblue_drivers
from tests.ports.devices import NMEA
from tests.ports.line import Line
from tests.ports.reading import read_until
from tests.ports.ublox import Ublox
from tests.support.data import real
from tests.support.manual import examples, public_names
from triblue.simulator import Scenario, SimulatedPort, SimulatedReceiver
from triblue_drivers import InputError, read_epochs

EXAMPLES = [each for each in examples("python.md") if "triblue_drivers" in each]


def epochs_of(source):
    async def read():
        return [epoch async for epoch in read_epochs(source)]

    return asyncio.run(read())


def test_the_manuals_five_lines_read_a_port():
    example = EXAMPLES[0]
    assert len(example.splitlines()) == 5
    with SimulatedPort(SimulatedReceiver(Scenario(protocol="ubx")), speed=0, epochs=3) as port:
        command = [sys.executable, "-u", "-c", example.replace("/dev/ttyACM0", port.path)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as program:
            try:
                assert program.stdout.readline().startswith("GpsTime(week=2400, tow_s=43200.0) ['G")
            finally:
                program.kill()
    assert port.received == b""


@pytest.mark.parametrize("example", EXAMPLES[1:] + examples("simulator.md"), ids=lambda _: "")
def test_the_other_examples_run(tmp_path, example):
    receiver = SimulatedReceiver(Scenario(protocol="ubx"))
    (tmp_path / "capture.ubx").write_bytes(b"".join(map(receiver.epoch_bytes, range(3))))
    assert re.search(
        r"G\d\d", subprocess.check_output([sys.executable, "-c", example], cwd=tmp_path, text=True)
    )


def test_the_manual_lists_exactly_the_public_names():
    assert public_names("triblue_drivers") == sorted(triblue_drivers.__all__)
    assert all(getattr(triblue_drivers, name) for name in triblue_drivers.__all__)


def test_importing_loads_neither_numpy_nor_the_service():
    program = (
        "import sys, triblue_drivers; assert 'numpy' not in sys.modules\n"
        "from triblue_drivers import *; assert not {'triblue', 'pyubx2'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


@pytest.mark.parametrize(
    ("name", "count"), [("raw/greis/alpha_90s.jps", 90), ("rinex/sept-1s-2021-078/3034078M1.21O", 60)]
)
def test_files_give_all_their_epochs(name, count):
    assert len(epochs_of(real(name))) == count


def test_an_epoch_that_has_no_sure_end_comes_when_the_port_falls_silent():
    with SimulatedPort(SimulatedReceiver(Scenario(protocol="greis")), epochs=1) as port:
        assert len(read_until(port.path, epochs=1)[0]) == 1


def test_a_source_without_measurements_says_why(tmp_path):
    with Line(Ublox()) as line:
        read_until(line.path, notice="carries nmea but no raw measurements")
    (file := tmp_path / "nmea.log").write_bytes(NMEA * 5)
    with pytest.raises(InputError, match="carries nmea but no raw measurements"):
        epochs_of(file)
    with pytest.raises(InputError, match="absent"):
        epochs_of(tmp_path / "absent")
