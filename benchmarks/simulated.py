"""Simulated recordings for the benchmarks.

They are made in processes of their own: a child's peak memory is never less than its parent's was.
"""

import subprocess
import sys
from pathlib import Path

from benchmarks.measure import Command, cost, verdict
from tests.support.programs import TRIBLUE

MONTH_DAYS, MAX_MONTH_MB = 30, 300
_SIMULATE_DAYS = """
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


def simulated_pair(folder: Path, duration_s: int, interval_s: float = 1) -> list[Path]:
    """Two u-blox receivers on one clock, 10 m apart."""
    paths = [folder / "a.ubx", folder / "b.ubx"]
    timing = "--duration", str(duration_s), "--rate", str(1 / interval_s)
    common = [*TRIBLUE, "simulate", "--protocol", "ubx", *timing]
    own = ["--seed", "1"], ["--seed", "2", "--baseline", "8,6,0"]
    runs = [
        subprocess.Popen([*common, *flags, "--out", path]) for flags, path in zip(own, paths, strict=True)
    ]
    if any(run.wait() for run in runs):
        sys.exit("the simulator failed")
    return paths


def report_month(folder: Path, arguments: Command, *, with_navigation: bool) -> None:
    """Gives a command a folder of daily RINEX from GPS week 2400 on, and judges its memory."""
    raw, rinex = folder / "raw", folder / "rinex"
    raw.mkdir()
    rinex.mkdir()
    cost([sys.executable, "-c", _SIMULATE_DAYS, raw, str(MONTH_DAYS)])
    for path in raw.iterdir():
        files: Command = ["--out", rinex / f"{path.stem}.rnx"]
        if with_navigation:
            files += ["--nav-out", rinex / f"{path.stem}.nav"]
        cost([*TRIBLUE, "decode", path, "--format", "rinex", *files])
    used = cost([*TRIBLUE, *arguments, rinex])
    print(
        f"{MONTH_DAYS} simulated days of RINEX at 30 s: {used.cpu_s:.0f} s of CPU, {used.peak_mb:.0f} MB; "
        f"target at most {MAX_MONTH_MB}: {verdict(used.peak_mb <= MAX_MONTH_MB)}"
    )
