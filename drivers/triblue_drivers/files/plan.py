"""Which files of a folder are read, and in which order."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from datetime import date
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from triblue_drivers import rinex
from triblue_drivers.arrays import Floats
from triblue_drivers.ephemeris import Ephemeris
from triblue_drivers.errors import InputError, ReadFailed
from triblue_drivers.files.content import Kind, opened, opened_text
from triblue_drivers.files.joined import Part, parts_of
from triblue_drivers.files.unpacking import FileCut
from triblue_drivers.gnsstime import DAY_S
from triblue_drivers.rinex.lines import Lines
from triblue_drivers.stream.protocol import StreamContext

_EPHEMERIS_LEAD_S = 7200
# A file begins at the middle one of its first epochs, so that one wrong date does not misplace it.
_EPOCHS_TO_PLACE = 3


class Member(NamedTuple):
    """A file, or one of several that were joined into it."""

    path: Path
    part: Part | None = None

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


class Navigation(NamedTuple):
    needed_s: float  # the GPS second from which on it is needed
    member: Member


class _Observations(NamedTuple):
    start_s: float
    marker: str
    member: Member


@dataclass
class Plan:
    observations: list[Member] = field(default_factory=list)  # RINEX by first epoch, else captures by name
    navigation: list[Navigation] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)


def files_in(folder: Path) -> list[Path]:
    """Subfolders count, hidden files do not."""
    return [
        path
        for path in folder.rglob("*")
        if path.is_file() and not any(part.startswith(".") for part in path.relative_to(folder).parts)
    ]


def members_of(path: Path, kind: Kind) -> list[Member]:
    parts = parts_of(path) if kind == "rinex_obs" and path.is_file() else []
    return [Member(path, part) for part in parts] or [Member(path)]


class Planner:
    """`add` the members in the order of their names, then take the `plan`.

    GLONASS channels that are found on the way go into `channel_by_slot`.
    """

    def __init__(self, day: date | None, channel_by_slot: Floats) -> None:
        self._day, self._channel_by_slot = day, channel_by_slot
        self._captures: list[Member] = []
        self._observations: list[_Observations] = []
        self._navigation: list[Navigation] = []
        self._skipped: list[str] = []

    def add_files(self, paths: Iterable[Path], *, must_be_readable: bool) -> None:
        for path in sorted(paths, key=_name_order):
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
        stations = {each.marker[:4].upper(): each.marker for each in self._observations if each.marker}
        if len(stations) > 1:
            names = ", ".join(sorted(stations.values()))
            raise InputError(f"{where} holds observations of several stations ({names}): name one file")
        in_order = [each.member for each in sorted(self._observations, key=lambda each: each.start_s)]
        unused = self._captures if in_order else []
        skipped = self._skipped + [
            f"{each.name}: it is not RINEX, as the folder's observations are" for each in unused
        ]
        if not (in_order or self._captures or self._navigation):
            cause = f"no recording ({skipped[0]})" if skipped else "no files"
            raise InputError(f"{'the folder' if where.is_dir() else 'the file'} {where} holds {cause}")
        return Plan(
            in_order or self._captures, sorted(self._navigation, key=lambda each: each.needed_s), skipped
        )

    def _place(self, member: Member) -> None:
        context = StreamContext(day=self._day, glonass_channel_by_slot=self._channel_by_slot)
        with member.open() as (kind, chunks):
            if kind == "raw":
                self._captures.append(member)
            elif kind == "rinex_nav":
                self._navigation.append(Navigation(_needed_s(Lines(chunks), context), member))
            elif kind == "rinex_obs":
                reader = rinex.ObservationReader(Lines(chunks), context)
                self._observations.append(_Observations(_start_s(reader), reader.header.marker, member))
            else:
                raise InputError("this is a CGGTTS file")


def _name_order(path: Path) -> list[str]:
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
    if not (times_s := _up_to_a_cut(each.toe.total_s() for each in events if isinstance(each, Ephemeris))):
        return 0.0
    # Receivers repeat the last record of a satellite that has long been silent.
    usual_s = sorted(times_s)[len(times_s) // 100]
    return min(time_s for time_s in times_s if time_s >= usual_s - DAY_S) - _EPHEMERIS_LEAD_S
