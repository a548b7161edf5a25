"""Watches a folder: lists it, asks `uploads` what is due, and has that read and its tracks made."""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Mapping
from pathlib import Path

from triblue.cggtts.day_files import is_superseded
from triblue.daemon.monitor import Monitor
from triblue.daemon.receiver_store import ReceiverStore
from triblue.daemon.sources.folder.contents import Contents, contents_of
from triblue.daemon.sources.folder.copies import Copies
from triblue.daemon.sources.folder.day_notes import DayNotes
from triblue.daemon.sources.folder.intake import UploadIntake
from triblue.daemon.sources.folder.ledger import OpenDay, TakenFile, TrackOrigin, day_span_s
from triblue.daemon.sources.folder.listing import ListedFile, Listing
from triblue.daemon.sources.folder.made_tracks import MadeTracks
from triblue.daemon.sources.folder.own_station import ACCEPTED, OwnStation, Waiting
from triblue.daemon.sources.folder.uploaded_tracks import UploadedTracks
from triblue.daemon.sources.folder.uploads import (
    COMPANIONS_S,
    PATIENCE_S,
    Now,
    Upload,
    UploadState,
    in_taking_order,
    state_of,
    updated,
)
from triblue_drivers.errors import InputError, ReadFailed
from triblue_drivers.files.origin import Origin
from triblue_drivers.transports.backoff import DAY_OF_UPLOADS

_POLL_S = 0.5
_STRAY = (
    "skipped {path} as another station's: {why}. Take it out of the folder, or if it is this station's, "
    f"move it into a subfolder named {ACCEPTED}"
)

log = logging.getLogger(__name__)


def _host_now() -> Now:
    return Now(time.monotonic(), time.time())


def _reading(name: str) -> str:
    """The subject of a notice that a file cannot be read. Those on its content have its bare name."""
    return f"/reading {name}"


def _station(name: str) -> str:
    """The subject of a notice that a file is another station's."""
    return f"/station {name}"


def _origins(uploads: Mapping[str, Upload], now: Now) -> Waiting:
    return {
        upload.contents.origin: upload.arrived_unix_s(now)
        for upload in uploads.values()
        if upload.contents and upload.contents.origin
    }


