"""The server's CPU time for each of the page's queries, on an hour and on ten days of history.

Each is asked for several spans, since the longest is not always the slowest: old points are thinned.
"""

import tempfile
from pathlib import Path
from urllib.parse import urlencode

import psutil

from benchmarks.dashboard import END_S, SATELLITES, write_history
from tests.support import made_messages as made
from tests.support.dashboard import Served, publish
from tests.support.programs import Mosquitto
from triblue.dashboard.server import HISTORY_FILE
from triblue_drivers.gnsstime import DAY_S, HOUR_S

SPANS_S = {"1 h": HOUR_S, "6 h": 6 * HOUR_S, "24 h": DAY_S, "10 d": 10 * DAY_S}
CELL = {"azimuth_deg": 105, "elevation_deg": 22.5, "azimuth_step_deg": 10, "elevation_step_deg": 5}
QUERIES = [
    ("live", {}),
    ("skymap", {}),
    ("traces", {"topic": "signals", "keys": "G07"}),
    ("traces", {"topic": "satellites", "keys": "G"}),
    ("traces", {"topic": "multipath/G"}),
    ("traces.csv", {"topic": "signals", "keys": "G07"}),
    ("events", {"keys": "G07"}),
    ("residuals", {"topic": "clock/G"}),
    ("stability", {"topic": "clock/G"}),
    ("stability.csv", {"topic": "clock/G"}),
    ("headline", {"topic": "clock/G"}),
    ("satellites", {"topic": "satellites"}),
    ("passes", {"topic": "satellites", **CELL}),
    ("alarms", {}),
    ("alarms.csv", {}),
]


def cpu_s(served: Served, name: str, query: dict[str, object]) -> float:
    process = psutil.Process(served.process.pid)
    began_s = sum(process.cpu_times()[:2])
    status, text, _ = served.request(f"/api/{name}?{urlencode(query)}")
    assert status == 200, text
    return sum(process.cpu_times()[:2]) - began_s


def report(folder: Path, spans_s: dict[str, int]) -> None:
    with Mosquitto(folder) as broker, Served(folder, "dashboard", "--broker", broker.url) as served:
        publish(broker.port, [("status", made.status()), *made.epoch(END_S, SATELLITES)])
        print(f"{'seconds of CPU':26}", *(f"{words:>6}" for words in spans_s))
        for name, own in QUERIES:
            query = {"source": "lab/rx", "end_s": END_S, **own}
            spent_s = [cpu_s(served, name, query | {"span_s": span_s}) for span_s in spans_s.values()]
            print(f"{name:14}{own.get('topic', ''):12}", *(f"{each_s:6.2f}" for each_s in spent_s))


def main() -> None:
    for words, history_s in ("an hour", HOUR_S), ("ten days", 10 * DAY_S):
        print(f"\n{words} of history")
        with tempfile.TemporaryDirectory() as folder:
            write_history(Path(folder, "state", "dashboard", HISTORY_FILE), history_s)
            report(Path(folder), {name: span_s for name, span_s in SPANS_S.items() if span_s <= history_s})


if __name__ == "__main__":
    main()
