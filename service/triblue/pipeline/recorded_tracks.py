"""The tracks of a recording: the part of the pipeline that CGGTTS needs, and no more."""

import logging
from collections.abc import Iterable, Iterator

import numpy as np

from triblue.cggtts.header import may_be_one_receiver, receiver_line
from triblue.cggtts.model import Header
from triblue.cggtts.tracks.blue import TrackCombiner
from triblue.cggtts.tracks.maker import TrackMaker
from triblue.payloads.tracks import Track
from triblue.pipeline.clock_stage import ClockStage, feed_tracks
from triblue.pipeline.front_end import FrontEnd, TrackedEpoch
from triblue.settings import ReceiverSettings
from triblue_drivers.errors import InputError
from triblue_drivers.events import Event, ReceiverInfo

log = logging.getLogger(__name__)


class NoTracks(InputError):
    """The message says what is missing, and does not name the file."""


def recorded_tracks(
    events: Iterable[Event], settings: ReceiverSettings, combiner: TrackCombiner | None = None
) -> Iterator[tuple[Header, Track]]:
    """Each track as it ends, with its header. Raises NoTracks at the end if there was none.

    A `combiner` brings the offsets that earlier recordings taught, and goes on learning.
    """
    front = FrontEnd(settings)
    maker, has_tracks = TrackMaker(settings, front.sky, combiner=combiner), False
    for track in _tracks(events, front, ClockStage(settings, front), maker):
        if header := maker.header(track.system, front.info, front.locator.position_m, front.evidence):
            has_tracks = True
            yield header, track
    if front.locator.contradiction:
        log.warning("%s", front.locator.contradiction.message)
    if losses := front.counter.losses():
        log.warning("%s", losses)
    if not has_tracks:
        raise NoTracks(_why_none(maker, front, settings))


def _tracks(
    events: Iterable[Event], front: FrontEnd, clock: ClockStage, maker: TrackMaker
) -> Iterator[Track]:
    for event in front.in_blocks(events):
        if isinstance(event, ReceiverInfo) and not may_be_one_receiver(
            receiver_line(front.info), receiver_line(event)
        ):
            yield from maker.finish()
            maker.forget_day()
        for tracked in front.add(event):
            yield from _add(tracked, front, clock, maker)
    for tracked in front.flush():
        yield from _add(tracked, front, clock, maker)
    yield from maker.finish()


def _add(tracked: TrackedEpoch, front: FrontEnd, clock: ClockStage, maker: TrackMaker) -> list[Track]:
    with np.errstate(all="ignore"):
        verdict = clock.judge(tracked, clock.changes(tracked, front.look(tracked)))
    return feed_tracks(maker, tracked, verdict)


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
