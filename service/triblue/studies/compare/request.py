"""What is to be compared, how, and which tracks, satellites and signals take part."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypedDict, Unpack

import numpy as np
from msgspec.structs import replace

from triblue.cggtts.cells import track_cell
from triblue.cggtts.schedule import TRACK_S
from triblue.config.sense import LIMITS
from triblue.config.settings import CggttsSettings, ReceiverSettings
from triblue.pipeline.recording import satellite_name
from triblue.studies.compare.side import Side
from triblue.timing.codes import spelled
from triblue.timing.difference.table import Cell, Table, difference
from triblue_drivers.errors import InputError
from triblue_drivers.signals import SYSTEM_NAMES

SYSTEM_ORDER = "GECRJSI"  # unless one is asked for, the first that both sides have is compared


@dataclass(frozen=True, kw_only=True)
class Filters:
    system: str | None = None  # None: the first that both sides have
    mask_deg: float = 10.0
    max_dsg_ns: float | None = None
    shortest_track_s: int = TRACK_S
    sats: tuple[str, ...] = ()
    codes: tuple[str, ...] = ()  # a satellite needs all of them
    same_ephemeris: bool = False

    def cells(self, side: Side, *, broadcast_iono: bool) -> dict[tuple[str, int], list[Cell]]:
        """By system and start, in that order. A line without an elevation passes the mask."""
        cells: defaultdict[tuple[str, int], list[Cell]] = defaultdict(list)
        for (start_s, sat, _), line in side.lines.items():
            low = line.elevation_deg is not None and line.elevation_deg < self.mask_deg
            noisy = self.max_dsg_ns is not None and (line.dsg_ns is None or line.dsg_ns > self.max_dsg_ns)
            if low or noisy or line.length_s < self.shortest_track_s:
                continue
            if cell := track_cell(line, broadcast_iono=broadcast_iono):
                cells[sat[0], start_s].append(cell)
        return dict(sorted(cells.items()))

    def narrowed(self, table: Table | None) -> Table | None:
        """To the chosen satellites and signals."""
        if table is None or not set(self.codes) <= set(table.codes):
            return None
        table = table.part(table.sats, self.codes or table.codes)
        wanted = np.isin(table.sats, self.sats or table.sats)
        if self.codes:
            wanted &= np.isfinite(table.time_ns).all(axis=1)
        return table.where(wanted)


@dataclass(frozen=True, kw_only=True)
class Request:
    paths: tuple[Path, Path]
    receivers: tuple[ReceiverSettings, ReceiverSettings] = (ReceiverSettings(), ReceiverSettings())
    filters: Filters = Filters()
    all_in_view: bool = False
    broadcast_iono: bool = False
    window_s: float | None = None  # None: scheduled tracks, if there are enough
    zero_baseline: bool = False  # both receivers are on one antenna
    precise: tuple[Path, ...] = ()  # files and folders of precise products
    difference: Callable[[Table, Table], Table | None] = difference  # what is kept of a track or window

    @property
    def needs_tracks(self) -> bool:
        return self.all_in_view or self.broadcast_iono or self.filters.max_dsg_ns is not None

    def mask_in_force_deg(self, masks_deg: list[float]) -> float:
        """A recording's own mask takes the default's place. `masks_deg` has each side's."""
        as_given = masks_deg == [receiver.mask_deg for receiver in self.receivers]
        return self.filters.mask_deg if as_given else max(masks_deg)

    def check(self, is_cggtts: Sequence[bool]) -> None:
        """Raises InputError for what does not go together, or not with these two kinds of input."""
        track_flags = "--all-in-view, --broadcast-iono and --max-dsg"
        if self.all_in_view and self.filters.same_ephemeris:
            raise InputError("--same-ephemeris needs common view, so it does not go with --all-in-view")
        if self.window_s and (any(is_cggtts) or self.needs_tracks):
            raise InputError(
                f"--window needs observations on both sides, and goes with none of {track_flags}"
            )
        if not self.zero_baseline or (all(is_cggtts) and not self.all_in_view):
            return
        if any(is_cggtts) or self.needs_tracks:
            raise InputError(f"--zero-baseline needs observations on both sides, and none of {track_flags}")
        if any(receiver.counter.source for receiver in self.receivers):
            raise InputError(
                "a counter needs ephemerides and a position, so it does not go with --zero-baseline"
            )


class CompareFlags(TypedDict, total=False):
    """Those of `compare`, as people spell them."""

    system: str | None
    signals: str | Iterable[str]
    sat: str | Iterable[str]
    max_dsg: float | None
    min_track: int
    same_ephemeris: bool
    all_in_view: bool
    broadcast_iono: bool
    window: float | None
    zero_baseline: bool


def make_request(
    paths: tuple[Path, Path],
    receivers: tuple[ReceiverSettings, ReceiverSettings],
    *,
    precise: Iterable[Path] = (),
    **flags: Unpack[CompareFlags],
) -> Request:
    """Raises InputError for an impossible value."""
    system, max_dsg, window = flags.get("system"), flags.get("max_dsg"), flags.get("window")
    min_track = flags.get("min_track", TRACK_S)
    for flag, value in ("--max-dsg", max_dsg), ("--window", window):
        if value is not None and not 0.001 <= value <= 1e6:
            raise InputError(f"{flag} must be a positive number, not {value:g}")
    if not 0 <= min_track <= TRACK_S:
        raise InputError(f"--min-track must be from 0 to {TRACK_S} s, not {min_track:g}")
    tracks = CggttsSettings(shortest_track_s=max(min_track, int(LIMITS["shortest_track_s"].low)))
    a, b = (replace(receiver, cggtts=tracks) for receiver in receivers)
    filters = Filters(
        system=None if system is None else system_letter(system),
        sats=tuple(map(satellite_name, _words(flags.get("sat", ())))),
        codes=tuple(dict.fromkeys(map(spelled, _words(flags.get("signals", ()))))),
        mask_deg=max(a.mask_deg, b.mask_deg),
        max_dsg_ns=max_dsg,
        shortest_track_s=min_track,
        same_ephemeris=flags.get("same_ephemeris", False),
    )
    return Request(
        paths=paths,
        receivers=(a, b),
        filters=filters,
        all_in_view=flags.get("all_in_view", False),
        broadcast_iono=flags.get("broadcast_iono", False),
        window_s=window,
        zero_baseline=flags.get("zero_baseline", False),
        precise=tuple(precise),
    )


def _words(texts: str | Iterable[str]) -> list[str]:
    return (texts if isinstance(texts, str) else " ".join(texts)).replace(",", " ").split()


def system_letter(system: str) -> str:
    letters = {name.upper(): letter for letter, full in SYSTEM_NAMES.items() for name in (letter, full)}
    if system.strip().upper() not in letters:
        raise InputError(f"--system must be one of {', '.join(SYSTEM_NAMES)}, not {system!r}")
    return letters[system.strip().upper()]
