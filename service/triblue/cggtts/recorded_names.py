"""The codes that name a recording's day files. They follow its set-up, unless the user gives them."""

import math
from collections.abc import Iterable, Iterator

from triblue.cggtts.cells import track_start_unix_s
from triblue.cggtts.schedule import TRACK_S
from triblue.config.settings import CggttsSettings, ReceiverSettings
from triblue.config.setup import Setup
from triblue.payloads.tracks import Track
from triblue_drivers.epoch import Epoch
from triblue_drivers.events import Event, RecordedSetup


class RecordedNames:
    """It remembers when each set-up began, since a track may come out after the next one has been read."""

    def __init__(self, given: ReceiverSettings) -> None:
        self._given = given
        self._since_unix_s: list[tuple[float, CggttsSettings]] = [(-math.inf, given.cggtts)]

    def following(self, events: Iterable[Event]) -> Iterator[Event]:
        """Passes the events on."""
        coming = None
        for event in events:
            if isinstance(event, RecordedSetup):
                coming = Setup.read_or_empty(event).overridden_by(self._given).cggtts
            elif coming and isinstance(event, Epoch):
                self._since_unix_s.append((event.time.unix_s(), coming))
                coming = None
            yield event

    def in_force(self, track: Track) -> CggttsSettings:
        """At the track's end, which is when the daemon files it."""
        end_s = track_start_unix_s(track) + TRACK_S
        return next(settings for since_s, settings in reversed(self._since_unix_s) if since_s < end_s)
