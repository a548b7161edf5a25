"""A serial line's rate: finding it by listening, and telling when it is too low for the data.

Both are given the bytes and the time, and do no I/O.
"""

import math
from collections import Counter
from collections.abc import Sequence

from triblue_drivers.stream.decoder import wire_protocols
from triblue_drivers.stream.framing import FrameScanner

QUIET_S = 0.3  # a pause this long separates two bursts
_MAX_TRIAL_S = 3.0  # for a stream without pauses
_MIN_FRAME_BYTES = 16  # a shorter frame's checksum may hold by chance
_MIN_GARBAGE_BYTES = 8  # plugging a cable in makes a few
_MIN_JUNK_SHARE = 0.25  # of a trial's bytes; the rest may be a frame that is still arriving
_MIN_BINARY_SHARE = 0.1  # prompts and banners have less
_TEXT = bytes(range(32, 127)) + b"\r\n\t"

_LOAD_WINDOW_S = 10.0  # longer than the burst of ephemerides after a set-up
_MAX_REST_S = 0.5  # a line that pauses for longer has room
_FULL_LOAD = 0.9, 1.05  # shares of the rate; a port that carries more is not limited by it
_EASED_AFTER_S = 60.0  # ephemerides come in rounds of 30 s, and may fill a line only then
BITS_PER_BYTE = 10  # with start and stop bit
_AMPLE_RATES = (115_200, 460_800, 921_600)


class BaudSearch:
    """Only garbage moves it to the next rate. Silence never does: a port may rest for 30 s between epochs."""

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
        if self._counters["framed"] >= _MIN_FRAME_BYTES:
            self.found = True
        elif now_s - self._burst_began_s >= _MAX_TRIAL_S and self._is_garbage():
            self._next_rate()

    def _is_garbage(self) -> bool:
        """Prompts and banners are text, and a long frame that is still arriving is not yet junk."""
        count = self._counters
        mostly_junk = count["junk_bytes"] >= max(_MIN_GARBAGE_BYTES, count["bytes"] * _MIN_JUNK_SHARE)
        return mostly_junk and count["binary"] > count["bytes"] * _MIN_BINARY_SHARE

    def _next_rate(self) -> None:
        self._rates.append(self._rates.pop(0))
        self._begin_trial()

    def _begin_trial(self) -> None:
        self._counters: Counter[str] = Counter()
        self._scanner = FrameScanner(wire_protocols(), self._counters)
        self._heard_burst_start = False
        self._burst_began_s = None


class LoadWatch:
    """A full line runs at its rate and never rests."""

    def __init__(self) -> None:
        self._began_s = self._last_s = -_LOAD_WINDOW_S
        self._bytes = 0
        self._full_at_s = -math.inf
        self.warning: str | None = None  # stands while the line is full

    def hear(self, count: int, baud: int, now_s: float) -> None:
        rested, self._last_s = now_s - self._last_s > _MAX_REST_S, now_s
        self._bytes += count
        if not rested and now_s - self._began_s < _LOAD_WINDOW_S:
            return
        load = 0 if rested else self._bytes * BITS_PER_BYTE / baud / (now_s - self._began_s)
        self._began_s, self._bytes = now_s, 0
        if not _FULL_LOAD[0] <= load <= _FULL_LOAD[1]:
            self.warning = self.warning if now_s - self._full_at_s < _EASED_AFTER_S else None
            return
        faster = next((f"set its port to {rate} baud, or " for rate in _AMPLE_RATES if rate > baud), "")
        self.warning = (
            f"the line is full at {baud} baud, so the receiver may drop data: {faster}switch messages off"
        )
        self._full_at_s = now_s
