"""What one receiver leaves on disk: learned state, raw bytes and CGGTTS day files, written in batches."""

import asyncio
import logging
import random
import time
from functools import partial
from pathlib import Path
from typing import Any

import msgspec

from triblue.cggtts.day_files import append_track
from triblue.daemon.monitor import Monitor
from triblue.daemon.services import Services
from triblue.pipeline import Pipeline
from triblue.settings import ReceiverSettings
from triblue.storage.archive import Archive
from triblue.storage.state_file import StoredState, read_state, set_aside, write_atomically
from triblue.storage.state_folder import receiver_folder

_STATE_FILE = "state.json"
_WRITE_EVERY_S = 1.0
_FIRST_SAVE_S = 10.0
_SAVE_EVERY_S = 120.0
_SAVE_RETRY_S = 5.0
_MOST_UNWRITTEN_BYTES = 8_000_000
_DAMAGE = (ValueError, TypeError, KeyError, IndexError)

log = logging.getLogger(__name__)


async def restore(settings: ReceiverSettings, services: Services) -> tuple[Pipeline, dict[str, Any]]:
    """The pipeline and the intake ledger as last stored. The alarms are those of the last transition."""
    path = receiver_folder(services.state_dir, settings.name) / _STATE_FILE
    stored = await services.disk.run(lambda: read_state(path))
    alarms = {}
    if data := await services.outbox.alarm_state(settings.name):
        try:
            alarms = {"alarms": msgspec.json.decode(data)}
            Pipeline(settings, alarms)
        except _DAMAGE as error:
            log.warning("%s: the stored alarm state is damaged (%s): leaving it out", settings.name, error)
            alarms = {}
    try:
        return Pipeline(settings, stored.pipeline | alarms or None), stored.intake
    except _DAMAGE as error:
        await services.disk.run(partial(set_aside, path, f"is damaged ({error})"))
        return Pipeline(settings, alarms or None), stored.intake


def _spread(pause_s: float) -> float:
    """So that many receivers do not all take their snapshots between the same two epochs."""
    return pause_s * random.uniform(0.5, 1.0)


class Keeper:
    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._services = services = monitor.services
        self._name = monitor.settings.name
        self._folder = receiver_folder(services.state_dir, self._name)
        self._archive = Archive(self._folder / "raw", services.settings.archive)
        self._unwritten = bytearray()
        self._save_due_s = time.monotonic() + _spread(_FIRST_SAVE_S)
        self._saved_bytes_count = 0
        self._saving = asyncio.Lock()  # or an older state could overtake a newer one

    def archive(self, data: bytes) -> None:
        if not self._services.settings.archive.enabled:
            return
        if len(self._unwritten) < _MOST_UNWRITTEN_BYTES:
            self._unwritten += data
        else:
            log.warning("%s: the disk is too slow: the raw archive has a gap", self._name)

    async def keep_writing(self) -> None:
        while True:
            await asyncio.sleep(_WRITE_EVERY_S)
            await self._write_archive()
            if await self._file_tracks():
                # Or a restart would make the same track again, from fewer epochs.
                self._save_due_s = min(self._save_due_s, time.monotonic())
            has_news = self._monitor.counters["bytes"] != self._saved_bytes_count
            if has_news and time.monotonic() >= self._save_due_s:
                await self.save()

    async def close(self) -> None:
        await self._write_archive()
        await self._file_tracks()
        if self._monitor.counters["bytes"] != self._saved_bytes_count:
            await self.save()

    async def save(self) -> None:
        """Stores the state as it is now, but only after all that led to it is safe."""
        if self._monitor.keeps:
            async with self._saving:
                await self._save()

    async def _save(self) -> None:
        monitor = self._monitor
        bytes_count = monitor.counters["bytes"]
        data = msgspec.json.encode(StoredState(pipeline=monitor.pipeline.snapshot(), intake=monitor.intake))
        monitor.keep_alarm_state()
        if not monitor.live:
            await self._services.publisher.room(most_waiting=0)
            await self._file_tracks()
        await self._services.outbox.store()
        write = partial(write_atomically, self._folder / _STATE_FILE, data)
        saved = await self._services.disk.write(self._name, "the learned state", write)
        self._saved_bytes_count = bytes_count if saved else -1
        self._save_due_s = time.monotonic() + _spread(_SAVE_EVERY_S if saved else _SAVE_RETRY_S)

    async def _write_archive(self) -> None:
        if self._unwritten:
            data, self._unwritten = bytes(self._unwritten), bytearray()
            await self._services.disk.write(self._name, "the raw archive", lambda: self._archive.append(data))

    async def _file_tracks(self) -> bool:
        """True if any was written. Those that fail are tried again."""
        settings, unfiled = self._monitor.settings, self._monitor.unfiled_tracks
        if not unfiled:
            return False
        folder, tracks = Path(settings.cggtts.folder or self._folder / "cggtts"), list(unfiled)
        filed: set[int] = set()

        def append() -> None:
            for entry in tracks:
                append_track(folder, settings.cggtts, *entry)
                filed.add(id(entry))

        # The outbox first, so that every track in a file also reaches the broker.
        await self._services.outbox.store()
        await self._services.disk.write(self._name, "the CGGTTS files", append)
        while unfiled and id(unfiled[0]) in filed:
            unfiled.popleft()
        return bool(filed)
