"""One receiver from start to stop: finds what kind of source it has, and runs the feed for it."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path
from typing import Literal

from triblue.daemon.identity import Identity
from triblue.daemon.keeper import Keeper, StoredState, restore
from triblue.daemon.monitor import Monitor
from triblue.daemon.process.supervision import first_to_end, supervised
from triblue.daemon.services import Services
from triblue.daemon.sources.file import play
from triblue.daemon.sources.folder import FolderFeed
from triblue.daemon.sources.port import LiveFeed
from triblue.mqtt.alarm_commands import handle_command
from triblue.mqtt.session import Received
from triblue.pipeline import Pipeline
from triblue.settings import ReceiverSettings
from triblue_drivers.errors import InputError
from triblue_drivers.events import Event, Notice
from triblue_drivers.files.recording import read_navigation

SourceKind = Literal["live", "file", "folder"]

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
        self._running: tuple[Monitor, Keeper] | None = None

    async def run(self) -> None:
        while True:
            await self._run_as(source_kind(self._settings.source))

    def command(self, message: Received) -> None:
        if self._running:
            handle_command(self._settings.name, message, self._running[0].command)

    async def close(self) -> None:
        """After `run` was cancelled."""
        if self._running:
            monitor, keeper = self._running
            monitor.expects_data = False
            monitor.set_link("disconnected", "the daemon was stopped")
            await keeper.close()

    async def _run_as(self, kind: SourceKind) -> None:
        """Returns if the source turns out to be of another kind."""
        settings, services = self._settings, self._services
        # A recording neither uses nor changes what was learned, so it gives what `replay` gives.
        keeps = kind != "file"
        pipeline, stored = await restore(settings, services) if keeps else (Pipeline(settings), StoredState())
        monitor = Monitor(settings, services, pipeline, live=kind == "live", keeps=keeps)
        monitor.intake, monitor.identity = stored.intake, Identity(stored.receiver)
        await monitor.tracks.restore()
        keeper = Keeper(monitor)
        self._running = monitor, keeper
        monitor.navigation = await self._navigation()
        monitor.handle(monitor.navigation)
        feed: Callable[[], Awaitable[None]]
        if kind == "folder":
            feed = FolderFeed(monitor, keeper).run
        elif kind == "file":
            feed = partial(self._play_once, monitor)
        else:
            feed = partial(self._keep_connected, LiveFeed(monitor, keeper.archive))
        await first_to_end(
            supervised(f"{settings.name}: the reader", feed),
            supervised(f"{settings.name}: the alarm timer", monitor.keep_ticking),
            supervised(f"{settings.name}: the writer", keeper.keep_writing),
        )

    async def _navigation(self) -> list[Event]:
        events: list[Event] = []
        for path in self._settings.nav:
            try:
                events += await asyncio.to_thread(read_navigation, [path], self._settings.day)
            except InputError as error:
                events.append(Notice(str(error)))
        return events

    async def _keep_connected(self, feed: LiveFeed) -> None:
        while source_kind(self._settings.source) == "live":
            await feed.attempt()

    async def _play_once(self, monitor: Monitor) -> None:
        try:
            await play(monitor)
        except Exception:
            log.exception("%s: a fault in triblue", self._settings.name)
            monitor.set_link("disconnected", "the recording has ended early, by a fault in triblue")
        await asyncio.Event().wait()
