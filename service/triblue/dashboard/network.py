"""Everything that the broker has told us, in bounded memory.

`Network.receive` takes any bytes on any topic and never raises: what is malformed or over a limit is counted
and ignored. Measurements are thinned to one a second before they are decoded. No I/O.
"""

import re
from collections.abc import Callable
from typing import Any, Protocol

import msgspec

from triblue.dashboard import headline
from triblue.dashboard.source import Latest, Source
from triblue.dashboard.times import unix_s
from triblue.mqtt.schema import TopicAddress, locate
from triblue.payloads.events import Alarm, AlarmCommand, EventRecord
from triblue.payloads.measurements import SkyMap
from triblue.payloads.status import Status
from triblue.payloads.topics import parse_topic
from triblue.payloads.tracks import Track
from triblue_drivers.signals import SYSTEMS

MAX_SOURCES = 512
MAX_TOPICS_PER_SOURCE = 128
MAX_TOPIC_CHARACTERS = 256
MAX_PAYLOAD_BYTES = 256 * 1024
MAX_HELD_BYTES = 32 * 1024 * 1024
ABANDONED_S = 3600.0  # when full, a source that has been silent this long gives way to a new one

_LEADING_TIME = re.compile(rb'\{"time":"([-0-9T:.]{19,29}Z)"')
_MALFORMED = (msgspec.MsgspecError, ValueError, OverflowError, RecursionError)

Listener = Callable[[TopicAddress, Any, float], None]  # given the decoded payload and its time


class PlayedHistory(Protocol):
    """Takes the messages of played files, which the listener never gets."""

    def add(self, address: TopicAddress, message: Any, time_s: float) -> None: ...

    def forget(self, source: str) -> None: ...


