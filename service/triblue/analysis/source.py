"""The events of a recording and its --nav files, with notices logged."""

import logging
import re
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path

from triblue.settings import ReceiverSettings
from triblue_drivers.counter.recorded import with_counter
from triblue_drivers.epoch import Epoch
from triblue_drivers.errors import InputError
from triblue_drivers.events import Event, Notice
from triblue_drivers.files.recording import Recording, read_navigation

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
) -> Iterator[Event]:
    """Raises InputError at the end if there was no epoch. `quiet` logs nothing, for a second reading."""
    navigation = read_navigation(settings.nav, settings.day)
    recording = Recording(path, settings.day, progress, navigation)
    has_epochs = False
    for event in chain(navigation, with_counter(recording, settings.counter.source)):
        if isinstance(event, Notice) and not quiet:
            _log.warning("%s", event.message)
        has_epochs = has_epochs or isinstance(event, Epoch)
        yield event
    if not has_epochs:
        raise InputError(f"{path}: {recording.why_no_epochs()}")
    if (damaged := recording.counters["bad_frames"]) and not quiet:
        _log.warning("%s: damaged messages or records left out: %d", path, damaged)
