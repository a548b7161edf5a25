"""`blue`, `phase` and the baseline of `compare`, on the real pairs and on simulated ones."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from tests.support.data import real
from tests.support.programs import triblue
from triblue.api import comparison as api
from triblue.config.settings import ReceiverSettings
from triblue.simulator import ClockStep, Scenario, SimulatedReceiver, Slip, second_antenna
from triblue.studies.compare.compare import compare
from triblue.studies.compare.request import make_request
from triblue_drivers.errors import InputError

LAB = Scenario(signals=("G1C", "G2X"), rate_hz=1 / 30, navigation_every_s=600)
BESIDE = second_antenna(LAB, 12, -5, 1)


def recorded(path, scenario, epochs=90):
    path.write_bytes(b"".join(map(SimulatedReceiver(scenario).epoch_bytes, range(epochs))))
    return path


def by_system(paths, window, nav=()):
    receivers = (ReceiverSettings(nav=nav),) * 2
    return {
        system: compare(make_request(tuple(paths), receivers, window=window, system=system))
        for system in "GE"
    }


def largest_tdev_ns(comparison, up_to_s=300):
    points = comparison.result("phase").stability
    assert points[0].tau_s == 30
    return max(point.tdev_ns for point in points if point.tau_s <= up_to_s)


def check_blue(comparison, line, share):
    assert comparison.series("blue")[1].std() < share * np.nanstd(comparison.series(line)[1])
    assert comparison.result("blue").scatter_ns < share * comparison.result(line).scatter_ns
    for name in "blue", "phase":
        assert comparison.result(name).mean_ns == pytest.approx(comparison.result(line).mean_ns, abs=0.6)


def test_wettzell_from_its_header_positions():
    nav = str(real("rinex/esbc-2020-177/ESBC00DNK_R_20201770000_01D_MN.rnx.gz"))
    found = by_system(sorted(real("rinex/wtzr-wtzz-2020-177").glob("WTZ*")), 30, (nav,))
    baseline = found["G"].baseline
    assert (baseline.source, baseline.short) == ("phase", True)
    assert np.linalg.norm(np.subtract(baseline.vector_m, (-0.981, -0.653, 1.072))) < 0.02  # by the IGS
    for comparison, line in zip(found.values(), ("L3P", "L3E"), strict=True):
        assert largest_tdev_ns(comparison) < 0.008
        assert abs(comparison.result("phase").frequency_offset) < 5e-15
        assert 1e-14 < comparison.result("phase").frequency_sigma < 2e-14
        check_blue(comparison, line, 0.7)


def test_str_gives_one_frequency_by_both_systems():
    found = by_system(sorted(real("raw/rtcm3").glob("str?_*.rtcm3")), 1)
    check_blue(found["G"], "L3P", 0.7)
    check_blue(found["E"], "L3E", 0.7)
    gps, galileo = (each.result("phase").frequency_offset for each in found.values())
    assert gps == pytest.approx(galileo, abs=2e-14)
    assert abs(gps - galileo) < 2 * found["G"].result("phase").frequency_sigma < 5e-14


def test_nmia_on_one_antenna_needs_no_navigation_and_every_output_has_the_phase(tmp_path):
    paths = [real(f"rinex/colocated-nmia-2017/{name}0130.17O") for name in ("SEP3", "SYDN")]
    table, page = tmp_path / "out.csv", tmp_path / "out.html"
    done = triblue("compare", *paths, "--zero-baseline", "--json", "--csv", table, "--report", page)
    document = json.loads(done.stdout)
    phase = document["results"][-1]
    assert (phase["name"], document["baseline"]["source"]) == ("phase", "zero")
    assert [point["tdev_ns"] < 0.008 for point in phase["stability"] if point["tau_s"] <= 300] == [True] * 4
    assert not any("Warning" in note or "position" in note for note in document["notes"])
    means = [row for row in csv.DictReader(table.read_text().splitlines()) if row["sat"] == "all"]
    assert np.mean([float(row["phase_ns"]) for row in means]) == pytest.approx(phase["mean_ns"], abs=1e-3)
    assert np.mean([float(row["blue_ns"]) for row in means]) == pytest.approx(phase["mean_ns"], abs=0.1)
    assert "Frequency offset of A against B" in page.read_text()


def test_on_one_antenna_clocks_that_sample_half_a_millisecond_apart_give_the_true_difference(tmp_path):
    exact = replace(LAB, code_noise_m=0, multipath_m=0)
    stepping = replace(exact, clock_offset_ns=-499_950, clock_steps=(ClockStep(900),), seed=2)
    a, b = (
        recorded(tmp_path / "a", replace(exact, clock_drift_ns_s=1e-4), 60),
        recorded(tmp_path / "b", stepping, 60),
    )
    found = api.compare(a, b, zero_baseline=True, window=30, options_a={"cable_delay": 30})
    time_s, phase_ns = found.series("phase")
    seconds = time_s - LAB.start.unix_s()
    true_ns = 500_000 - 30 + 1e-4 * seconds - 1e6 * (seconds > 899)
    assert np.abs(phase_ns - true_ns).max() < 0.03
    assert np.abs(found.series("blue")[1] - true_ns).max() < 0.03
    assert found.result("phase").frequency_offset == pytest.approx(1e-13, rel=0.1)
    assert found.warnings == []


def test_zero_baseline_warns_of_antennas_that_are_apart(tmp_path):
    a, b = recorded(tmp_path / "a", LAB, 40), recorded(tmp_path / "b", second_antenna(LAB, 2, 0, 0), 40)
    (warning,) = api.compare(a, b, zero_baseline=True).warnings
    assert 0.5 < float(warning.split("roughly ")[1].split()[0]) < 6
    with pytest.raises(InputError, match="--zero-baseline needs observations"):
        api.compare(a, b, zero_baseline=True, all_in_view=True)


def test_a_given_position_that_the_phase_contradicts_is_used_and_warned_of(tmp_path):
    a, b = recorded(tmp_path / "a", LAB), recorded(tmp_path / "b", BESIDE)

    def compared(b_m):
        return api.compare(a, b, options_a={"position": LAB.position_m}, options_b={"position": b_m})

    right, wrong = compared(BESIDE.position_m), compared(second_antenna(BESIDE, 0, 0, 0.5).position_m)
    assert (right.warnings, right.baseline.source, wrong.baseline.source) == ([], "positions", "positions")
    assert abs(right.result("phase").mean_ns) < 0.3
    assert abs(wrong.result("phase").mean_ns) > 0.7
    (warning,) = wrong.warnings
    assert float(warning.split(" m up")[0].split()[-1]) == pytest.approx(-0.5, abs=0.03)
    assert f"Warning: {warning}." in wrong.notes


def test_two_positions_that_are_wrong_alike_are_warned_of(tmp_path):
    a, b = recorded(tmp_path / "a", LAB, 40), recorded(tmp_path / "b", replace(LAB, seed=2), 40)
    position = ",".join(map(str, second_antenna(LAB, 45, 0, 0).position_m))
    done = triblue("compare", a, b, "--position", position, "--json")
    assert "A: the position in use is 4" in done.stderr
    assert any(
        note.startswith("Warning: B: the position in use is 4") for note in json.loads(done.stdout)["notes"]
    )


def test_a_break_of_the_phase_is_told_and_spoils_neither_stability_nor_frequency(tmp_path):
    sats = sorted(set(SimulatedReceiver(LAB).truth(45).epoch.sat.tolist()))
    slips = tuple(Slip(1350, {"1C": 7 * at + 3, "2X": -11 * at}, sat) for at, sat in enumerate(sats))
    a = recorded(tmp_path / "a", replace(LAB, slips=slips, clock_drift_ns_s=1e-4))
    found = api.compare(a, recorded(tmp_path / "b", BESIDE))
    assert any("broke off 1 time." in note for note in found.notes)
    assert largest_tdev_ns(found) < 0.008
    assert found.result("phase").frequency_offset == pytest.approx(1e-13, rel=0.15)
    assert (
        abs(found.result("phase").frequency_offset - 1e-13)
        < 2 * found.result("phase").frequency_sigma
        < 1e-13
    )


def test_one_band_gives_a_phase_only_on_a_short_baseline(tmp_path):
    single = replace(LAB, signals=("G1C",))
    a = recorded(tmp_path / "a", single, 30)
    near = api.compare(a, recorded(tmp_path / "b", BESIDE, 30))
    assert [each.name for each in near.results] == ["L1C", "average", "phase"]
    far = api.compare(a, recorded(tmp_path / "c", second_antenna(LAB, 30_000, 0, 0), 30))
    assert [each.name for each in far.results] == ["L1C", "average"]
    assert any("There is no phase: a long baseline needs" in note for note in far.notes)
