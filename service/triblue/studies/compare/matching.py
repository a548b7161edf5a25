"""Finds what two sides have in common, in one system, or says why there is nothing."""

from collections.abc import Iterable
from typing import NamedTuple

from triblue.cggtts.cells import paired_tables
from triblue.studies.compare.request import SYSTEM_ORDER, Filters, Request
from triblue.studies.compare.results import Differences, all_in_view, common_view
from triblue.studies.compare.side import Side
from triblue.studies.pairs.placing import UsedBaseline
from triblue.timing.codes import is_iono_free
from triblue.timing.combination.blue import BLUE
from triblue.timing.combination.equal_weights import IONO_FREE
from triblue.timing.difference.table import (
    NO_IODE,
    Table,
    under_one_ephemeris,
    with_iono_free_line,
)
from triblue_drivers.errors import InputError
from triblue_drivers.gnsstime import TAG_LEAD_S, GpsTime, iso_utc
from triblue_drivers.signals import SYSTEM_NAMES

_Pair = tuple[Table, Table]


class Match(NamedTuple):
    system: str
    differences: Differences
    other_systems: list[str]
    other_ephemeris: int  # satellite tracks
    line_pairs: set[tuple[str, str] | None]  # that the L3 lines were formed from; None for each side's own


class Changes(NamedTuple):
    """When a side's set-up changed. A track or window across a change has no one level."""

    times_s: list[float]  # Unix time
    length_s: float  # of a track or window

    def cut(self, table: Table) -> bool:
        start_s = table.time.unix_s()
        return any(
            start_s < time_s - TAG_LEAD_S and time_s + TAG_LEAD_S < start_s + self.length_s
            for time_s in self.times_s
        )


def match_tracks(
    sides: tuple[Side, Side], request: Request, changes: Changes, baseline: UsedBaseline | None
) -> Match:
    filters, short = request.filters, bool(baseline and baseline.short)

    def matched(*, broadcast_iono: bool) -> Match | None:
        pairs = _pairs(sides, filters, broadcast_iono=broadcast_iono, far_apart=bool(baseline) and not short)
        if request.all_in_view:
            return _in_view_of_either(pairs, filters, changes)
        return _in_common((_difference(a, b, request) for a, b in pairs), filters, changes, short=short)

    plain = matched(broadcast_iono=False)
    is_modelled = request.broadcast_iono or request.all_in_view
    match = (matched(broadcast_iono=True) if is_modelled else None) or plain
    if match is None:
        raise InputError(_why_nothing(sides, filters))
    if plain and match is not plain and _same_rows(plain.differences, match.differences):
        for name in IONO_FREE, BLUE:
            match.differences.take_from(plain.differences, name)
    return match


def match_differences(tables: list[Table], filters: Filters, changes: Changes, *, short: bool) -> Match:
    if not tables:
        raise InputError("A and B have no satellite and signal above the mask at the same time")
    match = _in_common(tables, filters, changes, short=short)
    if match is None:
        codes = ", ".join(dict.fromkeys(code for table in tables for code in table.codes))
        raise InputError(f"nothing passes --system, --sat and --signals: A and B share {codes}")
    return match


def _pairs(
    sides: tuple[Side, Side], filters: Filters, *, broadcast_iono: bool, far_apart: bool
) -> list[_Pair]:
    a, b = (filters.cells(side, broadcast_iono=broadcast_iono) for side in sides)
    return [
        paired_tables(GpsTime.from_unix(start_s), system, cells, b[system, start_s], far_apart=far_apart)[:2]
        for (system, start_s), cells in a.items()
        if (system, start_s) in b
    ]


def _difference(a: Table, b: Table, request: Request) -> Table | None:
    """Two files of single signals, as a GTR51 writes them, get an L3 line only if it is asked for."""
    table = request.difference(a, b)
    if table is None or any(map(is_iono_free, (*a.codes, *b.codes, *request.filters.codes))):
        return table
    return _only(table, {code for code in table.codes if not is_iono_free(code)})


