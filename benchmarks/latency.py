"""From the last serial byte of a 120-signal epoch to a subscriber, beside a bare publish of its payloads.

An epoch has arrived when the subscriber has all of its messages. Each epoch goes through the daemon, and then
the payloads that came out go once more through the same Mosquitto to the same subscriber, from a plain paho
client. The daemon runs as it does by default, with its archive and dashboard.
"""

import argparse
import queue
import socket
import tempfile
import time
from pathlib import Path

import numpy as np
import paho.mqtt.client as paho

from benchmarks.measure import verdict
from tests.support.daemon import Daemon, Terminal
from tests.support.programs import Mosquitto, free_port
from triblue.simulator import EVERY_SIGNAL, Scenario, SimulatedReceiver

SIGNALS = 120
WARM_UP_EPOCHS = 200  # until arcs give multipath and offsets are learned
PAUSE_S = 0.04
TARGET_MS = 5.0
PER_EPOCH = ("signals", "satellites", "clock/+")

Arrival = tuple[float, str, bytes]


def client(port: int) -> paho.Client:
    made = paho.Client(paho.CallbackAPIVersion.VERSION2)
    made.connect("127.0.0.1", port, keepalive=0)
    made.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return made


class Subscriber:
    def __init__(self, port: int) -> None:
        self._arrivals: queue.SimpleQueue[Arrival] = queue.SimpleQueue()
        self._client = client(port)
        self._client.on_message = lambda _, __, m: self._arrivals.put(
            (time.perf_counter(), m.topic, m.payload)
        )
        self._client.subscribe([(f"+/lab/rx/{kind}", 0) for kind in PER_EPOCH])
        self._client.loop_start()

    def take(self, count: int) -> list[Arrival]:
        """It sleeps first, so that this thread does not compete with what is being timed."""
        time.sleep(PAUSE_S)
        return [self._arrivals.get(timeout=30) for _ in range(count)]


def measure(folder: Path, epochs: int) -> tuple[list[float], list[float], int]:
    """Seconds for ours and for the bare publish, and an epoch's payload bytes."""
    receiver = SimulatedReceiver(Scenario(protocol="ubx", signals=EVERY_SIGNAL["ubx"], most_signals=SIGNALS))
    stream = [receiver.epoch_bytes(index) for index in range(WARM_UP_EPOCHS + epochs)]
    assert len(receiver.truth(WARM_UP_EPOCHS).epoch.key) == SIGNALS
    per_epoch = 2 + len({name[0] for name in receiver.scenario.tracked_signals})
    ours_s, bare_s = [], []
    with Mosquitto(folder, "set_tcp_nodelay true\n") as broker, Terminal(folder / "port") as port:
        subscriber, bare = Subscriber(broker.port), client(broker.port)
        with Daemon(folder, port.path, "--broker", broker.url, http=f"127.0.0.1:{free_port()}") as daemon:
            daemon.wait_for_log("is open")
            port.write(b"".join(stream[:WARM_UP_EPOCHS]))
            subscriber.take(per_epoch * WARM_UP_EPOCHS)
            time.sleep(2)
            for data in stream[WARM_UP_EPOCHS:]:
                port.write(data[:-1])
                time.sleep(PAUSE_S / 2)
                began_s = time.perf_counter()
                port.write(data[-1:])
                arrivals = subscriber.take(per_epoch)
                ours_s.append(arrivals[-1][0] - began_s)
                began_s = time.perf_counter()
                for _, topic, payload in arrivals:
                    bare.publish(f"bare-{topic}", payload)
                bare_s.append(subscriber.take(per_epoch)[-1][0] - began_s)
    return ours_s, bare_s, sum(len(payload) for *_, payload in arrivals)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--epochs", type=int, default=600)
    epochs = parser.parse_known_args()[0].epochs
    with tempfile.TemporaryDirectory() as folder:
        ours_s, bare_s, payload_bytes = measure(Path(folder), epochs)
    print(f"{epochs} epochs of {SIGNALS} signals, {payload_bytes / 1000:.0f} kB of payloads each")
    ours_ms, bare_ms = (1000 * np.percentile(each, (50, 99, 100)) for each in (ours_s, bare_s))
    for name, (median_ms, p99_ms, worst_ms) in ("triblue", ours_ms), ("bare publish", bare_ms):
        print(f"{name:13} median {median_ms:5.2f} ms, p99 {p99_ms:5.2f} ms, worst {worst_ms:5.2f} ms")
    excess_ms = ours_ms[1] - bare_ms[1]
    outcome = verdict(excess_ms <= TARGET_MS)
    print(f"p99 is {excess_ms:.2f} ms over the bare publish; target {TARGET_MS:g} ms: {outcome}")


if __name__ == "__main__":
    main()
