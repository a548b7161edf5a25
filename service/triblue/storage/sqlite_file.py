"""Opening a versioned SQLite file. One that is damaged, or of a later release, is set aside for a new one."""

import sqlite3
from pathlib import Path

from triblue.storage.migration.databases import DatabaseSteps
from triblue.storage.set_aside import Unusable, check_version, damaged, set_aside

_BUSY_TIMEOUT_S = 1.0  # only a person's own query ever holds the lock
_MAX_IDLE_LOG_BYTES = 4_000_000
_CACHE_KB = 256  # the kernel caches the file already, and SQLite's own 2 MB would fill over days
_COMPANIONS = ("-wal", "-shm")
# SQLITE_ERROR is a statement that does not fit the file: one of our tables or columns is missing.
_DAMAGE_CODES = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


class _ForeignFormat(sqlite3.DatabaseError):
    """The file is a database, but not of our version."""


def open_database(path: Path | None, tables: str, steps: DatabaseSteps) -> sqlite3.Connection:
    """With no path the database lives in memory. `tables` is the SQL that makes an empty one.

    `steps` lead from version 1 to today's.

    A commit survives a kill, and with `PRAGMA synchronous = FULL` a power cut too. Raises OSError or
    sqlite3.Error if the disk fails.
    """
    if path is None:
        return _connect(":memory:", tables, steps)
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        return _connect(path, tables, steps)
    except sqlite3.Error as error:
        if not set_aside_if_damaged(path, error):
            raise
    return _connect(path, tables, steps)


def set_aside_if_damaged(path: Path, error: Exception) -> bool:
    """True if `error` is about the file's content and not the disk, and the file is now out of the way.

    Close the connection first. A ValueError stands for a stored value that cannot be decoded.
    """
    if isinstance(error, _ForeignFormat):
        return set_aside(path, str(error), _COMPANIONS)
    primary_code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    if primary_code in _DAMAGE_CODES or isinstance(error, ValueError):
        return set_aside(path, damaged(error), _COMPANIONS)
    return False


def _connect(path: Path | str, tables: str, steps: DatabaseSteps) -> sqlite3.Connection:
    database, version = sqlite3.connect(path, timeout=_BUSY_TIMEOUT_S), len(steps) + 1
    try:
        (found,) = database.execute("PRAGMA user_version").fetchone()
        if found == 0 and not database.execute("SELECT 1 FROM sqlite_master").fetchone():
            database.execute("PRAGMA auto_vacuum = INCREMENTAL")
            database.executescript(f"BEGIN; {tables}; PRAGMA user_version = {version}; COMMIT")
        elif found != version:
            _upgrade(database, found, steps)
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("PRAGMA synchronous = NORMAL")
        database.execute(f"PRAGMA journal_size_limit = {_MAX_IDLE_LOG_BYTES}")
        database.execute(f"PRAGMA cache_size = -{_CACHE_KB}")
    except sqlite3.Error:
        database.close()
        raise
    return database


def _upgrade(database: sqlite3.Connection, found: int, steps: DatabaseSteps) -> None:
    version = len(steps) + 1
    try:
        check_version(found, version)
    except Unusable as problem:
        raise _ForeignFormat(problem) from None
    with database:
        database.execute("BEGIN")
        for step in filter(None, steps[found - 1 :]):
            step(database)
        database.execute(f"PRAGMA user_version = {version}")
