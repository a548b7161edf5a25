"""What the frozen samples held has the same meaning in today's form. Expected values are read from them."""

import asyncio
import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import msgspec
import pytest

from tests.support.uploads import services_without_broker
from triblue.config.settings import ReceiverSettings
from triblue.daemon.receiver_store import restore
from triblue.daemon.sources.folder.day_notes import DayNote, DayNotes
from triblue.daemon.track_filer import WaitingTracks
from triblue.storage.migration import databases
from triblue.storage.migration.steps import upgrade_links, upgrade_receiver
from triblue.storage.outbox_database import OutboxDatabase
from triblue.storage.state import StateRow

HERE = Path(__file__).parent
OLD = "version_1", "version_2"


def copied(version, tmp_path):
    return shutil.copytree(HERE / version / "state", tmp_path / "state")


def frozen(version, name="a"):
    return json.loads((HERE / version / "state/receivers" / name / "state.json").read_text())


def tables(state):
    with closing(sqlite3.connect(state / "outbox.sqlite")) as outbox:
        return outbox.execute("PRAGMA user_version").fetchone(), list(outbox.iterdump())


def old_rows(state):
    with closing(sqlite3.connect(state / "outbox.sqlite")) as outbox:
        return {key: json.loads(data) for key, data in outbox.execute("SELECT * FROM kept")}


def with_services(state, job):
    async def run():
        async with services_without_broker(state) as services:
            return await job(services)

    return asyncio.run(run())


def restored(state, name="a"):
    pipeline, stored = with_services(state, lambda services: restore(ReceiverSettings(name=name), services))
    assert not list(state.rglob("*set-aside*"))
    return json.loads(msgspec.json.encode(pipeline.snapshot())), stored


@pytest.mark.parametrize(("version", "step_share"), [("version_1", 1 / 3.5), ("version_2", None)])
def test_the_learned_noise(tmp_path, version, step_share):
    old = frozen(version)["pipeline"]["multipath"]["noise"]
    noise = restored(copied(version, tmp_path))[0]["multipath"]["noise"]
    assert sum(old["weight"]) > 10
    assert (noise["weight"], noise["squares_m2"]) == (old["weight"], old["squares_m2"])
    expected = [weight * step_share for weight in old["weight"]] if step_share else old["step_weight"]
    assert noise["step_weight"] == pytest.approx(expected)


def test_the_code_average_of_version_1_starts_the_survey(tmp_path):
    average = frozen("version_1")["pipeline"]["station"]["code_solution"]
    estimate = restored(copied("version_1", tmp_path))[0]["station"]["survey"]["estimate"]
    assert (estimate["point_m"], estimate["span_s"]) == (average["position_m"], 120.0)
    assert estimate["covariance_m2"][1] == pytest.approx([0, 11.81, 0], abs=0.01)


def test_the_survey_of_version_2_stays(tmp_path):
    survey = frozen("version_2")["pipeline"]["station"]["survey"]
    assert restored(copied("version_2", tmp_path))[0]["station"]["survey"] == survey


def test_the_days_tracks_keep_the_pairs_that_version_1_used(tmp_path):
    day = restored(copied("version_1", tmp_path))[0]["tracks"]["day"]
    assert day["pairs"] == {"G": ["1C", "2L"], "E": ["1C", "5Q"]}


def test_one_band_makes_a_pair_with_itself_and_a_stored_pair_stays():
    by_code = {"G": {"L1C": "1C"}, "E": {"E1": "1C", "E5a": "5Q", "E5b": "7Q"}, "R": {"L1C": "1C"}}
    day = {"by_code": by_code, "pairs": {"E": ["1C", "7Q"]}}
    upgrade_receiver({"pipeline": {"tracks": {"day": day}}}, 2)
    assert day["pairs"] == {"G": ["1C", "1C"], "E": ["1C", "7Q"]}


