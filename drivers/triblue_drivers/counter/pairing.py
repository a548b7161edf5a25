"""Finds the pulse that each of a counter's lines is about. It is given the time, and does no I/O.

A counter's lines carry no date, and the host's calendar may be wrong, so only the order and the spacing of
arrivals count. They are held against the timetable that the receiver's announcements give.

A line that arrives alone, at the usual point of the second, is about the pulse just past. Lines that arrive
late or together, as after a stall, are placed by the counter's own count of seconds if it has one. If not,
they are placed only when there is exactly one for each pulse that lacks a reading. A wrong second would cost
some nanoseconds unseen, so any other such lines are given up.
"""

import math
from collections import deque
from statistics import median, mode

from triblue_drivers.counter.reading import (
    MAX_GAP_S,
    MAX_STALL_S,
    CounterFault,
    CounterReading,
    PrintedInterval,
    whole_second,
)
from triblue_drivers.counter.timetable import Timetable
from triblue_drivers.gnsstime import GpsTime

# These are in the receiver's seconds, which a simulator may run faster than the host's.
# A pulse's line comes 0.2 to 1.2 s after its announcement: a slow port delays that, and a network the line.
_EARLIEST_LINE_S = 0.2
# A line is punctual from this much before the usual point of the second to this much after it.
_MAX_EARLY_S, _MAX_LATE_S = 0.1, 0.4
# Lines closer than this came together. So does one that is late by nearly a second, with the next.
_TOGETHER_S = 0.2

_HISTORY = 15  # lines from which the usual point of the second is taken
_MIN_HISTORY = 3  # of lines and of announcements, so that a stale first one is outvoted
# Lines that tie the counter's count of seconds to GPS time. So many outvote minutes of late lines.
_COUNT_VOTES = 600
# On the host's clock. A backlog of announcements looks like many seconds in which the counter said nothing.
_MIN_SILENCE_S = 3.0


