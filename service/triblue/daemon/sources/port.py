"""Reads a serial port, TCP or NTRIP for ever, and carries out what `port_state` decides."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from triblue.daemon.monitor import Monitor
from triblue.daemon.process.supervision import first_to_end, supervised
from triblue.daemon.sources.counter import CounterSource
from triblue.daemon.sources.port_state import TICK_S, PortState, Tick, Watch, advance
from triblue_drivers.counter import sentence
from triblue_drivers.counter.reading import CounterReading
from triblue_drivers.errors import InputError
from triblue_drivers.events import Event, TimePulse
from triblue_drivers.receiver import Connection
from triblue_drivers.stream.decoder import StreamDecoder
from triblue_drivers.transports.address import is_address, redact_address
from triblue_drivers.transports.backoff import CASTER, RECONNECT, REFUSED, BackOff
from triblue_drivers.transports.errors import Rejected

MAX_BYTES_PER_S = 4_000_000  # far above any receiver; more would starve the other receivers
_FLOODED = f"the source sends over the limit of {MAX_BYTES_PER_S // 1_000_000} MB/s: reading slower"
_FLOOD_OVER_S = 60.0
_SLICE_BYTES = 4096  # decoded in one turn of the event loop
_REASONS = {
    PortState.FINDING_BAUD: "bytes arrive, but none of a known protocol yet: trying other baud rates",
    PortState.BYTES_ONLY: "bytes arrive, but no measurements",
    PortState.SILENT: "the receiver has gone silent",
}

log = logging.getLogger(__name__)


class PortSource:
    def __init__(self, monitor: Monitor, archive: Callable[[bytes], None]) -> None:
        self._monitor, self._archive = monitor, archive
        self._settings = monitor.settings
        self._source = self._settings.source
        self._decoder = self._new_decoder()
        self._watch = Watch(is_network=is_address(self._source), configures=self._settings.configure)
        self._back_off = BackOff(CASTER if self._source.lower().startswith("ntrip") else RECONNECT)
        self._rejected_back_off = BackOff(REFUSED)
        self._counter: CounterSource | None = None
        self._unarchived = b""
        self._opened_before = False
        self._flooded_s = -math.inf
        self._bytes_this_tick = 0
        self._wants_reopen = False

    async def run(self) -> None:
        if not self._settings.counter.is_given:
            await self._keep_connected()
            return
        warn = partial(self._monitor.set_notice, "counter")
        self._counter = CounterSource(self._settings.counter, self._take_reading, warn)
        self._take_reading(CounterReading(None))
        counting = supervised(f"{self._settings.name}: the counter", self._counter.run)
        await first_to_end(self._keep_connected(), counting)

    async def _keep_connected(self) -> None:
        while True:
            await self._attempt()

    async def _attempt(self) -> None:
        """One connection, and the pause after it."""
        settings, back_off = self._settings, self._back_off
        connection = Connection(
            self._source, baud=settings.baud, configure=settings.configure, enable_l5=settings.enable_l5
        )
        self._wants_reopen = False
        try:
            await self._use(connection)
            reason = f"{redact_address(self._source)} was closed or unplugged"
        except Rejected as error:
            back_off = self._rejected_back_off
            reason = f"{error}; the next attempt is within {back_off.next_s:g} s"
        except InputError as error:
            reason = str(error)
        self._watch = self._watch.closed(to_reopen=self._wants_reopen)
        if not self._wants_reopen:
            self._monitor.set_source_state("disconnected", reason)
            await back_off.pause()

    async def _use(self, connection: Connection) -> None:
        async with connection:
            self._monitor.counters.update(reconnects=int(self._opened_before))
            self._opened_before = True
            if not self._watch.fruitless_reopens:
                self._monitor.set_source_state(
                    "waiting", f"{redact_address(self._source)} is open: waiting for data"
                )
            try:
                await first_to_end(self._read(connection), self._tick_until_reopen(connection))
            finally:
                self._decode(None)

    async def _read(self, connection: Connection) -> None:
        async for data in connection:
            arrival_s = time.monotonic()
            for start in range(0, len(data), _SLICE_BYTES):
                part = data[start : start + _SLICE_BYTES]
                self._bytes_this_tick += len(part)
                async with self._monitor.services.turn:
                    self._decode(part, arrival_s)
                    await asyncio.sleep(0)
            if self._bytes_this_tick > MAX_BYTES_PER_S * TICK_S:
                self._flooded_s = time.monotonic()
                await asyncio.sleep(TICK_S)

    async def _tick_until_reopen(self, connection: Connection) -> None:
        monitor, device = self._monitor, self._device()
        epochs = monitor.epochs
        while not self._wants_reopen:
            await asyncio.sleep(TICK_S)
            self._warn(connection)
            tick = Tick(
                got_bytes=self._bytes_this_tick > 0,
                got_epochs=monitor.epochs != epochs,
                interval_s=monitor.pipeline.interval_s,
                baud_unknown=not self._watch.is_network and connection.baud is None,
                device_changed=self._device() != device,
                serves_counter=self._counter is not None and self._counter.has_pulses,
            )
            epochs, self._bytes_this_tick = monitor.epochs, 0
            self._watch, decision = advance(self._watch, tick)
            self._wants_reopen = decision.reopen
            if tick.got_epochs:
                self._back_off.reset()
                self._rejected_back_off.reset()
            if reason := self._reason(connection):
                monitor.set_source_state("waiting", reason)
            if decision.flush:
                self._decode(None)
                monitor.publish_status()
        log.warning("%s: no measurements: opening the source anew", self._settings.name)

    def _warn(self, connection: Connection) -> None:
        """Each warning stands in the status while it holds. Those of an earlier connection go."""
        is_flooded = time.monotonic() - self._flooded_s < _FLOOD_OVER_S
        self._monitor.set_notices("/port", connection.warnings + ([_FLOODED] if is_flooded else []))

    def _reason(self, connection: Connection) -> str | None:
        """Why there are no measurements. None while there are, or may yet be."""
        if self._watch.state is not PortState.NO_MEASUREMENTS:
            return _REASONS.get(self._watch.state)
        cause = connection.why_no_epochs(self._decoder)
        if self._decoder.lacks_messages and connection.takes_commands and not self._settings.configure:
            return f"{cause}; --configure switches the receiver's messages on"
        return cause

    def _device(self) -> tuple[int, int] | None:
        """Changes when a symlink such as /dev/serial/by-id/... comes to name another device."""
        if not self._watch.is_network:
            with contextlib.suppress(OSError):
                stat = Path(self._source).stat()
                return stat.st_rdev, stat.st_ino
        return None

    def _new_decoder(self) -> StreamDecoder:
        counters = self._monitor.counters
        return StreamDecoder(self._settings.day, clock=time.time, explain=False, counters=counters)

    def _decode(self, data: bytes | None, arrival_s: float = 0.0) -> None:
        """With None, the decoder gives out what it holds."""
        events: list[Event] = []
        try:
            events = self._decoder.flush() if data is None else self._decoder.feed(data)
        except Exception:
            log.exception("%s: a fault in the decoder, which starts afresh", self._settings.name)
            self._decoder = self._new_decoder()
            self._monitor.counters.update(bad_frames=1)
        for event in events:
            if self._counter and isinstance(event, TimePulse):
                self._counter.announce(event.time, arrival_s)
        try:
            self._monitor.handle(events)
        finally:
            self._archive_whole_frames(data or b"")

    def _archive_whole_frames(self, data: bytes) -> None:
        """A frame that is still arriving is held back, so that no sentence and no file's end lands in it."""
        data = self._unarchived + data
        whole = len(data) - self._decoder.pending_bytes
        self._archive(data[:whole])
        self._unarchived = data[whole:]

    def _take_reading(self, reading: CounterReading) -> None:
        self._archive(sentence.encode(reading))
        self._monitor.handle([reading])
