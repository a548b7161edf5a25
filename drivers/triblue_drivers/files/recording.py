"""Recordings as events: a raw capture or a RINEX file, plain or compressed, or a folder of them.

Files are streamed. A file that ends early gives what was readable, and then a Notice.
"""

import math
import re
from array import array
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import UTC, date, datetime
from pathlib import Path

from msgspec.structs import replace

from triblue_drivers import rinex
from triblue_drivers.counter import sentence
from triblue_drivers.ephemeris import Broadcast, GlonassEphemeris, Klobuchar
from triblue_drivers.epoch import Epoch
from triblue_drivers.errors import InputError, ReadFailed
from triblue_drivers.events import Event, Notice
from triblue_drivers.files.content import Kind, opened_packed
from triblue_drivers.files.plan import Member, Plan, Planner, files_in, members_of, name_order
from triblue_drivers.files.span import ALL_TIME, Span
from triblue_drivers.files.unpacking import FileCut
from triblue_drivers.gnsstime import SAME_EPOCH_S, GpsTime
from triblue_drivers.rinex.lines import Lines
from triblue_drivers.rinex.setup_comments import LAB_CLOCK_COMMENT
from triblue_drivers.stream.decoder import StreamDecoder
from triblue_drivers.stream.protocol import StreamContext

MAX_BYTES_BEFORE_A_FRAME = 4_000_000
# Fewer stray bytes than this at the end of a capture are a prompt, not the start of a message.
_SHORTEST_CUT_FRAME = 8
_MAX_SKIPS_TOLD = 5
_UNKNOWN_KIND = "this is neither RINEX nor a capture of u-blox, NovAtel, Javad, Septentrio or RTCM 3 messages"
_CGGTTS = "this is a CGGTTS file, which holds tracks and no observations: use `cggtts check` or `compare`"
# A file's last epoch is not believed to mark its end if it comes this long after the one before.
_STRAY_AFTER_S = 3600


def file_kind(path: Path) -> Kind:
    """Told from the bytes. A pipe is "raw", because looking would consume it: Recording finds its kind."""
    if path.is_fifo() or path.is_char_device():
        return "raw"
    with opened_packed(path) as (kind, _):
        return kind


