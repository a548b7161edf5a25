"""How a receiver's clock changed since the epoch before, from its phases and from its codes.

A measurement less its modelled range is the clock plus what stays the same: the phase's ambiguity, the
delays, and for the most part the errors of orbit and position. So the difference between two epochs is the
clock's change, whichever satellites are up and however the station is calibrated. Two bands remove the
ionosphere.

After a gap or a restart nothing need be known about lock. Phases that began anew have unrelated ambiguities,
so if several satellites agree on the change, and their two bands with each other, they were not interrupted.

Each system has its own change, since the better satellite clocks of one would be lost in a common mean. Only
where a system's phases slip together does it borrow the change of another.
"""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct, field

from triblue.estimators.arcs.tracker import Arcs
from triblue.estimators.robust import median
from triblue.geometry.site import Position
from triblue.geometry.sky import SkyView, modelled_range_m
from triblue.timing.model_shifts import ModelShifts, SatelliteModel
from triblue.timing.phase_clock import Change, agreed_change, whole_milliseconds_ns
from triblue_drivers.arrays import Floats, Ints
from triblue_drivers.epoch import Epoch
from triblue_drivers.signals import LIGHT_M_S, NS_PER_M, SYSTEMS, system_of

TIMED_SYSTEMS = "GECJ"  # those whose broadcast clocks are modelled
_STEADIEST_FIRST = "EGCJ"  # by their satellites' clocks

_SYSTEM_INDICES = np.arange(len(SYSTEMS) + 1)

_MAX_GAP_S = 900.0  # beyond it the errors of orbit and troposphere no longer stay the same
_INTERVAL_SLACK = 0.4  # of the usual interval: an epoch that is earlier or later is treated as after a gap
_MIN_SATELLITES, _MIN_SATELLITES_AFTER_GAP = 2, 3
# A phase further than this from the median has slipped: 7 cm at 1 s and 15 cm at 30 s. The part that grows is
# the wander of the satellites' clocks.
_SLIP_M, _SLIP_M_PER_ROOT_S = 0.05, 0.018
# Slips inside a gap have no flags, and a few can agree by chance. So most satellites must agree closely.
_SHARE_AFTER_GAP, _MAX_SLIP_AFTER_GAP_M = 0.7, 0.2
# Across a gap the two bands may part by no more than the ionosphere does. One cycle is at least 0.186 m.
_BANDS_APART_M, _IONOSPHERE_M_S = 0.1, 0.002
# The same for a code: multipath, and what the ionosphere and a poor position add with time.
_CODE_LIMIT_NS, _CODE_LIMIT_NS_S = 30.0, 0.1
# Sigmas of the result. Over one interval, the phase's is learned together with the clock's own wander.
_CODE_SIGMA_NS, _CODE_SIGMA_NS_S = 2.0, 0.01
_PHASE_SIGMA_NS_S = 2e-4
_CODE_ALONE_SIGMAS = 5.0  # a code this far from the phase has stepped on its own


class Increment(NamedTuple):
    """The clock's change by all systems, with any millisecond steps that the codes took."""

    since_s: float  # GPS seconds of the epoch that it is counted from
    size_ns: float
    sigma_ns: float


class EpochChanges(NamedTuple):
    # By system, since its last entry. None: the phase broke. No entry: there is no phase on two bands.
    phase: dict[str, Change | None]
    increment: Increment | None
    model_shift_m: Floats  # per satellite: the sum of its model's jumps


class StoredChanges(Struct):
    """Measurements less their models at the epochs that the next changes count from, by row key."""

    models: list[tuple[int, SatelliteModel]] = field(default_factory=list)  # by satellite
    code_m: list[tuple[int, float]] = field(default_factory=list)
    code_at_s: float | None = None
    phase_m: list[tuple[int, float]] = field(default_factory=list)
    phase_at_s: dict[str, float] = field(default_factory=dict)  # by system


