import json
import os
import pty
import subprocess
from contextlib import suppress

import numpy as np
import pytest

from tests.support.analysis import simulated_bytes
from tests.support.dashboard import Visit, chromium
from tests.support.programs import TRIBLUE, triblue
from tests.support.rinex_text import gps_file, labelled
from triblue.studies.analyze.output.figures import pass_figure
from triblue.studies.analyze.series import SatelliteSeries

MARKUP = "<img src=x>\x1b[2J"


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    path = tmp_path_factory.mktemp("analyze") / "<b>roof & mast.jps"
    path.write_bytes(simulated_bytes(400))
    return path


def test_json_has_the_fixed_fields_and_the_table_the_same_numbers(capture):
    printed, table = triblue("analyze", capture, "--json"), triblue("analyze", capture)
    assert (printed.returncode, printed.stderr, table.stderr) == (0, "", "")
    result = json.loads(printed.stdout, parse_constant=pytest.fail)
    fixed = {"system", "signal", "total_rms_ns", "multipath_rms_ns", "n", "phase_pair"}
    assert all(fixed <= each.keys() for each in result["signals"])
    assert result["correlation"][0]["signals"] == [each["signal"] for each in result["signals"]]
    row = next(line for line in table.stdout.splitlines() if "Noise and multipath" in line)
    assert row.split()[-5:] == [f"{each['total_rms_ns']:.3f}" for each in result["signals"]]
    assert all(f"Table {number}" in table.stdout for number in (4, 5, 6))


def test_a_satellite_may_be_typed_in_several_ways(capture):
    sat = json.loads(triblue("analyze", capture, "--json").stdout)["satellites"][0]["sat"]
    for typed in sat.lower(), sat[1:].lstrip("0"):
        result = json.loads(triblue("analyze", capture, "--json", "--sat", typed).stdout)
        assert {each["sat"] for each in result["satellites"]} == {sat}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(["--sat", "X1"], "such as G25"), (["--pass", "1"], "needs --sat"), (["--report", "{}"], "overwritten")],
)
def test_bad_options_get_one_line(capture, arguments, cause):
    size = capture.stat().st_size
    result = triblue("analyze", capture, *(each.format(capture) for each in arguments))
    assert (result.returncode, result.stdout, len(result.stderr.splitlines())) == (2, "", 1)
    assert cause in result.stderr
    assert capture.stat().st_size == size


def test_a_cut_file_is_analysed_and_its_text_stays_text(tmp_path):
    text = gps_file(range(200), extra=labelled(f"{'':20}{MARKUP}", "REC # / TYPE / VERS"))
    (path := tmp_path / "cut.obs").write_text(text[:-5])
    result = triblue("analyze", path, "--report", tmp_path / "out.html", env=os.environ | {"LC_ALL": "C"})
    assert (result.returncode, "\x1b" in result.stdout) == (0, False)
    assert "199, every 1 s" in result.stdout
    assert "is cut short" in result.stderr
    page = (tmp_path / "out.html").read_text().partition("<script>")[0]
    assert "is cut short" in page
    assert "&lt;img src=x&gt;" in page


def test_progress_shows_on_a_terminal_and_stays_out_of_the_result(capture, tmp_path):
    ours, theirs = pty.openpty()
    shown = b""
    with (tmp_path / "out").open("w") as out:
        command = [*TRIBLUE, "analyze", capture, "--json"]
        with subprocess.Popen(command, stdout=out, stderr=theirs, env=os.environ | {"TERM": "xterm"}):
            os.close(theirs)
            with suppress(OSError), os.fdopen(ours, "rb", 0) as terminal:
                while more := terminal.read(4096):
                    shown += more
    assert b"100%" in shown
    assert json.loads((tmp_path / "out").read_text())["epochs"] == 400


def test_the_report_draws_every_figure_with_no_network(capture, tmp_path):
    report = tmp_path / "report.html"
    assert triblue("analyze", capture, "--report", report).returncode == 0
    with chromium() as browser:
        visit = Visit(browser, offline=True)
        visit.page.goto(report.as_uri())
        for at in range(visit.page.locator("figure").count()):
            visit.page.locator("figure").nth(at).locator(".trace path").first.wait_for(state="attached")
        titles = " | ".join(visit.page.locator(".gtitle, caption").all_text_contents())
        heading = visit.page.locator("h1").text_content()
    for wanted in "Figure 1", "Figure 2", "by elevation", "by direction", "Table 4", "Table 5", "Table 6":
        assert wanted in titles
    assert capture.name in heading
    assert (visit.errors, visit.requests) == ([], {report.as_uri()})


def test_thinning_a_long_pass_keeps_its_spike_and_its_gap():
    time_s = np.delete(np.arange(50_000.0), slice(20_000, 21_000))
    errors_ns = np.random.default_rng(1).normal(size=(1, len(time_s)))
    errors_ns[0, 33_333] = -40
    series = SatelliteSeries(time_s, time_s * np.nan, *[errors_ns] * 8)
    (trace,) = pass_figure("", ["1C"], series, errors_ns)["data"]
    assert len(trace["y"]) < 3000
    assert (np.nanmin(trace["y"]), np.isnan(trace["y"]).sum()) == (-40, 1)
