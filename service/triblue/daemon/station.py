"""Starts the daemon's parts, waits for a signal, and stops them in an order that loses nothing."""

import asyncio
import contextlib
import logging
import signal
import socket
import sys
import zlib
from collections.abc import Awaitable, Coroutine, Iterable
from functools import partial
from pathlib import Path
from typing import Any

from triblue.config.settings import HttpSettings, ReceiverSettings, Settings
from triblue.daemon.playback import PlayedSources
from triblue.daemon.preflight import check_navigation_for_mistakes, check_station
from triblue.daemon.process.logs import limit_logs
from triblue.daemon.process.memory import collect_little_and_often, keep_trimming_heap, share_one_heap
from triblue.daemon.process.supervision import cancel_and_wait, feed_watchdog, notify_systemd, supervised
from triblue.daemon.publisher import Publisher
from triblue.daemon.receiver import Receiver, source_kind
from triblue.daemon.services import Services
from triblue.daemon.subscribers import subscribers
from triblue.mqtt.embedded import EmbeddedBroker
from triblue.mqtt.session import Received
from triblue.payloads.topics import parse_topic
from triblue.storage.disk import Disk
from triblue.storage.outbox import Outbox
from triblue.storage.state_folder import locked, state_folder

_HUNG_SHARE_S = 10.0  # files that take longer to check do not hold up the start
_SOURCE_KIND_S = 2.0
# The subscribers get this long to bind their port and subscribe, before the first epoch.
_HEAD_START_S = 0.2
# Seconds after the signal by which each step of the stop must be over.
_JOBS_ENDED_S, _SAVED_S, _DRAINED_S, _GONE_S = 1.0, 2.8, 3.3, 3.8
_THREAD_TURN_S = 0.001  # the longest that a writer thread holds up an epoch
_SIGNALS = (signal.SIGTERM, signal.SIGINT)

log = logging.getLogger(__name__)


async def run_daemon(settings: Settings, *, simulated: bool = False, http_given: bool = False) -> None:
    """Returns after SIGTERM or SIGINT. Raises InputError at the start if the settings cannot work.

    A dashboard that cannot listen on its default address is left out, unless `http_given`.
    """
    loop, stop = asyncio.get_running_loop(), asyncio.Event()
    for number in _SIGNALS:
        loop.add_signal_handler(number, stop.set)
    if signal.getsignal(signal.SIGHUP) is signal.SIG_DFL:  # nohup has it ignored
        loop.add_signal_handler(signal.SIGHUP, stop.set)
    share_one_heap()
    limit_logs()
    check_station(settings)
    with contextlib.suppress(TimeoutError):
        await asyncio.wait_for(asyncio.to_thread(check_navigation_for_mistakes, settings), _HUNG_SHARE_S)
    state_dir = state_folder(settings)
    with locked(state_dir):
        station = _Station(settings, state_dir, simulated, await _played_sources(settings, state_dir))
        try:
            await station.run(stop, http_given or settings.http != HttpSettings())
        finally:
            notify_systemd("STOPPING=1")
            await station.close()


async def _played_sources(settings: Settings, state_dir: Path) -> PlayedSources:
    """A source on a share that hangs counts as live, until its receiver finds out."""
    played = PlayedSources(settings)

    async def look_at(receiver: ReceiverSettings) -> None:
        if await asyncio.to_thread(source_kind, receiver.source, state_dir) == "file":
            played.add(receiver.name)

    with contextlib.suppress(TimeoutError):
        await asyncio.wait_for(asyncio.gather(*map(look_at, settings.receivers)), _SOURCE_KIND_S)
    return played


