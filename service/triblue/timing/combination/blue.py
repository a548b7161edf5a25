"""The difference of two clocks from all codes, each weighted by its measured noise, at the level of L3P.

The paper's equations weight all signals alike and carry every signal's delay. Here each code's offset from
the reference pair is learned and taken off, so that only the pair's calibration counts. Each satellite's
codes then give their best linear unbiased estimate (BLUE). On a long baseline it has two unknowns, the time
and the difference of the ionospheres. On a short one the ionosphere is the same at both antennas, and the
estimate is a weighted mean, with a fraction of the noise.

A spike raises the measured noise of its code, which then loses its weight. On a short baseline a code is also
checked against all others of its instant, so that this holds for a satellite that has just risen.

The model is that of Pánek and Kuna, "Time Scales Comparisons Using Simultaneous Measurements in Three
Frequency Channels". The measured weights and the offsets are not in their paper.
"""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct, field

from triblue.estimators.blue.offsets import NamedOffsets, OffsetRules
from triblue.estimators.blue.solver import design_matrix, solve
from triblue.estimators.robust import median
from triblue.timing.codes import frequency_hz
from triblue.timing.combination.equal_weights import give_a_time
from triblue.timing.combination.robust_mean import Mean, satellite_mean
from triblue.timing.difference.table import Table, carriers_hz, iono_free_ns, is_iono_free, second_code_share
from triblue.timing.difference.verdict import Basis
from triblue_drivers.arrays import Floats

BLUE = "blue"
NEEDS_TWO_BANDS = "the receivers do not share two bands that measure the ionosphere"

# An offset starts anew at this mean miss over that share of the memory, or at one miss that is no noise.
_MAX_DRIFT_NS, _DRIFT_SHARE, _MAX_MISS_NS = 5.0, 0.06, 100.0
_MAX_MISSED = 20  # points in a row without the reference, after which another one takes over
# Slow multipath escapes the measured noise, so every code gets this share of its signal's usual variance too.
_USUAL_SHARE = 0.25
_UNKNOWN_FACTOR = 4.0  # times the usual variance, for a code that is too young to have its own
_MIN_VARIANCE_NS2 = 0.01  # CGGTTS rounds to 0.1 ns
_OUTLIER_SIGMAS = 5.0  # from the median of all codes, on a short baseline
_LEVEL = "level"  # among the offsets: what the pair gives less the L3 line


class Reference(Struct, frozen=True):
    """What the offsets refer to."""

    pair: tuple[str, str] | None
    line: str | None  # L3P or L3E
    line_signals: str  # the two receivers may make their lines from other pairs than the one they share
    short: bool

    def basis(self, line_signals: str = "") -> Basis:
        """`line_signals` are the present ones. For a while, the level stays that of the earlier ones."""
        if self.line is None:
            return Basis(self.pair or (), free_of_ionosphere=True)
        earlier = [] if line_signals == self.line_signals else self.line_signals.replace("/", " ").split()
        return Basis((self.line, *earlier), free_of_ionosphere=True)


class StoredBlue(Struct):
    reference: Reference | None = None
    offsets: dict[str, tuple[float, float]] = field(default_factory=dict)


class Weighted(NamedTuple):
    """An element per satellite, NaN where it gives no value."""

    time_ns: Floats
    sigma_ns: Floats

    def mean(self) -> Mean:
        return satellite_mean(self.time_ns, self.sigma_ns)


class WeightedCodes:
    """For the differences of one system. What it has learned fades over `memory` calls of `learn`."""

    def __init__(self, memory: float = math.inf, stored: StoredBlue | None = None) -> None:
        stored = stored or StoredBlue()
        self.reference = stored.reference
        self._rules = OffsetRules(memory, _DRIFT_SHARE * memory, _MAX_MISS_NS)
        self._offsets = NamedOffsets(self._rules, _MAX_DRIFT_NS, stored.offsets)
        self._held = _MAX_MISSED if stored.reference else 0  # a young reference gives way sooner
        self._missed = 0

    def learn(self, table: Table, *, short: bool, line_signals: str = "") -> None:
        pair, line = table.reference_pair(), next(filter(is_iono_free, table.codes), None)
        if pair and not give_a_time(carriers_hz(table.system, pair)):
            pair = None
        if pair is None and line is None:
            return
        offered = Reference(pair, line, line_signals, short)
        if offered != self.reference:
            self._missed += 1
            if self.reference and self.reference.short == short and self._missed <= self._held:
                return
            self.forget()
            self.reference = offered
        self._held, self._missed = min(self._held + 1, _MAX_MISSED), 0
        if pair:
            self._offsets.learn(_apart_ns(table, pair, line, short=short))

    def combine(self, table: Table) -> Weighted:
        reference = self.reference
        if reference and reference.pair is None and reference.line in table.codes:
            line = table.part(table.sats, [reference.line])
            return Weighted(line.time_ns[:, 0], np.sqrt(_variances_ns2(line)[:, 0]))
        level_ns = self._offsets.get(_LEVEL)
        offsets_ns = {code: ns for code in table.codes if (ns := self._offsets.get(code)) is not None}
        if reference is None or level_ns is None or not offsets_ns:
            return Weighted(*np.full((2, len(table.sats)), np.nan))
        table = table.part(table.sats, tuple(offsets_ns))
        aligned_ns = table.time_ns - level_ns - np.array(list(offsets_ns.values()))
        if reference.short:
            return _weighted_mean(aligned_ns, _variances_ns2(table))
        frequencies_hz = np.array(carriers_hz(table.system, table.codes))
        return _free_of_ionosphere(aligned_ns, _variances_ns2(table), frequencies_hz)

    def forget(self) -> None:
        """For when a side's delays have changed."""
        self.reference, self._held = None, 0
        self._offsets = NamedOffsets(self._rules, _MAX_DRIFT_NS)

    def snapshot(self) -> StoredBlue:
        return StoredBlue(self.reference, self._offsets.snapshot())


