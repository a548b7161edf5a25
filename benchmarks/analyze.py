"""`triblue analyze --json` of a station's day with orbits, beside gnssmultipath; then ten times a recording.

Each is a whole process, with its children. The peer reads only unpacked files, and writes neither plots nor
tables of samples. The target is for triblue on the files as they are published, Hatanaka and gzip; it also
runs on the peer's. Times are CPU seconds, the best of several rounds.
"""

import sys
import tempfile

from benchmarks.measure import cost, side_by_side, verdict
from tests.support.data import DATA
from tests.support.programs import TRIBLUE

STATION = DATA / "rinex/esbc-2020-177"
OBSERVATIONS = STATION / "ESBC00DNK_R_20201770000_01D_30S_MO.crx.gz"
NAVIGATION = STATION / "ESBC00DNK_R_20201770000_01D_MN.rnx.gz"
ROUNDS = 3
SHORT_S = 3600
LEAST_SPEED_RATIO, LEAST_MEMORY_RATIO = 7, 2
MOST_GROWTH = 11

# In a process of its own: a child's peak memory is never less than its parent's was when it started.
UNPACK = """
import pathlib, sys, hatanaka
for packed, plain in zip(sys.argv[1:], ("day.rnx", "day.nav")):
    pathlib.Path(plain).write_bytes(hatanaka.decompress(packed))
"""
PEER = """
from gnssmultipath import GNSS_MultipathAnalysis
GNSS_MultipathAnalysis(
    "day.rnx", broadcastNav1="day.nav", cutoff_elevation_angle=10, outputDir="peer", plotEstimates=False,
    plot_polarplot=False, include_SNR=False, save_results_as_pickle=False, write_results_to_csv=False,
)
"""


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        cost([sys.executable, "-c", UNPACK, OBSERVATIONS, NAVIGATION], folder)
        print(OBSERVATIONS.name)
        analyze = [*TRIBLUE, "analyze", "--json", "--mask", "10"]
        commands = {
            "triblue": [*analyze, OBSERVATIONS, "--nav", NAVIGATION],
            "  unpacked": [*analyze, "day.rnx", "--nav", "day.nav"],
            "gnssmultipath": [sys.executable, "-c", PEER],
        }
        ours, unpacked, peer = side_by_side(commands, ROUNDS, folder)
        speed, memory = peer.cpu_s / ours.cpu_s, peer.peak_mb / ours.peak_mb
        print(f"{speed:.1f} times faster; target {LEAST_SPEED_RATIO}: {verdict(speed >= LEAST_SPEED_RATIO)}")
        print(f"{peer.cpu_s / unpacked.cpu_s:.1f} times faster on the same, unpacked files")
        met = memory >= LEAST_MEMORY_RATIO
        print(f"1/{memory:.1f} of the memory; target 1/{LEAST_MEMORY_RATIO}: {verdict(met)}")

        print("\nsimulated u-blox at 1 Hz")
        commands = {}
        for duration_s in SHORT_S, 10 * SHORT_S:
            name = f"{duration_s}.ubx"
            cost(
                [*TRIBLUE, "simulate", "--protocol", "ubx", "--duration", str(duration_s), "--out", name],
                folder,
            )
            commands[f"{duration_s} epochs"] = [*analyze, name]
        short, long = side_by_side(commands, ROUNDS, folder)
        growth = long.cpu_s / short.cpu_s
        print(f"{growth:.1f} times the time; target at most {MOST_GROWTH}: {verdict(growth <= MOST_GROWTH)}")


if __name__ == "__main__":
    main()