def _in_common(
    differences: Iterable[Table | None], filters: Filters, changes: Changes, *, short: bool
) -> Match | None:
    whole = [table for table in differences if table and not changes.cut(table)]
    tables = [table for candidate in whole if (table := filters.narrowed(candidate))]
    if filters.same_ephemeris:
        tables = [table for candidate in tables if (table := under_one_ephemeris(candidate))]
    system, others = _systems(tables, filters)
    tables = [table for table in tables if table.system == system]
    other_ephemeris = sum(int((table.iode == NO_IODE).sum()) for table in tables)
    if not tables:
        return None
    line_pairs = {table.line_pair() for table in whole if table.system == system}
    combined = common_view(tables, short=short, changes_s=changes.times_s)
    return Match(system, combined, others, other_ephemeris, line_pairs)


def _in_view_of_either(pairs: list[_Pair], filters: Filters, changes: Changes) -> Match | None:
    pairs = [(with_iono_free_line(a), with_iono_free_line(b)) for a, b in pairs]
    shared = {code for a, _ in pairs for code in a.codes} & {code for _, b in pairs for code in b.codes}
    kept = []
    for pair in pairs:
        a, b = (filters.narrowed(_only(table, shared)) for table in pair)
        kept += [(a, b)] if a and b and not changes.cut(a) else []
    system, others = _systems([a for a, _ in kept], filters)
    kept = [pair for pair in kept if pair[0].system == system]
    if not kept:
        return None
    differences = all_in_view(kept, changes.times_s)
    # Other signals have a bias of nanoseconds on each satellite, which cancels only in common view.
    if line := next(filter(is_iono_free, differences.means_ns), None):
        differences.means_ns[IONO_FREE] = differences.means_ns[line]
        differences.bases[IONO_FREE] = differences.bases[line]
    return Match(system, differences, others, 0, {None})


def _only(table: Table, codes: set[str]) -> Table | None:
    return table.part(table.sats, [code for code in table.codes if code in codes]).where()


def _systems(tables: list[Table], filters: Filters) -> tuple[str, list[str]]:
    """The one to compare, and those that the user may not know of."""
    present = [system for system in SYSTEM_ORDER if any(table.system == system for table in tables)]
    return (filters.system, []) if filters.system else ("".join(present[:1]), present[1:])


def _same_rows(one: Differences, other: Differences) -> bool:
    return one.sats == other.sats and one.time_s.tolist() == other.time_s.tolist()


def _why_nothing(sides: tuple[Side, Side], filters: Filters) -> str:
    for letter, side in zip("AB", sides, strict=True):
        if not side.lines:
            return f"{letter} is too short to hold a scheduled track of {filters.shortest_track_s} s"
    starts_s = [{start_s for start_s, _, _ in side.lines} for side in sides]
    if not starts_s[0] & starts_s[1]:
        a, b = (f"from {iso_utc(min(start_s))[:16]} to {iso_utc(max(start_s))[:16]}" for start_s in starts_s)
        return f"A and B have no track at the same time: A's start {a}, and B's {b}"
    for letter, side in zip("AB", sides, strict=True):
        if not filters.cells(side, broadcast_iono=False):
            return f"no line of {letter} {_missed_limit(side, filters)}"
    a, b = (_contents(side) for side in sides)
    if filters.system or filters.codes or filters.sats or sides[0].lines.keys() & sides[1].lines.keys():
        return f"no common track passes the filters (see `triblue compare --help`): A has {a}, and B has {b}"
    advice = f"both have {a}, and --all-in-view needs no common satellite" if a == b else None
    return f"A and B have no satellite and signal in common: {advice or f'A has {a}, and B has {b}'}"


def _missed_limit(side: Side, filters: Filters) -> str:
    lines = side.lines.values()
    if (longest_s := max(line.length_s for line in lines)) < filters.shortest_track_s:
        return f"is {filters.shortest_track_s} s long: the longest has {longest_s} s (see --min-track)"
    if all(line.elevation_deg is not None and line.elevation_deg < filters.mask_deg for line in lines):
        return f"is above the mask of {filters.mask_deg:g} degrees (see --mask)"
    return "has a REFSYS and an MDIO, and passes --mask, --min-track and --max-dsg"


def _contents(side: Side) -> str:
    present = {(sat[0], code) for _, sat, code in side.lines}
    return "; ".join(
        f"{SYSTEM_NAMES[system]} {' '.join(codes)}"
        for system in SYSTEM_ORDER
        if (codes := sorted(code for letter, code in present if letter == system))
    )
