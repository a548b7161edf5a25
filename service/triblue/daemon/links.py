"""Runs the links of a config: an MQTT subscriber that publishes through the daemon's connection.

No track should be missed while it is off the broker: this station's are handed over directly, and those of
others wait in a persistent session. What the links have learned is in a file. Their alarms are in the outbox,
and are stored together with each transition's message.
"""

import asyncio
import itertools
import logging
import re
import time
from functools import partial
from pathlib import Path

import msgspec
from msgspec.structs import replace

from triblue.alarms.board import BoardState
from triblue.config.settings import LinkSettings
from triblue.daemon.services import Services
from triblue.mqtt.alarm_commands import handle_command
from triblue.mqtt.session import Received
from triblue.mqtt.subscription import subscribe
from triblue.payloads.events import AlarmCommand
from triblue.payloads.measurements import SatelliteRow, Satellites, Signals
from triblue.payloads.message import Delivery, Message
from triblue.payloads.status import Status
from triblue.payloads.topics import COMMAND, LINK, ONLINE, full_topic
from triblue.payloads.tracks import Track
from triblue.pipeline.links.link import Link, StoredLink
from triblue.storage.migration.steps import DAMAGE, upgrade_links
from triblue.storage.set_aside import damaged
from triblue.storage.state import StateFile, StateRow
from triblue_drivers.earth import on_earth
from triblue_drivers.gnsstime import WEEK_S
from triblue_drivers.signals import SATELLITE_NAMES, SYSTEMS

Payload = Signals | Satellites | Track | Status

_SAVE_EVERY_TICKS = 900  # or at once after a track or an alarm's change
_DECODERS: dict[str, msgspec.json.Decoder[Payload]] = {
    "signals": msgspec.json.Decoder(Signals),
    "satellites": msgspec.json.Decoder(Satellites),
    "track": msgspec.json.Decoder(Track),
    "status": msgspec.json.Decoder(Status),
}
_SATS = frozenset(SATELLITE_NAMES.tolist())
_MAX_WEEKS, _MJDS = 10_000, range(44_244, 114_244)  # from 1980, for two centuries
_MAX_NS, _MAX_CYCLES, _MAX_IODE = 1e12, 1e12, 1 << 16

log = logging.getLogger(__name__)


class StoredLinks(msgspec.Struct):
    links: dict[str, StoredLink]  # by name


async def run_links(services: Services, state_dir: Path, *, played: bool) -> None:
    """Runs the links of live receivers, or those of played files, until it is cancelled."""
    mqtt, station, publisher = services.settings.mqtt, services.settings.station, services.publisher
    file = StateFile(state_dir / "links.json", StoredLinks, services.disk, upgrade_links)
    stored = (await file.load() or StoredLinks({})).links
    links = []
    for settings in publisher.played.links(played=played):
        alarms = None if played else await _alarms_row(f"{LINK}/{settings.name}", services).load()
        links.append(await _restored(settings, station, stored, file, alarms))
    router, own_tracks = _Router(services, links, played), publisher.tap(Track, played=played)

    async def save() -> None:
        router.has_news = False
        for link in links:
            stored[link.owner.partition("/")[2]] = replace(link.snapshot(), board=BoardState())
            router.keep_alarms(link)
        await services.outbox.store()  # first, since the file says that these records were made
        # A link that is not run now, such as one whose side is a played file, keeps what it had.
        await file.save(StoredLinks(stored))

    async def listen(filters: list[str], session_id: str | None = None) -> None:
        async for received in subscribe(mqtt, filters, session_id=session_id):
            router.receive(received)

    async def take_own_tracks() -> None:
        while True:
            router.receive(await own_tracks.get())

    async def keep_saving() -> None:
        for ticks in itertools.count(1):
            await asyncio.sleep(1)
            if router.has_news or ticks % _SAVE_EVERY_TICKS == 0:
                await save()

    own = full_topic(mqtt.prefix, station, "")
    far_tracks = [
        topic_filter
        for topic_filter in router.filters
        if topic_filter.endswith("/track") and not topic_filter.startswith(own)
    ]
    # The embedded broker ends with us, and a played link would take the tracks that wait for the live one.
    held = far_tracks if mqtt.broker and not played else []
    try:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(
                listen([topic_filter for topic_filter in router.filters if topic_filter not in held])
            )
            if held:
                tasks.create_task(listen(held, f"{publisher.client_id}-links"))
            for job in take_own_tracks, keep_saving, router.keep_ticking:
                tasks.create_task(job())
    finally:
        for link in links:
            publisher.publish(link.status("waiting", "the link was stopped", time.time()))
        await save()


def _alarms_row(owner: str, services: Services) -> StateRow[StoredLink]:
    """Its state has only the link's sources and alarms."""
    return StateRow(f"{owner}/alarms", StoredLink, services.outbox)


