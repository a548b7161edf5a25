"""Makes, files and publishes the tracks of a watched folder's observations.

Uploads come late, in pieces and out of order, so the tracks are not made as the epochs stream by. Whenever an
upload touches a day, that whole day is made again from the folder's files, just as `cggtts write` makes it,
and its day files are brought up to date. Of the days before, it takes over only that a position is confirmed,
and the offsets between signals, which change no line.

A track is filed at once, and published once. If an upload that would improve it is probably on its way, it
waits for that before it is published. A track is never made again with another position or other delays than
those with which its epochs were first taken.
"""

import asyncio
import contextlib
import hashlib
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import msgspec

from triblue.cggtts.day_files import file_name, filed_tracks, write_days
from triblue.cggtts.evidence import judged_track
from triblue.cggtts.header import can_share_file, format_header
from triblue.cggtts.model import Header
from triblue.cggtts.reader import parse_cggtts, read_cggtts
from triblue.cggtts.tracks.blue import TrackCombiner, defining_pair
from triblue.config.settings import ReceiverSettings
from triblue.daemon.monitor import Monitor
from triblue.daemon.sources.folder.contents import NavigationSpans, Span, navigation_of
from triblue.daemon.sources.folder.copies import Copies
from triblue.daemon.sources.folder.day_notes import DayNote, DayNotes
from triblue.daemon.sources.folder.ledger import (
    LEAD_IN_S,
    Ledger,
    TakenFile,
    covers,
    day_span_s,
    track_span_s,
)
from triblue.daemon.sources.folder.listing import ListedFile
from triblue.daemon.sources.folder.uploads import PATIENCE_S, Now
from triblue.geometry.site import Position
from triblue.payloads.tracks import Track
from triblue.pipeline.receiver import Pipeline
from triblue.pipeline.recorded_tracks import NoTracks, tracks_from
from triblue.pipeline.stages import Products
from triblue.timing.verdict import EXCHANGED
from triblue_drivers.epoch import Epoch
from triblue_drivers.events import Event
from triblue_drivers.files.recording import Recording, read_navigation

# How long after the day's latest upload a track waits before it is published as it is.
NAVIGATION_WAIT_S = 3600.0  # it was made from older or later ephemerides, which lack some satellites
NEXT_UPLOAD_WAIT_S = 36 * 3600.0  # the observations end within it, and some receivers upload once a day

_WRITE_RETRY_S = 10.0
_EPOCHS_PAST_END = 3  # in a row, since a single one may have a wrong week
_BETWEEN_TRACKS_S = 180.0
# A day at 1 Hz takes a minute, and a file may grow all day. Once a day has cost this much in all, each making
# is followed by a rest.
_COSTLY_CPU_S, _REST_PER_CPU_S = 60.0, 10.0

Made = list[tuple[Header, Track]]


class _Making(NamedTuple):
    tracks: Made
    combiner: TrackCombiner
    confirmed_m: Position | None  # at the day's end


class DayInput(NamedTuple):
    """The times of which the folder has files."""

    epochs_s: list[Span]
    broadcast_s: list[Mapping[str, Span]]
    captured_s: list[Span]

    def has_navigation(self, system: str, track_s: Span) -> bool:
        if not self.broadcast_s:
            return covers(self.captured_s, track_s)  # a capture brings its own
        return covers((by_system[system] for by_system in self.broadcast_s if system in by_system), track_s)

    def wait_s(self, system: str, track_s: Span) -> float:
        """How long a track should wait for an upload that would change it."""
        if track_s[1] > max(last_s for _, last_s in self.epochs_s):
            return NEXT_UPLOAD_WAIT_S
        if self.broadcast_s and not self.has_navigation(system, track_s):
            return NAVIGATION_WAIT_S
        # The ionosphere model of every system comes with the navigation of GPS.
        if not covers(self.epochs_s, track_s) or not self.has_navigation("G", track_s):
            return PATIENCE_S
        return 0.0


