"""The history's one SQLite table. Every call blocks, and belongs to the thread that opened the database.

Writes stay in an open transaction, which reads already see, until `commit`: an SD card is written rarely.
"""

import logging
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from triblue.dashboard.history.records import (
    ALARM_MARGIN_S,
    ALARMS,
    AROUND_ALARM,
    KEEP_S,
    STEPS_S,
    HistoryRecord,
)
from triblue.storage.migration import databases
from triblue.storage.sqlite_file import open_database

_TABLES = """
CREATE TABLE record (
    series TEXT NOT NULL, tier INTEGER NOT NULL, time_s REAL NOT NULL, id TEXT NOT NULL,
    keep INTEGER NOT NULL, arrived_s REAL NOT NULL, data BLOB NOT NULL
);
CREATE UNIQUE INDEX by_time ON record (series, tier, time_s, id);
CREATE INDEX by_age ON record (keep, arrived_s)
"""
_MAX_COARSER_LEAD = 2  # a series begins with a frame of the coarsest tier, and may again after a gap
_LAST_CHARACTER = "\U0010ffff"

log = logging.getLogger(__name__)


def _tiers(lowest: int, above: int = len(STEPS_S)) -> str:
    return f"tier IN ({', '.join(map(str, range(lowest, above)))})"


def _field(name: str) -> str:
    """Of an event's JSON."""
    return f"json_extract(CAST(data AS TEXT), '$.{name}')"


