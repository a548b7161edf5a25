"""A receiver's end of a serial line, on a pseudo-terminal that garbles bytes read at the wrong rate."""

import contextlib
import os
import select
import termios
import threading
import time
import tty

import numpy as np

from triblue_drivers.transports.serial_port import BAUD_RATES

_RATE_BY_SPEED = {getattr(termios, f"B{rate}"): rate for rate in BAUD_RATES}


def through_uart(data, sent_baud, read_baud):
    """What a UART makes of `data`: it waits for a falling edge, and samples in the middle of its own bits."""
    if sent_baud == read_baud or not data:
        return data
    bits = np.unpackbits(np.frombuffer(data, np.uint8)[:, None], axis=1, bitorder="little")
    line = np.pad(np.pad(bits, ((0, 0), (1, 0))), ((0, 0), (0, 1)), constant_values=1).ravel()
    step, free_at, read = sent_baud / read_baud, 0, bytearray()
    line = np.concatenate([[1], line, np.ones(int(10 * step) + 1, np.uint8)])
    for edge in (np.flatnonzero(np.diff(line) < 0) + 1).tolist():
        if edge >= free_at:
            read.append(sum(int(line[int(edge + (bit + 1.5) * step)]) << bit for bit in range(8)))
            free_at = edge + 9.5 * step
    return bytes(read)


def open_terminal():
    """Our end, and the reader's."""
    own_end, reader_end = os.openpty()
    tty.setraw(reader_end)
    os.set_blocking(own_end, False)
    return own_end, reader_end


class Line:
    """Plays `device` (see devices.py). With a `baud`, nothing makes sense to either end at another rate."""

    def __init__(self, device, baud=None, interval_s=0.5):
        self.device, self._baud, self._interval_s = device, baud, interval_s
        self.received = b""
        self.rates_written_at = []

    def __enter__(self):
        self._own_end, self._reader_end = open_terminal()
        self.path = os.ttyname(self._reader_end)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
        os.close(self._own_end)
        os.close(self._reader_end)

    @property
    def reader_baud(self):
        return _RATE_BY_SPEED[termios.tcgetattr(self._reader_end)[4]]

    def _run(self):
        due_s = 0
        while not self._stop.is_set():
            if select.select([self._own_end], [], [], 0.02)[0]:
                data, rate = os.read(self._own_end, 65536), self.reader_baud
                self.received += data
                self.rates_written_at.append(rate)
                if self._baud in (None, rate):
                    self._send(self.device.answer(data))
            if time.monotonic() >= due_s:
                due_s = time.monotonic() + self._interval_s
                self._send(self.device.next_epoch())

    def _send(self, data):
        rate = self.reader_baud
        with contextlib.suppress(BlockingIOError):
            os.write(self._own_end, through_uart(data, self._baud or rate, rate))
