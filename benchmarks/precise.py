"""A precise day of NIST with the WUM products, beside RTKLIB's `rnx2rtkp` in its static PPP mode.

Each is a whole process. `survey --precise` makes the same solution as `clock` and `compare`. The peer gets
unpacked files and the same two systems, and filters forwards only. `--month` adds the memory for 30 days.
"""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import Command, cost, side_by_side, verdict
from benchmarks.simulated import MONTH_DAYS, report_month
from tests.support.data import DATA
from tests.support.programs import TRIBLUE

STATION, PRODUCTS = DATA / "rinex/nist-2023-001", DATA / "precise/nist-2023-001"
PACKED = {
    "day.obs": STATION / "NIST00USA_R_20230010000_01D_30S_MO.crx.gz",
    "day.nav": STATION / "BRDC00IGS_R_20230010000_01D_MN.rnx.gz",
    "day.sp3": PRODUCTS / "WUM0MGXFIN_20230010000_01D_05M_ORB.SP3.gz",
    "day.clk": PRODUCTS / "WUM0MGXFIN_20230010000_01D_30S_CLK.CLK.gz",
    "day.atx": PRODUCTS / "antennas-2023-001.atx.gz",
}
MAX_TIME_RATIO = 1.0
PEER_OPTIONS = """
pos1-posmode=ppp-static
pos1-frequency=3
pos1-navsys=9
pos1-elmask=10
pos1-tidecorr=1
pos1-ionoopt=dual-freq
pos1-tropopt=est-ztd
pos1-sateph=precise
pos1-posopt1=on
pos1-posopt3=on
file-satantfile=day.atx
"""
# These run in processes of their own: a child's peak memory is never less than its parent's was.
UNPACK = """
import gzip, pathlib, sys, hatanaka
for plain, packed in zip(sys.argv[1::2], map(pathlib.Path, sys.argv[2::2])):
    unpack = hatanaka.decompress if plain.endswith("obs") else gzip.decompress
    pathlib.Path(plain).write_bytes(unpack(packed.read_bytes()))
"""
MAKE_PRODUCTS = """
import pathlib, sys
from tests.support.made_products import write_days
from triblue_drivers.gnsstime import GpsTime
write_days(pathlib.Path(sys.argv[1]), GpsTime(2400, 0.0), int(sys.argv[2]))
"""


def race(folder: str, rounds: int) -> None:
    cost([sys.executable, "-c", UNPACK, *(each for pair in PACKED.items() for each in pair)], folder)
    Path(folder, "ppp.conf").write_text(PEER_OPTIONS)
    products = [each for ending in ("sp3", "clk", "atx") for each in ("--precise", f"day.{ending}")]
    commands: dict[str, Command] = {
        "triblue": [*TRIBLUE, "survey", "day.obs", *products],
        "  as published": [*TRIBLUE, "survey", PACKED["day.obs"], "--precise", PRODUCTS],
        "rnx2rtkp": [
            "rnx2rtkp",
            "-k",
            "ppp.conf",
            "-o",
            "day.pos",
            "day.obs",
            "day.nav",
            "day.sp3",
            "day.clk",
        ],
    }
    ours, _, peer = side_by_side(commands, rounds, folder)
    solved = sum(not line.startswith("%") for line in Path(folder, "day.pos").read_text().splitlines())
    ratio = ours.cpu_s / peer.cpu_s
    print(f"rnx2rtkp solved {solved} epochs")
    print(f"{ratio:.2f} times its CPU; target at most {MAX_TIME_RATIO}: {verdict(ratio <= MAX_TIME_RATIO)}")


def month(folder: Path) -> None:
    products = folder / "products"
    products.mkdir()
    cost([sys.executable, "-c", MAKE_PRODUCTS, products, str(MONTH_DAYS)])
    report_month(folder, ["survey", "--precise", products], with_navigation=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--month", action="store_true", help="needs 1 GB of disk, and some minutes")
    arguments = parser.parse_args()
    if not shutil.which("rnx2rtkp"):
        sys.exit("rnx2rtkp is missing: install the package rtklib")
    with tempfile.TemporaryDirectory() as folder:
        race(folder, arguments.rounds)
        if arguments.month:
            month(Path(folder))


if __name__ == "__main__":
    main()
