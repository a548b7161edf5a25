"""A watched folder publishes one station's data, and has a way on when that station changes."""

import json
import re

import pytest

from tests.support.data import real
from tests.support.uploads import SimulatedUploads, WatchedFolder
from triblue.config.settings import RinexSettings
from triblue.daemon.sources.folder.uploads import PATIENCE_S
from triblue_drivers.errors import InputError
from triblue_drivers.files.recording import Recording

WTZR_M = 4075580.3565, 931854.0647, 4801568.3345
EPOCHS = 10


def wettzell(station, piece=0, marker=None):
    """Five minutes of one of two receivers that are 1.6 m apart."""
    path = real(f"rinex/wtzr-wtzz-2020-177/{station}00DEU_R_20201770000_01D_30S_MO_120epoch.rnx")
    header, *epochs = re.split(r"(?m)^(?=> )", path.read_text(encoding="latin-1"))
    if marker is not None:
        header = re.sub(r"(?m)^.{60}(?=MARKER NAME)", marker.ljust(60), header)
    return (header + "".join(epochs[piece * EPOCHS : (piece + 1) * EPOCHS])).encode("latin-1")


def give(watched, **files):
    for name, content in files.items():
        watched.upload(name, content)
    watched.wait(PATIENCE_S)
    watched.wait()


def state(watched):
    """The receiver, the epochs of this run, and the files that are skipped."""
    status = watched.monitor.status()
    skipped = re.findall(r"(\w+) as another station's", status.notice or "")
    return (status.model or "")[:5], watched.monitor.epochs, sorted(skipped)


@pytest.mark.parametrize("marker", [None, "", "SAME"])
def test_a_neighbours_hour_is_skipped_across_a_restart_and_the_true_one_is_taken(tmp_path, marker):
    watched = WatchedFolder(tmp_path)
    with watched:
        give(watched, first=wettzell("WTZR", 0, marker))
        give(watched, stray=wettzell("WTZZ", 1, marker))
        assert state(watched) == ("LEICA", EPOCHS, ["stray"])
    (watched.folder / "first").unlink()
    with watched:
        give(watched)
        assert state(watched)[1:] == (0, ["stray"])
        give(watched, second=wettzell("WTZR", 1, marker))
        assert state(watched) == ("LEICA", EPOCHS, ["stray"])
        (watched.folder / "stray").unlink()
        give(watched)
        assert state(watched) == ("LEICA", EPOCHS, [])


def test_a_ledger_that_names_no_station_learns_it_from_its_files_and_repeats_nothing(tmp_path):
    with (watched := WatchedFolder(tmp_path)):
        give(watched, **{f"own{piece}": wettzell("WTZR", piece) for piece in range(2)})
    ledger = json.loads((path := watched.state / "receivers/rx/state.json").read_text())["intake"]["folder"]
    old = {
        "files": {name: entry[:7] for name, entry in ledger["files"].items()},
        "spans_s": ledger["spans_s"],
    }
    path.write_text(json.dumps({"version": 2, "intake": {"folder": old}}))
    with watched:
        give(watched, stray=wettzell("WTZZ", 2))
        assert state(watched)[1:] == (0, ["stray"])


@pytest.mark.parametrize("at", range(3))
def test_the_stray_in_a_backlog_is_the_station_with_fewer_files(tmp_path, at):
    with WatchedFolder(tmp_path) as watched:
        give(watched, a=wettzell("WTZZ", at), **{f"b{piece}": wettzell("WTZR", piece) for piece in range(3)})
        assert state(watched) == ("LEICA", 3 * EPOCHS, ["a"])


def test_of_two_stations_with_equal_claims_none_is_taken_until_one_goes(tmp_path):
    with WatchedFolder(tmp_path) as watched:
        give(watched, a=wettzell("WTZZ"), b=wettzell("WTZR"))
        assert state(watched) == ("", 0, ["a", "b"])
        (watched.folder / "a").unlink()
        give(watched)
        assert state(watched) == ("LEICA", EPOCHS, [])


def test_the_configured_position_decides_between_neighbours(tmp_path):
    with WatchedFolder(tmp_path, position=WTZR_M) as watched:
        give(watched, a=wettzell("WTZZ"), b=wettzell("WTZR"))
        assert state(watched) == ("LEICA", EPOCHS, ["a"])


def test_a_far_station_is_skipped_even_if_it_comes_first(tmp_path):
    with WatchedFolder(tmp_path, position=WTZR_M) as watched:
        give(watched, far=real("rinex/esbc-2020-177/ESBC00DNK_R_20201770000_01D_30S_MO.crx.gz").read_bytes())
        assert state(watched) == ("", 0, ["far"])
        give(watched, own=wettzell("WTZR"))
        assert state(watched) == ("LEICA", EPOCHS, ["far"])


