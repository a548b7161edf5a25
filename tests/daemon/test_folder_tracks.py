"""No track of a watched folder is lost, doubled or rewritten, however its uploads come."""

import errno
import gzip
import io
import itertools
import os
import random
import re
import shutil
from collections import Counter
from pathlib import Path

import pytest
from msgspec.structs import replace
from pyubx2 import UBXReader

from tests.support.data import real
from tests.support.programs import triblue
from tests.support.uploads import SimulatedUploads, WatchedFolder
from triblue.cggtts.day_files import is_superseded
from triblue.cggtts.reader import read_cggtts
from triblue.config.settings import DelaySettings
from triblue.daemon.sources.folder import made_tracks
from triblue.daemon.sources.folder.made_tracks import NAVIGATION_WAIT_S, NEXT_UPLOAD_WAIT_S
from triblue.daemon.sources.folder.uploads import PATIENCE_S
from triblue.simulator import Scenario, SimulatedReceiver
from triblue_drivers.gnsstime import GpsTime

EPOCHS, MIDNIGHT = 240, 120
RAWX = b"\xb5\x62\x02\x15"


@pytest.fixture(scope="module")
def night():
    """Two hours around midnight."""
    return SimulatedUploads(EPOCHS, start_h=23)


@pytest.fixture(scope="module")
def expected(night, tmp_path_factory):
    """The day files that `cggtts write` gives."""
    folder = tmp_path_factory.mktemp("whole")
    (folder / "in").mkdir()
    (folder / "in/nav.rnx").write_bytes(night.navigation())
    (folder / "in/obs.rnx").write_bytes(night.observations())
    done = triblue("cggtts", "write", folder / "in", "--out", folder / "out")
    assert done.returncode == 0, done.stderr
    return contents(folder / "out")


@pytest.fixture
def watched(tmp_path):
    return WatchedFolder(tmp_path)


def contents(folder):
    """The current files. Tracks that a later upload has improved are kept beside them."""
    return {path.name: path.read_text() for path in folder.glob("*") if not is_superseded(path)}


def lines_of(files):
    return sorted(line for text in files.values() for line in text.partition("hhmmss")[2].splitlines()[1:])


def ids_of(files):
    return sorted({f"{line[0]}-{line[7:12]}-{line[13:19]}" for line in lines_of(files)})


def published_ids(watched):
    return sorted(track["id"] for track in watched.tracks())


def published_lines(watched):
    return sorted(row["line"] for track in watched.tracks() for row in track["rows"])


def upload_all(watched, night, first=0, stop=None):
    watched.upload(f"nav{first}.rnx", night.navigation(first, stop))
    watched.upload(f"obs{first}.rnx", night.observations(first, stop))
    watched.wait(PATIENCE_S)


def seeded_uploads(night, chance):
    """The night in pieces that may overlap, some of them twice, packed, or first in part."""
    cuts = [0, *sorted(chance.sample(range(1, EPOCHS), chance.randint(1, 5))), EPOCHS]
    pieces = [
        night.observations(max(a - chance.choice((0, 0, 7)), 0), b) for a, b in itertools.pairwise(cuts)
    ]
    halves = chance.choice(([(0, None)], [(0, MIDNIGHT), (MIDNIGHT, None)]))
    systems = chance.choice((["GE"], ["G", "E"]))
    pieces += [night.navigation(*half, each) for half in halves for each in systems]
    pieces += chance.sample(pieces, 2)
    chance.shuffle(pieces)
    for number, content in enumerate(pieces):
        name = f"{chance.choice(('', 'sub/'))}{chance.random():.6f}-{number}"
        whole = gzip.compress(content) if chance.random() < 0.3 else content
        if chance.random() < 0.3:
            yield name, whole[: chance.randrange(len(whole))]
        yield name, whole


@pytest.mark.parametrize("seed", range(int(os.environ.get("TRIBLUE_TEST_SEEDS", "6"))))
def test_any_order_delay_repetition_and_splitting_ends_as_cggtts_write(watched, night, expected, seed):
    chance = random.Random(seed)
    uploads = list(seeded_uploads(night, chance))
    epochs = 0
    while uploads:
        with watched:
            for _ in range(min(chance.randint(1, 4), len(uploads))):
                watched.upload(*uploads.pop(0))
                if delay_s := chance.choice((0, 1, 40, 2 * NEXT_UPLOAD_WAIT_S)):
                    watched.wait(delay_s)
        epochs += watched.monitor.epochs
    with watched:
        watched.wait(PATIENCE_S)
        watched.wait(NEXT_UPLOAD_WAIT_S)
        assert watched.notice() is None
    assert epochs + watched.monitor.epochs == EPOCHS
    assert contents(watched.day_files) == expected
    assert published_ids(watched) == ids_of(expected)


