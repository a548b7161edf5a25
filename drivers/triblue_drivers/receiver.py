"""One attempt at a live receiver on a serial device, TCP or NTRIP. Reconnecting is up to the caller."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import Self

from triblue_drivers.control.dialogue import Dialogue
from triblue_drivers.control.login import LOGIN_NEEDED, asks_for_login, log_in
from triblue_drivers.stream.decoder import StreamDecoder
from triblue_drivers.transports.address import is_address, parse_address
from triblue_drivers.transports.base import Transport
from triblue_drivers.transports.baud import QUIET_S, BaudSearch, LoadWatch
from triblue_drivers.transports.errors import TransportError
from triblue_drivers.transports.serial_port import BAUD_RATES, SerialTransport, open_serial

_MAY_WAIT_FOR_GGA = (
    "the mountpoint may be waiting for a GGA position, as a virtual station does: "
    "triblue sends none, so choose the mountpoint of a real station"
)

Conversation = Callable[[Dialogue, BaudSearch | None], Awaitable[None]]


class Connection:
    """An async context manager, and an async iterator of every byte that arrives until the peer goes.

    Without `configure` nothing is written to the receiver, but for the login in a tcp:// address. `enable_l5`
    lets the set-up change what the receiver tracks. The set-up, like the search for the rate when `baud` is
    not given, goes on while the bytes are being read. `notes` grows by sentences for the operator.
    Waiting for the next bytes may be cancelled without loss. Failures raise TransportError.
    """

    def __init__(
        self, source: str, *, baud: int | None = None, configure: bool = False, enable_l5: bool = False
    ) -> None:
        self._source = source
        self._given_baud = baud
        self._configure = configure
        self._enable_l5 = enable_l5
        self._unread = b""  # what came right behind the reply to a login
        self._search: BaudSearch | None = None
        self._load = LoadWatch()
        self._talking: tuple[Dialogue, asyncio.Task[None]] | None = None
        self._is_asked_to_log_in = False
        self.takes_commands = True
        self.notes: list[str] = []

    @property
    def baud(self) -> int | None:
        """The serial rate. None on a network, and while it is being searched for."""
        searching = self._search and not self._search.found
        return self.transport.baud if isinstance(self.transport, SerialTransport) and not searching else None

    @property
    def warnings(self) -> list[str]:
        """The notes, and what else holds now."""
        return [*self.notes, self._load.warning] if self._load.warning else list(self.notes)

    def why_no_epochs(self, decoder: StreamDecoder) -> str:
        """The decoder's sentence, with what only the connection knows."""
        if self._is_asked_to_log_in:
            return LOGIN_NEEDED
        if decoder.lacks_messages and not self.takes_commands:
            return f"{decoder.why_no_epochs()}; {_MAY_WAIT_FOR_GGA}"
        return decoder.why_no_epochs()

    async def __aenter__(self) -> Self:
        self.transport = await self._open()
        if isinstance(self.transport, SerialTransport) and self._given_baud is None:
            self._search = BaudSearch(BAUD_RATES, self.transport.baud, time.monotonic())
        if self._configure and self.takes_commands:
            self.talk(partial(_set_up, enable_l5=self._enable_l5))
        elif self._configure:
            self.notes.append("nothing was set up: a receiver behind an NTRIP caster takes no commands")
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._talking:
            self._talking[1].cancel()
        await self.transport.close()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> bytes:
        if not (data := await self._read()):
            raise StopAsyncIteration
        self._is_asked_to_log_in = is_address(self._source) and asks_for_login(data)
        if self._talking and self._talking[1].done():
            task, self._talking = self._talking[1], None
            task.result()
        elif self._talking:
            self._talking[0].hear(data)
        if self.baud and not self.transport.is_usb_modem:
            self._load.hear(len(data), self.baud, time.monotonic())
        return data

    def talk(self, conversation: Conversation) -> asyncio.Task[None]:
        """Runs beside the reading, through which it hears the replies."""
        dialogue = Dialogue(self.transport, self.notes)

        async def converse() -> None:
            with suppress(TransportError):  # the reader finds that out too
                await conversation(dialogue, self._search)

        self._talking = dialogue, asyncio.create_task(converse())
        return self._talking[1]

    async def _open(self) -> Transport:
        if not is_address(self._source):
            return await open_serial(self._source, self._given_baud)
        from triblue_drivers.transports.ntrip import open_ntrip
        from triblue_drivers.transports.tcp import open_tcp

        address = parse_address(self._source)
        self.takes_commands = address.scheme == "tcp"
        if address.scheme != "tcp":
            return await open_ntrip(address)
        transport = await open_tcp(address)
        try:
            if address.login is not None:
                self._unread = await log_in(transport, address.login, self.notes)
        except BaseException:
            await transport.close()
            raise
        return transport

    async def _read(self) -> bytes:
        if self._unread:
            unread, self._unread = self._unread, b""
            return unread
        while self._search and not self._search.found and isinstance(self.transport, SerialTransport):
            data = None
            with suppress(TimeoutError):
                async with asyncio.timeout(QUIET_S):
                    data = await self.transport.read()
            if rate := self._search.hear(data or b"", time.monotonic()):
                self.transport.try_baud(rate)
            if data is not None:
                return data
        return await self.transport.read()


async def _set_up(dialogue: Dialogue, search: BaudSearch | None, *, enable_l5: bool) -> None:
    # pyubx2 is slow to import and large, so only a set-up loads it.
    from triblue_drivers.control.set_up import set_up

    await set_up(dialogue, search, enable_l5=enable_l5)
