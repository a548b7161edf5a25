"""The way of an epoch: arcs, sky, multipath, time, then tracks and alarms."""

import time
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from triblue.alarms.board import Finding
from triblue.alarms.receiver_alarms import ReceiverAlarms, ReceiverAlarmsState
from triblue.alarms.site_change import SiteWatch, StoredSite
from triblue.cggtts.model import Header
from triblue.cggtts.tracks.maker import StoredTracks, TrackMaker
from triblue.estimators.blue.combination import StoredCombination
from triblue.estimators.blue.reference_pairs import Pair
from triblue.estimators.multipath.samples import Samples
from triblue.estimators.multipath.sky_map import StoredSkyMap
from triblue.geometry.position.locator import StoredStation
from triblue.geometry.sky import StoredSky
from triblue.payloads.events import AlarmCommand
from triblue.payloads.measurements import Clock
from triblue.payloads.message import Delivery, Message
from triblue.payloads.status import SourceState
from triblue.payloads.tracks import Track
from triblue.pipeline.clock_stage import ClockStage, StoredClock, feed_tracks
from triblue.pipeline.epoch_messages import EpochMessages
from triblue.pipeline.event_messages import EventMessages
from triblue.pipeline.front_end import FrontEnd, TrackedEpoch
from triblue.pipeline.instant import Instant
from triblue.pipeline.multipath_stage import BATCH_S, MultipathResult, MultipathStage, StoredMultipath
from triblue.pipeline.status import SourceReport, receiver_status
from triblue.pipeline.summaries import Summaries
from triblue.settings import ReceiverSettings
from triblue.timing.caveats import Caveats, in_words
from triblue.timing.clock_changes import EpochChanges
from triblue.timing.counter import untied_reason
from triblue.timing.satellite_time import SatelliteTimer
from triblue_drivers.epoch import Epoch
from triblue_drivers.events import Event
from triblue_drivers.gnsstime import GpsTime, LeapSecond, iso_utc

_MAX_SPAN_S = 60.0  # one epoch stands for no more time than this in what is learned


class StoredPipeline(msgspec.Struct):
    """What lasts across a restart. It is part of the state file, whose version covers it."""

    alarms: ReceiverAlarmsState | None = None
    sky: StoredSky | None = None
    station: StoredStation | None = None
    multipath: StoredMultipath | None = None
    sky_map: StoredSkyMap | None = None
    combination: StoredCombination | None = None
    tracks: StoredTracks | None = None
    clock: StoredClock | None = None
    site: StoredSite | None = None
    last_epoch: GpsTime | None = None
    leap_second: LeapSecond | None = None  # the latest that the receiver told of
    exchanges: int = 0  # how often another receiver has taken this place

    @classmethod
    def of(cls, stored: dict[str, Any] | None) -> "StoredPipeline":
        try:
            return msgspec.convert(stored or {}, cls)
        except msgspec.ValidationError as error:
            raise ValueError(str(error)) from None


