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
from triblue.dashboard.history.recorder import Recorder
from triblue.dashboard.history.records import CLOCKS, DAY_S, KEEP_S, STEPS_S
from triblue.dashboard.history.storage import Storage
from triblue.dashboard.network import Network
from triblue.dashboard.server import HISTORY_FILE
from triblue.payloads.events import EventRecord
from triblue_drivers.gnsstime import iso_utc

SATELLITES = 24
WEEK_S = 7 * DAY_S
END_S = made.START_S + WEEK_S
ROUNDS, EPOCHS_PER_ROUND, SECONDS_PER_ROUND = 8, 900, 30

# A timer that is set in an animation frame runs once that frame has been drawn.
_NOTE_PAINTS = """
window.painted = [];
["#signals .sketch path", "#signals .js-line"].forEach(function look(line, index) {
  const note = () => (painted[index] = performance.now());
  requestAnimationFrame(() => (document.querySelector(line) ? setTimeout(note) : look(line, index)));
});
"""


def write_history(path: Path, span_s: int) -> None:
    """Up to END_S, with a spike every minute and an alarm every hour."""
    recorder, storage, now_s = Recorder(), Storage(path, 500e6), time.time()
    network = Network("triblue", lambda *message: recorder.add(*message, now_s - (END_S - message[2])))
    for time_s in range(END_S - span_s, END_S):
        # Only the seconds that age has not thinned away by now.
        age_s, messages = END_S - time_s, []
        if any(
            time_s % step_s == 0 and age_s <= keep_s for step_s, keep_s in zip(STEPS_S, KEEP_S, strict=False)
        ):
            messages = made.epoch(time_s, SATELLITES)
        elif age_s <= KEEP_S[CLOCKS]:
            messages = [message for message in made.epoch(time_s, 0) if message[0] == "clock/G"]
        if time_s % 60 == 0:
            stamp = iso_utc(time_s)
            spike = EventRecord(
                time=stamp, id=f"{stamp} spike", kind="spike", sat="G07", signal="1C", size_m=3.0
            )
            messages.append(("event", spike))
        if time_s % 3600 == 0:
            messages.append(("event", made.alarm_event(time_s, "normal")))
        for topic, payload in messages:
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


def first_plot_s(browser, served: Served, span_s: int) -> tuple[float, float]:
    """From navigation, with an empty cache, to the first painted plot, and to Plotly's interactive one."""
    visit = Visit(browser)
    visit.page.add_init_script(_NOTE_PAINTS)
    visit.page.goto(f"{served.url}#view=receiver&source=lab/rx&span={span_s}", wait_until="commit")
    first_ms, interactive_ms = visit.page.wait_for_function("() => painted[1] && painted").json_value()
    visit.page.close()
    return first_ms / 1000, interactive_ms / 1000


def held(visit: Visit, tools) -> tuple[float, int]:
    visit.page.wait_for_timeout(700)
    tools.send("HeapProfiler.collectGarbage")
    return tools.send("Runtime.getHeapUsage")["usedSize"] / 1e6, tools.send("Memory.getDOMCounters")["nodes"]


def page_memory(browser, served: Served, broker: Mosquitto) -> list[tuple[float, int]]:
    """Heap in MB and DOM nodes after each round, in which the whole plotted window is replaced.

    The rounds are at the same hour of successive days: Plotly keeps the size of each tick label that it has
    drawn, so in its first day a page grows by the times of day, up to that cache's limit.
    """
    visit = Visit(browser)
    visit.page.goto(f"{served.url}#view=receiver&source=lab/rx")
    tools = visit.page.context.new_cdp_session(visit.page)
    samples, each = [], EPOCHS_PER_ROUND // SECONDS_PER_ROUND
    for day in range(ROUNDS):
        time_s = END_S + day * DAY_S + 1
        for _ in range(SECONDS_PER_ROUND):
            publish(
                broker.port,
                [one for at_s in range(time_s, time_s + each) for one in made.epoch(at_s, SATELLITES)],
            )
            time_s += each
            visit.page.wait_for_timeout(1000)
        samples.append(min(held(visit, tools) for _ in range(4)))  # a redraw under way holds more
    return samples


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        print(f"64 receivers at 1 Hz and one at 50 Hz: {core_share(folder / 'load.sqlite'):.1%} of a core")
        history = folder / "state" / "dashboard" / HISTORY_FILE
        write_history(history, WEEK_S)
        print(f"a week of history: {history.stat().st_size / 1e6:.0f} MB")
        with (
            Mosquitto(folder) as broker,
            Served(folder, "dashboard", "--broker", broker.url) as served,
            chromium() as browser,
        ):
            publish(broker.port, [("status", made.status()), *made.epoch(END_S, SATELLITES)])
            for words, span_s in (("15 minutes", 900), ("the week", WEEK_S)):
                first_s, full_s = zip(*(first_plot_s(browser, served, span_s) for _ in range(5)), strict=True)
                print(
                    f"first plot of {words}: median {statistics.median(first_s):.2f} s,"
                    f" worst {max(first_s):.2f} s (target 2 s);"
                    f" with zoom and legend after {statistics.median(full_s):.2f} s"
                )
            samples = page_memory(browser, served, broker)
        print(f"open page, after each {EPOCHS_PER_ROUND} epochs (target: flat)")
        print("  heap, MB: ", *(f"{heap_mb:.1f}" for heap_mb, _ in samples))
        print("  DOM nodes:", *(nodes for _, nodes in samples))


if __name__ == "__main__":
    main()
