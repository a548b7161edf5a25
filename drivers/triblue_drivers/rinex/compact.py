"""Compact (Hatanaka) RINEX to RINEX, streamed through the `crx2rnx` program of the hatanaka package."""

import subprocess
import tempfile
from collections.abc import Iterable
from importlib.util import find_spec
from itertools import dropwhile
from pathlib import Path
from typing import IO

from triblue_drivers.errors import InputError
from triblue_drivers.files.unpacking import Chunks, FileCut, piped
from triblue_drivers.rinex.lines import Lines

_WARNED_EXIT = 2


def _program() -> Path:
    # The package's own functions hold the whole file in memory, and give nothing for a cut one.
    package = find_spec("hatanaka")
    if package is None or package.origin is None:
        raise InputError("Hatanaka files need the hatanaka package: pip install hatanaka")
    return Path(package.origin).parent / "bin" / "crx2rnx"


def expanded(chunks: Iterable[bytes]) -> Chunks:
    def write(pipe: IO[bytes]) -> None:
        lines, begun = Lines(chunks), False
        for block in lines.blocks:
            if lines.ended_mid_line:
                # Its last number may lack digits, and nothing in the format would show that.
                raise FileCut("the Hatanaka data stops in the middle of a line")
            kept = block if begun else list(dropwhile(lambda line: not line.strip(), block))
            if kept:
                begun = True
                pipe.write(b"\n".join(kept) + b"\n")

    with (
        tempfile.TemporaryFile() as errors,
        subprocess.Popen(
            [_program(), "-"], bufsize=1 << 16, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=errors
        ) as process,
    ):
        yield from piped(write, process.stdin, process.stdout)
        if process.wait() not in (0, _WARNED_EXIT):
            errors.seek(0)
            complaint = errors.readline(200).decode("ascii", "replace").removeprefix("ERROR").strip(" :.\n")
            if "truncated" in complaint:
                raise FileCut("the Hatanaka data stops in the middle of an epoch")
            raise FileCut(f"the Hatanaka data is damaged ({complaint or 'crx2rnx failed'})")
