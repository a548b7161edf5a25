"""The clock of a receiver that gives only CGGTTS tracks."""

from collections import Counter
from statistics import fmean

from msgspec import Struct

from triblue.payloads.tracks import Track


class TrackClock(Struct):
    time_s: float  # the track's start
    time_ns: float  # REFSYS, as the mean over the satellites
    signal: str  # BLUE, or the CGGTTS code
    lab_clock: int
    caveats: str | None


def track_clock(track: Track, time_s: float) -> TrackClock | None:
    """From the BLUE. A track without one gives its commonest signal, which its verdict is not about."""
    if blue_ns := [row.time_ns for row in track.blue if row.time_ns is not None]:
        return TrackClock(time_s, fmean(blue_ns), "BLUE", track.lab_clock, track.caveats)
    values = [(row.signal, row.refsys_ns) for row in track.rows if row.refsys_ns is not None]
    if not values:
        return None
    [(signal, _)] = Counter(code for code, _ in values).most_common(1)
    mean_ns = fmean(value_ns for code, value_ns in values if code == signal)
    return TrackClock(time_s, mean_ns, signal, 0, track.caveats or "the track has no pair of bands")
