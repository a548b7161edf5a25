"""What a counter prints, as intervals. It is given the bytes and their time of arrival, and does no I/O.

    0.000000123456 TI(A->B)      a TAPR TICC in interval mode
    16435.452471807427 chB       a TICC in timestamp mode: seconds since its start, and the channel's name
    +1.23456000000000E-007       a SCPI counter's answer
    # ...                        a TICC's banner, which tells its channels' names and its decimals

The TICC's forms are those of its firmware, github.com/TAPR/TICC.
"""

import math
import re

from triblue_drivers.counter.reading import (
    MAX_INTERVAL_S,
    MAX_STALL_S,
    PS_PER_S,
    SCPI_NO_RESULT,
    PrintedInterval,
    picoseconds,
    to_nearest_second,
)
from triblue_drivers.counter.stamps import Stamp, Stamps

# The older firmware's TimeLab mode gives a channel's name without the "ch".
_TICC = re.compile(
    rb"(?P<seconds>[-+]?\d{1,12}\.(?P<decimals>\d{0,12})) +(?:TI\(A->B\)|(?:ch)?(?P<channel>[!-~]))"
)
_THIRD_CHANNEL = b"chC ("  # made up from the other two in TimeLab mode
_NAMES = re.compile(rb"# Ch(?:annel)? Names: (.)/.")
_DECIMALS = re.compile(rb"with (\d{1,2}) decimal places")
_USUAL_DECIMALS = 9  # or more
_NUMBER = re.compile(rb"[-+]?\d{1,12}(?=[.Ee])(?:\.\d{0,30})?(?:[Ee][-+]?\d{1,3})?")
_MAX_LINE_BYTES = 256


class LineReader:
    """For one connection. Its public attributes are for reading."""

    def __init__(self, *, has_two_channels: bool = False) -> None:
        """`has_two_channels` is from the connection before: a lost pulse does not change the mode."""
        self.has_heard = False
        self.is_ticc = False
        self.answers = 0  # lines that hold just a number, whether usable or not
        self._unreadable_at_s = -math.inf  # when a line last made no sense
        self._rest = b""
        self._stamps = Stamps(has_two_channels=has_two_channels)
        self._decimals: int | None = None  # by the TICC's banner, or of its last line

    @property
    def has_two_channels(self) -> bool:
        return self._stamps.has_two_channels

    def is_unreadable(self, now_s: float) -> bool:
        return now_s - self._unreadable_at_s < MAX_STALL_S

    def feed(self, data: bytes, now_s: float) -> list[PrintedInterval]:
        self.has_heard |= bool(data)
        *lines, self._rest = re.split(rb"[\r\n]", self._rest + data)
        if len(self._rest) > _MAX_LINE_BYTES:
            self._rest, self._unreadable_at_s = b"?", now_s
        return [reading for line in lines if line.strip() for reading in self._line(line.strip(), now_s)]

    def _line(self, line: bytes, now_s: float) -> list[PrintedInterval]:
        if line.startswith(b"#"):
            self._read_banner(line)
            return []
        if _THIRD_CHANNEL in line:
            return []
        ticc = _TICC.fullmatch(line)
        measurements = self._ticc_line(ticc, now_s) if ticc else self._answer(line, now_s)
        if measurements is None:
            self._unreadable_at_s = now_s
        return measurements or []

    def _read_banner(self, line: bytes) -> None:
        self.is_ticc = True
        if names := _NAMES.fullmatch(line):
            self._stamps = Stamps(has_two_channels=self.has_two_channels, lab_channel=names[1])
        elif decimals := _DECIMALS.search(line):
            self._decimals = int(decimals[1])

    def _ticc_line(self, line: re.Match[bytes], now_s: float) -> list[PrintedInterval] | None:
        self.is_ticc = True
        expected, self._decimals = self._decimals, len(line["decimals"])
        if self._decimals < _USUAL_DECIMALS and self._decimals != expected:
            return None  # it has lost digits, unless the next line has as few
        value_ps = picoseconds(line["seconds"].decode())
        if line["channel"]:
            return self._stamps.add(Stamp(line["channel"], value_ps, now_s))
        # A TICC prints B minus A when it has both. After one lost pulse, A is the next second's for good.
        return [PrintedInterval(now_s, to_nearest_second(value_ps), waited_s=max(-value_ps / PS_PER_S, 0.0))]

    def _answer(self, line: bytes, now_s: float) -> list[PrintedInterval] | None:
        # From a TICC, a bare number is a line that was cut short.
        if self.is_ticc or not _NUMBER.fullmatch(line):
            return None
        self.answers += 1
        if abs(float(line)) <= MAX_INTERVAL_S:
            return [PrintedInterval(now_s, to_nearest_second(picoseconds(line.decode())))]
        return [] if float(line) > SCPI_NO_RESULT else None
