"""Reads a serial port, TCP or NTRIP for ever: reconnects with back-off, and reopens a port that is mute.

Silence is counted in ticks, so that neither a step of the host's clock nor a stall passes for it.
"""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable
from pathlib import Path

from triblue.backoff import BackOff
from triblue.daemon.monitor import Monitor
from triblue.daemon.process.supervision import first_to_end
from triblue.secrets import redact_url
from triblue_drivers.errors import InputError
from triblue_drivers.events import Event, Notice
from triblue_drivers.receiver import Connection
from triblue_drivers.stream.decoder import StreamDecoder

MOST_BYTES_PER_S = 4_000_000
_TICK_S = 0.5
_SLICE_BYTES = 4096
# After this long with no byte, an epoch that waits for its end is given out. TCP may pause mid-frame.
_QUIET_SERIAL_S, _QUIET_NETWORK_S = 2.0, 5.0
_SHORTEST_MUTE_S, _UNKNOWN_INTERVAL_MUTE_S, _LONGEST_MUTE_S = 7.0, 35.0, 120.0
_EXPLAIN_AFTER_S = 2.0
_SET_UP_S = 60.0  # a silent receiver has to be asked at every baud rate
_NOT_SENT = ("no bytes", "the stream carries")
_FINDING_BAUD = "bytes arrive, but none of a known receiver protocol yet: trying other baud rates"
_CASTER_PAUSE_S = 30.0  # public casters ban clients that knock too often

log = logging.getLogger(__name__)


class LiveFeed:
    def __init__(self, monitor: Monitor, archive: Callable[[bytes], None]) -> None:
        self._monitor, self._archive = monitor, archive
        self._settings = monitor.settings
        self._source = self._settings.source
        self._is_network = "://" in self._source
        self._decoder = self._new_decoder()
        monitor.counters = self._decoder.counters
        self._back_off = BackOff(_CASTER_PAUSE_S) if self._source.lower().startswith("ntrip") else BackOff()
        self._opened_before = False
        self._fruitless_reopens = 0
        self._bytes_this_tick = 0
        self._reopen_at_once = False

    async def attempt(self) -> None:
        """One connection, and the pause after it."""
        settings, self._reopen_at_once = self._settings, False
        try:
            async with Connection(self._source, baud=settings.baud, configure=settings.configure) as link:
                self._monitor.counters["reconnects"] += self._opened_before
                self._opened_before = True
                if not self._fruitless_reopens:
                    self._monitor.set_link("waiting", f"{redact_url(self._source)} is open: waiting for data")
                try:
                    await first_to_end(self._read(link), self._watch(link))
                finally:
                    self._decode(self._decoder.flush)
            reason = f"{redact_url(self._source)} was closed or unplugged"
        except InputError as error:
            reason = str(error)
        if not self._reopen_at_once:
            self._fruitless_reopens = 0
            self._monitor.set_link("disconnected", reason)
            await self._back_off.pause()

    async def _read(self, link: Connection) -> None:
        async for data in link:
            self._archive(data)
            for start in range(0, len(data), _SLICE_BYTES):
                part = data[start : start + _SLICE_BYTES]
                self._bytes_this_tick += len(part)
                async with self._monitor.services.turn:
                    self._decode(self._decoder.feed, part)
                    await asyncio.sleep(0)
            if self._bytes_this_tick > MOST_BYTES_PER_S * _TICK_S:
                limit = f"{MOST_BYTES_PER_S // 1_000_000} MB/s"
                self._monitor.handle([Notice(f"the source sends over the limit of {limit}: reading slower")])
                await asyncio.sleep(_TICK_S)

    async def _watch(self, link: Connection) -> None:
        """Returns when the link should be opened anew."""
        monitor, device = self._monitor, self._device()
        epochs = epochs_at_open = monitor.epochs
        notes, quiet_s, mute_s, had_bytes = 0, 0.0, 0.0, False
        while True:
            await asyncio.sleep(_TICK_S)
            monitor.handle(map(Notice, link.notes[notes:]))
            notes = len(link.notes)
            had_bytes |= self._bytes_this_tick > 0
            quiet_s, self._bytes_this_tick = 0.0 if self._bytes_this_tick else quiet_s + _TICK_S, 0
            if quiet_s == (_QUIET_NETWORK_S if self._is_network else _QUIET_SERIAL_S):
                self._decode(self._decoder.flush)
                monitor.publish_status()
            if monitor.epochs != epochs:
                epochs, mute_s, self._fruitless_reopens = monitor.epochs, 0.0, 0
                self._back_off.reset()
                continue
            mute_s += _TICK_S
            usual_s = 3 * (monitor.pipeline.interval_s or 0.0)
            finding_baud = had_bytes and not self._is_network and link.baud is None and not monitor.epochs
            if not monitor.epochs and mute_s >= _EXPLAIN_AFTER_S:
                cause = _FINDING_BAUD if finding_baud else self._what_is_missing(link)
                monitor.set_link("waiting", cause)
            elif mute_s >= max(_SHORTEST_MUTE_S, usual_s or _UNKNOWN_INTERVAL_MUTE_S):
                flowing = had_bytes and quiet_s < mute_s - _EXPLAIN_AFTER_S
                cause = "bytes arrive, but no measurements" if flowing else "the receiver has gone silent"
                monitor.set_link("waiting", cause)
            setting_up = self._settings.configure and monitor.epochs == epochs_at_open and mute_s < _SET_UP_S
            overdue = mute_s >= self._mute_limit_s(usual_s) and not (finding_baud or setting_up)
            if overdue or (quiet_s and self._device() != device):
                log.warning("%s: no measurements: opening the source anew", self._settings.name)
                self._fruitless_reopens += 1
                self._reopen_at_once = True
                return

    def _mute_limit_s(self, usual_s: float) -> float:
        first_s = _SHORTEST_MUTE_S if usual_s else _UNKNOWN_INTERVAL_MUTE_S
        return max(min(first_s * 2.0 ** min(self._fruitless_reopens, 8), _LONGEST_MUTE_S), usual_s)

    def _device(self) -> tuple[int, int] | None:
        """Changes when a link such as /dev/serial/by-id/... comes to name another device."""
        if not self._is_network:
            with contextlib.suppress(OSError):
                stat = Path(self._source).stat()
                return stat.st_rdev, stat.st_ino
        return None

    def _new_decoder(self) -> StreamDecoder:
        return StreamDecoder(self._settings.day, clock=time.time, explain=False)

    def _what_is_missing(self, link: Connection) -> str:
        cause = self._decoder.why_no_epochs()
        is_cure = link.takes_commands and not self._settings.configure and cause.startswith(_NOT_SENT)
        return f"{cause}; --configure switches the receiver's messages on" if is_cure else cause

    def _decode(self, step: Callable[..., list[Event]], *data: bytes) -> None:
        try:
            events = step(*data)
        except Exception:
            log.exception("%s: a fault in the decoder, which starts afresh", self._settings.name)
            self._decoder = self._new_decoder()
            self._decoder.counters.update(self._monitor.counters)
            self._monitor.counters = self._decoder.counters
            self._monitor.counters["bad_frames"] += 1
        else:
            self._monitor.handle(events)
