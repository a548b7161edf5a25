"""The list of a watched folder's files stays true, and a usual look costs no more as the folder grows."""

import os

import pytest

from triblue.daemon.sources.folder import listing
from triblue.daemon.sources.folder.listing import Listing


@pytest.fixture(autouse=True)
def rare_thorough_looks(monkeypatch):
    monkeypatch.setattr(listing, "_THOROUGH_SHARE", 1e-12)


def filled(folder, count):
    for number in range(count):
        (folder / f"{number}.rnx").write_text("old")
    os.utime(folder, (0, 0))
    found = Listing(folder, {folder / "state"})
    assert len(found.look()) == count
    return found


def test_a_usual_look_sees_what_comes_grows_is_replaced_and_goes(tmp_path):
    found = filled(tmp_path, 100)
    for name in "2026/005/new.rnx", "state/x", ".hidden/x", "new.rnx.part", os.fsdecode(b"\xe4.rnx"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("new")
    assert sorted(found.look()) == ["2026/005/new.rnx", "\\xe4.rnx"]
    (tmp_path / "2026/005/new.rnx").write_text("longer")
    (tmp_path / "new.rnx.part").rename(tmp_path / "0.rnx")
    (tmp_path / "1.rnx").unlink()
    assert sorted(found.look()) == ["0.rnx", "1.rnx", "2026/005/new.rnx"]
    assert "1.rnx" not in found.files
    assert found.look() == []


def test_a_thorough_look_sees_an_old_file_that_was_written_anew(tmp_path, monkeypatch):
    monkeypatch.setattr(listing, "_MAX_THOROUGH_PAUSE_S", 0.0)
    monkeypatch.setattr(listing, "_NEWEST_FILES", 0)
    found = filled(tmp_path, 3)
    (tmp_path / "0.rnx").write_text("written anew")
    assert found.look() == ["0.rnx"]


def test_a_usual_look_asks_for_as_few_files_of_a_year_as_of_a_week(tmp_path, monkeypatch):
    asked, usual_stat, counts = [], os.stat, []
    monkeypatch.setattr(os, "stat", lambda path, **more: asked.append(path) or usual_stat(path, **more))
    for files in 7 * 8, 365 * 8:
        (folder := tmp_path / str(files)).mkdir()
        found = filled(folder, files)
        (folder / "new.rnx").write_text("new")
        asked.clear()
        assert found.look() == ["new.rnx"]
        counts.append(len(asked))
    assert counts[0] == counts[1]
