"""Two receivers on one antenna, compared without orbits and without a position.

Both see the same signal, so range, atmosphere and the satellite's clock all cancel in A less B. What remains
is that the two do not sample at the same instant: their clocks may be a millisecond apart, in which a
satellite moves up to 0.8 m. So B's measurements are carried to A's instant at the rate of B's own phase.

Antennas that are apart make the satellites' phases drift against each other, which is checked.
"""

import math
from dataclasses import replace

import numpy as np
from msgspec.structs import replace as with_fields

from triblue.config.settings import DelaySettings
from triblue.estimators.robust import median
from triblue.payloads.measurements import Satellites, Signals
from triblue.pipeline.links.epochs import ReceiverEpoch
from triblue.timing.difference.phase import Phases, phase_difference
from triblue_drivers.arrays import Floats
from triblue_drivers.gnsstime import whole_milliseconds_ns
from triblue_drivers.signals import NS_PER_M

_MAX_STEP_S = 130.0  # between two epochs that give a rate; the range's acceleration spoils a longer one
_PHASE_AS_CODE_NS = 100.0  # a phase whose change is further from its code's has lost lock
# The check compares phases this far apart, or as far as the recording reaches.
_CHECK_S, _MIN_CHECK_S = 900.0, 120.0
_MIN_CHECK_SATELLITES = 4
# A satellite turns by 1.5e-4 rad/s. About a third of that shows in the median distance from the median.
_DRIFT_PER_M_S = 5e-5
_APART_M, _PHASE_NOISE_M = (
    0.15,
    0.006,
)  # antennas are apart beyond the first, if the drift is beyond the second


def unmodelled(half: Signals | Satellites, delays: DelaySettings) -> Signals | Satellites:
    """The message as if no range had been modelled: each time is the code less the station's delays."""
    if isinstance(half, Satellites):
        return with_fields(half, rows=[with_fields(row, iode=0, model_shift_ns=0.0) for row in half.rows])
    rows = [
        with_fields(row, time_ns=row.pseudorange_m * NS_PER_M - delays.total_ns(row.sat[0] + row.signal))
        for row in half.rows
        if row.pseudorange_m is not None
    ]
    return with_fields(half, rows=rows)


class ZeroBaseline:
    """Give it the pairs of unmodelled epochs in order."""

    def __init__(self) -> None:
        self._last_b: ReceiverEpoch | None = None
        self._check = _OneAntennaCheck()

    @property
    def apart_m(self) -> float | None:
        """Roughly how far the phases put the antennas apart: 0 for one antenna, None if they cannot tell."""
        return self._check.apart_m()

    def at_instant_of_a(self, a: ReceiverEpoch, b: ReceiverEpoch) -> ReceiverEpoch:
        """B's epoch. A satellite has no values at its first epoch, which gives no rate."""
        last, self._last_b = self._last_b, b
        if last is None or not 0 < (step_s := b.time.since(last.time)) <= _MAX_STEP_S:
            return b._replace(tables={}, phases={})
        tables, phases = {}, {}
        for system in a.phases.keys() & b.phases.keys() & last.phases.keys():
            own, table = b.phases[system], b.tables[system]
            clocks_apart_s = median(phase_difference(a.phases[system], own).code_ns) * 1e-9
            ahead_s = a.time.since(b.time) - clocks_apart_s
            change_ns = _range_changes_ns(last.phases[system], own)
            shift_ns = {sat: each_ns / step_s * ahead_s for sat, each_ns in change_ns.items()}
            of_table_ns, of_phases_ns = (
                np.array([shift_ns.get(sat, math.nan) for sat in sats]) for sats in (table.sats, own.sats)
            )
            tables[system] = replace(table, time_ns=table.time_ns + of_table_ns[:, None])
            phases[system] = own._replace(
                phase_ns=own.phase_ns + of_phases_ns, code_ns=own.code_ns + of_phases_ns
            )
        self._check.add(a.time.total_s(), [phase_difference(a.phases[each], phases[each]) for each in phases])
        return b._replace(tables=tables, phases=phases)


def _range_changes_ns(before: Phases, now: Phases) -> dict[str, float]:
    """By satellite, without a step of the receiver's clock."""
    change = phase_difference(now, before)
    code_ns, phase_ns = (_without_step(each_ns) for each_ns in (change.code_ns, change.phase_ns))
    locked = np.abs(phase_ns - code_ns) < _PHASE_AS_CODE_NS
    by_sat_ns = dict(zip(change.sats, code_ns.tolist(), strict=True))
    return by_sat_ns | dict(zip(change.take(locked).sats, phase_ns[locked].tolist(), strict=True))


def _without_step(changes_ns: Floats) -> Floats:
    common_ns = median(changes_ns)
    return changes_ns - whole_milliseconds_ns(common_ns) if math.isfinite(common_ns) else changes_ns


class _OneAntennaCheck:
    def __init__(self) -> None:
        self._first: tuple[float, list[Phases]] | None = None
        self._latest: tuple[float, list[Phases]] | None = None
        self._drifts: list[tuple[float, float]] = []  # the span, and the satellites' spread over it in metres

    def add(self, time_s: float, differences: list[Phases]) -> None:
        self._latest = time_s, differences
        if self._first is None or time_s - self._first[0] >= _CHECK_S:
            self._drifts += self._drift()
            self._first = self._latest

    def apart_m(self) -> float | None:
        drifts = self._drifts or self._drift()
        if not drifts:
            return None
        spans_s, spreads_m = np.array(drifts).T
        distance_m = median(spreads_m / spans_s) / _DRIFT_PER_M_S
        return distance_m if distance_m > _APART_M and median(spreads_m) > _PHASE_NOISE_M else 0.0

    def _drift(self) -> list[tuple[float, float]]:
        """Of the open span; empty if it tells nothing."""
        if not (self._first and self._latest and self._first[1] and self._latest[1]):
            return []
        span_s = self._latest[0] - self._first[0]
        before, now = (Phases.joined(each[1]) for each in (self._first, self._latest))
        change = phase_difference(now.take(now.arc_s >= span_s), before)
        change = change.take(np.isfinite(change.phase_ns))
        if span_s < _MIN_CHECK_S or len(set(change.sats)) < _MIN_CHECK_SATELLITES:
            return []
        return [(span_s, median(np.abs(change.phase_ns - median(change.phase_ns))) / NS_PER_M)]