class Pipeline:
    """`now_unix_s` is the host's time. Without it, as for a file, the data's own time is used."""

    def __init__(
        self, settings: ReceiverSettings, stored: dict[str, Any] | None = None, *, folder: bool = False
    ) -> None:
        """`stored` is from `snapshot`. Raises ValueError if it is damaged. `folder`: the source is one."""
        kept, self._name = StoredPipeline.of(stored), settings.name
        self._front = FrontEnd(settings, kept.sky, kept.station, last_epoch=kept.last_epoch)
        if kept.leap_second:
            self._front.add(kept.leap_second)
        self._exchanges = kept.exchanges
        self._later: Callable[[], list[Message]] | None = None
        self._multipath = MultipathStage(settings, kept.multipath)
        self._timer = SatelliteTimer(settings, kept.combination)
        self._clock = ClockStage(settings, self._front, kept.clock)
        self._tracks = TrackMaker(settings, self._front.sky, kept.tracks)
        self._alarms = ReceiverAlarms(settings, kept.alarms, folder=folder)
        self._summaries = Summaries(settings, kept.sky_map)
        self._site = SiteWatch(settings.multipath.window_s, kept.site)
        self._per_epoch = EpochMessages(settings)
        self._events = EventMessages(settings.name)
        self._clocks: list[Clock] = []  # of the latest epoch
        self._epochs = 0
        self._take_epoch: Callable[[Epoch], None] | None = None

    @property
    def interval_s(self) -> float | None:
        return self._front.latest.arcs.interval_s if self._front.latest else None

    @property
    def front(self) -> FrontEnd:
        """For reading the receiver's identity, position and sky."""
        return self._front

    def pass_epochs_to(self, take: Callable[[Epoch], None]) -> None:
        """`take` gets each epoch that counts. With a counter, only those that are on the lab's clock."""
        self._take_epoch = take

    def handle(self, event: Event, now_unix_s: float | None = None) -> list[Message]:
        return self.begin(event, now_unix_s) + self.catch_up()

    def catch_up(self) -> list[Message]:
        """What `begin` left for later: summaries, tracks and alarms."""
        later, self._later = self._later, None
        with np.errstate(all="ignore"):
            return later() if later else []

    def begin(self, event: Event, now_unix_s: float | None = None) -> list[Message]:
        """An epoch's own results, so that they can be on their way first. Call `catch_up` before the next."""
        return self._begin(self._front.add(event), now_unix_s)

    def finish(self) -> list[Message]:
        """At the end of a recording: what was still open."""
        messages = self._begin(self._front.flush(), None) + self.catch_up()
        if not self._front.latest:
            return messages
        now = self._front.latest.now
        return [
            *messages,
            *(self._events.spike(now, each, ended=True) for each in self._multipath.episodes.close()),
            *map(self._track_message, self._tracks.finish()),
            *self._summaries.sky_maps(now),
            Message(f"{self._name}/site", self._site.judge(now.iso), Delivery.STATE),
        ]

    def tick(self, now_unix_s: float) -> list[Message]:
        return self._alarms.tick(now_unix_s)

    def command(self, command: AlarmCommand, now_unix_s: float) -> list[Message]:
        messages = self._alarms.command(command, now_unix_s)
        if (command.action, command.kind) == ("accept", "site_change"):
            self._site.accept()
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
        # An epoch without a time must not make the caveats about its signals go.
        timed = [clock for clock in self._clocks if clock.reason is None] or self._clocks
        system = timed[0].system if timed else None
        caveats = self._caveats(system, self._timer.combination.pairs.get(system or ""))
        source = SourceReport(state, reason, counters)
        status = receiver_status(stamp, source, self._front, self._epochs, self._clocks, caveats)
        return Message(f"{self._name}/status", status, Delivery.STATE)

    def caveats(self, system: str) -> str | None:
        """Why this system's tracks may not be those of the lab's clock."""
        return in_words(self._caveats(system, self._tracks.pair(system)))

    def cggtts_header(self, system: str) -> Header | None:
        info = self._front.info
        if self._exchanges and info.model is None:
            # Its tracks must not go under the name of the receiver before it.
            info = replace(info, model=f"unnamed receiver {self._exchanges + 1}")
        return self._tracks.header(system, info, self._front.locator.position_m, self.caveats(system))

    def snapshot(self) -> dict[str, Any]:
        stored = StoredPipeline(
            alarms=self._alarms.snapshot(),
            sky=self._front.sky.snapshot(),
            station=self._front.locator.snapshot(),
            multipath=self._multipath.snapshot(),
            sky_map=self._summaries.sky_map.snapshot(),
            combination=self._timer.combination.snapshot(),
            tracks=self._tracks.snapshot(),
            clock=self._clock.snapshot(),
            site=self._site.snapshot(),
            last_epoch=self._front.last_epoch,
            leap_second=self._front.leap_second,
            exchanges=self._exchanges,
        )
        return dict(msgspec.to_builtins(stored))

    def alarm_snapshot(self) -> dict[str, Any]:
        """The part of `snapshot` under the key `alarms`."""
        return dict(msgspec.to_builtins(self._alarms.snapshot()))

    def snapshot_for_another_receiver(self, change: str) -> dict[str, Any]:
        """What carries over to a receiver that has taken this one's place. `change` is "X, and is now Y"."""
        alarms = self._alarms.snapshot_for_another_receiver(change)
        return dict(msgspec.to_builtins(StoredPipeline(alarms=alarms, exchanges=self._exchanges + 1)))

    def _caveats(self, system: str | None, pair: Pair | None) -> Caveats:
        caveats = self._front.caveats_by_subject(system, pair)
        if self._alarms.receiver_change:
            caveats["receiver"] = (
                "the receiver was exchanged, and its delays are neither changed nor confirmed"
            )
        return caveats

    def _begin(self, epochs: Iterable[TrackedEpoch], now_unix_s: float | None) -> list[Message]:
        messages = [Message(f"{self._name}/pps", pulse) for pulse in self._front.counter.take_pulses()]
        for tracked in epochs:
            # NaN is how missing values travel.
            with np.errstate(all="ignore"):
                messages += self.catch_up() + self._epoch(tracked, now_unix_s)
        return messages

    def _epoch(self, tracked: TrackedEpoch, now_unix_s: float | None) -> list[Message]:
        epoch, now, arcs = tracked.epoch, tracked.now, tracked.arcs
        view = self._front.look(tracked)
        multipath = self._multipath.update(now, arcs, epoch.cn0_dbhz, view)
        span_s = min(arcs.interval_s or 1.0, _MAX_SPAN_S)
        times = self._timer.update(
            arcs.layout,
            arcs.code_m,
            tracked.longest_code_m,
            multipath.residuals.total_m,
            multipath.errors,
            view,
            span_s,
            now.gps.total_s(),
        )
        times = self._multipath.cross_check(arcs, multipath, times)

        messages = [self._per_epoch.signals(now, epoch, arcs, multipath.residuals, times)]
        changes = self._clock.changes(tracked, view)
        columns = self._per_epoch.columns(view, times, changes.model_shift_m)
        calibration_id = f"{self._front.calibration_id}-{self._exchanges}"
        messages.append(
            self._per_epoch.satellites(now, columns, self._front.locator.position_m, calibration_id)
        )
        self._clocks = self._clock.clocks(now, columns, changes)
        messages += [Message(f"{self._name}/clock/{clock.system}", clock) for clock in self._clocks]
        if arcs.clock_step:
            messages.append(self._events.clock_step(now, arcs.clock_step))
        if np.count_nonzero(arcs.slipped):
            messages += self._events.slips(now, arcs, view)
        messages += [self._events.spike(now, each, ended=True) for each in multipath.spikes_ended]
        messages += [self._events.spike(now, each, ended=False) for each in multipath.spikes_begun]
        self._later = partial(self._after_epoch, tracked, now_unix_s, multipath, changes)
        self._epochs += 1
        return messages

    def _after_epoch(
        self,
        tracked: TrackedEpoch,
        now_unix_s: float | None,
        multipath: MultipathResult,
        changes: EpochChanges,
    ) -> list[Message]:
        epoch, now, arcs, locator = tracked.epoch, tracked.now, tracked.arcs, self._front.locator
        if self._take_epoch and not untied_reason(epoch):
            self._take_epoch(epoch)
        finding, batch = self._multipath.digest(now, arcs, multipath)
        messages = self._summarised(now, batch, arcs.interval_s) if batch else []
        verdict = self._clock.judge(tracked, changes, self._clocks)
        messages += map(self._track_message, feed_tracks(self._tracks, tracked, verdict, locator.position_m))
        if verdict.jump_ns is not None:
            messages.append(self._events.clock_jump(now, verdict.jump_ns, verdict.finding.message))
        if verdict.doubt:
            messages += self._alarms.doubt("clock_jump", verdict.doubt, epoch.time)
        findings = {
            "multipath": finding,
            "clock_jump": verdict.finding,
            "position": self._position_finding(),
            "site_change": self._site.finding,
        }
        return messages + self._alarms.epoch(epoch, arcs.interval_s, findings, now_unix_s)

    def _summarised(self, now: Instant, batch: Samples, interval_s: float | None) -> list[Message]:
        names = self._multipath.types.names
        messages = self._summaries.add(now, batch, names, interval_s)
        if site := self._site.add(now.iso, batch, names, interval_s, max(BATCH_S, interval_s or 0.0)):
            messages.append(Message(f"{self._name}/site", site, Delivery.STATE))
        return messages

    def _position_finding(self) -> Finding:
        locator = self._front.locator
        if locator.contradiction:
            return Finding(True, locator.contradiction.message)
        return Finding(False if locator.checked else None, "")

    def _track_message(self, track: Track) -> Message:
        return Message(f"{self._name}/track", track, Delivery.RECORD)
