"""A clock from CGGTTS: each track's ionosphere-free mean over its satellites."""

import math
import re
from collections import Counter, defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from triblue.cggtts.cells import track_cell
from triblue.cggtts.evidence import pair_behind_lines
from triblue.cggtts.model import Header, Line
from triblue.cggtts.reader import read_cggtts_text
from triblue.cggtts.schedule import MIDDLE_S, TRACK_S
from triblue.config.settings import ReceiverSettings
from triblue.estimators.blue.reference_pairs import Pair
from triblue.geometry.utc_store import UtcStore
from triblue.payloads.tracks import TrackRow
from triblue.studies.clock import levels
from triblue.studies.clock.measurement import ClockValues, Conditions, Measurement
from triblue.studies.clock.names import names_in_header, other_systems_note, system_time
from triblue.studies.compare.request import SYSTEM_ORDER
from triblue.studies.compare.side import Side, read_side
from triblue.studies.pairs.history import headers_in_words
from triblue.timing.codes import CODES, is_iono_free, reference_pair
from triblue.timing.combination.robust_mean import satellite_mean
from triblue.timing.difference.table import second_code_share
from triblue.timing.verdict import judge
from triblue_drivers.arrays import Floats
from triblue_drivers.ephemeris import UtcOffset
from triblue_drivers.errors import InputError
from triblue_drivers.files.recording import Recording
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.signals import SYSTEM_NAMES

_ZENITH_SIGMA_NS, _LOWEST_ELEVATION_DEG = 1.0, 5.0
_NO_UTC = "CGGTTS has no UTC parameters: give a navigation file with --nav"
_SATELLITE = re.compile(r"\n *([GRECJSIgrecjsi]|1(?=[0-9]{2})|)[ 0-9]{0,2}[0-9] +\w\w? +[0-9]{5} ")

_Lines = dict[tuple[str, str], Line | TrackRow]  # of one track, by satellite and code


class _Recipe(NamedTuple):
    """How a satellite's time is made from its lines."""

    weights: dict[str, float]  # by code
    pair: tuple[str, str] | None  # the codes behind it, twice the same for one band

    def time_ns(self, lines: _Lines, sat: str) -> float:
        """NaN if a line is missing. One band keeps the broadcast model of the ionosphere."""
        total_ns = 0.0
        for code, weight in self.weights.items():
            line = lines.get((sat, code))
            cell = line and track_cell(line, broadcast_iono=len(self.weights) == 1)
            total_ns += weight * cell.time_ns if cell else math.nan
        return total_ns


def measure_tracks(
    source: Path, paths: list[Path], settings: ReceiverSettings, wanted: str | None
) -> Measurement:
    """Raises InputError if no track gives a time."""
    # Reading the lines takes most of the time, so files that hold only other systems are left out.
    systems_in = {path: _systems_in(path) for path in filter(settings.span.may_need, paths)}
    present = {system for systems in systems_in.values() for system in systems}
    first = wanted or min(present, key=SYSTEM_ORDER.index, default="")
    needed = [path for path, systems in systems_in.items() if first in systems or not systems]
    side = read_side(needed if first in present else paths, settings)
    system = _system(source, side, wanted)
    tracks = _tracks(side, system, settings.mask_deg)
    conditions, bases, rows = [], [], []
    for headers, starts_s in _by_headers(side, system, tracks):
        recipe = _recipe(system, headers, Counter(code for s in starts_s for _, code in tracks[s]))
        conditions.append(_conditions(settings, system, headers, recipe))
        bases.append(repr([(header.calibration(), header.position_m) for header in headers]) + repr(recipe))
        for start_s in starts_s:
            lines = tracks[start_s]
            sigmas_ns = {
                sat: _sigma_ns(line) for (sat, code), line in lines.items() if code in recipe.weights
            }
            times_ns = [recipe.time_ns(lines, sat) for sat in sigmas_ns]
            mean = satellite_mean(np.array(times_ns), np.array(list(sigmas_ns.values())))
            if mean.satellites:
                rows.append((start_s + MIDDLE_S, mean.time_ns, len(conditions) - 1))
                conditions[-1].satellites.update(sigmas_ns)
    if not rows:
        raise InputError(
            f"{source} has no whole track of {SYSTEM_NAMES[system]} above the mask whose satellites agree"
        )

    unix_s, time_ns, place = np.array(sorted(rows)).T
    place = place.astype(np.int64)
    time_ns, notes = levels.without_milliseconds(unix_s, time_ns)
    basis = np.unique(bases, return_inverse=True)[1][place]
    level, of_steps = levels.number_levels(unix_s, basis)
    utc_offset_ns, utc_reason = _utc_offsets_ns(settings, system, unix_s)
    if left_out := len(tracks) - len(rows):
        notes.append(f"tracks left out because they lack a signal or their satellites disagree: {left_out}")
    return Measurement(
        "cggtts",
        system,
        system_time(system),
        ClockValues(unix_s, time_ns, time_ns, time_ns, utc_offset_ns, level, level, place),
        conditions,
        headers_in_words(side.headers[system]),
        names_in_header(side.headers[system][-1]),
        utc_reason,
        [
            *side.warnings,
            *side.corrections,
            *notes,
            *of_steps,
            *other_systems_note(present, system, wanted),
        ],
    )


