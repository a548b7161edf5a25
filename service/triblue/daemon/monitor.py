"""One receiver's pipeline, joined to the publisher. A source gives it events and tells it its own state."""

import asyncio
import logging
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal, cast

from triblue.config.secrets import redact
from triblue.config.settings import ReceiverSettings
from triblue.daemon.identity import Identity
from triblue.daemon.process.logs import ReceiverLog
from triblue.daemon.services import Services
from triblue.daemon.stored_state import StoredState, alarms_row
from triblue.daemon.track_filer import TrackFiler
from triblue.payloads.events import AlarmCommand, EventRecord
from triblue.payloads.message import Delivery, Message
from triblue.payloads.status import SourceState, Status
from triblue.payloads.tracks import Track
from triblue.pipeline import Pipeline
from triblue.pipeline.status import LatestTracks, with_uploaded_tracks
from triblue_drivers.ephemeris import Ephemeris, Klobuchar, UtcOffset
from triblue_drivers.epoch import Epoch
from triblue_drivers.events import (
    AntennaPosition,
    Event,
    Notice,
    NoticeWithdrawn,
    PulseDelays,
    ReceiverInfo,
    RecordedSetup,
)
from triblue_drivers.gnsstime import GpsTime

SourceKind = Literal["live", "file", "folder"]

_STATUS_EVERY_S = 5
_FAILURES_TO_RESTART = 5  # in a row: the estimators' state is then the likely cause
_MAX_EPHEMERIDES = 300
_MAX_NOTICE_SUBJECTS = 100
_SENDING_S = 0.005  # an epoch's measurements get this head start on the rest of its work
_STATUS_COUNTERS = ("bytes", "frames", "bad_frames", "junk_bytes", "unknown_signals", "reconnects")

log = logging.getLogger(__name__)


