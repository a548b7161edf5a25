"""Questions to the history. Each takes the database, and runs in the history's thread."""

import csv
import io
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Annotated, Any, Self

import msgspec
from msgspec import Meta, Struct
from msgspec.structs import replace

from triblue.dashboard.history.database import Database
from triblue.dashboard.history.records import COLUMNS, COURSE, COURSE_COLUMNS, STEPS_S, decode_frame
from triblue.dashboard.times import data_time_s, unix_s
from triblue.payloads.events import EventRecord
from triblue.studies.report.table import printable
from triblue_drivers.gnsstime import DAY_S, iso_utc

MAX_STEPS = 1200  # in a plot
_MAX_FRAMES = 4000
_BYTES_PER_TURN = 20_000  # of frames: they take about a millisecond
_MAX_EVENTS = 5000  # on a page
MAX_ALARMS, MAX_CSV_ALARMS = 200, 10_000
_NEWEST_MARGIN_S = 0.5

Transition = tuple[str, EventRecord]  # with its source
UnixTime = Annotated[float, Meta(ge=0, le=1e10)]


class Window(Struct, kw_only=True):
    """A span of one source's history, as the query string gives it."""

    source: str
    topic: str = ""  # below the source; `multipath/G` takes in all that is below it
    keys: str = ""  # only the keys that start so, such as `G` or `G07`
    span_s: Annotated[float, Meta(ge=1, le=1000 * DAY_S)] = 900.0
    end_s: UnixTime | None = None  # None: the source's latest data
    after_s: UnixTime = 0.0  # the page has everything up to here
    # Of events only.
    kinds: str = "spike,clock_step,clock_jump"
    first: Annotated[int, Meta(ge=0, le=10**9)] = 0  # counted from the newest
    count: Annotated[int, Meta(ge=1, le=_MAX_EVENTS)] = _MAX_EVENTS

    @property
    def tier(self) -> int:
        fitting = (tier for tier, step_s in enumerate(STEPS_S) if self.span_s / step_s <= MAX_STEPS)
        return next(fitting, len(STEPS_S) - 1)

    @property
    def head(self) -> str:
        return self.topic.partition("/")[0]

    @property
    def columns(self) -> tuple[str, ...]:
        return COURSE_COLUMNS if self.keys == COURSE else COLUMNS.get(self.head, ())

    def bounds_s(self, database: Database) -> tuple[float, float]:
        end_s = (database.newest_s(self.source) or 0.0) if self.end_s is None else self.end_s
        return end_s - self.span_s, end_s

    def covered(self, database: Database) -> Self:
        """Less the time before the topic's first point, so that a short history is plotted in detail."""
        start_s, end_s = self.bounds_s(database)
        first_s = database.first_s(f"{self.source}/{self.topic}", start_s) if self.topic else None
        if first_s is None or first_s > end_s:
            return self
        return replace(self, span_s=min(self.span_s, end_s - first_s + 1), end_s=end_s)


def frames(database: Database, window: Window, tier: int, limit: int | None) -> Iterator[tuple[float, bytes]]:
    """Time and data of the window's frames in `tier` and above."""
    start_s, end_s = window.bounds_s(database)
    start_s = max(start_s, window.after_s)
    for series in database.series(f"{window.source}/{window.topic}"):
        # A dict, since an epoch that came twice can have one time in two tiers.
        by_time = dict(database.between(series, tier, start_s, end_s, limit or _MAX_FRAMES))
        turn_bytes = 0
        for time_s, data in by_time.items():
            if (turn_bytes := turn_bytes + len(data)) > _BYTES_PER_TURN:
                time.sleep(0)  # or the event loop waits 5 ms for the interpreter at each of its turns
                turn_bytes = 0
            yield time_s, data


def rows(
    database: Database, window: Window, tier: int, limit: int | None = None
) -> Iterator[tuple[float, str, list[float | None]]]:
    """Time, key and values of each row of those frames."""
    for time_s, data in frames(database, window, tier, limit):
        for key, values in decode_frame(data, window.keys, window.columns):
            yield time_s, key, values


def traces(database: Database, window: Window) -> bytes:
    """JSON: for each key, its times and one array per column."""
    rows_by_key: dict[str, list[tuple[float | None, ...]]] = {}
    for time_s, key, values in rows(database, window, window.tier):
        rows_by_key.setdefault(key, []).append((time_s, *values))
    start_s, end_s = window.bounds_s(database)
    names = ("time_s", *window.columns)
    columns = {
        key: dict(zip(names, zip(*table, strict=True), strict=True)) for key, table in rows_by_key.items()
    }
    return msgspec.json.encode(
        {"start_s": start_s, "end_s": end_s, "step_s": STEPS_S[window.tier], "traces": columns}
    )


def traces_csv(database: Database, window: Window) -> str:
    table = ([iso_utc(time_s), key, *values] for time_s, key, values in rows(database, window, window.tier))
    return csv_text(["time", "key", *window.columns], table)


def events(database: Database, window: Window) -> bytes:
    """JSON: one page of those whose satellite starts with `keys`, newest first, and how many there are."""
    start_s, end_s = window.bounds_s(database)
    kinds, page = window.kinds.split(","), range(window.first, window.first + window.count)
    total, found = database.events(
        f"{window.source}/event", start_s, end_s + _NEWEST_MARGIN_S, kinds, window.keys, page
    )
    return msgspec.json.encode({"total": total, "events": [msgspec.Raw(data) for data in found]})


def transitions(database: Database, limit: int = MAX_ALARMS) -> list[Transition]:
    """Newest first."""
    return [
        (series.removesuffix("/event"), msgspec.json.decode(data, type=EventRecord))
        for series, data in database.alarms(limit)
    ]


def alarms(database: Database, played: Sequence[Transition] = ()) -> bytes:
    """JSON, newest first. `at_s` is where its traces are."""
    return msgspec.json.encode(
        [
            {"source": source, "event": event, "at_s": _traces_time_s(event)}
            for source, event in _newest_first([*played, *transitions(database)])
        ]
    )


def _traces_time_s(event: EventRecord) -> float | None:
    if iso_time := event.spike_time or event.raised_at:
        with suppress(ValueError, OverflowError):
            return unix_s(iso_time)
    return data_time_s(event) if event.state == "active" else None


def _newest_first(found: list[Transition]) -> list[Transition]:
    """A backlog or an uploaded file arrives after what is newer."""
    return sorted(found, key=lambda transition: unix_s(transition[1].time), reverse=True)


def alarms_csv(database: Database, played: Sequence[Transition] = ()) -> str:
    found = _newest_first([*played, *transitions(database, MAX_CSV_ALARMS)])
    table = ([event.time, source, event.alarm, event.state, event.message] for source, event in found)
    return csv_text(["time", "source", "alarm", "state", "message"], table)


def csv_text(header: list[str], table: Iterator[list[Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(header)
    writer.writerows([_inert(cell) if isinstance(cell, str) else cell for cell in row] for row in table)
    return text.getvalue()


def _inert(cell: str) -> str:
    """Text that a spreadsheet will not run, also where it splits at semicolons or tabs."""
    return ";".join(
        f"'{part}" if part.lstrip(' "').startswith(("=", "+", "-", "@")) else part
        for part in printable(cell).split(";")
    )
