import asyncio
import sqlite3
from contextlib import closing

import pytest

from triblue.storage import outbox_database
from triblue.storage.disk import Disk
from triblue.storage.outbox import Outbox
from triblue.storage.outbox_database import Record


def records(numbers, kind="transition"):
    return [Record("rx/event", b"%d" % number, False, kind) for number in numbers]


async def stored(outbox, added):
    for record in added:
        outbox.add(record)
    return await outbox.store()


async def delivered(outbox):
    taken = []
    while batch := await outbox.take():
        taken += batch
        await outbox.confirm()
    return taken


def test_what_was_not_confirmed_comes_again_in_order_after_a_restart(tmp_path):
    async def scenario():
        first = Outbox(tmp_path / "o.sqlite", Disk())
        first.keep("rx", b"raised")
        await stored(first, records(range(250)))
        confirmed = await first.take()
        await first.confirm()
        assert await first.take() == await first.take() != confirmed
        await first.close()
        second = Outbox(tmp_path / "o.sqlite", Disk())
        await stored(second, records([250]))
        assert confirmed + await delivered(second) == records(range(251))
        assert second.empty and await second.kept("rx") == b"raised"
        await second.close()

    asyncio.run(scenario())


def test_records_flow_in_order_from_memory_while_the_disk_fails(tmp_path):
    async def scenario():
        (tmp_path / "state").touch()  # so that the folder cannot be made
        disk = Disk()
        outbox = Outbox(tmp_path / "state/o.sqlite", disk)
        assert not await stored(outbox, records(range(150)))
        assert "cannot write the outbox" in disk.fault("rx")
        taken = await outbox.take()
        await outbox.confirm()
        (tmp_path / "state").unlink()
        assert await stored(outbox, records([150]))
        assert taken + await delivered(outbox) == records(range(151))
        assert disk.fault("rx") is None
        await outbox.close()

    asyncio.run(scenario())


def test_only_plain_events_are_dropped_and_the_journal_is_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(outbox_database, "MAX_EVENTS", 10)
    monkeypatch.setattr(outbox_database, "MAX_JOURNAL_ROWS", 3)

    async def scenario():
        outbox = Outbox(tmp_path / "o.sqlite", Disk())
        await stored(outbox, records(range(20)) + records(range(25), "event"))
        assert await delivered(outbox) == records(range(20)) + records(range(15, 25), "event")
        assert outbox.dropped == 15
        await outbox.close()

    asyncio.run(scenario())
    with closing(sqlite3.connect(tmp_path / "o.sqlite")) as database:
        assert database.execute("SELECT payload FROM journal").fetchall() == [("17",), ("18",), ("19",)]
        assert database.execute("SELECT count(*) FROM outbox").fetchone() == (0,)


@pytest.mark.parametrize("newer", [False, True])
def test_a_damaged_or_newer_file_is_set_aside(tmp_path, newer):
    path = tmp_path / "o.sqlite"
    if newer:
        with closing(sqlite3.connect(path)) as database:
            database.execute("PRAGMA user_version = 4")
    else:
        path.write_bytes(b"damaged" * 1000)
    before = path.read_bytes()

    async def scenario():
        outbox = Outbox(path, Disk())
        assert await stored(outbox, records([1]))
        assert await delivered(outbox) == records([1])
        await outbox.close()

    asyncio.run(scenario())
    assert (tmp_path / "o.sqlite.set-aside-1").read_bytes() == before


def test_transitions_and_tracks_are_synced_and_no_commit_risks_the_file(tmp_path, monkeypatch):
    """A power cut cannot be staged, so this asks SQLite how it made each commit."""
    opened, connect, normal, full = [], sqlite3.connect, 1, 2
    monkeypatch.setattr(sqlite3, "connect", lambda *a, **k: opened.append(connect(*a, **k)) or opened[-1])
    database = outbox_database.OutboxDatabase(tmp_path / "o.sqlite")
    for kind, level in ("transition", full), ("event", normal), ("essential", full):
        database.store(records([1], "event") + records([2], kind), {})
        assert opened[-1].execute("PRAGMA synchronous").fetchone() == (level,)
    database.close()
