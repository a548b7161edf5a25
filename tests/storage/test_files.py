import asyncio
import sqlite3
from contextlib import closing

import pytest

from triblue.config.settings import Settings
from triblue.daemon.stored_state import StoredState
from triblue.storage.atomic_files import write_atomically
from triblue.storage.disk import Disk
from triblue.storage.sqlite_file import open_database
from triblue.storage.state import StateFile
from triblue.storage.state_folder import locked, state_folder
from triblue_drivers.errors import InputError


def read_state(path):
    return StateFile(path, StoredState, Disk()).read()


@pytest.mark.parametrize(
    "content",
    [b"", b'{"version": 1, "pipel', b"\0" * 99, b"[]", b'{"version": 1, "pipeline": 3}', b'{"version": 4}'],
)
def test_damaged_or_newer_state_is_set_aside_and_never_overwritten(tmp_path, content, caplog):
    path = tmp_path / "state.json"
    for number in 1, 2:
        path.write_bytes(content)
        assert read_state(path) is None
        assert (tmp_path / f"state.json.set-aside-{number}").read_bytes() == content
    assert "set aside" in caplog.text and not path.exists()


def test_a_write_that_fails_leaves_the_old_state(tmp_path):
    path = tmp_path / "state.json"
    write_atomically(path, b'{"version": 1, "pipeline": {"a": 1}}')
    (tmp_path / ".state.json.new").symlink_to("/dev/full")
    with pytest.raises(OSError, match="No space"):
        write_atomically(path, b"new")
    assert read_state(path).pipeline == {"a": 1}
    assert list(tmp_path.iterdir()) == [path]


def test_the_folder_has_one_holder_at_a_time(tmp_path):
    with locked(tmp_path), pytest.raises(InputError, match="--state-dir"), locked(tmp_path):
        pass
    with locked(tmp_path):
        pass


def test_the_default_folder_is_systemds_then_xdgs(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "xdg"))
    monkeypatch.setenv("STATE_DIRECTORY", f"{tmp_path}/a:{tmp_path}/b")
    assert state_folder(Settings()) == tmp_path / "a"
    monkeypatch.delenv("STATE_DIRECTORY")
    assert state_folder(Settings()) == tmp_path / "xdg/triblue"


def test_a_state_folder_that_cannot_be_written_is_named_with_the_cure(tmp_path, monkeypatch, caplog):
    """Root may write anywhere, so the kernel's answer is stood in for."""
    monkeypatch.setattr("os.access", lambda *_: False)
    with locked(tmp_path):
        assert "read-only or not this user's" in caplog.text


def test_a_state_file_that_cannot_be_written_is_a_fault_of_the_disk_until_it_can(tmp_path):
    async def scenario():
        disk = Disk()
        file = StateFile(tmp_path / "links.json", StoredState, disk)
        (tmp_path / ".links.json.new").symlink_to("/dev/full")
        assert not await file.save(StoredState())
        assert disk.fault("rx") == "cannot write links.json: No space left on device"
        assert await file.save(StoredState({"a": 1}))
        assert (disk.fault("rx"), await file.load()) == (None, StoredState({"a": 1}))

    asyncio.run(scenario())


def test_a_new_database_syncs_and_one_of_another_program_is_set_aside(tmp_path):
    with closing(sqlite3.connect(tmp_path / "a.sqlite")) as foreign:
        foreign.execute("CREATE TABLE theirs (x)")
    with closing(open_database(tmp_path / "a.sqlite", "CREATE TABLE ours (x)", ())) as database:
        assert database.execute("SELECT name FROM sqlite_master").fetchall() == [("ours",)]
        assert database.execute("PRAGMA synchronous").fetchone() == (1,)  # NORMAL
    assert (tmp_path / "a.sqlite.set-aside-1").exists()
