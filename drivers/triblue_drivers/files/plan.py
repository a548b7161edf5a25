"""Which files of a folder are read, and in which order."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field
from datetime import date
from itertools import compress, islice, pairwise
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from triblue_drivers import rinex
from triblue_drivers.arrays import Floats
from triblue_drivers.ephemeris import Ephemeris
from triblue_drivers.epoch import Epoch
from triblue_drivers.errors import InputError, ReadFailed
from triblue_drivers.events import Event
from triblue_drivers.files.content import Kind, opened, opened_text
from triblue_drivers.files.joined import JoinedFile, parts_of
from triblue_drivers.files.origin import CAPTURE_EPOCHS, Origin
from triblue_drivers.files.span import ALL_TIME, EPHEMERIS_LEAD_S, Span
from triblue_drivers.files.unpacking import FileCut
from triblue_drivers.gnsstime import DAY_S, GpsTime
from triblue_drivers.rinex.lines import Lines
from triblue_drivers.stream.decoder import StreamDecoder
from triblue_drivers.stream.protocol import StreamContext

MAX_FOLDER_DEPTH = 32  # archives have a few levels. Far more are a copy that went into itself
TOO_DEEP = f"it has folders more than {MAX_FOLDER_DEPTH} levels deep, which is the limit"
_EPHEMERIS_LEAD_S = 7200
# A file begins at the middle one of its first epochs, so that one wrong date does not misplace it.
_EPOCHS_TO_PLACE = 3
_CAPTURE_HEAD_BYTES, _FEED_BYTES = 500_000, 10_000
# A daemon's archive is of one port, wherever its receiver was taken.
_ARCHIVED = re.compile(r"[0-9]+-[0-9]{8}T[0-9]{6}Z\.v[0-9]+\.raw")


class Member(NamedTuple):
    """A file, or one of several that were joined into it."""

    path: Path
    part: JoinedFile | None = None

    @property
    def name(self) -> str:
        return f"{self.path} (joined file {self.part.number})" if self.part else str(self.path)

    @property
    def size_bytes(self) -> int:
        return self.part.stop - self.part.start if self.part else self.path.stat().st_size

    def open(
        self, on_read: Callable[[int], None] = lambda _: None
    ) -> AbstractContextManager[tuple[Kind, Iterator[bytes]]]:
        if self.part is None:
            return opened(self.path, on_read)
        return opened_text(self.name, self.part.spool.chunks(self.part.start, self.part.stop), on_read)


class NavigationMember(NamedTuple):
    needed_s: float  # the GPS second from which on it is needed
    member: Member


class _Observations(NamedTuple):
    origin: Origin
    member: Member


@dataclass
class Plan:
    observations: list[Member] = field(default_factory=list)  # RINEX by first epoch, else captures by name
    navigation: list[NavigationMember] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)


def files_in(folder: Path) -> list[Path]:
    """Sorted. Subfolders count; hidden files and links to folders do not. Raises InputError if too deep."""
    found: list[Path] = []
    level = [folder]
    for _ in range(MAX_FOLDER_DEPTH + 1):
        entries = [path for parent in level for path in parent.glob("[!.]*")]
        found += filter(Path.is_file, entries)
        level = [path for path in entries if path.is_dir() and not path.is_symlink()]
        if not level:
            return sorted(found)
    raise InputError(f"{folder}: {TOO_DEEP}")


def members_of(path: Path, kind: Kind) -> list[Member]:
    parts = parts_of(path) if kind == "rinex_obs" and path.is_file() else []
    return [Member(path, part) for part in parts] or [Member(path)]


class Planner:
    """`add` the members in the order of their names, then take the `plan`.

    GLONASS channels that are found on the way go into `channel_by_slot`.
    """

    def __init__(self, day: date | None, channel_by_slot: Floats, span: Span = ALL_TIME) -> None:
        self._day, self._channel_by_slot, self._span = day, channel_by_slot, span
        self._captures: list[Member] = []
        self._observations: list[_Observations] = []
        self.navigation: list[NavigationMember] = []
        self._skipped: list[str] = []

    def add_files(self, paths: Iterable[Path], *, must_be_readable: bool) -> None:
        for path in filter(self._span.may_need, paths):
            try:
                with opened(path) as (kind, _):
                    pass
                self.add(members_of(path, kind))
            except InputError as error:
                if must_be_readable and isinstance(error, ReadFailed):
                    raise
                self._skipped.append(str(error))

    def add(self, members: Iterable[Member]) -> None:
        for member in members:
            try:
                self._place(member)
            except ReadFailed:
                raise
            except InputError as error:
                self._skipped.append(str(error))

    def plan(self, where: Path) -> Plan:
        observations = sorted(self._observations, key=lambda member: member.origin.start_s)
        if self._span.is_limited:
            observations = self._narrow(where, observations)
        _check_one_station(where, observations or self._placed_captures())
        in_order = [observation.member for observation in observations]
        unused = self._captures if in_order else []
        skipped = self._skipped + [
            f"{member.name}: it is not RINEX, as the folder's observations are" for member in unused
        ]
        if not (in_order or self._captures or self.navigation):
            cause = f"no recording ({skipped[0]})" if skipped else "no files"
            raise InputError(f"{'the folder' if where.is_dir() else 'the file'} {where} holds {cause}")
        return Plan(
            in_order or self._captures,
            sorted(self.navigation, key=lambda navigation_file: navigation_file.needed_s),
            skipped,
        )

    def _narrow(self, where: Path, observations: list[_Observations]) -> list[_Observations]:
        """Drops the files that lie outside the span, and returns the RINEX files that remain."""
        if observations:
            starts = [GpsTime.normalised(0, observation.origin.start_s) for observation in observations]
            needed = self._span.needed_files(starts, lead_s=0, longest_s=DAY_S)
            kept = list(compress(observations, needed))
        else:
            # A stream without a week is dated by the one before it, so none of those can be left out.
            firsts = [None if self._day else _first_epoch(member) for member in self._captures]
            needed = self._span.needed_files(firsts, lead_s=EPHEMERIS_LEAD_S, longest_s=0)
            self._captures, kept = list(compress(self._captures, needed)), []
        if not any(needed) and (needed or not self._skipped):
            raise InputError(f"{where} holds no observations {self._span.in_words()}")
        return kept

    def _placed_captures(self) -> list[_Observations]:
        captures = [member for member in self._captures if not _ARCHIVED.match(member.path.name)]
        if len(captures) < 2:
            return []
        return [_Observations(origin_of(member, self._day), member) for member in captures]

    def _place(self, member: Member) -> None:
        context = StreamContext(day=self._day, glonass_channel_by_slot=self._channel_by_slot)
        with member.open() as (kind, chunks):
            if kind == "raw":
                self._captures.append(member)
            elif kind == "rinex_nav":
                self.navigation.append(NavigationMember(_needed_s(Lines(chunks), context), member))
            elif kind == "rinex_obs":
                reader = rinex.ObservationReader(Lines(chunks), context)
                self._observations.append(_Observations(_rinex_origin(reader, context), member))
            else:
                raise InputError("this is a CGGTTS file")


def origin_of(member: Member, day: date | None) -> Origin:
    """Of RINEX observations or a capture."""
    with member.open() as (kind, chunks):
        if kind == "raw":
            return Origin.of(kind, _first_events(chunks, day), epochs=CAPTURE_EPOCHS)
        context = StreamContext(day=day)
        return _rinex_origin(rinex.ObservationReader(Lines(chunks), context), context)


def _rinex_origin(reader: "rinex.ObservationReader", context: StreamContext) -> Origin:
    told = Origin.of("rinex_obs", context.take_events(), reader.header.marker)
    return replace(told, start_s=_start_s(reader))


def _first_events(chunks: Iterator[bytes], day: date | None) -> Iterator[Event]:
    decoder = StreamDecoder(day, explain=False)
    pieces = (chunk[at : at + _FEED_BYTES] for chunk in chunks for at in range(0, len(chunk), _FEED_BYTES))
    with suppress(FileCut):
        for piece in pieces:
            yield from decoder.feed(piece)
            if decoder.counters["bytes"] > _CAPTURE_HEAD_BYTES:
                return


def _first_epoch(capture: Member) -> GpsTime | None:
    with capture.open() as (_, chunks):
        times = (event.time for event in _first_events(chunks, None) if isinstance(event, Epoch))
        firsts = sorted(islice(times, _EPOCHS_TO_PLACE))
    # The earliest of them, unless its date is wrong.
    return next((time for time in firsts if firsts[len(firsts) // 2].since(time) < DAY_S), None)


def _check_one_station(where: Path, files: list[_Observations]) -> None:
    # A file that does not tell its name or position must not hide a difference between its neighbours.
    named = [file for file in files if file.origin.name]
    located = [file for file in files if file.origin.position]
    for earlier, later in (*pairwise(named), *pairwise(located), *pairwise(files)):
        if why := later.origin.why_another_station(earlier.origin):
            raise InputError(
                f"{where} holds observations of several stations: {later.member.name} does not go with "
                f"{earlier.member.name}, since {why}. Name one file, or give each station a folder"
            )


def name_order(path: Path) -> list[str]:
    """So that log9 comes before log10."""
    return [re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), part) for part in path.parts]


def _up_to_a_cut(times_s: Iterable[float]) -> list[float]:
    """Raises FileCut only if nothing precedes the cut."""
    found_s: list[float] = []
    try:
        found_s.extend(times_s)
    except FileCut:
        if not found_s:
            raise
    return found_s


def _start_s(reader: "rinex.ObservationReader") -> float:
    records = islice(filter(None, reader.records), _EPOCHS_TO_PLACE)
    if not (times_s := _up_to_a_cut(record.time.total_s() for record in records)):
        raise InputError("it holds no epoch")
    middle_s = sorted(times_s)[(len(times_s) - 1) // 2]
    return min(time_s for time_s in times_s if time_s > middle_s - DAY_S)


def _needed_s(lines: Lines, context: StreamContext) -> float:
    events = rinex.navigation_events(lines, context)
    if not (times_s := _up_to_a_cut(event.toe.total_s() for event in events if isinstance(event, Ephemeris))):
        return 0.0
    # Receivers repeat the last record of a satellite that has long been silent.
    usual_s = sorted(times_s)[len(times_s) // 100]
    return min(time_s for time_s in times_s if time_s >= usual_s - DAY_S) - _EPHEMERIS_LEAD_S
