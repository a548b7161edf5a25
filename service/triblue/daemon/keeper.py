"""What one receiver leaves on disk: learned state, raw bytes and CGGTTS day files, written in batches."""

import asyncio
import logging
import random
import time
from typing import Any

import msgspec

from triblue.cggtts.schedule import TRACK_S, running_or_next
from triblue.daemon.monitor import Monitor
from triblue.daemon.services import Services
from triblue.pipeline import Pipeline
from triblue.settings import ReceiverSettings
from triblue.storage.archive import Archive
from triblue.storage.state_file import StateFile
from triblue.storage.state_folder import receiver_folder

_STATE_FILE = "state.json"
_WRITE_EVERY_S = 1.0
_FIRST_SAVE_S = 10.0
_SAVE_EVERY_S = 120.0
_SAVE_RETRY_S = 5.0
# A track's first point stands after this many of its seconds, and its last this many before its end.
_FIRST_POINT_S, _LAST_POINT_S = 11.0, 4.0
_MOST_UNWRITTEN_BYTES = 8_000_000
_DAMAGE = (ValueError, TypeError, KeyError, IndexError)

log = logging.getLogger(__name__)


class StoredState(msgspec.Struct):
    pipeline: dict[str, Any] = {}
    receiver: dict[str, str] = {}  # protocol, model and serial number, as far as the stream has told
    intake: dict[str, Any] = {}  # what a watched folder has given so far


def _state_file(name: str, services: Services) -> StateFile[StoredState]:
    path = receiver_folder(services.state_dir, name) / _STATE_FILE
    return StateFile(path, StoredState, services.disk, owner=name, flat=True)


async def restore(settings: ReceiverSettings, services: Services) -> tuple[Pipeline, StoredState]:
    """The pipeline and the rest of the state as last stored. The alarms are those of the last transition."""
    file = _state_file(settings.name, services)
    stored = await file.load() or StoredState()
    alarms = {}
    if data := await services.outbox.kept(f"{settings.name}/alarms"):
        try:
            alarms = {"alarms": msgspec.json.decode(data)}
            Pipeline(settings, alarms)
        except _DAMAGE as error:
            log.warning("%s: the stored alarm state is damaged (%s): leaving it out", settings.name, error)
            alarms = {}
    try:
        return Pipeline(settings, stored.pipeline | alarms or None), stored
    except _DAMAGE as error:
        await file.set_aside(f"is damaged ({error})")
        return Pipeline(settings, alarms or None), stored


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
        self._track_mark_unix_s: float | None = None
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
            await asyncio.sleep(_spread(_WRITE_EVERY_S))
            await self._write_archive()
            # After a track was filed, a restart would otherwise make it again, from fewer epochs.
            if await self._monitor.tracks.file() | self._passed_track_mark():
                self._save_due_s = min(self._save_due_s, time.monotonic())
            has_news = self._monitor.counters["bytes"] != self._saved_bytes_count
            if has_news and time.monotonic() >= self._save_due_s:
                await self.save()

    async def close(self) -> None:
        self._monitor.catch_up()
        await self._write_archive()
        await self._monitor.tracks.file()
        if self._monitor.counters["bytes"] != self._saved_bytes_count:
            await self.save()

    async def save(self) -> None:
        """Stores the state as it is now, but only after all that led to it is safe."""
        if self._monitor.keeps:
            async with self._saving:
                await self._save()

    def _passed_track_mark(self) -> bool:
        """A track outlives a gap in its middle, but not the loss of either end, so those are saved now."""
        monitor = self._monitor
        if not (monitor.live and monitor.latest):
            return False
        now_unix_s = round(monitor.latest.unix_s())
        start_unix_s = running_or_next(now_unix_s)
        last_point_s = TRACK_S - max(monitor.pipeline.interval_s or 0.0, _LAST_POINT_S)
        marks = (start_unix_s + each for each in (0.0, _FIRST_POINT_S, last_point_s))
        mark = max((each for each in marks if each <= now_unix_s), default=self._track_mark_unix_s)
        before, self._track_mark_unix_s = self._track_mark_unix_s, mark
        return mark != before

    async def _save(self) -> None:
        monitor = self._monitor
        monitor.catch_up()
        bytes_count = monitor.counters["bytes"]
        snapshot, receiver = monitor.pipeline.snapshot(), monitor.identity.known
        file = _state_file(self._name, self._services)
        data = file.encode(StoredState(pipeline=snapshot, receiver=receiver, intake=monitor.intake))
        replaced, monitor.replaced = monitor.replaced, False
        if replaced:
            await file.set_aside("is that of another receiver")
        monitor.keep_alarm_state()
        if not monitor.live:
            await self._services.publisher.room(most_waiting=0)
            await self._monitor.tracks.file()
        await self._services.outbox.store()
        saved = await file.write(data)
        self._saved_bytes_count = bytes_count if saved else -1
        self._save_due_s = time.monotonic() + _spread(_SAVE_EVERY_S if saved else _SAVE_RETRY_S)

    async def _write_archive(self) -> None:
        if self._unwritten:
            data, self._unwritten = bytes(self._unwritten), bytearray()
            await self._services.disk.write(self._name, "the raw archive", lambda: self._archive.append(data))
