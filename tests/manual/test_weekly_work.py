"""The commands of the weekly work, in their order, on two hours of two simulated labs."""

import json
from dataclasses import replace

import numpy as np
import pytest

from tests.support.manual import commands
from tests.support.programs import triblue
from triblue import read_cggtts
from triblue.simulator import Scenario, SimulatedReceiver, second_antenna

ROOF = Scenario(signals=("G1W", "G2W", "G1C"), rate_hz=1 / 30, code_noise_m=0.05, multipath_m=0)
THEIRS = replace(second_antenna(ROOF, 50_000, 0, 0), clock_offset_ns=20)


def write_config(folder, scenario, cable_ns):
    (folder / "triblue.toml").write_text(
        f'[[receiver]]\nname = "roof"\nsource = "/dev/ttyACM0"\nclock = "external"\n'
        f"position = {[float(each) for each in scenario.position_m]}\n"
        f"delays = {{ internal_ns = {{ G1C = 0, G1W = 0, G2W = 0 }}, cable_ns = {cable_ns} }}\n"
    )


def test_the_weeks_commands_give_the_simulated_truth(tmp_path):
    def run(*words):
        result = triblue(*words, cwd=tmp_path)
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    def mean_ns(path):
        day = read_cggtts(path)
        return np.mean(day.column("refsys_ns")[day.column("signal") == "L3P"])

    roof = tmp_path / "state/receivers/roof"
    (roof / "rinex").mkdir(parents=True)
    for scenario, tracks in (THEIRS, "their-lab"), (ROOF, roof / "cggtts"):
        (tmp_path / "day.jps").write_bytes(b"".join(map(SimulatedReceiver(scenario).epoch_bytes, range(240))))
        write_config(tmp_path, scenario, cable_ns=0)
        run("cggtts", "write", "day.jps", "--config", "triblue.toml", "--out", tracks)
    files = "--out", roof / "rinex/day.obs", "--nav-out", roof / "rinex/day.nav"
    run("decode", "day.jps", "--config", "triblue.toml", "--format", "rinex", *files)
    check, compare, clock, write_again = commands("weekly-work.md")

    assert "GZXX0161.044" in run(*check)
    results = {each["name"]: each for each in json.loads(run(*compare, "--json"))["results"]}
    assert results["L3P"]["mean_ns"] == pytest.approx(30, abs=0.5)
    week = json.loads(run(*clock, "--json"))
    assert week["utc_ns"] == pytest.approx(50 - 2.794, abs=0.5)
    assert 4.1 < week["utc_uncertainty_ns"] < 5
    assert {path.name for path in tmp_path.glob("*.html")} == {"link.html", "week.html"}

    write_config(tmp_path, ROOF, cable_ns=10)
    run(*write_again)
    assert mean_ns(roof / "cggtts/GZXX0161.044") == pytest.approx(40, abs=0.5)
    assert mean_ns(roof / "cggtts/GZXX0161.044.superseded-1") == pytest.approx(50, abs=0.5)
