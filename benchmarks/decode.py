"""`triblue decode --format rinex` of 19 minutes of MSM7 from five systems, beside RTKLIB's convbin.

Each is a whole process, start-up included, and writes code, phase, Doppler and C/N0 of every signal as
RINEX 3.04. Times are CPU seconds, the best of several rounds.
"""

import shutil
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import Command, side_by_side, verdict
from tests.support.data import DATA
from tests.support.programs import TRIBLUE

CAPTURE = DATA / "raw/rtcm3/str1_polarx5_msm7.rtcm3"
CONVBIN_OPTIONS = ["-r", "rtcm3", "-tr", "2018/07/14", "23:50:00", "-v", "3.04", "-od", "-os", "-f", "5"]
ROUNDS = 9
MAX_TIME_RATIO = 1.5


def main() -> None:
    if not shutil.which("convbin"):
        sys.exit("convbin is missing: install the package rtklib")
    print(CAPTURE.name)
    with tempfile.TemporaryDirectory() as folder:
        commands: dict[str, Command] = {
            "triblue": [*TRIBLUE, "decode", CAPTURE, "--format", "rinex", "--out", "triblue.obs"],
            "convbin": ["convbin", *CONVBIN_OPTIONS, "-o", "convbin.obs", CAPTURE],
        }
        ours, peer = side_by_side(commands, ROUNDS, folder)
        for name in commands:
            epochs = Path(folder, f"{name}.obs").read_text().count("\n>")
            print(f"{name} wrote {epochs} epochs")
    ratio = ours.cpu_s / peer.cpu_s
    print(f"{ratio:.2f} times its time; target at most {MAX_TIME_RATIO}: {verdict(ratio <= MAX_TIME_RATIO)}")


if __name__ == "__main__":
    main()
