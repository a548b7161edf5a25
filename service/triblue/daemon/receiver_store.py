"""What one receiver leaves on disk: learned state, raw bytes, RINEX and CGGTTS, written in batches."""

import asyncio
import random
import time
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

from triblue.cggtts.schedule import TRACK_S, running_or_next
from triblue.config.settings import ReceiverSettings
from triblue.daemon.archive_queue import ArchiveQueue
from triblue.daemon.monitor import Monitor, SourceKind
from triblue.daemon.services import Services
from triblue.daemon.sources.folder.ledger import Ledger
from triblue.daemon.stored_state import StoredState, alarms_row, state_file
from triblue.pipeline import Pipeline
from triblue.storage.atomic_files import write_atomically
from triblue.storage.daily_rinex import DailyRinex
from triblue.storage.migration.steps import DAMAGE
from triblue.storage.set_aside import damaged
from triblue.storage.state import encode
from triblue.storage.state_folder import played_folder, receiver_state_path, results_folder

_WRITE_EVERY_S = 1.0  # this much of the archive and the RINEX is lost to a kill
_FIRST_SAVE_S = 10.0
_SAVE_EVERY_S = 120.0  # spares an SD card; this much learning is lost to a kill
_SAVE_RETRY_S = 5.0
# A track's first point stands after this many of its seconds, and its last this many before its end.
_FIRST_POINT_S, _LAST_POINT_S = 11.0, 4.0


async def restore(
    settings: ReceiverSettings, services: Services, *, folder: bool = False
) -> tuple[Pipeline, StoredState]:
    """The pipeline and the rest of the state as last stored. The alarms are those of the last transition."""
    file, row = state_file(settings.name, services), alarms_row(settings.name, services)
    stored, alarms = await file.load() or StoredState(), (await row.load() or StoredState()).pipeline
    for key, state in stored.for_outbox.items():
        if not await services.outbox.kept(key := f"{settings.name}/{key}"):
            services.outbox.keep(key, msgspec.json.encode(state))
    try:
        Pipeline(settings, alarms)
    except DAMAGE as error:
        await row.set_aside(damaged(error))
        alarms = {}
    try:
        return Pipeline(settings, stored.pipeline | alarms, folder=folder), stored
    except DAMAGE as error:
        await file.set_aside(damaged(error))
        # At once, or after a kill a watched folder would give all its epochs again.
        await file.save(replace(stored, pipeline={}))
        return Pipeline(settings, alarms, folder=folder), stored


def daily_rinex(settings: ReceiverSettings, services: Services, kind: SourceKind) -> DailyRinex | None:
    """Blocking. A watched folder gets none, since it has the receiver's own."""
    if kind == "folder" or not settings.rinex.enabled:
        return None
    state_dir, configured = services.state_dir, settings.rinex.folder
    folder = results_folder(state_dir, settings.name, "rinex", configured, recording=kind == "file")
    # The folder in the settings may be that of a daemon with another state folder.
    if kind == "file" and configured and any(folder.glob("*.rnx")):
        folder = played_folder(state_dir, settings.name, "rinex")
    return DailyRinex(folder, settings)


def write_state(state_dir: Path, name: str, pipeline: dict[str, Any]) -> None:
    """Gives a receiver a pipeline's snapshot to start from. Blocking, for use before the daemon runs."""
    write_atomically(receiver_state_path(state_dir, name), encode(StoredState(pipeline)))


class ReceiverStore:
    def __init__(self, monitor: Monitor, stored: StoredState, rinex: DailyRinex | None = None) -> None:
        self._monitor = monitor
        self._services = services = monitor.services
        self._name = monitor.settings.name
        self._file = state_file(self._name, services)
        self._intake = stored.intake
        self.archive = ArchiveQueue(monitor)
        self._rinex = rinex
        if rinex:
            monitor.pass_events_to(rinex.add)
        self._save_due_s = time.monotonic() + _spread(_FIRST_SAVE_S)
        self._progress_at_save: tuple[int, int] | None = 0, 0  # None after a save that failed
        self._commands_seen = 0
        self._receiver_changes_at_save = 0
        self._track_mark_unix_s: float | None = None
        self._saving = asyncio.Lock()  # or an older state could overtake a newer one

    def ledger(self) -> Ledger:
        """Of a watched folder. What the source changes in it is saved with the rest."""
        return self._intake.setdefault("folder", Ledger())

    async def keep_writing(self) -> None:
        while True:
            await asyncio.sleep(_spread(_WRITE_EVERY_S))
            await self.archive.write()
            filed, passed_mark = await self._monitor.tracks.file(), self._passed_track_mark()
            # After a track was filed, a restart would otherwise make it again, from fewer epochs.
            # And what an operator has accepted as normal is part of the state.
            if filed or passed_mark or self._commands_seen != self._monitor.commands:
                self._commands_seen = self._monitor.commands
                self._save_due_s = min(self._save_due_s, time.monotonic())
            if self._has_news() and time.monotonic() >= self._save_due_s:
                await self.save()
            await self._write_rinex()

    async def close(self) -> None:
        self._monitor.catch_up()
        await self.archive.write()
        await self._monitor.tracks.file()
        if self._has_news():
            await self.save()
        await self._write_rinex()

    async def save(self) -> None:
        """Stores the state as it is now, but only after all that led to it is safe."""
        if self._monitor.persistent:
            async with self._saving:
                await self._save()

    def _has_news(self) -> bool:
        return self._progress() != self._progress_at_save

    def _progress(self) -> tuple[int, int]:
        return self._monitor.counters["bytes"], self._monitor.commands

    def _passed_track_mark(self) -> bool:
        """A track outlives a gap in its middle, but not the loss of either end, so those are saved now."""
        monitor = self._monitor
        if not (monitor.live and monitor.latest):
            return False
        now_unix_s = round(monitor.latest.unix_s())
        start_unix_s = running_or_next(now_unix_s)
        last_point_s = TRACK_S - max(monitor.pipeline.interval_s or 0.0, _LAST_POINT_S)
        marks = (start_unix_s + after_s for after_s in (0.0, _FIRST_POINT_S, last_point_s))
        mark = max((mark for mark in marks if mark <= now_unix_s), default=self._track_mark_unix_s)
        before, self._track_mark_unix_s = self._track_mark_unix_s, mark
        return mark != before

    async def _save(self) -> None:
        monitor = self._monitor
        monitor.catch_up()
        progress = self._progress()
        learned = {key: part for key, part in monitor.pipeline.snapshot().items() if key != "alarms"}
        state = encode(StoredState(learned, monitor.identity.known, self._intake))
        monitor.keep_alarm_state()
        if monitor.identity.changes != self._receiver_changes_at_save:
            self._receiver_changes_at_save = monitor.identity.changes
            await self._file.set_aside("is that of another receiver")
        if not monitor.live:
            await self._services.publisher.room(max_waiting=0)
            await monitor.tracks.file()
        # The state says that these records were made, so after a kill they would never be made again.
        await self._services.outbox.store()
        saved = await self._file.write(state)
        self._progress_at_save = progress if saved else None
        self._save_due_s = time.monotonic() + _spread(_SAVE_EVERY_S if saved else _SAVE_RETRY_S)

    async def _write_rinex(self) -> None:
        if self._rinex:
            await self._services.disk.write(self._name, "the RINEX files", self._rinex.write)


def _spread(pause_s: float) -> float:
    """So that many receivers do not all take their snapshots between the same two epochs."""
    return pause_s * random.uniform(0.5, 1.0)
