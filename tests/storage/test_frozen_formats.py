"""State folders of each format version, from simulated receivers. Every release must open them whole.

Never change the files in the folders beside this one. `freeze.py` makes that of a new version.
"""

import contextlib
import json
import shutil
import socket
import sqlite3
from collections import deque
from functools import partial
from pathlib import Path

import msgspec
import pytest

from tests.support.daemon import Daemon, Listener
from tests.support.programs import Mosquitto, free_port, wait_for
from tests.support.station import results_of_replay
from triblue.alarms.notification import NotifierState
from triblue.cggtts.model import Header
from triblue.config.loading import load_config
from triblue.config.settings import ArchiveSettings
from triblue.daemon.links import StoredLinks
from triblue.daemon.stored_state import StoredState
from triblue.dashboard.history import queries
from triblue.dashboard.history.storage import Storage
from triblue.payloads.tracks import Track
from triblue.pipeline import Pipeline
from triblue.pipeline.links.link import Link
from triblue.pipeline.stored_pipeline import StoredPipeline
from triblue.storage.archive import Archive, Frames
from triblue.storage.disk import Disk
from triblue.storage.migration.steps import upgrade_links, upgrade_receiver
from triblue.storage.state import StateFile

FROZEN = Path(__file__).parent / "version_1"
JSON_FILES = "receivers/a/state.json", "receivers/uploads/state.json", "links.json", "notifications.json"


@pytest.fixture
def state(tmp_path, request):
    shutil.copytree(FROZEN.with_name(getattr(request, "param", FROZEN.name)), tmp_path, dirs_exist_ok=True)
    (tmp_path / "uploads").mkdir()
    with socket.socket() as refusing:  # bound, so the notifications can reach nobody else
        refusing.bind(("127.0.0.1", 0))
        with (tmp_path / "station.toml").open("a") as config:
            config.write(f'[notify]\nurls = ["json://127.0.0.1:{refusing.getsockname()[1]}/hook"]\n')
        yield tmp_path / "state"


@pytest.fixture
def settings(state):
    return load_config(state.parent / "station.toml")


def lost(frozen, opened):
    """The places in `frozen` whose values `opened` lacks. It may have more keys, and longer records."""

    def leaves(value, place=()):
        if not isinstance(value, dict | list):
            yield place, value
            return
        for key, each in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(each, (*place, key))

    kept = dict(leaves(json.loads(msgspec.json.encode(opened, order="deterministic"))))
    return [place for place, value in leaves(frozen) if kept.get(place, ...) != value]


def read_state(path):
    return StateFile(path, StoredState, Disk(), upgrade=upgrade_receiver).read()


def upgraded(path, upgrade):
    """The file's JSON in today's form. What the conversions make of each value is tested with them."""
    document = json.loads(path.read_text())
    version = document.pop("version")
    upgrade(state := document.get("state", document), version)
    return state


def query(path, statement):
    with contextlib.closing(sqlite3.connect(path)) as database:
        return database.execute(statement).fetchall()


@pytest.mark.parametrize("name", ["a", "uploads"])
def test_a_receivers_state(state, settings, name):
    path = state / "receivers" / name / "state.json"
    frozen, stored = upgraded(path, upgrade_receiver), read_state(path)
    assert lost(frozen, stored) == []
    assert lost(frozen["pipeline"], StoredPipeline.of(stored.pipeline)) == []
    receiver = next(each for each in settings.receivers if each.name == name)
    del frozen["pipeline"]["alarms"]["board"]  # what was normal is judged afresh
    assert lost(frozen["pipeline"], Pipeline(receiver, stored.pipeline).snapshot()) == []


def test_links(state, settings):
    frozen = upgraded(state / "links.json", upgrade_links)
    stored = StateFile(state / "links.json", StoredLinks, Disk(), upgrade=upgrade_links).read()
    assert lost(frozen, stored) == []
    del frozen["links"]["a-b"]["board"]
    link = Link(settings.links[0], settings.station, stored.links["a-b"])
    assert lost(frozen["links"]["a-b"], link.snapshot()) == []


