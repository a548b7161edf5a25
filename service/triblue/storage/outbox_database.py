"""The SQLite file behind the outbox: undelivered records, the state that goes with them, and the journal.

Blocking, for the disk thread. It opens on first use and again after any fault.
"""

import contextlib
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from triblue.storage.state_file import set_aside

VERSION = 1
MOST_EVENTS = 200_000
MOST_JOURNAL_ROWS = 20_000

_SCHEMA = f"""
BEGIN;
CREATE TABLE outbox (
    id INTEGER PRIMARY KEY AUTOINCREMENT, topic TEXT NOT NULL, payload BLOB NOT NULL,
    retain INTEGER NOT NULL, kind TEXT NOT NULL
);
CREATE TABLE kept (key TEXT PRIMARY KEY, state BLOB NOT NULL);
CREATE TABLE journal (id INTEGER PRIMARY KEY, topic TEXT NOT NULL, payload TEXT NOT NULL);
PRAGMA user_version = {VERSION};
COMMIT;
"""


class Record(NamedTuple):
    topic: str
    payload: bytes
    retain: bool
    # A `transition` is journalled. Only an `event` is ever dropped, and only past the limit.
    kind: Literal["event", "transition", "essential"]


class OutboxDatabase:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._connection: sqlite3.Connection | None = None
        self._delivered_id = 0
        self._last_read_id = 0
        self._stored_since_count = MOST_EVENTS
        self.dropped = 0

    def store(self, records: Sequence[Record], states: Mapping[str, bytes]) -> None:
        """One transaction, which also forgets what was delivered."""
        with self._open() as database:
            # Every commit survives kill -9. Only those that matter most pay for surviving a power cut.
            essential = any(record.kind != "event" for record in records)
            database.execute(f"PRAGMA synchronous = {'FULL' if essential else 'NORMAL'}")
            with database:
                database.execute("DELETE FROM outbox WHERE id <= ?", (self._delivered_id,))
                database.executemany("INSERT INTO outbox VALUES (NULL, ?, ?, ?, ?)", records)
                database.executemany("REPLACE INTO kept VALUES (?, ?)", states.items())
                self._journal(database, [record for record in records if record.kind == "transition"])
                self._limit_events(database, len(records))

    def read(self, most: int) -> list[Record]:
        """The oldest records that are not yet delivered."""
        with self._open() as database:
            rows = database.execute(
                "SELECT * FROM outbox WHERE id > ? ORDER BY id LIMIT ?", (self._delivered_id, most)
            ).fetchall()
        self._last_read_id = rows[-1][0] if rows else self._delivered_id
        return [Record(topic, payload, bool(retain), kind) for _, topic, payload, retain, kind in rows]

    def mark_read_as_delivered(self) -> None:
        self._delivered_id = self._last_read_id

    def kept(self, key: str) -> bytes | None:
        with self._open() as database:
            row = database.execute("SELECT state FROM kept WHERE key = ?", (key,)).fetchone()
        return row[0] if row else None

    def close(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None

    def _journal(self, database: sqlite3.Connection, transitions: Sequence[Record]) -> None:
        if transitions:
            rows = [(record.topic, record.payload.decode()) for record in transitions]
            database.executemany("INSERT INTO journal VALUES (NULL, ?, ?)", rows)
            database.execute(
                "DELETE FROM journal WHERE id <= (SELECT max(id) FROM journal) - ?", (MOST_JOURNAL_ROWS,)
            )

    def _limit_events(self, database: sqlite3.Connection, stored: int) -> None:
        self._stored_since_count += stored
        if self._stored_since_count >= MOST_EVENTS // 100:
            self._stored_since_count = 0
            self.dropped += database.execute(
                "DELETE FROM outbox WHERE kind = 'event' AND id <= "
                "(SELECT id FROM outbox WHERE kind = 'event' ORDER BY id DESC LIMIT 1 OFFSET ?)",
                (MOST_EVENTS,),
            ).rowcount

    @contextlib.contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        try:
            yield self._connection or self._connect()
        except sqlite3.Error as error:
            if _is_damage(error):
                self._set_aside(f"is damaged ({error})")
            self.close()
            raise

    def _connect(self) -> sqlite3.Connection:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        database = self._connection = sqlite3.connect(self._path, timeout=1)
        try:
            version = database.execute("PRAGMA user_version").fetchone()[0]
            problem = f"has format version {version}, and this triblue knows only {VERSION}"
        except sqlite3.Error as error:
            if not _is_damage(error):
                raise
            version, problem = None, f"is damaged ({error})"
        if version not in (0, VERSION):
            self._set_aside(problem)
            if self._path.exists():
                raise sqlite3.OperationalError(f"{self._path.name} {problem}")
            return self._connect()
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("PRAGMA journal_size_limit = 4000000")
        database.execute("PRAGMA cache_size = -128")  # in kB: it only appends, and reads the oldest rows
        if version == 0:
            database.executescript(_SCHEMA)
            self._delivered_id = self._last_read_id = 0
        return database

    def _set_aside(self, problem: str) -> None:
        self.close()
        set_aside(self._path, problem, ("-wal", "-shm"))


def _is_damage(error: sqlite3.Error) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB) or "no such table" in str(error)
