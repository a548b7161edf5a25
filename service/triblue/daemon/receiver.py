"""One receiver from start to stop: finds what kind of source it has, and reads it."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path

from triblue.daemon.identity import Identity
from triblue.daemon.monitor import Monitor, SourceKind
from triblue.daemon.process.supervision import first_to_end, supervised
from triblue.daemon.receiver_store import ReceiverStore, StoredState, restore
from triblue.daemon.services import Services
from triblue.daemon.sources.file import play
from triblue.daemon.sources.folder.source import FolderSource
from triblue.daemon.sources.port import PortSource
from triblue.mqtt.alarm_commands import handle_command
from triblue.mqtt.session import Received
from triblue.pipeline import Pipeline
from triblue.settings import ReceiverSettings
from triblue_drivers.errors import InputError
from triblue_drivers.events import Event, Notice
from triblue_drivers.files.recording import read_navigation

log = logging.getLogger(__name__)


def source_kind(source: str) -> SourceKind:
    """What does not exist yet is taken for a port, until it appears."""
    try:
        if "://" not in source and Path(source).is_dir():
            return "folder"
        if "://" not in source and (Path(source).is_file() or Path(source).is_fifo()):
            return "file"
    except OSError:
        pass  # opening it as a port will name the cause
    return "live"


class Receiver:
    def __init__(self, settings: ReceiverSettings, services: Services) -> None:
        self._settings, self._services = settings, services
        self._running: tuple[Monitor, ReceiverStore] | None = None

    async def run(self) -> None:
        while True:
            await self._run_as(source_kind(self._settings.source))

    def handle_command(self, message: Received) -> None:
        if self._running:
            handle_command(self._settings.name, message, self._running[0].handle_command)

    async def close(self) -> None:
        """After `run` was cancelled."""
        if self._running:
            monitor, store = self._running
            monitor.end("the daemon was stopped")
            await store.close()

    async def _run_as(self, kind: SourceKind) -> None:
        """Returns if the source turns out to be of another kind."""
        settings, services = self._settings, self._services
        if kind == "file":
            pipeline, stored = Pipeline(settings), StoredState()
        else:
            pipeline, stored = await restore(settings, services)
        monitor = Monitor(
            settings, services, kind, pipeline, Identity(stored.receiver), await self._navigation()
        )
        await monitor.tracks.restore()
        store = ReceiverStore(monitor, stored)
        self._running = monitor, store
        monitor.handle(monitor.navigation)
        read: Callable[[], Awaitable[None]]
        if kind == "folder":
            read = FolderSource(monitor, store).run
        elif kind == "file":
            read = partial(self._play_once, monitor)
        else:
            read = partial(self._keep_connected, PortSource(monitor, store.archive))
        await first_to_end(
            supervised(f"{settings.name}: the reader", read),
            supervised(f"{settings.name}: the alarm timer", monitor.keep_ticking),
            supervised(f"{settings.name}: the writer", store.keep_writing),
        )

    async def _navigation(self) -> list[Event]:
        events: list[Event] = []
        for path in self._settings.nav:
            try:
                events += await asyncio.to_thread(read_navigation, [path], self._settings.day)
            except InputError as error:
                events.append(Notice(str(error)))
        return events

    async def _keep_connected(self, port: PortSource) -> None:
        while source_kind(self._settings.source) == "live":
            await port.attempt()

    async def _play_once(self, monitor: Monitor) -> None:
        try:
            await play(monitor)
        except Exception:
            log.exception("%s: a fault in triblue", self._settings.name)
            monitor.set_source_state("disconnected", "the recording has ended early, by a fault in triblue")
        await asyncio.Event().wait()