class Recording:
    """The events of a file or folder, to be iterated once.

    `day` is the date of a stream that carries no week. `progress` is told the fraction read, perhaps from
    another thread. `navigation` supplies the GLONASS channels that an old RINEX header lacks. With `only`,
    just those files of the folder are read, captures in the order given, and one that the system cannot read
    raises ReadFailed. Only the epochs within `span` are given. `navigation_files` are RINEX, and each is read
    when its time has come.
    """

    def __init__(
        self,
        path: Path,
        day: date | None = None,
        progress: Callable[[float], None] | None = None,
        navigation: Iterable[Event] = (),
        only: Iterable[Path] | None = None,
        *,
        span: Span = ALL_TIME,
        navigation_files: Iterable[Path] = (),
    ) -> None:
        self.cut: str | None = None
        self._path, self._progress, self._span = path, progress, span
        self._decoder = StreamDecoder(day, explain=False)
        self._context = StreamContext(day=day, counters=self._decoder.counters)
        for event in navigation:
            if isinstance(event, GlonassEphemeris):
                self._context.glonass_channel_by_slot[int(event.sat[1:])] = event.channel
        self._in_folder = only is not None or path.is_dir()
        planner, of_navigation = (Planner(day, self._context.glonass_channel_by_slot, span) for _ in range(2))
        of_navigation.add_files(navigation_files, must_be_readable=True)
        self._plan = self._make_plan(planner, only)
        self._plan.navigation += of_navigation.navigation
        self._plan.navigation.sort(key=lambda navigation_file: navigation_file.needed_s)
        members = [*self._plan.observations, *(navigation.member for navigation in self._plan.navigation)]
        self.paths = list(dict.fromkeys(member.path for member in members))
        try:
            self._size_bytes = sum(member.size_bytes for member in members)
        except OSError as error:
            raise ReadFailed(f"{error.filename}: {error.strerror}") from None
        self._read_bytes = 0
        self._is_read_out = True  # the latest file was not left at the end of the span
        self._kinds: set[Kind] = set()

    @property
    def counters(self) -> Counter[str]:
        """As those of StreamDecoder. A frame of RINEX is an epoch or a navigation record."""
        return self._decoder.counters

    @property
    def is_undated(self) -> bool:
        """Once it has been read: whether it is a capture that never told its date."""
        return "raw" in self._kinds and not self._decoder.knows_date

    def why_no_epochs(self) -> str:
        if self._span.is_limited and self._kinds & {"raw", "rinex_obs"}:
            return f"it holds no epoch {self._span.in_words()}"
        if "raw" in self._kinds:
            return self._decoder.why_no_epochs()
        if "rinex_obs" not in self._kinds:
            return "it holds RINEX navigation data and no observations: give it with --nav"
        if self.cut:
            return "the file is cut before its first whole epoch"
        if self.counters["bad_frames"]:
            return "none of its epochs can be read"
        return "the RINEX file has a header, but no epoch with a code or a phase"

    def mentions_counter(self) -> bool:
        """A quick search of the bytes, for a counter's sentence or a tied RINEX file's comment."""
        (counter,), comment = sentence.PROTOCOLS, LAB_CLOCK_COMMENT.encode()
        end = b""
        for member in self._plan.observations:
            # Whoever reads the events is told of damage.
            with suppress(InputError), member.open() as (_, chunks):
                for chunk in chunks:
                    text = end + chunk
                    if comment in text or re.search(counter.sync, text):
                        return True
                    end = text[-len(comment) :]
        return False

    def __iter__(self) -> Iterator[Event]:
        skipped = self._plan.skipped
        yield from (Notice(f"skipped {reason}") for reason in skipped[:_MAX_SKIPS_TOLD])
        if len(skipped) > _MAX_SKIPS_TOLD:
            yield Notice(f"skipped {len(skipped) - _MAX_SKIPS_TOLD} more files")
        # Each navigation file comes ahead of the epochs that it covers, and no sooner: of a month's files
        # at once, a reader that keeps the latest ephemerides would keep the wrong ones.
        waiting = self._plan.navigation[::-1]
        for event in self._observations():
            while waiting and isinstance(event, Epoch) and waiting[-1].needed_s <= event.time.total_s():
                yield from self._file(waiting.pop().member)
            yield event
        while waiting:
            yield from self._file(waiting.pop().member)

    def _make_plan(self, planner: Planner, only: Iterable[Path] | None) -> Plan:
        if self._in_folder:
            planner.add_files(
                sorted(files_in(self._path), key=name_order) if only is None else only,
                must_be_readable=only is not None,
            )
            return planner.plan(self._path)
        if (kind := file_kind(self._path)) == "cggtts":
            raise InputError(f"{self._path}: {_CGGTTS}")
        if len(members := members_of(self._path, kind)) == 1:
            return Plan(members)
        self._in_folder = True
        planner.add(members)
        return planner.plan(self._path)

    def _observations(self) -> Iterator[Event]:
        given = _GivenEpochs()
        for member in self._plan.observations:
            events = self._file(member)
            if self._span.is_limited:
                events = self._span.events_within(events, stop=member is self._plan.observations[-1])
            yield from given.without_repeats(events, member.name)
            if "raw" not in self._kinds:  # only RINEX is read in order of time
                given.cover()
        if "raw" in self._kinds and self._is_read_out:
            events = self._span.events_within(self._end_of_capture(), stop=False)
            yield from given.without_repeats(events, self._plan.observations[-1].name)

    def _file(self, member: Member) -> Iterator[Event]:
        with member.open(self._advance) as (kind, chunks):
            self._kinds.add(kind)
            frames_before, self._is_read_out = self.counters["frames"], False
            try:
                yield from self._content(member.name, kind, chunks)
            except FileCut as error:
                if self.counters["frames"] == frames_before and not self._in_folder:
                    raise
                yield self._cut(member.name, str(error))
            self._is_read_out = True

    def _content(self, name: str, kind: Kind, chunks: Iterator[bytes]) -> Iterator[Event]:
        if kind == "cggtts":
            raise InputError(_CGGTTS)
        if kind == "raw":
            for chunk in chunks:
                yield from self._decoder.feed(chunk)
                if not self.counters["frames"] and self.counters["bytes"] > MAX_BYTES_BEFORE_A_FRAME:
                    raise InputError(_UNKNOWN_KIND)
            return
        lines = Lines(self._counted(chunks))
        events: Iterable[Event]
        if kind == "rinex_obs":
            since = GpsTime.from_unix(self._span.start_s - 1) if math.isfinite(self._span.start_s) else None
            events = rinex.ObservationReader(lines, self._context, since)
        else:
            events = rinex.navigation_events(lines, self._context)
        for event in events:
            yield Notice(f"{name}: {event.message}") if isinstance(event, Notice) else event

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
            yield self._cut(self._plan.observations[-1].name, "it ends in the middle of a message")

    def _cut(self, name: str, cause: str) -> Notice:
        self.cut = f"{name} is cut short: {cause}; what precedes the cut is kept"
        return Notice(self.cut)

    def _advance(self, count: int) -> None:
        self._read_bytes += count
        if self._progress and self._size_bytes:
            self._progress(min(self._read_bytes / self._size_bytes, 1.0))


