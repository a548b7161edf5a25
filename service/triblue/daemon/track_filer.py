"""Takes tracks to their CGGTTS day files.

A track waits in the outbox's database, in one transaction with its message, until its file has it. So after
any crash the broker and the file get the same tracks.
"""

import logging
from collections import deque
from pathlib import Path

import msgspec

from triblue.cggtts.day_files import append_track
from triblue.cggtts.model import Header
from triblue.daemon.services import Services
from triblue.payloads.tracks import Track
from triblue.settings import ReceiverSettings
from triblue.storage.state_folder import receiver_folder

_MOST_WAITING = 400

log = logging.getLogger(__name__)


class TrackFiler:
    def __init__(self, settings: ReceiverSettings, services: Services, *, keeps: bool) -> None:
        self._settings, self._services, self._keeps = settings, services, keeps
        self._key = f"{settings.name}/tracks"
        own_folder = receiver_folder(services.state_dir, settings.name) / "cggtts"
        self._folder = Path(settings.cggtts.folder or own_folder)
        self._waiting: deque[tuple[Header, Track]] = deque(maxlen=_MOST_WAITING)

    async def restore(self) -> None:
        if self._keeps and (data := await self._services.outbox.kept(self._key)):
            try:
                self._waiting += msgspec.json.decode(data, type=list[tuple[Header, Track]])
            except ValueError as error:
                log.warning(
                    "%s: the tracks that waited to be filed are damaged: %s", self._settings.name, error
                )

    def add(self, header: Header, track: Track) -> None:
        self._waiting.append((header, track))
        self._keep()

    async def file(self) -> bool:
        """True if any was written. Those that fail are tried again."""
        if not (entries := list(self._waiting)):
            return False
        filed: set[int] = set()

        def append() -> None:
            for entry in entries:
                append_track(self._folder, self._settings.cggtts, *entry)
                filed.add(id(entry))

        await self._services.outbox.store()
        await self._services.disk.write(self._settings.name, "the CGGTTS files", append)
        while self._waiting and id(self._waiting[0]) in filed:
            self._waiting.popleft()
        if filed:
            self._keep()
        return bool(filed)

    def _keep(self) -> None:
        if self._keeps:
            self._services.outbox.keep(self._key, msgspec.json.encode(list(self._waiting)))
