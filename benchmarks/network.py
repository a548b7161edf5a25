"""What a network of labs costs: ten daemons on one Mosquitto, with one dashboard and ten links in a ring.

Each daemon reads a simulated receiver with 120 signals at 1 Hz. The counts are Mosquitto's own, with MQTT's
headers and without TCP's. With one link per lab and one dashboard, traffic is proportional to the labs.
The run is too short for a CGGTTS track or a full sky map, which come about every quarter of an hour.
"""

import argparse
import contextlib
import json
import subprocess
import tempfile
import time
from pathlib import Path

import psutil

from tests.support.daemon import Daemon
from tests.support.dashboard import Served
from tests.support.programs import Mosquitto, wait_for
from triblue.simulator import EVERY_SIGNAL, Scenario, SimulatedPort, SimulatedReceiver
from triblue_drivers.gnsstime import GpsTime

LABS, NETWORK_LABS = 10, 100
SIGNALS = 120
BACKLOG_S = 150  # so that the rolling summaries flow from the start
INTERVAL_S = 30
_THIN = f"publish_interval_s = {INTERVAL_S}"
OPTIONS = {
    "in full": "",
    _THIN: _THIN,
    f"{_THIN}, and only the topics of links": f'{_THIN}\ntopics = ["signals", "satellites", "epoch"]',
}
_COUNTERS = ("publish/messages/received", "bytes/received", "publish/messages/sent", "bytes/sent")


def broker_counts(port: int) -> list[int]:
    """Uptime in seconds, then _COUNTERS."""
    topics = [f"$SYS/broker/{name}" for name in ("uptime", *_COUNTERS)]
    command = ["mosquitto_sub", "-h", "127.0.0.1", "-p", str(port), "-v", "-C", str(len(topics))]
    lines = subprocess.check_output([*command, *(word for t in topics for word in ("-t", t))], text=True)
    counts = {topic: int(count) for topic, count, *_ in map(str.split, lines.splitlines())}
    return [counts[topic] for topic in topics]


def start_lab(stack: contextlib.ExitStack, folder: Path, number: int, start: GpsTime, mqtt: str) -> None:
    scenario = Scenario(
        protocol="ubx", signals=EVERY_SIGNAL["ubx"], most_signals=SIGNALS, start=start, seed=number
    )
    port = stack.enter_context(SimulatedPort(SimulatedReceiver(scenario), backlog_s=BACKLOG_S))
    folder.mkdir()
    (folder / "triblue.toml").write_text(
        f'station = "lab{number}"\n[mqtt]\n{mqtt}\n[archive]\nenabled = false\n'
        f'[[receiver]]\nsource = "{port.path}"\nposition = {json.dumps(scenario.position_m)}\n'
        f'[[link]]\nname = "next"\na = "rx"\nb = "lab{(number + 1) % LABS}/rx"\n'
    )
    stack.enter_context(Daemon(folder, "--config", folder / "triblue.toml"))


def streaming(dashboard: Served) -> int:
    return sum(source["state"] == "streaming" for source in dashboard.api("live")["sources"])


def caught_up(dashboard: Served) -> bool:
    now_s, sources = time.time(), dashboard.api("live")["sources"]
    return sum(now_s - (source["data_time_s"] or 0) < INTERVAL_S for source in sources) == 2 * LABS


def measure(folder: Path, option: str, seconds: int) -> None:
    with contextlib.ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder, "sys_interval 1\n"))
        dashboard = stack.enter_context(Served(folder, "dashboard", "--broker", broker.url))
        start = GpsTime.from_unix(round(time.time()) - BACKLOG_S)
        for number in range(LABS):
            start_lab(stack, folder / f"lab{number}", number, start, f'broker = "{broker.url}"\n{option}')
        wait_for(lambda: caught_up(dashboard), "every receiver and link", 300)
        # From the middle of a later interval, so that no thinned epoch lies at an edge of the count.
        time.sleep(1.5 * INTERVAL_S - GpsTime.from_unix(time.time()).tow_s % INTERVAL_S)
        processes = [psutil.Process(each.process.pid) for each in (broker, dashboard)]
        for process in processes:
            process.cpu_percent()
        before = broker_counts(broker.port)
        time.sleep(seconds)
        span_s, *counts = (now - then for now, then in zip(broker_counts(broker.port), before, strict=True))
        broker_cpu, dashboard_cpu = (process.cpu_percent() for process in processes)
        print(f"  {streaming(dashboard)} of {2 * LABS} receivers and links streaming after {span_s} s")
    for labs in (1, LABS, NETWORK_LABS):
        messages_in, bytes_in, messages_out, bytes_out = (n / span_s * labs / LABS for n in counts)
        print(
            f"  {labs:3d} {'measured' if labs == LABS else 'scaled':8}"
            f"  in {messages_in:7.1f} messages/s {bytes_in / 1e3:7.1f} kB/s"
            f" {bytes_in * 86_400 / 1e9:6.2f} GB/day"
            f"  out {messages_out:7.1f} messages/s {bytes_out / 1e3:7.1f} kB/s"
        )
    print(f"  of one core: Mosquitto {broker_cpu:.1f}%, the dashboard {dashboard_cpu:.1f}%")


def main(seconds: int = 120) -> None:
    print("Labs, and the traffic into and out of the broker. Each further dashboard takes all that goes in.")
    for words, option in OPTIONS.items():
        print(words)
        with tempfile.TemporaryDirectory() as folder:
            measure(Path(folder), option, seconds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=120, help="per option; best a multiple of 60")
    main(parser.parse_args().seconds)
