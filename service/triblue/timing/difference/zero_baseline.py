"""Two receivers on one antenna, compared without orbits and without a position.

Both see the same signal, so range, atmosphere and the satellite's clock all cancel in A less B. What remains
is that the two do not sample at the same instant: their clocks may be a millisecond apart, in which a
satellite moves up to 0.8 m. So B's measurements are carried to A's instant at the rate of B's own phase.

Antennas that are apart make the satellites' phases drift against each other, which is checked.
"""

import numpy as np

from triblue.estimators.robust import lower_median, median
from triblue.timing.difference.reduced import Reduced, carrier_difference
from triblue_drivers.arrays import Floats
from triblue_drivers.gnsstime import whole_milliseconds_ns
from triblue_drivers.signals import NS_PER_M, satellite_of

_MAX_STEP_S = 130.0  # between two epochs that give a rate; the range's acceleration spoils a longer one
_PHASE_AS_CODE_NS = 100.0  # a phase whose change is further from its code's has lost lock
# The check compares phases this far apart, or as far as the recording reaches.
_CHECK_S, _MIN_CHECK_S = 900.0, 120.0
_MIN_CHECK_SATELLITES = 4
# A satellite turns by 1.5e-4 rad/s. About a third of that shows in the median distance from the median.
_DRIFT_PER_M_S = 5e-5
_APART_M = 0.15  # antennas are apart beyond this
_PHASE_NOISE_M = 0.006  # but only if the drift is beyond this


def less_common_ranges(a: Reduced, b: Reduced, tags_apart_s: Floats) -> tuple[Reduced, Reduced]:
    """Both sides' unmodelled epochs at A's instants, with B's longest code in the place of each range.

    A signal that B has for a single epoch has no rate, and so no value.
    """
    ahead_s = tags_apart_s - lower_median(carrier_difference(a, b).code_ns, axis=1) * 1e-9
    shift_ns = _rates_ns_s(b) * ahead_s[:, None]
    b = b._replace(code_ns=b.code_ns + shift_ns, phase_ns=b.phase_ns + shift_ns)
    satellites, first = np.unique(satellite_of(b.key), return_index=True)
    range_ns = np.fmax.reduceat(b.code_ns, first, axis=1)
    a = a.columns(np.isin(satellite_of(a.key), satellites))
    a, b = (
        side._replace(code_ns=side.code_ns - range_ns[:, satellites.searchsorted(satellite_of(side.key))])
        for side in (a, b)
    )
    return a, b


def _rates_ns_s(reduced: Reduced) -> Floats:
    """The mean of the rates before and after each epoch, without the steps of the receiver's clock."""
    code_ns, phase_ns = (
        change_ns - whole_milliseconds_ns(np.nan_to_num(lower_median(change_ns, axis=1)))[:, None]
        for change_ns in (np.diff(reduced.code_ns, axis=0), np.diff(reduced.phase_ns, axis=0))
    )
    step_s = np.diff(reduced.time_s)[:, None]
    change_ns = np.where(np.abs(phase_ns - code_ns) < _PHASE_AS_CODE_NS, phase_ns, code_ns)
    rate_ns_s = change_ns / np.where((step_s > 0) & (step_s <= _MAX_STEP_S), step_s, np.nan)
    padded = np.pad(rate_ns_s, ((1, 1), (0, 0)), constant_values=np.nan)
    before, after = padded[:-1], padded[1:]
    rates_ns_s: Floats = (np.fmin(before, after) + np.fmax(before, after)) / 2
    return rates_ns_s


class OneAntennaCheck:
    def __init__(self) -> None:
        self._first: Reduced | None = None  # the epochs at both ends of the open span
        self._latest: Reduced | None = None
        self._drifts: list[tuple[float, float]] = []  # the span, and the satellites' spread over it in metres

    def add(self, carriers: Reduced) -> None:
        """`carriers` is A less B."""
        self._first = self._first or carriers.epochs(slice(1))
        self._latest = carriers.epochs(slice(-1, None))
        if self._latest.time_s[0] - self._first.time_s[0] >= _CHECK_S:
            self._drifts += self._drift()
            self._first = self._latest

    def apart_m(self) -> float | None:
        """Roughly how far the phases put the antennas apart: 0 for one antenna, None if they cannot tell."""
        drifts = self._drifts or self._drift()
        if not drifts:
            return None
        spans_s, spreads_m = np.array(drifts).T
        distance_m = median(spreads_m / spans_s) / _DRIFT_PER_M_S
        return distance_m if distance_m > _APART_M and median(spreads_m) > _PHASE_NOISE_M else 0.0

    def _drift(self) -> list[tuple[float, float]]:
        """Of the open span; empty if it tells nothing."""
        if not (self._first and self._latest):
            return []
        span_s = float(self._latest.time_s[0] - self._first.time_s[0])
        change = self._latest.columns(self._latest.arc_s[0] >= span_s - 1).less(self._first)
        change = change.columns(np.isfinite(change.phase_ns[0]))
        if span_s < _MIN_CHECK_S or len(set(satellite_of(change.key).tolist())) < _MIN_CHECK_SATELLITES:
            return []
        return [(span_s, median(np.abs(change.phase_ns - median(change.phase_ns))) / NS_PER_M)]
