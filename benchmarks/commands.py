"""Each command that reads recordings, as a whole process, on a simulated hour at 1 Hz and at 30 s.

The functions `analyze`, `clock` and `compare` do their command's work, so they are not timed again.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import Command, cost
from benchmarks.simulated import simulated_pair
from tests.support.programs import TRIBLUE

REPLAY = "import sys, triblue; sum(1 for message in triblue.replay(sys.argv[1]))"
READ_CGGTTS = (
    "import pathlib, sys, triblue; list(map(triblue.read_cggtts, pathlib.Path(sys.argv[1]).iterdir()))"
)


def commands(a: Path, b: Path, folder: Path) -> dict[str, Command]:
    """In an order that lets the tracks be read after they are written."""
    tracks = folder / "tracks"
    return {
        "decode": [*TRIBLUE, "decode", a, "--format", "rinex", "--out", folder / "a.rnx"],
        "replay": [*TRIBLUE, "replay", a],
        "triblue.replay": [sys.executable, "-c", REPLAY, a],
        "analyze": [*TRIBLUE, "analyze", a],
        "survey": [*TRIBLUE, "survey", a],
        "cggtts write": [*TRIBLUE, "cggtts", "write", a, "--out", tracks],
        "cggtts check": [*TRIBLUE, "cggtts", "check", tracks],
        "triblue.read_cggtts": [sys.executable, "-c", READ_CGGTTS, tracks],
        "clock": [*TRIBLUE, "clock", a],
        "compare": [*TRIBLUE, "compare", a, b],
        "calibrate": [*TRIBLUE, "calibrate", a, b],
    }


def report(captures: list[Path], only: list[str] | None) -> None:
    with tempfile.TemporaryDirectory() as folder:
        for name, command in commands(*captures, Path(folder)).items():
            if not only or name in only:
                used = cost(command)
                print(f"{name:20}{used.cpu_s:8.2f} s of CPU{used.peak_mb:6.0f} MB", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ten-days", action="store_true", help="at 1 Hz, needs 10 GB of disk, and hours")
    parser.add_argument("--interval", type=float, nargs="+", default=[1, 30], help="seconds between epochs")
    parser.add_argument(
        "--captures", type=Path, nargs=2, help="of two receivers on one clock, to use instead"
    )
    parser.add_argument("--only", nargs="+", metavar="NAME", help="these lines of the report")
    arguments = parser.parse_args()
    if arguments.captures:
        report(arguments.captures, arguments.only)
        return
    words, duration_s = ("ten days", 10 * 86_400) if arguments.ten_days else ("an hour", 3600)
    for interval_s in arguments.interval:
        print(f"\n{words}, an epoch every {interval_s:g} s")
        with tempfile.TemporaryDirectory() as folder:
            report(simulated_pair(Path(folder), duration_s, interval_s), arguments.only)


if __name__ == "__main__":
    main()
