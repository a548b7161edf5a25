"""The budget of a clock's mean offset, and its frequency with a sigma."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from triblue.studies import budget
from triblue.studies.budget import Term
from triblue.studies.clock.levels import LEVEL_S
from triblue.studies.clock.measurement import ClockValues, Conditions, Measurement, Method
from triblue.timing.clock.frequency_sigma import frequency_sigma, precise_frequency_sigma
from triblue.timing.clock.hindsight import run_rows
from triblue.timing.stability import fit_rate, less_run_means
from triblue.timing.verdict import IONOSPHERE_LEFT_IN
from triblue_drivers.arrays import Floats, Ints
from triblue_drivers.gnsstime import DAY_S, HOUR_S

# An epoch's codes are off by at least this much, of which a short run shows little, and for about this long.
_LEAST_CODE_NS, _CODE_ERRORS_LAST_S = 1.0, HOUR_S
# What the broadcast model leaves of the ionosphere changes by this much, within some hours.
_IONOSPHERE_NS, _IONOSPHERE_S = 5.0, 3 * HOUR_S
_MIN_NOISE_POINTS = 5


class Frequency(NamedTuple):
    offset: float  # NaN is unknown
    sigma: float


def time_terms(measurement: Measurement, series: ClockValues) -> list[Term]:
    """Of the mean of this part of the measurement. Where the conditions change, the worst count."""
    system, (conditions, shares) = measurement.system, conditions_of(measurement, series)
    satellites = measurement.satellites or len(
        set().union(*(condition.satellites for condition in conditions))
    )
    if measurement.method == "precise":
        noise = Term("noise", float(series.noise_ns.mean()), "of the codes, which set the level")
        orbits = budget.product_term()
    else:
        noise = _noise_term(series)
        orbits = budget.broadcast_term(system, satellites)
    pairs = {condition.pair for condition in conditions}
    biases = _worst(budget.code_bias_term(system, pair, satellites) for pair in pairs)
    if _lacks_ionosphere(conditions):
        biases = Term("ionosphere and code biases", None, IONOSPHERE_LEFT_IN)
    of_delays = [
        budget.delay_terms(condition.settings, calibrated=_is_calibrated(condition))
        for condition in conditions
    ]
    return [
        noise,
        _position_term(conditions, shares),
        orbits,
        biases,
        *map(_worst, zip(*of_delays, strict=True)),
    ]


def frequency(measurement: Measurement, series: ClockValues) -> Frequency:
    """The slope of a line through the values, with a level of its own after each step.

    It reaches across breaks of the phase, or it would leave out how the clock wandered from run to run.
    """
    known, method = np.isfinite(series.steady_ns), measurement.method
    if known.sum() < 2:
        return Frequency(math.nan, math.nan)
    series = series.part(known)
    unix_s, level = series.unix_s, series.level - series.level[0]
    rate, window_s = fit_rate(unix_s, series.steady_ns, level), _window_s(unix_s, level)
    if not window_s:
        return Frequency(math.nan, math.nan)

    system, (conditions, shares) = measurement.system, conditions_of(measurement, series)
    east_m = float(shares @ [_east_sigma_m(condition, method) for condition in conditions])
    if method == "precise":
        sigma = precise_frequency_sigma(system, window_s, east_m)
    elif method == "phase":
        # A wrong position makes the phase drift, but only until the codes level it.
        sigma = _broadcast_sigma(system, window_s, east_m * min(LEVEL_S / min(window_s, DAY_S), 1.0))
    else:
        # A line's slope has sqrt(12) / T times the sigma of its mean.
        mean_sigma_ns = budget.noise_term(unix_s, rate.residuals_ns).sigma_ns
        of_noise = math.nan if mean_sigma_ns is None else math.sqrt(12) * mean_sigma_ns * 1e-9 / window_s
        sigma = float(np.maximum(_broadcast_sigma(system, window_s, 0.0), of_noise))
    if method in ("precise", "phase"):
        sigma = math.hypot(
            sigma, _white_noise_sigma(rate.residuals_ns, window_s), _levels_sigma(series, method)
        )
    if _lacks_ionosphere(conditions):
        sigma = math.hypot(sigma, _IONOSPHERE_NS * 1e-9 / max(window_s, _IONOSPHERE_S))
    return Frequency(rate.slope_ns_s * 1e-9, sigma)


def conditions_of(measurement: Measurement, series: ClockValues) -> tuple[list[Conditions], Floats]:
    """Those of this part, and the share of its values that each has."""
    places, counts = np.unique(series.conditions, return_counts=True)
    return [measurement.conditions[place] for place in places], counts / counts.sum()


def _noise_term(series: ClockValues) -> Term:
    """Day by day and level by level, since a line fits neither a step nor the wander of weeks."""
    day = ((series.unix_s - series.unix_s[0]) // DAY_S).astype(np.int64)
    parts = map(series.part, run_rows(day + series.level))
    terms = [(budget.noise_term(part.unix_s, part.noise_ns), len(part.unix_s)) for part in parts]
    known = [(term.sigma_ns, count) for term, count in terms if term.sigma_ns is not None]
    if len(known) < 2:
        return max(terms, key=lambda entry: entry[1])[0]
    sigmas_ns, counts = np.array(known).T
    basis = f"the mean over {len(known)} days or levels, since multipath repeats"
    return Term("noise", float(np.average(sigmas_ns, weights=counts)), basis)


def _levels_sigma(series: ClockValues, method: Method) -> float:
    """Of a slope across breaks of the phase, after each of which the codes give the level anew."""
    counts = np.maximum(np.bincount(series.run), 1)
    if method == "precise":
        sigmas_ns = np.bincount(series.run, series.noise_ns) / counts
    else:
        code_ns = max(float(np.std(series.time_ns - series.steady_ns)), _LEAST_CODE_NS)
        lengths_s = counts * np.median(np.diff(series.unix_s))
        sigmas_ns = code_ns / np.sqrt(1 + lengths_s / _CODE_ERRORS_LAST_S)
    centred_s = _centred_s(series.unix_s, series.level)
    tilts_per_s = np.bincount(series.run, centred_s) / (centred_s @ centred_s)  # for an error of each level
    return 1e-9 * math.hypot(*(sigmas_ns * tilts_per_s))


def _broadcast_sigma(system: str, window_s: float, east_m: float) -> float:
    """The codes' errors repeat from day to day and do not add up, so beyond a day it falls as 1 / T."""
    return frequency_sigma(system, min(window_s, DAY_S), east_m) * min(DAY_S / window_s, 1.0)


