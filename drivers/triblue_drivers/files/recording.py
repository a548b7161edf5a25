"""Recordings as events: a raw capture or a RINEX file, plain or compressed, or a folder of them.

Files are streamed. A file that ends early gives what was readable, and then a Notice.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from datetime import date
from pathlib import Path

from triblue_drivers.ephemeris import Ephemeris, GlonassEphemeris, Klobuchar
from triblue_drivers.epoch import Epoch
from triblue_drivers.errors import InputError
from triblue_drivers.events import Event, Notice
from triblue_drivers.files.content import Kind, opened
from triblue_drivers.files.folder import Plan, plan_folder
from triblue_drivers.files.unpacking import FileCut
from triblue_drivers.rinex.lines import Lines
from triblue_drivers.rinex.navigation import navigation_events
from triblue_drivers.rinex.observations import ObservationReader
from triblue_drivers.stream.decoder import StreamDecoder
from triblue_drivers.stream.protocol import StreamContext

MOST_BYTES_BEFORE_A_FRAME = 4_000_000
# Fewer stray bytes than this at the end of a capture are a prompt, not the start of a message.
_SHORTEST_CUT_FRAME = 8
_MOST_SKIPS_TOLD = 5
_UNKNOWN_KIND = "this is neither RINEX nor a capture of u-blox, NovAtel, Javad, Septentrio or RTCM 3 messages"
_CGGTTS = "this is a CGGTTS file, which holds tracks and no observations: use `cggtts check` or `compare`"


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
        self._plan = plan_folder(path, self._context) if self._in_folder else Plan([path])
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
        yield from (Notice(f"skipped {reason}") for reason in skipped[:_MOST_SKIPS_TOLD])
        if len(skipped) > _MOST_SKIPS_TOLD:
            yield Notice(f"skipped {len(skipped) - _MOST_SKIPS_TOLD} more files")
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
                if not self.counters["frames"] and self.counters["bytes"] > MOST_BYTES_BEFORE_A_FRAME:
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
