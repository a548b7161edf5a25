"""`triblue clock` on a month of CGGTTS, and with `--month` its memory on a month of daily RINEX.

The CGGTTS is a GTR51's day of GPS and Galileo, all signals, given thirty dates. The RINEX is simulated.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import cost, side_by_side, verdict
from tests.support.data import DATA
from tests.support.programs import TRIBLUE

DAYS = 30
MAX_CGGTTS_S = 3.0
MAX_MONTH_MB = 300
# These run in processes of their own: a child's peak memory is never less than its parent's was.
REDATE = """
import pathlib, sys
from tests.support.cggtts_days import write_redated
for path in pathlib.Path(sys.argv[1]).iterdir():
    write_redated(path, pathlib.Path(sys.argv[2]), range(int(sys.argv[3])))
"""
SIMULATE = """
import pathlib, sys
from triblue.simulator import Scenario, SimulatedReceiver
from triblue_drivers.gnsstime import GpsTime
signals = "G1C", "G1W", "G2W", "E1X", "E5X"
scenario = Scenario(signals=signals, start=GpsTime(2400, 0.0), rate_hz=1 / 30, navigation_every_s=3600)
receiver = SimulatedReceiver(scenario)
for day in range(int(sys.argv[2])):
    epochs = map(receiver.epoch_bytes, range(day * 2880, (day + 1) * 2880))
    pathlib.Path(sys.argv[1], f"SIML.{day:02}.jps").write_bytes(b"".join(epochs))
"""


def tracks(folder: Path, rounds: int) -> None:
    cost([sys.executable, "-c", REDATE, DATA / "cggtts/gtr51", folder, str(DAYS)])
    (used,) = side_by_side({"CGGTTS": [*TRIBLUE, "clock", folder]}, rounds)
    print(f"{DAYS} days; target at most {MAX_CGGTTS_S} s: {verdict(used.cpu_s <= MAX_CGGTTS_S)}")


def month(raw: Path, rinex: Path, days: int) -> None:
    cost([sys.executable, "-c", SIMULATE, raw, str(days)])
    for path in raw.iterdir():
        files = "--out", rinex / f"{path.stem}.rnx", "--nav-out", rinex / f"{path.stem}.nav"
        cost([*TRIBLUE, "decode", path, "--format", "rinex", *files])
    used = cost([*TRIBLUE, "clock", rinex])
    print(
        f"{days} simulated days of RINEX at 30 s: {used.cpu_s:.0f} s of CPU, {used.peak_mb:.0f} MB; "
        f"target at most {MAX_MONTH_MB}: {verdict(used.peak_mb <= MAX_MONTH_MB)}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--month", action="store_true", help="needs 1 GB of disk, and some minutes")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        cggtts, raw, rinex = (Path(tempfile.mkdtemp(dir=folder)) for _ in range(3))
        tracks(cggtts, arguments.rounds)
        if arguments.month:
            month(raw, rinex, DAYS)


if __name__ == "__main__":
    main()