def test_notifications(state):
    frozen = json.loads((state / "notifications.json").read_text())["state"]
    assert all(frozen.values())
    frozen["raised"].sort()  # a set
    assert lost(frozen, StateFile(state / "notifications.json", NotifierState, Disk()).read()) == []


def test_the_dashboards_history(state):
    """history.json has what the release that wrote the file answered."""
    path, answered = state / "history.sqlite", json.loads((FROZEN / "history.json").read_text())
    rows = query(path, "SELECT * FROM record")
    storage = Storage(path, 1e9, clock=lambda: max(row[5] for row in rows))
    for asked, answer in answered["traces"]:
        window = queries.Window(**asked)
        assert lost(answer, json.loads(storage.use(partial(queries.traces, window=window)))) == []
    assert lost(answered["alarms"], json.loads(storage.use(queries.alarms))) == []
    storage.close()
    assert storage.problem is None
    assert query(path, "SELECT * FROM record") == rows


def test_the_archive_is_replayed_and_continued_and_a_later_version_is_left_alone(state):
    folder = state / "receivers/b/raw"
    assert len(results_of_replay(folder)["triblue/lab/rx/signals"]) == 4
    (later := folder / "00000001-20300101T000000Z.v2.raw").write_bytes(b"later")
    Archive(folder, ArchiveSettings()).write(deque([Frames(b"more", b"")]))
    assert [path.name[:8] for path in sorted(folder.glob("*.v1.raw"))] == ["00000001", "00000002"]
    Archive(folder, ArchiveSettings(max_size_mb=1e-6)).write(deque([Frames(b"pushes the old ones out", b"")]))
    assert later.read_bytes() == b"later"


def test_an_archive_of_version_2_opens_whole_with_its_counter():
    """results.json has the times that the release that wrote the archive published."""
    folder = FROZEN.with_name("version_2_archive")
    assert_replays_as_published(folder, "--config", folder / "station.toml")


def test_an_archive_with_a_set_up_needs_no_flag():
    assert_replays_as_published(FROZEN.with_name("archive_with_setup"))


def assert_replays_as_published(folder, *flags):
    published = json.loads((folder / "results.json").read_text())
    replayed = results_of_replay(folder / "raw", *flags)
    assert sum(each["time_ns"] is not None for each in published["clock/G"]) >= 5
    for topic, payloads in published.items():
        assert lost(payloads, replayed[f"triblue/lab/rx/{topic}"]) == []


def test_the_daemon_delivers_the_outbox_files_its_tracks_and_keeps_its_alarms(tmp_path, state):
    waiting = query(state / "outbox.sqlite", "SELECT topic, CAST(payload AS TEXT) FROM outbox ORDER BY id")
    journal = query(state / "outbox.sqlite", "SELECT * FROM journal")
    kept = dict(query(state / "outbox.sqlite", "SELECT key, state FROM kept"))
    tracks = json.loads(kept["a/tracks"])
    assert lost(tracks, msgspec.convert(tracks, list[tuple[Header, Track]])) == []
    lines = [row["line"] for _, track in tracks for row in track["rows"]]
    with (
        Mosquitto(tmp_path) as broker,
        Listener(tmp_path, broker.port) as listener,
        Daemon(tmp_path, "--config", tmp_path / "station.toml", "--broker", broker.url) as daemon,
    ):
        wait_for(lambda: len(listener.heard("/a/alarm/multipath")) > 2, "the restored alarm")
        assert listener.payloads("/a/alarm/multipath")[-1]["state"] == "active"
        records = [(each.topic, each.text) for each in listener.heard() if (each.topic, each.text) in waiting]
        assert records[: len(waiting)] == waiting
        daemon.stop()
    filed = "".join(path.read_text() for path in (state / "receivers/a/cggtts").iterdir())
    assert [filed.count(line) for line in lines] == [1] * len(lines) != []
    assert query(state / "outbox.sqlite", "SELECT * FROM journal")[: len(journal)] == journal
    assert "damaged" not in daemon.log
    assert not list(state.rglob("*set-aside*"))


