"""Precise solutions of real stations, against the IGS's positions and clocks."""

import gzip
import json
import math

import numpy as np
import pytest

from tests.support.data import real
from tests.support.programs import triblue
from triblue import clock
from triblue.config.settings import ReceiverSettings
from triblue.geometry.site import Site
from triblue.studies.precise.solution import precise_solution
from triblue_drivers.errors import InputError

NIST = "rinex/nist-2023-001/NIST00USA_R_20230010000_01D_30S_MO.crx.gz"
# The IGS's antenna reference points. NIST's phase centre is 0.17 m above it.
NIST_M = Site((-1288398.571, -4721696.934, 4078625.341)).moved(np.array([0.0, 0.0, 0.17]))
BRUS_M = 4027896.159, 307046.136, 4919478.264


def brus(name=""):
    return real(f"precise/brus-2011-283/{name}")


def tdev_ps(time_ns, points):
    means_ns = np.convolve(time_ns, np.ones(points) / points, "valid")
    second_ns = means_ns[2 * points :] - 2 * means_ns[points:-points] + means_ns[: -2 * points]
    return 1000 * math.sqrt(np.mean(second_ns**2) / 6)


def less_igs_clock_ns(solution):
    with gzip.open(brus("igs16571.clk.gz"), "rt") as file:
        igs_ns = [float(line.split()[9]) * 1e9 for line in file if line.startswith("AR BRUS")]
    return solution.time_ns - igs_ns


def slope(solution, time_ns):
    return np.polyfit(solution.time_s - solution.time_s[0], time_ns, 1)[0] * 1e-9


@pytest.fixture(scope="module")
def nist():
    """The folder holds COD's orbits too, which do not go with WUM's clocks."""
    return precise_solution(real(NIST), ReceiverSettings(), [real("precise/nist-2023-001")])


def test_nist_is_as_stable_as_a_maser(nist):
    assert set(np.diff(nist.time_s)) == {30} and not nist.run.any()
    assert tdev_ps(nist.time_ns, 1) < 8 and tdev_ps(nist.time_ns, 10) < 8
    assert tdev_ps(nist.time_ns, 360) < 30
    hourly = np.diff(nist.time_ns[::120]) * 1e-9 / 3600
    assert math.sqrt(np.mean(hourly**2)) < 1.6e-14


def test_nist_s_position_and_level(nist):
    assert math.dist(nist.position_m, NIST_M) < min(0.02, 2 * nist.measured.sigma_m)
    assert nist.measured.sigma_m < 0.02
    assert (nist.reference, nist.system, str(nist.pair)) == ("TWTF in the WHU products", "G", "1W/2W")
    assert nist.time_ns.mean() == pytest.approx(217.52, abs=0.3)
    assert set(nist.verdict.by_subject) == {"clock", "delays"}


def test_orbits_are_not_extrapolated(nist):
    assert nist.time_s[-1] % 86_400 == 86_400 - 300
    assert nist.notes == ["epochs left out because the products' orbits or clocks do not reach them: 9"]


# The header's position is in the European frame, 0.57 m away.
@pytest.mark.parametrize("given_m", [None, BRUS_M, (4027896.517, 307045.789, 4919477.988)])
def test_brus_agrees_with_its_igs_clock(given_m):
    solution = precise_solution(brus("brus2830.11d.gz"), ReceiverSettings(position=given_m), [brus()])
    apart_ns = less_igs_clock_ns(solution)
    assert abs(slope(solution, apart_ns)) < 2e-15 and tdev_ps(apart_ns, 36) < 25
    assert solution.reference == "IGST in the IGS products"
    assert math.dist(solution.measured.point_m, BRUS_M) < 0.02
    if given_m in (None, BRUS_M):
        assert abs(apart_ns.mean()) < 0.3 and not solution.notes and solution.evidence.position is None
    else:
        assert solution.evidence.position == "the position is 0.6 m from where the measurements put it"
        assert solution.position_m == given_m and "given position is 0.57 m from" in solution.notes[0]


def test_a_wandering_clock_s_frequency_is_taken_across_a_break():
    """With the orbit file's clocks the phase breaks once. The IGS's own solution of BRUS gives -1.21e-13."""
    result = clock(
        brus("brus2830.11d.gz"), precise=[brus("igs16571.sp3.gz"), brus("antennas-2011-283.atx.gz")]
    )
    assert result.values.run.any()
    assert abs(result.frequency_offset + 1.21e-13) < result.frequency_sigma < 1e-14


def test_survey():
    done = triblue("survey", brus("brus2830.11d.gz"), "--precise", brus(), "--json")
    found = json.loads(done.stdout)
    assert found["method"] == "precise" and math.dist(found["position_m"], BRUS_M) < 0.02
    assert found["header_distance_m"] == pytest.approx(0.57, abs=0.02)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("igs16571.sp3.gz igs16571.clk.gz", "offsets for 2011-10-10 are missing: fetch igs08.atx"),
        ("igs16570.sp3.gz igs16572.sp3.gz", "no orbits for 2011-10-10: fetch igs16571.sp3.gz"),
        ("igs16571.clk.gz antennas-2011-283.atx.gz", "no orbits for 2011-10-10: fetch igs16571.sp3.Z"),
        (
            "../nist-2023-001/WUM0MGXFIN_20230010000_01D_30S_CLK.CLK.gz",
            r"fetch WUM0MGXFIN_20112830000_01D_\*_ORB.SP3.gz",
        ),
        ("brus2830.11d.gz", "brus2830.11d.gz: --precise takes SP3, clock RINEX and ANTEX"),
        (
            "igs16571.clk.gz ../nist-2023-001/COD0MGXFIN_20230010000_01D_05M_ORB.SP3.gz",
            "IGS and orbits of COD",
        ),
    ],
)
def test_what_is_missing_is_named(names, message):
    with pytest.raises(InputError, match=message):
        precise_solution(brus("brus2830.11d.gz"), ReceiverSettings(), list(map(brus, names.split())))
