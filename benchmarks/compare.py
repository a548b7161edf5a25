"""`triblue compare` and `calibrate` of two captures, beside RTKLIB: convbin on both, and `rnx2rtkp -p 3`.

Each is a whole process on every epoch, start-up included. With `--week`, also the memory for a week at 1 Hz.
"""

import argparse
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import Command, cost, side_by_side, verdict
from benchmarks.simulated import simulated_pair
from tests.support.data import DATA
from tests.support.programs import TRIBLUE

MAX_TIME_RATIO = 0.5
MAX_WEEK_MB = 300


def rtklib(paths: list[Path], convbin_flags: str) -> Command:
    steps = [
        f"convbin {convbin_flags} -v 3.04 -o {side}.obs -n {side}.nav {shlex.quote(str(path))}"
        for side, path in zip("ab", paths, strict=True)
    ]
    return ["sh", "-c", " && ".join([*steps, "rnx2rtkp -p 3 -o b.pos b.obs a.obs a.nav b.nav"])]


def race(paths: list[Path], convbin_flags: str, commands: list[str], rounds: int, folder: str) -> None:
    print(f"\n{paths[0].name} and {paths[1].name}")
    ours: dict[str, Command] = {command: [*TRIBLUE, command, *paths] for command in commands}
    *costs, peer = side_by_side(ours | {"RTKLIB": rtklib(paths, convbin_flags)}, rounds, folder)
    for command, own in zip(commands, costs, strict=True):
        ratio = own.wall_s / peer.wall_s
        print(
            f"{command}: {ratio:.2f} times its wall time ({own.cpu_s / peer.cpu_s:.2f} in CPU); "
            f"target at most {MAX_TIME_RATIO}: {verdict(ratio <= MAX_TIME_RATIO)}",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=6, help="the length of the simulated captures")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--week", action="store_true", help="needs 3 GB of disk, and a quarter of an hour")
    arguments = parser.parse_args()
    if not shutil.which("rnx2rtkp"):
        sys.exit("rnx2rtkp is missing: install the package rtklib")
    with tempfile.TemporaryDirectory() as folder:
        paths = simulated_pair(Path(folder), round(arguments.hours * 3600))
        race(paths, "-r ubx", ["compare", "calibrate"], arguments.rounds, folder)
        # This real pair is on two clocks, so `calibrate` refuses it.
        stromlo = sorted((DATA / "raw/rtcm3").glob("str?_*.rtcm3"))
        race(stromlo, "-r rtcm3 -tr 2018/07/14 23:50:00", ["compare"], arguments.rounds, folder)
        if arguments.week:
            week = cost([*TRIBLUE, "calibrate", *simulated_pair(Path(folder), 7 * 86_400)])
            print(
                f"\ncalibrate, a week: {week.wall_s:.0f} s, {week.peak_mb:.0f} MB in its largest process; "
                f"target at most {MAX_WEEK_MB}: {verdict(week.peak_mb <= MAX_WEEK_MB)}"
            )


if __name__ == "__main__":
    main()
