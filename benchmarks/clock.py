"""`triblue clock` on a month of CGGTTS, and with `--month` its memory on a month of daily RINEX.

The CGGTTS is a GTR51's day of GPS and Galileo, all signals, given thirty dates. The RINEX is simulated.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import cost, side_by_side, verdict
from benchmarks.simulated import report_month
from tests.support.data import DATA
from tests.support.programs import TRIBLUE

DAYS = 30
MAX_CGGTTS_S = 3.0
# This runs in a process of its own: a child's peak memory is never less than its parent's was.
REDATE = """
import pathlib, sys
from tests.support.cggtts_days import write_redated
for path in pathlib.Path(sys.argv[1]).iterdir():
    write_redated(path, pathlib.Path(sys.argv[2]), range(int(sys.argv[3])))
"""


def tracks(folder: Path, rounds: int) -> None:
    cost([sys.executable, "-c", REDATE, DATA / "cggtts/gtr51", folder, str(DAYS)])
    (used,) = side_by_side({"CGGTTS": [*TRIBLUE, "clock", folder]}, rounds)
    print(f"{DAYS} days; target at most {MAX_CGGTTS_S} s: {verdict(used.cpu_s <= MAX_CGGTTS_S)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--month", action="store_true", help="needs 1 GB of disk, and some minutes")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        tracks(Path(tempfile.mkdtemp(dir=folder)), arguments.rounds)
        if arguments.month:
            report_month(Path(folder), ["clock"], with_navigation=True)


if __name__ == "__main__":
    main()
