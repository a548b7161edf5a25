"""Opens a product, unpacks it, and tells from its first lines what kind it is."""

import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Literal

from triblue_drivers.errors import InputError
from triblue_drivers.files.content import blaming
from triblue_drivers.files.text import decode_text, without_mark
from triblue_drivers.files.unpacking import peeked, unpacked

Kind = Literal["orbits", "clocks", "antennas"]

_HEAD_BYTES = 1 << 17  # holds the header of a clock file that lists a thousand stations
_MAX_LINE_BYTES = 4096
_FIRST_LINES: dict[Kind, str] = {
    "orbits": r"#[a-d][PV][0-9]{4} ",
    "clocks": r" *[234]\.[0-9]+ +C.*RINEX VERSION / TYPE",
    "antennas": r".*ANTEX VERSION / SYST",
}


@contextmanager
def opened_product(path: Path) -> Iterator[tuple[str, Iterator[str]]]:
    """The beginning of the text, and all of it in pieces of whole lines.

    An InputError raised in the block gets the path put before it.
    """
    with blaming(str(path)), path.open("rb") as file, closing(unpacked(file, lambda _: None)) as chunks:
        head, whole = peeked(chunks, _HEAD_BYTES)
        yield decode_text(head), _whole_lines(without_mark(head, whole))


def kind_of(head: str) -> Kind | None:
    first_line = head.lstrip("\n")[:100]
    return next((kind for kind, pattern in _FIRST_LINES.items() if re.match(pattern, first_line)), None)


def _whole_lines(chunks: Iterator[bytes]) -> Iterator[str]:
    rest = b""
    for chunk in chunks:
        lines, newline, rest = (rest + chunk).rpartition(b"\n")
        if len(rest) > _MAX_LINE_BYTES:
            raise InputError("it is damaged: a line does not end")
        yield decode_text(lines + newline)
    yield decode_text(rest)
