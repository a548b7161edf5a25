"""The statistics of a comparison, from its tables."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
from msgspec import Struct

from triblue.estimators.robust import SIGMA_PER_MEDIAN_DEVIATION, median
from triblue.payloads.rounding import rounded
from triblue.studies.compare.phase_series import PhaseSeries
from triblue.studies.pairs.placing import UsedBaseline
from triblue.timing.clock.frequency_sigma import link_frequency_sigma
from triblue.timing.combination.blue import BLUE
from triblue.timing.combination.combiner import Combiner
from triblue.timing.combination.equal_weights import AVERAGE, IONO_FREE, Column
from triblue.timing.combination.robust_mean import REJECT_SIGMAS, SATELLITES_DISAGREE, satellite_mean
from triblue.timing.difference.phase import PHASE
from triblue.timing.difference.table import Table, stacked
from triblue.timing.difference.verdict import Basis
from triblue.timing.stability import StabilityPoint, stability
from triblue_drivers.arrays import Bools, Floats, Ints
from triblue_drivers.gnsstime import TAG_LEAD_S

COMBINATIONS = AVERAGE, IONO_FREE, BLUE, PHASE
_DECIMALS = 4  # of a nanosecond, since the phase scatters by picoseconds


class Result(Struct):
    """One signal or combination, A minus B."""

    name: str
    n: int  # satellite tracks in common view; tracks in all in view and for the phase
    mean_ns: float | None  # None if the satellites disagree in every track
    sd_ns: float | None  # with the wild satellites, which the mean leaves out
    scatter_ns: float | None  # about each track's own mean, so without the clocks
    expected_ns: float | None  # of a combination, if its signals' scatter were independent
    stability: list[StabilityPoint]  # of the tracks' means, and for the phase of its epochs
    frequency_offset: float | None = None  # of A against B; only the phase has it
    lab_clock: int = 0  # 1 if it is known to be the difference of the two labs' clocks throughout
    caveats: str | None = None  # why it is not
    frequency_sigma: float | None = None  # of frequency_offset; None too if the baseline's error is unknown


@dataclass
class Differences:
    """Values by name: a CGGTTS code, or one of COMBINATIONS."""

    time_s: Floats  # of each track, in Unix time
    means_ns: dict[str, Floats]  # over each track's satellites
    # An element per satellite track. All in view has none.
    track: Ints
    sats: list[str]
    elevation_deg: Floats
    columns: dict[str, Column]
    bases: dict[str, Basis]  # what sets each one's level
    disagreeing: dict[str, Bools] = field(
        default_factory=dict
    )  # the tracks that have no mean for that reason

    def take_from(self, other: "Differences", name: str) -> None:
        """`other` has the same tracks and satellites."""
        if name in other.means_ns:
            self.means_ns[name] = other.means_ns[name]
            self.bases[name] = other.bases[name]
            self.disagreeing[name] = other.disagreeing[name]
        if name in other.columns:
            self.columns[name] = other.columns[name]

    def wild(self, name: str) -> Bools:
        """The satellite tracks that fade from the robust mean, unless the usual scatter explains them."""
        column = self.columns[name]
        miss_ns = np.abs(column.time_ns - self.means_ns[name][self.track])
        scatter_ns = SIGMA_PER_MEDIAN_DEVIATION * median(miss_ns)
        wild: Bools = miss_ns > REJECT_SIGMAS * np.fmax(column.gain / 2, scatter_ns)
        return wild

    def residuals_ns(self, name: str) -> Floats:
        """About each track's plain mean."""
        time_ns = self.columns[name].time_ns
        counts = np.bincount(self.track, np.isfinite(time_ns))
        means_ns = np.bincount(self.track, np.nan_to_num(time_ns)) / np.maximum(counts, 1)
        residuals_ns: Floats = time_ns - means_ns[self.track]
        return residuals_ns


