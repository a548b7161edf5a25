"""A CGGTTS file for a caller that works with arrays."""

from typing import Any

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from triblue.api.options import PathLike, as_path
from triblue.cggtts import reader
from triblue.cggtts.model import FileFinding, Header, Line
from triblue.config.span import Moment, parse_span
from triblue_drivers.errors import InputError

_TEXT_FIELDS = ("sat", "track_class", "signal", "sttime", "text")
_COLUMNS = (*Line.__struct_fields__, "sttime", "start_unix_s", "measured_ns")


class Cggtts(Struct, frozen=True):
    header: Header
    lines: list[Line]
    findings: list[FileFinding]  # what was dropped, or read all the same

    def __repr__(self) -> str:
        """A notebook would print a megabyte of lines."""
        return f"Cggtts(header={self.header!r}, {len(self.lines)} lines, {len(self.findings)} findings)"

    def column(self, name: str) -> NDArray[Any]:
        """One field of every line. A missing number is NaN."""
        if name not in _COLUMNS:
            raise InputError(f"a line has {', '.join(_COLUMNS)}, and no {name!r}")
        return np.array([getattr(line, name) for line in self.lines], str if name in _TEXT_FIELDS else float)


def read_cggtts(path: PathLike, *, from_: Moment | None = None, to: Moment | None = None) -> Cggtts:
    """Reads versions 01, 02 and 2E, also compressed. A bad line is left out, with a finding."""
    file = reader.read_cggtts(as_path(path), parse_span(from_, to))
    return Cggtts(file.header, file.lines, file.findings)
