"""`import triblue`: the manual's examples, and that the functions give what the commands print."""

import contextlib
import json
import re
import subprocess
import sys

import allantools
import msgspec
import numpy as np
import pytest

import triblue
from tests.support.data import real
from tests.support.manual import examples, public_names
from tests.support.programs import triblue as command


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Two simulated receivers on one clock, which is 50 ns ahead."""
    made = tmp_path_factory.mktemp("notebook")
    flags = "simulate", "--protocol", "ubx", "--duration", 3000, "--rate", 0.1
    for arguments in (
        (*flags, "--out", "a.ubx"),
        (*flags, "--out", "b.ubx", "--baseline", "5,0,0"),
        ("cggtts", "write", "a.ubx", "--out", "."),
    ):
        command(*arguments, cwd=made, check=True)
    return made


def test_the_manuals_examples_give_the_simulated_truth(folder, capsys):
    printed = []
    for example in (each for each in examples("python.md") if "triblue_drivers" not in each):
        with contextlib.chdir(folder):
            exec(example, {})
        printed.append(capsys.readouterr().out)
    analysis, link, clock, tracks, weights = printed
    assert float(re.search(r"G 1C (\S+)", analysis)[1]) == pytest.approx(0.75, abs=0.1)
    assert float(link.split()[0]) == pytest.approx(-155.2, abs=0.5)
    assert 0 < float(re.search(r"TDEV (\S+) ps at 10 s", link)[1]) < 10
    assert [float(clock.split()[0]), float(tracks.split()[0])] == pytest.approx([50, 50], abs=1)
    assert [line.split()[-1] for line in weights.splitlines()] == ["2.98", "2.55"]


def test_the_manual_lists_exactly_the_public_names():
    assert public_names("triblue") == sorted(triblue.__all__) == dir(triblue)
    assert all(callable(getattr(triblue, name)) for name in triblue.__all__)


def test_importing_does_not_load_numpy():
    subprocess.run(
        [sys.executable, "-c", "import sys, triblue; assert 'numpy' not in sys.modules"], check=True
    )


def test_the_functions_give_what_the_commands_print(folder):
    def as_json(value):
        return json.loads(msgspec.json.encode(value))

    a, b = folder / "a.ubx", folder / "b.ubx"
    assert as_json(triblue.analyze(a, mask=20)) == json.loads(
        command("analyze", a, "--mask", 20, "--json").stdout
    )
    lines = command("replay", a, "--delay", "G1C=3").stdout.splitlines()
    assert as_json(list(triblue.replay(str(a), delay={"G1C": np.float64(3)}))) == list(map(json.loads, lines))
    comparison, printed = triblue.compare(a, b), json.loads(command("compare", a, b, "--json").stdout)
    assert all(hasattr(comparison, field) for field in printed)
    assert [each.mean_ns for each in comparison.results] == pytest.approx(
        [each["mean_ns"] for each in printed["results"]], abs=1e-3
    )


def test_a_real_cggtts_file_comes_as_arrays():
    day = triblue.read_cggtts(str(real("cggtts/gtr51/GZGTR560.258")))
    assert (day.findings, np.count_nonzero(day.column("signal") == "L5C")) == ([], 249)
    assert day.column("refsys_ns")[0] == day.lines[0].refsys_ns


def test_the_deviations_agree_with_allantools_however_the_times_are_given():
    values_ns = np.random.default_rng(1).normal(size=500).cumsum()
    moments = np.datetime64("2026-01-04") + np.arange(500) * np.timedelta64(30, "s")
    durations = (moments - moments[0]).astype("timedelta64[ns]")
    for time_s in 30, range(0, 15_000, 30), moments, durations, np.timedelta64(30_000, "ms"):
        tau_s, tdev_ns = triblue.tdev(time_s, values_ns)
        assert tdev_ns == pytest.approx(allantools.tdev(values_ns, rate=1 / 30, taus=tau_s)[1], rel=1e-6)
        tau_s, adev = triblue.adev(time_s, list(values_ns))
        assert adev * 1e9 == pytest.approx(allantools.oadev(values_ns, rate=1 / 30, taus=tau_s)[1], rel=1e-6)


def test_a_masked_outlier_is_a_gap():
    values_ns = np.random.default_rng(1).normal(size=100)
    values_ns[40] = 1e6
    masked = triblue.tdev(1, np.ma.masked_greater(values_ns, 100))
    values_ns[40] = np.nan
    assert masked.tdev_ns.tolist() == triblue.tdev(1, values_ns).tdev_ns.tolist()


def test_a_notebook_reads_from_home_and_prints_a_summary(folder, monkeypatch):
    monkeypatch.setenv("HOME", str(folder))
    day, link = triblue.read_cggtts("~/GZXX0161.044"), triblue.compare("~/a.ubx", "~/b.ubx", nav="~/a.ubx")
    assert f"{len(day.lines)} lines" in repr(day)
    assert f"'blue': {link.result('blue').mean_ns}" in repr(link)
    assert max(len(repr(day)), len(repr(link))) < 2000
    with pytest.raises(KeyError, match=r"only .*phase"):
        link.series("carrier")


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: triblue.analyze("absent.ubx"), "absent.ubx"),
        (lambda: triblue.replay("absent.ubx"), "absent.ubx"),
        (lambda: triblue.read_cggtts("absent.258"), "^absent.258: there is no"),
        (lambda: triblue.blue([1575.42e6, 1227.6e6]), "no known band"),
        (lambda: triblue.replay("a.ubx", delay={"G1C": 33.5e-9}), "looks like seconds"),
        (lambda: triblue.compare("a", "b", options_b={"position": np.array([48.1, 11.5, 500])}), "latitude"),
        (lambda: triblue.tdev([1.0, 2.0, 3.0], 30), "spacing first"),
        (lambda: triblue.adev([0, 1], [1.0, 2.0, 3.0]), "one time"),
        (lambda: triblue.blue("L1", model="iono1"), "different frequencies"),
    ],
)
def test_bad_input_is_an_input_error_that_names_the_cause(call, cause):
    with pytest.raises(triblue.InputError, match=cause):
        call()


def test_a_mistyped_keyword_is_refused():
    with pytest.raises(TypeError, match="'postion'"):
        triblue.replay("a.ubx", postion=(1, 2, 3))
