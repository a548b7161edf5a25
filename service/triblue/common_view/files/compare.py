"""Compares two receivers' files: reads both, matches their tracks, and says what the result is not."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from triblue.common_view.combination import AVERAGE, IONO_FREE
from triblue.common_view.files.matching import Match, match_tracks, match_windows
from triblue.common_view.files.observations import Windows, enough_tracks, observed_sides
from triblue.common_view.files.results import Differences, Result, results
from triblue.common_view.files.selection import Selection
from triblue.common_view.files.side import Side, cggtts_files, read_side
from triblue.common_view.table import is_iono_free
from triblue.settings import DelaySettings, ReceiverSettings
from triblue_drivers.errors import InputError
from triblue_drivers.signals import SYSTEM_NAMES

USUAL_WINDOW_S = 60.0
_SHARED_ERRORS = 1.5  # measured scatter over expected


@dataclass(frozen=True, kw_only=True)
class Request:
    paths: tuple[Path, Path]
    receivers: tuple[ReceiverSettings, ReceiverSettings] = (ReceiverSettings(), ReceiverSettings())
    selection: Selection = Selection()  # noqa: RUF009
    all_in_view: bool = False
    broadcast_iono: bool = False
    window_s: float | None = None  # None: scheduled tracks, if there are enough


@dataclass
class Comparison:
    request: Request
    system: str
    window_s: float | None  # None for scheduled tracks
    differences: Differences
    results: list[Result]
    notes: list[str]


def compare(request: Request, progress: Callable[[float], None] | None = None) -> Comparison:
    sides, windows = _read(request, progress)
    if windows:
        match = match_windows(windows.differences(), request.selection)
    else:
        match = match_tracks(
            sides,
            request.selection,
            in_view_of_either=request.all_in_view,
            broadcast_iono=request.broadcast_iono or request.all_in_view,
        )
    for side in sides:
        if conflict := side.conflicts.get(match.system):
            raise InputError(conflict)
    window_s = request.window_s or USUAL_WINDOW_S if windows else None
    found = results(match.differences)
    return Comparison(
        request,
        match.system,
        window_s,
        match.differences,
        found,
        list(_notes(request, sides, match, found, window_s)),
    )


def _read(
    request: Request, progress: Callable[[float], None] | None
) -> tuple[tuple[Side, Side], Windows | None]:
    """Also gives the windows, if they are to be used."""
    files = [cggtts_files(path) for path in request.paths]
    needs_tracks = request.all_in_view or request.broadcast_iono or request.selection.max_dsg_ns is not None
    if request.window_s and (any(files) or needs_tracks):
        raise InputError(
            "--window needs observations on both sides, and goes with none of "
            "--all-in-view, --broadcast-iono and --max-dsg"
        )
    if all(files) and any(each.position or each.delays != DelaySettings() for each in request.receivers):
        raise InputError("--position and the delays apply to observations, and both sides are CGGTTS")
    sides = {side: read_side(paths) for side, paths in enumerate(files) if paths}
    if all(files):
        return (sides[0], sides[1]), None
    recordings = {side: (request.paths[side], request.receivers[side]) for side in (0, 1) if not files[side]}
    windows = None
    if not any(files) and not needs_tracks:
        windows = Windows(request.window_s or USUAL_WINDOW_S, request.selection.mask_deg)
    sides |= observed_sides(recordings, windows, progress, windows_throughout=bool(request.window_s))
    by_tracks = not request.window_s and enough_tracks(sides[0], sides[1])
    return (sides[0], sides[1]), None if by_tracks else windows


def _notes(
    request: Request, sides: tuple[Side, Side], match: Match, found: list[Result], window_s: float | None
) -> Iterable[str]:
    names = [result.name for result in found]
    if window_s and not request.window_s:
        yield f"The recordings share too few scheduled tracks, so windows of {window_s:g} s stand in."
    for letter, side in zip("AB", sides, strict=True):
        yield from (f"{letter}: {note}." for note in side.notes(match.system, names))
    made_from = [", ".join(sorted(side.iono_free_signals(match.system))) for side in sides]
    if (line := next(filter(is_iono_free, names), None)) and all(made_from) and len(set(made_from)) > 1:
        yield (
            f"A's {line} is made from {made_from[0]}, and B's from {made_from[1]}: "
            "the satellites' code biases do not cancel in it."
        )
    a, b = request.receivers
    if a.position and a.position == b.position and not any(side.headers for side in sides):
        yield "Both antennas were taken to be at one position: write --position A:X,Y,Z and B:X,Y,Z for two."
    if IONO_FREE not in names:
        yield "There is no iono_free: it needs signals in two frequency bands that both sides have."
    average = next((result for result in found if result.name == AVERAGE), None)
    if average and average.expected_ns and (average.scatter_ns or 0) > _SHARED_ERRORS * average.expected_ns:
        yield (
            "The average scatters more than theory expects, so the signals share an error: "
            "an antenna position, the ionosphere on a long baseline, or multipath."
        )
    if match.other_ephemeris:
        yield (
            f"{match.other_ephemeris} of {len(match.differences.sats)} satellite tracks were made with "
            "different ephemerides; --same-ephemeris leaves them out."
        )
    for system in match.other_systems:
        yield f"Both sides also have {SYSTEM_NAMES[system]}: use --system {system}."