class MadeTracks:
    def __init__(
        self,
        monitor: Monitor,
        ledger: Ledger,
        notes: DayNotes,
        listed: Mapping[str, ListedFile],
        copies: Copies,
    ) -> None:
        self._copies = copies
        self._monitor, self._ledger, self._notes, self._listed = monitor, ledger, notes, listed
        self._settings, self._day_files = monitor.settings, monitor.tracks.folder
        self._setup = _setup_fingerprint(monitor.settings)
        self._given: NavigationSpans | None = None  # of the files that the settings name
        self._given_events = 0
        self._cpu_s: defaultdict[int, float] = defaultdict(float)  # by MJD
        self._rests_until_s: dict[int, float] = {}  # monotonic

    def note_given_navigation(self, now: Now) -> None:
        """Those files may become readable only after the start."""
        if len(self._monitor.navigation) != self._given_events:
            self._given_events = len(self._monitor.navigation)
            self._given = navigation_of(self._monitor.navigation)
            self._ledger.note_given_navigation(self._given.served_s if self._given else None, now.unix_s)

    def is_resting(self, mjd: int, now: Now) -> bool:
        return now.monotonic_s < self._rests_until_s.get(mjd, 0.0)

    def forget_day(self, mjd: int) -> None:
        """Its tracks were another station's, so they are made and published anew."""
        self._notes.save(mjd, DayNote(setup=self._setup))

    async def update_day(self, mjd: int, changed_unix_s: float, now: Now) -> float | None:
        """Returns when to look at the day again, if ever. Raises InputError if a file cannot be read."""
        files = self._files_of(day_span_s(mjd))
        if not any(taken.epochs_s for taken in files.values()):
            return None
        note = await self._notes.get(mjd)
        made = await self._make_with_present_setup(mjd, note, now)
        have = DayInput(
            [span_s for taken in files.values() for span_s in taken.epochs_s],
            [
                navigation.broadcast_s
                for navigation in (*files.values(), self._given)
                if navigation and navigation.broadcast_s
            ],
            [span_s for taken in files.values() if taken.kind == "raw" for span_s in taken.epochs_s],
        )

        def may_replace(track: Track) -> bool:
            """What was made from files that have gone since must not give way to something poorer."""
            track_s = track_span_s(track.id)
            is_whole = self._ledger.is_on_hand(track_s, have.epochs_s) and have.has_navigation(
                track.system, track_s
            )
            return is_whole and track.id not in note.inherited

        made = [(header, track) for header, track in made if track.id not in note.made or may_replace(track)]
        # The note goes first: after a kill, the files must not be ahead of the settings that it names.
        self._notes.save(mjd, note)
        await self._monitor.services.outbox.store()
        writing = write_days(self._day_files, self._settings.cggtts, made, supersede=True)
        filed = await self._monitor.services.disk.write(
            self._settings.name, "the CGGTTS files", partial(list, writing)
        )
        new = [self._judged(header, track) for header, track in made if track.id not in note.made]
        due_unix_s = {
            track.id: changed_unix_s + have.wait_s(track.system, track_span_s(track.id)) for track in new
        }
        await self._publish([track for track in new if due_unix_s[track.id] <= now.unix_s], mjd, note)
        if not filed:
            return now.unix_s + _WRITE_RETRY_S
        return min((due_s for due_s in due_unix_s.values() if due_s > now.unix_s), default=None)

    def _files_of(self, span_s: Span) -> dict[Path, TakenFile]:
        files = {self._listed[name].path: taken for name, taken in self._ledger.files_of(span_s).items()}
        return {**files, **self._copies.of_gone_files(span_s, files.values())}

    def _judged(self, header: Header, track: Track) -> Track:
        """The day's files need not show that the receiver was exchanged, but its alarm does."""
        if not (self._monitor.pipeline.front.receiver_exchanged and track.evidence):
            return track
        evidence = msgspec.structs.replace(track.evidence, receiver=EXCHANGED)
        return judged_track(track, evidence, defining_pair(track, header))

    async def _make_with_present_setup(self, mjd: int, note: DayNote, now: Now) -> Made:
        """The tracks of the part of the day that the present settings are true of. Updates the note."""
        filed: Mapping[str, Header] = {}
        if note.setup != self._setup:
            with contextlib.suppress(OSError):
                job = partial(filed_tracks, self._day_files, self._settings.cggtts, mjd)
                filed = await self._monitor.services.disk.run(job)
        if note.setup is None:
            # The day is new, or its tracks were filed with no note, as after the loss of the outbox.
            note.made, note.inherited = set(filed), set(filed)
        elif note.setup != self._setup and (filed or note.made):
            note.setup_since_s = note.observed_until_s
            await self._publish_as_filed(filed, mjd, note)
        made = await self._make(mjd, note.setup_since_s, now)
        if note.setup is None and note.inherited and not _headers_agree(made, filed):
            # Nothing tells when the change was, so the track after the last one filed is left out too.
            last_end_s = max(track_span_s(track_id)[1] for track_id in note.inherited)
            note.setup_since_s = last_end_s + _BETWEEN_TRACKS_S + 1.0
            made = await self._make(mjd, note.setup_since_s, now)
        note.setup = self._setup
        seen_s = self._ledger.epochs_within(day_span_s(mjd))
        note.observed_until_s = max([note.observed_until_s, *(last_s for _, last_s in seen_s)])
        return made

    async def _make(self, mjd: int, since_s: float, now: Now) -> Made:
        first_s, last_s = day_span_s(mjd)
        if since_s >= last_s:
            return []
        files, ledger = self._files_of((first_s - LEAD_IN_S, last_s)), self._ledger
        wanted_s = max(first_s - LEAD_IN_S, since_s), last_s
        before = _Making([], TrackCombiner(ledger.made_offsets), ledger.confirmed_m.get(mjd - 1))
        making, cpu_s = await asyncio.to_thread(self._read_and_make, files, wanted_s, before)
        self._cpu_s[mjd] += cpu_s
        if self._cpu_s[mjd] > _COSTLY_CPU_S:
            self._rests_until_s[mjd] = now.monotonic_s + _REST_PER_CPU_S * cpu_s
        ledger.made_offsets = making.combiner.snapshot()
        ledger.note_confirmed(mjd, making.confirmed_m, now.unix_s)
        return [
            (header, track)
            for header, track in making.tracks
            if track.mjd == mjd and track_span_s(track.id)[0] >= since_s
        ]

    def _read_and_make(
        self, files: Mapping[Path, TakenFile], wanted_s: Span, making: _Making
    ) -> tuple[_Making, float]:
        """For a thread. Also gives the CPU time that it took."""
        began_s, settings = time.thread_time(), self._settings
        captured = sorted(path for path, taken in files.items() if taken.kind == "raw" and not taken.epochs_s)
        ephemerides = self._monitor.navigation + read_navigation(captured, settings.day)
        if not ephemerides and all(taken.kind == "rinex_obs" for taken in files.values()):
            return making, 0.0
        others = {path: taken for path, taken in files.items() if path not in captured}
        for paths in _by_station(others):
            recording = Recording(Path(settings.source), settings.day, None, ephemerides, only=paths)
            pipeline = Pipeline(settings, products=Products.TRACKS)
            pipeline.track_maker.combiner = making.combiner
            pipeline.front.locator.trust(making.confirmed_m)
            made = making.tracks
            with contextlib.suppress(NoTracks):
                made += tracks_from(pipeline, chain(ephemerides, _within(recording, wanted_s)))
            making = _Making(made, pipeline.track_maker.combiner, pipeline.front.locator.confirmed_m)
        return making, time.thread_time() - began_s

    async def _publish_as_filed(self, filed: Mapping[str, Header], mjd: int, note: DayNote) -> None:
        """Tracks that were waiting when the settings changed can no longer be improved."""
        waiting = filed.keys() - note.made
        for name in sorted(
            {file_name(track_id[0], mjd, self._settings.cggtts, filed[track_id]) for track_id in waiting}
        ):
            file = await asyncio.to_thread(read_cggtts, self._day_files / name)
            tracks = TrackCombiner(self._ledger.made_offsets).tracks(file)
            await self._publish([track for track in tracks if track.id in waiting], mjd, note)

    async def _publish(self, tracks: list[Track], mjd: int, note: DayNote) -> None:
        """A receiver's own tracks have the same ids, so ours are only filed for a system that it uploads."""
        uploaded = *note.uploaded, *(await self._notes.get(mjd - 1)).uploaded
        systems_uploaded = {track_id[0] for track_id in uploaded}
        note.made.update(track.id for track in tracks)
        self._notes.save(mjd, note, [track for track in tracks if track.system not in systems_uploaded])


