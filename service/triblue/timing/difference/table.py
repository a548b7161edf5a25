"""One receiver's times at one instant, by satellite and signal, and the difference of two such tables."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import compress
from typing import NamedTuple

import numpy as np

from triblue.estimators.blue.offsets import pair_share
from triblue.estimators.blue.solver import iono_free
from triblue.timing.codes import CODES, frequency_hz, iono_free_code, reference_pair
from triblue_drivers.arrays import Bools, Floats, Ints
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.signals import ionosphere_scale

NO_IODE = -1


class Cell(NamedTuple):
    """One satellite and signal. Links store these by position, so new fields go last."""

    sat: str
    code: str  # of CGGTTS, such as L1C
    time_ns: float
    elevation_deg: float | None
    iode: int | None
    azimuth_deg: float | None = None
    variance_ns2: float | None = None  # of the code's noise and multipath, as measured
    e5b_group_delay_ns: float | None = None  # that was taken off a track's E5b line, if it is known
    iono_model_ns: float = 0.0  # the modelled ionosphere that a track's line was given back


@dataclass(frozen=True, slots=True)
class Table:
    """One system. Missing is NaN."""

    time: GpsTime
    system: str
    sats: tuple[str, ...]
    codes: tuple[str, ...]
    time_ns: Floats  # a row per satellite and a column per code
    variance_ns2: Floats  # likewise
    elevation_deg: Floats
    azimuth_deg: Floats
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
            self.variance_ns2[rows][:, columns],
            self.elevation_deg[rows],
            self.azimuth_deg[rows],
            self.iode[rows],
        )

    def where(self, wanted: Bools | bool = True) -> "Table | None":
        """The satellites with a value among those that are wanted, and their codes; None if there is none."""
        known = np.isfinite(self.time_ns) & np.reshape(wanted, (-1, 1))
        sats = tuple(compress(self.sats, known.any(axis=1).tolist()))
        codes = tuple(compress(self.codes, known.any(axis=0).tolist()))
        return self.part(sats, codes) if sats else None

    def column_ns(self, code: str) -> Floats:
        return self.time_ns[:, self.codes.index(code)]

    def reference_pair(self) -> tuple[str, str] | None:
        satellites = np.isfinite(self.time_ns).sum(axis=0).tolist()
        return _reference_pair(self.system, self.codes, tuple(satellites))

    def line_pair(self) -> tuple[str, str] | None:
        """Of a difference: the two codes that its L3 line is formed from. None if each side had its own."""
        pair = self.reference_pair()
        return pair if iono_free_code(self.system, pair) else None


@lru_cache(maxsize=256)
def _reference_pair(
    system: str, codes: tuple[str, ...], satellites: tuple[int, ...]
) -> tuple[str, str] | None:
    return reference_pair(system, Counter(dict(zip(codes, satellites, strict=True))))


def make_table(time: GpsTime, system: str, cells: Iterable[Cell]) -> Table:
    """Of two cells for one satellite and code, the later one counts."""
    by_place = {(cell.sat, cell.code): cell for cell in cells}
    by_sat = dict(sorted({sat: cell for (sat, _), cell in by_place.items()}.items()))
    row = {sat: at for at, sat in enumerate(by_sat)}
    column = {code: at for at, code in enumerate(sorted({code for _, code in by_place}))}
    places = [row[sat] * len(column) + column[code] for sat, code in by_place]
    time_ns, variance_ns2 = np.full((2, len(row), len(column)), np.nan)
    time_ns.flat[places] = [cell.time_ns for cell in by_place.values()]
    variance_ns2.flat[places] = np.array([cell.variance_ns2 for cell in by_place.values()], dtype=float)
    return Table(
        time,
        system,
        tuple(row),
        tuple(column),
        time_ns,
        variance_ns2,
        np.array([cell.elevation_deg for cell in by_sat.values()], dtype=float),
        np.array([cell.azimuth_deg for cell in by_sat.values()], dtype=float),
        np.array([NO_IODE if cell.iode is None else cell.iode for cell in by_sat.values()], dtype=np.int64),
    )


def stacked(tables: Sequence[Table]) -> Table:
    """Tables of one system as one, in which a satellite has a row for each. Its time is the first's."""
    system, present = tables[0].system, {code for table in tables for code in table.codes}
    known = [code for code in CODES.get(system, ()) if code in present]
    codes = (*known, *sorted(present - set(known)))
    sats = tuple(sat for table in tables for sat in table.sats)
    time_ns, variance_ns2 = np.full((2, len(sats), len(codes)), np.nan)
    first = 0
    for table in tables:
        place = slice(first, first + len(table.sats)), [codes.index(code) for code in table.codes]
        time_ns[place], variance_ns2[place] = table.time_ns, table.variance_ns2
        first += len(table.sats)
    return Table(
        tables[0].time,
        system,
        sats,
        codes,
        time_ns,
        variance_ns2,
        np.concatenate([table.elevation_deg for table in tables]),
        np.concatenate([table.azimuth_deg for table in tables]),
        np.concatenate([table.iode for table in tables]),
    )


