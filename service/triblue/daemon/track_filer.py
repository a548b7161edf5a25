"""Takes tracks to their CGGTTS day files.

A track waits in the outbox's database, in one transaction with its message, until its file has it. So after
any crash the broker and the file get the same tracks.
"""

import logging
from collections import deque
from pathlib import Path

import msgspec

from triblue.cggtts.day_files import append_track, filed_tracks
from triblue.cggtts.model import Header
from triblue.config.settings import CggttsSettings, ReceiverSettings
from triblue.daemon.services import Services
from triblue.payloads.tracks import Track
from triblue.storage.state import StateRow
from triblue.storage.state_folder import played_folder, results_folder

_MAX_WAITING = 400

log = logging.getLogger(__name__)


class WaitingTracks(msgspec.Struct):
    tracks: list[tuple[Header, Track]]


class TrackFiler:
    """Tracks that wait are kept across a restart if it is `persistent`, which a recording's are not."""

    def __init__(self, settings: ReceiverSettings, services: Services, *, persistent: bool) -> None:
        self._settings, self._services, self._persistent = settings, services, persistent
        self._naming = settings.cggtts
        self._row = StateRow(f"{settings.name}/tracks", WaitingTracks, services.outbox)
        self.folder = results_folder(
            services.state_dir, settings.name, "cggtts", settings.cggtts.folder, recording=not persistent
        )
        self._folder_by_day: dict[int, Path] = {}  # of a recording
        self._waiting: deque[tuple[Header, Track]] = deque(maxlen=_MAX_WAITING)

    async def restore(self) -> None:
        if self._persistent and (stored := await self._row.load()):
            self._waiting += stored.tracks

    def add(self, header: Header, track: Track, in_force: CggttsSettings | None = None) -> None:
        """A played file's set-up may name the day files otherwise than the settings do."""
        self._naming = in_force or self._naming
        self._waiting.append((header, track))
        self._keep()

    async def file(self) -> bool:
        """True if any was written. Those that fail are tried again."""
        if not (entries := list(self._waiting)):
            return False
        filed: set[int] = set()

        def append() -> None:
            for entry in entries:
                append_track(self._folder_for(entry[1].mjd), self._naming, *entry)
                filed.add(id(entry))

        await self._services.outbox.store()
        await self._services.disk.write(self._settings.name, "the CGGTTS files", append)
        while self._waiting and id(self._waiting[0]) in filed:
            self._waiting.popleft()
        if filed:
            self._keep()
        return bool(filed)

    def _folder_for(self, mjd: int) -> Path:
        """Blocking. The folder in the settings may be that of a daemon with another state folder."""
        settings = self._settings
        if self._persistent or not settings.cggtts.folder:
            return self.folder
        if mjd not in self._folder_by_day:
            played = played_folder(self._services.state_dir, settings.name, "cggtts")
            is_taken = bool(filed_tracks(self.folder, self._naming, mjd))
            folder = self._folder_by_day[mjd] = played if is_taken else self.folder
            log.info("%s: the recording's tracks of MJD %d go to %s", settings.name, mjd, folder)
        return self._folder_by_day[mjd]

    def _keep(self) -> None:
        if self._persistent:
            self._row.save(WaitingTracks(list(self._waiting)))