def _setup_fingerprint(settings: ReceiverSettings) -> str:
    """Of the settings that show in a day file."""
    cggtts = msgspec.structs.replace(settings.cggtts, folder=None)
    shown = settings.position_id, settings.delays.fingerprint(), settings.mask_deg, settings.clock, cggtts
    return hashlib.sha256(msgspec.json.encode(shown)).hexdigest()[:16]


def _by_station(files: Mapping[Path, TakenFile]) -> list[list[Path]]:
    """A day on which the station changed is read in parts, each with all the navigation files."""
    origins = {path: taken.origin for path, taken in files.items() if taken.origin}
    parts: list[list[Path]] = [[]]
    for path in sorted(origins, key=lambda path: (origins[path].start_s, path)):
        if any(origins[path].why_another_station(origins[other]) for other in parts[-1]):
            parts.append([])
        parts[-1].append(path)
    return [[*part, *sorted(files.keys() - origins.keys())] for part in parts]


def _headers_agree(made: Made, filed: Mapping[str, Header]) -> bool:
    return all(
        can_share_file(filed[track.id], parse_cggtts(format_header(header)).header)
        for header, track in made
        if track.id in filed
    )


def _within(events: Iterable[Event], span_s: Span) -> Iterator[Event]:
    """Without the epochs outside the span, and with no reading further than is needed."""
    first_s, last_s = span_s
    past_end = 0
    for event in events:
        if not isinstance(event, Epoch):
            yield event
            continue
        time_s = event.time.total_s()
        past_end = past_end + 1 if time_s > last_s else 0
        if past_end == _EPOCHS_PAST_END:
            return
        if first_s < time_s <= last_s:
            yield event
