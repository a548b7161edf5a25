"""Finds the frames of every protocol in one byte stream.

The result does not depend on how the bytes are chunked. After a failed candidate the search moves on by one
byte, so a damaged length never swallows good frames. A candidate is also given up as soon as a good frame
shows inside it, so a false length holds a live stream back only until the next good frame. Protocols that
wrap others' frames are safe from this once they have given a frame, since then only their own kind counts.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice, repeat

from triblue_drivers.stream.protocol import DAMAGED, INCOMPLETE, WireProtocol

_LONGEST_SYNC = 8
# Keeps the work linear where every few bytes look like a header.
_MAX_INNER_CANDIDATES = 16


class _SyncSearch:
    """A search for the start of any of several protocols."""

    def __init__(self, protocols: Sequence[WireProtocol], syncs: Sequence[bytes]) -> None:
        self._protocols = protocols
        # An empty group after each sync names it, and leaves the regular expression its literal prefix.
        self.pattern = re.compile(b"|".join(b"(?:" + sync + b")()" for sync in syncs), re.DOTALL)

    def protocol(self, match: re.Match[bytes]) -> WireProtocol:
        return self._protocols[(match.lastindex or 1) - 1]

    def next_of(self, protocol: WireProtocol) -> re.Pattern[bytes]:
        """Matches line ends and then, as group 1, a sync that the search would give to this protocol."""
        earlier = self._protocols[: self._protocols.index(protocol)]
        not_earlier = b"".join(b"(?!" + protocol.sync + b")" for protocol in earlier)
        return re.compile(rb"[\r\n]*" + not_earlier + b"(" + protocol.sync + b")", re.DOTALL)


class FrameScanner:
    def __init__(self, protocols: Sequence[WireProtocol], counters: Counter[str]) -> None:
        self._any_sync = _SyncSearch(protocols, [protocol.sync for protocol in protocols])
        self._any_landmark = _SyncSearch(
            protocols, [protocol.landmark or protocol.sync for protocol in protocols]
        )
        # For each protocol that has given a frame, by its sync: the search for more of its own kind.
        self._own_landmark: dict[bytes, _SyncSearch] = {}
        # And the match for one that comes next, after any line ends.
        self._next_sync: dict[bytes, re.Pattern[bytes]] = {}
        # The protocol without a sync word, once it has given a frame and while no junk has come since.
        self._in_step: tuple[WireProtocol, re.Pattern[bytes]] | None = None
        self._counters = counters
        self._pending = b""

    @property
    def pending_bytes(self) -> int:
        return len(self._pending)

    def feed(self, data: bytes, *, final: bool = False) -> Iterator[tuple[WireProtocol, bytes]]:
        """Yields the frames that `data` completes. With `final`, a cut frame is searched for whole ones."""
        buffer = self._pending + data
        # Closer to the end than this, a longer sync that starts earlier could still be arriving.
        undecided = len(buffer) if final else max(len(buffer) - _LONGEST_SYNC + 1, 0)
        consumed = position = 0
        previous = None
        while True:
            if self._in_step and position == consumed and (match := self._in_step[1].match(buffer, position)):
                protocol, start, in_step = self._in_step[0], match.start(1), True
            elif match := self._any_sync.pattern.search(buffer, position):
                protocol, start, in_step = self._any_sync.protocol(match), match.start(), False
            else:
                break
            length = protocol.measure(buffer, start)
            if length >= 0:
                length = self._unless_false(protocol, buffer, start, length, in_step, final)
            if length > 0:
                if not in_step:
                    if start > consumed:
                        self._count_junk(buffer[consumed:start])
                    if protocol.any_header or protocol.sync not in self._own_landmark:
                        self._trust(protocol)
                consumed = position = start + length
                yield protocol, buffer[start:position]
                if protocol is previous:
                    frames, position = self._run(protocol, buffer, position)
                    consumed = position
                    yield from zip(repeat(protocol), frames)
                previous = protocol
            elif not final and (length == INCOMPLETE or start >= undecided):
                undecided = min(start, undecided)
                break
            else:
                self._counters["bad_frames"] += length == DAMAGED
                position = start + 1
        keep = max(undecided, consumed)
        self._count_junk(buffer[consumed:keep])
        self._pending = buffer[keep:]

    def _run(self, protocol: WireProtocol, buffer: bytes, position: int) -> tuple[list[bytes], int]:
        """A short cut through good frames of one protocol that follow each other: they, and where they end.

        It stops at anything that needs judging, such as a frame in which another seems to start.
        """
        measure, own_landmark = protocol.measure, self._own_landmark[protocol.sync].pattern
        if self._in_step and self._in_step[0] is not protocol:
            return [], position
        header = self._in_step[1] if self._in_step else self._next_sync[protocol.sync]
        landmarks = map(re.Match.start, own_landmark.finditer(buffer, position))
        frames, next_landmark = [], 0
        while match := header.match(buffer, position):
            start = match.start(1)
            while next_landmark <= start:
                next_landmark = next(landmarks, len(buffer))
            end = start + measure(buffer, start)
            if not start < end <= next_landmark:
                break
            position = end
            frames.append(buffer[start:end])
        return frames, position

    def _unless_false(
        self, protocol: WireProtocol, buffer: bytes, start: int, length: int, in_step: bool, final: bool
    ) -> int:
        """The `length` that the protocol measured, unless a good frame inside shows it to be false."""
        # An 8-bit checksum in the midst of junk passes by chance, so it yields to a frame that it overlaps.
        doubtful = protocol.any_header is not None and not in_step
        search = self._any_sync if doubtful else self._own_landmark.get(protocol.sync, self._any_landmark)
        end = start + length if length else len(buffer)
        if not search.pattern.search(buffer, start + 1, end):
            return length
        for match in islice(search.pattern.finditer(buffer, start + 1, end), _MAX_INNER_CANDIDATES):
            inner = search.protocol(match).measure(buffer, match.start())
            if inner > 0 and (doubtful or match.start() + inner <= end):
                return DAMAGED
            if inner == INCOMPLETE and doubtful and not final:
                length = INCOMPLETE
        return length

    def _trust(self, protocol: WireProtocol) -> None:
        if protocol.sync not in self._own_landmark:
            self._own_landmark[protocol.sync] = _SyncSearch([protocol], [protocol.landmark or protocol.sync])
            self._next_sync[protocol.sync] = self._any_sync.next_of(protocol)
        if protocol.any_header and not self._in_step:
            self._in_step = protocol, re.compile(rb"[\r\n]*(" + protocol.any_header + b")")

    def _count_junk(self, skipped: bytes) -> None:
        if skipped and (junk := len(skipped.translate(None, b"\r\n"))):
            self._counters["junk_bytes"] += junk
            self._in_step = None
