"""A watched folder, filled as a GTR51 fills it."""

import gzip
import re

import pytest

from tests.support.daemon import Daemon
from tests.support.data import real
from tests.support.programs import triblue, wait_for
from tests.support.station import results, results_of_replay
from tests.support.uploads import SimulatedUploads


@pytest.fixture
def folder(tmp_path):
    (made := tmp_path / "uploads").mkdir()
    return made


@pytest.fixture
def daemon(tmp_path, folder, broker):
    return Daemon(tmp_path, folder, "--broker", broker.url)


@pytest.fixture(scope="module")
def hour():
    return SimulatedUploads(120, start_h=24)


def tags_s(listener):
    return [round(each["gps_tow_s"]) % 86_400 for each in listener.payloads("/signals")]


def test_rinex_is_taken_when_complete_and_once_across_restarts(folder, daemon, listener, hour):
    first = hour.observations(0, 40)
    (folder / "nav.rnx.gz").write_bytes(gzip.compress(hour.navigation()))
    (folder / "a.rnx").write_bytes(first[:-1000])
    (folder / "b.rnx.part").write_bytes(hour.observations(40, 80))
    (folder / "notes.txt").write_text("The antenna was cleaned on Monday.\n")
    with daemon:
        daemon.wait_for_log("notes.txt")
        listener.wait_for_more("/status")
        assert tags_s(listener) == []
        with (folder / "a.rnx").open("ab") as upload:
            upload.write(first[-1000:])
        daemon.wait_for_log("a.rnx: 40 epochs")
        daemon.stop()
    listener.sync()
    assert (
        results(listener.heard())["triblue/lab/rx/signals"]
        == (results_of_replay(folder / "a.rnx", "--nav", folder / "nav.rnx.gz")["triblue/lab/rx/signals"])
    )

    (folder / "a.rnx").unlink()
    (folder / "a.rnx.gz").write_bytes(gzip.compress(first))
    (folder / "b.rnx.part").rename(folder / "b.rnx")
    (folder / "0-overlapping.rnx").write_bytes(hour.observations(70, 120))
    before = {path: path.read_bytes() for path in folder.iterdir()}
    with daemon:
        daemon.wait_for_log("0-overlapping.rnx: 40 epochs, and 10 that were known")
        daemon.stop()
    listener.sync()

    assert "notes.txt" not in daemon.log
    assert tags_s(listener) == list(range(0, 3600, 30))
    assert listener.payloads("/signals")[0]["time"].startswith("2026-01-04T23:59:42")
    assert all(clock["time_ns"] is not None for clock in listener.payloads("/clock/G"))
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_stop_in_mid_file_repeats_and_loses_nothing(folder, daemon, listener):
    (folder / "day.rnx.gz").write_bytes(gzip.compress(SimulatedUploads(900).observations(), 1))
    with daemon:
        listener.wait_for_more("/signals")
        daemon.stop()
    with daemon:
        wait_for(lambda: len(listener.heard("/signals")) >= 900, "every epoch")
        daemon.stop()
    listener.sync()
    assert tags_s(listener) == list(range(0, 900 * 30, 30))


def made_cggtts(tmp_path, uploads, *flags):
    """The GPS day file of `cggtts write`."""
    (source := tmp_path / "source").mkdir()
    (source / "nav.rnx").write_bytes(uploads.navigation())
    (source / "obs.rnx").write_bytes(uploads.observations())
    made = triblue("cggtts", "write", source, "--out", tmp_path / "own", *flags)
    assert made.returncode == 0, made.stderr
    (path,) = (tmp_path / "own").glob("G*")
    return path


@pytest.mark.parametrize(("receiver", "date"), [("simulated", "2026-01-05"), ("GTR51", "2023-11-10")])
def test_a_growing_cggtts_file_gives_each_track_once_and_whole(
    tmp_path, folder, daemon, listener, hour, receiver, date
):
    path = real("cggtts/gtr51/GZGTR560.258") if receiver == "GTR51" else made_cggtts(tmp_path, hour)
    day = path.read_bytes()
    lines = re.findall(r"(?m)^G\d\d [^\r\n]*", day.decode())
    upload = folder / "GZGTR560.258"

    def heard():
        return [row["line"] for track in listener.payloads("/track") for row in track["rows"]]

    def upload_until_mid_track(share):
        """Returns the number of lines in the tracks before that one."""
        slots = list(dict.fromkeys(line[7:19] for line in lines))
        whole = [line[7:19] for line in lines].index(slots[int(share * len(slots))])
        upload.write_bytes(day[: day.index(lines[whole + 2].encode()) + 40])
        return whole

    whole = upload_until_mid_track(0.4)
    with daemon:
        wait_for(lambda: len(heard()) == whole, "the finished tracks")
        whole = upload_until_mid_track(0.7)
        wait_for(lambda: len(heard()) == whole, "the next tracks")
        daemon.stop()
    upload.write_bytes(day)
    with daemon:
        wait_for(lambda: len(heard()) >= len(lines), "the day")
        daemon.stop()
    listener.sync()

    assert heard() == lines
    tracks = listener.payloads("/track")
    assert all(track["time"].startswith(date) for track in tracks)
    assert all(any(blue["time_ns"] is not None for blue in track["blue"]) for track in tracks)
    assert not (daemon.state / "receivers/rx/cggtts").exists()


def test_a_receivers_own_tracks_take_the_topic_and_ours_are_only_filed(
    tmp_path, folder, daemon, listener, hour
):
    (folder / "nav.rnx.gz").write_bytes(gzip.compress(hour.navigation()))
    (folder / "hour.rnx").write_bytes(hour.observations(0, 120))
    own = made_cggtts(tmp_path, hour, "--cable-delay", 100)
    own = own.rename(folder / own.name)
    with daemon:
        daemon.wait_for_log("hour.rnx: 120 epochs")
        lines = own.read_text().partition("hhmmss")[2].splitlines()[1:]

        def heard():
            tracks = [track for track in listener.payloads("/track") if track["system"] == "G"]
            return [row["line"] for track in tracks for row in track["rows"]]

        wait_for(lambda: len(heard()) >= len(lines), "the receiver's tracks")
        daemon.stop()
    listener.sync()

    assert heard() == lines
    assert "E" in {track["system"] for track in listener.payloads("/track")}
    assert (daemon.state / "receivers/rx/cggtts" / own.name).read_text() != own.read_text()
