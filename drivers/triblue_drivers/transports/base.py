"""An open byte stream to a receiver, with bounded buffering."""

import asyncio
from contextlib import suppress

from triblue_drivers.transports.errors import TransportError

# Reading pauses when twice this much waits, so a slow consumer cannot fill the memory.
CHUNK_BYTES = 65_536
_CLOSE_S = 2.0
_WRITE_S = 5.0


class KeepingReader(asyncio.StreamReader):
    """Treats a broken transport as its end. A plain StreamReader would drop the bytes that it still holds."""

    def __init__(self) -> None:
        super().__init__(limit=CHUNK_BYTES)

    def set_exception(self, exc: Exception) -> None:
        self.feed_eof()


class Transport:
    is_usb_modem = False  # most likely a receiver's own USB port, which takes any rate

    def __init__(self, name: str, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.name = name
        self._reader = reader
        self._writer = writer

    @property
    def queue_s(self) -> float:
        """How long a reply may wait behind the receiver's other output."""
        return 0.0

    async def read(self) -> bytes:
        """The next bytes, or none when the peer has gone. Cancelling it loses nothing."""
        return await self._reader.read(CHUNK_BYTES)

    async def write(self, data: bytes) -> None:
        try:
            async with asyncio.timeout(_WRITE_S):
                self._writer.write(data)
                await self._writer.drain()
        except OSError:
            raise TransportError(f"{self.name} went away during a command: check the cable") from None

    async def close(self) -> None:
        if not self._writer.transport.is_closing():
            self._writer.transport.abort()
        with suppress(OSError):
            async with asyncio.timeout(_CLOSE_S):
                await self._writer.wait_closed()
