"""Chunks of text as numbered lines of bounded length, and what the lines of every kind of RINEX file hold."""

import re
from collections.abc import Iterable, Iterator
from datetime import date
from itertools import chain

from triblue_drivers.errors import InputError
from triblue_drivers.files.text import decode_text
from triblue_drivers.files.unpacking import FileCut
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.stream.calendar import UtcParameters

LONGEST_LINE = 8192
MAX_HEADER_LINES = 20_000
NEW_HEADER = b"RINEX VERSION / TYPE"
# RINEX has no field for how a position was found, so triblue's own files say it in these words.
ESTIMATE_COMMENT = "It is the mean of the receiver's fixes, not a surveyed one."
_LABEL_COLUMN = 60

NumberedLines = Iterator[tuple[int, bytes]]


class Lines:
    """Lines without their ends, which may be LF, CRLF or CR. Every iteration continues the one before."""

    def __init__(self, chunks: Iterable[bytes]) -> None:
        # True once a last line without a line end has been handed out: it may be only part of a line.
        self.ended_mid_line = False
        # The same lines, many at a time. Use either these or the iteration.
        self.blocks = self._split(chunks)
        self._numbered = enumerate(chain.from_iterable(self.blocks), start=1)

    def __iter__(self) -> NumberedLines:
        return self._numbered

    def _split(self, chunks: Iterable[bytes]) -> Iterator[list[bytes]]:
        rest, count = b"", 0
        for chunk in chunks:
            text, held = rest + chunk, b""
            if b"\r" in text:
                # The line feed may be in the next chunk. A second text-mode transfer doubles the CR.
                held = text[len(text.rstrip(b"\r")) :][:2]
                text = text.removesuffix(held)
                text = text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            lines = text.split(b"\n")
            # A power cut leaves zeros where the last data should have been.
            lines[-1] = lines[-1].rstrip(b"\0")
            if max(map(len, lines)) > LONGEST_LINE:
                at = next(at for at, line in enumerate(lines) if len(line) > LONGEST_LINE)
                yield lines[:at]
                raise FileCut(f"line {count + at + 1} is longer than the limit of {LONGEST_LINE} characters")
            rest = lines.pop() + held
            count += len(lines)
            yield lines
        if last := rest.rstrip(b"\r\x1a"):
            self.ended_mid_line = not rest.endswith(b"\r")
            yield [last]


def labelled(line: bytes) -> tuple[str, str]:
    """A header line's label, in capitals, and its 60 columns of content."""
    text = decode_text(line)
    if not line.isascii() and len(line.rstrip()) > _LABEL_COLUMN:
        # Writers count columns in bytes and editors in characters.
        by_bytes = line[_LABEL_COLUMN - 1 :]
        if by_bytes.isascii() and text[_LABEL_COLUMN - 1 : _LABEL_COLUMN] != " " and by_bytes[:1] == b" ":
            return by_bytes.decode().strip().upper(), decode_text(line[:_LABEL_COLUMN]).ljust(_LABEL_COLUMN)
    if text.strip().upper() == "END OF HEADER":
        return "END OF HEADER", ""
    return text[_LABEL_COLUMN:].strip().upper(), text[:_LABEL_COLUMN].ljust(_LABEL_COLUMN)


def header_records(lines: Iterable[tuple[int, bytes]]) -> Iterator[tuple[int, str, str]]:
    """Line number, label and content of each line up to END OF HEADER."""
    for count, (number, line) in enumerate(lines):
        label, content = labelled(line)
        if label.startswith("END OF HEADER"):
            return
        if count > MAX_HEADER_LINES:
            raise InputError(f"there is no END OF HEADER in the first {MAX_HEADER_LINES} lines")
        yield number, label, content
    raise FileCut("it ends before END OF HEADER")


def calendar_time(text: bytes) -> GpsTime:
    """Year, month, day, hour, minute and second, apart by blanks. Raises ValueError."""
    *words, seconds = text.split()
    year, month, day, hour, minute = map(int, words)
    second = float(seconds)
    if year < 100:
        year += 1900 if year >= 80 else 2000
    if not (1980 <= year < 2200 and 0 <= hour <= 24 and 0 <= minute <= 60 and 0 <= second < 61):
        raise ValueError("not a time")
    if not (1 <= month <= 12 and 1 <= day <= 31):
        raise ValueError("not a date")
    return GpsTime.from_date(date(year, month, day), hour * 3600 + minute * 60 + second)


def utc_parameters(content: str) -> UtcParameters | None:
    """From a LEAP SECONDS line. None if it cannot be read, or counts from BeiDou time."""
    try:
        now_s, next_s, week, day = (int(content[at : at + 6].strip() or 0) for at in range(0, 24, 6))
    except ValueError:
        return None
    if not now_s or content[24:27].upper() in ("BDS", "BDT"):
        return None
    return UtcParameters(now_s, next_s or now_s, week, day)


def version_of(content: str) -> float:
    """The version on a RINEX VERSION / TYPE line."""
    match = re.match(r"\s*([0-9](\.[0-9]*)?)\s", content)
    if not match or not 2 <= float(match[1]) < 5:
        raise InputError(f"RINEX version {content[:9].strip()!r} is not supported, only 2, 3 and 4")
    return float(match[1])
