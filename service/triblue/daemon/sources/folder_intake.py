"""Reads a watched folder's files into the pipeline, leaving out what the ledger already has."""

import asyncio
import logging
import time
from pathlib import Path
from typing import TypeAlias

import msgspec
from msgspec.structs import replace

from triblue.cggtts.reader import read_cggtts
from triblue.cggtts.tracks.blue import TrackCombiner
from triblue.daemon.keeper import Keeper
from triblue.daemon.monitor import Monitor
from triblue.daemon.sources.file import read_aside
from triblue.daemon.sources.folder_ledger import Ledger
from triblue.daemon.sources.folder_scan import Listed
from triblue.payloads.message import Delivery, Message
from triblue_drivers.epoch import Epoch
from triblue_drivers.errors import InputError
from triblue_drivers.events import Event, Notice
from triblue_drivers.files.recording import Recording, read_navigation

_CHECKPOINT_S = 5.0

NavigationFile: TypeAlias = tuple[tuple[float, float], Listed]

log = logging.getLogger(__name__)


class Intake:
    def __init__(self, monitor: Monitor, keeper: Keeper) -> None:
        self._monitor, self._keeper = monitor, keeper
        self._name = monitor.settings.name
        try:
            self.ledger = msgspec.convert(monitor.intake.get("folder", {}), Ledger)
            self._combiner = TrackCombiner(self.ledger.offsets)
        except ValueError as error:
            log.warning("%s: the list of files taken is damaged (%s): taking them again", self._name, error)
            self.ledger, self._combiner = Ledger(), TrackCombiner()
        monitor.intake["folder"] = self.ledger
        monitor.has_own_track = self.ledger.gives_tracks_like

    async def observations(self, path: Path, first_s: float, navigation: list[NavigationFile]) -> None:
        monitor, ledger = self._monitor, self.ledger
        waiting = sorted(navigation, reverse=True)
        ephemerides = await self._ephemerides_due(waiting, first_s)
        monitor.handle(ephemerides)
        # RINEX 2 does not state the GLONASS channels.
        channels = monitor.navigation + ephemerides
        recording = await asyncio.to_thread(Recording, path, monitor.settings.day, None, channels)
        new = old = 0
        saved_s = time.monotonic()
        try:
            async for event in read_aside(recording):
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
                monitor.counters["frames"] += 1
                await monitor.services.publisher.room()
                if time.monotonic() - saved_s > _CHECKPOINT_S:
                    await self._keeper.save()
                    saved_s = time.monotonic()
        finally:
            del recording.counters["frames"]
            monitor.counters.update(recording.counters)
        log.info(
            "%s: took %s: %d epochs%s", self._name, path, new, f", and {old} that were known" * bool(old)
        )

    async def tracks(self, path: Path, *, with_last: bool) -> bool:
        """Returns whether the file ends in mid-line."""
        monitor, ledger = self._monitor, self.ledger
        file = await asyncio.to_thread(read_cggtts, path)
        cut = file.cut
        if not with_last and file.lines:
            last_s = file.lines[-1].start_unix_s
            file = replace(
                file, lines=[line for line in file.lines if line.start_unix_s != last_s], cut=False
            )
        tracks = await asyncio.to_thread(self._combiner.tracks, file)
        ledger.offsets = self._combiner.snapshot()
        new = [track for track in tracks if ledger.add_track(track.id, len(track.rows))]
        if with_last and (faults := [each for each in file.findings if each.severity == "error"]):
            monitor.handle([Notice(f"{path}: {faults[0]}")])
        for track in new:
            monitor.services.publisher.publish(Message(f"{self._name}/track", track, Delivery.RECORD))
        if new:
            log.info("%s: took %s: %d tracks", self._name, path, len(new))
            monitor.publish(monitor.pipeline.delivered(time.time()))
            await self._keeper.save()
        return cut

    async def _ephemerides_due(self, waiting: list[NavigationFile], time_s: float) -> list[Event]:
        """Each file is read when the data reaches it: the pipeline forgets and does not store the rest."""
        events: list[Event] = []
        while waiting and waiting[-1][0][0] <= time_s:
            (_, last_s), listed = waiting.pop()
            try:
                if time_s <= last_s:
                    events += await asyncio.to_thread(
                        read_navigation, [listed.path], self._monitor.settings.day
                    )
            except InputError as error:
                events.append(Notice(f"skipped {error}"))
        return events