class _Rows(NamedTuple):
    key: Ints
    value_m: Floats

    @classmethod
    def of(cls, stored: list[tuple[int, float]]) -> "_Rows":
        return cls(
            np.array([key for key, _ in stored], np.intp), np.array([each for _, each in stored], float)
        )

    def stored(self) -> list[tuple[int, float]]:
        known = np.isfinite(self.value_m)
        return list(zip(self.key[known].tolist(), self.value_m[known].tolist(), strict=True))

    def less(self, earlier: "_Rows") -> Floats:
        """NaN for rows that `earlier` lacks."""
        if self.key is earlier.key:
            return self.value_m - earlier.value_m
        if not len(earlier.key):
            return np.full(len(self.key), np.nan)
        at = earlier.key[:-1].searchsorted(self.key)
        return np.where(earlier.key[at] == self.key, self.value_m - earlier.value_m[at], np.nan)

    def keeping(self, earlier: "_Rows", systems: list[str]) -> "_Rows":
        """With the rows of these systems taken from `earlier`."""
        indices = [SYSTEMS.index(each) for each in systems]
        new, old = ~np.isin(system_of(self.key), indices), np.isin(system_of(earlier.key), indices)
        key = np.concatenate([self.key[new], earlier.key[old]])
        order = key.argsort()
        return _Rows(key[order], np.concatenate([self.value_m[new], earlier.value_m[old]])[order])


class ClockChanges:
    def __init__(self, mask_deg: float, stored: StoredChanges | None = None) -> None:
        stored = stored or StoredChanges()
        self._mask_deg = mask_deg
        self._shifts = ModelShifts(dict(stored.models))
        self._code, self._phase = _Rows.of(stored.code_m), _Rows.of(stored.phase_m)
        self._code_at_s = -math.inf if stored.code_at_s is None else stored.code_at_s
        self._phase_at_s = dict(stored.phase_at_s)
        self._seen: set[int] = set(self._shifts.models)
        self._seen_since_s = self._code_at_s

    def update(
        self, epoch: Epoch, arcs: Arcs, longest_code_m: Floats, view: SkyView, position_m: Position | None
    ) -> EpochChanges:
        layout, time_s = arcs.layout, epoch.time.total_s()
        if position_m is None or None not in view.reasons:
            return EpochChanges({}, None, np.zeros(len(layout.satellites)))
        self._forget_set_satellites(layout.satellites, time_s)
        shift_m = self._shifts.update(epoch.time, layout.satellites, longest_code_m, view, position_m)
        model_m = (view.modelled_m - shift_m)[layout.satellite_index]
        weight = np.sin(np.radians(view.elevation_deg)) ** 2
        model_m[(view.elevation_deg < self._mask_deg)[layout.satellite_index]] = np.nan
        weights = weight.tolist()

        since_s, phase_since_s = self._code_at_s, dict(self._phase_at_s)
        phase_rows = _Rows(layout.key, epoch.phase_cyc * layout.wavelength_m - model_m)
        unmoved_m = _unmoved_sampling_m(epoch, arcs, longest_code_m, view, position_m)
        phase = self._phase_changes(phase_rows, arcs, weights, time_s, unmoved_m)
        code = self._code_change(_Rows(layout.key, epoch.pseudorange_m - model_m), arcs, weights, time_s)

        same_span = [
            each for each in _STEADIEST_FIRST if each in phase and phase_since_s.get(each) == since_s
        ]
        best = next((phase[system] for system in same_span if phase[system]), None)
        for system in same_span:
            phase[system] = phase[system] or best
        return EpochChanges(phase, _increment(code, best, since_s, time_s), shift_m)

    def snapshot(self) -> StoredChanges:
        code_at_s = self._code_at_s if math.isfinite(self._code_at_s) else None
        return StoredChanges(
            list(self._shifts.models.items()),
            self._code.stored(),
            code_at_s,
            self._phase.stored(),
            dict(self._phase_at_s),
        )

    def _forget_set_satellites(self, satellites: Ints, time_s: float) -> None:
        self._seen.update(satellites.tolist())
        if abs(time_s - self._seen_since_s) > _MAX_GAP_S:
            self._shifts.forget_all_but(self._seen if abs(time_s - self._code_at_s) <= _MAX_GAP_S else set())
            self._seen, self._seen_since_s = set(satellites.tolist()), time_s

    def _phase_changes(
        self, rows: _Rows, arcs: Arcs, weights: list[float], time_s: float, unmoved_m: Floats | None
    ) -> dict[str, Change | None]:
        layout = arcs.layout
        near, far = layout.near[layout.first_row], layout.far[layout.first_row]
        change_m = rows.less(self._phase)
        apart_m = change_m[near] - change_m[far]
        # It is not finite where there is only one band.
        gain = layout.r2[near] / (layout.r2[far] - layout.r2[near])
        change_ns = (change_m[near] + gain * apart_m) * NS_PER_M
        in_arc_ns = np.where(arcs.started[layout.first_row], np.nan, change_ns)
        has_phases = np.isfinite(rows.value_m[near] * gain).tolist()
        bounds = layout.system.searchsorted(_SYSTEM_INDICES).tolist()
        usual_s = arcs.interval_s or 0.0

        changes: dict[str, Change | None] = {}
        held = []
        for system in TIMED_SYSTEMS:
            index = SYSTEMS.index(system)
            span = slice(bounds[index], bounds[index + 1])
            elapsed_s = time_s - self._phase_at_s.get(system, -math.inf)
            near_enough = 0 < elapsed_s <= _MAX_GAP_S
            if has_phases[span].count(True) < _MIN_SATELLITES:
                if near_enough:
                    held.append(system)
                else:
                    self._phase_at_s.pop(system, None)
                continue
            self._phase_at_s[system], changes[system] = time_s, None
            if not near_enough:
                continue
            limit_m = _SLIP_M + _SLIP_M_PER_ROOT_S * math.sqrt(elapsed_s)
            if abs(elapsed_s - usual_s) < _INTERVAL_SLACK * usual_s:
                own_ns, needed = in_arc_ns[span], _MIN_SATELLITES
            else:
                own_ns = np.where(arcs.slipped[layout.first_row[span]], np.nan, change_ns[span])
                share = math.ceil(_SHARE_AFTER_GAP * np.count_nonzero(np.isfinite(own_ns)))
                needed, limit_m = max(share, _MIN_SATELLITES_AFTER_GAP), min(limit_m, _MAX_SLIP_AFTER_GAP_M)
                own_ns[np.abs(apart_m[span]) > _BANDS_APART_M + _IONOSPHERE_M_S * elapsed_s] = np.nan
            if unmoved_m is not None:
                own_ns = min(own_ns, own_ns - unmoved_m[span] * NS_PER_M, key=_scatter)
            changes[system] = agreed_change(
                own_ns.tolist(), weights[span], limit_m * NS_PER_M, min_satellites=needed
            )
        self._phase = rows.keeping(self._phase, held) if held else rows
        return changes

    def _code_change(self, rows: _Rows, arcs: Arcs, weights: list[float], time_s: float) -> Change | None:
        first_row, elapsed_s = arcs.layout.first_row, time_s - self._code_at_s
        if np.count_nonzero(np.isfinite(rows.value_m[first_row])) < _MIN_SATELLITES:
            return None
        change_ns = rows.less(self._code)[first_row] * NS_PER_M
        self._code, self._code_at_s = rows, time_s
        if not 0 < elapsed_s <= _MAX_GAP_S:
            return None
        return agreed_change(change_ns.tolist(), weights, _CODE_LIMIT_NS + _CODE_LIMIT_NS_S * elapsed_s)


