"""Runs recordings through the daemon's pipeline, side by side in time, so that they share ephemerides."""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path

from triblue.analysis.source import recorded_events
from triblue.common_view.files.side import Side
from triblue.common_view.files.windows import Windows
from triblue.common_view.table import track_start_unix_s
from triblue.payloads.measurements import Satellites, Signals
from triblue.payloads.message import Message
from triblue.payloads.status import Status
from triblue.payloads.tracks import Track
from triblue.pipeline import Pipeline
from triblue.settings import ReceiverSettings
from triblue_drivers.ephemeris import Ephemeris, Klobuchar
from triblue_drivers.epoch import Epoch
from triblue_drivers.errors import InputError
from triblue_drivers.events import Event
from triblue_drivers.signals import SYSTEMS

# With fewer common tracks than this, two recordings are compared over short windows.
_FEWEST_TRACKS = 2
_AFTER_BOTH_S = 0.06  # a new ephemeris must not come between the two sides of an epoch


def observed_sides(
    recordings: Mapping[int, tuple[Path, ReceiverSettings]],
    windows: Windows | None,
    progress: Callable[[float], None] | None = None,
    *,
    windows_throughout: bool = False,
) -> dict[int, Side]:
    """By side, 0 or 1. `windows` is fed until there are enough scheduled tracks, or throughout."""
    runs = {side: _Run(side, settings, windows) for side, (_, settings) in recordings.items()}
    streams = [
        _timed(side, recorded_events(path, settings, progress if side == min(recordings) else None))
        for side, (path, settings) in recordings.items()
    ]
    for _, side, event in heapq.merge(*streams, key=lambda each: each[0]):
        if isinstance(event, Ephemeris | Klobuchar):
            for run in runs.values():
                run.pipeline.handle(event)
            continue
        made_track = runs[side].take(runs[side].pipeline.handle(event))
        if made_track and windows and not windows_throughout and enough_tracks(runs[0].side, runs[1].side):
            windows = runs[0].windows = runs[1].windows = None
    return {side: run.finished(recordings[side][0]) for side, run in runs.items()}


def enough_tracks(a: Side, b: Side) -> bool:
    return len({start_s for start_s, _, _ in a.lines.keys() & b.lines.keys()}) >= _FEWEST_TRACKS


class _Run:
    def __init__(self, number: int, settings: ReceiverSettings, windows: Windows | None) -> None:
        self.pipeline, self.side, self.windows = Pipeline(settings), Side(), windows
        self._number = number
        self._has_times = False

    def take(self, messages: Iterable[Message]) -> bool:
        """True if a track was among them."""
        before = len(self.side.lines)
        for _, payload, _ in messages:
            if isinstance(payload, Track):
                start_s = track_start_unix_s(payload)
                self.side.lines |= {(start_s, row.sat, row.signal): row for row in payload.rows}
            elif isinstance(payload, Signals | Satellites) and self.windows:
                self.windows.add(self._number, payload)
            if isinstance(payload, Signals) and not self._has_times:
                self._has_times = any(
                    row.time_ns is not None and math.isfinite(row.time_ns) for row in payload.rows
                )
        return len(self.side.lines) > before

    def finished(self, path: Path) -> Side:
        self.take(self.pipeline.finish())
        status = self.pipeline.status("streaming", None, {}).payload
        assert isinstance(status, Status)
        if not self._has_times:
            raise InputError(f"{path} gives {status.reason or 'no time: it needs ephemerides (--nav)'}")
        # The status speaks of one system only. Each system's header has its own, after what L3 is made from.
        for system in SYSTEMS:
            header = self.pipeline.cggtts_header(system)
            told = header.comments if header else status.caveats or ""
            self.side.caveats[system] = "; ".join(c for c in told.split("; ") if not c.startswith("L3"))
        return self.side


def _timed(side: int, events: Iterable[Event]) -> Iterator[tuple[float, int, Event]]:
    time_s = -math.inf
    for event in events:
        if isinstance(event, Epoch):
            time_s = event.time.total_s()
        yield time_s if isinstance(event, Epoch) else time_s + _AFTER_BOTH_S, side, event
