"""The way of an epoch: arcs, sky, multipath, time, then tracks and alarms.

A step runs only if one of its `Products` is wanted.

An epoch passes the same steps live and in a recording, and gives the same messages. Live, the steps that
make its own results come first, so that those can be on their way. In a recording a block of epochs takes
each step together, which is quicker because that step's code and data stay in the processor's cache.
So a step leaves what it found in the epoch's `_Work`, and must never overwrite what it gave for another.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from enum import Flag, auto
from itertools import chain
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from triblue.alarms.board import Finding
from triblue.alarms.receiver_alarms import ReceiverAlarms
from triblue.alarms.site_change import SiteWatch
from triblue.estimators.multipath.samples import Samples
from triblue.geometry.sky import SkyView
from triblue.payloads.measurements import Clock
from triblue.payloads.message import Delivery, Message
from triblue.pipeline.clock_stage import ClockOutcome, ClockStage
from triblue.pipeline.doubts import Doubts
from triblue.pipeline.epoch_messages import EpochMessages, SatelliteColumns
from triblue.pipeline.event_messages import EventMessages
from triblue.pipeline.front_end import FrontEnd, Location, TrackedEpoch
from triblue.pipeline.jump_screen import JumpScreen
from triblue.pipeline.multipath_stage import BATCH_S, MultipathResult, MultipathStage
from triblue.pipeline.stored_pipeline import StoredPipeline
from triblue.pipeline.summaries import Summaries
from triblue.pipeline.track_stage import TrackStage
from triblue.timing.clock.receiver_changes import EpochChanges
from triblue.timing.counter import untied_reason
from triblue.timing.satellite_time import SatelliteTimer, SatelliteTimes
from triblue.timing.verdict import Verdict, judge_systems
from triblue_drivers.epoch import Epoch
from triblue_drivers.events import RecordedSetup

_MAX_SPAN_S = 60.0  # one epoch stands for no more time than this in what is learned
_NOT_JUDGED = Finding(None, "")


class Products(Flag):
    NONE = 0  # only the front end runs
    CLOCKS = auto()  # each epoch's clocks, the events and the alarms
    DETAILS = auto()  # with CLOCKS: each epoch's rows and slips, the summaries and the watch on the site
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


class Stages:
    """All that comes after the front end. The stages and the readers are public, for the pipeline."""

    def __init__(self, front: FrontEnd, kept: StoredPipeline, products: Products, *, folder: bool) -> None:
        self._front, self._name, self._folder = front, front.settings.name, folder
        self._tells_clocks, self._tells_details = Products.CLOCKS in products, Products.DETAILS in products
        self._makes_tracks = Products.TRACKS in products
        self.take_tracked: Callable[[TrackedEpoch], None] | None = None
        self.take_clocks: Callable[[EpochClocks], None] | None = None
        self.take_epoch: Callable[[Epoch | RecordedSetup], None] | None = None
        self.passed_setup: tuple[object, ...] | None = None  # the latest that `take_epoch` has had
        self.latest_clocks: list[Clock] = []
        self.epochs = 0
        self._timed_systems: set[str] = set()
        self._begun: _Work | None = None
        self._events, self.tracks = EventMessages(self._name), TrackStage(front)
        self.start(kept)

        # Each list is one pass over a block. Steps in one pass feed each other from epoch to epoch.
        self._block_passes: list[list[_Step]] = [
            [self._estimate, self._update_statistics],
            [self._list_satellites],
            [self._tell_clocks],
            [self._summarise] if self._tells_details else [],
            [self._pass_epoch],
            [self._make_tracks] if self._makes_tracks else [],
            [self._judge_alarms],
        ]
        self._first_steps: list[_Step] = [self._estimate, self._list_satellites, self._tell_clocks]
        self._later_steps = [step for step in chain(*self._block_passes) if step not in self._first_steps]

    def start(self, kept: StoredPipeline) -> None:
        """Anew, with the front end's settings."""
        front, settings = self._front, self._front.settings
        self.multipath = MultipathStage(settings, kept.multipath)
        self.timer = SatelliteTimer(settings, kept.combination)
        self.clock = ClockStage(settings, front, kept.clock)
        self.jump_screen = JumpScreen(front, self.clock)
        self.alarms = ReceiverAlarms(settings, kept.alarms, folder=self._folder)
        front.receiver_exchanged = self.alarms.receiver_change is not None
        self.summaries = Summaries(settings, kept.sky_map)
        self.site = SiteWatch(settings.multipath.window_s, kept.site)
        self.doubts = Doubts(kept.doubts, settings.mask_deg, by_tracks=not self._tells_clocks)
        self.tracks.start(kept.tracks, self.doubts)
        self._per_epoch = EpochMessages(settings)

    def begin(self, epochs: Iterable[TrackedEpoch], now_unix_s: float | None) -> list[Message]:
        messages = [Message(f"{self._name}/pps", pulse) for pulse in self._front.counter.take_pulses()]
        if not self._tells_clocks:
            return messages + self._without_clocks(epochs)
        for tracked in epochs:
            messages += self.catch_up()
            self._begun = work = self._sighted(tracked, now_unix_s)
            _run([work], self._first_steps)
            messages += self._row_messages(work) + work.take_messages()
        return messages

    def handle_block(self, epochs: list[Epoch]) -> Iterator[list[Message]]:
        if not self._tells_clocks:
            yield self._without_clocks(self._front.add(epochs))
            return
        block = [self._sighted(tracked, None) for tracked in self._front.add(epochs)]
        for steps in self._block_passes:
            _run(block, steps)
        # The rows are most of what is sent. Made last and an epoch at a time, they never leave the cache.
        for work in block:
            yield self._row_messages(work) + work.take_messages()

    def catch_up(self) -> list[Message]:
        work, self._begun = self._begun, None
        if work is None:
            return []
        _run([work], self._later_steps)
        return work.take_messages()

    def finish(self) -> list[Message]:
        """What was still open at the end of a recording."""
        if not self._front.latest:
            return []
        now, tracks = self._front.latest.now, self.tracks.finish()
        if not self._tells_details:
            return tracks
        return [
            *(self._events.spike(now, episode, ended=True) for episode in self.multipath.episodes.close()),
            *tracks,
            *self.summaries.sky_maps(now),
            Message(f"{self._name}/site", self.site.judge(now.iso), Delivery.STATE),
        ]

    def verdict(self) -> Verdict:
        """On all of the receiver's times, or on those of the systems that the lab uses for timing."""
        # An epoch without a time must not make the caveats about its signals go.
        self._timed_systems |= {clock.system for clock in self.latest_clocks if clock.reason is None}
        seen = {clock.system for clock in self.latest_clocks}
        wanted = self._front.settings.timing_systems or seen & self._timed_systems or seen
        evidence = replace(self._front.evidence, systems_in_doubt=self.doubts.watch.in_doubt)
        has_model = self._front.settings.blue.model != "none"
        return judge_systems(evidence, seen.intersection(wanted), self.timer.combination.pairs, has_model)

    def _without_clocks(self, epochs: Iterable[TrackedEpoch]) -> list[Message]:
        messages = []
        with np.errstate(all="ignore"):
            for tracked in epochs:
                if self.take_tracked:
                    self.take_tracked(tracked)
                if self._makes_tracks:
                    messages += self.tracks.update(tracked, self.jump_screen.update(tracked))
        return messages

    @np.errstate(all="ignore")
    def _sighted(self, tracked: TrackedEpoch, now_unix_s: float | None) -> _Work:
        if self.take_tracked:
            self.take_tracked(tracked)
        view = self._front.look(tracked)
        changes = self.clock.changes(tracked, view)
        self._front.note_changes(changes)
        return _Work(tracked, view, changes, now_unix_s)

    def _estimate(self, work: _Work) -> None:
        tracked, now, arcs = work.tracked, work.tracked.now, work.tracked.arcs
        work.multipath = multipath = self.multipath.update(now, arcs, tracked.epoch.cn0_dbhz, work.view)
        times = self.timer.update(
            arcs.layout,
            arcs.code_m,
            tracked.longest_code_m,
            multipath.residuals.total_m,
            multipath.errors,
            work.view,
            min(arcs.interval_s or 1.0, _MAX_SPAN_S),
            now.gps.total_s(),
        )
        work.times = self.multipath.cross_check(arcs, multipath, times)
        work.spikes = [
            *(self._events.spike(now, episode, ended=True) for episode in multipath.spikes_ended),
            *(self._events.spike(now, episode, ended=False) for episode in multipath.spikes_begun),
        ]

    def _list_satellites(self, work: _Work) -> None:
        layout = work.tracked.arcs.layout
        work.columns = self._per_epoch.satellite_columns(
            layout, work.view, work.times, work.changes.model_shift_m
        )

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
                self._front.receiver_calibration_id,
                tracked.evidence,
                self._front.sky.klobuchar_at(now.gps.total_s()),
            ),
        ]

    def _tell_clocks(self, work: _Work) -> None:
        now, arcs = work.tracked.now, work.tracked.arcs
        work.clock = self.clock.update(work.tracked, work.changes, work.columns)
        calibration = f"{self._front.calibration_id} {self._front.settings.blue.model}"
        work.tracked, self.latest_clocks = self.doubts.judge_clocks(
            work.tracked, work.clock.clocks, work.columns, calibration
        )
        work.system_time_finding = self.doubts.watch.finding
        work.clocks = self.latest_clocks
        if self.take_clocks:
            self.take_clocks(EpochClocks(work.tracked, work.clocks, work.columns, work.clock))
        work.messages += [Message(f"{self._name}/clock/{clock.system}", clock) for clock in work.clocks]
        if arcs.clock_step and arcs.clock_step.is_whole_milliseconds:
            work.messages.append(self._events.clock_step(now, arcs.clock_step))
        if self._tells_details and np.count_nonzero(arcs.slipped):
            work.messages += self._events.slips(now, arcs, work.view)
        work.messages += work.spikes
        self.epochs += 1

    def _update_statistics(self, work: _Work) -> None:
        tracked = work.tracked
        work.multipath_finding, work.batch = self.multipath.update_statistics(
            tracked.now, tracked.arcs, work.multipath
        )

    def _summarise(self, work: _Work) -> None:
        if batch := work.batch:
            now, interval_s = work.tracked.now, work.tracked.arcs.interval_s
            names = self.multipath.types.names
            work.messages += self.summaries.add(now, batch, names, interval_s)
            if site := self.site.add(now.iso, batch, names, interval_s, max(BATCH_S, interval_s or 0.0)):
                work.messages.append(Message(f"{self._name}/site", site, Delivery.STATE))
        work.site_finding = self.site.finding

    def _pass_epoch(self, work: _Work) -> None:
        if self.take_epoch and not untied_reason(work.tracked.epoch):
            front, evidence = self._front, work.tracked.evidence
            in_force = (
                front.settings,
                front.clock_drive,
                front.counter.in_use,
                evidence.clock,
                evidence.receiver,
            )
            if in_force != self.passed_setup:
                self.passed_setup = in_force
                self.take_epoch(front.setup_of_epochs(evidence))
            self.take_epoch(work.tracked.epoch)

    def _make_tracks(self, work: _Work) -> None:
        work.messages += self.tracks.update(work.tracked, work.clock.step_left_in)

    def _judge_alarms(self, work: _Work) -> None:
        tracked, verdict = work.tracked, work.clock.verdict
        if step := work.clock.step:
            work.messages.append(self._events.clock_jump(tracked.now, step.size_ns, verdict.finding.message))
        if verdict.doubt:
            work.messages += self.alarms.doubt("clock_jump", verdict.doubt, tracked.epoch.time)
        findings = {
            "multipath": work.multipath_finding,
            "system_time": work.system_time_finding,
            "clock_jump": verdict.finding,
            "site_change": work.site_finding,
            "position": _position_finding(tracked.location),
        }
        work.messages += self.alarms.epoch(
            tracked.epoch, tracked.arcs.interval_s, findings, work.now_unix_s, work.clocks
        )


@np.errstate(all="ignore")  # NaN is how missing values travel
def _run(block: list[_Work], steps: list[_Step]) -> None:
    for work in block:
        for step in steps:
            step(work)


def _position_finding(location: Location) -> Finding:
    if location.contradiction:
        return Finding(True, location.contradiction.message)
    return Finding(False if location.checked else None, "")
