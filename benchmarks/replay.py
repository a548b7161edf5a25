"""Whole processes: `replay` beside pyubx2 and beside the first release, of a long recording, and `--help`."""

import compileall
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import cost, side_by_side, verdict
from tests.support.data import DATA
from tests.support.programs import TRIBLUE

RECORDING = DATA / "raw/ubx/f9p_30min.ubx"
LEAST_RATIO, MOST_GROWTH, MOST_MEMORY_GROWTH, MOST_HELP_S = 3, 11, 1.05, 0.3
SHORT_S = 3600
DAY = DATA / "rinex/esbc-2020-177/ESBC00DNK_R_20201770000_01D"
FIRST_RELEASE, MIN_RATIO_TO_RELEASE = "bc76892", 1.5
PEER = """
import sys, pyubx2
with open(sys.argv[1], "rb") as stream:
    print(sum(parsed.numMeas for _, parsed in pyubx2.UBXReader(stream)))
"""


def beside_first_release() -> None:
    print("\nESBC, a day at 30 s")
    archive = ["git", "-C", Path(__file__).parents[1], "archive", FIRST_RELEASE, "drivers", "service"]
    packed = subprocess.run(archive, capture_output=True, check=False)
    if packed.returncode:
        print(f"not measured: this clone does not have commit {FIRST_RELEASE}")
        return
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=packed.stdout, check=True)
        compileall.compile_dir(folder, quiet=1)  # as `make install` does for ours
        replay = [*TRIBLUE, "replay", f"{DAY}_30S_MO.crx.gz", "--nav", f"{DAY}_MN.rnx.gz"]
        released = ["env", f"PYTHONPATH={folder}/drivers:{folder}/service", *replay]
        ours, theirs = side_by_side({"triblue": replay, FIRST_RELEASE: released}, 3)
    ratio = theirs.cpu_s / ours.cpu_s
    met = ratio >= MIN_RATIO_TO_RELEASE
    print(f"{ratio:.2f} times its speed; target {MIN_RATIO_TO_RELEASE}: {verdict(met)}")


def main() -> None:
    print(RECORDING.name)
    commands = {"triblue": [*TRIBLUE, "replay", RECORDING], "pyubx2": [sys.executable, "-c", PEER, RECORDING]}
    ours, peer = side_by_side(commands, 5)
    ratio = peer.wall_s / ours.wall_s
    print(f"{ratio:.1f} times faster; target {LEAST_RATIO}: {verdict(ratio >= LEAST_RATIO)}")
    beside_first_release()

    print("\nsimulated u-blox at 1 Hz")
    with tempfile.TemporaryDirectory() as folder:
        commands = {}
        for duration_s in SHORT_S, 10 * SHORT_S:
            name = f"{duration_s}.ubx"
            cost(
                [*TRIBLUE, "simulate", "--protocol", "ubx", "--duration", str(duration_s), "--out", name],
                folder,
            )
            commands[f"{duration_s} epochs"] = [*TRIBLUE, "replay", name]
        short, long = side_by_side(commands, 2, folder)
    growth, memory = long.cpu_s / short.cpu_s, long.peak_mb / short.peak_mb
    print(f"{growth:.1f} times the time; target at most {MOST_GROWTH}: {verdict(growth <= MOST_GROWTH)}")
    print(f"{memory:.2f} times the memory; target the same, to 5%: {verdict(memory <= MOST_MEMORY_GROWTH)}\n")

    (usage,) = side_by_side({"triblue --help": [*TRIBLUE, "--help"]}, 5)
    print(f"target {MOST_HELP_S} s: {verdict(usage.wall_s <= MOST_HELP_S)}")


if __name__ == "__main__":
    main()
