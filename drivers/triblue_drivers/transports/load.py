"""Tells when a serial line is full. It is given the bytes and the time, and does no I/O.

A full line runs at its rate and never rests. A port that carries more than its rate is not limited by it.
"""

_WINDOW_S = 10.0
_LONGEST_REST_S = 0.5
_FULL = 0.9, 1.05
_BITS_PER_BYTE = 10
_AMPLE_RATES = (115_200, 460_800, 921_600)


class LoadWatch:
    def __init__(self) -> None:
        self._began_s = self._last_s = -_WINDOW_S
        self._bytes = 0
        self._told = False

    def hear(self, count: int, baud: int, now_s: float) -> str | None:
        """A sentence for the operator, once."""
        rested, self._last_s = now_s - self._last_s > _LONGEST_REST_S, now_s
        self._bytes += count
        if not rested and now_s - self._began_s < _WINDOW_S:
            return None
        load = 0 if rested else self._bytes * _BITS_PER_BYTE / baud / (now_s - self._began_s)
        self._began_s, self._bytes = now_s, 0
        if self._told or not _FULL[0] <= load <= _FULL[1]:
            return None
        self._told = True
        faster = next((f"set its port to {rate} baud, or " for rate in _AMPLE_RATES if rate > baud), "")
        return f"the line is full at {baud} baud, so the receiver may drop data: {faster}switch messages off"
