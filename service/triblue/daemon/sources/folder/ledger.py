"""What a watched folder holds and has given so far. It is stored in one file with the pipeline's state.

Epochs are known by their time, so a file that is renamed, packed, uploaded again, extended or overlapped by
another gives no measurement twice. Files are known by the times that they cover, so a new upload leads to
reading only those of its own day.
"""

from bisect import bisect_right
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Literal

from msgspec import Struct, field
from msgspec.structs import replace

from triblue.cggtts.model import midnight_unix_s
from triblue.cggtts.schedule import TRACK_S, Slot, track_starts_s
from triblue.cggtts.tracks.blue import StoredOffsets
from triblue.daemon.sources.folder.contents import Contents, Span
from triblue.daemon.sources.folder.listing import ListedFile
from triblue.geometry.site import Position
from triblue.pipeline.status import LatestTracks
from triblue_drivers.files.content import Kind
from triblue_drivers.files.origin import Origin
from triblue_drivers.gnsstime import DAY_S, GPS_ORIGIN_MJD, SAME_EPOCH_S

TrackOrigin = Literal["made", "uploaded"]  # from the folder's RINEX, or the receiver's own CGGTTS

_MAX_STEP_INTERVALS = 1.5  # a longer step between two epochs has room for one that is still to come
# A day's tracks are made with these epochs before it, so that its first ones have a checked position.
LEAD_IN_S = 2 * 3600.0

_MAX_SPANS = 5000
_MAX_CONFIRMED_DAYS = 400
_APART_S = 0.005  # a file's span ends just short of its neighbour's first epoch


class TakenFile(Struct, array_like=True, omit_defaults=True):
    """Times are GPS seconds."""

    size: int
    modified_ns: int
    navigation_span_s: Span | None = None  # that its ephemerides serve
    kind: Kind | Literal["unusable"] | None = None  # None if neither it nor the rest is known
    epochs_s: list[Span] = []  # with an interval added at each end
    broadcast_s: dict[str, Span] = {}  # by system: of which it holds all ephemerides
    track_days: list[int] = []  # CGGTTS: MJDs
    origin: Origin | None = None

    @classmethod
    def of(cls, file: ListedFile, found: Contents, epochs_s: list[Span]) -> "TakenFile":
        served_s, broadcast_s = found.navigation or (None, {})
        days = list(found.track_days)
        return cls(
            file.size, file.modified_ns, served_s, found.kind, epochs_s, broadcast_s, days, found.origin
        )


class OpenDay(Struct, array_like=True, frozen=True):
    """A day whose tracks must be looked at again."""

    changed_unix_s: float  # when its latest upload arrived
    due_unix_s: float = 0.0


