"""The statistics of a comparison, from its tables."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from msgspec import Struct

from triblue.cggtts.codes import CODES
from triblue.common_view.combination import AVERAGE, IONO_FREE, Column, Combiner, satellite_mean
from triblue.common_view.table import Table
from triblue.timing.stability import StabilityPoint, stability
from triblue_drivers.arrays import Floats, Ints


class Result(Struct):
    """One signal or combination, A minus B."""

    name: str
    n: int  # satellite tracks in common view; tracks in all in view
    mean_ns: float
    sd_ns: float | None  # RMS about that mean
    scatter_ns: float | None  # about each track's own mean, so without the clocks
    expected_ns: float | None  # of a combination, if its signals' scatter were independent
    stability: list[StabilityPoint]  # of the tracks' means


@dataclass
class Differences:
    """Values by name: a CGGTTS code, `average` or `iono_free`."""

    time_s: Floats  # of each track, in Unix time
    means_ns: dict[str, Floats]  # over each track's satellites
    # An element per satellite track. All in view has none.
    track: Ints
    sats: list[str]
    elevation_deg: Floats
    columns: dict[str, Column]

    def take_from(self, other: "Differences", name: str) -> None:
        """`other` has the same tracks and satellites."""
        if name in other.means_ns:
            self.means_ns[name] = other.means_ns[name]
        if name in other.columns:
            self.columns[name] = other.columns[name]

    def residuals_ns(self, name: str) -> Floats:
        """About each track's plain mean."""
        time_ns = self.columns[name].time_ns
        counts = np.bincount(self.track, np.isfinite(time_ns))
        means_ns = np.bincount(self.track, np.nan_to_num(time_ns)) / np.maximum(counts, 1)
        residuals_ns: Floats = time_ns - means_ns[self.track]
        return residuals_ns


def common_view(tables: Sequence[Table]) -> Differences:
    """`tables` are the differences of one system, in order of time."""
    system, present = tables[0].system, {code for table in tables for code in table.codes}
    known = [code for code in CODES.get(system, ()) if code in present]
    codes = known + sorted(present - set(known))
    edges = np.cumsum([0, *(len(table.sats) for table in tables)])
    spans = [slice(first, end) for first, end in pairwise(edges)]
    time_ns = np.full((edges[-1], len(codes)), np.nan)
    for span, table in zip(spans, tables, strict=True):
        time_ns[span, [codes.index(code) for code in table.codes]] = table.time_ns
    columns = Combiner(system).columns(codes, time_ns)
    means_ns = {
        name: np.array([satellite_mean(column.time_ns[span], gain[span]).time_ns for span in spans])
        for name, column in columns.items()
        for gain in [column.gain]
    }
    return Differences(
        np.array([table.time.unix_s() for table in tables]),
        means_ns,
        np.repeat(np.arange(len(tables)), np.diff(edges)),
        [sat for table in tables for sat in table.sats],
        np.concatenate([table.elevation_deg for table in tables]),
        columns,
    )


def all_in_view(pairs: Sequence[tuple[Table, Table]]) -> Differences:
    """Each side's mean over its own satellites, and then the difference."""
    a, b = (common_view([pair[side] for pair in pairs]) for side in (0, 1))
    means_ns = {name: a.means_ns[name] - b.means_ns[name] for name in a.means_ns if name in b.means_ns}
    return Differences(a.time_s, means_ns, np.zeros(0, np.int64), [], np.zeros(0), {})


def results(differences: Differences) -> list[Result]:
    scatter_ns = {name: _scatter_ns(differences, name) for name in differences.columns}
    signals_ns = np.array([ns for name, ns in scatter_ns.items() if name not in (AVERAGE, IONO_FREE)])
    found = []
    for name, means_ns in differences.means_ns.items():
        column = differences.columns.get(name)
        time_ns = column.time_ns if column else means_ns
        used = np.isfinite(time_ns)
        if not used.any():
            continue
        expected_ns = math.nan
        if column and name in (AVERAGE, IONO_FREE) and column.gain[used].max() != 1:
            weights = column.weights[used]
            expected_ns = _rms_of_rows(np.where(weights != 0, weights * signals_ns, 0.0))
        found.append(
            Result(
                name,
                int(used.sum()),
                round(float(time_ns[used].mean()), 4),
                _figure(float(time_ns[used].std()) if used.sum() > 1 else math.nan),
                _figure(scatter_ns.get(name, math.nan)),
                _figure(expected_ns),
                stability(differences.time_s, means_ns),
            )
        )
    return found


def _scatter_ns(differences: Differences, name: str) -> float:
    """With one satellite throughout, as in the paper, the clocks cannot be taken out."""
    time_ns = differences.columns[name].time_ns
    used = np.isfinite(time_ns)
    if len(differences.track) == len(differences.time_s):
        return float(time_ns[used].std(ddof=1)) if used.sum() > 1 else math.nan
    freedom = used.sum() - len(np.unique(differences.track[used]))
    return math.sqrt((differences.residuals_ns(name)[used] ** 2).sum() / freedom) if freedom else math.nan


def _rms_of_rows(terms_ns: Floats) -> float:
    """Without the rows that have a signal of unknown scatter."""
    variances_ns2 = (terms_ns**2).sum(axis=1)
    known = np.isfinite(variances_ns2)
    return math.sqrt(variances_ns2[known].mean()) if known.any() else math.nan


def _figure(value_ns: float) -> float | None:
    return round(value_ns, 4) if math.isfinite(value_ns) else None
