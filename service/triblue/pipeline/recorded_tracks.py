"""The tracks of a recording, from a pipeline that makes nothing else."""

import logging
from collections import deque
from collections.abc import Iterable, Iterator

from triblue.cggtts.model import Header
from triblue.config.settings import ReceiverSettings
from triblue.payloads.tracks import Track
from triblue.pipeline.receiver import Pipeline
from triblue.pipeline.stages import Products
from triblue_drivers.errors import InputError
from triblue_drivers.events import Event

log = logging.getLogger(__name__)


class NoTracks(InputError):
    """The message says what is missing, and does not name the file."""


def recorded_tracks(events: Iterable[Event], settings: ReceiverSettings) -> Iterator[tuple[Header, Track]]:
    """`settings` override the recording's set-up."""
    return tracks_from(Pipeline(settings, products=Products.TRACKS), events)


def tracks_from(pipeline: Pipeline, events: Iterable[Event]) -> Iterator[tuple[Header, Track]]:
    """Each track as it ends, with its header. Raises NoTracks at the end if there was none."""
    made: deque[tuple[Header, Track]] = deque()
    pipeline.pass_tracks_to(made.append)
    has_tracks = False
    for _ in pipeline.handle_recorded(events):
        while made:
            has_tracks = True
            yield made.popleft()
    pipeline.finish()
    yield from made
    if contradiction := pipeline.front.locator.contradiction:
        log.warning("%s", contradiction.message)
    for notice in filter(None, [pipeline.front.counter.losses(), *pipeline.front.delay_notices()]):
        log.warning("%s", notice)
    if not (has_tracks or made):
        raise NoTracks(_why_none(pipeline))


def _why_none(pipeline: Pipeline) -> str:
    front, settings = pipeline.front, pipeline.front.settings
    if not front.sky.has_ephemerides:
        return "it holds no ephemerides: give a navigation file with --nav"
    if not pipeline.track_maker.covered_tracks:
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
