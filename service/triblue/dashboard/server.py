"""Runs the dashboard: the subscription, the history and the web server."""

import asyncio
import errno
import logging
import os
from collections.abc import AsyncIterator, Mapping, Sequence
from pathlib import Path

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler

from triblue.config.settings import HttpSettings, MqttSettings
from triblue.dashboard.access import Access
from triblue.dashboard.api import Api
from triblue.dashboard.feed import follow, follow_own_records
from triblue.dashboard.history import History
from triblue.dashboard.network import Network
from triblue.mqtt.endpoint import endpoint
from triblue.mqtt.session import Received
from triblue.studies.report.plotly_script import plotly_script
from triblue_drivers.errors import InputError

HISTORY_FILE = "history.sqlite"
_STATIC = Path(__file__).with_name("static")
_MAX_REQUEST_BYTES = 4096
_MAX_PLAYED_BYTES = 32_000_000  # the history of played files is kept only in memory
# Plotly writes its own style rules, so styles may be inline. Scripts may not.
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline';"
    " img-src 'self' data:; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-cache",
}

log = logging.getLogger(__name__)
_request_log = logging.getLogger(f"{__name__}.requests")
_request_log.addFilter(lambda record: not _is_bad_request(record))


def _is_bad_request(record: logging.LogRecord) -> bool:
    """aiohttp logs a traceback for each, as when a browser tries https:// first."""
    return bool(record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


async def serve(
    mqtt: MqttSettings,
    http: HttpSettings,
    state_dir: Path,
    own_records: AsyncIterator[Received] | None = None,
    recordings: Mapping[str, Sequence[str]] | None = None,
) -> None:
    """Runs until it is cancelled. Raises InputError at once for a taken port or a missing password.

    `own_records` are the transitions and tracks of the daemon that it runs in.
    `recordings` are the arguments by which a command reads that daemon's measurements from disk, by source.
    """
    access = Access(http)
    endpoint(mqtt)
    history = History(state_dir / HISTORY_FILE, http.history_max_mb * 1e6)
    played = History(None, _MAX_PLAYED_BYTES)
    network = Network(mqtt.prefix, history.add, played)
    runner = web.AppRunner(
        _application(access, network, history, Api(network, history, played, mqtt, recordings or {})),
        access_log=None,
        logger=_request_log,
        shutdown_timeout=0.5,
    )
    try:
        await runner.setup()
        await _listen(runner, access)
        log.info("dashboard at %s", access.url)
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(history.keep_writing())
            tasks.create_task(played.keep_writing())
            tasks.create_task(follow(mqtt, network))
            if own_records:
                tasks.create_task(follow_own_records(own_records, mqtt.prefix, history.add))
    finally:
        await runner.cleanup()
        await history.close()
        await played.close()


async def _listen(runner: web.AppRunner, access: Access) -> None:
    try:
        await web.TCPSite(runner, access.host, access.port).start()
    except (OSError, UnicodeError) as error:
        number = getattr(error, "errno", None) or 0
        cause = os.strerror(number) if number > 0 else "the host name is not known"
        cause = "the port is taken" if number == errno.EADDRINUSE else cause
        raise InputError(
            f"the dashboard cannot listen on {access.url}: {cause}; choose another with --http HOST:PORT"
        ) from None


def _application(access: Access, network: Network, history: History, api: Api) -> web.Application:
    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        if refusal := access.refusal(request.headers, needs_password=request.path != "/healthz"):
            challenge = {"WWW-Authenticate": 'Basic realm="triblue", charset="UTF-8"'}
            headers = challenge if refusal.status == 401 else None
            return web.Response(status=refusal.status, text=refusal.reason, headers=headers)
        return await handler(request)

    async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS)

    async def health(_: web.Request) -> web.Response:
        if network.connected:
            return web.Response(text="ok\n")
        return web.Response(status=503, text="not connected to the broker\n")

    async def metrics(_: web.Request) -> web.Response:
        from triblue.dashboard.metrics import exposition

        saved, unrecorded = history.problem is None, history.recorder.dropped
        body = await exposition(network, history_saved=saved, unrecorded=unrecorded)
        return web.Response(body=body, headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"})

    application = web.Application(middlewares=[guard], client_max_size=_MAX_REQUEST_BYTES)
    application.on_response_prepare.append(add_headers)
    application.add_routes(
        [
            web.get("/", _file(_STATIC / "index.html")),
            web.get("/plotly.min.js", _file(plotly_script())),
            web.static("/static", _STATIC),
            web.get("/healthz", health),
            web.get("/metrics", metrics),
            *api.routes(),
        ]
    )
    return application


def _file(path: Path) -> Handler:
    async def handle(_: web.Request) -> web.FileResponse:
        return web.FileResponse(path)

    return handle
