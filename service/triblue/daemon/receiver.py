"""One receiver from start to stop: finds what kind of source it has, and reads it."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from pathlib import Path

from triblue.config.settings import ReceiverSettings
from triblue.daemon.identity import Identity
from triblue.daemon.monitor import Monitor, SourceKind
from triblue.daemon.process.supervision import first_to_end, supervised
from triblue.daemon.receiver_store import ReceiverStore, daily_rinex, restore
from triblue.daemon.services import Services
from triblue.daemon.sources.file import play
from triblue.daemon.sources.folder.source import FolderSource
from triblue.daemon.sources.port import PortSource
from triblue.daemon.stored_state import StoredState
from triblue.mqtt.alarm_commands import handle_command
from triblue.mqtt.session import Received
from triblue.pipeline import Pipeline
from triblue.storage.state_folder import is_recorded_in
from triblue_drivers.errors import InputError
from triblue_drivers.files.recording import read_navigation
from triblue_drivers.transports.backoff import NAVIGATION_FILE, BackOff

_KIND_EVERY_S = 2.0

log = logging.getLogger(__name__)


def source_kind(source: str, state_dir: Path) -> SourceKind:
    """What does not exist yet is taken for a port, until it appears.

    A folder that the daemon itself has written, such as its raw archive, is played like a file.
    """
    try:
        if "://" not in source and Path(source).is_dir():
            return "file" if is_recorded_in(state_dir, Path(source)) else "folder"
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
            await self._run_as(await self._source_kind())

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
            services.publisher.played.add(settings.name)
            pipeline, stored = Pipeline(settings), StoredState()
        else:
            pipeline, stored = await restore(settings, services, folder=kind == "folder")
        monitor = Monitor(settings, services, kind, pipeline, Identity(stored.receiver))
        await monitor.tracks.restore()
        store = ReceiverStore(monitor, stored, await asyncio.to_thread(daily_rinex, settings, services, kind))
        self._running = monitor, store
        monitor.publish_status()  # first, since it tells subscribers whether the rest is from a played file
        unread = await self._read_navigation(monitor, settings.nav)
        read: Callable[[], Awaitable[None]]
        if kind == "folder":
            read = FolderSource(monitor, store).run
        elif kind == "file":
            read = partial(self._play_once, monitor)
        else:
            read = partial(self._keep_connected, PortSource(monitor, store.archive.add))
        await first_to_end(
            supervised(f"{settings.name}: the reader", read),
            supervised(f"{settings.name}: the alarm timer", monitor.keep_ticking),
            supervised(f"{settings.name}: the writer", store.keep_writing),
            self._retry_navigation(monitor, unread),
        )

    async def _source_kind(self) -> SourceKind:
        """In a thread, since a share that hangs must not hold up the other receivers."""
        return await asyncio.to_thread(source_kind, self._settings.source, self._services.state_dir)

    async def _read_navigation(self, monitor: Monitor, paths: Sequence[str]) -> list[str]:
        """Returns those that cannot be read now."""
        unread = []
        for path in paths:
            try:
                day, source = self._settings.day, Path(self._settings.source)
                monitor.add_navigation(await asyncio.to_thread(read_navigation, [path], day, source))
                monitor.set_notice(f"nav {path}", None)
            except InputError as error:
                monitor.set_notice(f"nav {path}", f"cannot read the navigation data {error}; trying again")
                unread.append(path)
        return unread

    async def _retry_navigation(self, monitor: Monitor, unread: list[str]) -> None:
        back_off = BackOff(NAVIGATION_FILE)
        while unread:
            await back_off.pause()
            unread = await self._read_navigation(monitor, unread)
        await asyncio.Event().wait()

    async def _keep_connected(self, port: PortSource) -> None:
        """Returns if what did not exist turns out to be a file or a folder."""

        async def until_no_port() -> None:
            while await self._source_kind() == "live":  # noqa: ASYNC110 - nothing tells of a new folder
                await asyncio.sleep(_KIND_EVERY_S)

        await first_to_end(port.run(), until_no_port())

    async def _play_once(self, monitor: Monitor) -> None:
        await self._services.publisher.status_delivered(self._settings.name)
        try:
            await play(monitor)
        except Exception:
            log.exception("%s: a fault in triblue", self._settings.name)
            monitor.set_source_state("disconnected", "the recording has ended early, by a fault in triblue")
        await asyncio.Event().wait()
