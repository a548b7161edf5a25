"""Plays a simulated receiver into a pseudo-terminal, from a thread."""

import math
import os
import select
import threading
import time
import tty
from collections.abc import Iterable
from itertools import count, islice
from typing import Self

from triblue.simulator.receiver import SimulatedReceiver

_POLL_S = 0.1
_MAX_RECEIVED_BYTES = 65_536


class SimulatedPort:
    """A context manager. Open `path` as a serial port; leaving is like pulling the plug.

    `speed` is simulated seconds per second, and 0 is as fast as the reader reads. The first `backlog_s` are
    sent at once. Nothing is dropped: while nobody reads, the receiver waits, and then catches up.
    `epochs` is their number, or the indices of those to send.
    """

    def __init__(
        self,
        receiver: SimulatedReceiver,
        *,
        speed: float = 1.0,
        backlog_s: float = 0.0,
        epochs: int | Iterable[int] | None = None,
    ) -> None:
        self._receiver, self._speed, self._backlog_s = receiver, speed, backlog_s
        self._indices = epochs if isinstance(epochs, Iterable) else islice(count(), epochs)
        self.sent = 0  # epochs
        self.received = b""  # the latest of what the reader wrote
        self.finished = threading.Event()
        self._stopping = False
        self._thread = threading.Thread(target=self._play, name="simulated receiver", daemon=True)

    def __enter__(self) -> Self:
        # Holding the reader's end open keeps it raw, and keeps the bytes, while readers come and go.
        self._own_end, self._reader_end = os.openpty()
        tty.setraw(self._reader_end)
        os.set_blocking(self._own_end, False)
        self.path = os.ttyname(self._reader_end)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping = True
        self._thread.join()
        os.close(self._own_end)
        os.close(self._reader_end)

    def has_unread_bytes(self) -> bool:
        return bool(select.select([self._reader_end], [], [], 0)[0])

    def _play(self) -> None:
        began_s = time.monotonic()
        for index in self._indices:
            data = self._receiver.epoch_bytes(index)
            due_s = (index / self._receiver.scenario.rate_hz - self._backlog_s) / (self._speed or math.inf)
            while not self._stopping and (left_s := began_s + due_s - time.monotonic()) > 0:
                self._exchange(b"", min(left_s, _POLL_S))
            while data:
                if self._stopping:
                    return
                data = self._exchange(data, _POLL_S)
            self.sent += 1
        self.finished.set()
        while not self._stopping:
            self._exchange(b"", _POLL_S)

    def _exchange(self, data: bytes, timeout_s: float) -> bytes:
        """Reads what has come, writes what fits, and returns the rest."""
        poll = select.poll()
        poll.register(self._own_end, select.POLLIN | (select.POLLOUT if data else 0))
        for _, ready in poll.poll(timeout_s * 1000):
            if ready & select.POLLIN:
                self.received = (self.received + os.read(self._own_end, 4096))[-_MAX_RECEIVED_BYTES:]
            if ready & select.POLLOUT:
                return data[os.write(self._own_end, data) :]
        return data
