"""Reads one or two recordings in step with each other, so that they share ephemerides, and pairs epochs."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing
from itertools import groupby
from typing import NamedTuple

import numpy as np

from triblue.geometry.sky import Sky
from triblue.payloads.tracks import Track
from triblue.studies.pairs.history import SideHistory
from triblue.studies.pairs.own_process import OwnProcess
from triblue.studies.pairs.recording import Antenna, MeasuredStretch, RecordingBlock, RecordingFile, steps
from triblue.timing.difference.pairing import EpochPairing
from triblue_drivers.arrays import Ints
from triblue_drivers.ephemeris import Broadcast
from triblue_drivers.errors import InputError
from triblue_drivers.signals import SIGNAL_NAMES, SYSTEMS, signal_of, system_of

Progress = Callable[[float], None] | None


class NoEphemerides(InputError):
    """A recording gives no time, and has nothing to model its ranges with."""


class Paired(NamedTuple):
    """Both sides have the same number of epochs, and those of one row are of one instant."""

    a: MeasuredStretch
    b: MeasuredStretch

    def epochs(self, rows: Ints | slice) -> "Paired":
        return Paired(*(MeasuredStretch(state, measured.epochs(rows)) for state, measured in self))


class ReadSide:
    """What has been read of one side."""

    def __init__(self, source: RecordingFile) -> None:
        self.source = source
        self.history = SideHistory()
        self.antenna = Antenna()
        self.signals: set[str] = set()  # such as G1C
        self.tracks: list[Track] = []
        self.counter_losses: str | None = None
        self.is_read = False
        self.share_read = 0.0
        self.middle_s = self.reached_s = -math.inf  # of its latest step

    def take(self, step: RecordingBlock) -> None:
        self.antenna, self.counter_losses = step.antenna, step.counter_losses
        self.is_read, self.share_read = step.is_last, step.share_read
        self.tracks += step.tracks
        for state, measured in step.stretches:
            self.history.add_state(measured.time_s[0], measured.time_s[-1], state)
            kinds = set(zip(system_of(measured.key).tolist(), signal_of(measured.key).tolist(), strict=True))
            self.signals |= {SYSTEMS[system] + str(SIGNAL_NAMES[signal]) for system, signal in kinds}
        if step.stretches:
            self.reached_s = step.stretches[-1].measured.time_s[-1]
            self.middle_s = (step.stretches[0].measured.time_s[0] + self.reached_s) / 2


class PairReading:
    """Side 0 is A and side 1 is B. Its attributes tell what has been read so far."""

    def __init__(self, sources: Mapping[int, RecordingFile]) -> None:
        self.sides = {side: ReadSide(source) for side, source in sources.items()}
        self.sky = Sky()
        self.common_epochs = 0
        self._pairing = EpochPairing[tuple[MeasuredStretch, int]]()

    @property
    def interval_s(self) -> float:
        """Of the slower side."""
        return self._pairing.interval_s

    def paired(
        self, progress: Progress, *, with_tracks: bool = False, quiet: bool = False
    ) -> Iterator[Paired]:
        """Reads to the end. `quiet` logs nothing of the recordings, for a second reading."""
        with ExitStack() as stack:
            processes = {
                side: stack.enter_context(
                    closing(OwnProcess(steps(recording.source, with_tracks=with_tracks, quiet=quiet)))
                )
                for side, recording in self.sides.items()
            }
            unsent: dict[int, list[Broadcast]] = {side: [] for side in self.sides}
            working = list(self.sides)
            while working:
                taken = {side: processes[side].receive() for side in working}
                for side, step in taken.items():
                    self.sides[side].take(step)
                    for broadcast in step.broadcasts_ahead:
                        self.sky.add(broadcast)
                    for other in unsent.keys() - {side}:
                        unsent[other] += [] if self.sides[other].is_read else step.broadcasts_ahead
                # The processes go on while these epochs are worked on.
                for side in (working := self._behind()):
                    processes[side].send(unsent[side])
                    unsent[side] = []
                if progress:
                    progress(min(recording.share_read for recording in self.sides.values()))
                yield from self._pairs(taken)

    def why_no_times(self, side: int) -> InputError:
        recording = self.sides[side]
        path = recording.source.path
        if not self.sky.has_ephemerides:
            return NoEphemerides(f"{path} gives no time: it holds no ephemerides, so give a file with --nav")
        if recording.counter_losses and not recording.signals:
            return InputError(f"{path} gives no time: {recording.counter_losses}")
        return InputError(
            f"{path} gives no time and no position: it never has four GPS, Galileo or BeiDou satellites that "
            "agree and have valid ephemerides. Are the ephemerides of that day?"
        )

    def _behind(self) -> list[int]:
        """The sides to take another step: one that is half a step ahead waits for the other."""
        unread = {side: recording for side, recording in self.sides.items() if not recording.is_read}
        reached_s = min((recording.reached_s for recording in unread.values()), default=0.0)
        return [
            side
            for side, recording in unread.items()
            if recording.middle_s <= reached_s or recording.reached_s == reached_s
        ]

    def _pairs(self, taken: Mapping[int, RecordingBlock]) -> Iterator[Paired]:
        if len(self.sides) < 2:
            return
        epochs = [
            (time_s, side, (stretch, row))
            for side, step in taken.items()
            for stretch in step.stretches
            for row, time_s in enumerate(stretch.measured.time_s.tolist())
        ]
        epochs.sort(key=lambda epoch: epoch[0])
        pairs = [pair for time_s, side, item in epochs if (pair := self._pairing.add(side, time_s, item))]
        self.common_epochs += len(pairs)
        for _, group in groupby(pairs, key=lambda pair: (id(pair[0][0]), id(pair[1][0]))):
            a, b = (
                MeasuredStretch(
                    items[0][0].state, items[0][0].measured.epochs(np.array([row for _, row in items]))
                )
                for items in zip(*group, strict=True)
            )
            yield Paired(a, b)
