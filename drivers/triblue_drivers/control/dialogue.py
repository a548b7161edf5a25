"""Commands and their replies, on a transport whose bytes someone else reads and passes to `hear`."""

import asyncio
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from typing import NamedTuple, TypeVar

from triblue_drivers.control.login import asks_for_login
from triblue_drivers.events import ReceiverInfo
from triblue_drivers.stream.decoder import wire_protocols
from triblue_drivers.stream.framing import FrameScanner
from triblue_drivers.transports.base import Transport
from triblue_drivers.transports.serial_port import SerialTransport

REPLY_S = 3.0
AMPLE_BAUD = 115_200  # for a full sky at 1 Hz
_ATTEMPTS_ON_SLOW_LINE = 3
_KEPT_BYTES = 262_144
_MAX_QUOTE = 100

Reply = TypeVar("Reply")


class Unanswered(Exception):
    """The receiver stayed silent. A reply that came later would pass for the next command's."""

    def __init__(self, command: str) -> None:
        super().__init__(f"it did not answer `{command}`")


class Refused(Exception):
    def __init__(self, command: str, reason: str) -> None:
        super().__init__(f"it refused `{command}` ({reason})")


class TooSlow(Exception):
    def __init__(self, baud: int | None) -> None:
        super().__init__(f"its port runs at {baud} baud, which cannot carry the measurements")


class Dialogue:
    def __init__(self, transport: Transport, notes: list[str]) -> None:
        self.transport = transport
        self.notes = notes
        self.owns_rate = False  # the rate was searched for, so it will be found again after a change
        self.protocols: set[str] = set()  # of the frames heard so far
        self.last_heard_s = time.monotonic()
        self._scanner = FrameScanner(wire_protocols(), Counter())
        self._since_command = b""
        self._news = asyncio.Event()

    @property
    def waits_for_login(self) -> bool:
        """Then any command would count as a failed login."""
        return asks_for_login(self._since_command)

    @property
    def is_slow(self) -> bool:
        """Whether this is a serial line that a receiver's output may fill."""
        transport = self.transport
        return (
            isinstance(transport, SerialTransport) and transport.rate_limits and transport.baud < AMPLE_BAUD
        )

    @property
    def may_raise_rate(self) -> bool:
        return self.is_slow and self.owns_rate

    @property
    def attempts(self) -> int:
        """For a command that does no harm twice. A receiver drops its reply when the line is full."""
        return _ATTEMPTS_ON_SLOW_LINE if self.is_slow else 1

    def hear(self, data: bytes) -> None:
        self.protocols.update(protocol.name for protocol, _ in self._scanner.feed(data))
        self._since_command = (self._since_command + data)[-_KEPT_BYTES:]
        self.last_heard_s = time.monotonic()
        self._news.set()

    async def ask(
        self, command: bytes, find: Callable[[bytes], Reply | None], timeout_s: float | None = None
    ) -> Reply | None:
        """Sends `command`, and waits until `find` sees a reply among the bytes that have come since."""
        self._since_command = b""
        await self.transport.write(command)
        return await self.expect(find, timeout_s)

    async def expect(
        self, find: Callable[[bytes], Reply | None], timeout_s: float | None = None
    ) -> Reply | None:
        """Waits for more of the reply to the last command."""
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s or REPLY_S + self.transport.queue_s):
                while (reply := find(self._since_command)) is None:
                    self._news.clear()
                    await self._news.wait()
                return reply
        return find(self._since_command)


class Vendor(NamedTuple):
    name: str
    protocol: str
    greeting: bytes  # read-only, and harmless to other vendors' receivers
    answers: Callable[[bytes], object]  # true if the bytes hold this vendor's reply to the greeting
    describe: Callable[[Dialogue], Awaitable[ReceiverInfo]]  # read-only
    # Switches the messages on, and returns the names of the dispensable ones that were refused.
    set_up: Callable[[Dialogue], Awaitable[list[str]]]
    measurement_messages: str
    faster_port: str  # how to raise the baud rate
    l5_commands: str  # for a person to type, or to look up
    # Sends those commands. None where triblue knows no safe ones.
    enable_l5: Callable[[Dialogue], Awaitable[None]] | None


async def refused_of(names: Iterable[str], enable: Callable[[str], Awaitable[object]]) -> list[str]:
    """For messages that not every model and firmware has."""
    refused = []
    for name in names:
        try:
            await enable(name)
        except Refused:
            refused.append(name)
    return refused


def quoted(text: bytes) -> str:
    """A receiver's words, fit for a terminal and a log."""
    return "".join(filter(str.isprintable, text.decode("ascii", "ignore"))).strip()[:_MAX_QUOTE]
