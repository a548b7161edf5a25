"""One receiver's pipeline, joined to the publisher. A feed gives it events and tells it the link's state."""

import asyncio
import logging
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable
from typing import Any

import msgspec

from triblue.daemon.identity import Identity
from triblue.daemon.narrator import Narrator
from triblue.daemon.services import Services
from triblue.daemon.track_filer import TrackFiler
from triblue.payloads.events import AlarmCommand, EventRecord
from triblue.payloads.message import Delivery, Message
from triblue.payloads.status import LinkState, Status
from triblue.payloads.tracks import Track
from triblue.pipeline import Pipeline
from triblue.secrets import redact
from triblue.settings import ReceiverSettings
from triblue_drivers.ephemeris import Ephemeris, Klobuchar
from triblue_drivers.epoch import Epoch
from triblue_drivers.events import AntennaPosition, Event, Notice, ReceiverInfo
from triblue_drivers.gnsstime import GpsTime

_STATUS_TICKS = 5
_FAILURES_TO_RESTART = 5
_MOST_EPHEMERIDES = 300
_SENDING_S = 0.005
_STATUS_COUNTERS = ("bytes", "frames", "bad_frames", "junk_bytes", "unknown_signals", "reconnects")

log = logging.getLogger(__name__)


class Monitor:
    """`live` is False for files: their results carry the data's own time, and none may be dropped."""

    def __init__(
        self, settings: ReceiverSettings, services: Services, pipeline: Pipeline, *, live: bool, keeps: bool
    ) -> None:
        self.settings = settings
        self.services = services
        self.pipeline = pipeline
        self.live = live
        self.keeps = keeps  # whether what it learns is stored
        self.counters: Counter[str] = Counter()
        self.epochs = 0
        self.latest: GpsTime | None = None
        self.intake: dict[str, Any] = {}
        self.identity = Identity({})
        self.replaced = False  # the state on disk is that of another receiver
        self.navigation: list[Event] = []  # from the files that the settings name
        self.tracks = TrackFiler(settings, services, keeps=keeps)
        self.expects_data = True
        # A receiver's own CGGTTS and ours from its RINEX have the same ids, so only one goes on the topic.
        self.has_own_track: Callable[[Track], bool] = lambda _: False
        self._link: tuple[LinkState, str | None] = ("disconnected", "starting")
        # What a stream tells but rarely, for a pipeline that has to start afresh.
        self._told_once: dict[type, Event] = {}
        self._ephemerides: deque[Event] = deque(maxlen=_MOST_EPHEMERIDES)
        self._failures = 0
        self._behind = False
        self._narrator = Narrator(settings.name)

    def handle(self, events: Iterable[Event]) -> None:
        now_unix_s = time.time() if self.live else None
        for event in events:
            self.catch_up()
            if isinstance(event, Notice):
                event = Notice(_publishable(event.message))
                log.warning("%s: %s", self.settings.name, event.message)
            elif isinstance(event, ReceiverInfo):
                self.identity.hear(event)
                self._told_once[ReceiverInfo] = event
            elif isinstance(event, AntennaPosition | Klobuchar):
                self._told_once[type(event)] = event
            elif isinstance(event, Ephemeris):
                self._ephemerides.append(event)
            elif self.live and isinstance(event, Epoch) and (change := self.identity.change()):
                self._meet_new_receiver(change)
            try:
                messages = self.pipeline.begin(event, now_unix_s)
            except Exception:
                self._failed()
                continue
            self.publish(messages)
            if isinstance(event, Epoch):
                self.epochs += 1
                self.latest = event.time
                self._behind = True
                self.set_link("streaming")
        if self._behind and self.live:
            asyncio.get_running_loop().call_later(_SENDING_S, self.catch_up)
        else:
            self.catch_up()

    def catch_up(self) -> None:
        """Does the part of the latest epoch that waited for its measurements to be sent."""
        if not self._behind:
            return
        self._behind = False
        try:
            messages = self.pipeline.catch_up()
        except Exception:
            self._failed()
        else:
            self._failures = 0
            self.publish(messages)

    def publish(self, messages: Iterable[Message]) -> None:
        alarm_changed = False
        for message in messages:
            payload = message.payload
            if isinstance(payload, Track):
                if header := self.pipeline.cggtts_header(payload.system):
                    self.tracks.add(header, payload)
                if self.has_own_track(payload):
                    continue
            elif isinstance(payload, EventRecord) and payload.kind == "alarm":
                self._narrator.alarm(payload)
            alarm_changed |= message.delivery is Delivery.RECORDED_STATE
            self.services.publisher.publish(message, live=self.live)
        if alarm_changed:
            self.keep_alarm_state()

    def keep_alarm_state(self) -> None:
        if self.keeps:
            state = msgspec.json.encode(self.pipeline.alarm_snapshot())
            self.services.outbox.keep(f"{self.settings.name}/alarms", state)

    def set_link(self, state: LinkState, reason: str | None = None) -> None:
        if (state, reason) == self._link:
            return
        self._link = state, reason
        level = logging.WARNING if state == "disconnected" and self.expects_data else logging.INFO
        if reason:
            log.log(level, "%s: %s", self.settings.name, reason)
        self.publish_status()

    def publish_status(self) -> None:
        state, reason = self._link
        counters = {name: self.counters[name] for name in _STATUS_COUNTERS}
        counters["dropped_messages"] = self.services.publisher.dropped(self.settings.name)
        counters["simulated"] = int(self.services.simulated)
        message = self.pipeline.status(state, reason and _publishable(reason), counters, time.time())
        self.publish([message])
        if isinstance(message.payload, Status):
            self._narrator.hear(message.payload)

    def command(self, command: AlarmCommand) -> None:
        self.publish(self.pipeline.command(command, time.time()))

    async def keep_ticking(self) -> None:
        every = max(_STATUS_TICKS, round(self.services.settings.mqtt.publish_interval_s))
        ticks = 0
        while True:
            now_unix_s, fault = time.time(), self.services.disk.fault(self.settings.name)
            self.publish(self.pipeline.report("disk", fault is not None, fault or "", now_unix_s))
            if self.expects_data:
                self.publish(self.pipeline.tick(now_unix_s))
            if ticks % every == 0:
                self.publish_status()
            ticks += 1
            await asyncio.sleep(1)

    def _failed(self) -> None:
        log.exception("%s: a fault in triblue lost one message of the receiver", self.settings.name)
        self._failures += 1
        if self._failures >= _FAILURES_TO_RESTART:
            self._failures = 0
            self.set_link("waiting", "a fault in triblue keeps recurring, so its estimators start afresh")
            self._start_afresh(self.pipeline.alarm_snapshot())

    def _meet_new_receiver(self, change: str) -> None:
        log.warning("%s: the receiver was %s: learning it afresh", self.settings.name, change)
        self.replaced = True
        self._start_afresh({"board": self.pipeline.alarm_snapshot()["board"]})
        self.keep_alarm_state()

    def _start_afresh(self, alarms: dict[str, Any]) -> None:
        self.pipeline = Pipeline(self.settings, {"alarms": alarms})
        for event in *self.navigation, *self._ephemerides, *self._told_once.values():
            self.pipeline.handle(event)


def _publishable(text: str) -> str:
    """Without secrets, and without the bytes of a file name that is not UTF-8, which JSON cannot carry."""
    return redact(text).encode(errors="replace").decode()
