"""`triblue decode --format rinex` beside RTKLIB's convbin, for every protocol, with and without an interval.

Each is a whole process, start-up included, and writes code, phase, Doppler and C/N0 of every signal as
RINEX 3.04. Each protocol has a long capture at 1 Hz and a real one. The simulator speaks neither RTCM nor
SBF, so their long captures are real ones repeated with later time tags.
"""

import argparse
import shutil
import struct
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from benchmarks.measure import Command, side_by_side, verdict
from tests.support import made_rtcm, made_sbf
from tests.support.data import DATA
from tests.support.decoding import frames_in
from tests.support.programs import TRIBLUE
from triblue_drivers.rtcm import msm
from triblue_drivers.septentrio import pages

CONVBIN_OPTIONS = ["-v", "3.04", "-od", "-os", "-f", "5"]
# By the interval in seconds; None is every epoch.
MAX_TIME_RATIO = {None: 1.5, 30: 4.0}


class Capture(NamedTuple):
    path: Path
    convbin_format: str
    rtcm_day: str | None = None  # RTCM carries no week


REAL = [
    Capture(DATA / "raw/ubx/f9p_30min.ubx", "ubx"),
    Capture(DATA / "raw/novatel/gav_test1_rx1.gps", "nov"),
    Capture(DATA / "raw/greis/alpha_14h.jps", "javad"),
    Capture(DATA / "raw/rtcm3/str1_polarx5_msm7.rtcm3", "rtcm3", "2018/07/14 23:50:00"),
    Capture(DATA / "raw/sbf/mosaic_12s.sbf", "sbf"),
]


def repeated_rtcm(duration_s: int) -> Iterator[bytes]:
    """A minute of MSM7 from six systems, with its ephemerides."""
    frames = frames_in((DATA / "raw/rtcm3/oem729_msm7.rtcm3").read_bytes())
    for later_s in range(0, duration_s, 60):
        for frame in frames:
            if made_rtcm.number_of(frame) in msm.NUMBERS:
                time_ms = int.from_bytes(frame[6:10]) >> 2
                yield made_rtcm.with_bits(frame, 24, 30, time_ms + 1000 * later_s)
            else:
                yield frame


def repeated_sbf(duration_s: int) -> Iterator[bytes]:
    """Twelve seconds of measurements and raw navigation pages from five systems."""
    wanted = made_sbf.MEAS_EPOCH, made_sbf.MEAS_EXTRA, made_sbf.END_OF_MEAS, *pages.BLOCKS
    blocks = frames_in((DATA / "raw/sbf/mosaic_12s.sbf").read_bytes())
    blocks = [block for block in blocks if made_sbf.number_of(block) in wanted]
    for later_s in range(0, duration_s, 12):
        for block in blocks:
            (tow_ms,) = struct.unpack_from("<I", block, 8)
            yield made_sbf.resealed(block[:8] + struct.pack("<I", tow_ms + 1000 * later_s) + block[12:])


def long_captures(folder: Path, duration_s: int) -> Iterator[Capture]:
    for protocol, convbin_format in ("ubx", "ubx"), ("novatel", "nov"), ("greis", "javad"):
        path = folder / f"simulated.{protocol}"
        flags = "--protocol", protocol, "--duration", str(duration_s), "--out", str(path)
        subprocess.run([*TRIBLUE, "simulate", *flags], check=True)
        yield Capture(path, convbin_format)
    for capture, frames in (
        (Capture(folder / "repeated.rtcm3", "rtcm3", "2022/12/13 01:09:00"), repeated_rtcm(duration_s)),
        (Capture(folder / "repeated.sbf", "sbf"), repeated_sbf(duration_s)),
    ):
        with capture.path.open("wb") as file:
            file.writelines(frames)
        yield capture


def compare(capture: Capture, interval_s: int | None, rounds: int, folder: str) -> None:
    print(f"\n{capture.path.name}, " + (f"an epoch in {interval_s} s" if interval_s else "every epoch"))
    ours: Command = [*TRIBLUE, "decode", capture.path, "--format", "rinex", "--out", "triblue.obs"]
    peer: Command = ["convbin", "-r", capture.convbin_format, *CONVBIN_OPTIONS, "-o", "convbin.obs"]
    if capture.rtcm_day:
        peer += ["-tr", *capture.rtcm_day.split()]
    if interval_s:
        ours += ["--interval", str(interval_s)]
        peer += ["-ti", str(interval_s)]
    commands = {"triblue": ours, "convbin": [*peer, capture.path]}
    our_cost, peer_cost = side_by_side(commands, rounds, folder)
    print(
        "epochs written:", ", ".join(f"{name} {epochs_in(Path(folder, f'{name}.obs'))}" for name in commands)
    )
    ratio, target = our_cost.wall_s / peer_cost.wall_s, MAX_TIME_RATIO[interval_s]
    print(
        f"{ratio:.2f} times its wall time ({our_cost.cpu_s / peer_cost.cpu_s:.2f} in CPU); "
        f"target at most {target}: {verdict(ratio <= target)}",
        flush=True,
    )


def epochs_in(path: Path) -> int:
    """Removes the file, so that it cannot pass for the next run's. convbin writes none without an epoch."""
    if not path.exists():
        return 0
    with path.open("rb") as file:
        epochs = sum(line.startswith(b"> 2") for line in file)  # an event record has no year
    path.unlink()
    return epochs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=6, help="the length of the long captures")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    if not shutil.which("convbin"):
        sys.exit("convbin is missing: install the package rtklib")
    with tempfile.TemporaryDirectory() as folder:
        for capture in [*long_captures(Path(folder), round(arguments.hours * 3600)), *REAL]:
            for interval_s in MAX_TIME_RATIO:
                compare(capture, interval_s, arguments.rounds, folder)


if __name__ == "__main__":
    main()
