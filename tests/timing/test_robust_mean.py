"""The one mean over satellites, alone and behind a receiver, a link and a comparison."""

import json
import math

import numpy as np
import pytest

from tests.links.test_link import Bench
from tests.support.made_tracks import made_lines, write_lines
from tests.support.programs import triblue
from triblue.studies.compare.compare import compare
from triblue.studies.compare.request import Request
from triblue.timing.combination.robust_mean import satellite_mean
from triblue.timing.receiver_clock import receiver_clock

DISAGREE = "the satellites disagree"
TWO_CAMPS_NS = 0.0, 0.5, 1000.0, 1000.5


def test_a_wild_satellite_and_a_missing_one_are_left_out():
    mean = satellite_mean(np.array([9.0, np.nan, 11.0, 500.0, 10.0]))
    assert mean == (pytest.approx(10), pytest.approx(3**-0.5), 3, None)


def test_a_quiet_satellite_counts_for_more():
    assert satellite_mean(np.array([0.0, 1.0]), np.array([1.0, 2.0])).time_ns == pytest.approx(0.2)


def test_one_satellite_has_no_scatter_and_none_has_no_mean():
    one, none = satellite_mean(np.array([4.0, np.nan])), satellite_mean(np.array([np.nan]))
    assert (one.time_ns, one.satellites, none.satellites, none.reason) == (4, 1, 0, None)
    assert math.isnan(one.sigma_ns)
    assert math.isnan(none.time_ns)


@pytest.mark.parametrize("times_ns", [TWO_CAMPS_NS, (0.0, 300.0)])
def test_satellites_that_disagree_give_a_receiver_and_a_link_no_time(times_ns):
    assert receiver_clock([(time_ns, 1.0, time_ns, time_ns) for time_ns in times_ns]).reason == DISAGREE
    bench = Bench().both(range(3), lambda _, prn, code: times_ns[prn - 1], sats=range(1, len(times_ns) + 1))
    found = bench.on("epoch/G")[-1]
    assert (found.average_ns, found.iono_free_ns, found.blue_ns) == (None, None, None)
    assert (found.blue_reason, found.caveats, found.lab_clock) == (DISAGREE, DISAGREE, 0)
    assert {(signal.difference_ns, signal.caveats) for signal in found.signals} == {(None, DISAGREE)}


def files_that_disagree(folder, tracks):
    def value_ns(track, prn, code):
        return TWO_CAMPS_NS[prn % 4] if track in tracks else 7.0

    return (
        write_lines(folder / "a.258", made_lines(value_ns)),
        write_lines(folder / "b.258", made_lines(lambda *_: 0.0)),
    )


@pytest.mark.parametrize("options", [(), ("--all-in-view",)])
def test_satellites_that_disagree_give_a_comparison_no_time(tmp_path, options):
    paths = files_that_disagree(tmp_path, range(89))
    results = json.loads(triblue("compare", *paths, *options, "--json").stdout)["results"]
    assert {"L1C", "average", "iono_free"} <= {result["name"] for result in results}
    assert {(result["mean_ns"], result["caveats"]) for result in results} == {(None, DISAGREE)}
    assert DISAGREE in triblue("compare", *paths, *options, "--report", tmp_path / "report.html").stdout


def test_a_comparison_leaves_out_the_tracks_in_which_they_disagree(tmp_path):
    comparison = compare(Request(paths=files_that_disagree(tmp_path, {3, 4})))
    assert {(result.mean_ns, result.n) for result in comparison.results} == {(7.0, 87 * 8)}
    assert f"blue has no value in 2 of 89 tracks: {DISAGREE}." in comparison.notes


def test_a_new_arc_does_not_outweigh_satellites_that_are_known_to_be_noisy():
    noisy = [(time_ns, 300.0, time_ns, time_ns) for time_ns in (-250.0, 400.0, -100.0, 80.0)]
    clock = receiver_clock([*noisy, (115.0, 1.2, 115.0, float("nan"))]).reading
    assert abs(clock.time_ns) < 2 * clock.sigma_ns
