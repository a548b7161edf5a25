"""What the benchmarks share."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

Command = list[str | Path]


class Cost(NamedTuple):
    cpu_s: float
    wall_s: float
    peak_mb: float


def cost(command: Command, folder: str | None = None) -> Cost:
    """Of a whole process with its children. Its peak memory is never less than ours was when it started."""
    with tempfile.TemporaryFile() as errors:
        began_s = time.monotonic()
        process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=errors)
        _, process.returncode, usage = os.wait4(process.pid, 0)
        if process.returncode:
            errors.seek(0)
            sys.exit(errors.read().decode(errors="replace"))
    return Cost(usage.ru_utime + usage.ru_stime, time.monotonic() - began_s, usage.ru_maxrss * 1024 / 1e6)


def side_by_side(commands: dict[str, Command], rounds: int, folder: str | None = None) -> list[Cost]:
    """The best round of each. They take turns, so that a busy moment hits all alike."""
    costs = [[cost(command, folder) for command in commands.values()] for _ in range(rounds)]
    best = [min(each) for each in zip(*costs, strict=True)]
    for name, each in zip(commands, best, strict=True):
        print(f"{name:16}{each.cpu_s:6.2f} s of CPU{each.wall_s:6.2f} s in all{each.peak_mb:6.0f} MB")
    return best


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"
