"""TDEV and overlapping ADEV of a time difference that may have gaps.

Both come from second differences of the time: ADEV from those of single points, and TDEV from those of
averages over tau (W. J. Riley, Handbook of Frequency Stability Analysis, NIST Special Publication 1065).
Points are placed on a grid of their usual spacing, and nothing is interpolated. An ADEV term needs its three
points. A TDEV term needs three quarters of the points in each of its three averages.
"""

import numpy as np
from msgspec import Struct

from triblue_drivers.arrays import Floats

_MIN_TERMS = 3  # fewer say nothing of a deviation
_SHARE_NEEDED = 0.75  # of the points of an average
_MAX_EMPTY_SLOTS = 2_000_000  # long gaps are shortened to this in all, to bound the memory
_MIN_SPACING_S = 0.001  # tags wander by less


class StabilityPoint(Struct):
    tau_s: float
    tdev_ns: float | None
    adev: float | None
    terms: int  # in the TDEV


def stability(time_s: Floats, difference_ns: Floats) -> list[StabilityPoint]:
    """At 1, 2, 4, ... times the usual spacing. NaN is a gap; times may be in any order."""
    known = np.isfinite(difference_ns)
    time_s, first = np.unique(time_s[known], return_index=True)
    if len(time_s) < 2 + _MIN_TERMS:
        return []
    spacing_s, grid_ns = _on_grid(time_s - time_s[0], difference_ns[known][first])
    sums_ns = np.append(0.0, np.nan_to_num(grid_ns).cumsum())
    counts = np.append(0, np.isfinite(grid_ns).cumsum())
    points, factor = [], 1
    while 2 * factor < len(grid_ns):
        in_window = counts[factor:] - counts[:-factor]
        in_window = np.where(in_window >= _SHARE_NEEDED * factor, in_window, np.nan)
        averaged_ns, terms = _second_difference_rms(
            (sums_ns[factor:] - sums_ns[:-factor]) / in_window, factor
        )
        plain_ns, _ = _second_difference_rms(grid_ns, factor)
        tau_s = factor * spacing_s
        tdev_ns = None if averaged_ns is None else averaged_ns / 6**0.5
        adev = None if plain_ns is None else plain_ns * 1e-9 / (2**0.5 * tau_s)
        if tdev_ns is not None or adev is not None:
            points.append(StabilityPoint(tau_s, tdev_ns, adev, terms))
        factor *= 2
    return points


def _on_grid(time_s: Floats, value_ns: Floats) -> tuple[float, Floats]:
    steps_s = np.diff(time_s)
    spacing_s = max(round(float(np.median(steps_s)), 3), _MIN_SPACING_S)
    # Each step is rounded by itself, because the CGGTTS schedule shifts by 12 minutes once a day.
    slots = np.rint(steps_s / spacing_s)
    slots = np.minimum(slots, 2 + _MAX_EMPTY_SLOTS // max(int(np.count_nonzero(slots > 1)), 1))
    place = np.append(0, slots.cumsum()).astype(np.int64)
    # Neither deviation sees a straight line, but a gap or a shifted point would turn one into noise.
    value_ns = value_ns - value_ns[0]
    grid_ns = np.full(place[-1] + 1, np.nan)
    grid_ns[place] = value_ns - np.polyval(np.polyfit(time_s, value_ns, 1), time_s)
    return spacing_s, grid_ns


def _second_difference_rms(values: Floats, lag: int) -> tuple[float | None, int]:
    differences = values[2 * lag :] - 2 * values[lag:-lag] + values[: -2 * lag]
    differences = differences[np.isfinite(differences)]
    terms = len(differences)
    return (float(np.sqrt(np.mean(differences**2))) if terms >= _MIN_TERMS else None), terms
