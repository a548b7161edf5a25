"""The parts that need several receivers or a screen. Each is imported only if it is wanted."""

import contextlib
import logging
from collections.abc import Coroutine
from functools import partial
from typing import Any

from triblue.config.checks import dashboard_off
from triblue.daemon.process.supervision import supervised
from triblue.daemon.services import Services
from triblue.payloads.events import Alarm
from triblue.payloads.tracks import Track
from triblue_drivers.errors import InputError

log = logging.getLogger(__name__)


def subscribers(services: Services, *, dashboard_required: bool) -> list[Coroutine[Any, Any, None]]:
    """A job raises only if a dashboard that is required cannot start."""
    settings, state_dir, publisher = services.settings, services.state_dir, services.publisher
    jobs = []
    if settings.mqtt.home_assistant:
        from triblue.integrations.home_assistant import discovery

        for topic, payload in discovery(settings):
            publisher.retain(topic, payload)
    if not dashboard_off(settings):
        jobs.append(_dashboard(services, required=dashboard_required))
    if settings.links:
        from triblue.common_view.live.service import run_links

        session_id = f"{publisher.client_id}-links"
        job = partial(run_links, settings, state_dir, publisher.publish, publisher.tap(Track), session_id)
        jobs.append(supervised("links", job))
    if settings.notify.urls or settings.notify.urls_file:
        from triblue.alarms.notification import run_notifier

        job = partial(run_notifier, settings, state_dir, publisher.tap(Alarm), services.disk)
        jobs.append(supervised("notifications", job))
    return jobs


async def _dashboard(services: Services, *, required: bool) -> None:
    from triblue.dashboard.server import serve

    async def job() -> None:
        settings = services.settings
        async with contextlib.aclosing(services.publisher.history()) as own_records:
            await serve(settings.mqtt, settings.http, services.state_dir, own_records=own_records)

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
