"""The real counter and receiver of data/counter, played into the daemon through two pseudo-terminals.

The lines keep their real times of arrival. One daemon gets them as they were. The other loses a twentieth of
the lines, has its counter stall for 6.5 s in every 47, and runs on a host whose clock is wrong and steps.
"""

import argparse
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.measure import verdict
from tests.support import counter_data
from tests.support.daemon import Daemon, Listener, Terminal
from tests.support.data import DATA
from tests.support.programs import Mosquitto

TARGET_NS = 0.25


def measure(seconds: int, *, with_faults: bool) -> str:
    mode = "interval" if with_faults else "one channel"
    sent = counter_data.recorded(DATA / "counter", mode)[: 2 * seconds]
    if with_faults:
        sent = counter_data.with_stalls(counter_data.with_drops(sent, 0.05), 6.5, 47.3)
    with (
        tempfile.TemporaryDirectory() as name,
        Mosquitto(folder := Path(name)) as broker,
        Listener(folder, broker.port) as listener,
        Terminal(folder / "ubx") as receiver,
        Terminal(folder / "ticc") as counter,
    ):
        flags = "--counter", counter.path, "--broker", broker.url
        prelude = counter_data.WRONG_HOST_CLOCK if with_faults else None
        with Daemon(folder, receiver.path, *flags, prelude=prelude) as daemon:
            daemon.wait_for_log("is open")
            counter_data.play_in_real_time(sent, receiver, counter)
            time.sleep(1)
        pulses = listener.payloads("/pps")
    raw_ns, corrected_ns = (counter_data.tdev_1s_ns(pulses, name) for name in ("interval_ns", "corrected_ns"))
    corrected = sum(each["corrected_ns"] is not None for each in pulses)
    return (
        f"{'with faults' if with_faults else 'as recorded'}: {corrected} of {len(pulses)} pulses corrected, "
        f"TDEV at 1 s {raw_ns:.2f} ns raw and {corrected_ns:.3f} ns corrected "
        f"(target {TARGET_NS} ns: {verdict(corrected_ns < TARGET_NS)})"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=120, help="of the recording's 3846")
    seconds = parser.parse_args().seconds
    with ThreadPoolExecutor() as pool:
        for run in [pool.submit(measure, seconds, with_faults=each) for each in (False, True)]:
            print(run.result())


if __name__ == "__main__":
    main()
