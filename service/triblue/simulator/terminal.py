"""Plays a simulated receiver and its counter into pseudo-terminals, from a thread."""

import math
import os
import select
import threading
import time
import tty
from collections.abc import Iterable
from contextlib import suppress
from itertools import count, islice
from typing import Self

from triblue.simulator.receiver import SimulatedReceiver

_POLL_S = 0.1
_MAX_RECEIVED_BYTES = 65_536
_EPOCH_AFTER_PULSE_S = 0.05


def _open_terminal() -> tuple[int, int]:
    """Our end and the reader's. Holding that open keeps it raw, and keeps the bytes, between readers."""
    own_end, reader_end = os.openpty()
    tty.setraw(reader_end)
    os.set_blocking(own_end, False)
    return own_end, reader_end


class SimulatedPort:
    """A context manager. Open `path` as a serial port; leaving is like pulling the plug.

    `speed` is simulated seconds per second, and 0 is as fast as the reader reads. The first `backlog_s` are
    sent at once. Nothing is dropped: while nobody reads, the receiver waits, and then catches up.
    `epochs` is their number, or the indices of those to send. A receiver with a crystal has a TICC at
    `counter_path`, which does drop its lines while nobody reads.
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
        self._own_end, self._reader_end = _open_terminal()
        self.path = os.ttyname(self._reader_end)
        self._counter_ends = _open_terminal() if self._receiver.scenario.crystal else None
        self.counter_path = os.ttyname(self._counter_ends[1]) if self._counter_ends else None
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping = True
        self._thread.join()
        for end in self._own_end, self._reader_end, *(self._counter_ends or ()):
            os.close(end)

    def has_unread_bytes(self) -> bool:
        return bool(select.select([self._reader_end], [], [], 0)[0])

    def _play(self) -> None:
        began_s = time.monotonic()
        for index in self._indices:
            data = self._receiver.epoch_bytes(index)
            due_s = index / self._receiver.scenario.rate_hz - self._backlog_s
            if self._counter_ends:
                self._wait(began_s, due_s - _EPOCH_AFTER_PULSE_S)
                with suppress(BlockingIOError):
                    os.write(self._counter_ends[0], self._receiver.counter_bytes(index))
            self._wait(began_s, due_s)
            while data:
                if self._stopping:
                    return
                data = self._exchange(data, _POLL_S)
            self.sent += 1
        self.finished.set()
        while not self._stopping:
            self._exchange(b"", _POLL_S)

    def _wait(self, began_s: float, simulated_s: float) -> None:
        until_s = began_s + simulated_s / (self._speed or math.inf)
        while not self._stopping and (left_s := until_s - time.monotonic()) > 0:
            self._exchange(b"", min(left_s, _POLL_S))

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
