"""Measurements that wait for the broker. Live ones are dropped oldest first, and counted; others never."""

import logging
import time
from collections import Counter, deque

from triblue.mqtt.session import Outgoing

MAX_BYTES = 24_000_000
MAX_AGE_S = 120.0
_BATCH_BYTES = 128_000
_OVERHEAD_BYTES = 300  # of Python's objects, per message

log = logging.getLogger(__name__)


class MeasurementQueue:
    def __init__(self) -> None:
        self._live: deque[tuple[float, str, Outgoing]] = deque()
        self._live_bytes = 0
        self._recorded: deque[Outgoing] = deque()
        self._sending_live: list[str] = []
        self._sending_recorded = 0
        self.recorded_put = self.recorded_sent = 0
        self.dropped_by_owner: Counter[str] = Counter()

    @property
    def empty(self) -> bool:
        return not (self._live or self._recorded or self._sending_live)

    def put_live(self, owner: str, message: Outgoing) -> None:
        now_s = time.monotonic()
        self._live.append((now_s, owner, message))
        self._live_bytes += len(message.payload) + _OVERHEAD_BYTES
        while self._live_bytes > MAX_BYTES or now_s - self._live[0][0] > MAX_AGE_S:
            self._count_drop(self._pop_live()[0])

    def put_recorded(self, message: Outgoing) -> None:
        """From a file, which can wait. The caller bounds these by watching `recorded_sent`."""
        self.recorded_put += 1
        self._recorded.append(message)

    def take(self) -> list[Outgoing]:
        """The next batch. Answer with `sent` or `lost`."""
        batch: list[Outgoing] = []
        size = 0
        while self._live and size < _BATCH_BYTES:
            owner, message = self._pop_live()
            self._sending_live.append(owner)
            batch.append(message)
            size += len(message.payload)
        for message in self._recorded:
            if size >= 2 * _BATCH_BYTES:
                break
            self._sending_recorded += 1
            batch.append(message)
            size += len(message.payload)
        return batch

    def sent(self) -> None:
        for _ in range(self._sending_recorded):
            self._recorded.popleft()
        self.recorded_sent += self._sending_recorded
        self._sending_live, self._sending_recorded = [], 0

    def lost(self) -> None:
        for owner in self._sending_live:
            self._count_drop(owner)
        self._sending_live, self._sending_recorded = [], 0

    def _pop_live(self) -> tuple[str, Outgoing]:
        _, owner, message = self._live.popleft()
        self._live_bytes -= len(message.payload) + _OVERHEAD_BYTES
        return owner, message

    def _count_drop(self, owner: str) -> None:
        if self.dropped_by_owner[owner] % 10_000 == 0:
            log.warning("%s: the broker is absent or too slow: dropping the oldest measurements", owner)
        self.dropped_by_owner[owner] += 1
