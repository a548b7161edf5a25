"""What the page asks the server. It is the page's own, and no published interface: that is MQTT."""

import sqlite3
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TypeVar

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler
from msgspec import Struct

from triblue.alarms.board import MAX_SHELVE_S
from triblue.config.settings import MqttSettings
from triblue.dashboard.description import checks, describe
from triblue.dashboard.history import History, clock_series, queries, sky
from triblue.dashboard.history.database import Database
from triblue.dashboard.history.queries import Window
from triblue.dashboard.history.stored import Stored, headline_at, stored
from triblue.dashboard.network import Network
from triblue.dashboard.source import Source
from triblue.mqtt.alarm_client import alarm_client
from triblue.payloads.events import ACCEPTABLE_KINDS, AlarmCommand
from triblue_drivers.errors import InputError

_IN_OVERVIEW = ("status", "clock", "multipath", "alarm", "epoch", "track", "rf")
_IN_DETAIL = (*_IN_OVERVIEW, "signals", "satellites", "correlation", "pps", "site")

_Result = TypeVar("_Result")
_Window = TypeVar("_Window", bound=Window)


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
    def __init__(
        self,
        network: Network,
        history: History,
        played: History,
        mqtt: MqttSettings,
        recordings: Mapping[str, Sequence[str]],
    ) -> None:
        self._played, self._recordings = played, recordings
        self._network, self._history, self._mqtt = network, history, mqtt
        self._stored: dict[str, Stored] = {}  # read once for each source: what is newer has come as messages

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/live", self._live),
            web.get("/api/skymap", self._skymap),
            web.get("/api/traces", self._of_window(Window, queries.traces, _json)),
            web.get("/api/traces.csv", self._of_window(Window, queries.traces_csv, _download)),
            web.get("/api/events", self._of_window(Window, queries.events, _json)),
            web.get("/api/residuals", self._of_window(Window, clock_series.residuals, _json)),
            web.get("/api/stability", self._of_window(Window, clock_series.deviations, _json)),
            web.get("/api/stability.csv", self._of_window(Window, clock_series.deviations_csv, _download)),
            web.get("/api/headline", self._of_window(Window, headline_at, _json)),
            web.get("/api/satellites", self._of_window(Window, sky.satellites, _json)),
            web.get("/api/passes", self._of_window(sky.PassQuery, sky.passes, _json)),
            web.get("/api/alarms", self._alarms),
            web.get("/api/alarms.csv", self._alarms_csv),
            web.post("/api/command", self._command),
        ]

    async def _live(self, request: web.Request) -> web.Response:
        """Every source: with `source`, that one in detail and only the alarms of the others."""
        network, wanted = self._network, request.query.get("source")
        others = _IN_OVERVIEW if wanted is None else ("alarm",)
        sources = network.sorted_sources()
        self._stored = known = {source.id: await self._stored_of(source) for source in sources}
        now_s, described = time.monotonic(), []
        for source in sources:
            heads = _IN_DETAIL if source.id == wanted else others
            own = Stored() if source.playback_id else known[source.id]
            described.append(describe(source, network, own, heads, now_s))
            if source.id == wanted:
                described[-1]["checks"] = checks(source, self._recordings.get(source.id, ()))
        picture = {
            "connected": network.connected,
            "ignored": network.malformed + network.over_limit,
            "history_problem": self._history.problem,
            "acceptable": ACCEPTABLE_KINDS,
            "sources": described,
        }
        return _json(msgspec.json.encode(picture))

    async def _stored_of(self, source: Source) -> Stored:
        if source.id in self._stored:
            return self._stored[source.id]
        try:
            return await self._history.read(partial(stored, source=source.id))
        except sqlite3.Error:
            return Stored()  # the live values need no history

    def _history_of(self, source: Source | None) -> History:
        return self._played if source and source.playback_id else self._history

    async def _skymap(self, request: web.Request) -> web.Response:
        source_id = request.query.get("source", "")
        source = self._network.sources.get(source_id)
        maps = {topic: latest.payload for topic, latest in source.current("skymap").items()} if source else {}
        maps = maps or await _read(self._history_of(source), partial(sky.maps, source=source_id))
        return _json(msgspec.json.encode([msgspec.Raw(payload) for payload in maps.values()]))

    def _of_window(
        self,
        form: type[_Window],
        query: Callable[[Database, _Window], _Result],
        respond: Callable[[_Result], web.Response],
    ) -> Handler:
        async def handle(request: web.Request) -> web.Response:
            try:
                window = msgspec.convert(dict(request.query), form, strict=False)
            except (msgspec.ValidationError, UnicodeError) as error:
                raise web.HTTPBadRequest(text=str(error)) from None
            if query is not queries.events and not window.columns:
                raise web.HTTPBadRequest(text="This topic has no history.")
            source = self._network.sources.get(window.source)
            if window.end_s is None and source:
                window.end_s = source.data_time_s
            history = self._history_of(source)
            return respond(await _read(history, lambda database: query(database, window.covered(database))))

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
        if (duration_s := order.command.duration_s) is not None and not 0 < duration_s <= MAX_SHELVE_S:
            raise web.HTTPBadRequest(text="A shelve lasts more than 0 s and at most 100 years.")
        order.command.by = "dashboard"
        try:
            async with alarm_client(self._mqtt) as client:
                await client.carry_out(client.find(f"{source.id}/{order.command.kind}"), order.command)
        except InputError as error:
            raise web.HTTPBadGateway(text=str(error)) from None
        return _json(b"{}")
