"""A note for each day of a watched folder: which tracks have gone out, and with what settings they were made.

The notes are kept in the outbox, and are stored in one transaction with the messages. So a track is published
once, whatever becomes of the process or of the receiver's state file, and however many days there are.
"""

import logging
from collections.abc import Sequence

import msgspec

from triblue.daemon.services import Services
from triblue.payloads.message import Delivery, Message
from triblue.payloads.tracks import Track
from triblue.storage.state import StateRow

log = logging.getLogger(__name__)


class DayNote(msgspec.Struct):
    """Tracks are known by their ids. Times are GPS seconds."""

    uploaded: dict[str, tuple[int, set[str]]] = {}  # the receiver's own, with their lines and signals
    made: set[str] = set()
    inherited: set[str] = set()  # of those made: found in the day files before the first making
    setup: str | None = None  # a fingerprint of the settings of the latest making
    observed_until_s: float = 0.0  # at the latest making
    setup_since_s: float = 0.0  # epochs before this were taken with other settings, and their tracks stay


class DayNotes:
    def __init__(self, name: str, services: Services) -> None:
        self._name, self._services = name, services

    async def get(self, mjd: int) -> DayNote:
        return await self._row(mjd).load() or DayNote()

    def save(self, mjd: int, note: DayNote, publish: Sequence[Track] = ()) -> None:
        """The tracks go out together with the note that says so."""
        for track in publish:
            self._services.publisher.publish(Message(f"{self._name}/track", track, Delivery.RECORD))
        self._row(mjd).save(note)
        if publish:
            log.info("%s: published %d tracks of MJD %d", self._name, len(publish), mjd)

    def _row(self, mjd: int) -> StateRow[DayNote]:
        return StateRow(f"{self._name}/days/{mjd}", DayNote, self._services.outbox)
