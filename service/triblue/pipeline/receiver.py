"""The way of an epoch: arcs, sky, multipath, time, then tracks and alarms.

A step runs only if one of its `Products` is wanted.

An epoch passes the same steps live and in a recording, and gives the same messages. Live, the steps that
make its own results come first, so that those can be on their way. In a recording a block of epochs takes
each step together, which is quicker because that step's code and data stay in the processor's cache.
So a step leaves what it found in the epoch's `_Work`, and must never overwrite what it gave for another.
"""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import Flag, auto
from typing import Any, NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace

from triblue.alarms.board import Finding
from triblue.alarms.receiver_alarms import ReceiverAlarms, ReceiverAlarmsState
from triblue.alarms.site_change import SiteWatch
from triblue.cggtts.model import Header
from triblue.cggtts.tracks.maker import TrackMaker
from triblue.config.settings import ReceiverSettings
from triblue.config.setup import Setup
from triblue.estimators.multipath.samples import Samples
from triblue.geometry.sky import SkyView
from triblue.payloads.events import AlarmCommand
from triblue.payloads.measurements import Clock
from triblue.payloads.message import Delivery, Message
from triblue.payloads.status import SourceState
from triblue.payloads.tracks import Track
from triblue.pipeline.clock_stage import ClockOutcome, ClockStage
from triblue.pipeline.doubts import Doubts
from triblue.pipeline.epoch_messages import EpochMessages, SatelliteColumns, satellite_columns
from triblue.pipeline.event_messages import EventMessages
from triblue.pipeline.front_end import FrontEnd, Location, TrackedEpoch
from triblue.pipeline.jump_screen import JumpScreen
from triblue.pipeline.multipath_stage import BATCH_S, MultipathResult, MultipathStage
from triblue.pipeline.status import SourceReport, receiver_status
from triblue.pipeline.stored_pipeline import StoredPipeline
from triblue.pipeline.summaries import Summaries
from triblue.pipeline.track_stage import TrackStage
from triblue.timing.clock.receiver_changes import EpochChanges
from triblue.timing.counter import untied_reason
from triblue.timing.satellite_time import SatelliteTimer, SatelliteTimes
from triblue.timing.verdict import Verdict, judge_systems
from triblue_drivers.epoch import Epoch
from triblue_drivers.events import Event, PulseDelays, RecordedSetup, RfReport
from triblue_drivers.gnsstime import iso_utc

_MAX_SPAN_S = 60.0  # one epoch stands for no more time than this in what is learned
_NOT_JUDGED = Finding(None, "")


class Products(Flag):
    NONE = 0  # only the front end runs
    CLOCKS = auto()  # each epoch's clocks, the events and the alarms
    DETAILS = auto()  # with CLOCKS: each epoch's rows, the summaries and the watch on the site
    TRACKS = auto()
    MONITORING = CLOCKS | DETAILS
    ALL = MONITORING | TRACKS


class EpochClocks(NamedTuple):
    """An epoch's clocks, with what their messages leave out."""

    tracked: TrackedEpoch
    clocks: list[Clock]
    satellites: SatelliteColumns
    outcome: ClockOutcome


@dataclass(slots=True)
class _Work:
    """An epoch on its way. Each step fills in its part."""

    tracked: TrackedEpoch
    view: SkyView
    changes: EpochChanges
    now_unix_s: float | None
    messages: list[Message] = field(default_factory=list)
    multipath: MultipathResult = field(init=False)
    times: SatelliteTimes = field(init=False)
    spikes: list[Message] = field(init=False)
    columns: SatelliteColumns = field(init=False)
    clocks: list[Clock] = field(default_factory=list)
    batch: Samples | None = field(init=False)
    clock: ClockOutcome = field(init=False)
    multipath_finding: Finding = field(init=False)
    system_time_finding: Finding = field(init=False)
    site_finding: Finding = _NOT_JUDGED

    def take_messages(self) -> list[Message]:
        messages, self.messages = self.messages, []
        return messages


