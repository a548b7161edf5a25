"""The station's one connection to the broker. `publish` never waits, whatever the broker does.

Three lanes share the connection, so that none holds up another: measurements, retained state, and records.
The records of a played file wait in memory, and never reach the outbox or the history.
"""

import asyncio
import contextlib
import logging
import time
from collections import deque
from collections.abc import AsyncGenerator, Callable
from itertools import islice
from pathlib import Path

import msgspec
from aiomqtt import MqttError, Will
from msgspec.structs import replace

from triblue.config.settings import Settings
from triblue.daemon.playback import PlayedSources
from triblue.mqtt.endpoint import endpoint
from triblue.mqtt.measurement_queue import MeasurementQueue
from triblue.mqtt.presence import Presence
from triblue.mqtt.selection import Selection
from triblue.mqtt.session import Outgoing, Received, Session, connect
from triblue.payloads.events import EventRecord
from triblue.payloads.message import Delivery, Message
from triblue.payloads.topics import COMMAND, ONLINE, full_topic, split_below_station
from triblue.storage.outbox import Outbox
from triblue.storage.outbox_database import Record
from triblue_drivers.errors import InputError
from triblue_drivers.transports.backoff import BackOff

_POLL_S = 0.01
_MAX_RECORDED_WAITING = 200
_PLAYED_BATCH_RECORDS = 100

log = logging.getLogger(__name__)


