"""The uncertainty budget of a time, for one clock, a comparison and a calibration alike.

Each function gives one source's standard uncertainty, and `Budget.of` adds them in quadrature, as the GUM
does for independent terms. A term that nobody has stated or measured is None, and then so is the total.
"""

import math
from collections.abc import Iterable

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from triblue.config.settings import ReceiverSettings
from triblue.estimators.blue.reference_pairs import Pair
from triblue.payloads.rounding import rounded
from triblue.studies.report.table import TextTable, number
from triblue.timing.codes import code_of
from triblue.timing.stability import fit_rate
from triblue_drivers.arrays import Floats
from triblue_drivers.signals import NS_PER_M

COVERAGE_FACTOR = 2  # about 95%, as laboratories state it

_DECIMALS = 4
_MIN_NOISE_POINTS = 8
# A wrong height moves the clock by the mean sine of the elevation. A sideways error averages out.
_CLOCK_NS_PER_HEIGHT_M = 0.7 * NS_PER_M
# One satellite's broadcast orbit and clock, along the line of sight. These are usual RMS values.
_BROADCAST_NS = {"G": 1.7, "E": 0.7, "C": 2.0, "J": 2.0}
# In common view its clock cancels, and so does its orbit but for the baseline over the range.
_ORBIT_M, _RANGE_M = 1.5, 22e6
# Solutions from precise products lie this far from the products' own clock of the same receiver.
_PRODUCT_NS = 0.3
# How the satellites scatter in a code that the clocks do not refer to, once it is made ionosphere-free.
_SATELLITE_BIAS_NS = {"G": {"L1C": 3.0, "L2C": 1.5, "L1P": 0.0, "L2P": 0.0}}
# The codes to which a system's clocks refer, or whose group delay is broadcast.
_CODES_WITHOUT_BIAS = {"E": ("E1", "E5a", "E5b"), "C": ("B1i", "B2i", "B3i")}
# What the BIPM states for UTC less each system's broadcast UTC.
_BROADCAST_UTC_NS = {"G": 4.1, "E": 3.7}


class Term(Struct, frozen=True):
    name: str
    sigma_ns: float | None  # one standard uncertainty; None is unknown
    basis: str  # where the value comes from, or what would give it

    def of_side(self, side: str) -> "Term":
        """For a budget of two receivers."""
        return replace(self, name=f"{self.name} of {side}")


class Budget(Struct, frozen=True):
    terms: list[Term]
    sigma_ns: float | None  # None if a term is unknown
    coverage_factor: int
    expanded_ns: float | None
    known_sigma_ns: float | None  # of the known terms alone, so the total is at least this
    unknown: list[str]  # the names of the other terms

    @classmethod
    def of(cls, terms: Iterable[Term]) -> "Budget":
        terms = [replace(term, sigma_ns=rounded(term.sigma_ns, _DECIMALS)) for term in terms]
        known_ns = [term.sigma_ns for term in terms if term.sigma_ns is not None]
        unknown = [term.name for term in terms if term.sigma_ns is None]
        known_sigma_ns = rounded(math.hypot(*known_ns), _DECIMALS) if known_ns else None
        sigma_ns = None if unknown else known_sigma_ns
        expanded_ns = None if sigma_ns is None else COVERAGE_FACTOR * sigma_ns
        return cls(terms, sigma_ns, COVERAGE_FACTOR, expanded_ns, known_sigma_ns, unknown)

    def table(self) -> TextTable:
        at_least = ""
        if self.unknown and self.known_sigma_ns:
            at_least = f"the known terms give {self.known_sigma_ns:.3f} ns"
        rows = [
            *((term.name, term.sigma_ns, term.basis) for term in self.terms),
            ("combined", self.sigma_ns, at_least),
            (f"expanded, k = {self.coverage_factor}", self.expanded_ns, ""),
        ]
        cells = [[name, number(sigma_ns, ".3f", "unknown"), basis] for name, sigma_ns, basis in rows]
        return TextTable(["uncertainty", "ns", "basis"], cells, prose=(2,))

    def text(self) -> str:
        return self.table().text(left=(0, 2))