class _GivenEpochs:
    """The times of a recording's epochs so far, so that none is given twice."""

    def __init__(self) -> None:
        self._times_s = array("d")  # sorted
        self._covered_s = self._last_s = self._last_but_one_s = -math.inf

    def without_repeats(self, events: Iterable[Event], name: str) -> Iterator[Event]:
        repeats = covered = 0
        for event in events:
            if not isinstance(event, Epoch):
                yield event
            elif (time_s := event.time.total_s()) <= self._covered_s:
                covered += 1
            elif self._take(time_s):
                yield event
            else:
                repeats += 1
        if covered:
            yield Notice(f"{name}: left out {covered} epochs that an earlier file covers")
        if repeats:
            yield Notice(f"{name}: left out {repeats} epochs that are repeated")

    def cover(self) -> None:
        """At a file's end: the next file is used only from here on, even if it has another interval."""
        is_stray = self._last_s - self._last_but_one_s > _STRAY_AFTER_S
        self._covered_s = max(self._covered_s, self._last_but_one_s if is_stray else self._last_s)

    def _take(self, time_s: float) -> bool:
        times_s, at = self._times_s, len(self._times_s)
        if times_s and times_s[-1] >= time_s - SAME_EPOCH_S:
            at = bisect_left(times_s, time_s - SAME_EPOCH_S)
            if times_s[at] < time_s + SAME_EPOCH_S:
                return False
        times_s.insert(at, time_s)
        self._last_but_one_s, self._last_s = self._last_s, time_s
        return True


def read_navigation(
    paths: Iterable[Path | str], day: date | None = None, observations: Path | None = None
) -> list[Event]:
    """The navigation data of these files or folders, and notices of damage in them.

    A capture without epochs cannot tell its date. It takes `day`, or that of `observations`, or else today's.
    """
    found: list[Event] = []
    for path in map(Path, paths):
        if path.is_file() and file_kind(path) == "rinex_obs":
            raise InputError(f"{path}: this is a RINEX observation file, and holds no ephemerides")
        recording = Recording(path, day)
        events = list(_navigation_of(recording))
        if day is None and recording.is_undated and _can_be_read_again(path):
            events = list(_navigation_of(Recording(path, _first_day(observations))))
        if all(isinstance(event, Notice) for event in events):
            raise InputError(f"{path}: it holds no ephemeris that can be used")
        found += events
    return found


def _can_be_read_again(path: Path) -> bool:
    return path.is_file() or path.is_dir()


def _first_day(observations: Path | None) -> date:
    """Today for a port or a pipe. That still dates a GPS ephemeris of the last nine years."""
    if observations and _can_be_read_again(observations):
        with suppress(InputError):  # whoever reads the observations is told
            for event in Recording(observations):
                if isinstance(event, Epoch):
                    return event.time.calendar().date()
    return datetime.now(UTC).date()


def _navigation_of(recording: Recording) -> Iterator[Event]:
    """These events are used ahead of their time, so a capture's ionosphere models are dated by arrival."""
    now: GpsTime | None = None
    undated: list[Klobuchar] = []
    for event in recording:
        if isinstance(event, Klobuchar) and event.since is None:
            undated.append(event)
        elif isinstance(event, Broadcast | Notice):
            yield event
        elif isinstance(event, Epoch):
            now = event.time
            yield from (replace(model, since=now) for model in undated)
            undated.clear()
    yield from (replace(model, since=now) for model in undated)
