"""`compare` on CGGTTS: the real pairs, and made-up files with known errors."""

import csv
import json

import numpy as np
import pytest

from tests.support.dashboard import chromium
from tests.support.data import real
from tests.support.made_tracks import MJD, dispersion, made_lines, write_lines
from tests.support.programs import triblue
from triblue.studies.compare.compare import compare
from triblue.studies.compare.request import Filters, Request
from triblue_drivers.errors import InputError


def zero(*_):
    return 0.0


def compared(folder, a, b, filters=None, **options):
    paths = write_lines(folder / "a.258", a), write_lines(folder / "b.258", b)
    comparison = compare(Request(paths=paths, filters=filters or Filters(), **options))
    return {each.name: each for each in comparison.results}


def noisy(sigma_ns=0.28, clock=zero):
    generator = np.random.default_rng(3)
    return lambda track, prn, code: clock(track) + generator.normal(0, sigma_ns)


@pytest.mark.parametrize(
    ("a", "b", "mean_ns", "sd_ns", "n"),
    [
        ("pair-v01-nmia/javad/57490.cctf", "pair-v01-nmia/trimble/57490.cctf", -2447.03, 5.46, 624),
        ("pair-v01-nmia/javad/57491.cctf", "pair-v01-nmia/trimble/57491.cctf", -2447.13, 6.01, 632),
        ("pair-v01-nmia/javad", "pair-v01-nmia/trimble", -2447.08, 5.74, 624 + 632),
        ("pair-openttp-rx/GMRX0157.607", "pair-openttp-rx/GMRX0257.607", -17.07, 2.68, 629),
    ],
)
def test_the_real_pairs_give_the_known_differences(a, b, mean_ns, sd_ns, n):
    done = triblue("compare", real(f"cggtts/{a}"), real(f"cggtts/{b}"), "--json")
    first = json.loads(done.stdout)["results"][0]
    assert (first["name"], first["n"]) == ("L1C", n)
    assert (first["mean_ns"], first["sd_ns"]) == pytest.approx((mean_ns, sd_ns), abs=0.005)


def test_a_gtr51_folder_has_two_systems_and_uncalibrated_signals():
    folder = real("cggtts/gtr51")
    gps = compare(Request(paths=(folder, folder)))
    assert [each.name for each in gps.results] == [
        "L1C",
        "L1P",
        "L2C",
        "L2P",
        "L5C",
        "L1X",
        "average",
        "iono_free",
        "blue",
    ]
    assert "A: no delay is calibrated for L2C, L5C, L1X." in gps.notes
    assert "Both sides also have Galileo: use --system E." in gps.notes
    galileo = compare(Request(paths=(folder, folder), filters=Filters(system="E")))
    assert [each.name for each in galileo.results] == [
        "E1",
        "E5",
        "E5b",
        "E5a",
        "average",
        "iono_free",
        "blue",
    ]


def test_280_ps_per_signal_gives_the_papers_figures_however_the_clocks_wander(tmp_path):
    found = compared(tmp_path, made_lines(noisy(clock=lambda track: 50 * np.sin(track))), made_lines(zero))
    for name, paper_ns in ("average", 0.162), ("iono_free", 0.714):
        # Four sigmas of a scatter with 623 degrees of freedom.
        assert found[name].scatter_ns == pytest.approx(paper_ns, rel=0.113)
        assert found[name].expected_ns == pytest.approx(paper_ns, rel=0.113)
        assert found[name].sd_ns > 30


@pytest.mark.parametrize("wild_ns", [5.0, 40.0, 1e6])
def test_a_wild_satellite_is_named_and_moves_no_mean(tmp_path, wild_ns):
    noise = noisy(0.1)
    a = made_lines(lambda track, prn, code: noise(track, prn, code) + wild_ns * (prn == 3), tracks=20)
    paths = write_lines(tmp_path / "a.258", a), write_lines(tmp_path / "b.258", made_lines(zero, tracks=20))
    comparison = compare(Request(paths=paths))
    for name in "L1C", "average", "blue":
        assert comparison.result(name).mean_ns == pytest.approx(0, abs=0.1)
    assert any(note.endswith("20 of 160 satellite tracks as wild: G03.") for note in comparison.notes)


def test_one_satellite_as_in_the_paper(tmp_path):
    found = compared(tmp_path, made_lines(noisy()), made_lines(zero), Filters(sats=("G01",)))
    assert found["average"].n == 89
    assert found["iono_free"].expected_ns == pytest.approx(0.714, rel=0.3)


