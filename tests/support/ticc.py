"""A TAPR TICC with the firmware of 2020 or of 2025, written from what github.com/TAPR/TICC does."""

import contextlib
import os
import select
import tty
from dataclasses import dataclass

PS_PER_S = 10**12
_BANNER_AFTER_S = {2020: 1, 2025: 3}  # the boot loader, and in 2025 a pause for the host
_PROMPT_S = 7  # in which any byte opens the menu
_DISCARDED_STAMPS = 2  # of each channel


@dataclass
class Ticc:
    """The fields are the menu's options, as the TICC leaves the factory."""

    firmware: int = 2020
    mode: str = "timestamp"  # or interval, timelab, period
    names: str = "AB"
    decimals: int = 11
    wrap_digits: int = 0

    def __post_init__(self):
        self.reset()

    def reset(self):
        self._counts, self._previous_ps, self._fresh_ps, self._held = [0, 0], [0, 0], {}, []

    def banner(self):
        key = "Ch Names" if self.firmware == 2020 else "Channel Names"
        lines = [
            "" if self.firmware == 2020 else "# ",
            "# TAPR TICC Timestamping Counter",
            f"# Timestamp Wrap: {self.wrap_digits}",
            f"# {key}: {self.names[0]}/{self.names[1]}",
            "# Type any character for config menu",
        ]
        return "".join(f"{line}\r\n" for line in lines).encode() + b"# "

    def heading(self):
        return f"\r\n# {self.mode} (seconds with {self.decimals} decimal places)\r\n".encode()

    def pulse(self, channel, time_ps):
        """What is printed at a pulse on input 0 or 1."""
        period_ps, self._previous_ps[channel] = time_ps - self._previous_ps[channel], time_ps
        self._counts[channel] += 1
        if self._counts[channel] <= _DISCARDED_STAMPS:
            return b""
        if self.mode == "period":
            lines = [f"{self._seconds(period_ps)} ch{self.names[channel]}"]
        elif self.mode == "timestamp":
            lines = self._stamp_lines(channel, time_ps)
        else:
            self._fresh_ps[channel] = time_ps
            lines = (
                self._pair_lines(self._fresh_ps.pop(0), self._fresh_ps.pop(1))
                if len(self._fresh_ps) == 2
                else []
            )
        return "".join(f"{line}\r\n" for line in lines).encode()

    def _stamp_lines(self, channel, time_ps):
        self._held.append((channel, time_ps))
        if self.firmware == 2025 and len(self._held) < 2:
            return []
        due, self._held = sorted(self._held), []
        return [f"{self._stamp(each_ps)} ch{self.names[each]}" for each, each_ps in due]

    def _pair_lines(self, a_ps, b_ps):
        if self.mode == "interval":
            return [f"{self._seconds(b_ps - a_ps)} TI(A->B)"]
        a, b = self.names
        third = self._seconds(b_ps // PS_PER_S * PS_PER_S + abs(b_ps - a_ps))
        if self.firmware == 2020:
            return [f"{self._seconds(a_ps)} {a}", f"{self._seconds(b_ps)} {b}", f"{third}chC ({b}-{a})"]
        return [f"{self._stamp(a_ps)} ch{a}", f"{self._stamp(b_ps)} ch{b}", f"{third} chC (int(B) + (B - A))"]

    def _stamp(self, time_ps):
        if not self.wrap_digits:
            return self._seconds(time_ps)
        wrapped = self._seconds(time_ps % (10**self.wrap_digits * PS_PER_S))
        return wrapped.zfill(self.wrap_digits + 1 + self.decimals)

    def _seconds(self, time_ps):
        """Digits are cut off, not rounded."""
        whole, fraction = divmod(abs(time_ps), PS_PER_S)
        return f"{'-' if time_ps < 0 else ''}{whole}.{f'{fraction:012d}'[: self.decimals]}"


class TiccPort:
    """A context manager: the TICC behind a pseudo-terminal. It starts anew each time that that is opened."""

    def __init__(self, ticc, link):
        self.path, self.is_in_menu = link, False
        self._ticc, self._running_s = ticc, 0

    def __enter__(self):
        self._master, slave = os.openpty()
        tty.setraw(slave)
        os.set_blocking(self._master, False)
        self.path.symlink_to(os.ttyname(slave))
        os.close(slave)
        return self

    def __exit__(self, *_):
        os.close(self._master)

    def second(self, reading_ns):
        """Call it once a second, with the time from the lab's pulse to the receiver's."""
        poll = select.poll()
        poll.register(self._master, select.POLLIN)
        events = dict(poll.poll(0)).get(self._master, 0)
        if events & select.POLLHUP:
            self._running_s, self.is_in_menu = 0, False
            self._ticc.reset()
            return
        self._running_s += 1
        self.is_in_menu |= bool(events & select.POLLIN)
        with contextlib.suppress(OSError):
            os.write(self._master, self._output(reading_ns))

    def _output(self, reading_ns):
        prompt_s = self._running_s - _BANNER_AFTER_S[self._ticc.firmware]
        if prompt_s <= 0:
            return self._ticc.banner() if prompt_s == 0 else b""
        if self.is_in_menu:
            return b""
        if prompt_s <= _PROMPT_S:
            return b"...." + (self._ticc.heading() if prompt_s == _PROMPT_S else b"")
        lab_ps = (prompt_s - _PROMPT_S) * PS_PER_S + PS_PER_S // 3
        pulses = sorted([(lab_ps, 0), (lab_ps + round(reading_ns * 1000), 1)])
        return b"".join(self._ticc.pulse(channel, time_ps) for time_ps, channel in pulses)
