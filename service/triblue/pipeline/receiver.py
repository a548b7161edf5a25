"""One receiver's pipeline: its events and its operators' commands in, and messages, status and state out."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import msgspec

from triblue.alarms.receiver_alarms import ReceiverAlarmsState
from triblue.cggtts.model import Header
from triblue.cggtts.tracks.maker import TrackMaker
from triblue.config.settings import ReceiverSettings
from triblue.config.setup import Setup
from triblue.payloads.events import AlarmCommand
from triblue.payloads.message import Delivery, Message
from triblue.payloads.status import SourceState
from triblue.payloads.tracks import Track
from triblue.pipeline.front_end import FrontEnd, TrackedEpoch
from triblue.pipeline.stages import EpochClocks, Products, Stages
from triblue.pipeline.status import SourceReport, receiver_status
from triblue.pipeline.stored_pipeline import StoredPipeline
from triblue_drivers.epoch import Epoch
from triblue_drivers.events import Event, PulseDelays, RecordedSetup, RfReport
from triblue_drivers.gnsstime import iso_utc


class Pipeline:
    """`now_unix_s` is the host's time. Without it, as for a file, the data's own time is used."""

    def __init__(
        self,
        settings: ReceiverSettings,
        stored: dict[str, Any] | None = None,
        *,
        folder: bool = False,
        products: Products = Products.ALL,
    ) -> None:
        """`stored` is from `snapshot`. Raises ValueError if it is damaged.

        `folder` says that the source is a watched folder, whose tracks are made day by day from its files.
        """
        kept, self._name = StoredPipeline.of(stored), settings.name
        self._front = FrontEnd(
            settings,
            kept.sky,
            kept.station,
            last_epoch=kept.last_epoch,
            told_advance_ns=kept.told_advance_ns,
            delay_steps=kept.delay_steps,
            exchanges=kept.exchanges,
        )
        if kept.leap_second:
            self._front.add(kept.leap_second)
        self._stages = Stages(
            self._front, kept, products & ~Products.TRACKS if folder else products, folder=folder
        )

    @property
    def interval_s(self) -> float | None:
        return self._front.latest.arcs.interval_s if self._front.latest else None

    @property
    def front(self) -> FrontEnd:
        """For reading the receiver's identity, position and sky."""
        return self._front

    @property
    def calibration_id(self) -> str:
        """Changes with the station's delays, and with the receiver."""
        return self._front.receiver_calibration_id

    @property
    def track_maker(self) -> TrackMaker:
        return self._stages.tracks.maker

    @property
    def recorded_setup(self) -> RecordedSetup:
        """What is in force now, for the raw archive."""
        front = self._front
        known = {"exchanges": front.exchanges, "receiver_caveat": front.evidence.receiver}
        return Setup.of(front.settings, front.info, told_advance_ns=front.told_advance_ns, **known).recorded()

    def pass_epochs_to(self, take: Callable[[Epoch | RecordedSetup], None]) -> None:
        """`take` gets each epoch that counts, and before it the set-up if that is new.

        With a counter, it gets only the epochs that are on the lab's clock.
        """
        self._stages.take_epoch, self._stages.passed_setup = take, None

    def pass_clocks_to(self, take: Callable[[EpochClocks], None]) -> None:
        """`take` gets each epoch's clocks. It needs the product CLOCKS."""
        self._stages.take_clocks = take

    def pass_tracked_to(self, take: Callable[[TrackedEpoch], None]) -> None:
        """`take` gets each epoch as it leaves the front end."""
        self._stages.take_tracked = take

    def pass_tracks_to(self, take: Callable[[tuple[Header, Track]], None]) -> None:
        """`take` gets each track as it ends, with the header that is true of it."""
        self._stages.tracks.take = take

    def handle(self, event: Event, now_unix_s: float | None = None) -> list[Message]:
        return self.begin(event, now_unix_s) + self.catch_up()

    def handle_recorded(self, events: Iterable[Event]) -> Iterator[list[Message]]:
        """The messages that `handle` gives for these events. Another receiver's name ends the track."""
        for event in self._front.in_blocks(events):
            if isinstance(event, list):
                yield from self._stages.handle_block(event)
            elif messages := self._stages.tracks.finish_if_exchanged(event) + self.handle(event):
                yield messages

    def catch_up(self) -> list[Message]:
        """What `begin` left for later: summaries, tracks and alarms."""
        return self._stages.catch_up()

    def begin(self, event: Event, now_unix_s: float | None = None) -> list[Message]:
        """An epoch's own results, so that they can be on their way first. Call `catch_up` before the next."""
        if isinstance(event, RecordedSetup | PulseDelays):
            self._follow_setup(event)
            return []
        if isinstance(event, RfReport):
            self._stages.alarms.add_rf(event)
            return []
        return self._stages.begin(self._front.add(event), now_unix_s)

    def finish(self) -> list[Message]:
        """At the end of a recording: what was still open."""
        return self._stages.begin(self._front.flush(), None) + self.catch_up() + self._stages.finish()

    def tick(self, now_unix_s: float) -> list[Message]:
        return self._stages.alarms.tick(now_unix_s)

    def command(self, command: AlarmCommand, now_unix_s: float) -> list[Message]:
        messages = self._stages.alarms.command(command, now_unix_s)
        if (command.action, command.kind) == ("accept", "site_change"):
            self._stages.site.accept()
        elif (command.action, command.kind) == ("accept", "system_time"):
            self._stages.doubts.watch.accept()
        self._front.receiver_exchanged = self._stages.alarms.receiver_change is not None
        return messages

    def report(self, kind: str, active: bool, message: str, now_unix_s: float) -> list[Message]:
        return self._stages.alarms.report(kind, active, message, now_unix_s)

    def delivered(self, now_unix_s: float) -> list[Message]:
        return self._stages.alarms.delivered(now_unix_s)

    def status(
        self,
        state: SourceState,
        reason: str | None,
        counters: Mapping[str, int],
        now_unix_s: float | None = None,
    ) -> Message:
        if now_unix_s is None and self._front.latest:
            stamp = self._front.latest.now.iso
        else:
            stamp = iso_utc(time.time() if now_unix_s is None else now_unix_s)
        source, stages = SourceReport(state, reason, counters), self._stages
        status = receiver_status(
            stamp, source, self._front, stages.epochs, stages.latest_clocks, stages.verdict()
        )
        return Message(f"{self._name}/status", status, Delivery.STATE)

    def cggtts_header(self, system: str) -> Header | None:
        return self._stages.tracks.header(system, self._front.locator.position_m, self._front.evidence)

    def snapshot(self) -> dict[str, Any]:
        front, stages = self._front, self._stages
        stages.jump_screen.catch_up()
        stored = StoredPipeline(
            alarms=stages.alarms.snapshot(),
            sky=front.sky.snapshot(),
            station=front.locator.snapshot(),
            multipath=stages.multipath.snapshot(),
            sky_map=stages.summaries.sky_map.snapshot(),
            combination=stages.timer.combination.snapshot(),
            tracks=stages.tracks.maker.snapshot(),
            clock=stages.clock.snapshot(),
            site=stages.site.snapshot(),
            doubts=stages.doubts.snapshot(),
            last_epoch=front.last_epoch,
            leap_second=front.leap_second,
            told_advance_ns=front.told_advance_ns,
            delay_steps=front.delay_steps.snapshot(),
            exchanges=front.exchanges,
        )
        return dict(msgspec.to_builtins(stored))

    def alarm_snapshot(self) -> dict[str, Any]:
        """The part of `snapshot` under the key `alarms`."""
        return dict(msgspec.to_builtins(self._stages.alarms.snapshot()))

    def snapshot_for_another_receiver(self, change: str) -> dict[str, Any]:
        """What carries over to a receiver that has taken this one's place. `change` is "X, and is now Y"."""
        alarms = self._stages.alarms.snapshot_for_another_receiver(change)
        return dict(msgspec.to_builtins(StoredPipeline(alarms=alarms, exchanges=self._front.exchanges + 1)))

    def _follow_setup(self, told: RecordedSetup | PulseDelays) -> None:
        """Goes on as the daemon did when it was started with other settings, or met another receiver."""
        front = self._front
        starts, had_setup, exchanges = front.starts, front.setup is not None, front.exchanges
        front.add(told)
        if had_setup and front.exchanges != exchanges:
            self._stages.start(
                StoredPipeline(alarms=ReceiverAlarmsState(self._stages.alarms.snapshot().board))
            )
        elif front.starts != starts:
            self._stages.start(StoredPipeline.of(self.snapshot()))
