"""Runs the links of a config: an MQTT subscriber that publishes through the daemon's connection.

No track should be missed while it is off the broker: this station's are handed over directly, and those of
others wait in a persistent session.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import msgspec

from triblue.common_view.live.intake import DECODERS, decoded
from triblue.common_view.live.link import Link, StoredLink
from triblue.mqtt.alarm_commands import obey
from triblue.mqtt.subscription import Received, subscribe
from triblue.mqtt.topics import COMMAND, ONLINE, full_topic
from triblue.payloads.events import AlarmCommand
from triblue.payloads.message import Delivery, Message
from triblue.payloads.tracks import Track
from triblue.settings import LinkSettings, Settings
from triblue.storage.kept_struct import KeptStruct

_SAVE_EVERY_TICKS = 900

log = logging.getLogger(__name__)


class StoredLinks(msgspec.Struct):
    links: dict[str, StoredLink]  # by owner


async def run_links(
    settings: Settings,
    state_dir: Path,
    publish: Callable[[Message], None],
    own_tracks: asyncio.Queue[Received],
    session_id: str,
) -> None:
    """Runs until it is cancelled."""
    kept = KeptStruct(state_dir / "links.json", StoredLinks)
    stored = (await asyncio.to_thread(kept.load) or StoredLinks({})).links
    links = {each.name: _restored(each, settings.station, stored.get(each.name)) for each in settings.links}
    router = _Router(settings, links.values(), publish)

    async def save() -> None:
        router.unsaved = False
        await kept.save(StoredLinks({name: link.snapshot() for name, link in links.items()}))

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


def _restored(settings: LinkSettings, station: str, stored: StoredLink | None) -> Link:
    try:
        return Link(settings, station, stored)
    except ValueError as error:
        log.warning("link %s: its stored state is damaged (%s): starting afresh", settings.name, error)
        return Link(settings, station)


class _Router:
    def __init__(self, settings: Settings, links: Iterable[Link], publish: Callable[[Message], None]) -> None:
        self.unsaved = False
        self._links, self._publish = list(links), publish
        self._sides: dict[str, list[tuple[Link, int]]] = {}  # by full topic
        self._commanded: dict[str, Link] = {}
        self._faulty: set[str] = set()
        prefix = settings.mqtt.prefix
        for link in self._links:
            self._commanded[full_topic(prefix, settings.station, link.owner, COMMAND)] = link
            for side, end in enumerate(link.ends):
                online = full_topic(prefix, end.source.partition("/")[0], ONLINE)
                for topic in online, *(full_topic(prefix, end.source, kind) for kind in DECODERS):
                    self._sides.setdefault(topic, []).append((link, side))
        self.filters = [*self._sides, *self._commanded]

    def receive(self, received: Received) -> None:
        kind, sides = received.topic.rpartition("/")[2], self._sides.get(received.topic, ())
        if link := self._commanded.get(received.topic):
            obey(link.owner, received, partial(self._command, link))
        elif kind == ONLINE:
            for link, side in sides:
                link.ends[side].offline = received.payload == b"offline"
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

    async def keep_ticking(self) -> None:
        while True:
            await asyncio.sleep(1)
            for link in self._links:
                self.send(link.tick(time.time()))

    def _command(self, link: Link, command: AlarmCommand) -> None:
        self.send(link.command(command, time.time()))