class Database:
    def __init__(self, path: Path | None, max_bytes: float) -> None:
        """With no path, the database lives in memory."""
        self._max_bytes = max_bytes
        self.clock_lead_s = 0.0  # of the stored times of arrival, over the caller's clock
        self._sql = open_database(path, _TABLES, databases.HISTORY)

    def insert(self, records: Iterable[HistoryRecord]) -> None:
        """A frame that comes again replaces the old one. An event that comes twice keeps its place."""
        self._sql.executemany(
            "INSERT INTO record VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT (series, tier, time_s, id) DO UPDATE"
            " SET data = excluded.data, arrived_s = excluded.arrived_s WHERE id = ''",
            (record._replace(arrived_s=record.arrived_s + self.clock_lead_s) for record in records),
        )

    def keep_before_alarm(self, source: str, time_s: float) -> None:
        for series in self.series(source):
            self._sql.execute(
                f"UPDATE record SET keep = {AROUND_ALARM} WHERE series = ? AND {_tiers(0, len(STEPS_S) - 1)}"
                " AND time_s BETWEEN ? AND ? AND id = ''",
                (series, time_s - ALARM_MARGIN_S, time_s + ALARM_MARGIN_S),
            )

    def commit(self, now_s: float) -> None:
        """Drops what is too old or over the size cap, and makes the rest durable."""
        for keep, keep_s in enumerate(KEEP_S):
            oldest_s = now_s + self.clock_lead_s - keep_s
            self._sql.execute("DELETE FROM record WHERE keep = ? AND arrived_s < ?", (keep, oldest_s))
        while self.used_bytes() > self._max_bytes and self._shrink():
            log.info("the history is at its size limit: removed its oldest points")
        self._sql.commit()
        if self._bytes("page_count") > self._max_bytes:
            self._sql.executescript("PRAGMA incremental_vacuum")

    def last_arrival_s(self) -> float | None:
        times_s = [
            self._sql.execute("SELECT max(arrived_s) FROM record WHERE keep = ?", (keep,)).fetchone()[0]
            for keep in range(len(KEEP_S))
        ]
        return max((time_s for time_s in times_s if time_s is not None), default=None)

    def forget(self, source: str) -> None:
        for series in self.series(source):
            self._sql.execute("DELETE FROM record WHERE series = ?", (series,))

    def close(self) -> None:
        self._sql.close()

    def used_bytes(self) -> int:
        return self._bytes("page_count") - self._bytes("freelist_count")

    def records(self) -> Iterator[HistoryRecord]:
        return map(HistoryRecord._make, self._sql.execute("SELECT * FROM record"))

    def series(self, stem: str) -> list[str]:
        """`stem` if it is stored, and the series below it."""
        found = (
            [stem]
            if self._value("SELECT count(*) FROM (SELECT 1 FROM record WHERE series = ? LIMIT 1)", stem)
            else []
        )
        name = f"{stem}/"
        while row := self._sql.execute(
            "SELECT series FROM record WHERE series > ? AND series < ? ORDER BY series LIMIT 1",
            (name, f"{stem}/{_LAST_CHARACTER}"),
        ).fetchone():
            found.append(name := row[0])
        return found

    def newest_s(self, source: str) -> float | None:
        """The time of the source's latest frame."""
        times_s = [
            self._sql.execute(
                "SELECT max(time_s) FROM record WHERE series = ? AND tier = ?", (series, tier)
            ).fetchone()[0]
            for series in self.series(source)
            if series != f"{source}/event" and not series.startswith(f"{source}/skymap/")
            for tier in range(len(STEPS_S))
        ]
        return max((time_s for time_s in times_s if time_s is not None), default=None)

    def first_s(self, stem: str, after_s: float) -> float | None:
        """The time of the first frame after `after_s`, in `stem` and the series below it."""
        statement = "SELECT min(time_s) FROM record WHERE series = ? AND tier = ? AND time_s > ?"
        times_s = [
            self._sql.execute(statement, (series, tier, after_s)).fetchone()[0]
            for series in self.series(stem)
            for tier in range(len(STEPS_S))
        ]
        return min((time_s for time_s in times_s if time_s is not None), default=None)

    def between(
        self, series: str, tier: int, start_s: float, end_s: float, limit: int
    ) -> list[tuple[float, bytes]]:
        """Time and data of the last `limit` records in `tier` and above, oldest first."""
        places = self._sql.execute(
            f"SELECT time_s, data FROM record WHERE rowid IN (SELECT rowid FROM record WHERE series = ?"
            f" AND {_tiers(tier)} AND time_s > ? AND time_s <= ? ORDER BY time_s DESC LIMIT ?)"
            " ORDER BY time_s",
            (series, start_s, end_s, limit),
        )
        return places.fetchall()

    def finest_whole_tier(self, series: str, start_s: float, end_s: float, limit: int) -> int:
        """The finest tier that age has not thinned anywhere in the span, with at most `limit` frames."""
        span = "FROM record WHERE series = ? AND time_s > ? AND time_s <= ? AND"
        for tier in range(len(STEPS_S) - 1):
            (first_s,) = self._sql.execute(
                f"SELECT min(time_s) {span} tier = {tier}", (series, start_s, end_s)
            ).fetchone()
            if first_s is None:
                continue
            before = self._value(f"SELECT count(*) {span} {_tiers(tier + 1)}", series, start_s, first_s)
            frames = self._value(f"SELECT count(*) {span} {_tiers(tier)}", series, start_s, end_s)
            if before <= _MAX_COARSER_LEAD and frames <= limit:
                return tier
        return len(STEPS_S) - 1

    def events(
        self, series: str, start_s: float, end_s: float, kinds: Sequence[str], sat: str, page: range
    ) -> tuple[int, list[bytes]]:
        """How many there are of these kinds and satellites, and the data of a page of them, newest first.

        `sat` is a satellite, a system's letter, or empty for all events.
        """
        chosen = (
            "FROM record WHERE series = ? AND tier = 0 AND time_s > ? AND time_s <= ?"
            f" AND {_field('kind')} IN ({', '.join('?' * len(kinds))})"
            f" AND substr(coalesce({_field('sat')}, ''), 1, ?) = ?"
        )
        parameters: list[str | float] = [series, start_s, end_s, *kinds, len(sat), sat]
        found = self._sql.execute(
            f"SELECT data {chosen} ORDER BY time_s DESC, id LIMIT ? OFFSET ?",
            (*parameters, len(page), page.start),
        ).fetchall()
        return self._value(f"SELECT count(*) {chosen}", *parameters), [data for (data,) in found]

    def alarms(self, limit: int) -> list[tuple[str, bytes]]:
        """Series and data of the alarm transitions that arrived last, newest first."""
        return self._sql.execute(
            f"SELECT series, data FROM record WHERE keep = {ALARMS} ORDER BY arrived_s DESC LIMIT ?", (limit,)
        ).fetchall()

    def _shrink(self) -> bool:
        """Takes the oldest tenth of the fullest class, so that recent detail and old outline both stay."""
        fullest = self._sql.execute(
            "SELECT keep, count(*) FROM record GROUP BY keep ORDER BY 2 DESC LIMIT 1"
        ).fetchone()
        if fullest:
            self._sql.execute(
                "DELETE FROM record WHERE rowid IN"
                " (SELECT rowid FROM record WHERE keep = ? ORDER BY arrived_s LIMIT ? / 10 + 1)",
                fullest,
            )
        return fullest is not None

    def _bytes(self, pages: str) -> int:
        return self._value(f"PRAGMA {pages}") * self._value("PRAGMA page_size")

    def _value(self, statement: str, *parameters: str | float) -> int:
        return int(self._sql.execute(statement, parameters).fetchone()[0])
