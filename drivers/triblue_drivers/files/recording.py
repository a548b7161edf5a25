"""Recordings as events: a raw capture or a RINEX file, plain or compressed, or a folder of them.

Files are streamed. A file that ends early gives what was readable, and then a Notice.
"""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

from triblue_drivers.ephemeris import Ephemeris, GlonassEphemeris, Klobuchar
from triblue_drivers.epoch import Epoch
from triblue_drivers.errors import InputError
from triblue_drivers.events import Event, Notice
from triblue_drivers.files.content import Kind, opened
from triblue_drivers.files.unpacking import FileCut
from triblue_drivers.gnsstime import DAY_S
from triblue_drivers.rinex.lines import Lines
from triblue_drivers.rinex.navigation import navigation_events
from triblue_drivers.rinex.observations import ObservationReader
from triblue_drivers.stream.decoder import StreamDecoder
from triblue_drivers.stream.protocol import StreamContext

MAX_BYTES_BEFORE_A_FRAME = 4_000_000
# Fewer stray bytes than this at the end of a capture are a prompt, not the start of a message.
_SHORTEST_CUT_FRAME = 8
_MAX_SKIPS_TOLD = 5
_UNKNOWN_KIND = "this is neither RINEX nor a capture of u-blox, NovAtel, Javad, Septentrio or RTCM 3 messages"
_CGGTTS = "this is a CGGTTS file, which holds tracks and no observations: use `cggtts check` or `compare`"

_EPHEMERIS_LEAD_S = 7200


@dataclass
class _Plan:
    observations: list[Path] = field(default_factory=list)  # RINEX by first epoch, else raw files by name
    navigation: list[tuple[float, Path]] = field(default_factory=list)  # with the GPS second it is needed
    skipped: list[str] = field(default_factory=list)


def file_kind(path: Path) -> Kind:
    """Told from the bytes. A pipe is "raw", because looking would consume it: Recording finds its kind."""
    if path.is_fifo() or path.is_char_device():
        return "raw"
    with opened(path) as (kind, _):
        return kind


