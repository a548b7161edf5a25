from itertools import pairwise, permutations

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from tests.support.cggtts_text import HEADER as OTHER_PROGRAMS_HEADER
from tests.support.cggtts_text import TEXT as OTHER_PROGRAMS_TEXT
from triblue.cggtts.day_files import append_track, filed_tracks, is_superseded, write_days
from triblue.cggtts.header import format_header
from triblue.cggtts.reader import parse_cggtts, read_cggtts
from triblue.cggtts.schedule import LONGEST_PAUSE_S, TRACK_S, running_or_next, track_starts_s
from triblue.cggtts.tracks.blue import TrackCombiner
from triblue.config.settings import CggttsSettings

HEADER = replace(OTHER_PROGRAMS_HEADER, receiver="MODEL 7 triblue 0.1")
TEXT = OTHER_PROGRAMS_TEXT.replace(format_header(OTHER_PROGRAMS_HEADER), format_header(HEADER))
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
    "change",
    [
        {"cable_ns": 99.0},
        {"position_m": (3_967_001.0, 1_022_500.0, 4_872_650.5)},
        {"receiver": "MODEL 8 triblue 0.1"},
    ],
)
def test_a_new_receiver_calibration_or_position_sets_the_days_file_aside(tmp_path, change):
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


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def write(folder, tracks, **options):
    list(write_days(folder, SETTINGS, tracks, **options))
    return contents(folder)


def test_a_day_with_three_headers_is_the_same_in_any_order_and_when_written_again(tmp_path):
    day = [(replace(HEADER, cable_ns=float(at)), track) for at, track in enumerate(TRACKS)]
    whole = write(tmp_path / "whole", day)
    assert [parse_cggtts(whole[NAME + end]).header.cable_ns for end in (".1", ".2", "")] == [0, 1, 2]
    assert write(tmp_path / "whole", day) == whole
    for at, order in enumerate(permutations(day)):
        for header, track in order * 2:
            append_track(tmp_path / str(at), SETTINGS, header, track)
        assert contents(tmp_path / str(at)) == whole
    filed = filed_tracks(tmp_path / "whole", SETTINGS, 60_258)
    assert {name: header.cable_ns for name, header in filed.items()} == {t.id: h.cable_ns for h, t in day}


CORRECTED = replace(HEADER, cable_ns=99.0)
KEPT = f"{NAME}.superseded-1"


def under(header, tracks=TRACKS):
    return [(header, track) for track in tracks]


def changed(track):
    return replace(track, rows=[replace(row, line=row.line.replace("-302", "-303")) for row in track.rows])


def test_a_corrected_day_takes_the_standard_name_and_each_version_is_kept_once(tmp_path, caplog):
    append(tmp_path, TRACKS)
    append(tmp_path, TRACKS, CORRECTED)
    assert contents(tmp_path) == {NAME: TEXT}
    new = write(tmp_path, under(CORRECTED))
    assert (len(new), new[KEPT], parse_cggtts(new[NAME]).header) == (2, TEXT, CORRECTED)
    assert f"kept as {KEPT}" in caplog.text
    for header in HEADER, CORRECTED, HEADER, CORRECTED, CORRECTED:
        after = write(tmp_path, under(header))
    assert after == new | {f"{NAME}.superseded-2": new[NAME]}
    assert [path.name for path in tmp_path.iterdir() if not is_superseded(path)] == [NAME]


def test_the_track_across_midnight_goes_with_a_corrected_header_and_stays_with_the_same(tmp_path):
    append(tmp_path / "old", TRACKS)
    assert write(tmp_path / "old", under(HEADER, TRACKS[:2])) == {NAME: TEXT}
    after = write(tmp_path / "old", under(CORRECTED, TRACKS[:2]))
    assert after == write(tmp_path / "fresh", under(CORRECTED, TRACKS[:2])) | {KEPT: TEXT}


