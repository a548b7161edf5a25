"""The events of a recording and its --nav files, with notices logged."""

import logging
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from pathlib import Path

from triblue.pipeline.front_end import FrontEnd, TrackedEpoch
from triblue.settings import ReceiverSettings
from triblue_drivers.ephemeris import Ephemeris, Klobuchar
from triblue_drivers.epoch import Epoch
from triblue_drivers.errors import InputError
from triblue_drivers.events import Event, Notice
from triblue_drivers.files.recording import Recording, read_navigation

_log = logging.getLogger(__name__)


def display_name(path: Path) -> str:
    """A file's name need not be valid text, which JSON and pages must be."""
    return str(path).encode(errors="replace").decode()


def recorded_events(
    path: Path, settings: ReceiverSettings, progress: Callable[[float], None] | None = None
) -> Iterator[Event]:
    """Raises InputError at the end if there was no epoch."""
    navigation = read_navigation(settings.nav, settings.day)
    recording = Recording(path, settings.day, progress, navigation)
    has_epochs = False
    for event in chain(navigation, recording):
        if isinstance(event, Notice):
            _log.warning("%s", event.message)
        has_epochs = has_epochs or isinstance(event, Epoch)
        yield event
    if not has_epochs:
        raise InputError(f"{path}: {recording.why_no_epochs()}")
    if damaged := recording.counters["bad_frames"]:
        _log.warning("%s: damaged messages or records left out: %d", path, damaged)


def tracked_epochs(
    front_end: FrontEnd,
    events: Iterable[Event],
    on_broadcast: Callable[[Ephemeris | Klobuchar], None] | None = None,
) -> Iterator[TrackedEpoch]:
    """Puts a whole recording through a front end. `on_broadcast` is given its navigation data too."""
    for event in events:
        if on_broadcast and isinstance(event, Ephemeris | Klobuchar):
            on_broadcast(event)
        yield from front_end.add(event)
    yield from front_end.flush()
    front_end.finish()
