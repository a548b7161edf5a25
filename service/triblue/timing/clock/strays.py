"""Finds the stray epochs of a clock: one or two that leave the line which their neighbours are on.

A wrong reading of a counter makes one, and so does a receiver's hiccup. Tracks and windows leave them out.
After a step the clock stays where it went, so a step makes none, except among the first and last two epochs.
"""

import numpy as np

from triblue.estimators.robust import lower_median, median, medians
from triblue_drivers.arrays import Bools, Floats
from triblue_drivers.gnsstime import whole_milliseconds_ns

_WINDOW = 5  # epochs, of which most must be sound
_MIN_STRAY_NS = 5.0  # multipath alone can move the median of a few satellites by less
_STRAY_SPREADS = 6.0  # of the clock's usual change of rate. With white noise, that is ten sigmas
_STEP_SPREADS = 15.0  # of the usual miss of a change: ten sigmas again
_WANDER_POWER = 1.5  # across a gap, a random walk of frequency grows with this power of time


def stray_epochs(time_s: Floats, code_ns: Floats) -> Bools:
    """`code_ns` has a row per epoch, and a column for each code that measures the clock."""
    stray = _off_the_line(time_s, code_ns)
    if stray.any():  # a large one tilts the line, and can hide a smaller one beside it
        stray[~stray] = _off_the_line(time_s[~stray], code_ns[~stray])
    return stray


def _off_the_line(time_s: Floats, code_ns: Floats) -> Bools:
    stray = np.zeros(len(time_s), bool)
    known = np.flatnonzero(np.isfinite(code_ns).any(axis=1))
    if len(known) < _WINDOW:
        return stray
    time_s, elapsed_s = time_s[known], np.diff(time_s[known])
    if elapsed_s.min() <= 0:
        return stray
    # Each code is compared with itself, so that one that comes or goes does not move the clock.
    change_ns = lower_median(np.diff(code_ns[known], axis=0), axis=1)
    change_ns[np.isnan(change_ns)] = 0.0
    change_ns -= whole_milliseconds_ns(change_ns - median(change_ns / elapsed_s) * elapsed_s)
    rate_ns_s = change_ns / elapsed_s
    # Most of a window is within two steps of its epoch, which bounds the miss. A quiet clock ends here.
    if np.ptp(rate_ns_s) * (_WINDOW // 2) * elapsed_s.max() < _MIN_STRAY_NS:
        return stray

    clock_ns = np.append(0.0, change_ns.cumsum())
    first = np.clip(np.arange(len(known)) - _WINDOW // 2, 0, len(known) - _WINDOW)
    window = first[:, None] + np.arange(_WINDOW)
    slope_ns_s = medians(rate_ns_s[window[:, :-1]])[:, None]
    on_line_ns = clock_ns[window] - slope_ns_s * (time_s[window] - time_s[:, None])
    miss_ns = clock_ns - medians(on_line_ns)

    spacing_s = median(elapsed_s)
    spread_ns = median(np.abs(np.diff(rate_ns_s))) * spacing_s
    reach = (time_s[window[:, -1]] - time_s[first]) / (spacing_s * (_WINDOW - 1))
    limit_ns = _STRAY_SPREADS * spread_ns * np.maximum(reach, 1.0) ** _WANDER_POWER
    stray[known] = np.abs(miss_ns) > np.maximum(limit_ns, _MIN_STRAY_NS)
    return stray


def leaves_line(time_s: Floats, clock_ns: Floats) -> bool:
    """Whether no line fits a clock without strays: it has stepped, or has been slewed for some epochs."""
    elapsed_s = np.diff(time_s)
    rate_ns_s = np.diff(clock_ns) / elapsed_s
    miss_ns = np.abs(rate_ns_s - median(rate_ns_s)) * elapsed_s
    reach = np.maximum(elapsed_s / median(elapsed_s), 1.0) ** _WANDER_POWER
    return bool((miss_ns > np.maximum(_STEP_SPREADS * median(miss_ns) * reach, _MIN_STRAY_NS)).any())
