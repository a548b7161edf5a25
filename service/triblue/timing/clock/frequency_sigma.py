"""The standard uncertainty of a mean frequency that was measured with broadcast orbits and clocks.

Their errors are correlated over hours, so the scatter about a fitted line says far too little. The
satellites' scatter among themselves says more. Where that is not at hand there is a model, from comparing
laboratories' clocks with precise solutions over ten minutes to a day.
"""

import math
from typing import NamedTuple

from triblue_drivers.gnsstime import HOUR_S


class _Errors(NamedTuple):
    over_an_hour: float
    per_metre_east: float  # satellites drift east on average, so a wrong position looks like a frequency


_GPS = _Errors(1.2e-13, 1.8e-13)
_BY_SYSTEM = {"G": _GPS, "E": _Errors(4e-14, 1.1e-13)}  # the others are taken to be like GPS
_WINDOW_POWER = 0.4
# On a short baseline the broadcast's errors cancel. The phase's noise and multipath are left.
_SHORT_LINK_OVER_AN_HOUR, _SHORT_LINK_NOISE_S = 1e-14, 15e-12
# Precise solutions of laboratories' clocks scatter by this over an hour, and by a tenth of it over a day.
_PRECISE_OVER_AN_HOUR, _PRECISE_WINDOW_POWER = 1.5e-14, 0.7

# The satellites' scatter is short by what the mean has taken up, and by chance. No scatter shows what they
# share, which is taken to be this much of the model.
_SCATTER_GAIN, _UNSEEN_SHARE = 1.4, 0.5
# A link's satellites drift apart by troposphere and position, which move them all by this many times as much.
_SHARED_DRIFT = 4.0
_NOISE_BY_CHANCE = (
    1.5  # of a variance from a handful of satellites: only what is beyond it is more than noise
)
_RECEIVER_WANDER = 1.5  # what a receiver adds to all of its phases grows by this from one epoch to an hour
_JOLT_SIGMAS = 3.0


class WindowErrors(NamedTuple):
    """What the data say of the error of a clock's change over a window. See `pulls.py`."""

    window_s: float = math.nan
    unchecked_s: float = math.nan  # the part for which the satellites' scatter is unknown
    position_sigma_m: float = math.nan  # the mean over the window
    noise_ns: float = (
        0.0  # the clock's own from epoch to epoch, at the window's two ends, as a counter has it
    )
    phase_noise_ns: float = 0.0  # the part of that in which the satellites differ
    scatter_ns: float = 0.0  # of the satellites' pulls over the whole window
    jolt_ns: float = 0.0  # the largest sudden change, which may not have been the clock's


def measured_link_sigma(system: str, errors: WindowErrors, *, short: bool) -> float:
    """Of one receiver against another. NaN if the window or the baseline's sigma is."""
    by_chance_ns2 = _NOISE_BY_CHANCE * errors.phase_noise_ns**2
    variance_ns2 = max(errors.noise_ns, errors.phase_noise_ns) ** 2 + (errors.jolt_ns / _JOLT_SIGMAS) ** 2
    variance_ns2 += _SHARED_DRIFT**2 * max(errors.scatter_ns**2 - by_chance_ns2, 0.0)
    if short:  # far apart, the receivers' wander is lost in the troposphere's
        variance_ns2 += (_RECEIVER_WANDER**2 - 1) * max(errors.noise_ns**2 - by_chance_ns2, 0.0)
    model = link_frequency_sigma(system, errors.window_s, errors.position_sigma_m, short=short)
    return math.hypot(math.sqrt(variance_ns2) * 1e-9 / errors.window_s, model * _unchecked_share(errors))


def measured_sigma(system: str, errors: WindowErrors) -> float:
    """Of one receiver against the system's time. NaN if the window or the position's sigma is."""
    model, unchecked = _BY_SYSTEM.get(system, _GPS), _unchecked_share(errors)
    measured_ns = math.hypot(
        errors.noise_ns, _SCATTER_GAIN * errors.scatter_ns, errors.jolt_ns / _JOLT_SIGMAS
    )
    return math.hypot(
        measured_ns * 1e-9 / errors.window_s,
        _UNSEEN_SHARE * model.over_an_hour * math.sqrt(1 - unchecked**2),
        frequency_sigma(system, errors.window_s, 0.0) * unchecked,
        model.per_metre_east * errors.position_sigma_m,
    )


def frequency_sigma(system: str, window_s: float, position_sigma_m: float) -> float:
    """Of one receiver against the system's time. NaN if the window or the position's sigma is.

    `position_sigma_m` is along one horizontal axis: it is the error to the east that counts.
    """
    if not window_s > 0:
        return math.nan
    errors = _BY_SYSTEM.get(system, _GPS)
    broadcast = errors.over_an_hour * math.pow(HOUR_S / window_s, _WINDOW_POWER)
    return math.hypot(broadcast, errors.per_metre_east * position_sigma_m)


def precise_frequency_sigma(system: str, window_s: float, position_sigma_m: float) -> float:
    """The same from precise products, against their reference."""
    if not window_s > 0:
        return math.nan
    of_products = _PRECISE_OVER_AN_HOUR * math.pow(HOUR_S / window_s, _PRECISE_WINDOW_POWER)
    return math.hypot(of_products, frequency_sigma(system, math.inf, position_sigma_m))


def link_frequency_sigma(system: str, window_s: float, baseline_sigma_m: float, *, short: bool) -> float:
    """Of one receiver against another. Far apart, their errors are taken to be independent."""
    if not window_s > 0:
        return math.nan
    errors = _BY_SYSTEM.get(system, _GPS)
    over_an_hour = _SHORT_LINK_OVER_AN_HOUR if short else math.sqrt(2) * errors.over_an_hour
    slow = over_an_hour * math.pow(HOUR_S / window_s, _WINDOW_POWER)
    return math.hypot(slow, _SHORT_LINK_NOISE_S / window_s, errors.per_metre_east * baseline_sigma_m)


def _unchecked_share(errors: WindowErrors) -> float:
    """Of the model's error over the whole window."""
    return math.pow(errors.unchecked_s / errors.window_s, 1 - _WINDOW_POWER)