def line_signals(a: Table, b: Table) -> str:
    """What two receivers' L3 lines are made from."""
    return " ".join("/".join(table.reference_pair() or ()) for table in (a, b))


def _apart_ns(table: Table, pair: tuple[str, str], line: str | None, *, short: bool) -> dict[str, float]:
    """Each code less what the pair predicts for it, and the level. Each is a mean over the satellites."""
    first_ns, second_ns = map(table.column_ns, pair)

    def predicted_ns(carrier_hz: float) -> Floats:
        share = second_code_share(table.system, pair, carrier_hz)
        return first_ns if short else first_ns + share * (second_ns - first_ns)

    time_ns = table.column_ns(line) if line else iono_free_ns(table, pair)
    by_satellite_ns = {_LEVEL: predicted_ns(math.inf) - time_ns}
    for code in table.codes:
        if carrier_hz := frequency_hz(table.system, code):
            by_satellite_ns[code] = table.column_ns(code) - predicted_ns(carrier_hz)
    means_ns = {name: satellite_mean(each_ns).time_ns for name, each_ns in by_satellite_ns.items()}
    return {name: mean_ns for name, mean_ns in means_ns.items() if math.isfinite(mean_ns)}


def _variances_ns2(table: Table) -> Floats:
    """Of every cell, also where none was measured."""
    usual_ns2 = np.array([median(column_ns2) for column_ns2 in table.variance_ns2.T])
    usual_ns2[np.isnan(usual_ns2)] = np.fmax.reduce(usual_ns2) if np.isfinite(usual_ns2).any() else 1.0
    own_ns2 = np.where(np.isnan(table.variance_ns2), _UNKNOWN_FACTOR * usual_ns2, table.variance_ns2)
    variances_ns2: Floats = own_ns2 + _USUAL_SHARE * usual_ns2 + _MIN_VARIANCE_NS2
    return variances_ns2


def _weighted_mean(time_ns: Floats, variance_ns2: Floats) -> Weighted:
    centre_ns = median(time_ns.ravel())
    miss_ns = time_ns - centre_ns
    # Squared, so that an outlier's pull falls the further off it is.
    excess = np.fmax(miss_ns**2 / (_OUTLIER_SIGMAS**2 * variance_ns2), 1.0) ** 2
    weights = np.where(np.isnan(time_ns), 0.0, 1 / (variance_ns2 * excess))
    total = weights.sum(axis=1)
    total[total == 0] = np.nan
    # Without the excess: whether a whole satellite is off is for the mean over satellites to say.
    sigma_ns = np.sqrt((weights**2 * variance_ns2).sum(axis=1)) / total
    return Weighted(centre_ns + np.nansum(weights * miss_ns, axis=1) / total, sigma_ns)


def _free_of_ionosphere(time_ns: Floats, variance_ns2: Floats, frequencies_hz: Floats) -> Weighted:
    present = np.isfinite(time_ns)
    usable = np.array([give_a_time(tuple(frequencies_hz[row].tolist())) for row in present])
    present &= usable[:, None]
    design = design_matrix(frequencies_hz, 2) * present[..., None]
    weights, covariance_ns2 = solve(design, variance_ns2[..., None] * np.eye(len(frequencies_hz)))
    combined_ns = (weights[:, 0] * np.where(present, time_ns, 0.0)).sum(axis=1)
    return Weighted(np.where(usable, combined_ns, np.nan), np.sqrt(covariance_ns2[:, 0, 0]))
