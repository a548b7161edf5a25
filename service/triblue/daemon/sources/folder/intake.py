"""Reads a watched folder's files into the pipeline, leaving out what the ledger already has."""

import asyncio
import logging
import time
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from triblue.cggtts.reader import read_cggtts
from triblue.cggtts.tracks.blue import TrackCombiner
from triblue.daemon.monitor import Monitor
from triblue.daemon.receiver_store import ReceiverStore
from triblue.daemon.sources.file import read_in_thread
from triblue.daemon.sources.folder.ledger import Ledger, Span
from triblue.payloads.message import Delivery, Message
from triblue_drivers.epoch import Epoch
from triblue_drivers.errors import InputError
from triblue_drivers.events import Event, Notice
from triblue_drivers.files.recording import Recording, read_navigation

_CHECKPOINT_S = 5.0

log = logging.getLogger(__name__)


class NavigationFile(NamedTuple):
    span_s: Span
    path: Path


class Intake:
    def __init__(self, monitor: Monitor, store: ReceiverStore, ledger: Ledger) -> None:
        self._monitor, self._store, self._ledger = monitor, store, ledger
        self._name = monitor.settings.name
        self._combiner = TrackCombiner(ledger.offsets)
        # A receiver's own CGGTTS and ours from its RINEX have the same ids, so only one goes on the topic.
        monitor.withhold_tracks_if(ledger.gives_tracks_like)

    async def observations(self, path: Path, first_s: float, navigation: list[NavigationFile]) -> None:
        monitor, ledger = self._monitor, self._ledger
        waiting = sorted(navigation, reverse=True)
        ephemerides = await self._ephemerides_due(waiting, first_s)
        monitor.handle(ephemerides)
        # RINEX 2 does not state the GLONASS channels.
        channels = monitor.navigation + ephemerides
        recording = await asyncio.to_thread(Recording, path, monitor.settings.day, None, channels)
        new = old = 0
        saved_s = time.monotonic()
        async for event in read_in_thread(recording, monitor.counters):
            if not isinstance(event, Epoch):
                monitor.handle([event])
                continue
            time_s = event.time.total_s()
            if ledger.has_epoch(time_s):
                old += 1
                continue
            monitor.handle(await self._ephemerides_due(waiting, time_s))
            monitor.handle([event])
            ledger.add_epoch(time_s, monitor.pipeline.interval_s)
            new += 1
            await monitor.services.publisher.room()
            if time.monotonic() - saved_s > _CHECKPOINT_S:
                await self._store.save()
                saved_s = time.monotonic()
        log.info(
            "%s: took %s: %d epochs%s", self._name, path, new, f", and {old} that were known" * bool(old)
        )

    async def tracks(self, path: Path, *, with_last: bool) -> None:
        monitor, ledger = self._monitor, self._ledger
        file = await asyncio.to_thread(read_cggtts, path)
        if not with_last and file.lines:
            last_s = file.lines[-1].start_unix_s
            file = replace(
                file, lines=[line for line in file.lines if line.start_unix_s != last_s], cut=False
            )
        tracks = await asyncio.to_thread(self._combiner.tracks, file)
        ledger.note_offsets(self._combiner.snapshot())
        new = [track for track in tracks if ledger.add_track(track.id, len(track.rows))]
        if with_last and (faults := [each for each in file.findings if each.severity == "error"]):
            monitor.handle([Notice(f"{path}: {faults[0]}")])
        for track in new:
            monitor.services.publisher.publish(Message(f"{self._name}/track", track, Delivery.RECORD))
        if new:
            log.info("%s: took %s: %d tracks", self._name, path, len(new))
            monitor.publish(monitor.pipeline.delivered(time.time()))
            await self._store.save()

    async def _ephemerides_due(self, waiting: list[NavigationFile], time_s: float) -> list[Event]:
        """Each file is read when the data reaches it: the pipeline forgets and does not store the rest."""
        events: list[Event] = []
        while waiting and waiting[-1].span_s[0] <= time_s:
            (_, last_s), path = waiting.pop()
            try:
                if time_s <= last_s:
                    events += await asyncio.to_thread(read_navigation, [path], self._monitor.settings.day)
            except InputError as error:
                events.append(Notice(f"skipped {error}"))
        return events
