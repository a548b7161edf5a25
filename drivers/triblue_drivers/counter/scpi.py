"""When to ask a SCPI counter for its next reading. It is given the time, and does no I/O.

READ? arms the counter and answers when the interval has been measured, so the next is sent at each answer.
"""

from collections.abc import Sequence
from typing import Literal

from triblue_drivers.counter.lines import LineReader

_LISTEN_S = 3.0  # a TICC begins its banner sooner, and would take a byte sent during it for a key press
_ANSWER_S = 5.0  # after this, READ? is sent again


class ScpiQueries:
    """For one connection. Without a `protocol`, a counter that says nothing by itself is taken for SCPI."""

    def __init__(self, protocol: Literal["ticc", "scpi"] | None, set_up: Sequence[str], now_s: float) -> None:
        self._protocol, self._set_up, self._opened_s = protocol, set_up, now_s
        self._asked_s: float | None = None
        self._answers = 0

    def due(self, lines: LineReader, now_s: float) -> bytes:
        """What to send now, which may be nothing."""
        if lines.is_ticc or self._protocol == "ticc":
            return b""
        if self._asked_s is None:
            is_mute = not lines.has_heard and now_s - self._opened_s >= _LISTEN_S
            if not (is_mute or self._protocol == "scpi" or self._set_up):
                return b""
        elif lines.answers == self._answers and now_s - self._asked_s < _ANSWER_S:
            return b""
        commands = [*self._set_up, "READ?"] if self._asked_s is None else ["READ?"]
        self._asked_s, self._answers = now_s, lines.answers
        return "".join(f"{command}\n" for command in commands).encode()