def carriers_hz(system: str, codes: Iterable[str]) -> tuple[float, ...]:
    """NaN for an L3 line, and for a code that is not known."""
    return tuple(frequency_hz(system, code) or math.nan for code in codes)


def second_code_share(system: str, pair: tuple[str, str], carrier_hz: float = math.inf) -> float:
    """The second code's weight in what a pair predicts at a carrier. At infinity that is the time."""
    first_hz, second_hz = carriers_hz(system, pair)
    return pair_share(first_hz, second_hz, carrier_hz)


def iono_free_ns(table: Table, pair: tuple[str, str]) -> Floats:
    first_ns, second_ns = map(table.column_ns, pair)
    scales = ionosphere_scale(np.array(carriers_hz(table.system, pair)))
    return iono_free(first_ns, second_ns, scales[:1], scales[1:])


def with_iono_free_line(table: Table) -> Table:
    """Adds L3P or L3E from the reference pair, for a receiver that gives only single signals."""
    pair = table.reference_pair()
    code = iono_free_code(table.system, pair)
    if pair is None or code is None or code in table.codes:
        return table
    share = second_code_share(table.system, pair)
    weights, columns = np.array([1 - share, share]), [table.codes.index(code) for code in pair]
    return replace(
        table,
        codes=(*table.codes, code),
        time_ns=np.column_stack([table.time_ns, iono_free_ns(table, pair)]),
        variance_ns2=np.column_stack([table.variance_ns2, table.variance_ns2[:, columns] @ weights**2]),
    )


def difference(a: Table, b: Table) -> Table | None:
    """A less B for what both have, at the lower elevation. `iode` is NO_IODE where theirs differ.

    The L3 line is that of the pair that both sides have, in which the satellites' code biases cancel. Only
    where they have no such pair does each side's own line serve.
    """
    common = _less(a, b)
    if common is None or (pair := common.reference_pair()) is None:
        return _less(with_iono_free_line(a), with_iono_free_line(b))
    line = iono_free_code(common.system, pair)
    if line in common.codes and not pair == a.reference_pair() == b.reference_pair():
        common = common.part(common.sats, [code for code in common.codes if code != line])
    return with_iono_free_line(common).where()


def _less(a: Table, b: Table) -> Table | None:
    sats = tuple(sat for sat in a.sats if sat in b.sats)
    codes = tuple(code for code in a.codes if code in b.codes)
    a, b = a.part(sats, codes), b.part(sats, codes)
    return replace(
        a,
        time_ns=a.time_ns - b.time_ns,
        variance_ns2=a.variance_ns2 + b.variance_ns2,
        elevation_deg=np.fmin(a.elevation_deg, b.elevation_deg),
        iode=np.where(a.iode == b.iode, a.iode, NO_IODE),
    ).where()


def under_one_ephemeris(table: Table) -> Table | None:
    """Of a difference: the satellites whose orbit and clock errors cancel."""
    return table.where(table.iode != NO_IODE)
