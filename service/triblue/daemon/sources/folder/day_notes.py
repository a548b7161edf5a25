"""A note for each day of a watched folder: which tracks have gone out, and with what settings they were made.

The notes are kept in the outbox, and are stored in one transaction with the messages. So a track is published
once, whatever becomes of the process or of the receiver's state file, and however many days there are.
"""

import contextlib
import logging
from collections.abc import Mapping, Sequence
from functools import partial

import msgspec

from triblue.cggtts.day_files import filed_tracks
from triblue.cggtts.model import Header
from triblue.daemon.monitor import Monitor
from triblue.payloads.message import Delivery, Message
from triblue.payloads.tracks import Track
from triblue.storage.state_row import StateRow

log = logging.getLogger(__name__)


class DayNote(msgspec.Struct):
    """Tracks are known by their ids. Times are GPS seconds."""

    uploaded: dict[str, tuple[int, set[str]]] = {}  # the receiver's own, with their lines and signals
    made: set[str] = set()
    inherited: set[str] = set()  # of those made: found in the day files before there was a note
    setup: str | None = None  # a fingerprint of the settings of the latest making
    observed_until_s: float = 0.0  # at the latest making
    setup_since_s: float = 0.0  # epochs before this were taken with other settings, and their tracks stay


class DayNotes:
    """`earlier_rows` has the number of lines of each uploaded track that went out with no note."""

    def __init__(self, monitor: Monitor, earlier_rows: Mapping[str, int]) -> None:
        self._settings, self._services = monitor.settings, monitor.services
        self._day_files = monitor.tracks.folder
        self._earlier_rows = earlier_rows

    async def get(self, mjd: int) -> DayNote:
        if note := await self._row(mjd).load():
            return note
        # The day is new, or its tracks were filed with no note, as after the loss of the outbox.
        filed = set(await self.filed(mjd))
        uploaded = {
            name: (rows, set[str]()) for name, rows in self._earlier_rows.items() if f"-{mjd}-" in name
        }
        note = DayNote(uploaded, made=filed, inherited=filed.copy())
        # Stored at once, or the tracks that we file next would pass for published after a kill.
        self.publish([], mjd, note)
        await self._services.outbox.store()
        return note

    async def filed(self, mjd: int) -> dict[str, Header]:
        """The header of each track in the day files."""
        with contextlib.suppress(OSError):
            return await self._services.disk.run(
                partial(filed_tracks, self._day_files, self._settings.cggtts, mjd)
            )
        return {}

    def publish(self, tracks: Sequence[Track], mjd: int, note: DayNote) -> None:
        """The tracks go out together with the note that says so."""
        name = self._settings.name
        for track in tracks:
            self._services.publisher.publish(Message(f"{name}/track", track, Delivery.RECORD))
        self._row(mjd).save(note)
        if tracks:
            log.info("%s: published %d tracks of MJD %d", name, len(tracks), mjd)

    def _row(self, mjd: int) -> StateRow[DayNote]:
        return StateRow(f"{self._settings.name}/days/{mjd}", DayNote, self._services.outbox)
