"""Reads CGGTTS 01, 02 and 2E. A bad line is dropped and the rest is kept, each fault with its line number.

Only a file that is no CGGTTS at all, or whose header is unusable, raises InputError.
"""

import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from msgspec.structs import replace

from triblue.cggtts.header import TITLE, is_written_by_triblue, parse_header
from triblue.cggtts.limits import impossible_values
from triblue.cggtts.model import CggttsFile, FileFinding, Header, Line
from triblue.cggtts.schedule import track_starts_s
from triblue.cggtts.track_line import BadLine, Columns, parse_columns, parse_line
from triblue.timing.codes import E5B
from triblue_drivers.errors import InputError
from triblue_drivers.files.content import opened
from triblue_drivers.files.span import ALL_TIME, Span
from triblue_drivers.files.text import decode_text
from triblue_drivers.files.unpacking import FileCut

MAX_BYTES = 32_000_000  # a day of every signal is under 1 MB
_MAX_LINE_CHARACTERS = 2000
_MAX_HEADER_LINES = 200
_MAX_FINDINGS = 10_000
# A Mesit GTR takes no group delay off E5b.
_KEEPS_E5B_GROUP_DELAY = re.compile(r"(?i)GTR ?5")
_MAX_FINDINGS_PER_COLUMN = 20  # of values that cannot be: a writer may make the same mistake in every line
_VERSIONS = {"01": "01", "1": "01", "02": "02", "2": "02", "2E": "2E"}
COLUMN_NAMES = re.compile(r"\s*(SAT|PRN)\s+CL\b", re.IGNORECASE)
_NOT_CGGTTS = "this is not a CGGTTS file: its first line is not a title with GGTTS and a version"

OTHER_DELAYS = "this header's delays differ from the first one's"

_Row = tuple[int, str]


def read_cggtts(path: Path, span: Span = ALL_TIME) -> CggttsFile:
    """The file may be compressed."""
    with opened(path) as (kind, chunks):
        text, cut = _unpacked(kind, chunks)
        file = parse_cggtts(text, span)
    return CggttsFile(file.header, file.lines, [*file.findings, cut], cut=True) if cut else file


def read_cggtts_text(path: Path) -> str:
    """Raises InputError if it is compressed and cut short."""
    with opened(path) as (kind, chunks):
        text, cut = _unpacked(kind, chunks)
        if cut:
            raise InputError(str(cut))
    return text


def _unpacked(kind: str, chunks: Iterable[bytes]) -> tuple[str, FileFinding | None]:
    if kind != "cggtts":
        raise InputError(_NOT_CGGTTS if kind == "raw" else "this is a RINEX file, not CGGTTS")
    data, cut = bytearray(), None
    try:
        for chunk in chunks:
            data += chunk
            if len(data) > MAX_BYTES:
                raise InputError(f"it is larger than the {MAX_BYTES // 10**6} MB that are read as CGGTTS")
    except FileCut as error:
        cut = FileFinding(data.count(b"\n") + 1, "error", f"the rest is lost, because {error}")
    return decode_text(bytes(data)), cut


