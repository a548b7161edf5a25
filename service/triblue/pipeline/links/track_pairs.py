"""Keeps each side's tracks until the other side's arrive, which from a daily upload may take a day."""

import re
from typing import NamedTuple

from msgspec import Struct, field

from triblue.cggtts.cells import track_cell, track_start_unix_s
from triblue.payloads.tracks import Track
from triblue.timing.codes import CODES
from triblue.timing.difference.table import Cell
from triblue.timing.difference.verdict import SideEvidence
from triblue_drivers.gnsstime import GpsTime

_MAX_WAITING, _MAX_DONE = 600, 2000  # a day has 90 tracks per system
_CODE = re.compile(r"L[1-9][A-Z]")

_Lines = list[tuple[int, Cell]]  # with each line's length in seconds


class StoredTrackPairs(Struct):
    waiting: tuple[dict[str, _Lines], dict[str, _Lines]] = field(default_factory=lambda: ({}, {}))
    done: list[str] = field(default_factory=list)
    delays_ids: tuple[dict[str, str], dict[str, str]] = field(
        default_factory=lambda: ({}, {})
    )  # of `waiting`
    evidence: tuple[dict[str, SideEvidence], dict[str, SideEvidence]] = field(
        default_factory=lambda: ({}, {})
    )


class TrackPair(NamedTuple):
    a: list[Cell]
    b: list[Cell]
    calibration: str  # changes when a side's delays do
    evidence: tuple[SideEvidence, SideEvidence]


def track_start(track: Track) -> GpsTime:
    return GpsTime.from_unix(track_start_unix_s(track))


def track_name(track: Track) -> str:
    return f"{track.system}-{track.mjd}-{track.sttime}"


class TrackPairs:
    def __init__(self, mask_deg: float, stored: StoredTrackPairs | None = None) -> None:
        stored = stored or StoredTrackPairs()
        self.unmatched = 0
        self._mask_deg = mask_deg
        self._waiting, self._done, self._delays_ids = stored.waiting, stored.done, stored.delays_ids
        self._evidence = stored.evidence

    def add(self, side: int, track: Track) -> TrackPair | None:
        """A's and B's lines, once per track however often it arrives."""
        name = track_name(track)
        if name in self._done:
            return None
        waiting = self._waiting[side]
        waiting[name] = [
            (row.length_s, cell)
            for row in track.rows
            if row.signal in CODES.get(track.system, ()) or _CODE.fullmatch(row.signal)
            if (row.elevation_deg is None or row.elevation_deg >= self._mask_deg)
            and (cell := track_cell(row))
        ]
        self._delays_ids[side][name] = track.delays_id or ""
        self._evidence[side][name] = SideEvidence.of_track(track)
        if name not in self._waiting[1 - side]:
            if len(waiting) > _MAX_WAITING:
                oldest = next(iter(waiting))
                del waiting[oldest]
                self._delays_ids[side].pop(oldest, None)
                self._evidence[side].pop(oldest, None)
                self.unmatched += 1
            return None
        self._done = [*self._done, name][-_MAX_DONE:]
        sides = [of_side.pop(name) for of_side in self._waiting]
        # Lines of different lengths do not hold at the same instant.
        shared = set.intersection(*({(length_s, cell.sat) for length_s, cell in lines} for lines in sides))
        a, b = ([cell for length_s, cell in lines if (length_s, cell.sat) in shared] for lines in sides)
        calibration = " ".join(delays_id.pop(name, "") for delays_id in self._delays_ids)
        of_a, of_b = (of_side.pop(name, SideEvidence()) for of_side in self._evidence)
        return TrackPair(a, b, calibration, (of_a, of_b))

    def snapshot(self) -> StoredTrackPairs:
        (waiting_a, waiting_b), (ids_a, ids_b) = self._waiting, self._delays_ids
        return StoredTrackPairs(
            (dict(waiting_a), dict(waiting_b)),
            self._done,
            (dict(ids_a), dict(ids_b)),
            (dict(self._evidence[0]), dict(self._evidence[1])),
        )
