"""One daemon with 64 receivers at 1 Hz and one at 50 Hz, and the memory of a daemon with one receiver.

Simulated u-blox receivers write into pseudo-terminals in real time, all 64 at the same instant, as real ones
do. A write that the port does not take at once is lost. mosquitto_sub counts the epochs behind a real
Mosquitto. CPU time is the daemon's, after a warm-up that takes it past the start of its arcs.
"""

import argparse
import subprocess
import tempfile
import time
from contextlib import ExitStack, suppress
from itertools import islice
from pathlib import Path

import psutil

from benchmarks.measure import verdict
from tests.support.daemon import Daemon, Terminal
from tests.support.programs import Mosquitto, free_port, need, wait_for
from tests.support.station import config_file, peak_memory_mb, simulated
from triblue.simulator import EVERY_SIGNAL

SLOW_RECEIVERS, FAST_HZ = 64, 50
SIGNALS = 60  # as a dual-band receiver tracks on four systems
WARM_UP_S = 130
TARGET_CORES, TARGET_MB = 0.5, 150


def count_lines(path: Path) -> int:
    return path.read_bytes().count(b"\n")


def load(folder: Path, seconds: int, dashboard: bool) -> tuple[int, int, float, float]:
    """Epochs sent and heard, cores used, and peak megabytes."""
    slow = list(islice(simulated(most_signals=SIGNALS), WARM_UP_S + seconds))
    fast = list(islice(simulated(most_signals=SIGNALS, rate_hz=FAST_HZ), FAST_HZ * (WARM_UP_S + seconds)))
    heard = folder / "heard.txt"
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder))
        ports = [stack.enter_context(Terminal(folder / f"rx{n}")) for n in range(SLOW_RECEIVERS + 1)]
        address = "-h", "127.0.0.1", "-p", str(broker.port)
        command = [need("mosquitto_sub", "mosquitto-clients"), *address, "-t", "+/+/+/signals", "-F", "%t"]
        counter = stack.enter_context(subprocess.Popen(command, stdout=stack.enter_context(heard.open("wb"))))
        stack.callback(counter.kill)
        config = config_file(folder, broker.url, **{port.path.name: port.path for port in ports})
        http = f"127.0.0.1:{free_port()}" if dashboard else "off"
        daemon = stack.enter_context(Daemon(folder, "--config", config, http=http))
        daemon.wait_for_log("is open", len(ports))
        process, per_second = psutil.Process(daemon.process.pid), SLOW_RECEIVERS + FAST_HZ

        for second in range(WARM_UP_S):
            for port in ports[1:]:
                port.write(slow[second])
            ports[0].write(b"".join(fast[second * FAST_HZ : (second + 1) * FAST_HZ]))
            wait_for(lambda due=second * per_second: count_lines(heard) >= due, "the warm-up")
        wait_for(lambda: count_lines(heard) == WARM_UP_S * per_second, "the warm-up")
        time.sleep(2)

        began_s, began_cpu_s = time.monotonic(), sum(process.cpu_times()[:2])
        for tick, index in enumerate(range(WARM_UP_S * FAST_HZ, len(fast)), start=1):
            ports[0].offer(fast[index])
            for port in ports[1:] if index % FAST_HZ == 0 else ():
                port.offer(slow[index // FAST_HZ])
            time.sleep(max(began_s + tick / FAST_HZ - time.monotonic(), 0))
        with suppress(AssertionError):
            wait_for(lambda: count_lines(heard) == len(slow) * per_second, "the last epochs", 5)
        cores = (sum(process.cpu_times()[:2]) - began_cpu_s) / seconds
        arrived = count_lines(heard) - WARM_UP_S * per_second
        return seconds * per_second, arrived, cores, peak_memory_mb(process.pid)


def one_receiver_mb(folder: Path) -> float:
    """With the embedded broker and the dashboard, after half an hour of 120 signals, sped up."""
    epochs = list(islice(simulated(signals=EVERY_SIGNAL["ubx"], most_signals=120), 1800))
    with (
        Terminal(folder / "port") as port,
        Daemon(folder, port.path, "--mqtt-port", free_port(), http=f"127.0.0.1:{free_port()}") as daemon,
    ):
        daemon.wait_for_log("is open")
        for data in epochs:
            port.write(data)
            time.sleep(0.01)
        time.sleep(2)
        return peak_memory_mb(daemon.process.pid)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=60)
    parser.add_argument("--dashboard", action="store_true", help="run the dashboard in the loaded daemon too")
    options = parser.parse_known_args()[0]
    with tempfile.TemporaryDirectory() as folder:
        sent, arrived, cores, memory_mb = load(Path(folder), options.seconds, options.dashboard)
    print(f"{SLOW_RECEIVERS} receivers at 1 Hz and one at {FAST_HZ} Hz, {SIGNALS} signals each, ", end="")
    print(f"{options.seconds} s, dashboard {'on' if options.dashboard else 'off'}: {memory_mb:.0f} MB")
    print(f"{sent - arrived} of {sent} epochs lost; target 0: {verdict(sent == arrived)}")
    print(f"{cores:.2f} of a core; target under {TARGET_CORES}: {verdict(cores < TARGET_CORES)}")
    with tempfile.TemporaryDirectory() as folder:
        memory_mb = one_receiver_mb(Path(folder))
    outcome = verdict(memory_mb <= TARGET_MB)
    print(
        f"one receiver with broker and dashboard: {memory_mb:.0f} MB at most; target {TARGET_MB}: {outcome}"
    )


if __name__ == "__main__":
    main()