def test_a_correction_of_the_morning_leaves_the_rest_of_the_day_current(tmp_path):
    append(tmp_path, TRACKS)
    write(tmp_path, under(CORRECTED, TRACKS[:1]))
    filed = filed_tracks(tmp_path, SETTINGS, 60_258)
    assert [filed[track.id].cable_ns for track in TRACKS] == [99.0, 100.25, 100.25]


def test_a_day_that_grows_keeps_no_copy_and_one_whose_lines_change_keeps_one(tmp_path):
    for end in 1, 2, 3:
        assert list(write(tmp_path / "grows", under(HEADER, TRACKS[:end]))) == [NAME]
        write(tmp_path / "remade", under(HEADER, [*TRACKS[: end - 1], changed(TRACKS[end - 1])]))
    after = write(tmp_path / "remade", under(HEADER))
    assert after == {NAME: TEXT, KEPT: TEXT.replace("-302", "-303")}


def test_a_folder_with_the_same_tracks_in_two_files_is_mended(tmp_path):
    new = write(tmp_path / "fresh", under(CORRECTED, TRACKS[:2]))[NAME]
    append(tmp_path / "old", TRACKS)
    (tmp_path / "old" / f"{NAME}.1").write_text(new)
    assert write(tmp_path / "old", under(CORRECTED, TRACKS[:2])) == {NAME: new, KEPT: TEXT}


@pytest.mark.parametrize(("count", "kept_as"), [(1, f"{NAME}.1"), (3, KEPT)])
def test_another_programs_file_is_kept_whole(tmp_path, count, kept_as):
    (tmp_path / NAME).write_text(OTHER_PROGRAMS_TEXT)
    for _ in range(2):
        after = write(tmp_path, under(HEADER, TRACKS[:count]))
    assert (len(after), after[kept_as], parse_cggtts(after[NAME]).header) == (2, OTHER_PROGRAMS_TEXT, HEADER)


def test_a_header_that_was_edited_by_hand_is_kept(tmp_path):
    edited = append(tmp_path, TRACKS[:1]).read_text().replace("FRAME", "COMMENTS = by hand\nFRAME")
    (tmp_path / NAME).write_text(edited)
    append(tmp_path, TRACKS[1:])
    assert (tmp_path / KEPT).read_text() == edited
    assert read_cggtts(tmp_path / NAME).lines == parse_cggtts(TEXT).lines


def test_correcting_a_day_leaves_the_next_days_file_as_it_was(tmp_path):
    before = write(tmp_path, under(HEADER, [TRACKS[0], replace(TRACKS[0], mjd=60_259)]))
    assert write(tmp_path, under(CORRECTED, TRACKS[:1]))["EZTS_160.259"] == before["EZTS_160.259"]


def test_a_late_name_an_upgrade_and_a_new_signal_stay_in_one_file(tmp_path):
    told = {"receiver": "MODEL 7 triblue 0.1", "delays_ns": HEADER.delays_ns | {"GAL E6": 1.0}}
    changes = [{"receiver": "triblue 0.1"}, told, {"receiver": "triblue 0.2"}]
    for change, track in zip(changes, TRACKS, strict=True):
        path = append(tmp_path, [track], replace(HEADER, **change))
    file = read_cggtts(path)
    assert (list(contents(tmp_path)), file.header, file.findings) == ([NAME], replace(HEADER, **told), [])


def test_a_caveat_about_any_track_stands_in_the_header(tmp_path):
    for comments, track in zip(
        ("", "the position is 44 m off", "the position is 45 m off"), TRACKS, strict=True
    ):
        append(tmp_path, [track], replace(HEADER, comments=comments))
    write(tmp_path, [(replace(HEADER, comments=""), TRACKS[0])])
    assert read_cggtts(tmp_path / NAME).header.comments == "the position is 45 m off"


def test_rev_date_does_not_depend_on_the_order_of_the_days(tmp_path):
    days = [
        (replace(HEADER, revised=f"2023-11-1{at}"), replace(TRACKS[0], mjd=60_258 + at)) for at in range(3)
    ]
    assert write(tmp_path / "back", days[::-1]) == write(tmp_path / "forth", days)
