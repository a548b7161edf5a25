"""From a receiver's events to its arcs, its sky and its position.

Everything that reads a receiver starts here: the live pipeline, CGGTTS from a recording, and the analysis.
So they all agree on which epochs count, where arcs end, which orbits hold and where the antenna is.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import starmap
from typing import NamedTuple

import numpy as np
from msgspec.structs import asdict
from msgspec.structs import replace as with_fields

from triblue.config.settings import CounterSettings, ReceiverSettings
from triblue.config.setup import Setup, with_told_advance
from triblue.estimators.arcs.tracker import Arcs, ArcTracker
from triblue.geometry.position.check import Contradiction
from triblue.geometry.position.locator import StationLocator, StoredStation
from triblue.geometry.site import Position
from triblue.geometry.sky import Sky, SkyView, StoredSky, blind_view
from triblue.payloads.evidence import Evidence
from triblue.pipeline.instant import Instant, Timeline
from triblue.pipeline.views_ahead import ViewsAhead
from triblue.timing.clock.receiver_changes import EpochChanges
from triblue.timing.counter import CounterTie, untied_reason
from triblue.timing.delay_steps import DelaySteps, StoredDelaySteps
from triblue.timing.verdict import EXCHANGED, clock_caveat, position_caveat
from triblue_drivers.arrays import Floats
from triblue_drivers.ephemeris import Broadcast
from triblue_drivers.epoch import Epoch
from triblue_drivers.errors import InputError
from triblue_drivers.events import (
    AntennaPosition,
    Event,
    Notice,
    NoticeWithdrawn,
    PulseDelays,
    ReceiverInfo,
    RecordedSetup,
)
from triblue_drivers.gnsstime import GpsTime, LeapSecond, adopt_leap_second

_NO_EPHEMERIS = "no ephemeris yet: the receiver must send its navigation messages, or give a file with --nav"
_NO_POSITION = "no position yet: give it with --position, or wait for a code solution"
# Between solutions of a rough position: until there is one, and afterwards.
_SEARCHING_STEP_S, _LOCATED_STEP_S = 10.0, 6 * 3600.0
_MAX_NOTICES = 100  # a daemon runs for months
_BLOCK_EPOCHS = 128  # twice as many gain 1% of the time, and take 15 MB more


class Location(NamedTuple):
    """What the locator knew at one epoch."""

    position_m: Position | None
    surveyed: bool
    checked: bool
    contradiction: Contradiction | None
    east_sigma_m: float


class TrackedEpoch(NamedTuple):
    """An epoch that counts, cut into arcs."""

    epoch: Epoch
    now: Instant
    arcs: Arcs
    longest_code_m: Floats  # per satellite
    location: Location
    evidence: Evidence

    @property
    def code_step_s(self) -> float:
        """By how much the receiver's clock stepped all codes at this epoch."""
        return self.arcs.clock_step.code_s if self.arcs.clock_step else 0.0


