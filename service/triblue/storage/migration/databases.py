"""The versions of the SQLite files. Each lists what turns version 1 into 2, then 2 into 3, and so on.

A file's steps run in one transaction, so a kill or a full disk leaves it at its old version, whole.
"""

import sqlite3
from collections.abc import Callable, Sequence

DatabaseSteps = Sequence[Callable[[sqlite3.Connection], None] | None]  # None: only the number changes


def _add_recent_tracks(outbox: sqlite3.Connection) -> None:
    outbox.execute(
        "CREATE TABLE IF NOT EXISTS recent_tracks"
        " (id INTEGER PRIMARY KEY, topic TEXT NOT NULL, payload TEXT NOT NULL)"
    )


def _give_rows_a_version(outbox: sqlite3.Connection) -> None:
    """The rows of `kept` had none. From here on they are converted as any state of version 2 is."""
    for key, state in outbox.execute("SELECT key, CAST(state AS BLOB) FROM kept").fetchall():
        if key.endswith("/alarms"):
            wrapped = b'{"version":2,"pipeline":{"alarms":%b}}' % state
        elif key.endswith("/tracks"):
            wrapped = b'{"version":2,"tracks":%b}' % state
        else:  # a watched folder's note of a day
            wrapped = b'{"version":2,"state":%b}' % state
        outbox.execute("UPDATE kept SET state = ? WHERE key = ?", (wrapped, key))


OUTBOX: DatabaseSteps = (_add_recent_tracks, _give_rows_a_version)
# Version 2 has more values at the end of a frame, and a frame may always be shorter than its columns.
HISTORY: DatabaseSteps = (None,)