def _white_noise_sigma(residuals_ns: Floats, window_s: float) -> float:
    """Of a slope. It matters over minutes with a counter, which makes each epoch noisy."""
    if len(residuals_ns) < _MIN_NOISE_POINTS:
        return math.nan
    # A second difference has six times the variance, and little of the clock's wander.
    each_ns = math.sqrt(np.mean(np.diff(residuals_ns, 2) ** 2) / 6)
    return math.sqrt(12 / len(residuals_ns)) * each_ns * 1e-9 / window_s


def _window_s(unix_s: Floats, run: Ints) -> float:
    """The length of one unbroken run that would tell a slope as well."""
    return math.sqrt(12 * np.mean(_centred_s(unix_s, run) ** 2))


def _centred_s(unix_s: Floats, run: Ints) -> Floats:
    """From the middle of each one's run."""
    return less_run_means(unix_s - unix_s[0], run)


def _position_term(conditions: list[Conditions], shares: Floats) -> Term:
    given_m = [_given_position_sigma_m(condition) for condition in conditions]
    sigmas_m = [
        condition.position_sigma_m if sigma_m is None else sigma_m
        for condition, sigma_m in zip(conditions, given_m, strict=True)
    ]
    sigma_m = float(shares @ sigmas_m)
    origin = "by the survey of these data" if None in given_m else "as given"
    return budget.position_term(sigma_m if math.isfinite(sigma_m) else None, origin)


def _given_position_sigma_m(conditions: Conditions) -> float | None:
    """The user's word does not hold for a position that is estimated, or that the measurements contradict."""
    caveat = conditions.verdict.by_subject.get("position", "")
    is_overruled = "estimated" in caveat or "from where the measurements put it" in caveat
    return None if is_overruled else conditions.settings.uncertainty.position_sigma_m


def _east_sigma_m(conditions: Conditions, method: Method) -> float:
    """A precise solution's frequency rests on its own position."""
    given_m = None if method == "precise" else _given_position_sigma_m(conditions)
    return conditions.east_sigma_m if given_m is None else given_m


def _is_calibrated(conditions: Conditions) -> bool:
    return not conditions.verdict.by_subject.keys() & {"delays", "receiver"}


def _lacks_ionosphere(conditions: list[Conditions]) -> bool:
    return any(
        IONOSPHERE_LEFT_IN in condition.verdict.by_subject.get("signals", "") for condition in conditions
    )


def _worst(terms: Iterable[Term]) -> Term:
    return max(terms, key=lambda term: math.inf if term.sigma_ns is None else term.sigma_ns)
