"""Finds a serial port's rate by listening. It is given the bytes and the time, and does no I/O.

Only garbage moves it to the next rate. Silence never does, since a port may rest for 30 s between epochs.
"""

from collections import Counter
from collections.abc import Sequence

from triblue_drivers.stream.decoder import wire_protocols
from triblue_drivers.stream.framing import FrameScanner

QUIET_S = 0.3  # a pause this long separates two bursts
_LONGEST_TRIAL_S = 3.0  # for a stream without pauses
_LEAST_FRAME_BYTES = 16
_LEAST_GARBAGE_BYTES = 8
_TEXT = bytes(range(32, 127)) + b"\r\n\t"


class BaudSearch:
    def __init__(self, rates: Sequence[int], first_rate: int, now_s: float) -> None:
        self._rates = [first_rate, *(rate for rate in rates if rate != first_rate)]
        self.found = self._held = False
        self._last_heard_s = now_s
        self._burst_began_s: float | None = None
        self._begin_trial()

    @property
    def rate(self) -> int:
        return self._rates[0]

    def hear(self, data: bytes, now_s: float) -> int | None:
        """Takes what arrived at `rate`, or no bytes after QUIET_S of silence. Returns a new rate to try."""
        rate = self.rate
        if not self._held:
            self._weigh(data, now_s)
        return None if self.rate == rate else self.rate

    def pause(self) -> None:
        """Someone else tries rates, and will `settle` on one or have the search `resume`."""
        self._held = True

    def resume(self) -> None:
        self._held = False
        self._begin_trial()

    def settle(self) -> None:
        self.found = True

    def _weigh(self, data: bytes, now_s: float) -> None:
        paused = now_s - self._last_heard_s >= QUIET_S
        # A burst that we joined halfway proves nothing: it may be the tail of one long frame.
        if paused and self._heard_burst_start and self._is_garbage():
            self._next_rate()
            # A caller that never reports silence gets here with the next burst, read at the old rate.
            self._last_heard_s = now_s if data else self._last_heard_s
            return
        if not data:
            return
        if paused or self._burst_began_s is None:
            self._burst_began_s = now_s
        self._heard_burst_start |= paused
        self._last_heard_s = now_s
        self._counters["bytes"] += len(data)
        self._counters["binary"] += len(data.translate(None, _TEXT))
        self._counters["framed"] += sum(len(frame) for _, frame in self._scanner.feed(data))
        if self._counters["framed"] >= _LEAST_FRAME_BYTES:
            self.found = True
        elif now_s - self._burst_began_s >= _LONGEST_TRIAL_S and self._is_garbage():
            self._next_rate()

    def _is_garbage(self) -> bool:
        """Prompts and banners are text, and a long frame that is still arriving is not yet junk."""
        count = self._counters
        mostly_junk = count["junk_bytes"] >= max(_LEAST_GARBAGE_BYTES, count["bytes"] / 4)
        return mostly_junk and count["binary"] > count["bytes"] / 10

    def _next_rate(self) -> None:
        self._rates.append(self._rates.pop(0))
        self._begin_trial()

    def _begin_trial(self) -> None:
        self._counters: Counter[str] = Counter()
        self._scanner = FrameScanner(wire_protocols(), self._counters)
        self._heard_burst_start = False
        self._burst_began_s = None