@pytest.mark.parametrize("state", ["version_2"], indirect=True)
def test_every_value_of_version_2_is_read(state):
    for name in "a", "uploads":
        frozen = upgraded(path := state / "receivers" / name / "state.json", upgrade_receiver)
        stored = read_state(path)
        assert lost(frozen, msgspec.to_builtins(stored, str_keys=True)) == []
        assert lost(frozen["pipeline"], StoredPipeline.of(stored.pipeline)) == []
    links = upgraded(state / "links.json", upgrade_links)
    stored_links = StateFile(state / "links.json", StoredLinks, Disk(), upgrade=upgrade_links).read()
    assert lost(links, msgspec.to_builtins(stored_links, str_keys=True)) == []
    storage = Storage(state / "history.sqlite", 1e9)
    assert b"no_data" in storage.use(queries.alarms)
    storage.close()


@pytest.mark.parametrize("state", ["version_3"], indirect=True)
def test_every_value_of_version_3_is_taken_up_again(state, settings):
    kept = dict(query(state / "outbox.sqlite", "SELECT key, state FROM kept"))
    for receiver in settings.receivers:
        frozen = upgraded(path := state / "receivers" / receiver.name / "state.json", upgrade_receiver)
        stored = read_state(path)
        assert lost(frozen, msgspec.to_builtins(stored, str_keys=True)) == []
        assert lost(frozen["pipeline"], StoredPipeline.of(stored.pipeline)) == []
        snapshot = Pipeline(receiver, stored.pipeline, folder=bool(stored.intake)).snapshot()
        assert lost(frozen["pipeline"], snapshot) == []
        assert "alarms" not in frozen["pipeline"]
        alarms = json.loads(kept[f"{receiver.name}/alarms"])["pipeline"]
        taken_up = Pipeline(receiver, alarms, folder=bool(stored.intake)).alarm_snapshot()
        board = alarms["alarms"].pop("board")  # what was normal is judged afresh
        assert lost(alarms["alarms"], taken_up) == []
        if receiver.name == "a":
            assert taken_up["board"]["latches"]["disk"] == board["latches"]["disk"]
            assert board["latches"]["disk"]["stage"] == "acknowledged"
    frozen = upgraded(state / "links.json", upgrade_links)["links"]["a-b"]
    stored = StateFile(state / "links.json", StoredLinks, Disk(), upgrade_links).read().links["a-b"]
    assert lost(frozen, msgspec.to_builtins(stored, str_keys=True)) == []
    del frozen["board"]
    snapshot = Link(settings.links[0], settings.station, stored).snapshot()
    assert lost(frozen, msgspec.to_builtins(snapshot, str_keys=True)) == []


@pytest.mark.parametrize("state", ["version_2", "version_3"], indirect=True)
def test_the_daemon_goes_on(tmp_path, state):
    waiting = query(state / "outbox.sqlite", "SELECT topic, CAST(payload AS TEXT) FROM outbox ORDER BY id")
    journal = query(state / "outbox.sqlite", "SELECT * FROM journal")
    arguments = "--config", tmp_path / "station.toml"
    with (
        Mosquitto(tmp_path) as broker,
        Listener(tmp_path, broker.port) as listener,
        Daemon(tmp_path, *arguments, "--broker", broker.url, http=f"127.0.0.1:{free_port()}") as daemon,
    ):
        wait_for(lambda: {(each.topic, each.text) for each in listener.heard()} >= set(waiting), "the outbox")
        daemon.wait_for_log("watching")
        daemon.stop()
    assert waiting
    assert query(state / "outbox.sqlite", "SELECT * FROM journal")[: len(journal)] == journal != []
    assert "damaged" not in daemon.log
    assert not list(state.rglob("*set-aside*"))


def test_files_of_a_later_version_are_set_aside_unharmed(tmp_path, state):
    for name in JSON_FILES:
        (state / name).write_text(json.dumps(json.loads((state / name).read_text()) | {"version": 4}))
    query(state / "outbox.sqlite", "PRAGMA user_version = 4")
    later = {name: (state / name).read_bytes() for name in (*JSON_FILES, "outbox.sqlite")}
    with (
        Mosquitto(tmp_path) as broker,
        Daemon(tmp_path, "--config", tmp_path / "station.toml", "--broker", broker.url) as daemon,
    ):
        daemon.wait_for_log("format version 4", len(later))
        daemon.stop()
    assert {name: (state / f"{name}.set-aside-1").read_bytes() for name in later} == later
