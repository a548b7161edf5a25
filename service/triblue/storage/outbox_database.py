"""The SQLite file behind the outbox: undelivered records, the state that goes with them, and the journal.

Blocking, for the disk thread. It opens on first use and again after any fault.
"""

import contextlib
import logging
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from triblue.storage.migration import databases
from triblue.storage.sqlite_file import open_database, set_aside_if_damaged

MAX_EVENTS = 200_000
MAX_JOURNAL_ROWS = 20_000
# The history is given this many again at each start, since a kill costs it its last seconds.
RECENT_TRANSITIONS, RECENT_TRACKS = 1000, 200

_TABLES = """
CREATE TABLE outbox (
    id INTEGER PRIMARY KEY AUTOINCREMENT, topic TEXT NOT NULL, payload BLOB NOT NULL,
    retain INTEGER NOT NULL, kind TEXT NOT NULL
);
CREATE TABLE kept (key TEXT PRIMARY KEY, state BLOB NOT NULL);
CREATE TABLE journal (id INTEGER PRIMARY KEY, topic TEXT NOT NULL, payload TEXT NOT NULL);
CREATE TABLE recent_tracks (id INTEGER PRIMARY KEY, topic TEXT NOT NULL, payload TEXT NOT NULL)
"""

log = logging.getLogger(__name__)


class Record(NamedTuple):
    topic: str
    payload: bytes
    retain: bool
    # A `transition` is journalled. Only an `event` is ever dropped, and only past the limit.
    kind: Literal["event", "transition", "essential"]

    @property
    def is_track(self) -> bool:
        """The other essential records are alarm states, which are retained."""
        return self.kind == "essential" and not self.retain

    @property
    def is_history(self) -> bool:
        """Whether it is kept after its delivery."""
        return self.kind == "transition" or self.is_track


class OutboxDatabase:
    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._connection: sqlite3.Connection | None = None
        self._delivered_id = 0
        self._last_read_id = 0
        self._stored_since_count = MAX_EVENTS
        self.dropped = 0

    def store(
        self, records: Sequence[Record], states: Mapping[str, bytes], delivered: Sequence[Record] = ()
    ) -> None:
        """One transaction, which also forgets what was delivered.

        `delivered` are earlier records that reached the broker while the disk failed.
        """
        history = [*delivered, *records]
        with self._open() as database:
            # Every commit survives kill -9. Only those that matter most pay for surviving a power cut.
            essential = any(record.kind != "event" for record in history)
            database.execute(f"PRAGMA synchronous = {'FULL' if essential else 'NORMAL'}")
            with database:
                database.execute("DELETE FROM outbox WHERE id <= ?", (self._delivered_id,))
                database.executemany("INSERT INTO outbox VALUES (NULL, ?, ?, ?, ?)", records)
                database.executemany("REPLACE INTO kept VALUES (?, ?)", states.items())
                _append(database, "journal", [r for r in history if r.kind == "transition"], MAX_JOURNAL_ROWS)
                _append(database, "recent_tracks", [r for r in history if r.is_track], RECENT_TRACKS)
                self._limit_events(database, len(records))

    def read(self, max_records: int) -> list[Record]:
        """The oldest records that are not yet delivered."""
        with self._open() as database:
            rows = database.execute(
                "SELECT * FROM outbox WHERE id > ? ORDER BY id LIMIT ?", (self._delivered_id, max_records)
            ).fetchall()
        self._last_read_id = rows[-1][0] if rows else self._delivered_id
        return [Record(topic, payload, bool(retain), kind) for _, topic, payload, retain, kind in rows]

    def mark_read_as_delivered(self) -> None:
        self._delivered_id = self._last_read_id

    def kept(self, key: str) -> bytes | None:
        with self._open() as database:
            row = database.execute("SELECT state FROM kept WHERE key = ?", (key,)).fetchone()
        return row[0] if row else None

    def recent_history(self) -> list[tuple[str, bytes]]:
        """Topic and payload of the latest transitions and tracks, delivered or not, oldest first."""
        rows = []
        with self._open() as database:
            for table, count in ("journal", RECENT_TRANSITIONS), ("recent_tracks", RECENT_TRACKS):
                newest = database.execute(
                    f"SELECT topic, payload FROM {table} ORDER BY id DESC LIMIT {count}"
                )
                rows += reversed(newest.fetchall())
        return [(topic, payload.encode()) for topic, payload in rows]

    def close(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None

    def _limit_events(self, database: sqlite3.Connection, stored: int) -> None:
        self._stored_since_count += stored
        if self._stored_since_count >= MAX_EVENTS // 100:
            self._stored_since_count = 0
            dropped = database.execute(
                "DELETE FROM outbox WHERE kind = 'event' AND id <= "
                "(SELECT id FROM outbox WHERE kind = 'event' ORDER BY id DESC LIMIT 1 OFFSET ?)",
                (MAX_EVENTS,),
            ).rowcount
            self.dropped += dropped
            if dropped:
                log.warning("the outbox is full: removed its %d oldest undelivered events", dropped)

    @contextlib.contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        try:
            yield self._connection or self._connect()
        except sqlite3.Error as error:
            self.close()
            if self._path:
                set_aside_if_damaged(self._path, error)
            raise

    def _connect(self) -> sqlite3.Connection:
        database = self._connection = open_database(self._path, _TABLES, databases.OUTBOX)
        if not database.execute("SELECT 1 FROM sqlite_sequence").fetchone():  # a new file counts from 1 again
            self._delivered_id = self._last_read_id = 0
        return database


def _append(database: sqlite3.Connection, table: str, records: Sequence[Record], max_rows: int) -> None:
    if records:
        rows = [(record.topic, record.payload.decode()) for record in records]
        database.executemany(f"INSERT INTO {table} VALUES (NULL, ?, ?)", rows)
        database.execute(f"DELETE FROM {table} WHERE id <= (SELECT max(id) FROM {table}) - ?", (max_rows,))