def test_pieces_out_of_order_are_published_with_the_lines_that_are_filed(watched, night, expected):
    with watched:
        watched.upload("nav.rnx", night.navigation())
        for piece in 0, 2, 1, 3:
            watched.upload(f"{piece}.rnx", night.observations(60 * piece, 60 * piece + 60))
            watched.wait()
    assert published_lines(watched) == lines_of(expected)
    assert contents(watched.day_files) == expected


@pytest.mark.parametrize("has_older", [False, True])
def test_the_tracks_are_made_when_their_navigation_arrives(watched, night, expected, has_older):
    with watched:
        if has_older:
            watched.upload("older.rnx", SimulatedUploads(2, start_h=21).navigation())
        watched.upload("obs.rnx", night.observations())
        watched.wait(NAVIGATION_WAIT_S / 2)
        assert watched.monitor.epochs == EPOCHS
        assert watched.tracks() == []
    with watched:
        watched.upload("nav.rnx", night.navigation())
        watched.wait()
    assert published_lines(watched) == lines_of(expected)


def test_tracks_go_out_in_the_end_if_no_better_navigation_comes(watched, night):
    with watched:
        watched.upload("older.rnx", SimulatedUploads(2, start_h=21).navigation())
        watched.upload("obs.rnx", night.observations())
        watched.wait(PATIENCE_S)
        watched.wait(NAVIGATION_WAIT_S)
    assert published_lines(watched) == lines_of(contents(watched.day_files)) != []


def test_a_track_across_a_file_that_was_taken_away_is_still_made(watched, night, expected):
    with watched:
        watched.upload("nav.rnx", night.navigation())
        for first in range(0, EPOCHS, 48):
            watched.upload("latest.rnx", night.observations(first, first + 48))
            watched.wait(PATIENCE_S)
    assert published_ids(watched) == ids_of(expected)
    assert contents(watched.day_files) == expected


def test_only_the_copies_that_a_track_may_need_are_kept(watched):
    with watched:
        for hour in 3, 8, 9:
            watched.upload("latest.rnx", SimulatedUploads(3, start_h=hour).observations())
            watched.wait(PATIENCE_S)
    assert len(list((watched.state / "receivers/rx/uploads").iterdir())) == 2


@pytest.mark.parametrize("is_late", [False, True])
def test_a_position_that_the_day_before_confirmed_stays_confirmed(watched, is_late):
    """The next day's data is too short to confirm it, and the day before ends long before midnight."""
    days = [SimulatedUploads(240, start_h=12), SimulatedUploads(40, start_h=24)]
    for number, day in enumerate(reversed(days) if is_late else days):
        with watched:
            watched.upload(f"{number}.nav", day.navigation())
            watched.upload(f"{number}.obs", day.observations())
            watched.wait(PATIENCE_S)
            watched.wait()
        if is_late and not number:
            assert "has not confirmed" in read_cggtts(watched.day_files / "GZXX0161.045").header.comments
    assert "position" not in read_cggtts(watched.day_files / "GZXX0161.045").header.comments


@pytest.mark.parametrize(("at", "wrong_day"), [(0, b"11"), (20, b"11"), (59, b"01")])
def test_one_epoch_with_a_wrong_date_costs_only_itself(watched, night, expected, at, wrong_day):
    pieces = re.split(rb"(?m)^(?=> 2026 01 04)", night.observations(0, 60))
    pieces[at + 1] = pieces[at + 1].replace(b"> 2026 01 04", b"> 2026 01 " + wrong_day)
    with watched:
        watched.upload("nav.rnx", night.navigation())
        for name, content in ("a.rnx", b"".join(pieces)), ("b.rnx", night.observations(60, 150)):
            watched.upload(name, content)
            watched.wait(PATIENCE_S)
    assert published_ids(watched) == [each for each in ids_of(expected) if "-61044-" in each]


def test_the_tracks_of_a_file_that_goes_before_its_day_is_made_are_not_lost(
    watched, night, expected, monkeypatch
):
    with watched:
        with monkeypatch.context() as patch:
            patch.setattr(made_tracks.MadeTracks, "is_resting", lambda *_: True)
            upload_all(watched, night, stop=100)
        assert watched.tracks() == []
        (watched.folder / "obs0.rnx").unlink()
        watched.wait()
    assert published_ids(watched) == ids_of(contents(watched.day_files)) != []
    assert set(published_lines(watched)) <= set(lines_of(expected))


