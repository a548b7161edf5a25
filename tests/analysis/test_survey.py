"""`triblue survey`, against coordinates and solutions from elsewhere."""

import gzip
import json
import math
import subprocess
import tomllib
from pathlib import Path

import numpy as np
import pytest

from tests.support.data import real
from tests.support.programs import need, triblue
from triblue.config.settings import ReceiverSettings
from triblue.geometry.position.estimate import Estimate
from triblue.simulator import Scenario, SimulatedReceiver
from triblue.simulator.scenario import second_antenna
from triblue.studies.survey import _result, survey

# IGS markers with their antenna heights; ESBC by precise point positioning with precise products.
WTZR_M, WTZZ_M = (4075580.338, 931854.071, 4801568.333), (4075579.357, 931853.418, 4801569.405)
ESBC_M = 3582104.877, 532590.196, 5232755.308
ESBC_NAV = "rinex/esbc-2020-177/ESBC00DNK_R_20201770000_01D_MN.rnx.gz"
WETTZELL = "rinex/wtzr-wtzz-2020-177/{}00DEU_R_20201770000_01D_30S_MO_120epoch.rnx"
STR1, STR2 = "raw/rtcm3/str1_polarx5_msm7", "raw/rtcm3/str2_netr9_msm4"


def surveyed(*arguments):
    done = triblue("survey", *arguments, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_a_day_of_esbc():
    result = surveyed(real("rinex/esbc-2020-177"))
    assert math.dist(result["position_m"], ESBC_M) < result["sigma_m"] < 0.3
    assert result["header_distance_m"] == pytest.approx(0.8, abs=0.3)
    assert tomllib.loads(result["config_line"])["position"] == pytest.approx(result["position_m"], abs=1e-3)
    assert (result["method"], result["notes"]) == ("absolute", [])


def test_the_sigmas_are_those_of_east_north_and_up():
    up = np.divide(WTZR_M, math.hypot(*WTZR_M))  # within 0.2 degrees of the vertical
    east = np.cross([0, 0, 1], up) / math.hypot(*up[:2])
    errors_m = np.array([0.1 * east, 0.2 * np.cross(up, east), 0.7 * up])
    result = _result(Path("day"), Estimate.of(WTZR_M, errors_m.T @ errors_m, 86_400), None)
    assert result.sigma_enu_m == pytest.approx((0.1, 0.2, 0.7), abs=1e-3)


def test_wettzells_baseline_from_its_rough_headers():
    wtzz, wtzr = (real(WETTZELL.format(name)) for name in ("WTZZ", "WTZR"))
    result = surveyed(wtzz, "--reference", wtzr, "--nav", real(ESBC_NAV))
    assert math.dist(result["baseline_m"], np.subtract(WTZZ_M, WTZR_M)) < result["baseline_sigma_m"] < 0.02
    # The reference's header is 0.8 m off, and so is the position.
    assert 0.5 < math.dist(result["position_m"], WTZZ_M) / result["sigma_m"] < 2
    assert (
        math.dist(result["position_m"], np.add(result["reference"]["position_m"], result["baseline_m"]))
        < 1e-3
    )
    assert "--reference-position" in " ".join(result["notes"])


def test_strs_baseline_against_the_fixed_solution_of_rnx2rtkp(tmp_path):
    result = surveyed(real(f"{STR2}.rtcm3"), "--reference", real(f"{STR1}.rtcm3"))
    files = [tmp_path / name for name in ("rover.obs", "base.obs", "base.nav")]
    for file, name in zip(files, (f"{STR2}.obs.gz", f"{STR1}.obs.gz", f"{STR1}.nav.gz"), strict=True):
        file.write_bytes(gzip.decompress(real(name).read_bytes()))
    base = ["-r", *map(str, result["reference"]["position_m"])]
    command = [
        need("rnx2rtkp", "rtklib"),
        "-p",
        "3",
        "-f",
        "2",
        "-sys",
        "G",
        "-ti",
        "10",
        "-e",
        *base,
        *files,
    ]
    *position_m, quality = (
        subprocess.run(command, capture_output=True, text=True).stdout.splitlines()[-1].split()[2:6]
    )
    assert quality == "1"  # fixed
    assert math.dist(result["position_m"], tuple(map(float, position_m))) < result["baseline_sigma_m"] < 0.04


def test_767_km_in_an_hour():
    reference = real("rinex/esbc-2020-177"), ReceiverSettings(position=ESBC_M)
    result = survey(real(WETTZELL.format("WTZZ")), ReceiverSettings(), reference)
    assert math.dist(result.position_m, WTZZ_M) < result.sigma_m < 0.25


def simulated_file(path, scenario, epochs):
    path.write_bytes(b"".join(map(SimulatedReceiver(scenario).epoch_bytes, range(epochs))))
    return path


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """Two single-band receivers, 5 m apart, for half an hour."""
    folder, first = tmp_path_factory.mktemp("pair"), Scenario(signals=("G1C",), rate_hz=1 / 30)
    second = second_antenna(first, 3.0, 4.0, 0.0)
    return simulated_file(folder / "a.jps", first, 60), simulated_file(folder / "b.jps", second, 60), second


def test_the_table_of_a_single_band_pair_ends_with_the_line_for_the_config(pair):
    a, b, second = pair
    done = triblue(
        "survey", b, "--reference", a, "--reference-position", ",".join(map(str, Scenario().position_m))
    )
    assert math.dist(tomllib.loads(done.stdout.splitlines()[-1])["position"], second.position_m) < 0.01
    assert "as given" in done.stdout and "Note" not in done.stdout


def test_a_position_that_is_kilometres_off_does_not_bend_the_baseline(pair):
    a, b, second = pair
    wrong = ReceiverSettings(position=tuple(np.add(second.position_m, [0, 9000, 0]).tolist()))
    result = survey(b, wrong, (a, ReceiverSettings(position=Scenario().position_m)))
    assert math.dist(result.position_m, second.position_m) < 0.01
    assert result.header_distance_m == pytest.approx(9000, abs=0.01)


def test_a_short_survey_says_that_it_is_rough(pair):
    result = survey(pair[1], ReceiverSettings())
    assert math.dist(result.position_m, pair[2].position_m) < 2 * result.sigma_m
    assert "too rough" in result.notes[0]


def test_what_cannot_be_surveyed_gets_one_message(pair, tmp_path):
    start = Scenario().start
    later = simulated_file(tmp_path / "later.jps", Scenario(start=start._replace(week=start.week + 1)), 3)
    for arguments, cause in (
        ([pair[0], "--reference", later], "no epoch in common"),
        ([pair[0], "--reference-position", "1,2,3"], "needs --reference"),
        ([pair[0], "--reference", tmp_path / "absent"], "absent"),
    ):
        done = triblue("survey", *arguments)
        assert (done.returncode, done.stderr.count("\n"), done.stdout) == (2, 1, "")
        assert cause in done.stderr


def test_a_recording_without_ephemerides_is_told_what_it_lacks():
    assert "--nav" in triblue("survey", real(WETTZELL.format("WTZR"))).stderr