async def _restored(
    settings: LinkSettings,
    station: str,
    stored: dict[str, StoredLink],
    file: StateFile[StoredLinks],
    alarms: StoredLink | None = None,
) -> Link:
    """A damaged link starts afresh, and the others keep what they had."""
    state = stored.get(settings.name)
    if alarms:
        state = replace(state, board=alarms.board) if state and state.sources == alarms.sources else alarms
    try:
        return Link(settings, station, state)
    except DAMAGE as error:
        await file.set_aside(f"{damaged(error)} in the link {settings.name}")
        del stored[settings.name]
        await file.save(StoredLinks(stored))
        return Link(settings, station, alarms)


def decoded(kind: str, data: bytes) -> Payload:
    """Another station may have written it, so this raises ValueError for what no receiver can have sent."""
    try:
        payload = _DECODERS[kind].decode(data)
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
    if not _possible(payload):
        raise ValueError("it holds an impossible time, satellite or value")
    return payload


def _possible(payload: Payload) -> bool:
    if isinstance(payload, Status):
        return True
    if not all(row.sat in _SATS for row in payload.rows):
        return False
    if isinstance(payload, Track):
        return (
            payload.system in tuple(SYSTEMS)
            and payload.mjd in _MJDS
            and bool(re.fullmatch("[0-9]{6}", payload.sttime))
            and all(abs(row.refsys_ns or 0) + abs(row.mdio_ns or 0) < _MAX_NS for row in payload.rows)
            and all(abs(row.iode or 0) < _MAX_IODE and abs(row.dsg_ns or 0) < _MAX_NS for row in payload.rows)
        )
    if not (0 <= payload.gps_week < _MAX_WEEKS and 0 <= payload.gps_tow_s <= WEEK_S):
        return False
    if isinstance(payload, Signals):
        return all(
            abs(row.time_ns or 0) + abs(row.mp_ns or 0) + abs(row.pseudorange_m or 0) < _MAX_NS
            and abs(row.phase_cyc or 0) < _MAX_CYCLES
            for row in payload.rows
        )
    if payload.position_m and not on_earth(payload.position_m):
        return False
    return all(
        abs(row.iode or 0) < _MAX_IODE
        and abs(row.model_shift_ns) + abs(row.e5b_group_delay_ns or 0) < _MAX_NS
        and _is_direction(row)
        for row in payload.rows
    )


def _is_direction(row: SatelliteRow) -> bool:
    return abs(row.elevation_deg or 0) <= 90 and abs(row.azimuth_deg or 0) <= 360


class _Router:
    """Hands each message to the links that it concerns, and publishes what they return."""

    def __init__(self, services: Services, links: list[Link], played: bool) -> None:
        self.has_news = False
        self._services, self._links, self._played = services, links, played
        self._sides: dict[str, list[tuple[Link, int]]] = {}  # by full topic
        self._commanded: dict[str, Link] = {}
        self._faulty: set[str] = set()
        prefix, station = services.settings.mqtt.prefix, services.settings.station
        for link in links:
            self._commanded[full_topic(prefix, station, link.owner, COMMAND)] = link
            for side, end in enumerate(link.ends):
                online = full_topic(prefix, end.source.partition("/")[0], ONLINE)
                for topic in online, *(full_topic(prefix, end.source, kind) for kind in _DECODERS):
                    self._sides.setdefault(topic, []).append((link, side))
        self.filters = [*self._sides, *self._commanded]

    def receive(self, received: Received) -> None:
        kind, sides = received.topic.rpartition("/")[2], self._sides.get(received.topic, ())
        if link := self._commanded.get(received.topic):
            handle_command(link.owner, received, partial(self._command, link))
        elif kind == ONLINE:
            for link, side in sides:
                link.ends[side].set_offline(received.payload == b"offline")
        elif sides and received.payload:
            try:
                payload = decoded(kind, received.payload)
            except ValueError as error:
                if received.topic not in self._faulty:
                    self._faulty.add(received.topic)
                    log.warning("links: ignoring malformed payloads on %s: %s", received.topic, error)
                return
            self.has_news |= isinstance(payload, Track)
            for link, side in sides:
                self._send(link, link.handle(side, payload))

    def keep_alarms(self, link: Link) -> None:
        if not self._played:
            state = link.snapshot()
            _alarms_row(link.owner, self._services).save(StoredLink(state.sources, state.board))

    async def keep_ticking(self) -> None:
        while True:
            await asyncio.sleep(1)
            for link in self._links:
                self._send(link, link.tick(time.time()))

    def _command(self, link: Link, command: AlarmCommand) -> None:
        self._send(link, link.command(command, time.time()))

    def _send(self, link: Link, messages: list[Message]) -> None:
        for message in messages:
            self._services.publisher.publish(message)
        if any(message.delivery is Delivery.RECORDED_STATE for message in messages):
            self.keep_alarms(link)
            self.has_news = True
