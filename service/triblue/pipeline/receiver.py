"""The way of an epoch: arcs, sky, multipath, time, then tracks and alarms."""

import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import msgspec
import numpy as np

from triblue.alarms.receiver_alarms import ReceiverAlarms
from triblue.cggtts.model import Header
from triblue.cggtts.tracks.maker import TrackMaker
from triblue.estimators.arcs.tracker import Arcs, ArcTracker
from triblue.geometry.position.locator import StationLocator
from triblue.geometry.sky import Sky, SkyView, blind_view
from triblue.payloads.events import AlarmCommand
from triblue.payloads.measurements import Clock
from triblue.payloads.message import Delivery, Message
from triblue.payloads.status import LinkState
from triblue.payloads.tracks import Track
from triblue.pipeline.epoch_messages import EpochMessages
from triblue.pipeline.event_messages import EventMessages
from triblue.pipeline.instant import Instant, Timeline
from triblue.pipeline.multipath_stage import MultipathResult, MultipathStage
from triblue.pipeline.screening import without_wild_values
from triblue.pipeline.status import StatusBoard
from triblue.pipeline.stored import StoredPipeline
from triblue.pipeline.summaries import Summaries
from triblue.settings import ReceiverSettings
from triblue.timing.satellite_time import SatelliteTimer
from triblue_drivers.arrays import Floats, Ints
from triblue_drivers.epoch import Epoch
from triblue_drivers.events import AntennaPosition, Event, Notice, ReceiverInfo
from triblue_drivers.gnsstime import iso_utc

_NO_EPHEMERIS = "no ephemeris yet: the receiver must send its navigation messages, or give a file with --nav"
_NO_POSITION = "no position yet: give it with --position, or wait for a code solution"
_LONGEST_SPAN_S = 60.0


