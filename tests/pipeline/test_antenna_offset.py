"""A marker with the antenna's offset gives what the phase centre gives, wherever a position is taken."""

import json

import pytest

import triblue
from tests.support.cggtts_text import HEADER, TEXT
from tests.support.programs import triblue as command
from triblue.cggtts.reader import read_cggtts
from triblue.config.loading import receiver_from_table
from triblue.config.settings import ReceiverSettings
from triblue.config.setup import Setup
from triblue.pipeline.front_end import FrontEnd
from triblue.simulator import Scenario, SimulatedReceiver
from triblue.simulator.output import write_recording
from triblue_drivers.earth import above_marker
from triblue_drivers.errors import InputError
from triblue_drivers.events import AntennaPosition

OFFSET_M = 1.16, 0.3, -0.2
MARKER_M = above_marker(Scenario.position_m, [-each for each in OFFSET_M])


def listed(numbers):
    return ",".join(map(str, numbers))


AT_CENTRE = "--position", listed(Scenario.position_m)
AT_MARKER = "--position", listed(MARKER_M), "--antenna-offset", listed(OFFSET_M)


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    path = tmp_path_factory.mktemp("offset") / "a.ubx"
    quiet = {"signals": ("G1C", "G2L"), "code_noise_m": 0.02, "multipath_m": 0.0}
    scenario = Scenario(protocol="ubx", rate_hz=1 / 30, start=Scenario.start.plus(360), **quiet)
    write_recording(SimulatedReceiver(scenario), 30, path, None)
    return path


def times_ns(*arguments):
    messages = map(json.loads, command("replay", *arguments).stdout.splitlines())
    return [each["payload"]["time_ns"] for each in messages if each["topic"].endswith("/clock/G")]


def test_the_offset_travels_with_a_rinex_file_and_counts_once(recording, tmp_path):
    keys = f'source = "{recording}"\nposition = {list(MARKER_M)}\nantenna_offset_m = {list(OFFSET_M)}'
    (config := tmp_path / "a.toml").write_text(f"[[receiver]]\n{keys}\n")
    flags = "--config", config, "--format", "rinex", "--out", tmp_path / "a.rnx"
    assert command("decode", recording, *flags).returncode == 0
    assert times_ns(tmp_path / "a.rnx", "--nav", recording) == pytest.approx([50] * 30, abs=0.3)
    assert max(times_ns(tmp_path / "a.rnx", "--nav", recording, "--antenna-offset", "0")) < 49


def test_tracks_and_their_header_are_the_phase_centres(recording, tmp_path):
    for name, flags in ("centre", AT_CENTRE), ("marker", AT_MARKER):
        assert command("cggtts", "write", recording, *flags, "--out", tmp_path / name).returncode == 0
    centre, marker = (read_cggtts(next((tmp_path / name).iterdir())) for name in ("centre", "marker"))
    assert marker.header.position_m == centre.header.position_m == Scenario.position_m
    assert [line.refsys_ns for line in marker.lines] == [line.refsys_ns for line in centre.lines] != []


def test_a_cggtts_file_is_moved_to_the_phase_centre(tmp_path):
    (tmp_path / "EZXX0160.258").write_text(TEXT)
    flags = "--position", listed(HEADER.position_m), "--antenna-offset", "0.08", "--out", tmp_path / "new"
    assert command("cggtts", "write", tmp_path / "EZXX0160.258", *flags).returncode == 0
    moved_m = read_cggtts(next((tmp_path / "new").iterdir())).header.position_m
    assert moved_m == pytest.approx(above_marker(HEADER.position_m, (0.08, 0, 0)), abs=0.001)


def test_a_side_of_a_comparison_takes_its_own_offset(recording):
    sides = (
        f"A:{AT_CENTRE[1]}",
        "--position",
        f"B:{listed(MARKER_M)}",
        "--antenna-offset",
        f"B:{listed(OFFSET_M)}",
    )
    found = json.loads(command("compare", recording, recording, "--position", *sides, "--json").stdout)
    assert found["baseline"]["b_position_m"] == pytest.approx(Scenario.position_m, abs=0.001)
    assert found["results"][0]["mean_ns"] == pytest.approx(0, abs=0.002)
    assert "antenna offset 1.16 m up, 0.3 m east, -0.2 m north" in found["setup"]["b"]


def test_python_takes_the_offset_too(recording):
    messages = triblue.replay(recording, position=MARKER_M, antenna_offset=OFFSET_M)
    found_ns = [each.payload.time_ns for each in messages if each.topic.endswith("/clock/G")]
    assert found_ns == pytest.approx([50] * 30, abs=0.3)


def test_an_entered_coordinate_gets_the_offset_and_a_receivers_own_fix_does_not():
    settings = ReceiverSettings(antenna_offset_m=OFFSET_M)
    entered, own = FrontEnd(ReceiverSettings()), FrontEnd(settings)
    entered.add(AntennaPosition(MARKER_M, fixed=True))
    entered.add(Setup.of(settings).recorded())
    own.add(AntennaPosition(Scenario.position_m, fixed=False))
    assert entered.locator.position_m == pytest.approx(Scenario.position_m, abs=1e-4)
    assert own.locator.position_m == pytest.approx(Scenario.position_m, abs=1e-4)


def test_millimetres_are_refused():
    with pytest.raises(InputError, match=r"looks like millimetres: write 0\.16"):
        receiver_from_table({"antenna_offset_m": [160, 0, 0]})
