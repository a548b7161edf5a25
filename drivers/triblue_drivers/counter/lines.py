"""What a counter prints, as intervals. It is given the bytes and their time of arrival, and does no I/O.

    0.000000123456 TI(A->B)      a TAPR TICC in interval mode
    16435.452471807427 chB       a TICC in timestamp mode: seconds since its start, on channel A or B
    +1.23456000000000E-007       a SCPI counter's answer to READ?
    # ...                        a TICC's banner

The TICC's forms are those of its firmware, github.com/TAPR/TICC. Channel A has the lab's pulse and B the
receiver's. If only one channel is ever heard, it is taken for the receiver's pulse.
"""

import math
import re
from typing import NamedTuple

from triblue_drivers.counter.reading import (
    MAX_INTERVAL_S,
    MAX_STALL_S,
    PS_PER_S,
    picoseconds,
    to_nearest_second,
)

_TICC = re.compile(rb"([-+]?\d{1,12}\.\d{9,12}) +(?:TI\(A->B\)|ch([AB]))")
_NUMBER = re.compile(rb"[-+]?\d{1,12}(?=[.Ee])(?:\.\d{1,30})?(?:[Ee][-+]?\d{1,3})?")
_SCPI_NO_RESULT = 9e37  # SCPI's "not a number" is 9.91E37: the counter timed out
_MAX_LINE_BYTES = 256
_STAMPS_TO_ONE_CHANNEL = 3  # of one channel, before the other is taken to be unused


class Measurement(NamedTuple):
    arrival_s: float  # on the host's monotonic clock
    interval_ps: int
    counter_second: int | None = None  # the counter's own count of seconds, in timestamp mode
    one_channel: bool = False
    waited_s: float = (
        0.0  # from the receiver's pulse to a later one of the lab's, which ended the measurement
    )


class _Stamp(NamedTuple):
    arrival_s: float
    time_ps: int


class LineReader:
    """For one connection. Its public attributes are for reading."""

    def __init__(self, *, has_two_channels: bool = False) -> None:
        """`has_two_channels` is from the connection before: a lost pulse does not change the mode."""
        self.has_two_channels = has_two_channels
        self.has_heard = False
        self.is_ticc = False
        self.answers = 0  # lines that hold just a number, whether usable or not
        self._unreadable_at_s = -math.inf  # when a line last made no sense
        self._rest = b""
        self._latest: dict[bytes, _Stamp] = {}  # by channel
        self._lone: list[_Stamp] = []  # while it is not known whether there is a second channel

    def is_unreadable(self, now_s: float) -> bool:
        return now_s - self._unreadable_at_s < MAX_STALL_S

    def feed(self, data: bytes, now_s: float) -> list[Measurement]:
        self.has_heard |= bool(data)
        *lines, self._rest = re.split(rb"[\r\n]", self._rest + data)
        if len(self._rest) > _MAX_LINE_BYTES:
            self._rest, self._unreadable_at_s = b"?", now_s
        return [each for line in lines if line.strip() for each in self._line(line.strip(), now_s)]

    def _line(self, line: bytes, now_s: float) -> list[Measurement]:
        if line.startswith(b"#"):
            self.is_ticc = True
            return []
        if ticc := _TICC.fullmatch(line):
            self.is_ticc = True
            value_ps = picoseconds(ticc[1].decode())
            if ticc[2]:
                return self._stamp(ticc[2], _Stamp(now_s, value_ps))
            # A TICC prints B minus A when it has both. After one lost pulse, A is the next second's for good.
            return [Measurement(now_s, to_nearest_second(value_ps), waited_s=max(-value_ps / PS_PER_S, 0.0))]
        # From a TICC, a bare number is a line that was cut short.
        if not self.is_ticc and _NUMBER.fullmatch(line):
            self.answers += 1
            if abs(float(line)) <= MAX_INTERVAL_S:
                return [Measurement(now_s, to_nearest_second(picoseconds(line.decode())))]
            if float(line) > _SCPI_NO_RESULT:
                return []
        self._unreadable_at_s = now_s
        return []

    def _stamp(self, channel: bytes, stamp: _Stamp) -> list[Measurement]:
        previous, self._latest[channel] = self._latest.get(channel), stamp
        if previous and abs(stamp.time_ps - previous.time_ps) < PS_PER_S // 2:
            # No pulse per second: a bouncing edge, or the TICC's period mode.
            self._unreadable_at_s = stamp.arrival_s
            return []
        if len(self._latest) == 1:
            return [] if self.has_two_channels else self._lone_measurements(stamp)
        self.has_two_channels = True
        lab, receiver = self._latest[b"A"], self._latest[b"B"]
        interval_ps = receiver.time_ps - lab.time_ps
        if interval_ps != to_nearest_second(interval_ps):
            return []  # the other channel's stamp of this second is still to come
        return [Measurement(receiver.arrival_s, interval_ps, receiver.time_ps // PS_PER_S)]

    def _lone_measurements(self, stamp: _Stamp) -> list[Measurement]:
        self._lone.append(stamp)
        if len(self._lone) < _STAMPS_TO_ONE_CHANNEL:
            return []
        due = self._lone if len(self._lone) == _STAMPS_TO_ONE_CHANNEL else [stamp]
        self._lone = self._lone[-_STAMPS_TO_ONE_CHANNEL:]
        return [
            Measurement(arrival_s, to_nearest_second(time_ps), round(time_ps / PS_PER_S), one_channel=True)
            for arrival_s, time_ps in due
        ]