class Pipeline:
    """`now_unix_s` is the host's time. Without it, as for a file, the data's own time is used."""

    def __init__(self, settings: ReceiverSettings, stored: dict[str, Any] | None = None) -> None:
        """`stored` is from `snapshot`. Raises ValueError if it is damaged."""
        kept, self._name = StoredPipeline.of(stored), settings.name
        self._timeline = Timeline()
        self._later: Callable[[], list[Message]] | None = None
        self._arcs = ArcTracker()
        self._sky = Sky(kept.sky)
        self._station = StationLocator(settings.position, kept.station)
        self._multipath = MultipathStage(settings, kept.multipath)
        self._timer = SatelliteTimer(settings, kept.combination)
        self._tracks = TrackMaker(settings, self._sky, kept.tracks)
        self._alarms = ReceiverAlarms(settings, kept.alarms)
        self._summaries = Summaries(settings, kept.sky_map)
        self._per_epoch = EpochMessages(settings)
        self._events = EventMessages(settings.name)
        self._status = StatusBoard(settings, self._station, self._timer.combination.pairs)

    @property
    def interval_s(self) -> float | None:
        return self._status.interval_s

    def handle(self, event: Event, now_unix_s: float | None = None) -> list[Message]:
        return self.begin(event, now_unix_s) + self.catch_up()

    def catch_up(self) -> list[Message]:
        """What `begin` left for later: summaries, tracks and alarms."""
        later, self._later = self._later, None
        with np.errstate(all="ignore"):
            return later() if later else []

    def begin(self, event: Event, now_unix_s: float | None = None) -> list[Message]:
        """An epoch's own results, so that they can be on their way first. Call `catch_up` before the next."""
        if isinstance(event, Epoch):
            if len(event.key) and (now := self._timeline.advance(event.time)):
                # NaN is how missing values travel.
                with np.errstate(all="ignore"):
                    return self._epoch(without_wild_values(event), now, now_unix_s)
        elif isinstance(event, ReceiverInfo):
            self._status.info = event
        elif isinstance(event, Notice):
            self._status.notice = event.message
        elif isinstance(event, AntennaPosition):
            self._station.add(event)
        else:
            self._sky.add(event)
        return []

    def finish(self) -> list[Message]:
        """At the end of a recording: what was still open."""
        if not (now := self._timeline.latest):
            return []
        return [
            *(self._events.spike(now, each, ended=True) for each in self._multipath.episodes.close()),
            *map(self._track_message, self._tracks.finish()),
            *self._summaries.sky_maps(now),
        ]

    def tick(self, now_unix_s: float) -> list[Message]:
        return self._alarms.tick(now_unix_s)

    def command(self, command: AlarmCommand, now_unix_s: float) -> list[Message]:
        return self._alarms.command(command, now_unix_s)

    def report(self, kind: str, active: bool, message: str, now_unix_s: float) -> list[Message]:
        return self._alarms.report(kind, active, message, now_unix_s)

    def delivered(self, now_unix_s: float) -> list[Message]:
        return self._alarms.delivered(now_unix_s)

    def status(
        self,
        state: LinkState,
        reason: str | None,
        counters: Mapping[str, int],
        now_unix_s: float | None = None,
    ) -> Message:
        stamp = self._status.last_epoch if now_unix_s is None else iso_utc(now_unix_s)
        status = self._status.status(stamp or iso_utc(time.time()), state, reason, counters)
        return Message(f"{self._name}/status", status, Delivery.STATE)

    def cggtts_header(self, system: str) -> Header | None:
        caveats = self._status.caveats(system, self._tracks.pair(system))
        return self._tracks.header(system, self._status.info, self._station.position_m, caveats)

    def snapshot(self) -> dict[str, Any]:
        stored = StoredPipeline(
            alarms=self._alarms.snapshot(),
            sky=self._sky.snapshot(),
            station=self._station.snapshot(),
            multipath=self._multipath.snapshot(),
            sky_map=self._summaries.sky_map.snapshot(),
            combination=self._timer.combination.snapshot(),
            tracks=self._tracks.snapshot(),
        )
        return dict(msgspec.to_builtins(stored))

    def alarm_snapshot(self) -> dict[str, Any]:
        """The part of `snapshot` under the key `alarms`."""
        return dict(msgspec.to_builtins(self._alarms.snapshot()))

    def _epoch(self, epoch: Epoch, now: Instant, now_unix_s: float | None) -> list[Message]:
        arcs = self._arcs.update(epoch)
        layout, step = arcs.layout, arcs.clock_step
        code_m = np.where(layout.has_code, epoch.pseudorange_m, np.nan)
        longest_m = np.fmax.reduceat(code_m, layout.first_row)
        view = self._look(epoch, layout.satellites, longest_m)
        multipath = self._multipath.update(now, arcs, epoch.cn0_dbhz, view)
        span_s = min(arcs.interval_s or 1.0, _LONGEST_SPAN_S)
        times = self._timer.update(
            layout,
            code_m,
            longest_m,
            multipath.residuals.total_m,
            multipath.errors,
            view,
            span_s,
            now.gps.total_s(),
        )

        messages = [self._per_epoch.signals(now, epoch, arcs, multipath.residuals, times)]
        satellites, clocks = self._per_epoch.satellites(now, view, times)
        messages.append(Message(f"{self._name}/satellites", satellites))
        messages += [Message(f"{self._name}/clock/{clock.system}", clock) for clock in clocks]
        if step:
            messages.append(self._events.clock_step(now, step))
        if np.count_nonzero(arcs.slipped):
            messages += self._events.slips(now, arcs, view)
        messages += [self._events.spike(now, each, ended=True) for each in multipath.spikes_ended]
        messages += [self._events.spike(now, each, ended=False) for each in multipath.spikes_begun]
        self._later = partial(self._after_epoch, epoch, now, now_unix_s, arcs, multipath, clocks)

        status = self._status
        status.epochs += 1
        status.last_epoch, status.interval_s, status.clocks = now.iso, arcs.interval_s, clocks
        status.satellites, status.signals = len(layout.satellites), len(layout.key)
        return messages

    def _after_epoch(
        self,
        epoch: Epoch,
        now: Instant,
        now_unix_s: float | None,
        arcs: Arcs,
        multipath: MultipathResult,
        clocks: list[Clock],
    ) -> list[Message]:
        finding, batch = self._multipath.digest(now, arcs, multipath)
        messages = (
            self._summaries.add(now, batch, self._multipath.types.names, arcs.interval_s) if batch else []
        )
        step = arcs.clock_step
        tracks = self._tracks.update(epoch, self._station.position_m, step.code_s if step else 0.0)
        messages += map(self._track_message, tracks)
        clock = next((each for each in clocks if each.reason is None), None)
        basis = f"{clock.system} {clock.pair} {self._station.source}" if clock else ""
        clock_ns, step_s = clock.time_ns if clock else None, step.size_s if step else 0.0
        return messages + self._alarms.epoch(
            epoch, arcs.interval_s, finding, clock_ns, basis, step_s, now_unix_s
        )

    def _look(self, epoch: Epoch, satellites: Ints, code_m: Floats) -> SkyView:
        self._station.update(epoch, self._sky)
        if not self._sky.has_ephemerides:
            return blind_view(len(satellites), _NO_EPHEMERIS)
        if not self._station.position_m:
            return blind_view(len(satellites), _NO_POSITION)
        return self._sky.look(epoch.time, satellites, code_m, self._station.position_m)

    def _track_message(self, track: Track) -> Message:
        return Message(f"{self._name}/track", track, Delivery.RECORD)
