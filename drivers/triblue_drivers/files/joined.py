"""Takes apart RINEX observation files that were joined by `cat`, so that they can be read as a folder is."""

import os
import re
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from triblue_drivers.files.content import opened_packed
from triblue_drivers.files.unpacking import CHUNK_BYTES, FileCut

_LABEL = re.compile(rb"RINEX VERS(?:ION|  ) / TYPE")
# What stands before that label on a file's first line. The file before may lack its last line end.
_FIRST_LINE = re.compile(rb"(?:\xef\xbb\xbf)?(?: {5}[234][ -~]{54}|[13]\.0 [ -~]{56}C)\Z")
_LOOK_BACK_BYTES = 100
# A Hatanaka file has two lines of its own before the RINEX header.
_SHORTEST_FILE_BYTES = 200


class Spool:
    """A file's unpacked content, kept on disk for as long as one of its parts is in use."""

    def __init__(self, chunks: Iterable[bytes]) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._cut: str | None = None
        try:
            self._file.writelines(chunks)
        except FileCut as cut:
            self._cut = str(cut)
        self._file.flush()
        self.size_bytes = self._file.tell()

    def chunks(self, start: int, stop: int) -> Iterator[bytes]:
        for at in range(start, stop, CHUNK_BYTES):
            yield os.pread(self._file.fileno(), min(CHUNK_BYTES, stop - at), at)
        if self._cut and stop == self.size_bytes:
            raise FileCut(self._cut)


class JoinedFile(NamedTuple):
    """One of the files that were joined."""

    number: int
    spool: Spool
    start: int
    stop: int


def parts_of(path: Path) -> list[JoinedFile]:
    """Empty for a file that was not joined."""
    with opened_packed(path) as (_, chunks):
        starts = _later_starts(chunks)
    if not starts:
        return []
    with opened_packed(path) as (_, chunks):
        spool = Spool(chunks)
    bounds = pairwise([0, *starts, spool.size_bytes])
    return [JoinedFile(number, spool, start, stop) for number, (start, stop) in enumerate(bounds, start=1)]


def _later_starts(chunks: Iterable[bytes]) -> list[int]:
    starts: list[int] = []
    text, offset = b"", 0
    with suppress(FileCut):
        for chunk in chunks:
            kept = text[-_LOOK_BACK_BYTES:]
            offset, text = offset + len(text) - len(kept), kept + chunk
            for label in _LABEL.finditer(text):
                line = _FIRST_LINE.search(text, max(label.start() - _LOOK_BACK_BYTES, 0), label.start())
                if line and (not starts or offset + line.start() > starts[-1] + _SHORTEST_FILE_BYTES):
                    starts.append(offset + line.start())
    return [start for start in starts if start > _SHORTEST_FILE_BYTES]
