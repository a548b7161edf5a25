"""Finds the frames of every protocol in one byte stream.

The result does not depend on how the bytes are chunked. After a failed candidate the search moves on by one
byte, so a damaged length never swallows good frames.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

from triblue_drivers.protocol import DAMAGED, INCOMPLETE, WireProtocol

_LONGEST_SYNC = 8


class FrameScanner:
    def __init__(self, protocols: Sequence[WireProtocol], counters: Counter[str]) -> None:
        self._protocols = protocols
        self._sync = re.compile(b"|".join(b"(" + each.sync + b")" for each in protocols), re.DOTALL)
        self._counters = counters
        self._pending = b""

    def feed(self, data: bytes, *, final: bool = False) -> Iterator[tuple[WireProtocol, bytes]]:
        """Yields the frames that `data` completes. With `final`, a cut frame is searched for whole ones."""
        buffer = self._pending + data
        # Closer to the end than this, a longer sync that starts earlier could still be arriving.
        undecided = len(buffer) if final else max(len(buffer) - _LONGEST_SYNC + 1, 0)
        consumed = position = 0
        while match := self._sync.search(buffer, position):
            start = match.start()
            protocol = self._protocols[(match.lastindex or 1) - 1]
            length = protocol.measure(buffer, start)
            if length > 0:
                self._count_junk(buffer[consumed:start])
                consumed = position = start + length
                yield protocol, buffer[start:position]
            elif not final and (length == INCOMPLETE or start >= undecided):
                undecided = min(start, undecided)
                break
            else:
                self._counters["bad_frames"] += length == DAMAGED
                position = start + 1
        keep = max(undecided, consumed)
        self._count_junk(buffer[consumed:keep])
        self._pending = buffer[keep:]

    def _count_junk(self, skipped: bytes) -> None:
        if skipped:
            self._counters["junk_bytes"] += len(skipped.translate(None, b"\r\n"))
