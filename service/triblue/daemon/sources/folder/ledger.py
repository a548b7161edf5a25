"""What a watched folder has given so far. It is stored in one file with the pipeline's state.

Epochs are known by their time and tracks by their id, so a file that is renamed, packed, uploaded again,
extended or overlapped by another gives nothing twice. The list of files only saves reading them again.
"""

from bisect import bisect_right
from collections.abc import Mapping

from msgspec import Struct, field

from triblue.cggtts.tracks.blue import StoredOffsets
from triblue.daemon.sources.folder.files import ListedFile
from triblue.payloads.tracks import Track

Span = tuple[float, float]  # first and last GPS second

_TAG_SLACK_S = 0.002
_MAX_SPANS = 5000
_MAX_TRACKS = 10_000  # two months of two systems


class TakenFile(Struct, array_like=True):
    size: int
    modified_ns: int
    navigation_span_s: tuple[float, float] | None = None  # GPS seconds that its ephemerides serve


class Ledger(Struct):
    files: dict[str, TakenFile] = field(default_factory=dict)
    spans_s: list[tuple[float, float]] = field(default_factory=list)  # GPS seconds, sorted and apart
    rows_by_track: dict[str, int] = field(default_factory=dict)
    offsets: StoredOffsets | None = None  # learned from CGGTTS

    def not_taken(self, listed: Mapping[str, ListedFile]) -> dict[str, ListedFile]:
        """The files that are new or changed. Forgets those that have gone."""
        # An empty listing may be a share that is not mounted.
        if listed:
            self.files = {name: taken for name, taken in self.files.items() if name in listed}
        versions = {name: (taken.size, taken.modified_ns) for name, taken in self.files.items()}
        return {
            name: file for name, file in listed.items() if versions.get(name) != (file.size, file.modified_ns)
        }

    def note_offsets(self, offsets: StoredOffsets) -> None:
        self.offsets = offsets

    def has_epoch(self, time_s: float) -> bool:
        at = bisect_right(self.spans_s, time_s + _TAG_SLACK_S, key=lambda span: span[0])
        return at > 0 and time_s <= self.spans_s[at - 1][1] + _TAG_SLACK_S

    def add_epoch(self, time_s: float, interval_s: float | None) -> None:
        """Joins it to its neighbours, unless an epoch is missing between them."""
        spans, reach_s = self.spans_s, 1.5 * (interval_s or 0.0)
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

    def add_track(self, track_id: str, rows: int) -> bool:
        """True if the track is new, or has more lines than when it was taken."""
        if rows <= self.rows_by_track.get(track_id, 0):
            return False
        self.rows_by_track[track_id] = rows
        if len(self.rows_by_track) > _MAX_TRACKS:
            del self.rows_by_track[next(iter(self.rows_by_track))]
        return True

    def gives_tracks_like(self, track: Track) -> bool:
        """Whether the receiver has uploaded CGGTTS of this system on the track's day or the day before."""
        days = tuple(f"{track.system}-{mjd}-" for mjd in (track.mjd, track.mjd - 1))
        return any(track_id.startswith(days) for track_id in reversed(self.rows_by_track))
