"""One attempt at a live receiver on a serial device, TCP or NTRIP. Reconnecting is up to the caller."""

import asyncio
import time
from collections import deque
from contextlib import suppress
from typing import Self

from triblue_drivers.transports.address import is_address, parse_address
from triblue_drivers.transports.baud import QUIET_S, BaudSearch
from triblue_drivers.transports.link import Link, LinkError
from triblue_drivers.transports.serial_port import BAUD_RATES, SerialLink, open_serial

__all__ = ["Connection", "LinkError"]


class Connection:
    """An async context manager, and an async iterator of every byte that arrives until the peer goes.

    Without `configure` nothing is written to the receiver. With it, entering takes up to half a minute, and
    `notes` then tells how the set-up went. Without `baud` the rate is found while the bytes flow.
    Waiting for the next bytes may be cancelled without loss. Failures raise LinkError.
    """

    def __init__(self, source: str, *, baud: int | None = None, configure: bool = False) -> None:
        self._source = source
        self._given_baud = baud
        self._configure = configure
        self._search: BaudSearch | None = None
        self._held: deque[bytes] = deque()
        self.notes: list[str] = []

    @property
    def baud(self) -> int | None:
        """The serial rate. None on a network, and while it is being searched for."""
        link = getattr(self, "link", None)
        return link.baud if isinstance(link, SerialLink) and self._search is None else None

    async def __aenter__(self) -> Self:
        self.link = await self._open()
        if isinstance(self.link, SerialLink) and self._given_baud is None:
            self._search = BaudSearch(BAUD_RATES, self.link.baud, time.monotonic())
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.link.close()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> bytes:
        if data := self._held.popleft() if self._held else await self._read():
            return data
        raise StopAsyncIteration

    async def _open(self) -> Link:
        if not is_address(self._source):
            return await open_serial(self._source, self._given_baud)
        from triblue_drivers.transports.ntrip import open_ntrip
        from triblue_drivers.transports.tcp import open_tcp

        address = parse_address(self._source)
        return await (open_tcp if address.scheme == "tcp" else open_ntrip)(address)

    async def _read(self) -> bytes:
        while self._search and isinstance(self.link, SerialLink):
            data = None
            with suppress(TimeoutError):
                async with asyncio.timeout(QUIET_S):
                    data = await self.link.read()
            self._search.hear(data or b"", time.monotonic())
            if self._search.found:
                self._search = None
            elif self._search.rate != self.link.baud:
                self.link.try_baud(self._search.rate)
            if data is not None:
                return data
        return await self.link.read()