def _sigma_ns(line: Line | TrackRow) -> float:
    """So that the weights go with the square of the elevation's sine, as is usual for all in view."""
    return _ZENITH_SIGMA_NS / math.sin(math.radians(max(line.elevation_deg or 0.0, _LOWEST_ELEVATION_DEG)))


def _systems_in(path: Path) -> set[str]:
    """At a glance, and none for a damaged file. Before version 2E, GLONASS's numbers begin at 101."""
    try:
        starts = set(_SATELLITE.findall(read_cggtts_text(path)))
    except InputError:
        return set()
    return {start.upper() if start.isalpha() else "R" if start == "1" else "G" for start in starts}


def _system(source: Path, side: Side, wanted: str | None) -> str:
    system = wanted or min(side.headers, key=SYSTEM_ORDER.index)
    if system not in side.headers:
        present = " and ".join(SYSTEM_NAMES[header] for header in sorted(side.headers))
        raise InputError(f"{source} has no track of {SYSTEM_NAMES[system]}, only of {present}")
    if system in side.conflicts:
        raise InputError(side.conflicts[system])
    return system


def _tracks(side: Side, system: str, mask_deg: float) -> dict[int, _Lines]:
    """By their start. A shorter line does not hold at the track's middle."""
    tracks: dict[int, _Lines] = defaultdict(dict)
    for (start_s, sat, code), line in side.lines.items():
        # Satellite 99 is the mean of all in view, as a SYREF25 writes it, and has no elevation.
        is_low = sat[1:] != "99" and line.elevation_deg is not None and line.elevation_deg < mask_deg
        if sat[0] == system and line.length_s >= TRACK_S and not is_low:
            tracks[start_s][sat, code] = line
    return tracks


def _by_headers(side: Side, system: str, tracks: dict[int, _Lines]) -> list[tuple[list[Header], list[int]]]:
    """The tracks' starts, with the headers of their files. Each signal may have a file of its own."""
    files_of_track: dict[int, list[int]] = defaultdict(list)
    for file, starts_s in enumerate(side.track_starts_s[system]):
        for start_s in starts_s & tracks.keys():
            files_of_track[start_s].append(file)
    groups: dict[tuple[int, ...], list[int]] = defaultdict(list)
    for start_s, files in sorted(files_of_track.items()):
        groups[tuple(files)].append(start_s)
    return [([side.headers[system][file] for file in files], starts_s) for files, starts_s in groups.items()]


def _recipe(system: str, headers: list[Header], lines_by_code: Counter[str]) -> _Recipe:
    """The L3 line, else the reference pair, else the commonest signal."""
    if line := next(filter(is_iono_free, lines_by_code), None):
        return _Recipe({line: 1.0}, pair_behind_lines(headers[0], system, lines_by_code))
    if pair := reference_pair(system, lines_by_code):
        share = second_code_share(system, pair)
        return _Recipe({pair[0]: 1 - share, pair[1]: share}, pair)
    code = lines_by_code.most_common(1)[0][0]
    return _Recipe({code: 1.0}, (code, code))


def _conditions(
    settings: ReceiverSettings, system: str, headers: list[Header], recipe: _Recipe
) -> Conditions:
    known = CODES.get(system, {})
    pair = None
    if recipe.pair and all(code in known for code in recipe.pair):
        pair = Pair(*(known[code].signals[0] for code in recipe.pair))
    has_two_bands = recipe.pair is None or recipe.pair[0] != recipe.pair[1]
    evidence = Side(headers={system: headers}).evidence(system)
    verdict = judge(evidence, system, pair, models_ionosphere=has_two_bands)
    return Conditions(settings, pair, headers[-1].position_m, verdict=verdict)


def _utc_offsets_ns(settings: ReceiverSettings, system: str, unix_s: Floats) -> tuple[Floats, str | None]:
    """Also why one is NaN."""
    if not settings.nav:
        return np.full(len(unix_s), np.nan), _NO_UTC
    store = UtcStore()
    for path in settings.nav:
        for event in Recording(Path(path), settings.day):
            if isinstance(event, UtcOffset):
                store.add(event)
    found = [store.at(system, GpsTime.from_unix(each_s).total_s()) for each_s in unix_s.tolist()]
    return np.array([correction.offset_ns for correction in found]), next(
        filter(None, (e.reason for e in found)), None
    )