class Network:
    def __init__(
        self, prefix: str, listener: Listener | None = None, played: PlayedHistory | None = None
    ) -> None:
        self.sources: dict[str, Source] = {}
        self.online: dict[str, bool] = {}  # by station
        self.connected = False
        self.received = self.malformed = self.over_limit = 0
        self._prefix = prefix
        self._listener, self._played = listener, played
        self._held_bytes = 0

    def set_connected(self, connected: bool) -> None:
        self.connected = connected

    def sorted_sources(self) -> list[Source]:
        return sorted(self.sources.values(), key=lambda source: (source.station, source.is_link, source.name))

    def state(self, source: Source, now_s: float) -> str:
        """`offline`, `stale`, or what the source says of itself. A retained status outlives its daemon."""
        if self.online.get(source.station) is False:
            return "offline"
        status = source.latest.get("status")
        said: str = status.decoded().state if status else "streaming"
        if said != "streaming" or not source.is_stale(now_s):
            return said
        return "waiting" if source.age_s(now_s) is None else "stale"

    def awaits_upload(self, source: Source, now_s: float) -> bool:
        """Whether it waits as a folder does between uploads. Its daemon raises `no_data` if one is late."""
        if self.state(source, now_s) != "waiting":
            return False
        if not source.is_link:
            return any(alarm.kind == "no_data" and not alarm.active for alarm in source.decoded("alarm"))
        names = [name for status in source.decoded("status") for name in (status.a, status.b)]
        sides = [self.sources.get(name) for name in names]
        idle = [side for side in sides if not side or self.state(side, now_s) != "streaming"]
        return bool(idle) and all(
            side and not side.is_link and self.awaits_upload(side, now_s) for side in idle
        )

    def receive(self, topic: str, payload: bytes, retained: bool, now_s: float) -> None:
        self.received += 1
        if len(payload) > MAX_PAYLOAD_BYTES or len(topic) > MAX_TOPIC_CHARACTERS:
            self.over_limit += 1
            return
        parts = parse_topic(self._prefix, topic)
        address = parts and locate(parts)
        if parts and not parts.owner:
            self._take_online(parts.station, payload)
        elif address and not payload:
            self._clear(address)
        elif address:
            try:
                self._take(address, payload, retained, now_s)
            except _MALFORMED:
                self.malformed += 1

    def _take_online(self, station: str, payload: bytes) -> None:
        if not payload:
            self.online.pop(station, None)
        elif payload not in (b"online", b"offline"):
            self.malformed += 1
        elif station in self.online or len(self.online) < MAX_SOURCES:
            if payload == b"online" and self.online.get(station) is False:
                # It may be another daemon. One that plays a file says so again, before anything else.
                for source in self.sources.values():
                    source.is_playing &= source.station != station
            self.online[station] = payload == b"online"
        else:
            self.over_limit += 1

    def _clear(self, address: TopicAddress) -> None:
        """An empty payload is how MQTT withdraws a retained message. Without its status a source is gone."""
        source = self.sources.get(address.source)
        if source and address.topic == "status":
            self._forget(source)
        elif source and (latest := source.latest.pop(address.topic, None)):
            self._held_bytes -= len(latest.payload)

    def _forget(self, source: Source) -> None:
        self._held_bytes -= sum(len(latest.payload) for latest in source.latest.values())
        del self.sources[source.id]

    def _take(self, address: TopicAddress, payload: bytes, retained: bool, now_s: float) -> None:
        source = self.sources.get(address.source)
        before = source.latest.get(address.topic) if source else None
        measurement = address.type.period_s is not None
        if measurement and (retained or (before and _same_second(payload, before.time_s))):
            return
        message: Any = msgspec.json.decode(payload, type=address.type.payload)
        if isinstance(message, AlarmCommand):
            return
        time_s = unix_s(message.time)
        source = source or self._admit(address.source, now_s)
        growth = len(payload) - (len(before.payload) if before else 0)
        if (
            source is None
            or self._held_bytes + growth > MAX_HELD_BYTES
            or (before is None and len(source.latest) >= MAX_TOPICS_PER_SOURCE)
        ):
            self.over_limit += 1
            return
        if address.topic == "status":
            self._take_playback(source, address, message.playback_id)
        # Retained messages come in any order, so an alarm waits for the status to say whether it is played.
        # A retained sky map is not stored at all: it may be a played file's, and would replace the live one.
        waits = isinstance(message, Alarm) and "status" not in source.latest
        if not (retained and (waits or isinstance(message, SkyMap))):
            self._record(source, address, message, time_s)
        if (
            isinstance(message, Track)
            and message.system in tuple(SYSTEMS)
            and (clock := headline.of_message(f"cggtts/{message.system}", message, time_s))
        ):
            source.note_track_clock(clock)
        source.heard_s = now_s
        if address.topic.startswith("track"):
            source.note_track(time_s, now_s)
        if isinstance(message, EventRecord | Track):
            return
        if address.topic.startswith("track") and before and time_s < before.time_s:
            return  # uploads come in any order
        step_s = abs(time_s - before.time_s) if before else 0.0
        source.latest[address.topic] = Latest(address.type, payload, time_s, step_s)
        self._held_bytes += growth
        if measurement:
            source.note_measurement(time_s, now_s)
        elif isinstance(message, Status):
            source.interval_s = message.interval_s or 0.0

    def _take_playback(self, source: Source, status: TopicAddress, playback_id: int) -> None:
        if playback_id != source.playback_id:
            self._held_bytes -= source.forget_measurements()
            if self._played:
                self._played.forget(source.id)
        source.playback_id, source.is_playing = playback_id, bool(playback_id)
        if "status" not in source.latest:
            for topic, alarm in source.current("alarm").items():
                address = status._replace(topic=topic, type=alarm.type)
                self._record(source, address, alarm.decoded(), alarm.time_s)

    def _record(self, source: Source, address: TopicAddress, message: Any, time_s: float) -> None:
        if not source.is_playing and self._listener:
            self._listener(address, message, time_s)
        elif source.is_playing and self._played:
            self._played.add(address, message, time_s)

    def _admit(self, source_id: str, now_s: float) -> Source | None:
        if len(self.sources) >= MAX_SOURCES:
            quietest = min(self.sources.values(), key=lambda source: source.heard_s)
            if now_s - quietest.heard_s < ABANDONED_S:
                return None
            self._forget(quietest)
        self.sources[source_id] = Source(source_id, now_s)
        return self.sources[source_id]


def _same_second(payload: bytes, time_s: float) -> bool:
    # Rounded, not cut: tags such as x.997 and x.001 drift across the whole second.
    leading = _LEADING_TIME.match(payload)
    return leading is not None and round(unix_s(leading[1].decode())) == round(time_s)