def test_delays_give_the_papers_weights_and_no_scatter_whatever_signals_a_satellite_has(tmp_path):
    delays_ns = {"L1C": 3.0, "L2C": 25.0, "L5C": -21.0}

    def value_ns(track, prn, code):
        return None if (code, prn % 3) in (("L5C", 1), ("L2C", 2)) else delays_ns[code]

    found = compared(tmp_path, made_lines(value_ns), made_lines(zero))
    assert found["average"].mean_ns == pytest.approx(7 / 3, abs=1e-3)
    assert found["iono_free"].mean_ns == pytest.approx(
        2.3269442 * 3 - 0.3596457 * 25 + 0.9672985 * 21, abs=1e-3
    )
    assert max(found["average"].sd_ns, found["iono_free"].sd_ns) < 1e-3
    assert found["iono_free"].n == 8 * 89
    chosen = compared(tmp_path, made_lines(value_ns), made_lines(zero), Filters(codes=("L1C", "L5C")))
    assert {name: each.n for name, each in chosen.items()} == dict.fromkeys(
        ["L1C", "L5C", "average", "iono_free", "blue"], 5 * 89
    )


def test_the_ionosphere_leaves_only_iono_free_and_the_model_is_put_back_unless_wanted(tmp_path):
    a = made_lines(lambda track, prn, code: 4 + prn * dispersion(code), mdio_ns=2.0)
    plain = compared(tmp_path, a, made_lines(zero))
    assert plain["L1C"].mean_ns == pytest.approx(8.5)
    assert plain["iono_free"].mean_ns == pytest.approx(4, abs=0.03)
    assert plain["iono_free"].sd_ns < 0.05 < 3 < plain["average"].sd_ns
    corrected = compared(tmp_path, a, made_lines(zero), broadcast_iono=True)
    assert corrected["L1C"].mean_ns == pytest.approx(6.5)
    assert corrected["iono_free"].mean_ns == plain["iono_free"].mean_ns


def test_l2_with_l5_alone_gives_no_iono_free(tmp_path):
    lines = made_lines(zero, codes=("L2C", "L5C"))
    assert list(compared(tmp_path, lines, lines)) == ["L2C", "L5C", "average"]


def test_single_signals_compare_with_a_receiver_that_writes_only_l3p(tmp_path):
    a = made_lines(lambda track, prn, code: 12 + 10 * dispersion(code), codes=("L1P", "L2P"))
    found = compared(tmp_path, a, made_lines(lambda *_: 2.0, codes=("L3P",)))
    assert list(found) == ["L3P", "iono_free", "blue"]
    assert found["iono_free"].mean_ns == pytest.approx(10, abs=0.08)


def test_all_in_view_needs_no_common_satellite(tmp_path):
    a, b = made_lines(lambda *_: 9.0, sats=range(1, 5)), made_lines(lambda *_: 2.0, sats=range(5, 9))
    with pytest.raises(InputError, match="no satellite and signal in common"):
        compared(tmp_path, a, b)
    found = compared(tmp_path, a, b, all_in_view=True)
    assert {(each.n, round(each.mean_ns, 3)) for each in found.values()} == {(89, 7.0)}


@pytest.mark.parametrize(
    ("filters", "satellites"),
    [
        (Filters(), 6),
        (Filters(mask_deg=40), 3),
        (Filters(max_dsg_ns=0.25), 2),
        (Filters(shortest_track_s=390), 7),
        (Filters(same_ephemeris=True), 5),
    ],
)
def test_filters(tmp_path, filters, satellites):
    a = made_lines(zero, sats=(1, 2, 3, 4, 5, 9))  # G09 stands at 5 degrees
    a += made_lines(zero, sats=[6], iode=8) + made_lines(zero, sats=[7], length_s=600)
    assert compared(tmp_path, a, made_lines(zero, sats=range(1, 10)), filters)["L1C"].n == 89 * satellites


def test_one_wild_satellite_stays_in_the_figures_but_not_in_the_series(tmp_path):
    a = made_lines(lambda track, prn, code: 1e6 * ((track, prn, code) == (40, 3, "L2C")))
    average = compared(tmp_path, a, made_lines(zero))["average"]
    assert average.sd_ns > 1000
    assert average.stability[0].tdev_ns < 1e-3


@pytest.mark.parametrize(("delays_ns", "noted"), [({"GPS C1": 31.0}, True), ({"GPS L5": 31.0}, False)])
def test_a_recalibration_within_a_folder_is_noted(tmp_path, delays_ns, noted):
    write_lines(tmp_path / "one", made_lines(zero, tracks=2), delays_ns={"GPS C1": 30.0})
    write_lines(tmp_path / "two", made_lines(zero, tracks=2, mjd=MJD + 1), delays_ns=delays_ns)
    notes = compare(Request(paths=(tmp_path, tmp_path))).notes
    assert any("change from file to file" in note for note in notes) == noted


