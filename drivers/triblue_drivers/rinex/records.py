"""Divides the body of an observation file into epoch records, with one line per satellite in every version.

A record whose lines do not match its count is dropped, since they may belong to another epoch.
"""

import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

from triblue_drivers.files.unpacking import FileCut
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.rinex.fields import WIDTH
from triblue_drivers.rinex.header import ObservationHeader
from triblue_drivers.rinex.lines import NEW_HEADER, Lines, calendar_time, header_records, labelled
from triblue_drivers.stream.protocol import StreamContext

POWER_FAILURE = 1
_MOVING, _SLIP_REPORT = 2, 6
_EPOCH_3 = re.compile(rb">(.{28})  ([0-6])([ 0-9]{2}[0-9]|[ 0-9][0-9] *$)")
# Some writers miscount the blanks, most often those before the flag.
_SHIFTED_EPOCH_3 = re.compile(
    rb"> ([0-9]{4}(?: +[0-9]{1,2}){4} +[0-9]{1,2}\.[0-9]+| {26,28}(?= [2-5])) +([0-6])( *[0-9]{1,3})(?: |$)"
)
_EPOCH_2 = re.compile(
    rb"( [ 0-9][0-9](?: [ 0-9][0-9]){4}[ 0-9]{3}\.[ 0-9]{7}| {26}(?=  [2-5]))  ([0-6])([ 0-9]{2}[0-9])"
)
_SATELLITES_PER_LINE_2, _FIELDS_PER_LINE_2 = 12, 5


class EpochRecord(NamedTuple):
    line_number: int
    time: GpsTime
    flag: int
    lines: list[bytes]  # three characters for the satellite, then 16 for each observation


def report_damage(context: StreamContext, line_number: int, what: str) -> None:
    """Counts damage, and tells the first few places."""
    context.counters["bad_frames"] += 1
    if context.counters["bad_frames"] <= 5:
        context.notice(f"line {line_number}: {what}")


class RecordReader:
    """Yields records, and None before the header changes, so that earlier records can be finished."""

    def __init__(self, lines: Lines, header: ObservationHeader, context: StreamContext) -> None:
        self._lines, self._header, self._context = lines, header, context

    def __iter__(self) -> Iterator[EpochRecord | None]:
        opening: re.Match[bytes] | None = None
        opening_number, wanted = 0, 0
        body: list[bytes] = []
        version_2 = self._header.version < 3
        try:
            for number, line in self._lines:
                if len(body) < wanted and line[:1].isalpha():  # a satellite's line, as nearly all are
                    body.append(line)
                    continue
                if version_2:
                    match = _EPOCH_2.match(line)
                else:
                    match = (
                        (_EPOCH_3.match(line) or _SHIFTED_EPOCH_3.match(line)) if line[:1] == b">" else None
                    )
                new_header = not match and line.startswith(NEW_HEADER, 60)
                if not (match or new_header):
                    # In RINEX 2 a blank line within a record stands for five missing values.
                    if (version_2 and len(body) < wanted) or line.strip():
                        if len(body) <= wanted:
                            body.append(line)
                        if not opening and len(body) == 1 and not self._lines.ended_mid_line:
                            report_damage(self._context, number, "an epoch should begin here; skipped")
                    continue
                if opening:
                    yield from self._finished(opening_number, opening, body, wanted)
                opening, opening_number, wanted, body = None, number, 0, []
                if match is None:
                    yield None
                    self._header.read(header_records(chain([(number, line)], self._lines)))
                    version_2 = self._header.version < 3
                elif _MOVING <= int(match[2]) < _SLIP_REPORT:
                    yield None
                    self._event(int(match[2]), _count(match))
                else:
                    opening, wanted = match, self._lines_due(_count(match))
        except FileCut:
            if opening and len(body) == wanted:
                yield from self._finished(opening_number, opening, body, wanted)
            raise
        yield from self._last(opening_number, opening, body, wanted)

    def _last(
        self, number: int, opening: re.Match[bytes] | None, body: list[bytes], wanted: int
    ) -> Iterator[EpochRecord]:
        mid_line = self._lines.ended_mid_line
        if mid_line and len(body) == wanted + 1:
            if opening:
                yield from self._finished(number, opening, body[:-1], wanted)
            raise FileCut("it ends in the first line of an epoch")
        if not opening:
            return
        length, full_length = self._last_line_lengths(body[-1]) if mid_line and body else (0, 0)
        if len(body) < wanted or length < 0 or length % WIDTH not in (0, 14, 15):
            raise FileCut(f"it ends within the epoch that begins on line {number}")
        yield from self._finished(number, opening, body, wanted)
        if length < full_length - 2:
            raise FileCut("its last line has no line end and may lack values")

    def _last_line_lengths(self, line: bytes) -> tuple[int, int]:
        """Of the observations on a record's last line: as they are, and with every field filled."""
        if self._header.version < 3:
            return len(line.rstrip()), WIDTH * ((self._header.version_2_types - 1) % _FIELDS_PER_LINE_2 + 1)
        layout = self._header.layouts.get(line[:1].upper().decode("latin-1"))
        return len(line.rstrip()) - 3, WIDTH * len(layout.divisor) if layout else 0

    def _event(self, flag: int, count: int) -> None:
        lines = list(islice(self._lines, count))
        if len(lines) < count:
            raise FileCut("it ends within an event record")
        if flag == _MOVING:
            self._context.notice(
                "the file says that the antenna moves: multipath and time assume a fixed one"
            )
        self._header.read((number, *labelled(line)) for number, line in lines)

    def _lines_due(self, satellites: int) -> int:
        if self._header.version >= 3:
            return satellites
        more_names = max(satellites - 1, 0) // _SATELLITES_PER_LINE_2
        return more_names + satellites * self._lines_per_satellite()

    def _lines_per_satellite(self) -> int:
        return max(-(-self._header.version_2_types // _FIELDS_PER_LINE_2), 1)

    def _finished(
        self, number: int, opening: re.Match[bytes], body: list[bytes], wanted: int
    ) -> Iterator[EpochRecord]:
        if int(opening[2]) == _SLIP_REPORT:
            return
        # One line too many that starts like an epoch is the next epoch's damage, not this one's.
        if len(body) > wanted and body[wanted].startswith(b">"):
            report_damage(self._context, number + len(body), "the first line of an epoch is damaged; skipped")
            body = body[:wanted]
        if len(body) != wanted:
            report_damage(self._context, number, "this epoch has more or fewer lines than it says; skipped")
            return
        try:
            time = self._header.gps_time(calendar_time(opening[1]))
        except ValueError:
            report_damage(self._context, number, "this epoch's time cannot be read; skipped")
            return
        lines = self._joined(opening, body) if self._header.version < 3 else body
        yield EpochRecord(number, time, int(opening[2]), lines)

    def _joined(self, opening: re.Match[bytes], body: list[bytes]) -> list[bytes]:
        """A RINEX 2 record in the form of RINEX 3."""
        count, step = _count(opening), self._lines_per_satellite()
        first = len(body) - count * step
        names = b"".join(line[32:68].ljust(36) for line in [opening.string, *body[:first]])
        names = bytes(ord("G") if at % 3 == 0 and byte == ord(" ") else byte for at, byte in enumerate(names))
        padded = [line[:80].ljust(80) for line in body[first:]]
        return [
            names[3 * at : 3 * at + 3] + b"".join(padded[at * step : (at + 1) * step]) for at in range(count)
        ]


def _count(opening: re.Match[bytes]) -> int:
    return int(opening[3].rstrip().replace(b" ", b"0"))
