"""One receiver's times at one instant, by satellite and signal, and the difference of two such tables."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from triblue.cggtts.codes import IONO_FREE, frequency_hz, reference_pair
from triblue.cggtts.model import UNIX_ORIGIN_MJD, Line
from triblue.estimators.blue.offsets import pair_share
from triblue.payloads.tracks import Track, TrackRow
from triblue_drivers.arrays import Bools, Floats, Ints
from triblue_drivers.gnsstime import DAY_S, GpsTime

NO_IODE = -1


class Cell(NamedTuple):
    """One satellite and signal. Links store these by position, so new fields go last."""

    sat: str
    code: str  # of CGGTTS, such as L1C
    time_ns: float
    elevation_deg: float | None
    iode: int | None


@dataclass(frozen=True, slots=True)
class Table:
    """One system. Missing is NaN."""

    time: GpsTime
    system: str
    sats: tuple[str, ...]
    codes: tuple[str, ...]
    time_ns: Floats  # a row per satellite and a column per code
    elevation_deg: Floats
    iode: Ints

    def part(self, sats: Sequence[str], codes: Sequence[str]) -> "Table":
        """These satellites and codes, in this order. The table must have them all."""
        if (sats, codes) == (self.sats, self.codes):
            return self
        rows, columns = [self.sats.index(sat) for sat in sats], [self.codes.index(code) for code in codes]
        return Table(
            self.time,
            self.system,
            tuple(sats),
            tuple(codes),
            self.time_ns[rows][:, columns],
            self.elevation_deg[rows],
            self.iode[rows],
        )

    def where(self, wanted: Bools | bool = True) -> "Table | None":
        """The satellites with a value among those that are wanted, and their codes; None if there is none."""
        known = np.isfinite(self.time_ns) & np.reshape(wanted, (-1, 1))
        sats = tuple(sat for sat, used in zip(self.sats, known.any(axis=1), strict=True) if used)
        codes = tuple(code for code, used in zip(self.codes, known.any(axis=0), strict=True) if used)
        return self.part(sats, codes) if sats else None

    def reference_pair(self) -> tuple[str, str] | None:
        satellites = np.isfinite(self.time_ns).sum(axis=0).tolist()
        return reference_pair(self.system, Counter(dict(zip(self.codes, satellites, strict=True))))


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
    """Of two cells for one satellite and code, the later one counts."""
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


def iono_free_time(table: Table, pair: tuple[str, str], values_ns: Floats) -> Floats:
    """What the pair predicts at an infinite frequency. The last axis of `values_ns` has the table's codes."""
    first_ns, second_ns = (values_ns[..., table.codes.index(code)] for code in pair)
    first_hz, second_hz = (frequency_hz(table.system, code) or math.nan for code in pair)
    return first_ns + pair_share(first_hz, second_hz, math.inf) * (second_ns - first_ns)


def with_iono_free_line(table: Table) -> Table:
    """Adds L3P or L3E from the reference pair, for a receiver that gives only single signals."""
    code, seconds = IONO_FREE.get(table.system, ("", ()))
    pair = table.reference_pair()
    if code in table.codes or pair is None or pair[1] not in seconds:
        return table
    time_ns = np.column_stack([table.time_ns, iono_free_time(table, pair, table.time_ns)])
    return replace(table, codes=(*table.codes, code), time_ns=time_ns)


def common_parts(a: Table, b: Table) -> tuple[Table, Table]:
    """Both with the same rows and columns, which may be none."""
    sats = tuple(sat for sat in a.sats if sat in b.sats)
    codes = tuple(code for code in a.codes if code in b.codes)
    return a.part(sats, codes), b.part(sats, codes)


def difference(a: Table, b: Table) -> Table | None:
    """A minus B for what both have, at the lower elevation. `iode` is NO_IODE where theirs differ."""
    a, b = common_parts(a, b)
    return replace(
        a,
        time_ns=a.time_ns - b.time_ns,
        elevation_deg=np.fmin(a.elevation_deg, b.elevation_deg),
        iode=np.where(a.iode == b.iode, a.iode, NO_IODE),
    ).where()


def under_one_ephemeris(table: Table) -> Table | None:
    """Of a difference: the satellites whose orbit and clock errors cancel."""
    return table.where(table.iode != NO_IODE)
