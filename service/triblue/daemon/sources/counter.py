"""Reads a time-interval counter for ever, and hands on a reading for each of the receiver's pulses."""

import asyncio
import logging
import math
import time
from collections.abc import Callable
from contextlib import suppress

from triblue.config.settings import CounterSettings
from triblue.daemon.process.supervision import first_to_end
from triblue_drivers.counter.lines import LineReader
from triblue_drivers.counter.pairing import Pairing
from triblue_drivers.counter.reading import MAX_STALL_S, CounterReading
from triblue_drivers.counter.scpi import ScpiQueries
from triblue_drivers.errors import InputError
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.receiver import Connection
from triblue_drivers.transports.address import redact_address
from triblue_drivers.transports.backoff import BackOff

_POLL_S = 0.05  # how soon a settled reading goes on
_READ_S = 1.0  # how soon a query that is due goes out
_REOPEN_S = 35.0  # of silence. A TICC takes about ten seconds to start
_MAX_BYTES_PER_S = 5000  # a counter sends some tens, and a TICC's banner is about a thousand

log = logging.getLogger(__name__)


class CounterSource:
    """`deliver` takes the readings, and `warn` what is wrong with the connection, or None."""

    def __init__(
        self,
        settings: CounterSettings,
        deliver: Callable[[CounterReading], None],
        warn: Callable[[str | None], None],
    ) -> None:
        self._settings, self._source = settings, settings.source or ""
        self._deliver, self._warn = deliver, warn
        self._pairing = Pairing()
        self._lines = LineReader()
        self._back_off = BackOff()
        self._announced_s = -math.inf

    @property
    def has_pulses(self) -> bool:
        return time.monotonic() - self._announced_s < MAX_STALL_S

    def announce(self, pulse: GpsTime, arrival_s: float) -> None:
        self._announced_s = arrival_s
        self._pairing.announce(pulse, arrival_s)

    async def run(self) -> None:
        await first_to_end(self._keep_connected(), self._keep_delivering())

    async def _keep_delivering(self) -> None:
        while True:
            await asyncio.sleep(_POLL_S)
            now_s = time.monotonic()
            for reading in self._pairing.readings(now_s, unreadable=self._lines.is_unreadable(now_s)):
                self._deliver(reading)

    async def _keep_connected(self) -> None:
        while True:
            try:
                async with Connection(self._source, baud=self._settings.baud) as connection:
                    self._warn(None)
                    self._lines = LineReader(has_two_channels=self._lines.has_two_channels)
                    await self._read(connection)
            except StopAsyncIteration:
                self._warn(f"the counter at {redact_address(self._source)} was closed or unplugged")
            except InputError as error:
                self._warn(f"the counter cannot be read: {error}")
            self._pairing.lose_counter()
            await self._back_off.pause()

    async def _read(self, connection: Connection) -> None:
        """Returns when the counter has been silent for so long that it should be opened anew."""
        queries = ScpiQueries(
            self._settings.protocol, self._settings.commands, time.monotonic(), self._settings.query
        )
        measured_s = time.monotonic()
        while time.monotonic() - measured_s < _REOPEN_S:
            if query := queries.due(self._lines, time.monotonic()):
                await connection.transport.write(query)
            data = b""
            with suppress(TimeoutError):
                async with asyncio.timeout(_READ_S):
                    data = await anext(connection)
            for line in self._lines.feed(data, time.monotonic()):
                self._pairing.add(line)
                self._back_off.reset()
                measured_s = line.arrival_s
            # A counter that answers at once, or a flood from something else, must not starve the receivers.
            await asyncio.sleep(len(data) / _MAX_BYTES_PER_S)
        log.warning("no readings from the counter at %s: opening it anew", redact_address(self._source))
