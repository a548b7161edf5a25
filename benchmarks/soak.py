"""Seven simulated days through a real daemon, at speed and across the turn of the GPS week.

A simulated receiver with spikes writes into a pseudo-terminal. The daemon runs with its dashboard, archive
and state against a real Mosquitto. Its own memory and open descriptors are read after each simulated day,
once it has had a short rest to work off the backlog that only this speed gives it. At the end, every alarm
transition and track must be in each place that keeps them.
"""

import argparse
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import psutil

from benchmarks.measure import verdict
from tests.support.daemon import Daemon, Listener, Terminal
from tests.support.programs import Mosquitto, free_port, need, wait_for
from tests.support.records import report_records
from tests.support.station import peak_memory_mb
from triblue.dashboard.history.storage import COMMIT_EVERY_S
from triblue.simulator import Scenario, SimulatedReceiver, Spike
from triblue_drivers.gnsstime import DAY_S, GpsTime

MAX_GROWTH, MAX_MEMORY_MB = 0.05, 150
BURST_EPOCHS = 60
REST_S = (
    COMMIT_EVERY_S + 15
)  # the history holds its last records until a commit, and then the heap is trimmed
MAX_WAIT_S = 900  # the machine may be busy


def soak(folder: Path, interval_s: int, days: int) -> list[tuple[float, int]]:
    """Megabytes and descriptors after each day."""
    spike = Spike(at_s=1800, duration_s=120, every_s=3 * 3600)
    scenario = Scenario(
        protocol="novatel", rate_hz=1 / interval_s, start=GpsTime(2400, 3.5 * DAY_S), spikes=(spike,)
    )
    receiver, per_day, heard = SimulatedReceiver(scenario), DAY_S // interval_s, folder / "heard"
    readings = []
    with ExitStack() as stack:
        broker, port = stack.enter_context(Mosquitto(folder)), stack.enter_context(Terminal(folder / "port"))
        # It prints an empty line for each epoch, so the file's size is their count.
        listen = "-h", "127.0.0.1", "-p", str(broker.port), "-t", "+/+/+/signals", "-F", "\\n", "-N"
        output = stack.enter_context(heard.open("wb"))
        counter = subprocess.Popen([need("mosquitto_sub", "mosquitto-clients"), *listen], stdout=output)
        stack.callback(stack.enter_context(counter).kill)
        records = stack.enter_context(
            Listener(folder, broker.port, topics=("mark", "+/+/+/event", "+/+/+/track"))
        )
        http = f"127.0.0.1:{free_port()}"
        daemon = stack.enter_context(Daemon(folder, port.path, "--broker", broker.url, http=http))
        daemon.wait_for_log("is open")
        process = psutil.Process(daemon.process.pid)
        for day in range(days):
            for index in range(day * per_day, (day + 1) * per_day):
                port.write(receiver.epoch_bytes(index))
                if index % BURST_EPOCHS == 0:
                    wait_for(
                        lambda due=index - 3 * BURST_EPOCHS: heard.stat().st_size >= due,
                        "the epochs",
                        MAX_WAIT_S,
                    )
            wait_for(
                lambda due=(day + 1) * per_day: heard.stat().st_size == due,
                "every epoch of the day",
                MAX_WAIT_S,
            )
            time.sleep(REST_S)
            # The least of several, because a file may be open for a moment.
            descriptors = min(process.num_fds() for _ in range(500))
            # Without the pages of program files, which the system may take back and so hide a leak.
            memory = process.memory_info()
            readings.append(((memory.rss - memory.shared) / 1e6, descriptors))
            print(
                f"day {day + 1}: {readings[-1][0]:.1f} MB, {descriptors} descriptors",
                flush=True,
            )
        peak_mb = peak_memory_mb(daemon.process.pid)
        print(f"{peak_mb:.0f} MB at the peak; target {MAX_MEMORY_MB}: {verdict(peak_mb <= MAX_MEMORY_MB)}")
        daemon.stop()
        records.sync()
        report_records(daemon, records)
    return readings


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--interval", type=int, default=1, help="seconds between epochs; 1 takes an hour")
    parser.add_argument("--days", type=int, default=7)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        (first_mb, first_descriptors), *later = soak(Path(folder), arguments.interval, arguments.days)
    growth = max(memory_mb for memory_mb, _ in later) / first_mb - 1
    print(
        f"{growth:+.1%} memory after day one; target under {MAX_GROWTH:.0%}: {verdict(growth < MAX_GROWTH)}"
    )
    more = max(descriptors for _, descriptors in later) - first_descriptors
    print(f"{max(more, 0)} more descriptors; target none: {verdict(more <= 0)}")


if __name__ == "__main__":
    main()