class Pairing:
    def __init__(self) -> None:
        self._timetable = Timetable()
        self._heard_s: float | None = None  # when the last line came, or else when the wait for one began
        self._groups: deque[list[PrintedInterval]] = deque(maxlen=MAX_GAP_S)  # lines that arrived together
        self._points_s: deque[float] = deque(maxlen=_HISTORY)  # where in the second lone lines arrived
        self._count_offsets: deque[int] = deque(maxlen=_COUNT_VOTES)  # GPS second minus the counter's
        self._found: dict[int, PrintedInterval | None] = {}  # by second. None: its line could not be placed
        self._last_found = 0  # the second of the latest pulse whose line is accounted for
        self._next = 0  # the second of the first pulse that has not been given out

    def announce(self, pulse: GpsTime, now_s: float) -> None:
        second = whole_second(pulse)
        if not self._timetable.continues_with(second):
            self._count_offsets.clear()
            self._found, self._last_found, self._next = {}, 0, second
        self._timetable.add(second, now_s)
        self._heard_s = now_s if self._heard_s is None else self._heard_s

    def add(self, line: PrintedInterval) -> None:
        if self._groups and self._is_open(self._groups[-1], line.arrival_s):
            self._groups[-1] = [*self._groups[-1][-MAX_GAP_S:], line]
        else:
            self._groups.append([line])
        if line.counter_second == 0:
            self._forget_count(keep=line)
        self._heard_s = line.arrival_s

    def lose_counter(self) -> None:
        """The connection has ended, and opening a TICC again resets it."""
        self._forget_count()

    def readings(self, now_s: float, *, unreadable: bool = False) -> list[CounterReading]:
        """Of the pulses that are now settled, in their order. `unreadable`: the counter sends nonsense."""
        if self._timetable.announcements < _MIN_HISTORY or self._heard_s is None:
            return []
        self._place_groups(now_s)
        fault: CounterFault = "missed"
        given_up = self._position(now_s) - 1 - MAX_STALL_S
        if now_s - self._heard_s > max(MAX_STALL_S * self._timetable.period_s, _MIN_SILENCE_S):
            fault, given_up = "unreadable" if unreadable else "silent", self._position(now_s) - 1
        settled = min(math.floor(max(given_up, self._last_found)), self._timetable.latest_second)
        readings = [self._reading(second, fault) for second in range(self._next, settled + 1)]
        self._next = max(self._next, settled + 1)
        return readings

    def _forget_count(self, keep: PrintedInterval | None = None) -> None:
        """The counter was reset, or its count wraps. The lines that still wait are of the old count."""
        self._count_offsets.clear()
        for group in self._groups:
            group[:] = [line if line is keep else line._replace(counter_second=None) for line in group]

    def _reading(self, second: int, fault: CounterFault) -> CounterReading:
        time = GpsTime.normalised(0, second)
        if second not in self._found:
            return CounterReading(time, fault=fault)
        if line := self._found.pop(second):
            return CounterReading(time, line.interval_ps, one_channel=line.one_channel)
        return CounterReading(time, fault="ambiguous")

    def _position(self, arrival_s: float) -> float:
        """On the timetable. The whole part is the second of the pulse whose line is due at this time."""
        return self._timetable.due_at(arrival_s) - _EARLIEST_LINE_S

    def _is_open(self, group: list[PrintedInterval], now_s: float) -> bool:
        """Whether a line that came now would count as having come with these."""
        return now_s - group[-1].arrival_s < _TOGETHER_S * self._timetable.period_s

    def _line_position(self, line: PrintedInterval) -> float:
        return self._position(line.arrival_s) - line.waited_s

    def _place_groups(self, now_s: float) -> None:
        complete = [group for group in self._groups if not self._is_open(group, now_s)]
        if not self._timetable.is_steady:
            self._points_s.clear()
            self._count_offsets.clear()
            for _ in complete:
                self._groups.popleft()
            return
        # With one channel, a TICC may print its stamps two at a time. The second then comes when it is due.
        lone = [stamps[-1] for stamps in complete if len(stamps) <= (2 if stamps[-1].one_channel else 1)]
        if len(self._points_s) + len(lone) < _MIN_HISTORY:
            return
        self._points_s.extend(self._line_position(line) % 1 for line in lone)
        for line in lone:
            second, punctual = self._latest_pulse(line)
            if punctual and line.counter_second is not None:
                self._count_offsets.appendleft(second - line.counter_second)
        for _ in complete:
            self._place(self._groups.popleft())

    def _latest_pulse(self, line: PrintedInterval) -> tuple[int, bool]:
        """The second of the last pulse that this line can be about, and whether it came when that was due."""
        second, late_s = divmod(self._line_position(line) - median(self._points_s) + _MAX_EARLY_S, 1)
        return int(second), late_s <= _MAX_EARLY_S + _MAX_LATE_S

    def _place(self, lines: list[PrintedInterval]) -> None:
        latest, punctual = self._latest_pulse(lines[-1])
        # Only a receiver that runs in real time is known to keep to the timetable while it says nothing.
        if latest > self._timetable.latest_second + (1 if self._timetable.runs_faster else MAX_GAP_S):
            return
        counts = [line.counter_second for line in lines if line.counter_second is not None]
        if len(counts) == len(lines) and self._count_offsets:
            seconds = [count + mode(self._count_offsets) for count in counts]
        elif (punctual and len(lines) == 1) or len(lines) == latest - self._last_found:
            seconds = list(range(latest - len(lines) + 1, latest + 1))
        else:
            self._found |= dict.fromkeys(range(max(self._last_found + 1, self._next), latest + 1))
            self._last_found = max(self._last_found, latest)
            return
        for second, line in zip(seconds, lines, strict=True):
            if max(self._last_found + 1, self._next) <= second <= latest + 1:
                self._found[second], self._last_found = line, second