_Step = Callable[[_Work], None]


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
        self._folder = folder
        self._products = products & ~Products.TRACKS if folder else products
        self._tells_clocks, self._tells_details = Products.CLOCKS in products, Products.DETAILS in products
        self._block_passes = self._order_of_steps()
        steps = [step for block_pass in self._block_passes for step in block_pass]
        own_results = self._estimate, self._list_satellites, self._tell_clocks
        self._first_steps: list[_Step] = [step for step in steps if step in own_results]
        self._later_steps = [step for step in steps if step not in own_results]
        self._take_tracked: Callable[[TrackedEpoch], None] | None = None
        self._take_clocks: Callable[[EpochClocks], None] | None = None
        self._begun: _Work | None = None
        self._tracks = TrackStage(self._front)
        self._start_stages(kept)
        self._events = EventMessages(settings.name)
        self._clocks: list[Clock] = []  # of the latest epoch
        self._timed_systems: set[str] = set()
        self._epochs = 0
        self._take_epoch: Callable[[Epoch | RecordedSetup], None] | None = None
        self._passed_setup: tuple[object, ...] | None = None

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
        return f"{self._front.calibration_id}-{self._front.exchanges}"

    @property
    def track_maker(self) -> TrackMaker:
        return self._tracks.maker

    @property
    def recorded_setup(self) -> RecordedSetup:
        """What is in force now, for the raw archive."""
        front = self._front
        known = {"exchanges": self._front.exchanges, "receiver_caveat": front.evidence.receiver}
        return Setup.of(front.settings, front.info, told_advance_ns=front.told_advance_ns, **known).recorded()

    def pass_epochs_to(self, take: Callable[[Epoch | RecordedSetup], None]) -> None:
        """`take` gets each epoch that counts, and before it the set-up if that is new.

        With a counter, it gets only the epochs that are on the lab's clock.
        """
        self._take_epoch, self._passed_setup = take, None

    def pass_clocks_to(self, take: Callable[[EpochClocks], None]) -> None:
        """`take` gets each epoch's clocks. It needs the product CLOCKS."""
        self._take_clocks = take

    def pass_tracked_to(self, take: Callable[[TrackedEpoch], None]) -> None:
        """`take` gets each epoch as it leaves the front end."""
        self._take_tracked = take

    def pass_tracks_to(self, take: Callable[[tuple[Header, Track]], None]) -> None:
        """`take` gets each track as it ends, with the header that is true of it."""
        self._tracks.take = take

    def handle(self, event: Event, now_unix_s: float | None = None) -> list[Message]:
        return self.begin(event, now_unix_s) + self.catch_up()

    def handle_recorded(self, events: Iterable[Event]) -> Iterator[list[Message]]:
        """The messages that `handle` gives for these events. Another receiver's name ends the track."""
        for event in self._front.in_blocks(events):
            if isinstance(event, list):
                yield from self._handle_block(event)
            elif messages := self._tracks.finish_if_exchanged(event) + self.handle(event):
                yield messages

    def catch_up(self) -> list[Message]:
        """What `begin` left for later: summaries, tracks and alarms."""
        work, self._begun = self._begun, None
        if work is None:
            return []
        _run([work], self._later_steps)
        return work.take_messages()

    def begin(self, event: Event, now_unix_s: float | None = None) -> list[Message]:
        """An epoch's own results, so that they can be on their way first. Call `catch_up` before the next."""
        if isinstance(event, RecordedSetup | PulseDelays):
            self._follow_setup(event)
            return []
        if isinstance(event, RfReport):
            self._alarms.add_rf(event)
            return []
        return self._begin(self._front.add(event), now_unix_s)

    def finish(self) -> list[Message]:
        """At the end of a recording: what was still open."""
        messages = self._begin(self._front.flush(), None) + self.catch_up()
        if not self._front.latest:
            return messages
        now, tracks = self._front.latest.now, self._tracks.finish()
        if not self._tells_details:
            return messages + tracks
        return [
            *messages,
            *(self._events.spike(now, each, ended=True) for each in self._multipath.episodes.close()),
            *tracks,
            *self._summaries.sky_maps(now),
            Message(f"{self._name}/site", self._site.judge(now.iso), Delivery.STATE),
        ]

    def tick(self, now_unix_s: float) -> list[Message]:
        return self._alarms.tick(now_unix_s)

    def command(self, command: AlarmCommand, now_unix_s: float) -> list[Message]:
        messages = self._alarms.command(command, now_unix_s)
        if (command.action, command.kind) == ("accept", "site_change"):
            self._site.accept()
        elif (command.action, command.kind) == ("accept", "system_time"):
            self._doubts.watch.accept()
        self._front.receiver_exchanged = self._alarms.receiver_change is not None
        return messages

    def report(self, kind: str, active: bool, message: str, now_unix_s: float) -> list[Message]:
        return self._alarms.report(kind, active, message, now_unix_s)

    def delivered(self, now_unix_s: float) -> list[Message]:
        return self._alarms.delivered(now_unix_s)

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
        source = SourceReport(state, reason, counters)
        status = receiver_status(stamp, source, self._front, self._epochs, self._clocks, self._verdict())
        return Message(f"{self._name}/status", status, Delivery.STATE)

    def cggtts_header(self, system: str) -> Header | None:
        return self._tracks.header(system, self._front.locator.position_m, self._front.evidence)

    def snapshot(self) -> dict[str, Any]:
        self._jump_screen.catch_up()
        stored = StoredPipeline(
            alarms=self._alarms.snapshot(),
            sky=self._front.sky.snapshot(),
            station=self._front.locator.snapshot(),
            multipath=self._multipath.snapshot(),
            sky_map=self._summaries.sky_map.snapshot(),
            combination=self._timer.combination.snapshot(),
            tracks=self._tracks.maker.snapshot(),
            clock=self._clock.snapshot(),
            site=self._site.snapshot(),
            doubts=self._doubts.snapshot(),
            last_epoch=self._front.last_epoch,
            leap_second=self._front.leap_second,
            told_advance_ns=self._front.told_advance_ns,
            delay_steps=self._front.delay_steps.snapshot(),
            exchanges=self._front.exchanges,
        )
        return dict(msgspec.to_builtins(stored))

    def alarm_snapshot(self) -> dict[str, Any]:
        """The part of `snapshot` under the key `alarms`."""
        return dict(msgspec.to_builtins(self._alarms.snapshot()))

    def snapshot_for_another_receiver(self, change: str) -> dict[str, Any]:
        """What carries over to a receiver that has taken this one's place. `change` is "X, and is now Y"."""
        alarms = self._alarms.snapshot_for_another_receiver(change)
        return dict(msgspec.to_builtins(StoredPipeline(alarms=alarms, exchanges=self._front.exchanges + 1)))

    def _order_of_steps(self) -> list[list[_Step]]:
        """Each list is one pass over a block. Steps in one pass feed each other from epoch to epoch."""
        return [
            [self._estimate, self._digest],
            [self._list_satellites],
            [self._tell_clocks],
            [self._summarise] if self._tells_details else [],
            [self._pass_epoch, self._make_tracks]
            if Products.TRACKS in self._products
            else [self._pass_epoch],
            [self._judge_alarms],
        ]

    def _start_stages(self, kept: StoredPipeline) -> None:
        front, settings = self._front, self._front.settings
        self._multipath = MultipathStage(settings, kept.multipath)
        self._timer = SatelliteTimer(settings, kept.combination)
        self._clock = ClockStage(settings, front, kept.clock)
        self._jump_screen = JumpScreen(front, self._clock)
        self._alarms = ReceiverAlarms(settings, kept.alarms, folder=self._folder)
        front.receiver_exchanged = self._alarms.receiver_change is not None
        self._summaries = Summaries(settings, kept.sky_map)
        self._site = SiteWatch(settings.multipath.window_s, kept.site)
        self._doubts = Doubts(kept.doubts, settings.mask_deg, by_tracks=not self._tells_clocks)
        self._tracks.start(kept.tracks, self._doubts)
        self._per_epoch = EpochMessages(settings)

    def _follow_setup(self, told: RecordedSetup | PulseDelays) -> None:
        """Goes on as the daemon did when it was started with other settings, or met another receiver."""
        front = self._front
        starts, had_setup, exchanges = front.starts, front.setup is not None, front.exchanges
        front.add(told)
        if had_setup and front.exchanges != exchanges:
            self._start_stages(StoredPipeline(alarms=ReceiverAlarmsState(self._alarms.snapshot().board)))
        elif front.starts != starts:
            self._start_stages(StoredPipeline.of(self.snapshot()))

    def _verdict(self) -> Verdict:
        """On all of the receiver's times, or on those of the systems that the lab uses for timing."""
        # An epoch without a time must not make the caveats about its signals go.
        self._timed_systems |= {clock.system for clock in self._clocks if clock.reason is None}
        seen = {clock.system for clock in self._clocks}
        wanted = self._front.settings.timing_systems or seen & self._timed_systems or seen
        evidence = replace(self._front.evidence, systems_in_doubt=self._doubts.watch.in_doubt)
        has_model = self._front.settings.blue.model != "none"
        return judge_systems(evidence, seen.intersection(wanted), self._timer.combination.pairs, has_model)

    def _begin(self, epochs: Iterable[TrackedEpoch], now_unix_s: float | None) -> list[Message]:
        messages = [Message(f"{self._name}/pps", pulse) for pulse in self._front.counter.take_pulses()]
        if not self._tells_clocks:
            return messages + self._without_clocks(epochs)
        for tracked in epochs:
            messages += self.catch_up()
            self._begun = work = self._sighted(tracked, now_unix_s)
            _run([work], self._first_steps)
            messages += self._row_messages(work) + work.take_messages()
        return messages

    def _handle_block(self, epochs: list[Epoch]) -> Iterator[list[Message]]:
        if not self._tells_clocks:
            yield self._without_clocks(self._front.add(epochs))
            return
        block = [self._sighted(tracked, None) for tracked in self._front.add(epochs)]
        for steps in self._block_passes:
            _run(block, steps)
        # The rows are most of what is sent. Made last and an epoch at a time, they never leave the cache.
        for work in block:
            yield self._row_messages(work) + work.take_messages()

    def _without_clocks(self, epochs: Iterable[TrackedEpoch]) -> list[Message]:
        messages, makes_tracks = [], Products.TRACKS in self._products
        with np.errstate(all="ignore"):
            for tracked in epochs:
                if self._take_tracked:
                    self._take_tracked(tracked)
                if makes_tracks:
                    messages += self._tracks.update(tracked, self._jump_screen.update(tracked))
        return messages

    def _sighted(self, tracked: TrackedEpoch, now_unix_s: float | None) -> _Work:
        if self._take_tracked:
            self._take_tracked(tracked)
        with np.errstate(all="ignore"):
            view = self._front.look(tracked)
            changes = self._clock.changes(tracked, view)
        self._front.note_changes(changes)
        return _Work(tracked, view, changes, now_unix_s)

    def _estimate(self, work: _Work) -> None:
        tracked, now, arcs = work.tracked, work.tracked.now, work.tracked.arcs
        work.multipath = multipath = self._multipath.update(now, arcs, tracked.epoch.cn0_dbhz, work.view)
        times = self._timer.update(
            arcs.layout,
            arcs.code_m,
            tracked.longest_code_m,
            multipath.residuals.total_m,
            multipath.errors,
            work.view,
            min(arcs.interval_s or 1.0, _MAX_SPAN_S),
            now.gps.total_s(),
        )
        work.times = self._multipath.cross_check(arcs, multipath, times)
        work.spikes = [
            *(self._events.spike(now, each, ended=True) for each in multipath.spikes_ended),
            *(self._events.spike(now, each, ended=False) for each in multipath.spikes_begun),
        ]

    def _list_satellites(self, work: _Work) -> None:
        layout = work.tracked.arcs.layout
        work.columns = satellite_columns(layout, work.view, work.times, work.changes.model_shift_m)

    def _row_messages(self, work: _Work) -> list[Message]:
        if not self._tells_details:
            return []
        tracked, now = work.tracked, work.tracked.now
        return [
            self._per_epoch.signals(now, tracked.epoch, tracked.arcs, work.multipath.residuals, work.times),
            self._per_epoch.satellites(
                now,
                work.columns,
                tracked.location.position_m,
                self.calibration_id,
                tracked.evidence,
                self.front.sky.klobuchar,
            ),
        ]

    def _tell_clocks(self, work: _Work) -> None:
        now, arcs = work.tracked.now, work.tracked.arcs
        work.clock = self._clock.update(work.tracked, work.changes, work.columns)
        calibration = f"{self._front.calibration_id} {self._front.settings.blue.model}"
        work.tracked, self._clocks = self._doubts.judge_clocks(
            work.tracked, work.clock.clocks, work.columns, calibration
        )
        work.system_time_finding = self._doubts.watch.finding
        work.clocks = self._clocks
        if self._take_clocks:
            self._take_clocks(EpochClocks(work.tracked, work.clocks, work.columns, work.clock))
        work.messages += [Message(f"{self._name}/clock/{clock.system}", clock) for clock in work.clocks]
        if arcs.clock_step and arcs.clock_step.is_whole_milliseconds:
            work.messages.append(self._events.clock_step(now, arcs.clock_step))
        if np.count_nonzero(arcs.slipped):
            work.messages += self._events.slips(now, arcs, work.view)
        work.messages += work.spikes
        self._epochs += 1

    def _digest(self, work: _Work) -> None:
        tracked = work.tracked
        work.multipath_finding, work.batch = self._multipath.digest(tracked.now, tracked.arcs, work.multipath)

    def _summarise(self, work: _Work) -> None:
        if batch := work.batch:
            now, interval_s = work.tracked.now, work.tracked.arcs.interval_s
            names = self._multipath.types.names
            work.messages += self._summaries.add(now, batch, names, interval_s)
            if site := self._site.add(now.iso, batch, names, interval_s, max(BATCH_S, interval_s or 0.0)):
                work.messages.append(Message(f"{self._name}/site", site, Delivery.STATE))
        work.site_finding = self._site.finding

    def _pass_epoch(self, work: _Work) -> None:
        if self._take_epoch and not untied_reason(work.tracked.epoch):
            front, evidence = self._front, work.tracked.evidence
            in_force = (
                front.settings,
                front.clock_drive,
                front.counter.in_use,
                evidence.clock,
                evidence.receiver,
            )
            if in_force != self._passed_setup:
                self._passed_setup = in_force
                self._take_epoch(front.setup_of_epochs(evidence))
            self._take_epoch(work.tracked.epoch)

    def _make_tracks(self, work: _Work) -> None:
        work.messages += self._tracks.update(work.tracked, work.clock.step_left_in)

    def _judge_alarms(self, work: _Work) -> None:
        tracked, verdict = work.tracked, work.clock.verdict
        if step := work.clock.step:
            work.messages.append(self._events.clock_jump(tracked.now, step.size_ns, verdict.finding.message))
        if verdict.doubt:
            work.messages += self._alarms.doubt("clock_jump", verdict.doubt, tracked.epoch.time)
        findings = {
            "multipath": work.multipath_finding,
            "system_time": work.system_time_finding,
            "clock_jump": verdict.finding,
            "site_change": work.site_finding,
            "position": _position_finding(tracked.location),
        }
        work.messages += self._alarms.epoch(
            tracked.epoch, tracked.arcs.interval_s, findings, work.now_unix_s, work.clocks
        )


def _run(block: list[_Work], steps: list[_Step]) -> None:
    # NaN is how missing values travel.
    with np.errstate(all="ignore"):
        for work in block:
            for step in steps:
                step(work)


def _position_finding(location: Location) -> Finding:
    if location.contradiction:
        return Finding(True, location.contradiction.message)
    return Finding(False if location.checked else None, "")
