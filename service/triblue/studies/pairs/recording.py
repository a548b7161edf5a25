"""One side's recording, taken through the front end in steps of ten minutes."""

from collections import deque
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from triblue.config.settings import ReceiverSettings
from triblue.geometry.position.check import Contradiction
from triblue.geometry.position.estimate import Estimate
from triblue.geometry.position.locator import PositionSource, StationLocator
from triblue.geometry.site import Position
from triblue.payloads.tracks import Track
from triblue.pipeline.few_arcs import FewArcs
from triblue.pipeline.front_end import TrackedEpoch
from triblue.pipeline.receiver import Pipeline
from triblue.pipeline.recording import recorded_events
from triblue.pipeline.stages import Products
from triblue.studies.pairs.history import State
from triblue.timing.counter import untied_reason
from triblue.timing.difference.measured import Measured
from triblue.timing.difference.noise import MEMORY_S
from triblue.timing.verdict import position_caveat
from triblue_drivers.ephemeris import Broadcast
from triblue_drivers.epoch import Epoch
from triblue_drivers.events import Event
from triblue_drivers.gnsstime import TAG_LEAD_S

_MAX_STEP_EPOCHS = 1200  # bounds the memory at high rates
_ALL_ARCS_S = 60.0  # enough epochs to weigh the codes of a recording that ends there
_FAR_M = 100.0  # over this distance a range bends by a quarter of a millimetre


class RecordingFile(NamedTuple):
    path: Path
    settings: ReceiverSettings


class Antenna(NamedTuple):
    """What a recording has shown of its antenna's position so far."""

    position_m: Position | None = None  # with which the recording by itself would be processed
    near_m: Position | None = None  # the same, unless that is too far off for a baseline's straight ranges
    header_m: Position | None = None
    source: PositionSource | None = None
    surveyed: bool = False  # someone entered the coordinate
    measured: Estimate | None = None  # by the recording's own survey
    contradiction: Contradiction | None = None
    caveat: str | None = None

    @classmethod
    def of(cls, locator: StationLocator) -> "Antenna":
        position_m, measured = locator.position_m, locator.measured
        is_far = measured and position_m and measured.excludes(position_m, _FAR_M)
        return cls(
            position_m,
            measured.point_m if measured and is_far else position_m,
            locator.header_m,
            locator.source,
            locator.surveyed,
            measured,
            locator.contradiction,
            position_caveat(locator),
        )


class MeasuredStretch(NamedTuple):
    """Epochs that follow each other under one state. A counter, if there is one, has tied them."""

    state: State
    measured: Measured


@dataclass
class RecordingBlock:
    antenna: Antenna
    counter_losses: str | None
    share_read: float
    tracks: list[Track]
    stretches: list[MeasuredStretch] = field(default_factory=list)
    # Those of the next step, so that a side without ephemerides gets the other's in time.
    broadcasts_ahead: list[Broadcast] = field(default_factory=list)
    is_last: bool = False


def steps(
    source: RecordingFile, *, with_tracks: bool, quiet: bool
) -> Generator[RecordingBlock, list[Broadcast], None]:
    """Send it the other side's broadcasts. The first step has no epochs."""
    run, share_read = (
        _Run(source.settings, Products.TRACKS if with_tracks else Products.NONE),
        deque([0.0], 1),
    )
    for events in _in_steps(recorded_events(*source, share_read.append, quiet=quiet)):
        step = run.step(share_read[0])
        step.broadcasts_ahead = [event for event in events if isinstance(event, Broadcast)]
        for broadcast in (yield step):
            run.pipeline.front.sky.add(broadcast)
        for _ in run.pipeline.handle_recorded(events):
            pass
    run.pipeline.finish()
    yield replace(run.step(1.0), is_last=True)


class _Run:
    """Gathers what the pipeline gives. All epochs are measured, but only tracks need arcs of all."""

    def __init__(self, settings: ReceiverSettings, products: Products) -> None:
        self.pipeline = Pipeline(settings, products=products)
        self._few_arcs = None if products else FewArcs(_ALL_ARCS_S)
        self._epochs: list[tuple[tuple[ReceiverSettings, bool, str], Epoch]] = []  # with their set-up
        self._tracked: list[TrackedEpoch] = []
        self._tracks: list[Track] = []
        self.pipeline.front.select_epochs_by(self._select)
        self.pipeline.pass_tracked_to(self._tracked.append)
        self.pipeline.pass_tracks_to(lambda made: self._tracks.append(made[1]))

    def step(self, share_read: float) -> RecordingBlock:
        """All since the last one."""
        front = self.pipeline.front
        step = RecordingBlock(Antenna.of(front.locator), front.counter.losses(), share_read, self._tracks)
        evidence_at = {tracked.epoch.time: tracked.evidence for tracked in self._tracked}
        arcs_at = {tracked.epoch.time: tracked.arcs for tracked in self._tracked}
        evidence, stated = self._tracked[0].evidence if self._tracked else front.evidence, []
        for setup, epoch in self._epochs:
            evidence = evidence_at.get(epoch.time, evidence)
            stated.append((State(*setup, evidence), epoch))
        for state, group in groupby(stated, key=lambda entry: entry[0]):
            measured = Measured.of([epoch for _, epoch in group], arcs_at)
            if len(measured.key):
                step.stretches.append(MeasuredStretch(state, measured))
        self._epochs, self._tracks = [], []
        self._tracked.clear()
        return step

    def _select(self, epoch: Epoch) -> Epoch | None:
        front = self.pipeline.front
        if not untied_reason(epoch):
            self._epochs.append(((front.settings, front.counter.in_use, self.pipeline.calibration_id), epoch))
        return self._few_arcs.select(epoch) if self._few_arcs else epoch


def _in_steps(events: Iterable[Event]) -> Iterator[list[Event]]:
    step: list[Event] = []
    period, epochs = 0.0, 0
    for event in events:
        if isinstance(event, Epoch):
            earlier, period = period, (event.time.total_s() + TAG_LEAD_S) // MEMORY_S
            if epochs and (period != earlier or epochs >= _MAX_STEP_EPOCHS):
                yield step
                step, epochs = [], 0
            epochs += 1
        step.append(event)
    yield step
