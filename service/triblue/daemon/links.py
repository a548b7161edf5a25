"""Runs the links of a config: an MQTT subscriber that publishes through the daemon's connection.

No track should be missed while it is off the broker: this station's are handed over directly, and those of
others wait in a persistent session.
"""

import asyncio
import logging
import re
import time
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import msgspec

from triblue.config.settings import LinkSettings, Settings
from triblue.mqtt.alarm_commands import handle_command
from triblue.mqtt.session import Received
from triblue.mqtt.subscription import subscribe
from triblue.payloads.events import AlarmCommand
from triblue.payloads.measurements import SatelliteRow, Satellites, Signals
from triblue.payloads.message import Delivery, Message
from triblue.payloads.status import Status
from triblue.payloads.topics import COMMAND, ONLINE, full_topic
from triblue.payloads.tracks import Track
from triblue.pipeline.links.link import Link, StoredLink
from triblue.storage.disk import Disk
from triblue.storage.migration.steps import DAMAGE, upgrade_links
from triblue.storage.set_aside import damaged
from triblue.storage.state_file import StateFile
from triblue_drivers.earth import on_earth
from triblue_drivers.gnsstime import WEEK_S
from triblue_drivers.signals import SATELLITE_NAMES, SYSTEMS

Payload = Signals | Satellites | Track | Status

_SAVE_EVERY_TICKS = 900  # or at once after a track or an alarm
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


async def run_links(
    settings: Settings,
    state_dir: Path,
    publish: Callable[[Message], None],
    own_tracks: asyncio.Queue[Received],
    session_id: str,
    disk: Disk | None = None,
) -> None:
    """Runs until it is cancelled."""
    file = StateFile(state_dir / "links.json", StoredLinks, disk or Disk(), upgrade=upgrade_links)
    stored = (await file.load() or StoredLinks({})).links
    links = {each.name: await _restored(each, settings.station, stored, file) for each in settings.links}
    router = _Router(settings, links, publish)

    async def save() -> None:
        # A link that is not run now, such as one whose side is a played file, keeps what it had.
        await file.save(StoredLinks(stored | router.snapshot().links))

    async def listen(filters: list[str], session_id: str | None = None) -> None:
        async for received in subscribe(settings.mqtt, filters, session_id=session_id):
            router.receive(received)

    async def take_own_tracks() -> None:
        while True:
            router.receive(await own_tracks.get())

    async def keep_saving() -> None:
        while True:
            for _ in range(_SAVE_EVERY_TICKS):
                await asyncio.sleep(1)
                if router.unsaved:
                    break
            await save()

    own = full_topic(settings.mqtt.prefix, settings.station, "")
    far_tracks = [each for each in router.filters if each.endswith("/track") and not each.startswith(own)]
    held = far_tracks if settings.mqtt.broker else []  # the embedded broker ends with us
    try:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(listen([each for each in router.filters if each not in held]))
            if held:
                tasks.create_task(listen(held, session_id))
            for job in take_own_tracks, keep_saving, router.keep_ticking:
                tasks.create_task(job())
    finally:
        router.send(link.status("waiting", "the link was stopped", time.time()) for link in links.values())
        await save()


async def _restored(
    settings: LinkSettings, station: str, stored: dict[str, StoredLink], file: StateFile[StoredLinks]
) -> Link:
    """A damaged link starts afresh, and the others keep what they had."""
    try:
        return Link(settings, station, stored.get(settings.name))
    except DAMAGE as error:
        await file.set_aside(f"{damaged(error)} in the link {settings.name}")
        del stored[settings.name]
        await file.save(StoredLinks(stored))
        return Link(settings, station)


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

    def __init__(
        self, settings: Settings, links: dict[str, Link], publish: Callable[[Message], None]
    ) -> None:
        self.unsaved = False
        self._links, self._publish = links, publish
        self._sides: dict[str, list[tuple[Link, int]]] = {}  # by full topic
        self._commanded: dict[str, Link] = {}
        self._faulty: set[str] = set()
        prefix = settings.mqtt.prefix
        for link in self._links.values():
            self._commanded[full_topic(prefix, settings.station, link.owner, COMMAND)] = link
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
            self.unsaved |= isinstance(payload, Track)
            for link, side in sides:
                self.send(link.handle(side, payload))

    def send(self, messages: Iterable[Message]) -> None:
        for message in messages:
            self.unsaved |= message.delivery is Delivery.RECORDED_STATE
            self._publish(message)

    def snapshot(self) -> StoredLinks:
        self.unsaved = False
        return StoredLinks({name: link.snapshot() for name, link in self._links.items()})

    async def keep_ticking(self) -> None:
        while True:
            await asyncio.sleep(1)
            for link in self._links.values():
                self.send(link.tick(time.time()))

    def _command(self, link: Link, command: AlarmCommand) -> None:
        self.send(link.command(command, time.time()))