def _unmoved_sampling_m(
    epoch: Epoch, arcs: Arcs, longest_code_m: Floats, view: SkyView, position_m: Position
) -> Floats | None:
    """Per satellite, by how much the model is short if the codes stepped and the instant of sampling did not.

    A clock that steps measures that much earlier or later, and the model allows for it. But a program that
    adds the step to finished measurements leaves the satellites where they were, up to 0.8 m a millisecond.
    """
    if not (arcs.clock_step and arcs.clock_step.code_s):
        return None
    known = [at for at, ephemeris in enumerate(view.ephemerides) if ephemeris]
    unstepped_m = longest_code_m[known] - arcs.clock_step.code_s * LIGHT_M_S
    range_m: Floats = np.full(len(longest_code_m), np.nan)
    range_m[known] = modelled_range_m(
        list(filter(None, view.ephemerides)), epoch.time, unstepped_m, position_m
    )
    return range_m - view.modelled_m


def _scatter(values: Floats) -> float:
    return median(np.abs(values - median(values)))


def _increment(code: Change | None, phase: Change | None, since_s: float, time_s: float) -> Increment | None:
    """The phase's change where the code bears it out, since the published time follows the code."""
    if code is None:
        return None
    sigma_ns = _CODE_SIGMA_NS + _CODE_SIGMA_NS_S * (time_s - since_s)
    if phase:
        size_ns = phase.size_ns + whole_milliseconds_ns(code.size_ns - phase.size_ns)
        if abs(size_ns - code.size_ns) < _CODE_ALONE_SIGMAS * sigma_ns:
            return Increment(since_s, size_ns, _PHASE_SIGMA_NS_S * (time_s - since_s))
    return Increment(since_s, code.size_ns, sigma_ns)
