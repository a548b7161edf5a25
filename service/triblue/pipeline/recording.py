"""The events of a recording and its --nav files, with notices logged."""

import logging
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from pathlib import Path

from triblue.config.settings import ReceiverSettings
from triblue.config.setup import Setup, in_words
from triblue_drivers.counter.recorded import with_counter
from triblue_drivers.epoch import Epoch
from triblue_drivers.errors import InputError
from triblue_drivers.events import Event, Notice, RecordedSetup
from triblue_drivers.files.plan import files_in
from triblue_drivers.files.recording import Recording, file_kind, read_navigation
from triblue_drivers.gnsstime import GpsTime

_MAX_NAVIGATION_FILES_AT_ONCE = 4  # a day of all systems takes up to 20 MB

_log = logging.getLogger(__name__)


def display_name(path: Path) -> str:
    """A file's name need not be valid text, which JSON and pages must be."""
    return str(path).encode(errors="replace").decode()


def satellite_name(text: str) -> str:
    """G05 for g5, PRN 5 or 5."""
    match = re.fullmatch(r"(?:PRN|([GRECJSI]))? ?([0-9]{1,2})", text.strip().upper())
    if not match:
        raise InputError(f"--sat needs a satellite such as G25 or E11, not {text!r}")
    return f"{match[1] or 'G'}{match[2]:0>2}"


def recorded_events(
    path: Path,
    settings: ReceiverSettings,
    progress: Callable[[float], None] | None = None,
    *,
    quiet: bool = False,
    counters: Counter[str] | None = None,
) -> Iterator[Event]:
    """Raises InputError at the end if there was no epoch. `quiet` logs nothing, for a second reading.

    At the end, `counters` gets the recording's counts of bytes and frames.
    """
    in_turn = _many_navigation_files(settings.nav)
    navigation = [] if in_turn else read_navigation(settings.nav, settings.day, path)
    recording = Recording(
        path, settings.day, progress, navigation, span=settings.span, navigation_files=in_turn
    )
    has_epochs, events = False, with_counter(recording, settings.counter.source)
    for event in chain(navigation, events if quiet else with_setups_logged(events, path, settings)):
        if isinstance(event, Notice) and not quiet:
            _log.warning("%s", event.message)
        has_epochs = has_epochs or isinstance(event, Epoch)
        yield event
    if counters is not None:
        counters.update(recording.counters)
    if not has_epochs:
        raise InputError(f"{path}: {recording.why_no_epochs()}")
    if (damaged := recording.counters["bad_frames"]) and not quiet:
        _log.warning("%s: damaged messages or records left out: %d", path, damaged)


def with_setups_logged(events: Iterable[Event], path: Path, settings: ReceiverSettings) -> Iterator[Event]:
    """Passes them on, and logs each recorded set-up at its first epoch."""
    unannounced, told = None, ""
    for event in events:
        if isinstance(event, RecordedSetup) and event.text:
            unannounced = event
        elif unannounced and isinstance(event, Epoch):
            told, unannounced = _announce(path, unannounced, settings, event.time, told), None
        yield event


def _many_navigation_files(given: Iterable[str]) -> list[Path]:
    """The RINEX files of --nav, if they are too many to be held at once."""
    paths = [file for path in map(Path, given) for file in (files_in(path) if path.is_dir() else [path])]
    if len(paths) <= _MAX_NAVIGATION_FILES_AT_ONCE:
        return []
    try:
        return paths if all(file_kind(path) == "rinex_nav" for path in paths) else []
    except InputError:  # `read_navigation` tells of it
        return []


def _announce(path: Path, recorded: RecordedSetup, given: ReceiverSettings, since: GpsTime, told: str) -> str:
    """Logs the set-up that is used from this epoch on, unless it was `told` last. Returns its words."""
    try:
        setup = Setup.read(recorded)
    except InputError as error:
        _log.warning("%s: from %s, %s; only flags and --config are used", path, since.iso_utc(), error)
        return ""
    used, as_recorded = (in_words(setup.overridden_by(settings)) for settings in (given, ReceiverSettings()))
    if used != told:
        origin = "as recorded" if used == as_recorded else f"in place of the recorded {as_recorded}"
        _log.info("%s: set-up from %s: %s; %s", path, since.iso_utc(), used, origin)
    return used
