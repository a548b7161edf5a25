"""What the page asks the server. It is the page's own, and no published interface: that is MQTT."""

import sqlite3
import time
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler
from msgspec import Struct

from triblue.config.settings import MqttSettings
from triblue.dashboard.history import History, clock_series, queries
from triblue.dashboard.history.database import Database
from triblue.dashboard.history.queries import Window
from triblue.dashboard.network import Network
from triblue.dashboard.source import Source
from triblue.mqtt.subscription import send
from triblue.payloads.events import AlarmCommand
from triblue.payloads.topics import COMMAND
from triblue_drivers.errors import InputError

_IN_OVERVIEW = ("status", "clock", "multipath", "alarm", "epoch", "track")
_IN_DETAIL = (*_IN_OVERVIEW, "signals", "satellites", "correlation", "pps", "site")

_Result = TypeVar("_Result")


class _Order(Struct):
    source: str
    command: AlarmCommand


def _json(body: bytes) -> web.Response:
    return web.Response(body=body, content_type="application/json")


def _download(text: str) -> web.Response:
    return web.Response(text=text, content_type="text/csv", headers={"Content-Disposition": "attachment"})


async def _read(history: History, query: Callable[[Database], _Result]) -> _Result:
    try:
        return await history.read(query)
    except sqlite3.Error as error:
        raise web.HTTPServiceUnavailable(text=f"The history cannot be read: {error}") from None


class Api:
    def __init__(self, network: Network, history: History, played: History, mqtt: MqttSettings) -> None:
        self._played = played
        self._network, self._history, self._mqtt = network, history, mqtt

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/live", self._live),
            web.get("/api/skymap", self._skymap),
            web.get("/api/traces", self._of_window(queries.traces, _json)),
            web.get("/api/traces.csv", self._of_window(queries.traces_csv, _download)),
            web.get("/api/events", self._of_window(queries.events, _json)),
            web.get("/api/residuals", self._of_window(clock_series.residuals, _json)),
            web.get("/api/stability", self._of_window(clock_series.deviations, _json)),
            web.get("/api/alarms", self._alarms),
            web.get("/api/alarms.csv", self._alarms_csv),
            web.post("/api/command", self._command),
        ]

    async def _live(self, request: web.Request) -> web.Response:
        """Every source: with `source`, that one in detail and only the alarms of the others."""
        network, wanted = self._network, request.query.get("source")
        others = _IN_OVERVIEW if wanted is None else ("alarm",)
        picture = {
            "connected": network.connected,
            "ignored": network.malformed + network.over_limit,
            "history_problem": self._history.problem,
            "sources": [
                self._describe(source, _IN_DETAIL if source.id == wanted else others)
                for source in network.sorted_sources()
            ],
        }
        return _json(msgspec.json.encode(picture))

    def _describe(self, source: Source, heads: tuple[str, ...]) -> dict[str, Any]:
        now_s = time.monotonic()
        return {
            "id": source.id,
            "station": source.station,
            "name": source.name,
            "is_link": source.is_link,
            "state": self._network.state(source, now_s),
            "age_s": source.age_s(now_s),
            "data_time_s": source.data_time_s,
            "only_tracks": source.only_tracks,
            "played": bool(source.playback_id),
            "track_clocks": source.current_track_clocks(),
            "raised_s": source.raised_s,
            "topics": {topic: msgspec.Raw(each.payload) for topic, each in source.current(*heads).items()},
        }

    async def _skymap(self, request: web.Request) -> web.Response:
        source = self._network.sources.get(request.query.get("source", ""))
        maps = source.current("skymap").values() if source else ()
        return _json(msgspec.json.encode([msgspec.Raw(each.payload) for each in maps]))

    def _of_window(
        self, query: Callable[[Database, Window], _Result], respond: Callable[[_Result], web.Response]
    ) -> Handler:
        async def handle(request: web.Request) -> web.Response:
            try:
                window = msgspec.convert(dict(request.query), Window, strict=False)
            except (msgspec.ValidationError, UnicodeError) as error:
                raise web.HTTPBadRequest(text=str(error)) from None
            if query is not queries.events and not window.columns:
                raise web.HTTPBadRequest(text="This topic has no history.")
            source = self._network.sources.get(window.source)
            if window.end_s is None and source:
                window.end_s = source.data_time_s
            history = self._played if source and source.playback_id else self._history
            return respond(await _read(history, lambda database: query(database, window)))

        return handle

    async def _alarms(self, _: web.Request) -> web.Response:
        played = await _read(self._played, queries.transitions)
        return _json(await _read(self._history, partial(queries.alarms, played=played)))

    async def _alarms_csv(self, _: web.Request) -> web.Response:
        played = await _read(self._played, partial(queries.transitions, limit=queries.MAX_CSV_ALARMS))
        return _download(await _read(self._history, partial(queries.alarms_csv, played=played)))

    async def _command(self, request: web.Request) -> web.Response:
        # A form on another site cannot send this type without asking first.
        if request.content_type != "application/json":
            raise web.HTTPUnsupportedMediaType(text="A command is JSON.")
        try:
            order = msgspec.json.decode(await request.read(), type=_Order)
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            raise web.HTTPBadRequest(text=str(error)) from None
        source = self._network.sources.get(order.source)
        if source is None or f"alarm/{order.command.kind}" not in source.latest:
            raise web.HTTPNotFound(text="There is no such alarm.")
        if self._network.online.get(source.station) is False:
            raise web.HTTPConflict(text="The station is offline, so it cannot take a command.")
        order.command.by = "dashboard"
        try:
            await send(
                self._mqtt, f"{self._mqtt.prefix}/{source.id}/{COMMAND}", msgspec.json.encode(order.command)
            )
        except InputError as error:
            raise web.HTTPBadGateway(text=str(error)) from None
        return _json(b"{}")
