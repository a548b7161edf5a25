"""Seeded faults on the real daemon, after which no alarm transition and no track may be missing anywhere.

The daemon reads a simulated receiver on a pseudo-terminal, and a folder that gets its uploads in a random
order. It runs with its dashboard against a real Mosquitto. An outage of the broker lasts through the faults
that follow it. The daemon is not killed while its disk is full, which would lose what only its memory holds.
"""

import argparse
import json
import random
import signal
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from benchmarks.measure import verdict
from tests.support.daemon import STEPPING_CLOCK, Daemon, Listener, Terminal
from tests.support.programs import Mosquitto, free_port, triblue, wait_for
from tests.support.records import report_records
from tests.support.station import simulated
from tests.support.uploads import SimulatedUploads
from triblue.cggtts.day_files import is_superseded
from triblue.simulator import Spike

EPOCH_PAUSE_S = 0.1  # between epochs of 30 s, so that a track ends every 3 s
NO_DATA_S = 3
UPLOADS, EPOCHS_PER_UPLOAD = 12, 60
CONFIG = """
[mqtt]
broker = "{broker}"
topics = ["clock"]
[[receiver]]
name = "rx"
source = "{folder}/port"
alarms.no_data_s = {no_data_s}
[[receiver]]
name = "uploads"
source = "{folder}/uploads"
"""


class Station:
    """Each method named `fault_...` causes one, and all but the broker's are mended when it returns."""

    def __init__(self, folder: Path, stack: ExitStack, seed: int) -> None:
        self.chance = random.Random(seed)
        persistence = f"user root\npersistence true\npersistence_location {folder}/\n"
        self.broker = stack.enter_context(Mosquitto(folder, persistence))
        self.broker_is = "up"
        self.listener = stack.enter_context(Listener(folder, self.broker.port, client_id="archive"))
        self.port = stack.enter_context(Terminal(folder / "port"))
        self.epochs = simulated(rate_hz=1 / 30, spikes=(Spike(at_s=1800, duration_s=600, every_s=7200),))
        config = folder / "station.toml"
        config.write_text(CONFIG.format(broker=self.broker.url, folder=folder, no_data_s=NO_DATA_S))
        self.daemon = Daemon(
            folder, "--config", config, http=f"127.0.0.1:{free_port()}", prelude=STEPPING_CLOCK
        )
        stack.enter_context(self.daemon).wait_for_log("is open")

    def stream(self, max_s: float = 2.0) -> None:
        with self.port.streaming(self.epochs, EPOCH_PAUSE_S):
            time.sleep(self.chance.uniform(0.0, max_s))

    def start_daemon(self) -> None:
        assert "Traceback" not in self.daemon.log, self.daemon.log
        assert "set aside" not in self.daemon.log, self.daemon.log
        self.daemon.start()
        self.daemon.wait_for_log("is open")

    def mend_broker(self) -> None:
        if self.broker_is == "stopped":
            self.broker.start()
        elif self.broker_is == "frozen":
            self.broker.process.send_signal(signal.SIGCONT)
        self.broker_is = "up"

    def fault_kill(self) -> None:
        self.daemon.kill()
        self.start_daemon()

    def fault_restart(self) -> None:
        self.daemon.stop()
        self.start_daemon()

    def fault_frozen_daemon(self) -> None:
        self.daemon.process.send_signal(signal.SIGSTOP)
        self.stream()
        self.daemon.process.send_signal(signal.SIGCONT)

    def fault_stopped_broker(self) -> None:
        """Politely, since a broker that is killed forgets what it has acknowledged."""
        self.mend_broker()
        self.broker.process.terminate()
        self.broker.process.wait()
        self.broker_is = "stopped"

    def fault_frozen_broker(self) -> None:
        self.mend_broker()
        self.broker.process.send_signal(signal.SIGSTOP)
        self.broker_is = "frozen"

    def fault_unplugged_port(self) -> None:
        self.port.unplug()
        time.sleep(self.chance.uniform(0.0, NO_DATA_S + 2))
        self.port.plug()

    def fault_mute_port(self) -> None:
        time.sleep(NO_DATA_S + 1.5)

    def fault_junk(self) -> None:
        self.port.offer(self.chance.randbytes(500) + next(self.epochs)[:300])

    def fault_full_disk(self) -> None:
        with self.daemon.full_disk():
            self.stream(6.0)
        time.sleep(3.0)  # the daemon tries every 2 s

    def fault_host_clock_step(self) -> None:
        self.daemon.process.send_signal(signal.SIGUSR1)

    def command(self) -> None:
        action = self.chance.choice(("shelve", "unshelve", "acknowledge"))
        self.listener.publish("triblue/lab/rx/command", json.dumps({"action": action, "kind": "no_data"}))


def uploads(chance: random.Random) -> list[bytes]:
    night = SimulatedUploads(UPLOADS * EPOCHS_PER_UPLOAD, start_h=21)
    starts = range(0, night.count, EPOCHS_PER_UPLOAD)
    files = [night.navigation(), *(night.observations(at, at + EPOCHS_PER_UPLOAD) for at in starts)]
    chance.shuffle(files)
    return files


def contents(folder: Path) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*") if not is_superseded(path)}


def run(folder: Path, count: int, seed: int) -> None:
    (folder / "uploads").mkdir()
    with ExitStack() as stack:
        station, caused = Station(folder, stack, seed), Counter[str]()
        chance, daemon = station.chance, station.daemon
        faults: list[Callable[[], None]] = [
            getattr(station, n) for n in dir(station) if n.startswith("fault_")
        ]
        files = uploads(chance)
        upload_at = sorted(chance.randrange(count) for _ in files)
        for number in range(count):
            while upload_at and upload_at[0] == number:
                upload_at.pop(0)
                (folder / "uploads" / f"{len(files)}.rnx").write_bytes(files.pop())
            if chance.random() < 0.3:
                station.mend_broker()
            if station.broker_is == "up" and chance.random() < 0.3:
                station.command()
            station.stream()
            fault = chance.choice(faults)
            fault()
            caused[fault.__name__.removeprefix("fault_").replace("_", " ")] += 1
        print(f"{count} faults:", ", ".join(f"{times} {name}" for name, times in sorted(caused.items())))

        station.mend_broker()
        station.fault_restart()
        triblue("cggtts", "write", folder / "uploads", "--out", folder / "expected", check=True)
        day_files, expected = daemon.state / "receivers/uploads/cggtts", contents(folder / "expected")
        with suppress(AssertionError):
            wait_for(lambda: contents(day_files) == expected, "the folder's day files", 120)
        time.sleep(35)  # the longest that a track of these uploads waits
        daemon.stop()
        station.listener.sync()
        print(
            f"the folder's day files are those of `cggtts write`: {verdict(contents(day_files) == expected)}"
        )
        report_records(daemon, station.listener)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=300, help="of faults; 300 take about 15 minutes")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        run(Path(folder), arguments.count, arguments.seed)


if __name__ == "__main__":
    main()