def test_csv_and_a_report_that_draws_offline(tmp_path):
    a = write_lines(tmp_path / "<b>a.258", made_lines(noisy()))
    b = write_lines(tmp_path / "b.258", made_lines(zero))
    done = triblue("compare", a, b, "--csv", tmp_path / "out.csv", "--report", tmp_path / "out.html")
    assert "A minus B by GPS common view: 89 tracks" in done.stdout
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [row["sat"] for row in rows[:9]] == [*(f"G0{prn}" for prn in range(1, 9)), "all"]
    assert (rows[0]["time"], rows[0]["mjd"]) == ("2023-11-10T00:10:00.000Z", "60258.006944")
    first = [float(rows[0][f"{code}_ns"]) for code in ("L1C", "L2C", "L5C")]
    assert float(rows[0]["average_ns"]) == pytest.approx(np.mean(first), abs=1e-3)
    with chromium() as browser:
        page, faults = browser.new_page(), []
        page.on("pageerror", faults.append)
        page.on("request", lambda request: request.url.startswith("http") and faults.append(request.url))
        page.goto((tmp_path / "out.html").as_uri(), timeout=120_000)
        page.locator(".scatterlayer .trace").nth(4 * 5 - 1).wait_for(state="attached", timeout=120_000)
        assert page.inner_text("h1") == "<b>a.258 minus b.258"
    assert faults == []


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["a", "nowhere"], "no such file"),
        (["a", "later"], "no track at the same time"),
        (["a", "both"], "not of one receiver"),
        (["a", "empty"], "holds no files"),
        (["a", "b", "--system", "galileo"], "A has GPS L1C L2C L5C"),
        (["a", "b", "--signals", "l1c,l9z"], "no common track passes"),
        (["a", "b", "--sat", "one"], "needs a satellite such as"),
        (["a", "b", "--max-dsg", "nan"], "positive number"),
        (["a", "b", "--window", "60"], "needs observations"),
        (["a", "b", "--cable-delay", "C:5"], "A: or B:"),
        (["a", "b", "--csv", "b"], "would be overwritten"),
    ],
)
def test_bad_input_gets_one_message(tmp_path, arguments, cause):
    for name in "a", "b", "both/one":
        write_lines(tmp_path / name, made_lines(zero, tracks=3))
    write_lines(tmp_path / "both/two", made_lines(lambda *_: 1.0, tracks=3))
    write_lines(tmp_path / "later", made_lines(zero, tracks=3, mjd=MJD + 1))
    (tmp_path / "empty").mkdir()
    done = triblue("compare", *arguments, cwd=tmp_path)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert cause in done.stderr


@pytest.mark.parametrize(
    ("fields", "cause"),
    [({"length_s": 750}, "the longest has 750 s"), ({"elevation_deg": 9.9}, "above the mask of 10")],
)
def test_the_limit_that_leaves_nothing_is_named(tmp_path, fields, cause):
    with pytest.raises(InputError, match=f"no line of B .*{cause}"):
        compared(tmp_path, made_lines(zero, tracks=3), made_lines(zero, tracks=3, **fields))


def test_a_folders_files_of_another_system_do_not_count(tmp_path):
    write_lines(tmp_path / "lab/gps", made_lines(zero, codes=("L3P",), tracks=3))
    for value_ns in 1.0, 2.0:
        lines = made_lines(lambda *_, ns=value_ns: ns, codes=("L3B",), sats=[1], tracks=3, sat="C06")
        write_lines(tmp_path / f"lab/beidou{value_ns}", lines, delays_ns={"BDS B1I": 0.0})
    paths = tmp_path / "lab", tmp_path / "lab"
    assert compare(Request(paths=paths)).notes == ["Both sides also have BeiDou: use --system C."]
    with pytest.raises(InputError, match="one combination of signals"):
        compare(Request(paths=paths, filters=Filters(system="C")))


@pytest.mark.parametrize(("first", "noted"), [("GPS P1", False), ("GPS C1", True)])
def test_iono_free_lines_of_different_signals_are_noted(tmp_path, first, noted):
    a = write_lines(tmp_path / "a", made_lines(zero, codes=("L1P", "L2P"), tracks=3))
    b = write_lines(
        tmp_path / "b", made_lines(zero, codes=("L3P",), tracks=3), delays_ns={first: 30.0, "GPS P2": 25.0}
    )
    note = "A's L3P is made from GPS P1, GPS P2, and B's from GPS C1, GPS P2"
    assert [each.split(":")[0] for each in compare(Request(paths=(a, b))).notes] == [note] * noted
