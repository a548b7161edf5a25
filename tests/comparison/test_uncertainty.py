"""The budget of `compare` and `calibrate`, and the file for Stable32."""

import json
import math

import numpy as np
import pytest

from tests.support.made_tracks import MJD, made_lines, write_lines
from tests.support.programs import triblue
from triblue.cggtts.schedule import track_starts_s
from triblue.simulator import Scenario, SimulatedReceiver, second_antenna

LAB = Scenario(signals=("G1C", "G2X"), rate_hz=1 / 30, navigation_every_s=600)
DELAYS = "--delay=G1C=0", "--delay=G2X=0"
SIGMAS = "--delay-sigma=A:1.5", "--delay-sigma=B:2", "--cable-sigma=0.3", "--ref-sigma=0.1"


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pair")
    for name, scenario in ("a", LAB), ("b", second_antenna(LAB, 8, 3, 0)):
        (folder / name).write_bytes(b"".join(map(SimulatedReceiver(scenario).epoch_bytes, range(120))))
    return folder / "a", folder / "b"


def terms_ns(budget):
    return {term["name"]: term["sigma_ns"] for term in budget["terms"]}


def test_a_comparisons_budget_has_both_sides_and_covers_the_error(pair, tmp_path):
    flags = "--window=60", "--json", f"--phase-out={tmp_path / 'phase'}"
    document = json.loads(triblue("compare", *pair, *DELAYS, *SIGMAS, *flags).stdout)
    terms = terms_ns(document["budget"])
    assert (document["best"], terms["calibration of A"], terms["calibration of B"]) == ("blue", 1.5, 2)
    assert (terms["code biases"], terms["antenna cable of B"]) == (0, 0.3)
    assert 0 < terms["position"] < 0.05
    assert document["budget"]["expanded_ns"] == pytest.approx(2 * math.hypot(*terms.values()), abs=0.001)
    (blue,) = (result for result in document["results"] if result["name"] == "blue")
    assert abs(blue["mean_ns"]) < 3 * terms["noise"] < 0.5
    mjd, seconds = np.loadtxt(tmp_path / "phase").T
    assert np.diff(mjd) * 86_400 == pytest.approx(30, abs=0.01)
    assert seconds.mean() * 1e9 == pytest.approx(blue["mean_ns"], abs=0.05)


def test_a_calibrations_budget_has_the_references_calibration_and_not_the_others(pair):
    document = json.loads(triblue("calibrate", *pair, *DELAYS, *SIGMAS, "--json").stdout)
    for signal in document["signals"]:
        terms = terms_ns(signal["budget"])
        assert (terms["noise"], terms["calibration of the reference"]) == (signal["sigma_ns"], 1.5)
        assert signal["budget"]["sigma_ns"] == pytest.approx(math.hypot(1.5, 0.3, 0.3, 0.1, 0.1), abs=0.01)


def test_what_nobody_gave_is_unknown_and_a_tracks_value_holds_at_its_middle(tmp_path):
    a, b = (
        write_lines(tmp_path / name, made_lines(lambda *_, ns=ns: ns, tracks=9))
        for name, ns in (("a", 7), ("b", 2))
    )
    budget = json.loads(triblue("compare", a, b, "--json", f"--phase-out={tmp_path / 'phase'}").stdout)[
        "budget"
    ]
    assert budget["sigma_ns"] is None
    assert {"position of A", "antenna cable of B"} <= set(budget["unknown"])
    mjd, seconds = np.loadtxt(tmp_path / "phase").T
    assert (mjd - MJD) * 86_400 == pytest.approx(np.array(track_starts_s(MJD)[:9]) + 390, abs=0.01)
    assert seconds == pytest.approx(5e-9, abs=1e-13)