def noise_term(time_s: Floats, values_ns: Floats) -> Term:
    """Of the mean of these values, which are in order of time. NaN is a gap."""
    known = np.isfinite(values_ns)
    if (count := int(known.sum())) < _MIN_NOISE_POINTS:
        return Term("noise", None, f"it needs {_MIN_NOISE_POINTS} values, and there are {count}")
    residuals_ns = fit_rate(time_s[known], values_ns[known], np.zeros(count, np.int64)).residuals_ns
    independent = _independent_points(residuals_ns)
    scatter_ns = math.sqrt(residuals_ns @ residuals_ns / (count - 2))
    basis = f"{scatter_ns:.3f} ns about a line; {count} values count as {independent:.0f} independent ones"
    return Term("noise", scatter_ns / math.sqrt(independent), basis)


def position_term(sigma_m: float | None, origin: str = "as given") -> Term:
    if sigma_m is None:
        return Term("position", None, "give --position-sigma")
    return Term("position", sigma_m * _CLOCK_NS_PER_HEIGHT_M, f"{sigma_m:.3g} m, {origin}")


def broadcast_term(system: str, satellites: int, baseline_m: float | None = None) -> Term:
    """`satellites` counts the different ones that were used. With `baseline_m`, it is for common view."""
    name, each_ns = "broadcast orbits and clocks", _BROADCAST_NS.get(system)
    if each_ns is None or not satellites:
        return Term(name, None, "no figure is known for these satellites")
    if baseline_m is not None:
        each_ns = min(each_ns, _ORBIT_M * NS_PER_M * baseline_m / _RANGE_M)
    return Term(
        name, each_ns / math.sqrt(satellites), f"{each_ns:.2g} ns for each of {satellites} satellites"
    )


def product_term() -> Term:
    return Term("precise products", _PRODUCT_NS, "their orbits and clocks, and the model")


def code_bias_term(system: str, pair: Pair | None, satellites: int) -> Term:
    """The satellites' biases in the signals that set the level. They cancel in common view of one signal."""
    name = "code biases"
    if pair is None or not satellites:
        return Term(name, None, "the signals are not known")
    if pair.single_band:
        return Term("ionosphere and code biases", None, "one band does not measure the ionosphere")
    by_code = _SATELLITE_BIAS_NS.get(system) or dict.fromkeys(_CODES_WITHOUT_BIAS.get(system, ()), 0.0)
    codes = [code_of(system, signal) or "" for signal in pair]
    if not all(code in by_code for code in codes):
        return Term(name, None, f"the satellites' biases in {pair} are not known")
    if not (each_ns := math.hypot(*(by_code[code] for code in codes))):
        return Term(name, 0.0, f"the satellites' clocks hold for {pair}")
    basis = f"{each_ns:.2g} ns in {pair} for each of {satellites} satellites"
    return Term(name, each_ns / math.sqrt(satellites), basis)


def delay_terms(settings: ReceiverSettings, *, calibrated: bool = True) -> list[Term]:
    """The calibration and the two cables. `calibrated` says that the signals in use have their delays."""
    given = settings.uncertainty

    def stated(name: str, sigma_ns: float | None, flag: str) -> Term:
        return Term(name, sigma_ns, f"give {flag}" if sigma_ns is None else "as given")

    return [
        stated("calibration", given.internal_sigma_ns, "--delay-sigma")
        if calibrated
        else Term("calibration", None, "the delays are not calibrated"),
        stated("antenna cable", given.cable_sigma_ns, "--cable-sigma"),
        stated("reference cable", given.reference_sigma_ns, "--ref-sigma"),
    ]


def broadcast_utc_term(system: str) -> Term:
    """What a time against the system's broadcast UTC needs besides, to hold against UTC itself."""
    sigma_ns = _BROADCAST_UTC_NS.get(system)
    basis = "no figure is known for this system" if sigma_ns is None else "as the BIPM states it"
    return Term("broadcast UTC", sigma_ns, basis)


def _independent_points(residuals: Floats) -> float:
    """N / (1 + 2 sum of the autocorrelations), summed up to the first that is not positive."""
    count = len(residuals)
    covariance = np.fft.irfft(np.abs(np.fft.rfft(residuals, 2 * count)) ** 2)[:count]
    if not covariance[0] > 0:
        return count
    correlation = covariance[1:] / covariance[0]
    positive = correlation[: np.argmax(correlation <= 0)]
    # The fitted line has taken two of them, and with them the slowest part of the noise.
    return max(count / (1 + 2 * float(positive.sum())) - 2, 1.0)
