from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from tests.support.cggtts_text import HEADER, TEXT
from triblue.cggtts.day_files import append_track, write_days
from triblue.cggtts.reader import parse_cggtts, read_cggtts
from triblue.cggtts.schedule import LONGEST_PAUSE_S, TRACK_S, running_or_next, track_starts_s
from triblue.cggtts.tracks.blue import TrackCombiner
from triblue.settings import CggttsSettings

SETTINGS = CggttsSettings(lab_code="TS", receiver_code="_1")
TRACKS = TrackCombiner().tracks(parse_cggtts(TEXT))
NAME = "EZTS_160.258"


def append(folder, tracks, header=HEADER):
    return [append_track(folder, SETTINGS, header, track) for track in tracks][-1]


def test_the_schedule_has_one_long_pause_and_sometimes_a_ninetieth_track():
    minutes = [start_s // 60 for start_s in track_starts_s(57_607)]
    assert (len(minutes), minutes[0], minutes[-1]) == (90, 2, 23 * 60 + 58)
    assert [(a, b) for a, b in pairwise(minutes) if b - a != 16] == [(19 * 60 + 14, 19 * 60 + 42)]


@given(st.integers(10**9, 2 * 10**9))
def test_tracks_follow_each_other_across_days_without_overlap(unix_s):
    starts_s = [running_or_next(unix_s)]
    for _ in range(100):
        starts_s.append(running_or_next(starts_s[-1] + TRACK_S))
    assert {b - a - TRACK_S for a, b in pairwise(starts_s)} == {180, LONGEST_PAUSE_S}


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1), (0, 1, 1, 0, 2, 2)])
def test_tracks_end_up_in_order_and_once(tmp_path, order):
    path = append(tmp_path / "new", [TRACKS[at] for at in order])
    assert (path.name, path.read_text()) == (NAME, TEXT)
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("lost", [1, 60, 128, 300])
def test_a_write_that_a_power_cut_broke_off_is_mended(tmp_path, lost):
    (tmp_path / NAME).write_text(TEXT[:-lost])
    assert append(tmp_path, TRACKS[-1:]).read_text() == TEXT


@pytest.mark.parametrize(
    "change", [{"cable_ns": 99.0}, {"position_m": (3_967_001.0, 1_022_500.0, 4_872_650.5)}]
)
def test_a_new_calibration_or_position_sets_the_days_file_aside(tmp_path, change):
    before = append(tmp_path, TRACKS[:2]).read_text()
    after = read_cggtts(append(tmp_path, TRACKS[2:], replace(HEADER, **change)))
    assert (tmp_path / f"{NAME}.1").read_text() == before
    assert (after.header, len(after.lines)) == (replace(HEADER, **change), 4)


def test_another_file_of_that_name_is_not_overwritten(tmp_path):
    (tmp_path / NAME).write_text("notes")
    append(tmp_path, TRACKS)
    assert (tmp_path / f"{NAME}.1").read_text() == "notes"


def test_days_get_their_own_files_and_rev_date_stays_while_nothing_changes(tmp_path):
    days = [
        (replace(HEADER, revised=f"2023-11-1{day}", lab=lab), replace(track, mjd=60_258 + day))
        for day, lab in enumerate(("TEST", "TEST", "NEW"))
        for track in TRACKS
    ]
    written = [(p.name, read_cggtts(p).header.revised, n) for p, _, n in write_days(tmp_path, SETTINGS, days)]
    assert written == [
        ("EZTS_160.258", "2023-11-10", 3),
        ("EZTS_160.259", "2023-11-10", 3),
        ("EZTS_160.260", "2023-11-12", 3),
    ]