class Recording:
    """The events of a file or folder, to be iterated once.

    `day` is the date of a stream that carries no week. `progress` is told the fraction read, perhaps from
    another thread. `navigation` supplies the GLONASS channels that an old RINEX header lacks.
    """

    def __init__(
        self,
        path: Path,
        day: date | None = None,
        progress: Callable[[float], None] | None = None,
        navigation: Iterable[Event] = (),
    ) -> None:
        self.cut: str | None = None
        self._path, self._progress = path, progress
        self._decoder = StreamDecoder(day, explain=False)
        self._context = StreamContext(counters=self._decoder.counters)
        for event in navigation:
            if isinstance(event, GlonassEphemeris):
                self._context.glonass_channel_by_slot[int(event.sat[1:])] = event.channel
        self._in_folder = path.is_dir()
        if not self._in_folder and file_kind(path) == "cggtts":
            raise InputError(f"{path}: {_CGGTTS}")
        self._plan = _plan_folder(path, self._context) if self._in_folder else _Plan([path])
        self.paths = [*self._plan.observations, *(each for _, each in self._plan.navigation)]
        self._size_bytes = sum(each.stat().st_size for each in self.paths)
        self._read_bytes = 0
        self._kinds: set[Kind] = set()

    @property
    def counters(self) -> Counter[str]:
        """As those of StreamDecoder. A frame of RINEX is an epoch or a navigation record."""
        return self._decoder.counters

    def why_no_epochs(self) -> str:
        if "raw" in self._kinds:
            return self._decoder.why_no_epochs()
        if "rinex_obs" not in self._kinds:
            return "it holds RINEX navigation data and no observations: give it with --nav"
        if self.cut:
            return "the file is cut before its first whole epoch"
        if self.counters["bad_frames"]:
            return "none of its epochs can be read"
        return "the RINEX file has a header, but no epoch with a code or a phase"

    def __iter__(self) -> Iterator[Event]:
        skipped = self._plan.skipped
        yield from (Notice(f"skipped {reason}") for reason in skipped[:_MAX_SKIPS_TOLD])
        if len(skipped) > _MAX_SKIPS_TOLD:
            yield Notice(f"skipped {len(skipped) - _MAX_SKIPS_TOLD} more files")
        # Each navigation file comes ahead of the epochs that it covers, and no sooner: of a month's files
        # at once, a reader that keeps the latest ephemerides would keep the wrong ones.
        waiting = self._plan.navigation[::-1]
        for event in self._observations():
            while waiting and isinstance(event, Epoch) and waiting[-1][0] <= event.time.total_s():
                yield from self._file(waiting.pop()[1])
            yield event
        while waiting:
            yield from self._file(waiting.pop()[1])

    def _observations(self) -> Iterator[Event]:
        latest_s = -math.inf
        for path in self._plan.observations:
            covered_s, repeats = latest_s, 0
            for event in self._file(path):
                if isinstance(event, Epoch) and "raw" not in self._kinds:
                    if event.time.total_s() <= covered_s:
                        repeats += 1
                        continue
                    latest_s = event.time.total_s()
                yield event
            if repeats:
                yield Notice(f"{path}: left out {repeats} epochs that an earlier file covers")
        if "raw" in self._kinds:
            yield from self._end_of_capture()

    def _file(self, path: Path) -> Iterator[Event]:
        with opened(path, self._advance) as (kind, chunks):
            self._kinds.add(kind)
            frames_before = self.counters["frames"]
            try:
                yield from self._content(path, kind, chunks)
            except FileCut as error:
                if self.counters["frames"] == frames_before and not self._in_folder:
                    raise
                yield self._cut(path, str(error))

    def _content(self, path: Path, kind: Kind, chunks: Iterator[bytes]) -> Iterator[Event]:
        if kind == "cggtts":
            raise InputError(_CGGTTS)
        if kind == "raw":
            for chunk in chunks:
                yield from self._decoder.feed(chunk)
                if not self.counters["frames"] and self.counters["bytes"] > MAX_BYTES_BEFORE_A_FRAME:
                    raise InputError(_UNKNOWN_KIND)
            return
        lines = Lines(self._counted(chunks))
        read = ObservationReader if kind == "rinex_obs" else navigation_events
        for event in read(lines, self._context):
            yield Notice(f"{path}: {event.message}") if isinstance(event, Notice) else event

    def _counted(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        for chunk in chunks:
            self.counters["bytes"] += len(chunk)
            yield chunk

    def _end_of_capture(self) -> Iterator[Event]:
        junk_before = self.counters["junk_bytes"]
        yield from self._decoder.flush()
        if not self.counters["frames"]:
            raise InputError(f"{self._path}: {_UNKNOWN_KIND}")
        if not self.cut and self.counters["junk_bytes"] - junk_before >= _SHORTEST_CUT_FRAME:
            yield self._cut(self._plan.observations[-1], "it ends in the middle of a message")

    def _cut(self, path: Path, cause: str) -> Notice:
        self.cut = f"{path} is cut short: {cause}; what precedes the cut is kept"
        return Notice(self.cut)

    def _advance(self, count: int) -> None:
        self._read_bytes += count
        if self._progress and self._size_bytes:
            self._progress(min(self._read_bytes / self._size_bytes, 1.0))


def read_navigation(paths: Iterable[Path | str], day: date | None = None) -> list[Event]:
    """The ephemerides and ionosphere models of these files or folders, and notices of damage in them."""
    found: list[Event] = []
    for path in map(Path, paths):
        if path.is_file() and file_kind(path) == "rinex_obs":
            raise InputError(f"{path}: this is a RINEX observation file, and holds no ephemerides")
        events = [e for e in Recording(path, day) if isinstance(e, Ephemeris | Klobuchar | Notice)]
        if all(isinstance(event, Notice) for event in events):
            raise InputError(f"{path}: it holds no ephemeris that can be used")
        found += events
    return found


def _plan_folder(folder: Path, context: StreamContext) -> _Plan:
    """Subfolders count, hidden files do not. GLONASS channels that are found go on `context`."""
    raw: list[Path] = []
    navigation: list[tuple[float, Path]] = []
    skipped: list[str] = []
    rinex: list[tuple[float, Path, str]] = []
    for path in sorted(folder.rglob("*"), key=_name_order):
        if not path.is_file() or any(part.startswith(".") for part in path.relative_to(folder).parts):
            continue
        scratch = StreamContext(glonass_channel_by_slot=context.glonass_channel_by_slot)
        try:
            with opened(path) as (kind, chunks):
                if kind == "raw":
                    raw.append(path)
                elif kind == "rinex_nav":
                    navigation.append((_needed_s(Lines(chunks), scratch), path))
                elif kind == "rinex_obs":
                    reader = ObservationReader(Lines(chunks), scratch)
                    if (first := next(filter(None, reader.records), None)) is None:
                        raise InputError("it holds no epoch")
                    rinex.append((first.time.total_s(), path, reader.header.marker))
                else:
                    raise InputError("this is a CGGTTS file")
        except InputError as error:
            skipped.append(str(error))
    if len(stations := {marker[:4].upper(): marker for _, _, marker in rinex if marker}) > 1:
        names = ", ".join(sorted(stations.values()))
        raise InputError(f"{folder} holds observations of several stations ({names}): name one file")
    if rinex:
        skipped += [f"{path}: it is not RINEX, as the folder's observations are" for path in raw]
    plan = _Plan([path for _, path, _ in sorted(rinex)] or raw, sorted(navigation), skipped)
    if not plan.observations and not plan.navigation:
        cause = f"no recording ({plan.skipped[0]})" if plan.skipped else "no files"
        raise InputError(f"the folder {folder} holds {cause}")
    return plan


def _name_order(path: Path) -> list[str]:
    """So that log9 comes before log10."""
    return [re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), part) for part in path.parts]


def _needed_s(lines: Lines, context: StreamContext) -> float:
    times_s = []
    try:
        for event in navigation_events(lines, context):
            if isinstance(event, Ephemeris):
                times_s.append(event.toe.total_s())
    except FileCut:
        if not times_s:
            raise
    if not times_s:
        return 0.0
    # Receivers repeat the last record of a satellite that has long been silent.
    usual_s = sorted(times_s)[len(times_s) // 100]
    return min(time_s for time_s in times_s if time_s >= usual_s - DAY_S) - _EPHEMERIS_LEAD_S
