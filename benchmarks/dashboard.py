"""The dashboard: the first plot from a week of history, an open page's memory, and the cost per message.

The history is that of one receiver with 120 signals at 1 Hz, as it stands after a week. The messages are made
up; the server, Mosquitto and Chromium are real.
"""

import statistics
import tempfile
import time
from pathlib import Path

from tests.support import made_messages as made
from tests.support.dashboard import Served, Visit, chromium, publish
from tests.support.programs import Mosquitto
from triblue.dashboard.network import Network
from triblue.dashboard.recorder import Recorder
from triblue.dashboard.records import DAY_S, KEEP_S, STEPS_S
from triblue.dashboard.server import HISTORY_FILE
from triblue.dashboard.storage import Storage

SATELLITES = 24
WEEK_S = 7 * DAY_S
END_S = made.START_S + WEEK_S
ROUNDS, EPOCHS_PER_ROUND, SECONDS_PER_ROUND = 6, 900, 30


def write_week(path: Path) -> None:
    recorder, storage, now_s = Recorder(), Storage(path, 500e6), time.time()
    network = Network("triblue", lambda *message: recorder.add(*message, now_s - (END_S - message[2])))
    for time_s in range(made.START_S, END_S):
        # Only the seconds that age has not thinned away by now.
        if any(
            time_s % step_s == 0 and END_S - time_s <= keep_s
            for step_s, keep_s in zip(STEPS_S, KEEP_S, strict=False)
        ):
            for topic, payload in made.epoch(time_s, SATELLITES):
                network.receive(f"triblue/lab/rx/{topic}", made.wire(payload), False, 0.0)
        if time_s % 1000 == 0:
            storage.write(recorder.take())
    storage.write(recorder.take())
    storage.close()


def core_share(path: Path) -> float:
    """Checking, thinning and storing 64 receivers at 1 Hz and one at 50 Hz. The MQTT client is not in it."""
    recorder, storage, seconds, spent_s = Recorder(), Storage(path, 500e6), 30, 0.0
    network = Network("triblue", recorder.add)
    for time_s in range(made.START_S, made.START_S + seconds):
        epochs = [(f"rx{n}", time_s) for n in range(64)] + [("fast", time_s + n / 50) for n in range(50)]
        wires = [
            (f"triblue/lab/{name}/{topic}", made.wire(payload))
            for name, at_s in epochs
            for topic, payload in made.epoch(at_s, SATELLITES)
        ]
        began_s = time.process_time()
        for topic, payload in wires:
            network.receive(topic, payload, False, 0.0)
        storage.write(recorder.take())
        spent_s += time.process_time() - began_s
    storage.close()
    return spent_s / seconds


def first_plot_s(browser, served: Served, span_s: int) -> float:
    """From navigation, with an empty cache, to the first drawn line."""
    visit = Visit(browser)
    visit.page.goto(f"{served.url}#view=receiver&source=lab/rx&span={span_s}", wait_until="commit")
    drawn_ms = visit.page.wait_for_function("() => document.querySelector('.js-line') && performance.now()")
    seconds = drawn_ms.json_value() / 1000
    visit.page.close()
    return seconds


def page_memory(browser, served: Served, broker: Mosquitto) -> list[tuple[float, int]]:
    """Heap in MB and DOM nodes after each round, in which the whole plotted window is replaced."""
    visit = Visit(browser)
    visit.page.goto(f"{served.url}#view=receiver&source=lab/rx")
    tools = visit.page.context.new_cdp_session(visit.page)
    samples, time_s, each = [], END_S + 1, EPOCHS_PER_ROUND // SECONDS_PER_ROUND
    for _ in range(ROUNDS):
        for _ in range(SECONDS_PER_ROUND):
            publish(
                broker.port,
                [one for at_s in range(time_s, time_s + each) for one in made.epoch(at_s, SATELLITES)],
            )
            time_s += each
            visit.page.wait_for_timeout(1000)
        tools.send("HeapProfiler.collectGarbage")
        samples.append(
            (
                tools.send("Runtime.getHeapUsage")["usedSize"] / 1e6,
                tools.send("Memory.getDOMCounters")["nodes"],
            )
        )
    return samples


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        print(f"64 receivers at 1 Hz and one at 50 Hz: {core_share(folder / 'load.sqlite'):.1%} of a core")
        history = folder / "state" / "dashboard" / HISTORY_FILE
        write_week(history)
        print(f"a week of history: {history.stat().st_size / 1e6:.0f} MB")
        with (
            Mosquitto(folder) as broker,
            Served(folder, "dashboard", "--broker", broker.url) as served,
            chromium() as browser,
        ):
            publish(broker.port, [("status", made.status()), *made.epoch(END_S, SATELLITES)])
            for words, span_s in (("15 minutes", 900), ("the week", WEEK_S)):
                times_s = [first_plot_s(browser, served, span_s) for _ in range(5)]
                median_s, worst_s = statistics.median(times_s), max(times_s)
                print(f"first plot of {words}: median {median_s:.2f} s, worst {worst_s:.2f} s (target 2 s)")
            samples = page_memory(browser, served, broker)
        print(f"open page, after each {EPOCHS_PER_ROUND} epochs (target: flat)")
        print("  heap, MB: ", *(f"{heap_mb:.1f}" for heap_mb, _ in samples))
        print("  DOM nodes:", *(nodes for _, nodes in samples))


if __name__ == "__main__":
    main()