class Publisher:
    def __init__(
        self,
        settings: Settings,
        client_id: str,
        outbox: Outbox,
        on_command: Callable[[Received], None],
        played: PlayedSources | None = None,
    ) -> None:
        self._mqtt = settings.mqtt
        self._root = full_topic(settings.mqtt.prefix, settings.station, "")
        self.client_id = client_id
        self.played = played or PlayedSources(settings)
        self._played_records: deque[Outgoing] = deque()
        self._taps: dict[tuple[type, bool], asyncio.Queue[Received]] = {}
        self._history_taps: list[asyncio.Queue[Received]] = []
        self.presence = Presence(settings.station)
        self._outbox = outbox
        self._on_command = on_command
        self._selection = Selection(settings.mqtt)
        self._encode = msgspec.json.Encoder().encode
        self._queue = MeasurementQueue()
        self._queued = asyncio.Event()
        self._state: dict[str, bytes] = {}
        self._alarm_topics: set[str] = set()
        self._stale: set[str] = set()  # topics whose state the broker may not have
        self._state_changed = asyncio.Event()
        self._session: Session | None = None
        self._fault: str | None = None
        self._leaving = False

    def publish(self, message: Message, *, live: bool = True) -> None:
        """A measurement that is not `live` is never dropped: its source must wait for `room`."""
        if not self._selection.wants(message):
            return
        topic, payload = self._root + message.topic, self._encode(message.payload)
        if message.delivery is Delivery.MEASUREMENT:
            if live:
                self._queue.put_live(message.topic.partition("/")[0], Outgoing(topic, payload))
            else:
                self._queue.put_recorded(Outgoing(topic, payload))
            self._queued.set()
            return
        owner, kind, _ = split_below_station(message.topic)
        is_played = owner in self.played
        if is_played and kind == "status":
            payload = self._encode(replace(message.payload, playback_id=self.played.playback_id))
        if tap := self._taps.get((type(message.payload), is_played)):
            tap.put_nowait(Received(topic, payload, False))
        retained = message.delivery is not Delivery.RECORD
        if message.delivery is not Delivery.STATE and is_played:
            self._played_records.append(Outgoing(topic, payload, retained))
            self._outbox.changed.set()
        elif message.delivery is not Delivery.STATE:
            record = _record(topic, payload, retained, message)
            self._outbox.add(record)
            for tap in self._history_taps if record.is_history else ():
                tap.put_nowait(Received(topic, payload, False))
        if retained:
            if kind == "alarm":
                self._alarm_topics.add(topic)
            self.retain(topic, payload)

    def retain(self, topic: str, payload: bytes) -> None:
        """State on a full topic, published now and again on every connect."""
        self._state[topic] = payload
        self._stale.add(topic)
        (self._outbox.changed if topic in self._alarm_topics else self._state_changed).set()

    def tap(self, payload_type: type, *, played: bool = False) -> asyncio.Queue[Received]:
        """This station's records of a type, for a part of the daemon that must have them without a broker."""
        return self._taps.setdefault((payload_type, played), asyncio.Queue())

    async def history(self) -> AsyncGenerator[Received, None]:
        """This station's transitions and tracks without a broker: the latest stored, then each new one."""
        self._history_taps.append(tap := asyncio.Queue[Received]())
        try:
            for topic, payload in await self._outbox.recent_history():
                yield Received(topic, payload, False)
            while True:
                yield await tap.get()
        finally:
            self._history_taps.remove(tap)

    def dropped(self, owner: str) -> int:
        return self._queue.dropped_by_owner[owner] + self._outbox.dropped

    async def room(self, max_waiting: int = _MAX_RECORDED_WAITING) -> None:
        """Returns when all but that many of the measurements from files so far have gone out."""
        wanted = self._queue.recorded_put - max_waiting
        await asyncio.sleep(0)
        await _wait_until(lambda: self._queue.recorded_sent >= wanted)

    async def status_delivered(self, owner: str) -> None:
        await _wait_until(lambda: f"{self._root}{owner}/status" not in self._stale)

    async def drain(self) -> None:
        """Returns when the broker has everything, or is not there to take it."""
        await _wait_until(
            lambda: (
                self._fault is not None or (self._queue.empty and self._has_no_records and not self._stale)
            )
        )

    async def say_offline(self) -> None:
        """A polite end sends no will. Call it last; if it fails, the will says the same."""
        session, self._leaving = self._session, True
        if session:
            with contextlib.suppress(MqttError):
                await session.deliver([Outgoing(self._root + ONLINE, b"offline", True)])
                await session.close(politely=True)

    async def keep_connected(self) -> None:
        back_off = BackOff()
        will = Will(self._root + ONLINE, b"offline", qos=1, retain=True)
        broker, identifier = endpoint(self._mqtt), self.client_id + _boot_mark()
        while not self._leaving:
            try:
                async with connect(endpoint(self._mqtt), will=will, identifier=identifier) as session:
                    self.presence.connected()
                    if not await session.listen([f"{self._root}+/{COMMAND}", self._root + ONLINE]):
                        log.warning("the broker refuses us our own topics: alarms cannot be acknowledged")
                    await self._say_online(session)
                    log.info("publishing to %s under %s", broker, self._root)
                    self._session, self._fault = session, None
                    await self._serve(session, back_off)
            except (MqttError, InputError) as error:
                if str(error) != self._fault and not self._leaving:
                    log.warning("broker %s: %s; trying again", broker, error)
                self._fault = str(error)
            finally:
                self._session = None
                self._queue.lost()
            await back_off.pause()

    @property
    def _has_no_records(self) -> bool:
        return self._outbox.empty and not self._played_records

    async def _serve(self, session: Session, back_off: BackOff) -> None:
        self._stale = set(self._state)
        back_off.reset()
        # A subscriber learns from the status whether what follows is from a played file.
        await self._refresh(session, {topic for topic in self._stale if topic.endswith("/status")})
        jobs = self._send_state, self._send_measurements, self._send_records, self._receive
        lanes = [asyncio.create_task(job(session)) for job in jobs]
        try:
            await asyncio.gather(*lanes)
        finally:
            for lane in lanes:
                lane.cancel()

    async def _send_measurements(self, session: Session) -> None:
        while True:
            self._queued.clear()
            if batch := self._queue.take():
                await session.write(batch)
                self._queue.sent()
            if self._queue.empty:
                await self._queued.wait()
            else:
                await asyncio.sleep(0)

    async def _send_state(self, session: Session) -> None:
        while True:
            self._state_changed.clear()
            await self._refresh(session, self._stale - self._alarm_topics)
            await self._state_changed.wait()

    async def _send_records(self, session: Session) -> None:
        while True:
            self._outbox.changed.clear()
            while records := await self._outbox.take():
                messages = [Outgoing(record.topic, record.payload, record.retain) for record in records]
                await session.deliver(messages)
                await self._outbox.confirm()
                self._note_delivered([message for message in messages if message.retain])
            while messages := list(islice(self._played_records, _PLAYED_BATCH_RECORDS)):
                await session.deliver(messages)
                for _ in messages:
                    self._played_records.popleft()
                self._note_delivered([message for message in messages if message.retain])
            # An alarm's present state must not overtake the transitions that led to it.
            if self._has_no_records:
                await self._refresh(session, self._stale & self._alarm_topics)
            await self._outbox.changed.wait()

    async def _receive(self, session: Session) -> None:
        while True:
            received = await session.receive()
            if received.topic != self._root + ONLINE:
                self._on_command(received)
            elif not self._leaving and self.presence.must_answer(received, time.monotonic()):
                await self._say_online(session)
                if received.payload != b"online":
                    # The other's last status and alarms may have replaced ours.
                    for topic, payload in self._state.items():
                        self.retain(topic, payload)

    async def _say_online(self, session: Session) -> None:
        self.presence.said_online()
        await session.deliver([Outgoing(self._root + ONLINE, b"online", True)])

    async def _refresh(self, session: Session, topics: set[str]) -> None:
        messages = [Outgoing(topic, self._state[topic], True) for topic in sorted(topics)]
        await session.deliver(messages)
        self._note_delivered(messages)

    def _note_delivered(self, messages: list[Outgoing]) -> None:
        for topic, payload, _ in messages:
            if self._state.get(topic, payload) == payload:
                self._stale.discard(topic)
            else:
                self._stale.add(topic)


def _boot_mark() -> str:
    """Hosts made from one image share a name, and with one id would throw each other off the broker."""
    with contextlib.suppress(OSError):
        return "-" + Path("/proc/sys/kernel/random/boot_id").read_text()[:6]
    return ""


def _record(topic: str, payload: bytes, retained: bool, message: Message) -> Record:
    if not isinstance(message.payload, EventRecord):
        return Record(topic, payload, retained, "essential")
    return Record(topic, payload, retained, "transition" if message.payload.kind == "alarm" else "event")


async def _wait_until(condition: Callable[[], bool]) -> None:
    while not condition():  # noqa: ASYNC110 - several tasks change what is waited for
        await asyncio.sleep(_POLL_S)
