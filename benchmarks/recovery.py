"""How soon data flows again after each fault is mended, and how long a stop takes.

The real daemon reads a pseudo-terminal and publishes through Mosquitto. Each fault lasts until the pauses
between the daemon's attempts have grown to their longest. The times include starting mosquitto_sub.
"""

import signal
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import verdict
from tests.support.daemon import Daemon, Listener, Terminal
from tests.support.programs import Mosquitto
from tests.support.station import simulated

FAULT_S = 12
TARGET_FLOW_S, TARGET_STOP_S = 10, 5


def measure(folder: Path) -> Iterator[tuple[str, float, int]]:
    epochs = simulated()

    def flows_again(fault: str) -> tuple[str, float, int]:
        began_s = time.monotonic()
        with port.streaming(epochs), Listener(folder, broker.port) as listener:
            listener.wait_for_more("/signals")
        return f"data after {fault}", time.monotonic() - began_s, TARGET_FLOW_S

    with (
        Mosquitto(folder) as broker,
        Terminal(folder / "port") as port,
        Daemon(folder, port.path, "--broker", broker.url) as daemon,
    ):
        yield flows_again("the start")
        time.sleep(FAULT_S)
        yield flows_again("a mute port")
        port.unplug()
        time.sleep(FAULT_S)
        port.plug()
        yield flows_again("a replug")
        broker.kill()
        with port.streaming(epochs):
            time.sleep(FAULT_S)
        broker.start()
        yield flows_again("a broker restart")
        daemon.kill()
        daemon.start()
        yield flows_again("kill -9")
        yield "stop", daemon.stop(), TARGET_STOP_S
        daemon.start()
        flows_again("a restart")
        broker.process.send_signal(signal.SIGSTOP)
        with port.streaming(epochs):
            time.sleep(2)
            yield "stop with a frozen broker", daemon.stop(), TARGET_STOP_S


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for what, taken_s, target_s in measure(Path(folder)):
            print(f"{what:28} {taken_s:4.1f} s; target {target_s}: {verdict(taken_s <= target_s)}")


if __name__ == "__main__":
    main()
