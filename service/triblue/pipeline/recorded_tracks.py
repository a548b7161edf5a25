"""The tracks of a recording: the part of the pipeline that CGGTTS needs, and no more."""

from collections.abc import Iterable, Iterator

from triblue.cggtts.model import Header
from triblue.cggtts.tracks.maker import TrackMaker
from triblue.estimators.arcs.tracker import ArcTracker
from triblue.geometry.position.locator import StationLocator
from triblue.geometry.sky import Sky
from triblue.payloads.tracks import Track
from triblue.settings import ReceiverSettings
from triblue.timing.caveats import caveats
from triblue_drivers.ephemeris import Ephemeris, Klobuchar
from triblue_drivers.epoch import Epoch
from triblue_drivers.errors import InputError
from triblue_drivers.events import AntennaPosition, Event, ReceiverInfo


class NoTracks(InputError):
    """The message says what is missing, and does not name the file."""


def recorded_tracks(events: Iterable[Event], settings: ReceiverSettings) -> Iterator[tuple[Header, Track]]:
    """Each track as it ends, with its header. Raises NoTracks at the end if there was none."""
    sky, arcs, locator = Sky(), ArcTracker(), StationLocator(settings.position)
    maker, info, has_tracks = TrackMaker(settings, sky), ReceiverInfo(), False

    def with_headers(tracks: list[Track]) -> Iterator[tuple[Header, Track]]:
        nonlocal has_tracks
        for track in tracks:
            doubts = caveats(settings, info, locator, track.system, maker.pair(track.system))
            if header := maker.header(track.system, info, locator.position_m, doubts):
                has_tracks = True
                yield header, track

    for event in events:
        if isinstance(event, Epoch) and len(event.key):
            step = arcs.update(event).clock_step
            sky.advance(event.time)
            locator.update(event, sky)
            yield from with_headers(maker.update(event, locator.position_m, step.code_s if step else 0.0))
        elif isinstance(event, Ephemeris | Klobuchar):
            sky.add(event)
        elif isinstance(event, AntennaPosition):
            locator.add(event)
        elif isinstance(event, ReceiverInfo):
            info = event
    yield from with_headers(maker.finish())
    if not has_tracks:
        raise NoTracks(_why_none(maker, sky, locator, settings))


def _why_none(maker: TrackMaker, sky: Sky, locator: StationLocator, settings: ReceiverSettings) -> str:
    if not sky.has_ephemerides:
        return "it holds no ephemerides: give a navigation file with --nav"
    if not maker.covered_tracks:
        return (
            f"no track of the BIPM schedule has {settings.cggtts.shortest_track_s} s of its epochs, at most "
            "60 s apart (--shortest allows shorter tracks)"
        )
    if locator.position_m is None:
        return "no position could be found: give --position, and check that the ephemerides are of that day"
    return (
        f"no GPS, Galileo or BeiDou satellite above {settings.mask_deg:g} degrees has a valid ephemeris "
        "and enough of a track, or the satellites disagree: are the ephemerides of that day?"
    )