def parse_cggtts(text: str, span: Span = ALL_TIME) -> CggttsFile:
    """`text` has "\\n" line ends. Files joined end to end are read as one, with the first header.

    It has the tracks that start within `span`.
    """
    texts = text.rstrip("\x1a").replace("\ufeff", "").split("\n")
    rows = [(number, row[:_MAX_LINE_CHARACTERS]) for number, row in enumerate(texts, 1) if row.strip()]
    if rows and "RAW CLOCK RESULTS" in rows[0][1].upper():
        raise InputError("this is a RAW CLOCK RESULTS file, which holds 30 s samples and no CGGTTS tracks")
    header, columns, findings, at = _read_header(rows, 0)
    tracks = _Tracks(findings)
    while at < len(rows) and len(findings) < _MAX_FINDINGS:
        number, row = rows[at]
        if not TITLE.match(row):
            tracks.read(number, row, columns, unfinished=number == len(texts))
            at += 1
            continue
        try:
            later, columns, faults, at = _read_header(rows, at)
        except InputError as error:
            findings.append(FileFinding(number, "error", f"the rest is dropped: {error}"))
            break
        findings += faults
        if later.calibration() != header.calibration():
            findings.append(FileFinding(number, "warning", OTHER_DELAYS))
    if at < len(rows) and len(findings) >= _MAX_FINDINGS:
        findings.append(
            FileFinding(rows[at][0], "error", f"the rest is dropped after {_MAX_FINDINGS} findings")
        )
    if not tracks.lines:
        findings.append(FileFinding(rows[-1][0], "warning", "the file holds no track that can be used"))
    lines = (
        [line for line in tracks.lines if span.holds(line.start_unix_s)] if span.is_limited else tracks.lines
    )
    if _KEEPS_E5B_GROUP_DELAY.search(header.receiver) and not is_written_by_triblue(header):
        lines = [replace(line, e5b_group_delay_ns=0.0) if line.signal == E5B else line for line in lines]
    return CggttsFile(header, lines, sorted(findings, key=lambda finding: finding.line), tracks.cut)


def _read_header(rows: list[_Row], first: int) -> tuple[Header, Columns, list[FileFinding], int]:
    """Also gives the index of the first row after it."""
    title = TITLE.match(rows[first][1]) if rows else None
    if title is None or title[1] is None:
        raise InputError(_NOT_CGGTTS)
    version = _VERSIONS.get(title[1].upper())
    if version is None:
        raise InputError(f"line {rows[first][0]}: version {title[1][:8]!r} is not known; 01, 02 and 2E are")
    candidates = range(first, min(first + _MAX_HEADER_LINES, len(rows)))
    names = next((at for at in candidates if COLUMN_NAMES.match(rows[at][1])), None)
    if names is None:
        raise InputError(
            "the header is cut short or damaged: no line of column names (SAT CL MJD ...) follows"
        )
    columns = parse_columns(rows[names][1])
    if columns is None:
        raise InputError(f"line {rows[names][0]}: the column names are cut short or of no CGGTTS version")
    header, findings = parse_header(rows[first:names], version, "MSIO" in columns)
    has_units = names + 1 < len(rows) and "hhmmss" in rows[names + 1][1].lower()
    return header, columns, findings, names + 1 + has_units


class _Tracks:
    def __init__(self, findings: list[FileFinding]) -> None:
        self.lines: list[Line] = []
        self.cut = False
        self._findings = findings
        self._warned: set[str] = set()
        self._impossible: Counter[str] = Counter()
        self._numbers: dict[tuple[int, str, str], int] = {}

    def read(self, number: int, text: str, columns: Columns, *, unfinished: bool) -> None:
        try:
            line, warnings = parse_line(text, columns)
        except BadLine as error:
            self.cut = unfinished
            cause = (
                "the file ends in the middle of it"
                if unfinished and len(text.split()) <= len(columns)
                else error
            )
            self._findings.append(FileFinding(number, "error", f"the line is dropped: {cause}"))
            return
        earlier = self._numbers.setdefault((line.start_unix_s, line.sat, line.signal), number)
        if earlier != number:
            message = f"the line is dropped: it repeats the satellite, track and signal of line {earlier}"
            self._findings.append(FileFinding(number, "error", message))
            return
        if self.lines and line.start_unix_s < self.lines[-1].start_unix_s:
            warnings.append("the tracks are not in order of time")
        if line.start_s not in track_starts_s(line.mjd):
            warnings.append("STTIME is not on the BIPM schedule")
        self.lines.append(line)
        for column, fault in impossible_values(line):
            self._impossible[column] += 1
            if self._impossible[column] < _MAX_FINDINGS_PER_COLUMN:
                self._findings.append(FileFinding(number, "warning", fault))
            elif self._impossible[column] == _MAX_FINDINGS_PER_COLUMN:
                self._findings.append(FileFinding(number, "warning", f"{fault} (later ones are not listed)"))
        for warning in warnings:
            if warning not in self._warned:
                self._warned.add(warning)
                self._findings.append(FileFinding(number, "warning", f"{warning} (first occurrence)"))