class _Station:
    def __init__(self, settings: Settings, state_dir: Path, simulated: bool, played: PlayedSources) -> None:
        disk = Disk()
        # With only played files, the records that wait are left for the daemon that made them.
        outbox = Outbox(state_dir / "outbox.sqlite" if played.has_live else None, disk)
        # The same id at every connect makes the broker drop our half-dead connection, and its will, first.
        identity = f"{socket.gethostname()} {state_dir} {settings.station}".encode(errors="replace")
        publisher = Publisher(settings, f"triblue-{zlib.crc32(identity):08x}", outbox, self._command, played)
        self._services = Services(settings, state_dir, disk, outbox, publisher, simulated, asyncio.Lock())
        self._receivers = {
            receiver.name: Receiver(receiver, self._services) for receiver in settings.receivers
        }
        self._broker = EmbeddedBroker(settings.mqtt.port) if settings.mqtt.broker is None else None
        self._producers: list[asyncio.Task[None]] = []
        self._carriers: list[asyncio.Task[None]] = []

    async def run(self, stop: asyncio.Event, dashboard_required: bool) -> None:
        services = self._services
        if self._broker:
            await self._broker.start()
            self._carriers += _start([supervised("the embedded broker", self._broker.keep_running)])
        self._carriers += _start(
            [
                supervised("the outbox", services.outbox.keep_storing),
                supervised("the publisher", services.publisher.keep_connected),
                feed_watchdog(),
                keep_trimming_heap(),
            ]
        )
        self._producers += _start(subscribers(services, dashboard_required=dashboard_required))
        if self._producers:
            await asyncio.sleep(0)  # their imports
            await self._wait(stop, _HEAD_START_S)
        self._producers += _start(
            supervised(name, receiver.run) for name, receiver in self._receivers.items()
        )
        log.info("state is kept in %s", services.state_dir)
        collect_little_and_often()
        sys.setswitchinterval(_THREAD_TURN_S)
        notify_systemd("READY=1")
        await self._wait(stop, None)

    async def close(self) -> None:
        services, began_s = self._services, asyncio.get_running_loop().time()
        by = partial(_finish_by, began_s)
        try:
            await by(_JOBS_ENDED_S, cancel_and_wait(self._producers))
            await by(_SAVED_S, *(receiver.close() for receiver in self._receivers.values()))
            if self._carriers:
                await by(_SAVED_S, services.outbox.store())
                await by(_DRAINED_S, services.publisher.drain())
                await by(_GONE_S, services.publisher.say_offline(), services.outbox.close())
            await by(_GONE_S + 0.1, cancel_and_wait(self._carriers))
        finally:
            services.disk.close()
            if self._broker:
                self._broker.stop()

    async def _wait(self, stop: asyncio.Event, timeout_s: float | None) -> None:
        """Until the signal or the time is up. Raises what a job raises that may not fail."""
        stopped: asyncio.Task[Any] = asyncio.create_task(stop.wait())
        try:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(timeout_s):
                    waiting = {stopped, *self._producers}
                    while not stopped.done():
                        done, waiting = await asyncio.wait(waiting, return_when=asyncio.FIRST_COMPLETED)
                        for task in done:
                            task.result()
        finally:
            stopped.cancel()

    def _command(self, message: Received) -> None:
        topic = parse_topic(self._services.settings.mqtt.prefix, message.topic)
        if topic and topic.owner in self._receivers:
            self._receivers[topic.owner].handle_command(message)


def _start(jobs: Iterable[Coroutine[Any, Any, None]]) -> list[asyncio.Task[None]]:
    return [asyncio.create_task(job) for job in jobs]


async def _finish_by(began_s: float, limit_s: float, *steps: Awaitable[object]) -> None:
    """Leaves behind what has not finished in time, even if it ignores being cancelled."""
    tasks = [asyncio.ensure_future(step) for step in steps]
    if tasks:
        await asyncio.wait(tasks, timeout=max(began_s + limit_s - asyncio.get_running_loop().time(), 0.05))
    for task in tasks:
        if not task.done():
            task.cancel()
        elif not task.cancelled() and task.exception():
            log.error("a fault while stopping", exc_info=task.exception())
