"""Watches a folder into which a receiver uploads RINEX or CGGTTS, and decides when each file is taken.

A file is complete once it has stopped changing and does not end in mid-record. One that stays cut is taken
as far as it goes. A file that changes later is read again for what is new in it.
"""

import asyncio
import logging
import time
from dataclasses import dataclass
from pathlib import Path

from triblue.daemon.keeper import Keeper
from triblue.daemon.monitor import Monitor
from triblue.daemon.sources.folder_intake import Intake
from triblue.daemon.sources.folder_ledger import TakenFile
from triblue.daemon.sources.folder_scan import Listed, Survey, is_cut, list_files, survey
from triblue_drivers.errors import InputError
from triblue_drivers.events import Notice

_POLL_S = 0.5
_SETTLE_S = 2.0
_LAST_TRACK_S = 8.0  # the newest track of a CGGTTS file may still be getting lines
_COMPANIONS_S = 10.0  # observations wait this long for other uploads in progress
_PATIENCE_S = 30.0  # for the rest of a cut file, or for a missing navigation file

log = logging.getLogger(__name__)


@dataclass
class _Arrival:
    listed: Listed
    steady_since_s: float
    survey: Survey | None = None
    cut: bool | None = None

    @property
    def steady_s(self) -> float:
        return time.monotonic() - self.steady_since_s

    def older_than(self, age_s: float) -> bool:
        return max(self.steady_s, time.time() - self.listed.changed_unix_s) >= age_s


class FolderFeed:
    def __init__(self, monitor: Monitor, keeper: Keeper) -> None:
        self._monitor, self._keeper = monitor, keeper
        self._folder = Path(monitor.settings.source)
        self._intake = Intake(monitor, keeper)
        self._taken = self._intake.ledger.files
        self._arrivals: dict[str, _Arrival] = {}
        self._listed: dict[str, Listed] = {}
        self._unsaved = False
        state_dir = monitor.services.state_dir
        self._our_own = {state_dir, Path(monitor.settings.cggtts.folder or state_dir).absolute()}

    async def run(self) -> None:
        while True:
            began_s = time.monotonic()
            try:
                self._listed = await asyncio.to_thread(list_files, self._folder, self._our_own)
            except OSError as error:
                self._monitor.set_link("disconnected", f"cannot read {self._folder}: {error.strerror}")
                await asyncio.sleep(_SETTLE_S)
                continue
            listing_s = time.monotonic() - began_s
            self._note_arrivals()
            await self._take_what_is_complete()
            if self._unsaved:
                self._unsaved = False
                await self._keeper.save()
            self._monitor.set_link("waiting", f"watching {self._folder} for RINEX and CGGTTS files")
            # A folder with years of files is listed less often.
            await asyncio.sleep(min(max(_POLL_S, 20 * listing_s), _PATIENCE_S))

    def _note_arrivals(self) -> None:
        # An empty listing may be a share that is not mounted.
        for name in self._taken.keys() - self._listed.keys() if self._listed else ():
            del self._taken[name]
        arrivals = {}
        for name, listed in self._listed.items():
            taken, before = self._taken.get(name), self._arrivals.get(name)
            if not taken or (taken.size, taken.modified_ns) != (listed.size, listed.modified_ns):
                same = before and before.listed == listed
                arrivals[name] = before if before and same else _Arrival(listed, time.monotonic())
        self._arrivals = arrivals

    async def _take_what_is_complete(self) -> None:
        settled = {name: each for name, each in self._arrivals.items() if each.steady_s >= _SETTLE_S}
        uploading = len(settled) < len(self._arrivals)
        for name, arrival in settled.items():
            if arrival.survey is None and (arrival.listed.size or arrival.older_than(_PATIENCE_S)):
                await self._take_step(name, arrival, uploading)
        surveyed = [(each.survey, name) for name, each in settled.items() if each.survey]
        for _, name in sorted(surveyed, key=lambda it: (it[0].kind != "rinex_nav", it[0].first_s, it[1])):
            await self._take_step(name, settled[name], uploading)

    async def _take_step(self, name: str, arrival: _Arrival, uploading: bool) -> None:
        """Surveys a new file, or takes a surveyed one if it is due. A bad file gets one message."""
        listed, span_s = arrival.listed, None
        try:
            if arrival.survey is None:
                arrival.survey = await asyncio.to_thread(survey, listed.path, self._monitor.settings.day)
                return
            if not await self._take(arrival, arrival.survey, uploading):
                return
            if arrival.survey.kind == "rinex_nav":
                span_s = arrival.survey.first_s, arrival.survey.last_s
        except InputError as error:
            self._monitor.handle([Notice(f"skipped {error}")])
        except Exception:
            log.exception("%s: skipped %s, by a fault in triblue", self._monitor.settings.name, listed.path)
        self._taken[name] = TakenFile(listed.size, listed.modified_ns, span_s)
        self._unsaved = True

    async def _take(self, arrival: _Arrival, found: Survey, uploading: bool) -> bool:
        """False if it must wait."""
        path = arrival.listed.path
        if found.kind == "cggtts":
            if arrival.cut is None:
                arrival.cut = await self._intake.tracks(path, with_last=False)
            if whole := arrival.older_than(_PATIENCE_S if arrival.cut else _LAST_TRACK_S):
                await self._intake.tracks(path, with_last=True)
            return whole
        if not arrival.older_than(_PATIENCE_S):
            if arrival.cut is None:
                arrival.cut = await asyncio.to_thread(is_cut, path, self._monitor.settings.day)
            if arrival.cut:
                return False
        if found.kind == "rinex_nav":
            return True  # it is read when observations need it
        spans_s = {name: file.navigation_span_s for name, file in self._taken.items()}
        navigation = [
            (span_s, self._listed[n]) for n, span_s in spans_s.items() if span_s and n in self._listed
        ]
        covered = any(first_s <= found.first_s <= last_s for (first_s, last_s), _ in navigation)
        if uploading and not arrival.older_than(_COMPANIONS_S):
            return False
        if navigation and not covered and not arrival.older_than(_PATIENCE_S):
            return False
        await self._intake.observations(path, found.first_s, navigation)
        return True
