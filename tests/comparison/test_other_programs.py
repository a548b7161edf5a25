"""CGGTTS that was made elsewhere: with a wrong position, or by a GTR51, which treats E5b in its own way."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

from tests.support.data import real
from tests.support.made_tracks import write_lines
from tests.support.programs import triblue
from tests.support.rinex_files import written
from tests.support.simulated_tracks import POSITION_M, recording, tracks_of
from triblue.api.comparison import compare
from triblue.cggtts.cells import paired_tables
from triblue.cggtts.position_check import position_error
from triblue.cggtts.reader import read_cggtts
from triblue.cggtts.track_line import layout_2e, parse_line
from triblue.cggtts.tracks.blue import TrackCombiner
from triblue.config.settings import ReceiverSettings
from triblue.geometry.code_correction import group_delays_m
from triblue.pipeline.links.track_pairs import TrackPairs, track_start
from triblue.studies.calibrate.delays import calibrate
from triblue.studies.compare.request import make_request
from triblue_drivers.signals import NS_PER_M

FILES = "gtr51/GZGTR560.258", "polarx5tr-ugr/EZUG0060.600", "pair-v01-nmia/trimble/57490.cctf"


def made_too_high(lines, by_m):
    return [
        replace(line, refsys_ns=line.refsys_ns + by_m * NS_PER_M * math.sin(math.radians(line.elevation_deg)))
        for line in lines
    ]


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("by_m", [14, -14])
def test_the_tracks_show_a_wrong_height(name, by_m):
    lines = read_cggtts(real(f"cggtts/{name}")).lines
    assert position_error(lines, None) is None
    wrong = position_error(made_too_high(lines, by_m), None)
    assert math.dist(wrong.east_north_up_m, (0, 0, -by_m)) < 3 * wrong.sigma_m < 8


def test_check_and_all_in_view_name_the_correction(tmp_path):
    right = real("cggtts/polarx5tr-ugr/EZUG0060.600")
    file = read_cggtts(right)
    wrong = write_lines(tmp_path / "wrong", made_too_high(file.lines, 14), position_m=file.header.position_m)
    done = triblue("cggtts", "check", wrong)
    assert (done.returncode, "-13.2 m up" in done.stdout) == (1, True)
    comparison = compare(wrong, right, all_in_view=True)
    assert "-13.2 m up" in comparison.warnings[0]
    assert "m from the header's position" in comparison.result("L3E").caveats


@pytest.fixture(scope="module")
def galileo(tmp_path_factory):
    """A recording, its first track, and its tracks as a GTR51 on the same antenna and clock writes them."""
    folder = tmp_path_factory.mktemp("e5b")
    epochs, ephemerides = recording(2790, protocol="novatel", signals=("E1C", "E5Q", "E7Q"), rate_hz=1 / 30)
    tracks = tracks_of(epochs, ephemerides, position=POSITION_M)
    delay_ns = {
        each.sat: group_delays_m(each, each.tgd2_s)[7] * NS_PER_M for each in ephemerides if each.tgd2_s
    }
    assert np.std(list(delay_ns.values())) > 2
    lines = [parse_line(row.line, layout_2e(True))[0] for track in tracks for row in track.rows]
    as_gtr51 = [
        replace(line, refsys_ns=line.refsys_ns + delay_ns[line.sat] * (line.signal == "E5b"))
        for line in lines
    ]
    gtr51 = write_lines(folder / "gtr51", as_gtr51, receiver="GTR51 2204005 1.12.0")
    return (
        written(folder / "raw", [*ephemerides, *epochs]),
        tracks[0],
        gtr51,
        write_lines(folder / "other", lines),
    )


def test_e5b_of_a_recording_agrees_with_a_gtr51s_and_with_another_programs(galileo):
    raw, _, gtr51, other = galileo
    for pair in (raw, gtr51), (gtr51, raw), (raw, other):
        result = compare(*pair, position=POSITION_M).result("E5b")
        assert abs(result.mean_ns) < 0.1
        assert result.scatter_ns < 0.1


def test_e5b_is_calibrated_alike_against_a_gtr51_and_another_program(galileo):
    raw, _, gtr51, other = galileo
    receivers = (ReceiverSettings(position=POSITION_M),) * 2
    for pair in (gtr51, raw), (raw, gtr51), (other, raw):
        (e5b,) = (each for each in calibrate(make_request(pair, receivers)).signals if each.code == "E5b")
        assert abs(e5b.difference_ns) < 0.1


def test_e5b_is_left_out_between_files_that_treat_it_differently(galileo):
    names = {result.name for result in compare(*galileo[2:]).results}
    assert names & {"E1", "E5a", "E5b"} == {"E1", "E5a"}


def test_e5b_agrees_in_a_link_by_tracks(galileo):
    _, track, gtr51, _ = galileo
    pairs = TrackPairs(mask_deg=10)
    pairs.add(0, track)
    pair = pairs.add(1, TrackCombiner().tracks(read_cggtts(gtr51))[0])
    a, b, _ = paired_tables(track_start(track), "E", pair.a, pair.b, far_apart=False)
    assert a.column_ns("E5b") == pytest.approx(b.column_ns("E5b"), abs=0.2)
