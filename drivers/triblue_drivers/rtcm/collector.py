"""Gathers the MSMs of one epoch, and hands them on as soon as the last has arrived.

The last message says so itself, unless a caster filtered it out or the encoder marks every message as the
last. Then the epoch ends when the next begins, until the stream has shown which message really ends it.
"""

from collections.abc import Callable

from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.rtcm.msm import Msm

_MAX_MESSAGES = 64
_ALIKE_NEEDED = 3


class MsmCollector:
    def __init__(self, complete: Callable[[GpsTime, list[Msm]], None]) -> None:
        self._complete = complete
        self._time: GpsTime | None = None
        self._messages: list[Msm] = []
        self._closed = True
        # Kinds are message numbers. These said that they were the last, and were not.
        self._false_ends: set[int] = set()
        # The kinds of the latest epochs that ended unannounced, and how many such in a row were alike.
        self._usual: list[int] = []
        self._alike = 0

    def add(self, time: GpsTime, message: Msm) -> None:
        if time != self._time:
            if not self._closed:
                kinds = self._kinds()
                self._alike, self._usual = self._alike + 1 if kinds == self._usual else 1, kinds
            self.flush()
            self._time, self._messages, self._closed = time, [], False
        elif len(self._messages) >= _MAX_MESSAGES or (self._closed and message in self._messages):
            return
        elif self._closed:
            self._alike = 0
            if not self._messages[-1].more_follow:
                self._false_ends.add(self._messages[-1].number)
        self._messages.append(message)
        if not message.more_follow and message.number not in self._false_ends:
            self._alike = 0
            self.flush()
        elif self._alike >= _ALIKE_NEEDED and self._kinds() == self._usual:
            self.flush()

    def flush(self) -> None:
        if self._time and not self._closed:
            self._closed = True
            self._complete(self._time, self._messages)

    def _kinds(self) -> list[int]:
        return [message.number for message in self._messages]
