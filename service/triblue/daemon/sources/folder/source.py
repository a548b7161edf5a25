"""Watches a folder: lists it, asks `uploads` what is due, and hands that to the intake."""

import asyncio
import logging
import time
from pathlib import Path

from triblue.daemon.monitor import Monitor
from triblue.daemon.receiver_store import ReceiverStore
from triblue.daemon.sources.folder.files import ListedFile, list_files, survey
from triblue.daemon.sources.folder.intake import Intake, NavigationFile
from triblue.daemon.sources.folder.ledger import Ledger, TakenFile
from triblue.daemon.sources.folder.uploads import (
    PATIENCE_S,
    SETTLE_S,
    Now,
    Upload,
    UploadState,
    in_taking_order,
    state_of,
    updated,
)
from triblue_drivers.errors import InputError
from triblue_drivers.events import Notice

_MIN_POLL_S, _MAX_POLL_S = 0.5, 30.0
_MAX_LISTING_SHARE = 0.05  # of the time, so a folder with years of files is listed less often

log = logging.getLogger(__name__)


class FolderSource:
    def __init__(self, monitor: Monitor, store: ReceiverStore) -> None:
        self._monitor, self._store = monitor, store
        self._folder = Path(monitor.settings.source)
        self._ledger = store.source_state("folder", Ledger)
        self._intake = Intake(monitor, store, self._ledger)
        self._uploads: dict[str, Upload] = {}
        self._listed: dict[str, ListedFile] = {}
        self._unsaved = False
        state_dir = monitor.services.state_dir
        self._our_own = {state_dir, Path(monitor.settings.cggtts.folder or state_dir).absolute()}

    async def run(self) -> None:
        while True:
            began_s = time.monotonic()
            try:
                self._listed = await asyncio.to_thread(list_files, self._folder, self._our_own)
            except OSError as error:
                self._monitor.set_source_state(
                    "disconnected", f"cannot read {self._folder}: {error.strerror}"
                )
                await asyncio.sleep(SETTLE_S)
                continue
            listing_s = time.monotonic() - began_s
            await self._take_what_is_due()
            if self._unsaved:
                self._unsaved = False
                await self._store.save()
            self._monitor.set_source_state("waiting", f"watching {self._folder} for RINEX and CGGTTS files")
            await asyncio.sleep(min(max(_MIN_POLL_S, listing_s / _MAX_LISTING_SHARE), _MAX_POLL_S))

    async def _take_what_is_due(self) -> None:
        now = Now(time.monotonic(), time.time())
        self._uploads = updated(self._uploads, self._ledger.not_taken(self._listed), now)
        changing = any(upload.is_changing(now) for upload in self._uploads.values())
        for name in [name for name, upload in self._uploads.items() if upload.survey is None]:
            await self._advance(name, now, changing)
        for name in in_taking_order(self._uploads):
            await self._advance(name, now, changing)

    async def _advance(self, name: str, now: Now, others_changing: bool) -> None:
        """Does what the upload's state asks for. A bad file gets one message."""
        upload, navigation = self._uploads[name], self._navigation_files()
        found, path, span_s = upload.survey, upload.file.path, None
        state = state_of(
            upload, now, others_changing=others_changing, navigation=[each.span_s for each in navigation]
        )
        try:
            if state is UploadState.UNSURVEYED:
                day, young = self._monitor.settings.day, upload.age_s(now) < PATIENCE_S
                found = await asyncio.to_thread(survey, path, day, check_end=young)
                self._uploads[name] = upload._replace(survey=found)
                if found.kind == "cggtts":
                    await self._intake.tracks(path, with_last=False)
                return
            if state is not UploadState.READY or found is None:
                return
            if found.kind == "cggtts":
                await self._intake.tracks(path, with_last=True)
            elif found.kind == "rinex_nav":
                span_s = found.first_s, found.last_s  # it is read when observations need it
            else:
                await self._intake.observations(path, found.first_s, navigation)
        except InputError as error:
            self._monitor.handle([Notice(f"skipped {error}")])
        except Exception:
            log.exception("%s: skipped %s, by a fault in triblue", self._monitor.settings.name, path)
        self._ledger.files[name] = TakenFile(upload.file.size, upload.file.modified_ns, span_s)
        self._unsaved = True

    def _navigation_files(self) -> list[NavigationFile]:
        return [
            NavigationFile(taken.navigation_span_s, self._listed[name].path)
            for name, taken in self._ledger.files.items()
            if taken.navigation_span_s and name in self._listed
        ]