def common_view(
    tables: Sequence[Table], *, short: bool = False, changes_s: Sequence[float] = ()
) -> Differences:
    """`tables` are the differences of one system, in order of time. The set-up changes at `changes_s`."""
    whole = stacked(tables)
    counts = [len(table.sats) for table in tables]
    edges = np.cumsum([0, *counts]).tolist()
    spans = [slice(first, end) for first, end in pairwise(edges)]
    starts_s = np.array([table.time.unix_s() for table in tables])
    cuts = sorted({0, len(tables), *starts_s.searchsorted(np.array(changes_s) - TAG_LEAD_S).tolist()})
    columns: dict[str, Column] = {}
    # The signals' offsets hold only under one set-up.
    for first, end in pairwise(cuts):
        rows = slice(edges[first], edges[end])
        table = replace(
            whole, sats=whole.sats[rows], time_ns=whole.time_ns[rows], variance_ns2=whole.variance_ns2[rows]
        )
        part = Combiner(whole.system).combine(table, short=short, counts=counts[first:end])
        for name, column in part.items():
            columns[name] = _filled(columns.get(name), column, rows, len(whole.sats))
    track = np.repeat(np.arange(len(tables)), counts)
    means_ns, disagreeing = {}, {}
    for name, column in columns.items():
        gain = column.gain
        means = [satellite_mean(column.time_ns[span], gain[span]) for span in spans]
        means_ns[name] = np.array([mean.time_ns for mean in means])
        disagreeing[name] = np.array([mean.reason is not None for mean in means])
        column.time_ns[disagreeing[name][track]] = np.nan
    return Differences(
        starts_s,
        means_ns,
        track,
        list(whole.sats),
        whole.elevation_deg,
        columns,
        {name: column.basis for name, column in columns.items()},
        disagreeing,
    )


def _filled(whole: Column | None, part: Column, rows: slice, length: int) -> Column:
    """`whole`, with `part` in these rows."""
    if len(part.time_ns) == length:  # a signal's weights then take no memory
        return part._replace(time_ns=part.time_ns.copy())
    whole = whole or Column(np.full(length, np.nan), np.zeros((length, part.weights.shape[1])), part.basis)
    whole.time_ns[rows], whole.weights[rows] = part.time_ns, part.weights
    return whole._replace(basis=whole.basis.joined(part.basis))


def all_in_view(pairs: Sequence[tuple[Table, Table]], changes_s: Sequence[float] = ()) -> Differences:
    """Each side's mean over its own satellites, and then the difference."""
    a, b = (common_view([pair[side] for pair in pairs], changes_s=changes_s) for side in (0, 1))
    means_ns = {name: a.means_ns[name] - b.means_ns[name] for name in a.means_ns if name in b.means_ns}
    means_ns.pop(BLUE, None)  # its offsets hold only for satellites that both sides see
    bases = {name: a.bases[name].joined(b.bases[name]) for name in means_ns}
    disagreeing = {name: a.disagreeing[name] | b.disagreeing[name] for name in means_ns}
    return Differences(a.time_s, means_ns, np.zeros(0, np.int64), [], np.zeros(0), {}, bases, disagreeing)


def results(differences: Differences) -> list[Result]:
    scatter_ns = {name: _scatter_ns(differences, name) for name in differences.columns}
    signals_ns = np.array([ns for name, ns in scatter_ns.items() if name not in COMBINATIONS])
    found = []
    for name, means_ns in differences.means_ns.items():
        column = differences.columns.get(name)
        time_ns = column.time_ns if column else means_ns
        used = np.isfinite(time_ns)
        if not used.any():
            if differences.disagreeing[name].any():
                found.append(Result(name, 0, None, None, None, None, [], caveats=SATELLITES_DISAGREE))
            continue
        expected_ns = math.nan
        if column and name in (AVERAGE, IONO_FREE) and column.gain[used].max() != 1:
            weights = column.weights[used]
            expected_ns = _rms_of_rows(np.where(weights != 0, weights * signals_ns, 0.0))
        found.append(
            Result(
                name,
                int(used.sum()),
                round(float(time_ns[used & ~differences.wild(name) if column else used].mean()), 4),
                rounded(float(time_ns[used].std()) if used.sum() > 1 else math.nan, _DECIMALS),
                rounded(scatter_ns.get(name, math.nan), _DECIMALS),
                rounded(expected_ns, _DECIMALS),
                stability(differences.time_s, means_ns),
            )
        )
    return found


def phase_result(series: PhaseSeries, means_ns: Floats, system: str, baseline: UsedBaseline | None) -> Result:
    """The level is that of the tracks, like the codes'. Stability is the plain sum's."""
    known_ns = means_ns[np.isfinite(means_ns)]
    values_ns = known_ns if len(known_ns) else series.time_ns
    sigma = math.nan
    if baseline and baseline.uncertainty_m is not None:
        span_s = float(series.time_s[-1] - series.time_s[0])
        sigma = link_frequency_sigma(system, span_s, baseline.uncertainty_m, short=baseline.short)
        sigma = math.hypot(sigma, series.own_sigma())
    return Result(
        PHASE,
        len(known_ns),
        round(float(values_ns.mean()), 4),
        rounded(float(values_ns.std()) if len(values_ns) > 1 else math.nan, _DECIMALS),
        None,
        None,
        stability(series.time_s, series.sum_ns, series.run),
        round(series.frequency_offset(), 18),
        frequency_sigma=rounded(sigma, 18),
    )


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