class Monitor:
    def __init__(
        self,
        settings: ReceiverSettings,
        services: Services,
        kind: SourceKind,
        pipeline: Pipeline,
        identity: Identity,
    ) -> None:
        self.settings = settings
        self.services = services
        self.pipeline = pipeline
        self.identity = identity
        self.navigation: list[Event] = []  # from the files that the settings name
        # The results of files carry the data's own time, and none of them may be dropped.
        self.live = kind == "live"
        # A recording neither uses nor changes what was learned, so it gives what `replay` gives.
        self.persistent = kind != "file"
        self.counters: Counter[str] = Counter()
        self.epochs = 0
        self.commands = 0
        self.uploaded: LatestTracks | None = None  # of a receiver that writes CGGTTS itself
        self.latest: GpsTime | None = None
        self.tracks = TrackFiler(settings, services, persistent=self.persistent)
        self._expects_data = True
        self._kind = kind
        self._take_event: Callable[[Event], None] | None = None
        self._notices: dict[str, Sequence[str]] = {}  # by subject
        self._source_state: tuple[SourceState, str | None] = ("disconnected", "starting")
        # A receiver sends these seldom, so they are kept for a pipeline that has to start afresh.
        self._told_once: dict[type, Event] = {}
        self._ephemerides: deque[Event] = deque(maxlen=_MAX_EPHEMERIDES)
        self._failures = 0
        self._behind = False
        self._log = ReceiverLog(settings.name)

    def handle(self, events: Iterable[Event]) -> None:
        now_unix_s = time.time() if self.live else None
        for event in events:
            if self.live and isinstance(event, RecordedSetup):
                continue  # an archive that is sent to a port: the config is in force
            self.catch_up()
            if isinstance(event, Notice):
                event = Notice(_publishable(event.message))
                log.warning("%s: %s", self.settings.name, event.message)
            elif isinstance(event, NoticeWithdrawn):
                event = NoticeWithdrawn(_publishable(event.message))
            elif isinstance(event, ReceiverInfo):
                self.identity.note(event)
                self._told_once[ReceiverInfo] = event
            elif isinstance(event, AntennaPosition | Klobuchar | PulseDelays | RecordedSetup):
                self._told_once[type(event)] = event
            elif isinstance(event, Ephemeris | UtcOffset):
                self._ephemerides.append(event)
            elif self.live and isinstance(event, Epoch):
                self.check_identity()
            try:
                if self._take_event and not isinstance(event, Epoch | RecordedSetup):
                    self._take_event(event)
                messages = self.pipeline.begin(event, now_unix_s)
            except Exception:
                self._failed()
                continue
            self.publish(messages)
            if isinstance(event, Epoch):
                self.epochs += 1
                self.latest = event.time
                self._behind = True
                self.set_source_state("streaming")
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
                    self.tracks.add(header, payload, self.pipeline.front.settings.cggtts)
            elif isinstance(payload, EventRecord) and payload.kind == "alarm":
                self._log.alarm(payload)
            alarm_changed |= message.delivery is Delivery.RECORDED_STATE
            self.services.publisher.publish(message, live=self.live)
        if alarm_changed:
            self.keep_alarm_state()

    def keep_alarm_state(self) -> None:
        if self.persistent:
            state = StoredState({"alarms": self.pipeline.alarm_snapshot()})
            alarms_row(self.settings.name, self.services).save(state)

    def set_source_state(self, state: SourceState, reason: str | None = None) -> None:
        if (state, reason) == self._source_state:
            return
        self._source_state = state, reason
        level = logging.WARNING if state == "disconnected" and self._expects_data else logging.INFO
        if reason:
            log.log(level, "%s: %s", self.settings.name, reason)
        self.publish_status()

    def end(self, reason: str) -> None:
        """No more data will come, and that is no cause for `no_data`."""
        self._expects_data = False
        self.set_source_state("disconnected", reason)

    def pass_events_to(self, take: Callable[[Event], None]) -> None:
        """Of the epochs, `take` gets those that count, and on the lab's clock if there is a counter."""
        self._take_event = take
        self.pipeline.pass_epochs_to(take)

    def add_navigation(self, events: list[Event]) -> None:
        """From a file that the settings name."""
        self.navigation += events
        self.handle(events)

    def set_notices(self, subject: str, messages: Sequence[str]) -> None:
        """These stand in the status, in place of the subject's earlier ones."""
        before = self._notices.get(subject, ())
        if messages:
            self._notices[subject] = messages
        elif before:
            del self._notices[subject]
        if gone := [NoticeWithdrawn(message) for message in before if message not in messages]:
            self.handle(gone)
        if new := [Notice(message) for message in messages if message not in before]:
            self.handle(new)
            self.publish_status()
        if len(self._notices) > _MAX_NOTICE_SUBJECTS:
            self.set_notices(next(iter(self._notices)), ())

    def set_notice(self, subject: str, message: str | None) -> None:
        """None withdraws the subject's notices."""
        self.set_notices(subject, [message] if message else [])

    def add_notice(self, subject: str, message: str) -> None:
        if message not in (before := self._notices.get(subject, ())):
            self.set_notices(subject, [*before, message])

    def check_identity(self) -> None:
        """Before an epoch: starts afresh if another receiver has taken the place of the last."""
        if change := self.identity.change():
            log.warning("%s: the receiver was %s: learning it afresh", self.settings.name, change)
            self._start_afresh(self.pipeline.snapshot_for_another_receiver(change))
            self.keep_alarm_state()

    def forget_station(self) -> None:
        """What was learned came from another station. A new receiver is still noticed by its name."""
        self._told_once.clear()
        self._start_afresh({"alarms": self.pipeline.alarm_snapshot()})

    def publish_status(self) -> None:
        status = self.status()
        self.publish([Message(f"{self.settings.name}/status", status, Delivery.STATE)])
        self._log.status(status)

    def status(self) -> Status:
        state, reason = self._source_state
        counters = {name: self.counters[name] for name in _STATUS_COUNTERS}
        counters["dropped_messages"] = self.services.publisher.dropped(self.settings.name)
        counters["simulated"] = int(self.services.simulated)
        message = self.pipeline.status(state, reason and _publishable(reason), counters, time.time())
        status = cast("Status", message.payload)
        status.recording_ended = int(not self._expects_data)
        if not self.uploaded:
            return status
        systems, last_epoch = self.settings.timing_systems, self.pipeline.front.last_epoch
        return with_uploaded_tracks(status, self.uploaded, systems, last_epoch)

    def handle_command(self, command: AlarmCommand) -> None:
        self.commands += 1
        self.publish(self.pipeline.command(command, time.time()))

    async def keep_ticking(self) -> None:
        every = max(_STATUS_EVERY_S, round(self.services.settings.mqtt.publish_interval_s))
        ticks = 0
        while True:
            now_unix_s, fault = time.time(), self.services.disk.fault(self.settings.name)
            self.publish(self.pipeline.report("disk", fault is not None, fault or "", now_unix_s))
            self.set_notice("station name", self.services.publisher.presence.warning)
            if self._expects_data:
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
            self.set_source_state(
                "waiting", "a fault in triblue keeps recurring, so its estimators start afresh"
            )
            self._start_afresh({"alarms": self.pipeline.alarm_snapshot()})

    def _start_afresh(self, stored: dict[str, Any]) -> None:
        self.pipeline = Pipeline(self.settings, stored, folder=self._kind == "folder")
        if self._take_event:
            self.pipeline.pass_epochs_to(self._take_event)
        notices = [
            Notice(_publishable(message)) for messages in self._notices.values() for message in messages
        ]
        for event in *self.navigation, *self._ephemerides, *self._told_once.values(), *notices:
            self.pipeline.handle(event)


def _publishable(text: str) -> str:
    """Without secrets, and without the bytes of a file name that is not UTF-8, which JSON cannot carry."""
    return redact(text).encode(errors="replace").decode()
