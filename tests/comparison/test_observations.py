"""`compare` on recordings: simulated ones with known truth, and the real pairs."""

import json
from dataclasses import replace

import pytest

from tests.support.data import real
from tests.support.programs import triblue
from triblue.simulator import Scenario, SimulatedReceiver

EXACT = Scenario(signals=("G1C", "G2X", "G5X"), rate_hz=1 / 30, code_noise_m=0, multipath_m=0)
POSITION = ",".join(map(str, EXACT.position_m))


def recorded(path, scenario, epochs):
    path.write_bytes(b"".join(map(SimulatedReceiver(scenario).epoch_bytes, range(epochs))))
    return path


def compared(*arguments):
    done = triblue("compare", *arguments, "--json")
    assert done.returncode == 0, done.stderr
    document = json.loads(done.stdout)
    return document, {each["name"]: each for each in document["results"]}


def test_two_protocols_far_apart_give_their_clocks_less_the_delays(tmp_path):
    far_m = (3_582_105.0, 532_590.0, 5_232_755.0)
    other = replace(EXACT, protocol="ubx", signals=("G1C", "G2L", "G5Q"), position_m=far_m, ionosphere_m=9)
    a = recorded(tmp_path / "a.jps", replace(EXACT, clock_offset_ns=400_050), 100)
    b = recorded(tmp_path / "b.ubx", other, 100)
    options = "--position", POSITION, "--position", "b:" + ",".join(map(str, far_m)), "--cable-delay", "A:30"
    for method in (), ("--all-in-view",):
        document, found = compared(a, b, *options, *method)
        assert document["window_s"] is None
        assert found["iono_free"]["mean_ns"] == pytest.approx(400_000 - 30, abs=0.05)
        assert found["iono_free"]["sd_ns"] < 0.1
        assert found["L1C"]["mean_ns"] < 400_000 - 30 - 5
    assert any("not those of a lab's clock" in note for note in document["notes"])


def test_observations_compare_with_the_cggtts_made_of_them(tmp_path):
    a = recorded(tmp_path / "a.jps", replace(EXACT, code_noise_m=0.3), 100)
    assert triblue("cggtts", "write", a, "--out", tmp_path / "tracks", "--position", POSITION).returncode == 0
    _, found = compared(a, tmp_path / "tracks", "--position", POSITION)
    assert found["L1C"]["n"] > 12
    assert abs(found["L1C"]["mean_ns"]) < 0.03
    assert 0.01 < found["L1C"]["sd_ns"] < 0.06  # the format's rounding


def test_short_recordings_with_a_drifting_clock_compare_over_windows(tmp_path):
    noisy = replace(EXACT, rate_hz=1, code_noise_m=0.3, clock_drift_ns_s=100)
    a, b = recorded(tmp_path / "a", noisy, 200), recorded(tmp_path / "b", replace(EXACT, rate_hz=1), 200)
    document, found = compared(a, b, "--position", POSITION)
    assert (document["window_s"], document["tracks"]) == (60, 3)
    assert any("too few scheduled tracks" in note for note in document["notes"])
    _, found = compared(a, b, "--position", POSITION, "--window", 4)
    # 0.3 m is 1 ns, and four epochs halve it.
    for name, expected_ns in ("L1C", 0.5), ("average", 0.5 * 0.577), ("iono_free", 0.5 * 2.55):
        assert found[name]["scatter_ns"] == pytest.approx(expected_ns, rel=0.15)
    assert "too short to hold a scheduled track" in triblue("compare", a, b, "--all-in-view").stderr


def test_a_recording_without_ephemerides_says_what_to_give():
    folder = real("rinex/colocated-nmia-2017")
    done = triblue("compare", folder / "SEP10130.17O", folder / "SEP30130.17O")
    assert done.returncode == 2
    assert "--nav" in done.stderr.splitlines()[-1]


def test_wettzell_scatters_about_as_theory_expects():
    a, b = sorted(real("rinex/wtzr-wtzz-2020-177").glob("WTZ*"))
    nav = real("rinex/esbc-2020-177/ESBC00DNK_R_20201770000_01D_MN.rnx.gz")
    positions = "A:4075580.356,931854.065,4801568.335", "B:4075579.372,931853.411,4801569.405"
    document, found = compared(a, b, "--nav", nav, *(f"--position={each}" for each in positions))
    assert document["tracks"] == 3
    assert found["L1C"]["mean_ns"] == pytest.approx(-168_788, abs=3)  # the median of the raw differences
    assert found["L1C"]["scatter_ns"] < 0.7
    for name in "average", "iono_free":
        assert found[name]["scatter_ns"] == pytest.approx(found[name]["expected_ns"], rel=0.3)


@pytest.mark.parametrize(
    ("a", "b", "signals", "most_ns"),
    [
        ("rtcm3/str1_polarx5_msm7.rtcm3", "rtcm3/str2_netr9_msm4.rtcm3", ["L1C", "L2C", "L2P", "L5C"], 1.5),
        ("novatel/gav_test1_rx1.gps", "novatel/gav_test1_rx2.gps", ["L1C", "L2P"], 3.0),
    ],
)
def test_the_short_real_pairs(a, b, signals, most_ns):
    document, found = compared(real(f"raw/{a}"), real(f"raw/{b}"))
    assert list(found) == [*signals, "L3P", "average", "iono_free", "blue", "phase"]
    assert document["tracks"] >= 8
    assert found["average"]["scatter_ns"] < max(found[name]["scatter_ns"] for name in signals) < most_ns


def test_the_calibration_is_judged_for_the_system_that_is_compared(tmp_path):
    a = recorded(tmp_path / "a", replace(EXACT, signals=("G1C", "G2X", "E1X", "E5X")), 100)
    options = "--position", POSITION, "--delay", "G1C=30", "--delay", "G2X=25"
    gps, galileo = (" ".join(compared(a, a, *options, "--system", each)[0]["notes"]) for each in "GE")
    assert "calibrated" not in gps
    assert "no calibrated delay for E1X and E5X" in galileo