@pytest.mark.parametrize(
    ("flags", "stage"),
    [
        ("", "unknown"),
        ("known", "normal"),
        ("known raised", "active"),
        ("raised acknowledged", "acknowledged"),
    ],
)
def test_an_alarms_flags_become_its_stage(flags, stage):
    def board():
        return {"latches": {"step": dict.fromkeys(flags.split(), True) | {"shelved_until_s": 5.0}}}

    upgrade_receiver({"pipeline": {"alarms": {"board": (of_receiver := board())}}}, 2)
    upgrade_links({"links": {"a-b": {"board": (of_link := board())}}}, 2)
    assert of_receiver == of_link == {"latches": {"step": {"stage": stage, "shelved_until_s": 5.0}}}


@pytest.mark.parametrize(("version", "name"), [("version_1", "a"), ("version_2", "b")])
def test_raised_alarms_come_from_the_outbox_alone(tmp_path, version, name):
    state = copied(version, tmp_path)
    shutil.rmtree(state / "receivers")
    old = old_rows(state)[f"{name}/alarms"]["board"]["latches"]
    raised = {kind: (each["id"], each["message"]) for kind, each in old.items() if each["raised"]}
    latches = restored(state, name)[0]["alarms"]["board"]["latches"]
    active = {kind: each for kind, each in latches.items() if each["stage"] == "active"}
    assert {kind: (each["id"], each["message"]) for kind, each in active.items()} == raised != {}


def test_waiting_tracks_of_version_1(tmp_path):
    state = copied("version_1", tmp_path)
    old = old_rows(state)["a/tracks"]
    new = with_services(state, lambda services: StateRow("a/tracks", WaitingTracks, services.outbox).load())
    lines = [row["line"] for _, track in old for row in track["rows"]]
    assert [row.line for _, track in new.tracks for row in track.rows] == lines != []


def test_a_days_note_of_version_2(tmp_path):
    state, track_id = copied("version_2", tmp_path), "G-61045-000600"
    note = with_services(
        state, lambda services: StateRow("uploads/days/61045", DayNote, services.outbox).load()
    )
    assert (note.made, note.uploaded) == ({track_id}, {track_id: (12, {"L3P", "L1C", "L2C"})})
    assert (note.setup, note.observed_until_s) == ("7ca39a24f24d1aa5", 1451607570.0)


def test_a_ledger_of_version_1_still_knows_what_has_gone_out(tmp_path):
    ledger = restored(state := copied("version_1", tmp_path), "uploads")[1].intake["folder"]
    assert ledger.has_epoch(1451563548.0) and not ledger.has_epoch(1451563608.0)
    note = with_services(state, lambda services: DayNotes("uploads", services).get(61044))
    assert note.uploaded == {"G-61044-120600": (20, set()), "G-61044-122200": (24, set())}


def test_only_the_newest_files_are_read_again_and_the_others_still_count():
    day_ns = 86_400 * 10**9
    files = {
        "old": [1, day_ns, None],
        "new": [1, 3 * day_ns, None],
        "no kind": [1, 3 * day_ns, None, None, []],
        "timed": [1, 4 * day_ns, None, "cggtts"],
    }
    upgrade_receiver({"intake": {"folder": (ledger := {"files": files})}}, 2)
    assert ledger == {"files": {"old": files["old"]}, "files_of_receiver": 1}


@pytest.mark.parametrize("version", OLD)
def test_an_outbox_whose_upgrade_fails_stays_whole_and_is_upgraded_later(tmp_path, monkeypatch, version):
    def fail(_):
        raise sqlite3.OperationalError("database or disk is full")

    state = copied(version, tmp_path)
    before, alarms = tables(state), old_rows(state)["a/alarms"]
    with closing(OutboxDatabase(state / "outbox.sqlite")) as outbox:
        with monkeypatch.context() as patch, pytest.raises(sqlite3.OperationalError):
            patch.setattr(databases, "OUTBOX", (*databases.OUTBOX, fail))
            outbox.kept("a/alarms")
        assert tables(state) == before
        assert json.loads(outbox.kept("a/alarms"))["pipeline"]["alarms"] == alarms
