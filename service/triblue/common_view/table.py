"""One receiver's times at one instant, by satellite and signal, and the difference of two such tables."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from triblue.cggtts.codes import IONO_FREE, frequency_hz, reference_pair
from triblue.cggtts.model import UNIX_ORIGIN_MJD, Line
from triblue.payloads.tracks import Track, TrackRow
from triblue_drivers.arrays import Floats, Ints
from triblue_drivers.gnsstime import DAY_S, GpsTime

NO_IODE = -1


class Cell(NamedTuple):
    sat: str
    code: str  # of CGGTTS, such as L1C
    time_ns: float
    elevation_deg: float | None
    iode: int | None


class Table(NamedTuple):
    """One system. `time_ns` has a row per satellite and a column per code; missing is NaN."""

    time: GpsTime
    system: str
    sats: tuple[str, ...]
    codes: tuple[str, ...]
    time_ns: Floats
    elevation_deg: Floats
    iode: Ints


def is_iono_free(code: str) -> bool:
    return code.startswith("L3")


def track_start_unix_s(track: Track) -> int:
    hours, minutes, seconds = (int(track.sttime[at : at + 2]) for at in (0, 2, 4))
    return (track.mjd - UNIX_ORIGIN_MJD) * DAY_S + hours * 3600 + minutes * 60 + seconds


def track_cell(line: Line | TrackRow, *, broadcast_iono: bool = False) -> Cell | None:
    """A single signal gets its modelled ionosphere back, unless `broadcast_iono`."""
    put_back_ns = 0.0 if broadcast_iono or is_iono_free(line.signal) else line.mdio_ns
    if line.refsys_ns is None or put_back_ns is None:
        return None
    return Cell(line.sat, line.signal, line.refsys_ns + put_back_ns, line.elevation_deg, line.iode)


def make_table(time: GpsTime, system: str, cells: Iterable[Cell]) -> Table:
    by_place = {(cell.sat, cell.code): cell for cell in cells}
    by_sat = {sat: cell for (sat, _), cell in sorted(by_place.items())}
    row = {sat: at for at, sat in enumerate(by_sat)}
    column = {code: at for at, code in enumerate(sorted({code for _, code in by_place}))}
    time_ns = np.full((len(row), len(column)), np.nan)
    for (sat, code), cell in by_place.items():
        time_ns[row[sat], column[code]] = cell.time_ns
    elevation_deg = np.array([cell.elevation_deg for cell in by_sat.values()], dtype=float)
    iode = np.array([NO_IODE if cell.iode is None else cell.iode for cell in by_sat.values()], dtype=np.int64)
    return Table(time, system, tuple(row), tuple(column), time_ns, elevation_deg, iode)


def with_iono_free_line(table: Table) -> Table:
    """Adds L3P or L3E from the reference pair, for a receiver that gives only single signals."""
    code, seconds = IONO_FREE.get(table.system, ("", ()))
    pair = reference_pair(table.system, set(table.codes))
    if code in table.codes or pair is None or pair[1] not in seconds:
        return table
    first_ns, second_ns = (table.time_ns[:, table.codes.index(each)] for each in pair)
    first_hz, second_hz = (frequency_hz(table.system, each) or math.nan for each in pair)
    combined_ns = first_ns + (first_ns - second_ns) / ((first_hz / second_hz) ** 2 - 1)
    return table._replace(codes=(*table.codes, code), time_ns=np.column_stack([table.time_ns, combined_ns]))


def difference(a: Table, b: Table) -> Table | None:
    """A minus B for what both have, at the lower elevation. `iode` is NO_IODE where theirs differ."""
    sats = [sat for sat in a.sats if sat in b.sats]
    codes = [code for code in a.codes if code in b.codes]
    if not sats or not codes:
        return None
    rows_a, rows_b = ([side.sats.index(sat) for sat in sats] for side in (a, b))
    columns_a, columns_b = ([side.codes.index(code) for code in codes] for side in (a, b))
    time_ns = a.time_ns[rows_a][:, columns_a] - b.time_ns[rows_b][:, columns_b]
    elevation_deg = np.fmin(a.elevation_deg[rows_a], b.elevation_deg[rows_b])
    iode = np.where(a.iode[rows_a] == b.iode[rows_b], a.iode[rows_a], NO_IODE)
    return trimmed(Table(a.time, a.system, tuple(sats), tuple(codes), time_ns, elevation_deg, iode))


def under_one_ephemeris(table: Table) -> Table | None:
    """Of a difference: the satellites whose orbit and clock errors cancel."""
    return trimmed(table._replace(time_ns=np.where(table.iode[:, None] == NO_IODE, np.nan, table.time_ns)))


def trimmed(table: Table) -> Table | None:
    """Without empty rows and columns; None if nothing is left."""
    known = np.isfinite(table.time_ns)
    rows, columns = np.flatnonzero(known.any(axis=1)), np.flatnonzero(known.any(axis=0))
    if not len(rows):
        return None
    return table._replace(
        sats=tuple(table.sats[at] for at in rows),
        codes=tuple(table.codes[at] for at in columns),
        time_ns=table.time_ns[rows][:, columns],
        elevation_deg=table.elevation_deg[rows],
        iode=table.iode[rows],
    )