class Ledger(Struct):
    files: dict[str, TakenFile] = field(default_factory=dict)
    spans_s: list[Span] = field(default_factory=list)  # of the epochs given, sorted and apart
    open_days: dict[TrackOrigin, dict[int, OpenDay]] = field(default_factory=dict)  # by MJD
    offsets: StoredOffsets | None = None  # learned from CGGTTS
    made_offsets: StoredOffsets | None = None  # learned from our own tracks
    given_navigation_s: Span | None = None  # of the files that the settings name
    origins: dict[str, Origin] = field(default_factory=dict)  # of the station's latest file of each kind
    files_of_receiver: int = 0  # taken since the latest change of receiver or station
    uploads_unix_s: Span = (0.0, 0.0)  # when the station's first file arrived, and its last
    latest_tracks: LatestTracks | None = None  # of the receiver's own CGGTTS
    copies: dict[str, TakenFile] = field(default_factory=dict)  # by their names in our own folder
    # By MJD: the position of the files' headers, if it stood confirmed at the day's end.
    confirmed_m: dict[int, Position] = field(default_factory=dict)

    def not_taken(self, listed: Mapping[str, ListedFile]) -> dict[str, ListedFile]:
        """The files that are new or changed. Forgets what was noted of those that have changed or gone."""
        self.files = {
            name: taken
            for name, taken in self.files.items()
            if (file := listed.get(name)) and (file.size, file.modified_ns) == (taken.size, taken.modified_ns)
        }
        return {name: file for name, file in listed.items() if name not in self.files}

    def add_file(self, name: str, taken: TakenFile, changed_unix_s: float) -> None:
        """Opens the days whose tracks it can change."""
        self.files[name] = taken
        if taken.origin:
            first_s, last_s = self.uploads_unix_s if self.files_of_receiver else (changed_unix_s,) * 2
            self.uploads_unix_s = min(first_s, changed_unix_s), max(last_s, changed_unix_s)
            self._note_origin(taken.origin)
        self._open("uploaded", taken.track_days, changed_unix_s)
        for first_s, last_s in filter(None, (*taken.epochs_s, taken.navigation_span_s)):
            self._open("made", self._observed_days((first_s, last_s + LEAD_IN_S)), changed_unix_s)

    def _note_origin(self, origin: Origin) -> None:
        """What a file leaves blank stays as the files before it said."""
        known = self.origins.get(origin.kind, origin)
        is_exchanged = origin.has_other_receiver(known)
        if origin.start_s >= known.start_s:
            if is_exchanged:
                self.files_of_receiver = 0
            self.origins[origin.kind] = replace(
                origin, name=origin.name or known.name, position=origin.position or known.position
            )
        elif is_exchanged:
            return
        self.files_of_receiver += 1

    def change_station(self, new: Collection[Origin]) -> set[int]:
        """Forgets the other station's files of the same times as the new ones. Returns their days."""
        days: set[int] = set()
        for name, taken in list(self.files.items()):
            old = taken.origin
            if old and any(
                old.why_another_station(upload) and _holds(taken, upload.start_s) for upload in new
            ):
                del self.files[name]
                days.update(taken.track_days)
                for span_s in taken.epochs_s:
                    days.update(self._observed_days(span_s))
                    self._forget_epochs(span_s)
        latest = max(new, key=lambda origin: origin.start_s)
        self.origins = {
            kind: old for kind, old in self.origins.items() if not old.why_another_station(latest)
        }
        self.origins[latest.kind], self.files_of_receiver = latest, 0
        self.offsets = self.made_offsets = self.latest_tracks = None
        self.copies, self.confirmed_m = {}, {}
        return days

    def navigation_files(self) -> Iterator[tuple[Span, str]]:
        """The times that each serves, and its name."""
        return ((span_s, name) for name, taken in self.files.items() if (span_s := taken.navigation_span_s))

    def files_of(self, span_s: Span) -> dict[str, TakenFile]:
        """The observations of that time, and the navigation files that serve it."""
        return {
            name: taken
            for name, taken in self.files.items()
            if any(
                known_s and overlap(known_s, span_s) for known_s in (*taken.epochs_s, taken.navigation_span_s)
            )
        }

    def note_given_navigation(self, span_s: Span | None, now_unix_s: float) -> None:
        if span_s and span_s != self.given_navigation_s:
            self._open("made", self._observed_days(span_s), now_unix_s)
        self.given_navigation_s = span_s

    def has_later_observations(self, time_s: float) -> bool:
        """A file is judged by its longest run of epochs, since a single one may have a wrong week."""
        runs_s = (
            max(file.epochs_s, key=lambda s: s[1] - s[0]) for file in self.files.values() if file.epochs_s
        )
        return any(first_s > time_s for first_s, _ in runs_s)

    def days_due(self, origin: TrackOrigin, now_unix_s: float) -> list[tuple[int, OpenDay]]:
        """By MJD, in order. If the host's clock was set back, a day's wait begins again."""
        days = self.open_days.get(origin, {})
        days.update(
            {mjd: OpenDay(now_unix_s) for mjd, day in days.items() if day.changed_unix_s > now_unix_s}
        )
        return sorted((mjd, day) for mjd, day in days.items() if day.due_unix_s <= now_unix_s)

    def postpone(self, origin: TrackOrigin, mjd: int, due_unix_s: float | None) -> None:
        """None closes the day."""
        days = self.open_days[origin]
        if due_unix_s is None:
            del days[mjd]
        else:
            days[mjd] = OpenDay(days[mjd].changed_unix_s, due_unix_s)

    def note_confirmed(self, mjd: int, position_m: Position | None, changed_unix_s: float) -> None:
        """If that is news, the next day is made again."""
        if position_m != self.confirmed_m.pop(mjd, None) and self.epochs_within(day_span_s(mjd + 1)):
            self._open("made", [mjd + 1], changed_unix_s)
        if position_m:
            self.confirmed_m = dict([*self.confirmed_m.items(), (mjd, position_m)][-_MAX_CONFIRMED_DAYS:])

    def has_epoch(self, time_s: float) -> bool:
        at = bisect_right(self.spans_s, time_s + SAME_EPOCH_S, key=lambda span: span[0])
        return at > 0 and time_s <= self.spans_s[at - 1][1] + SAME_EPOCH_S

    def epochs_within(self, span_s: Span) -> list[Span]:
        first_s, last_s = span_s
        return [(max(a, first_s), min(b, last_s)) for a, b in self.spans_s if overlap((a, b), span_s)]

    def is_on_hand(self, span_s: Span, files_s: list[Span]) -> bool:
        """Whether files of these times still hold every epoch of the span that was ever seen."""
        return all(covers(files_s, seen_s) for seen_s in self.epochs_within(span_s))

    def add_epoch(self, time_s: float, interval_s: float | None) -> None:
        """Joins it to its neighbours, unless an epoch is missing between them."""
        spans, reach_s = self.spans_s, _MAX_STEP_INTERVALS * (interval_s or 0.0)
        start = end = bisect_right(spans, time_s, key=lambda span: span[0])
        first_s = last_s = time_s
        if start > 0 and time_s - spans[start - 1][1] <= reach_s:
            start -= 1
            first_s = spans[start][0]
        if end < len(spans) and spans[end][0] - time_s <= reach_s:
            last_s = spans[end][1]
            end += 1
        spans[start:end] = [(first_s, last_s)]
        if len(spans) > _MAX_SPANS:
            spans[:2] = [(spans[0][0], spans[1][1])]

    def _forget_epochs(self, span_s: Span) -> None:
        before = ((first_s, min(last_s, span_s[0] - _APART_S)) for first_s, last_s in self.spans_s)
        after = ((max(first_s, span_s[1] + _APART_S), last_s) for first_s, last_s in self.spans_s)
        self.spans_s = [(first_s, last_s) for first_s, last_s in (*before, *after) if first_s <= last_s]

    def _observed_days(self, span_s: Span) -> Iterator[int]:
        for seen_s in self.epochs_within(span_s):
            first, last = (int(time_s // DAY_S) + GPS_ORIGIN_MJD for time_s in seen_s)
            # A day's last track may end on the next day.
            yield from (mjd for mjd in range(first - 1, last + 1) if overlap(day_span_s(mjd), seen_s))

    def _open(self, origin: TrackOrigin, mjds: Iterable[int], changed_unix_s: float) -> None:
        days = self.open_days.setdefault(origin, {})
        for mjd in mjds:
            days[mjd] = OpenDay(max(changed_unix_s, days.get(mjd, OpenDay(0.0)).changed_unix_s))


def track_span_s(track_id: str) -> Span:
    _, mjd, sttime = track_id.split("-")
    hours, minutes, seconds = (int(sttime[at : at + 2]) for at in (0, 2, 4))
    return _slot_s(int(mjd), 3600 * hours + 60 * minutes + seconds)


def day_span_s(mjd: int) -> Span:
    """From the start of the day's first track to the end of its last, which may be after midnight."""
    starts_s = track_starts_s(mjd)
    return _slot_s(mjd, starts_s[0])[0], _slot_s(mjd, starts_s[-1])[1]


def overlap(one: Span, other: Span) -> bool:
    return one[0] <= other[1] and other[0] <= one[1]


def covers(spans_s: Iterable[Span], wanted_s: Span) -> bool:
    """Whether the spans together leave no hole in it."""
    reached_s, last_s = wanted_s
    for start_s, end_s in sorted(spans_s):
        if start_s <= reached_s <= end_s:
            if end_s >= last_s:
                return True
            reached_s = end_s
    return False


def _holds(taken: TakenFile, time_s: float) -> bool:
    spans_s = *taken.epochs_s, *map(day_span_s, taken.track_days)
    return any(first_s <= time_s <= last_s for first_s, last_s in spans_s)


def _slot_s(mjd: int, start_of_day_s: int) -> Span:
    start_s = Slot.starting(midnight_unix_s(mjd) + start_of_day_s).start.total_s()
    return start_s, start_s + TRACK_S
