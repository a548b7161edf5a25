"""A daemon's alarm transitions and tracks in each place that should have them all."""

import json
import sqlite3
from contextlib import closing

from benchmarks.measure import verdict
from triblue.cggtts.reader import read_cggtts
from triblue.dashboard.times import unix_s


def _query(path, statement):
    with closing(sqlite3.connect(path)) as database:
        return database.execute(statement).fetchall()


def journal(daemon):
    """The ids, in order."""
    rows = _query(daemon.state / "outbox.sqlite", "SELECT payload FROM journal ORDER BY id")
    return [json.loads(text)["id"] for (text,) in rows]


def heard_transitions(listener):
    """The ids in order, without the repeats that a subscriber should drop."""
    return list(dict.fromkeys(each["id"] for each in listener.payloads("/event") if each["kind"] == "alarm"))


def transitions_by_place(daemon, listener):
    events = _query(daemon.state / "history.sqlite", "SELECT data FROM record WHERE series LIKE '%/event'")
    payloads = (json.loads(data) for (data,) in events)
    return {
        "broker": set(heard_transitions(listener)),
        "journal": set(journal(daemon)),
        "history": {each["id"] for each in payloads if each["kind"] == "alarm"},
    }


def tracks_by_place(daemon, listener):
    """Each as receiver, system and start."""
    frames = _query(
        daemon.state / "history.sqlite", "SELECT series, time_s FROM record WHERE series LIKE '%/cggtts/_'"
    )
    return {
        "broker": {
            (each.topic.split("/")[2], each.payload["system"], round(unix_s(each.payload["time"])))
            for each in listener.heard("/track")
        },
        "history": {(series.split("/")[1], series[-1], round(time_s)) for series, time_s in frames},
        "day files": {
            (path.parent.parent.name, line.sat[0], line.start_unix_s)
            for path in daemon.state.glob("receivers/*/cggtts/[!.]*")
            for line in read_cggtts(path).lines
        },
    }


def missing_by_place(by_place):
    """What each place lacks of what any other has."""
    everything = set().union(*by_place.values())
    return {place: everything - found for place, found in by_place.items() if found != everything}


def report_records(daemon, listener):
    """For the benchmarks."""
    for what, find in ("transitions", transitions_by_place), ("tracks", tracks_by_place):
        by_place = find(daemon, listener)
        counts = ", ".join(f"{len(found)} in the {place}" for place, found in by_place.items())
        missing = missing_by_place(by_place)
        print(f"{what}: {counts}; target the same in each: {verdict(not missing)}")
        for place, lacking in missing.items():
            print(f"  not in the {place}: {sorted(lacking)[:5]}")
