"""A watched folder, filled as a GTR51 fills it."""

import gzip
import re

import pytest

from tests.support.daemon import Daemon
from tests.support.data import real
from tests.support.programs import triblue, wait_for
from tests.support.station import results, results_of_replay

OBSERVATIONS = "rinex/wtzr-wtzz-2020-177/WTZZ00DEU_R_20201770000_01D_30S_MO_120epoch.rnx"
NAVIGATION = "rinex/esbc-2020-177/ESBC00DNK_R_20201770000_01D_MN.rnx.gz"


@pytest.fixture
def folder(tmp_path):
    (made := tmp_path / "uploads").mkdir()
    return made


@pytest.fixture
def daemon(tmp_path, folder, broker):
    return Daemon(tmp_path, folder, "--broker", broker.url)


def rinex(first, last):
    """A file of these epochs of the hour."""
    header, *epochs = re.split(rb"(?m)^(?=> )", real(OBSERVATIONS).read_bytes())
    return header + b"".join(epochs[first:last])


def tags_s(listener):
    return [round(each["gps_tow_s"]) % 86_400 for each in listener.payloads("/signals")]


def test_rinex_is_taken_when_complete_and_once_across_restarts(folder, daemon, listener):
    first = rinex(0, 40)
    (folder / "nav.rnx.gz").write_bytes(real(NAVIGATION).read_bytes())
    (folder / "a.rnx").write_bytes(first[:-1000])
    (folder / "b.rnx.part").write_bytes(rinex(40, 80))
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
        == (results_of_replay(folder / "a.rnx", "--nav", real(NAVIGATION))["triblue/lab/rx/signals"])
    )

    (folder / "a.rnx").unlink()
    (folder / "a.rnx.gz").write_bytes(gzip.compress(first))
    (folder / "b.rnx.part").rename(folder / "b.rnx")
    (folder / "0-overlapping.rnx").write_bytes(rinex(70, 120))
    before = {path: path.read_bytes() for path in folder.iterdir()}
    with daemon:
        daemon.wait_for_log("0-overlapping.rnx: 40 epochs, and 10 that were known")
        daemon.stop()
    listener.sync()

    assert "notes.txt" not in daemon.log
    assert tags_s(listener) == list(range(0, 3600, 30))
    assert listener.payloads("/signals")[0]["time"].startswith("2020-06-24T23:59:42")
    assert all(clock["time_ns"] is not None for clock in listener.payloads("/clock/G"))
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_stop_in_mid_file_repeats_and_loses_nothing(folder, daemon, listener):
    (folder / "day.crx.gz").write_bytes(
        real("rinex/gras-1s/GRAS00FRA_R_20223151700_15M_01S_MO.crx.gz").read_bytes()
    )
    with daemon:
        listener.wait_for_more("/signals")
        daemon.stop()
    with daemon:
        wait_for(lambda: len(listener.heard("/signals")) >= 900, "every epoch")
        daemon.stop()
    listener.sync()
    assert tags_s(listener) == list(range(17 * 3600, 17 * 3600 + 900))


def test_a_growing_cggtts_file_gives_each_track_once_and_whole(folder, daemon, listener):
    day = real("cggtts/gtr51/GZGTR560.258").read_bytes()
    lines = re.findall(r"(?m)^G\d\d [^\r\n]*", day.decode())
    upload = folder / "GZGTR560.258"

    def heard():
        return [row["line"] for track in listener.payloads("/track") for row in track["rows"]]

    upload.write_bytes(day[: day.index(lines[500].encode()) + 40])
    with daemon:
        wait_for(lambda: len(heard()) > 400, "the finished tracks")
        upload.write_bytes(day[: day.index(lines[1000].encode()) + 40])
        wait_for(lambda: len(heard()) > 900, "the next tracks")
        daemon.stop()
    upload.write_bytes(day)
    with daemon:
        wait_for(lambda: len(heard()) >= len(lines), "the day")
        daemon.stop()
    listener.sync()

    assert heard() == lines
    tracks = listener.payloads("/track")
    assert all(track["time"].startswith("2023-11-10") for track in tracks)
    assert all(any(blue["time_ns"] is not None for blue in track["blue"]) for track in tracks)
    assert not (daemon.state / "receivers/rx/cggtts").exists()


def test_a_receivers_own_tracks_take_the_topic_and_ours_are_only_filed(tmp_path, folder, daemon, listener):
    (folder / "nav.rnx.gz").write_bytes(real(NAVIGATION).read_bytes())
    (folder / "hour.rnx").write_bytes(rinex(0, 120))
    made = triblue("cggtts", "write", folder, "--out", tmp_path / "own", "--cable-delay", 100)
    assert made.returncode == 0, made.stderr
    (own,) = (tmp_path / "own").glob("G*59.025")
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