class FrontEnd:
    """Its public attributes are for reading."""

    def __init__(
        self,
        settings: ReceiverSettings,
        stored_sky: StoredSky | None = None,
        stored_station: StoredStation | None = None,
        *,
        rough_position: bool = False,
        last_epoch: GpsTime | None = None,
        told_advance_ns: float | None = None,
        delay_steps: StoredDelaySteps | None = None,
        exchanges: int = 0,
    ) -> None:
        """`rough_position` saves most position solutions, for a reader that needs only directions.

        `last_epoch` is the latest before a restart, and `told_advance_ns` what the receiver had told by then.
        `delay_steps` are those that had been found.
        """
        self._given = settings
        self.told_advance_ns = told_advance_ns  # of its pulse
        settings = with_told_advance(settings, told_advance_ns)
        self.sky = Sky(stored_sky)
        self.locator = StationLocator(settings.phase_centre_m, stored_station, settings.antenna_offset_m)
        self.settings = settings  # in force: a recording's set-up, with the given ones over it
        self.setup: Setup | None = None  # as recorded
        self.starts = 0  # how often a change of set-up has begun arcs and counter anew
        self.exchanges = exchanges  # how often another receiver has taken this place
        self.info = ReceiverInfo()
        self.receiver_exchanged = False  # set by whoever knows that its delays may be another's
        self.notices: list[str] = []  # the warnings that stand, oldest first
        self.leap_second: LeapSecond | None = None
        self.counter = CounterTie(settings, self.sky, self.locator)
        self.delay_steps = DelaySteps(delay_steps)
        self.latest: TrackedEpoch | None = None
        self._protocol_changes = 0
        self._recorded: RecordedSetup | None = None
        self._told = ReceiverInfo()  # by the stream itself
        self._delays_id = settings.delays.fingerprint()
        self._recorded_receiver_caveat: str | None = None
        self._timeline = Timeline(last_epoch)
        self._arcs = ArcTracker()
        self._rough_position = rough_position
        self._located_at_s = -math.inf
        self._select: Callable[[Epoch], Epoch | None] | None = None
        self._views_ahead: ViewsAhead | None = None

    @property
    def clock_drive(self) -> str:
        """How the receiver's clock is driven: external, steered, free or unknown."""
        return self.settings.clock or self.info.clock or "unknown"

    @property
    def tie_id(self) -> str:
        """Where it changes, the epochs move to another clock: by a counter, or with another protocol."""
        counter = f"+counter{self.settings.counter.pulse_offset_ns:+g}" if self.counter.in_use else ""
        if self.counter.includes_grid_offset:
            counter += "+grid"
        return counter + (f"+protocol{self._protocol_changes}" if self._protocol_changes else "")

    @property
    def calibration_id(self) -> str:
        """Changes with anything in the settings that shifts the times, but for the position."""
        return self._delays_id + self.tie_id

    @property
    def receiver_calibration_id(self) -> str:
        """Changes with the receiver too."""
        return f"{self.calibration_id}-{self.exchanges}"

    @property
    def evidence(self) -> Evidence:
        if self.counter.in_use:
            clock = "; ".join(self.counter.caveats()) or (self.setup.clock_caveat if self.setup else None)
        else:
            clock = clock_caveat(self.clock_drive)
        calibrated = () if self.counter.other_than_calibrated() else self.settings.delays.internal_ns
        return Evidence(
            clock=clock,
            position=position_caveat(self.locator),
            receiver=EXCHANGED if self.receiver_exchanged else self._recorded_receiver_caveat,
            calibrated=tuple(filter(self.delay_steps.holds, calibrated)),
        )

    @property
    def last_epoch(self) -> GpsTime | None:
        return self._timeline.last

    @property
    def stray_epochs(self) -> int:
        return self._timeline.stray_epochs

    def delay_notices(self) -> list[str]:
        """Why delays that were given do not count as calibrated."""
        return [*self.delay_steps.notices(), *filter(None, [self.counter.other_than_calibrated()])]

    def select_epochs_by(self, select: Callable[[Epoch], Epoch | None]) -> None:
        """`select` sees each epoch that counts. Only what it returns is cut into arcs and goes on."""
        self._select = select

    def setup_of_epochs(self, evidence: Evidence) -> RecordedSetup:
        """For a RINEX file of the epochs that come out, which names the receiver by itself."""
        tied = self.counter.in_use
        setup = Setup.of(
            self.settings,
            ReceiverInfo(clock=self.info.clock),
            clock_caveat=evidence.clock if tied else None,
            receiver_caveat=evidence.receiver,
        )
        return setup.recorded(tied=tied)

    def add(self, event: Event | list[Epoch]) -> Iterable[TrackedEpoch]:
        """The epochs that this event or block lets through. Finish with each before taking the next."""
        if isinstance(event, RecordedSetup):
            self._adopt(event)
            return ()
        if isinstance(event, PulseDelays):
            self._take_advance(event.advance_ns)
        events = event if isinstance(event, list) else [event]
        return self._tracked(self._counted([tied for event in events for tied in self.counter.add(event)]))

    def in_blocks(self, events: Iterable[Event]) -> Iterator[Event | list[Epoch]]:
        """A recording's events for `add`, with runs of epochs as blocks, which are quicker.

        Any other event may change what the later steps see, and so ends a block. With a counter there are
        none, because it needs the position from the epoch before.
        """
        block: list[Epoch] = []
        try:
            for event in events:
                if block and (len(block) >= _BLOCK_EPOCHS or not isinstance(event, Epoch)):
                    yield block
                    block = []
                if isinstance(event, Epoch) and not self.counter.in_use:
                    block.append(event)
                else:
                    yield event
        except InputError:
            yield block
            raise
        yield block

    def flush(self) -> Iterable[TrackedEpoch]:
        """At the end of a recording: the epochs that were still waiting for the counter, or for the next."""
        return self._tracked(self._counted(self.counter.finish()) + self._timeline.finish())

    def look(self, tracked: TrackedEpoch) -> SkyView:
        """Directions and modelled ranges. An epoch that the counter does not tie has only directions."""
        satellites, position_m = tracked.arcs.layout.satellites, tracked.location.position_m
        if not self.sky.has_ephemerides:
            return blind_view(len(satellites), _NO_EPHEMERIS)
        if not position_m:
            return blind_view(len(satellites), _NO_POSITION)
        if self._views_ahead and self._views_ahead.has(tracked.arcs):
            view = self._views_ahead.view(tracked.arcs, position_m)
        else:
            view = self.sky.look(tracked.epoch.time, satellites, tracked.longest_code_m, position_m)
        if reason := untied_reason(tracked.epoch):
            return replace(
                view, modelled_m=np.full(len(satellites), np.nan), reasons=[reason] * len(satellites)
            )
        return view

    def note_changes(self, changes: EpochChanges) -> None:
        """Of the latest epoch. An antenna that was moved breaks every system's phase at once."""
        if changes.phase and not any(changes.phase.values()):
            self.locator.suspect_move()

    @np.errstate(all="ignore")
    def finish(self) -> None:
        """At the end of a recording, whose last ephemerides may have come after the last rough solution."""
        if self._rough_position and self.latest:
            self.locator.update(self.latest.epoch, self.sky)

    def _adopt(self, recorded: RecordedSetup) -> None:
        """A change of set-up was a restart of the daemon, and is followed as one."""
        if recorded == (before := self._recorded):
            return
        setup = Setup.read_or_empty(recorded)
        exchanged = self.setup is not None and setup.exchanges != self.setup.exchanges
        self.exchanges += setup.exchanges - (self.setup.exchanges if self.setup else 0)
        if exchanged or setup.told_advance_ns is not None:
            self.told_advance_ns = setup.told_advance_ns
        settings = with_told_advance(setup.overridden_by(self._given), self.told_advance_ns)
        own = setup.overridden_by(ReceiverSettings())
        if exchanged:
            self.locator = StationLocator(None)
        if exchanged or settings != self.settings or recorded.tied != (before is not None and before.tied):
            self.locator.configure(settings.phase_centre_m, settings.antenna_offset_m)
            # A file that is tied and does not say how is taken to have had the constants that are given.
            tied_with = (own if recorded.text else settings).counter if recorded.tied else None
            self._restart(settings, tied_with)
        self._recorded, self.setup = recorded, setup
        # New delays from the user answer the doubt about the recorded ones.
        self._recorded_receiver_caveat = setup.receiver_caveat if settings.delays == own.delays else None
        self._describe_receiver()

    def _take_advance(self, advance_ns: float) -> None:
        self.told_advance_ns = advance_ns
        given = self.setup.overridden_by(self._given) if self.setup else self._given
        if (settings := with_told_advance(given, advance_ns)) != self.settings:
            self._restart(settings)

    def _restart(self, settings: ReceiverSettings, tied_with: CounterSettings | None = None) -> None:
        self.counter = CounterTie(settings, self.sky, self.locator, tied_with, before=self.counter)
        self.settings, self._delays_id = settings, settings.delays.fingerprint()
        self._arcs = self._arcs.restarted()
        self.starts += 1

    def _describe_receiver(self) -> None:
        """A receiver tells its name once, perhaps in a file that has been removed. The set-up repeats it."""
        told = {name: value for name, value in asdict(self._told).items() if value is not None}
        self.info = with_fields(self.setup.receiver_info, **told) if self.setup else self._told

    def _counted(self, events: list[Event]) -> list[tuple[Epoch, Instant]]:
        epochs = []
        for event in events:
            if not isinstance(event, Epoch):
                self._note(event)
            elif len(event.key):
                epochs += self._timeline.add(event)
        return epochs

    def _note(self, event: Event) -> None:
        if isinstance(event, Broadcast):
            self.sky.add(event)
        elif isinstance(event, ReceiverInfo):
            if self.latest and self._told.protocol and event.protocol != self._told.protocol:
                # It may be on another clock: a u-blox takes its own out of RTCM, and leaves it in RAWX.
                self._protocol_changes += 1
                self._arcs = self._arcs.restarted()
            self._told = event
            self._describe_receiver()
        elif isinstance(event, AntennaPosition):
            self.locator.add(event)
        elif isinstance(event, Notice | NoticeWithdrawn):
            others = [notice for notice in self.notices[-_MAX_NOTICES:] if notice != event.message]
            self.notices = [*others, event.message] if isinstance(event, Notice) else others
        elif isinstance(event, LeapSecond):
            adopt_leap_second(event)
            self.leap_second = event

    @np.errstate(all="ignore")  # NaN is how missing values travel
    def _tracked(self, counted: list[tuple[Epoch, Instant]]) -> Iterable[TrackedEpoch]:
        if self._select:
            counted = [(kept, now) for epoch, now in counted if (kept := self._select(epoch))]
        with_arcs = [(epoch, now, self._arcs.update(epoch)) for epoch, now in counted]
        self._views_ahead = None
        if len(with_arcs) > 1:
            self._views_ahead = ViewsAhead(self.sky, [(epoch.time, arcs) for epoch, _, arcs in with_arcs])
        return starmap(self._locate, with_arcs)

    @np.errstate(all="ignore")
    def _locate(self, epoch: Epoch, now: Instant, arcs: Arcs) -> TrackedEpoch:
        self.sky.advance(epoch.time)
        if self.settings.delays.internal_ns:
            self.delay_steps.update(arcs, self.settings.delays)
        if self._location_due(now):
            self.locator.update(epoch, self.sky, arcs)
        locator = self.locator
        location = Location(
            locator.position_m, locator.surveyed, locator.checked, locator.contradiction, locator.east_sigma_m
        )
        self.latest = TrackedEpoch(epoch, now, arcs, arcs.longest_code_m, location, self.evidence)
        return self.latest

    def _location_due(self, now: Instant) -> bool:
        if not self._rough_position:
            return True
        step_s = _LOCATED_STEP_S if self.locator.position_m else _SEARCHING_STEP_S
        if not self.sky.has_ephemerides or now.steady_s - self._located_at_s < step_s:
            return False
        self._located_at_s = now.steady_s
        return True


def tracked_epochs(
    front_end: FrontEnd,
    events: Iterable[Event],
    on_broadcast: Callable[[Broadcast], None] | None = None,
) -> Iterator[TrackedEpoch]:
    """Puts a whole recording through a front end. `on_broadcast` is given its navigation data too."""
    for event in front_end.in_blocks(events):
        if on_broadcast and isinstance(event, Broadcast):
            on_broadcast(event)
        yield from front_end.add(event)
    yield from front_end.flush()
    front_end.finish()