class FolderSource:
    def __init__(self, monitor: Monitor, store: ReceiverStore, clock: Callable[[], Now] = _host_now) -> None:
        self._monitor, self._store, self._clock = monitor, store, clock
        self._folder = Path(monitor.settings.source)
        self._ledger = store.ledger()
        self._listing = Listing(self._folder, {monitor.services.state_dir, monitor.tracks.folder.absolute()})
        self._listed = self._listing.files
        notes = DayNotes(monitor.settings.name, monitor.services)
        self._copies = Copies(monitor, self._ledger)
        self._made = MadeTracks(monitor, self._ledger, notes, self._listed, self._copies)
        self._uploaded = UploadedTracks(monitor, self._ledger, notes, self._listed)
        self._uploads: dict[str, Upload] = {}
        self._station = OwnStation(self._ledger, monitor.settings)
        self._strays: dict[str, Upload] = {}  # the files of other stations
        self._unsaved = False

    async def run(self) -> None:
        while True:
            await self.poll()
            await asyncio.sleep(_POLL_S)

    async def poll(self) -> None:
        """Looks at the folder once, and does all that is due."""
        try:
            changed = await asyncio.to_thread(self._listing.look)
        except OSError as error:
            self._monitor.set_source_state("disconnected", f"cannot read {self._folder}: {error.strerror}")
            return
        now = self._clock()
        for name in changed:
            for subject in name, _reading(name), _station(name):
                self._monitor.set_notice(subject, None)
        # An empty listing may be a share that is not mounted, so no file is forgotten for it.
        if not self._listed:
            self._uploads, self._strays = {}, {}
        else:
            if changed:
                self._note_changes(changed, now)
            self._made.note_given_navigation(now)
            await self._take_what_is_due(now)
        if self._unsaved:
            self._unsaved = False
            await self._store.save()
        self._monitor.set_source_state("waiting", f"watching {self._folder} for RINEX and CGGTTS files")

    def _note_changes(self, changed: list[str], now: Now) -> None:
        """A skipped file is judged again when a file goes, and while the folder's station is not known."""
        uploads = updated(self._uploads | self._strays, self._not_taken(), now)
        is_known = all(origin.kind in self._ledger.origins for origin in _origins(self._strays, now))
        stay = is_known and all(name in self._listed for name in changed)
        self._strays = {name: old for name, old in self._strays.items() if stay and uploads.get(name) is old}
        self._uploads = {name: upload for name, upload in uploads.items() if name not in self._strays}

    def _not_taken(self) -> dict[str, ListedFile]:
        current = {name: file for name, file in self._listed.items() if not is_superseded(file.path)}
        return self._ledger.not_taken(current)

    def _change_station(self, origin: Origin, now: Now) -> None:
        waiting = self._uploads | self._strays
        new = [other for other in _origins(waiting, now) if not other.why_another_station(origin)]
        log.warning("%s: taking the files that were skipped as the station's", self._monitor.settings.name)
        for mjd in self._ledger.change_station(new):
            self._made.forget_day(mjd)
        if origin.kind != "cggtts":
            self._monitor.forget_station()
        self._uploads, self._strays = updated(waiting, self._not_taken(), now), {}
        self._unsaved = True

    def _is_stray(self, name: str, origin: Origin, now: Now) -> bool:
        """Sets a file of another station aside, with a notice."""
        waiting = _origins(self._uploads | self._strays, now)
        if self._station.takes_over(name, origin, waiting):
            self._change_station(origin, now)
        why = self._station.why_not_ours(origin, waiting)
        path = self._uploads[name].file.path
        self._monitor.set_notice(_station(name), why and _STRAY.format(path=path, why=why))
        if why:
            self._strays[name] = self._uploads.pop(name)
        return bool(why)

    async def _take_what_is_due(self, now: Now) -> None:
        changing = any(upload.is_changing(now) for upload in self._uploads.values())
        for name in [name for name, upload in self._uploads.items() if upload.contents is None]:
            if self._state(name, now, changing) is UploadState.UNOPENED:
                await self._advance(name, now)
        before_s = math.inf
        for name in in_taking_order(self._uploads):
            found, state = self._uploads[name].contents, self._state(name, now, changing)
            if found and state is UploadState.READY:
                if found.origin and self._is_stray(name, found.origin, now):
                    continue
                if found.has_observations:
                    # So that the tracks of a long backlog come day by day, and not all at its end.
                    await self._update_days(now, changing, min(found.first_s, before_s))
                await self._advance(name, now)
            elif found and state is UploadState.AWAITS_UPLOADS:
                before_s = min(before_s, found.first_s)
        await self._update_days(now, changing, before_s)

    def _state(self, name: str, now: Now, others_changing: bool) -> UploadState:
        navigation = (span_s for span_s, _ in self._ledger.navigation_files())
        return state_of(self._uploads[name], now, others_changing=others_changing, navigation=navigation)

    async def _update_days(self, now: Now, others_changing: bool, before_s: float) -> None:
        """Observations from `before_s` on are about to be read, so their days are left for later."""
        origin: TrackOrigin
        for origin in "uploaded", "made":
            for mjd, day in self._ledger.days_due(origin, now.unix_s):
                if others_changing and now.unix_s - day.changed_unix_s < COMPANIONS_S:
                    continue
                if origin == "made" and (day_span_s(mjd)[1] > before_s or self._made.is_resting(mjd, now)):
                    continue
                self._ledger.postpone(origin, mjd, await self._update_day(origin, mjd, day, now))
                self._unsaved = True
                await self._monitor.services.outbox.store()

    async def _update_day(self, origin: TrackOrigin, mjd: int, day: OpenDay, now: Now) -> float | None:
        """Returns when to look at it again, if ever."""
        monitor, tracks = self._monitor, self._made if origin == "made" else self._uploaded
        subject = f"/{origin} {mjd}"
        try:
            due_unix_s = await tracks.update_day(mjd, day.changed_unix_s, now)
        except InputError as error:
            monitor.set_notice(subject, f"the tracks of MJD {mjd} must wait: {error}")
            return now.unix_s + DAY_OF_UPLOADS.limited((now.unix_s - day.changed_unix_s) / 2)
        except Exception:
            log.exception("%s: a fault in triblue", monitor.settings.name)
            monitor.set_notice(subject, f"a fault in triblue lost the tracks of MJD {mjd}")
            return None
        monitor.set_notice(subject, None)
        return due_unix_s

    async def _advance(self, name: str, now: Now) -> None:
        """Looks into an upload, or else takes it. A bad file gets a notice, a failed read a retry."""
        monitor, upload = self._monitor, self._uploads[name]
        file = upload.file
        taken = TakenFile(file.size, file.modified_ns, kind="unusable")
        fault = None
        try:
            if upload.contents is None:
                young = upload.age_s(now) < PATIENCE_S
                found = await asyncio.to_thread(contents_of, file.path, monitor.settings.day, check_end=young)
                self._uploads[name] = upload._replace(contents=found)
                return
            taken = await self._take(name, file, upload.contents)
        except ReadFailed as error:
            fault = f"cannot read {error}; trying again"
            self._uploads[name] = upload.after_failed_read(now)
            return
        except InputError as error:
            monitor.add_notice(name, f"skipped {error}")
        except Exception:
            log.exception("%s: a fault in triblue", monitor.settings.name)
            monitor.add_notice(name, f"skipped {file.path}, by a fault in triblue")
        finally:
            monitor.set_notice(_reading(name), fault)
        self._ledger.add_file(name, taken, upload.arrived_unix_s(now))
        del self._uploads[name]
        self._unsaved = True

    async def _take(self, name: str, file: ListedFile, found: Contents) -> TakenFile:
        """Navigation and CGGTTS are only noted here, and read when their day's tracks need them."""
        if not found.has_observations:
            return TakenFile.of(file, found, [])
        navigation = [(span_s, self._listed[other].path) for span_s, other in self._ledger.navigation_files()]
        epochs_s = await UploadIntake(self._monitor, self._store, navigation).read(name, file.path, found)
        taken = TakenFile.of(file, found, epochs_s)
        if epochs_s:
            await self._copies.add(file.path, taken)
        return taken
