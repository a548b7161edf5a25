"""The tracks of a recording: the part of the pipeline that CGGTTS needs, and no more."""

import logging
from collections.abc import Iterable, Iterator

import numpy as np

from triblue.cggtts.header import may_be_one_receiver, receiver_line
from triblue.cggtts.model import Header
from triblue.cggtts.tracks.blue import TrackCombiner
from triblue.cggtts.tracks.maker import TrackMaker
from triblue.config.settings import ReceiverSettings
from triblue.config.setup import Setup
from triblue.payloads.tracks import Track
from triblue.pipeline.clock_stage import ClockStage, feed_tracks
from triblue.pipeline.front_end import FrontEnd, TrackedEpoch
from triblue_drivers.errors import InputError
from triblue_drivers.events import Event, ReceiverInfo, RecordedSetup

log = logging.getLogger(__name__)


class NoTracks(InputError):
    """The message says what is missing, and does not name the file."""


def recorded_tracks(
    events: Iterable[Event], settings: ReceiverSettings, combiner: TrackCombiner | None = None
) -> Iterator[tuple[Header, Track]]:
    """Each track as it ends, with its header. Raises NoTracks at the end if there was none.

    `settings` override the recording's set-up.
    A `combiner` brings the offsets that earlier recordings taught, and goes on learning.
    """
    front = FrontEnd(settings)
    making, has_tracks = _Making(front, combiner or TrackCombiner()), False
    for track in making.tracks(events):
        if header := making.maker.header(track.system, front.info, front.locator.position_m, front.evidence):
            has_tracks = True
            yield header, track
    if front.locator.contradiction:
        log.warning("%s", front.locator.contradiction.message)
    if losses := front.counter.losses():
        log.warning("%s", losses)
    if not has_tracks:
        raise NoTracks(_why_none(making.maker, front, front.settings))


class _Making:
    def __init__(self, front: FrontEnd, combiner: TrackCombiner) -> None:
        self._front, self._combiner = front, combiner
        self._clock = ClockStage(front.settings, front)
        self.maker = TrackMaker(front.settings, front.sky, combiner=combiner)

    def tracks(self, events: Iterable[Event]) -> Iterator[Track]:
        front = self._front
        for event in front.in_blocks(events):
            told = Setup.read_or_empty(event).receiver_info if isinstance(event, RecordedSetup) else event
            if isinstance(told, ReceiverInfo) and not may_be_one_receiver(
                receiver_line(front.info), receiver_line(told)
            ):
                yield from self.maker.finish()
                self.maker.forget_day()
            starts = front.starts
            for tracked in front.add(event):
                yield from self._add(tracked)
            if front.starts != starts:
                self._clock = ClockStage(front.settings, front, self._clock.snapshot())
                self.maker = TrackMaker(front.settings, front.sky, self.maker.snapshot(), self._combiner)
        for tracked in front.flush():
            yield from self._add(tracked)
        yield from self.maker.finish()

    def _add(self, tracked: TrackedEpoch) -> list[Track]:
        with np.errstate(all="ignore"):
            verdict = self._clock.judge(tracked, self._clock.changes(tracked, self._front.look(tracked)))
        return feed_tracks(self.maker, tracked, verdict)


def _why_none(maker: TrackMaker, front: FrontEnd, settings: ReceiverSettings) -> str:
    if not front.sky.has_ephemerides:
        return "it holds no ephemerides: give a navigation file with --nav"
    if not maker.covered_tracks:
        return (
            f"no track of the BIPM schedule has {settings.cggtts.shortest_track_s} s of its epochs, at most "
            "60 s apart (--shortest allows shorter tracks)"
        )
    if front.locator.position_m is None:
        return "no position could be found: give --position, and check that the ephemerides are of that day"
    return front.counter.losses() or (
        f"no GPS, Galileo or BeiDou satellite above {settings.mask_deg:g} degrees has a valid ephemeris "
        "and enough of a track, or the satellites disagree: are the ephemerides of that day?"
    )
