"""When to ask a SCPI counter for its next reading. It is given the time, and does no I/O.

The query arms the counter, which answers once it has measured the interval, so each answer brings the next.
"""

from collections.abc import Sequence
from typing import Literal

from triblue_drivers.counter.lines import LineReader

# A TICC begins its banner within about 3 s. A byte sent before its first reading would open its menu.
_LISTEN_S = 5.0
_ANSWER_S = 5.0  # after this, the query is sent again


class ScpiQueries:
    """For one connection. Without a `protocol`, a counter that says nothing by itself is taken for SCPI."""

    def __init__(
        self,
        protocol: Literal["ticc", "scpi"] | None,
        set_up: Sequence[str],
        now_s: float,
        query: str | None = None,
    ) -> None:
        self._query = query or "READ?"
        self._is_scpi = protocol == "scpi" or bool(set_up or query)
        self._protocol, self._set_up, self._opened_s = protocol, set_up, now_s
        self._asked_s: float | None = None
        self._answers = 0

    def due(self, lines: LineReader, now_s: float) -> bytes:
        """What to send now, which may be nothing."""
        if lines.is_ticc or self._protocol == "ticc":
            return b""
        if self._asked_s is None:
            is_mute = not lines.has_heard and now_s - self._opened_s >= _LISTEN_S
            if not (is_mute or self._is_scpi):
                return b""
        elif lines.answers == self._answers and now_s - self._asked_s < _ANSWER_S:
            return b""
        commands = [*self._set_up, self._query] if self._asked_s is None else [self._query]
        self._asked_s, self._answers = now_s, lines.answers
        return "".join(f"{command}\n" for command in commands).encode()