@pytest.mark.parametrize("position", [None, WTZR_M])
def test_the_true_hour_is_published_though_a_stray_came_first(tmp_path, position):
    with WatchedFolder(tmp_path, position=position) as watched:
        give(watched, stray=wettzell("WTZZ"))
        give(watched, first=wettzell("WTZR"))
        give(watched, second=wettzell("WTZR", 1))
        assert state(watched) == ("LEICA", 3 * EPOCHS, ["stray"])
        # Nothing tells which of the two receivers the configured delays are for.
        assert watched.monitor.status().caveat_receiver == 1


def test_without_a_position_the_configured_marker_keeps_out_a_stray_that_comes_first(tmp_path):
    with WatchedFolder(tmp_path, rinex=RinexSettings(name="WTZR00DEU")) as watched:
        give(watched, stray=wettzell("WTZZ"))
        assert state(watched) == ("", 0, ["stray"])
        give(watched, own=wettzell("WTZR"))
        assert state(watched) == ("LEICA", EPOCHS, ["stray"])


def test_the_station_that_the_receiver_is_named_for_takes_over_at_once(tmp_path):
    with WatchedFolder(tmp_path, name="wtzr") as watched:
        give(watched, **{f"stray{piece}": wettzell("WTZZ", piece) for piece in range(3)})
        give(watched, own=wettzell("WTZR", 3))
        assert state(watched) == ("LEICA", 4 * EPOCHS, [])


@pytest.mark.parametrize(("first_days", "skipped"), [(0, []), (2, ["own4", "own5"])])
def test_a_station_that_alone_goes_on_uploading_for_longer_takes_over(tmp_path, first_days, skipped):
    with WatchedFolder(tmp_path) as watched:
        give(watched, **{f"first{piece}": wettzell("WTZZ", piece) for piece in range(3)})
        watched.wait(first_days * 86_400)
        give(watched, first3=wettzell("WTZZ", 3))
        for piece in 4, 5:
            watched.wait(26 * 3600)
            give(watched, **{f"own{piece}": wettzell("WTZR", piece)})
        assert state(watched)[1:] == ((6 - len(skipped)) * EPOCHS, skipped)


def test_a_corrected_marker_name_is_taken_as_the_notice_says(tmp_path):
    night = SimulatedUploads(120, start_h=24)
    renamed = [night.observations(*piece).replace(b"TEST", b"ROOF") for piece in ((60, 90), (90, 120))]
    with WatchedFolder(tmp_path) as watched:
        give(watched, nav=night.navigation(), old=night.observations(0, 60))
        before = len(watched.tracks())
        give(watched, new=renamed[0])
        assert "move it into a subfolder named accepted" in watched.notice()
        (watched.folder / "accepted").mkdir()
        (watched.folder / "new").rename(watched.folder / "accepted/new")
        give(watched)
        give(watched, next=renamed[1])
        assert state(watched)[1:] == (120, [])
        assert watched.notice() is None
        ids = [track["id"] for track in watched.tracks()]
        assert len(set(ids)) == len(ids) > before > 0


@pytest.mark.parametrize(("old", "new"), [(b"4075580.8863", b"4075580.3111"), (b"LEICA GR50", b"LEICA GR99")])
def test_a_survey_or_an_exchanged_receiver_is_the_same_station(tmp_path, old, new):
    assert old in wettzell("WTZR")
    with WatchedFolder(tmp_path) as watched:
        give(watched, first=wettzell("WTZR"))
        give(watched, second=wettzell("WTZR", 1).replace(old, new))
        assert state(watched) == ("LEICA", 2 * EPOCHS, [])


def captures():
    names = "str1_polarx5_msm7.rtcm3", "str2_netr9_msm4.rtcm3"
    return [real(f"raw/rtcm3/{name}").read_bytes()[:80_000] for name in names]


def test_another_stations_capture_is_skipped(tmp_path):
    own, other = captures()
    with WatchedFolder(tmp_path) as watched:
        give(watched, own=own)
        before = state(watched)
        give(watched, other=other)
        assert state(watched) == (*before[:2], ["other"])


def test_another_stations_tracks_are_skipped(tmp_path):
    with WatchedFolder(tmp_path) as watched:
        give(watched, own=real("cggtts/pair-openttp-rx/GMRX0157.607").read_bytes())
        before = watched.tracks()
        give(watched, other=real("cggtts/pair-openttp-rx/GMRX0257.607").read_bytes())
        assert watched.tracks() == before != []
        assert state(watched) == ("Javad", 0, ["other"])


@pytest.mark.parametrize("kind", ["rinex", "captures"])
def test_a_command_refuses_a_folder_of_two_stations_without_names(tmp_path, kind):
    contents = captures() if kind == "captures" else [wettzell("WTZR", 0, ""), wettzell("WTZZ", 1, "")]
    for name, content in zip("ab", contents, strict=True):
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=r"several stations: \S+b does not go with \S+a, since its receiver"):
        Recording(tmp_path)
