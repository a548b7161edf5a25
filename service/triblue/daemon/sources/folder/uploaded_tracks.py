"""Publishes the tracks in a receiver's own CGGTTS. A day's files, such as one per signal, are merged."""

import asyncio
import time
from collections.abc import Mapping
from pathlib import Path

from msgspec.structs import replace

from triblue.cggtts.correction import Corrected, GivenValues, corrected, untaken_note
from triblue.cggtts.model import CggttsFile
from triblue.cggtts.reader import read_cggtts
from triblue.cggtts.track_line import format_lines, layout_2e
from triblue.cggtts.tracks.blue import TrackCombiner, defining_pair
from triblue.daemon.monitor import Monitor
from triblue.daemon.sources.folder.day_notes import DayNote, DayNotes
from triblue.daemon.sources.folder.ledger import Ledger, track_span_s
from triblue.daemon.sources.folder.listing import ListedFile
from triblue.daemon.sources.folder.uploads import PATIENCE_S, Now
from triblue.payloads.tracks import Track
from triblue.pipeline.status import LatestTrack, LatestTracks
from triblue.timing.verdict import judge
from triblue_drivers.errors import InputError

LAST_TRACK_S = 8.0  # the newest track of a file may be getting lines for this long


class UploadedTracks:
    def __init__(
        self, monitor: Monitor, ledger: Ledger, notes: DayNotes, listed: Mapping[str, ListedFile]
    ) -> None:
        self._monitor, self._ledger, self._notes, self._listed = monitor, ledger, notes, listed
        self._of_many_days: dict[ListedFile, CggttsFile] = {}  # so that such a file is not read for each
        self._unused_delays = set(monitor.settings.delays.internal_ns)
        monitor.uploaded = ledger.latest_tracks

    async def update_day(self, mjd: int, changed_unix_s: float, now: Now) -> float | None:
        """Publishes what is new, or has gained lines. Returns when to look at the day again, if ever."""
        names = [name for name, taken in self._ledger.files.items() if mjd in taken.track_days]
        names.sort(key=lambda name: (self._listed[name].modified_ns, name))
        files = {name: await self._read(name) for name in names}
        self._of_many_days = {
            self._listed[name]: file
            for name, file in files.items()
            if mjd < self._ledger.files[name].track_days[-1]
        }
        # Observations use any delay.
        unused = [] if self._ledger.spans_s else sorted(self._unused_delays)
        self._monitor.set_notice("/unused delays", untaken_note(unused) if unused else None)
        growing: dict[int, float] = {}  # the starts of tracks that may still get lines, and until when
        for name, file in files.items():
            wait_s = PATIENCE_S if file.cut else LAST_TRACK_S
            whole_unix_s = min(self._listed[name].changed_unix_s, changed_unix_s) + wait_s
            if file.lines and whole_unix_s > now.unix_s:
                growing[file.lines[-1].start_unix_s] = whole_unix_s
            elif errors := [finding for finding in file.findings if finding.severity == "error"]:
                self._monitor.add_notice(name, f"{self._listed[name].path}: {errors[0]}")
        whole = [
            replace(
                file,
                lines=[line for line in file.lines if line.mjd == mjd and line.start_unix_s not in growing],
            )
            for file in files.values()
        ]
        combiner = TrackCombiner(self._ledger.offsets)
        tracks = await asyncio.to_thread(combiner.tracks, *whole)
        self._ledger.offsets = combiner.snapshot()
        self._note_latest(tracks, whole)
        note = await self._notes.get(mjd)
        if new := [track for track in tracks if _note_if_new(track, note)]:
            self._monitor.publish(self._monitor.pipeline.delivered(time.time()))
            self._notes.save(mjd, note, publish=new)
        return min(growing.values(), default=None)

    def _note_latest(self, tracks: list[Track], files: list[CggttsFile]) -> None:
        """For the status. A late upload of an earlier day does not change it."""
        latest = self._ledger.latest_tracks
        for track in {track.system: track for track in tracks}.values():
            start_s, by_system = track_span_s(track.id)[0], latest.by_system if latest else {}
            if track.system in by_system and by_system[track.system].start_s > start_s:
                continue
            header = next(file.header for file in reversed(files) if _has_track(file, track))
            assert track.evidence
            caveats = judge(track.evidence, track.system, defining_pair(track, header)).by_subject
            if latest and any(other.start_s > start_s for other in by_system.values()):
                header = latest.header
            latest = LatestTracks(header, by_system | {track.system: LatestTrack(start_s, caveats)})
        if latest != self._ledger.latest_tracks:
            self._ledger.latest_tracks = self._monitor.uploaded = latest
            self._monitor.publish_status()

    async def _read(self, name: str) -> CggttsFile:
        """With the config's delays and position in place of the header's."""
        listed = self._listed[name]
        if file := self._of_many_days.get(listed):
            return file
        given = GivenValues.of(self._monitor.settings)
        file, changes, taken = await asyncio.to_thread(_read_corrected, listed.path, given)
        self._unused_delays -= taken
        for system in sorted({line.sat[0] for line in file.lines}):
            told = changes and f"the config replaces in the uploaded tracks of {system}: {', '.join(changes)}"
            self._monitor.set_notice(f"/corrected {system}", told or None)
        return file


def _read_corrected(path: Path, given: GivenValues) -> Corrected:
    file = read_cggtts(path)
    try:
        result = corrected(file, given)
    except InputError as error:
        raise InputError(f"{path} cannot be corrected to the config: {error}") from None
    if not result.changes:
        return result
    # A line's text must agree with its values.
    lines = result.file.lines
    texts = format_lines(lines, layout_2e(file.header.measured_ionosphere))
    lines = [replace(line, text=text) for line, text in zip(lines, texts, strict=True)]
    return result._replace(file=replace(result.file, lines=lines))


def _has_track(file: CggttsFile, track: Track) -> bool:
    return any(line.sat[0] == track.system and line.sttime == track.sttime for line in file.lines)


def _note_if_new(track: Track, note: DayNote) -> bool:
    """True if the track has more lines than when it was published, or another signal."""
    rows, signals = note.uploaded.get(track.id, (0, set()))
    has = {row.signal for row in track.rows}
    if len(track.rows) <= rows and (has <= signals or not signals):
        return False
    note.uploaded[track.id] = len(track.rows), has | signals
    return True
