"""The parts that need several receivers or a screen. Each is imported only if it is wanted."""

import contextlib
import logging
import os
import tempfile
from collections.abc import Awaitable, Callable, Coroutine
from functools import partial
from pathlib import Path
from typing import Any

from triblue.config.checks import dashboard_off
from triblue.daemon.process.supervision import supervised
from triblue.daemon.services import Services
from triblue.payloads.events import Alarm
from triblue.storage.state_folder import archive_folder
from triblue_drivers.errors import InputError

_Job = Callable[[Path], Awaitable[None]]  # given the folder for its state

log = logging.getLogger(__name__)


def subscribers(services: Services, *, dashboard_required: bool) -> list[Coroutine[Any, Any, None]]:
    """A job raises only if a dashboard that is required cannot start."""
    settings, state_dir, publisher = services.settings, services.state_dir, services.publisher
    jobs = []
    if settings.mqtt.home_assistant:
        from triblue.mqtt.home_assistant import discovery

        for topic, payload in discovery(settings):
            publisher.retain(topic, payload)
    if not dashboard_off(settings):
        jobs.append(_dashboard(services, required=dashboard_required))
    played = publisher.played
    for is_played, is_wanted in (False, played.has_live), (True, played.has_played):
        parts: dict[str, _Job] = {}
        if played.links(played=is_played):
            from triblue.daemon.links import run_links

            parts["links"] = partial(run_links, services, played=is_played)
        if is_wanted and (settings.notify.urls or settings.notify.urls_file):
            from triblue.alarms.notification import run_notifier

            alarms = publisher.tap(Alarm, played=is_played)
            parts["notifications"] = partial(run_notifier, settings, alarms=alarms, disk=services.disk)
        for name, job in parts.items():
            start = partial(_without_stored_state, job) if is_played else partial(job, state_dir)
            jobs.append(supervised(name, start))
    return jobs


async def _without_stored_state(job: _Job) -> None:
    with tempfile.TemporaryDirectory(prefix="triblue-played-") as folder:
        await job(Path(folder))


def _recordings(services: Services) -> dict[str, list[str]]:
    """Each receiver's own file or folder, or else its raw archive, with the flags that it is read by."""
    settings, found = services.settings, {}
    for receiver in settings.receivers:
        source, name = Path(receiver.source), f"{settings.station}/{receiver.name}"
        flags = [word for nav in receiver.nav for word in ("--nav", str(Path(nav).absolute()))]
        flags += ["--date", str(receiver.day)] if receiver.day else []
        if os.path.isfile(source) or os.path.isdir(source):  # noqa: PTH112, PTH113  # these never raise
            found[name] = [str(source.absolute()), *flags]
        elif settings.archive.enabled:
            found[name] = [str(archive_folder(services.state_dir, receiver.name).absolute()), *flags]
    return found


async def _dashboard(services: Services, *, required: bool) -> None:
    from triblue.dashboard.server import serve

    async def job() -> None:
        settings = services.settings
        async with contextlib.aclosing(services.publisher.history()) as own_records:
            await serve(settings.mqtt, settings.http, services.state_dir, own_records, _recordings(services))

    try:
        await job()
    except InputError as error:
        if required:
            raise
        log.warning("%s; going on without it", error)
        return
    except Exception:
        log.exception("the dashboard failed, and starts again")
    await supervised("the dashboard", job)