def test_a_costly_day_rests_before_it_is_made_again(watched, night, monkeypatch):
    monkeypatch.setattr(made_tracks, "_COSTLY_CPU_S", 0.0)
    monkeypatch.setattr(made_tracks, "_REST_PER_CPU_S", 1e6)
    with watched:
        upload_all(watched, night, stop=50)
        before = watched.tracks()
        upload_all(watched, night, first=50, stop=100)
        assert watched.tracks() == before != []
        watched.wait(1e8)
    assert len(watched.tracks()) > len(before)


def test_captures_in_any_order_end_as_cggtts_write(watched, tmp_path):
    start = GpsTime(2400, 6 * 3600.0)
    receiver = SimulatedReceiver(Scenario(protocol="greis", rate_hz=1 / 30, start=start))
    pieces = [b"".join(map(receiver.epoch_bytes, range(first, first + 40))) for first in (0, 40, 80)]
    for number in 1, 2, 0:
        with watched:
            watched.upload(f"log{number}.jps", pieces[number])
            watched.wait(PATIENCE_S)
    done = triblue("cggtts", "write", watched.folder, "--out", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    assert contents(watched.day_files) == contents(tmp_path / "out")
    assert published_ids(watched) == ids_of(contents(tmp_path / "out"))


def test_a_capture_gets_its_tracks_from_navigation_that_comes_later(watched, night, expected):
    start = GpsTime(2400, 23 * 3600.0)
    receiver = SimulatedReceiver(Scenario(protocol="ubx", rate_hz=1 / 30, start=start))
    frames = (
        raw
        for raw, _ in UBXReader(io.BytesIO(b"".join(map(receiver.epoch_bytes, range(EPOCHS)))), parsing=False)
    )
    watched.settings = replace(watched.settings, position=night.position_m)
    with watched:
        watched.upload("log.ubx", b"".join(frame for frame in frames if frame.startswith(RAWX)))
        watched.wait(PATIENCE_S)
        assert watched.tracks() == []
        watched.upload("nav.rnx", night.navigation())
        watched.wait(PATIENCE_S)
    assert published_ids(watched) == ids_of(expected)


@pytest.mark.parametrize("failing", ["obs0.rnx", "nav0.rnx"])
@pytest.mark.parametrize("at_opening", range(1, 8))
def test_a_read_that_fails_once_is_tried_again(watched, night, expected, monkeypatch, failing, at_opening):
    openings, usual_open, notices = itertools.count(1), Path.open, []

    def failing_open(path, *arguments, **keywords):
        if path.name == failing and arguments == ("rb",) and next(openings) == at_opening:
            raise OSError(errno.EIO, "Input/output error")
        return usual_open(path, *arguments, **keywords)

    with watched:
        monkeypatch.setattr(Path, "open", failing_open)
        monkeypatch.setattr(watched.monitor, "publish_status", lambda: notices.append(watched.notice()))
        upload_all(watched, night, stop=40)
        watched.wait(PATIENCE_S)
        assert watched.notice() is None
    assert any("Input/output error" in each for each in notices if each)
    assert published_ids(watched) == ids_of(contents(watched.day_files)) != []
    assert set(published_lines(watched)) <= set(lines_of(expected))


def test_a_notice_goes_with_its_cause(watched, night):
    with watched:
        watched.upload("notes.txt", b"The antenna was cleaned.\n")
        watched.upload("obs.rnx", night.observations(0, 10)[:-100])
        watched.wait(PATIENCE_S)
        assert "notes.txt" in watched.notice()
        assert "obs.rnx" in watched.notice()
        (watched.folder / "notes.txt").unlink()
        watched.upload("obs.rnx", night.observations(0, 10))
        watched.wait()
        assert watched.notice() is None


@pytest.mark.parametrize(
    ("change", "removed"),
    [("delays", None), ("position", "receivers/rx/state.json"), ("position", "outbox.sqlite")],
)
def test_past_tracks_stay_when_the_settings_change(watched, night, change, removed):
    x_m, y_m, z_m = night.position_m
    changed = {"position": (x_m + 1.0, y_m, z_m), "delays": DelaySettings(cable_ns=25.0)}[change]
    watched.settings = replace(watched.settings, position=night.position_m)
    with watched:
        upload_all(watched, night, stop=MIDNIGHT + 50)
    before = contents(watched.day_files)
    if removed:
        (watched.state / removed).unlink()
    watched.settings = replace(watched.settings, **{change: changed})
    with watched:
        upload_all(watched, night, first=MIDNIGHT + 50)
    after = contents(watched.day_files)

    assert len(before) == 4
    for name, text in before.items():
        is_today = name.endswith("61.045")
        assert after[f"{name}.1" if is_today else name] == text
        assert (after[name] != text) == is_today
    assert len(after) == 6
    lost_with_the_outbox = set(ids_of(before)) if removed == "outbox.sqlite" else set()
    assert published_ids(watched) == sorted(set(ids_of(after)) - lost_with_the_outbox)


def test_tracks_that_were_waiting_are_published_as_filed_after_a_change(watched, night):
    with watched:
        watched.upload("older.rnx", SimulatedUploads(2, start_h=21).navigation())
        watched.upload("obs.rnx", night.observations(0, 100))
        watched.wait(PATIENCE_S)
    before = contents(watched.day_files)
    watched.settings = replace(watched.settings, delays=DelaySettings(cable_ns=25.0))
    with watched:
        watched.wait(NAVIGATION_WAIT_S)
    assert published_lines(watched) == lines_of(before) != []
    assert contents(watched.day_files) == before


def test_another_receiver_gets_a_file_of_its_own_and_an_alarm(watched, night):
    other = SimulatedUploads(EPOCHS, start_h=23, model="other")
    with watched:
        watched.upload("nav.rnx", night.navigation())
        watched.upload("b.rnx", night.observations(MIDNIGHT, 180))
        watched.wait()
        watched.upload("c.rnx", other.observations(180))
        watched.wait()
        watched.upload("a.rnx", night.observations(0, MIDNIGHT))
        watched.wait(PATIENCE_S)
        assert watched.monitor.identity.changes == 1
        assert watched.monitor.pipeline.status("waiting", None, Counter()).payload.caveat_receiver == 1
    receivers = {path.name[4:]: read_cggtts(path).header.receiver for path in watched.day_files.glob("G*")}
    assert {name: "other" in each for name, each in receivers.items()} == {
        "0161.044": False,
        "0161.045.1": False,
        "0161.045": True,
    }


def on_day(text, mjd):
    """A day file's lines, moved to another day."""
    head, units, body = text.partition("hhmmss")
    units_line, *lines = body.splitlines()
    moved = (f"{line[:7]}{mjd}{line[12:-2]}" for line in lines)
    return (
        head
        + units
        + "\n".join([units_line, *(f"{each}{sum(each.encode()) % 256:02X}" for each in moved), ""])
    ).encode()


def test_a_file_for_each_signal_is_merged_by_slot(watched, expected):
    head, units, body = expected["GZXX0161.045"].partition("hhmmss")
    units_line, *lines = body.splitlines()
    with watched:
        for signal in sorted({line[-6:-3] for line in lines}):
            own = [line for line in lines if line[-6:-3] == signal]
            watched.upload(signal, (head + units + "\n".join([units_line, *own, ""])).encode())
            watched.wait(PATIENCE_S)
    latest = {track["id"]: track for track in watched.tracks()}
    assert sorted(row["line"] for track in latest.values() for row in track["rows"]) == sorted(lines)


def test_the_reference_files_of_one_day_give_each_track_once_with_all_signals(watched):
    paths = sorted(real("reference-tracks").rglob("NYA1-*"))
    with watched:
        for path in paths:
            shutil.copy(path, watched.folder / path.name)
        watched.wait(PATIENCE_S)
    assert len(paths) == 2
    assert published_lines(watched) == sorted(line.text for path in paths for line in read_cggtts(path).lines)


def test_weeks_of_tracks_are_published_once_though_their_files_are_touched(watched, expected):
    days = range(60_000, 60_020)
    for _ in range(2):
        with watched:
            for mjd in days:
                watched.upload(f"{mjd}.cctf", on_day(expected["GZXX0161.045"], mjd))
            watched.wait(PATIENCE_S)
        (watched.state / "receivers/rx/state.json").unlink()
    counts = Counter(track["id"] for track in watched.tracks())
    assert set(counts.values()) == {1}
    assert {int(each.split("-")[1]) for each in counts} == set(days)


def test_a_new_upload_leads_to_reading_only_the_files_of_its_day(watched, night, monkeypatch):
    opened, usual_open = set(), Path.open

    def counting_open(path, *arguments, **keywords):
        opened.add(path)
        return usual_open(path, *arguments, **keywords)

    with watched:
        for day in range(3, 8):
            old = SimulatedUploads(3, start_h=24 * day - 12)
            watched.upload(f"old{day}.nav", old.navigation())
            watched.upload(f"old{day}.obs", old.observations())
        upload_all(watched, night, stop=60)
    monkeypatch.setattr(Path, "open", counting_open)
    with watched:
        upload_all(watched, night, first=60, stop=100)
    names = {path.name for path in opened if path.parent == watched.folder}
    assert names == {"nav0.rnx", "obs0.rnx", "nav60.rnx", "obs60.rnx"}
