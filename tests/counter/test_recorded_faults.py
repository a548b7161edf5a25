"""Logs and readings as real counters and their loggers give them, through the commands."""

import json
from decimal import Decimal

import pytest

from tests.counter.test_lab_clock import START, scenario
from tests.support.programs import triblue
from triblue.simulator import Crystal, Scenario, SimulatedReceiver
from triblue.simulator.output import write_recording

POSITION = "--position", ",".join(map(str, Scenario.position_m))


def recording(folder, epochs, **changes):
    receiver = SimulatedReceiver(scenario(**changes))
    write_recording(receiver, epochs, folder / "a.ubx", None, folder / "logs")
    (log,) = (folder / "logs").iterdir()
    return folder / "a.ubx", log.name, [line.split() for line in log.read_text().splitlines()]


@pytest.fixture(scope="module")
def short(tmp_path_factory):
    return recording(tmp_path_factory.mktemp("short"), 90)


def logged(folder, name, lines):
    (folder / name).write_text("".join(f"{clock} {seconds}\n" for clock, seconds in lines))
    return "--counter", folder / name


def replayed(*arguments):
    result = triblue("replay", *arguments, *POSITION)
    messages = list(map(json.loads, result.stdout.splitlines()))
    times_ns = [each["payload"]["time_ns"] for each in messages if each["topic"].endswith("/clock/G")]
    return times_ns, messages[-1]["payload"], result.stderr


def test_exponents_are_read_and_failed_reads_left_out(short, tmp_path):
    path, name, lines = short
    lines = [(clock, f"{round(float(seconds), 9):g}") for clock, seconds in lines]
    for at, failed in (30, "-1.0"), (31, "-1.0"), (32, "-1.0"), (50, "1.0"), (60, "9.91e+37"):
        lines[at] = lines[at][0], failed
    assert any(seconds[1] == "e" for _, seconds in lines)
    times_ns, _, said = replayed(path, *logged(tmp_path, name, lines))
    assert [at for at, each in enumerate(times_ns) if each is None] == [0, 30, 31, 32, 50, 60]
    assert list(filter(None, times_ns)) == pytest.approx([50] * 84, abs=1.5)
    assert "left out" not in said


@pytest.mark.parametrize("late_s", [1, -1])
def test_a_log_that_is_a_second_off_is_not_taken_for_swapped_inputs(short, tmp_path, late_s):
    path, name, lines = short
    moved = [(lines[at + late_s][0], lines[at][1]) for at in range(1, len(lines) - 1)]
    times_ns, status, said = replayed(path, *logged(tmp_path, name, moved))
    assert set(times_ns[18:]) == {None}
    assert "the log's clock was wrong" in status["caveats"]
    assert "the counter's inputs are swapped" not in said


@pytest.fixture(scope="module")
def one_track(tmp_path_factory):
    return recording(tmp_path_factory.mktemp("track"), 830, start=START.plus(360), crystal=Crystal())


def refsys_ns(out, *arguments):
    assert triblue("cggtts", "write", *arguments, *POSITION, "--out", out).returncode == 0
    (day,) = out.iterdir()
    return [int(line[53:64]) / 10 for line in day.read_text().splitlines() if line[-7:-2] == " L3P "]


@pytest.mark.parametrize("every_s", [2, 5])
def test_every_other_pulse_or_fewer_is_enough_for_tracks(one_track, tmp_path, every_s):
    path, name, lines = one_track
    found_ns = refsys_ns(tmp_path / "days", path, *logged(tmp_path, name, lines[::every_s]))
    assert len(found_ns) >= 5
    assert found_ns == pytest.approx([50] * len(found_ns), abs=0.3)


def shifted(lines, shift_s):
    return [(clock, Decimal(seconds) + Decimal(shift_s)) for clock, seconds in lines]


@pytest.mark.parametrize(("shift_s", "clock_ns"), [("0.9", 50 - 1e8), ("0.45", 50 + 4.5e8)])
def test_a_clock_that_is_far_off_gives_times_also_from_its_rinex(short, tmp_path, shift_s, clock_ns):
    path, name, lines = short
    counter = logged(tmp_path, name, shifted(lines, shift_s))
    times_ns, status, _ = replayed(path, *counter)
    assert times_ns[1:] == pytest.approx([clock_ns] * 89, abs=1)
    assert status["caveat_clock"] == 0
    assert triblue("decode", path, *counter, "--format", "rinex", "--out", tmp_path / "a.rnx").returncode == 0
    assert replayed(tmp_path / "a.rnx", "--nav", path)[0] == pytest.approx([clock_ns] * 89, abs=1)


def test_a_reading_of_900_ms_gives_tracks_that_can_be_compared(one_track, tmp_path):
    path, name, lines = one_track
    found_ns = refsys_ns(tmp_path / "days", path, *logged(tmp_path, name, shifted(lines, "0.9")))
    assert len(found_ns) >= 5
    assert found_ns == pytest.approx([50 - 1e8] * len(found_ns), abs=0.3)
    refsys_ns(tmp_path / "punctual", path, *logged(tmp_path, name, lines))
    found = json.loads(triblue("compare", tmp_path / "days", tmp_path / "punctual", "--json").stdout)
    assert found["results"][0]["mean_ns"] == pytest.approx(-1e8, abs=0.2)
