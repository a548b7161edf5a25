"""How a receiver's clock changed since the epoch before, from its phases and from its codes.

A measurement less its modelled range is the clock plus what stays the same: the phase's ambiguity, the
delays, and for the most part the errors of orbit and position. So the difference between two epochs is the
clock's change, whichever satellites are up and however the station is calibrated. Two bands remove the
ionosphere. The phases are also freed of the solid tide, which the codes keep, as they do in CGGTTS.

Each system has its own change, since the better satellite clocks of one would be lost in a common mean. Only
where a system's phases slip together does it borrow the change of another.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct, field

from triblue.estimators.arcs.layout import Layout
from triblue.estimators.arcs.tracker import Arcs
from triblue.estimators.blue.solver import iono_free
from triblue.estimators.robust import median
from triblue.geometry.site import Position
from triblue.geometry.sky import SkyView, modelled_range_m
from triblue.geometry.tide import tide_range_m
from triblue.timing.clock.changes import (
    IONOSPHERE_FREE_HZ,
    MAX_GAP_S,
    ClockChange,
    PhaseChanges,
    SlipLimits,
    agreed_change,
    clock_change,
)
from triblue.timing.clock.model_shifts import ModelShifts, SatelliteModel
from triblue.timing.clock.pulls import PullMeter
from triblue.timing.clock.steps import Increment
from triblue_drivers.arrays import Floats, Ints
from triblue_drivers.epoch import Epoch
from triblue_drivers.gnsstime import whole_milliseconds_ns
from triblue_drivers.signals import IDS_PER_SYSTEM, LIGHT_M_S, NS_PER_M, SYSTEMS

TIMED_SYSTEMS = "GECJ"  # those whose broadcast clocks are modelled
_STEADIEST_FIRST = "EGCJ"  # by their satellites' clocks

_TIMED_INDICES = {system: SYSTEMS.index(system) for system in TIMED_SYSTEMS}
_SYSTEM_INDICES = np.arange(len(SYSTEMS) + 1)

_INTERVAL_SLACK = 0.4  # of the usual interval: an epoch that is earlier or later is treated as after a gap
_MIN_SATELLITES = 2
_SLIPS = SlipLimits(
    remove_ionosphere=True,
    slip_ns=0.05 * NS_PER_M,  # with the part that grows, 7 cm at 1 s and 15 cm at 30 s
    slip_ns_per_root_s=0.018 * NS_PER_M,
    runaway_ns=0.3,  # the satellites' clocks wander
    bands_apart_ns=0.1 * NS_PER_M,  # one cycle is at least 0.186 m
    bands_apart_ns_s=0.002 * NS_PER_M,
)
# A code this far from the median is left out: multipath, and with time the ionosphere and a poor position.
_CODE_LIMIT_NS, _CODE_LIMIT_NS_S = 30.0, 0.1
# Sigmas of the result. Over one interval, the phase's is learned together with the clock's own wander.
_CODE_SIGMA_NS, _CODE_SIGMA_NS_S = 2.0, 0.01
_PHASE_SIGMA_NS_S = 2e-4
# Only Galileo's jumps come often enough to correct a drift that was followed. GPS's frequency gains nothing
# from its own, and BeiDou's scatters twice as much with them.
_CORRECTED_SYSTEM = "E"
_MAX_CORRECTION_NS = 15.0  # a larger jump tells of a faulty ephemeris, not of a drift
_SURE_SATELLITES = 5  # with this many in unbroken arcs, the codes cannot have stepped on their own
_CODE_ALONE_SIGMAS = 5.0  # a code this far from the phase has stepped on its own


class EpochChanges(NamedTuple):
    # By system, since its last entry. None: the phase broke. No entry: there is no phase on two bands.
    phase: dict[str, ClockChange | None]
    increment: Increment | None  # by all systems
    model_shift_m: Floats  # per satellite: the sum of its model's jumps
    # By system: how new ephemerides would have moved the clock at this epoch, had they not been bridged.
    correction_ns: dict[str, float]
    pulls_ns: dict[str, dict[str, float] | None]  # by system: of the satellites on its change


class StoredChanges(Struct):
    models: list[tuple[int, SatelliteModel]] = field(default_factory=list)  # by satellite
    # By satellite: the fields of `_Phases` and of `_Codes` at the epochs that the next changes count from.
    phases: list[tuple[int, list[float]]] = field(default_factory=list)
    phase_at_s: dict[str, float] = field(default_factory=dict)  # by system
    codes: list[tuple[int, list[float]]] = field(default_factory=list)
    code_at_s: float | None = None
    tides: list[tuple[int, list[float]]] = field(default_factory=list)  # by satellite, at its last phase


class _Phases(NamedTuple):
    """Per satellite, of the pair that serves its first code."""

    pair_id: Floats
    clock_m: Floats  # free of the ionosphere, and less the model
    apart_m: Floats  # one band less the other


class _Codes(NamedTuple):
    """Per satellite, its first code."""

    key: Floats
    clock_m: Floats  # less the model


class _LastValues:
    """Some values of each satellite, from the epoch that its next change counts from. NaN: it had none."""

    def __init__(self, fields: int, stored: list[tuple[int, list[float]]]) -> None:
        self._values: Floats = np.full((fields, len(SYSTEMS) * IDS_PER_SYSTEM), np.nan)
        for satellite, values in stored:
            if not 0 <= satellite < self._values.shape[1]:
                raise ValueError("the stored clock names an impossible satellite")
            self._values[:, satellite] = values
        self._satellites: Ints = np.arange(self._values.shape[1])
        self._latest = self._values  # of those satellites
        self._held_systems: Sequence[int] = ()

    def exchange(
        self, satellites: Ints, values: Sequence[Floats | Ints], held_systems: Sequence[int] = ()
    ) -> Floats:
        """Takes new values, and gives their changes. Held systems keep their old ones, and have none."""
        old = self._latest
        if satellites is not self._satellites or held_systems != self._held_systems:
            old = self._by_satellite().take(satellites, axis=1)
            self._satellites, self._held_systems = satellites, held_systems
        self._latest = np.array(values, float)
        return self._latest - old

    def snapshot(self) -> list[tuple[int, list[float]]]:
        values = self._by_satellite()
        known = np.flatnonzero(np.isfinite(values).all(axis=0))
        return list(zip(known.tolist(), values[:, known].T.tolist(), strict=True))

    def _by_satellite(self) -> Floats:
        """Brings the table of all satellites up to date. It is needed only when one comes or goes."""
        old, self._values = self._values, np.full(self._values.shape, np.nan)
        self._values[:, self._satellites] = self._latest
        for system in self._held_systems:
            own = slice(system * IDS_PER_SYSTEM, (system + 1) * IDS_PER_SYSTEM)
            self._values[:, own] = old[:, own]
        return self._values


class _FirstCodes:
    """Each satellite's first code, and the two phases that serve it. They hold as long as the layout does."""

    def __init__(self, layout: Layout) -> None:
        self.layout, rows = layout, layout.first_row
        self.key, self.pair_id = layout.key[rows].astype(float), layout.pair_id[rows].astype(float)
        self.near, self.far = layout.near[rows], layout.far[rows]
        self.near_r2, self.far_r2 = layout.r2[self.near], layout.r2[self.far]
        self.satellites: list[int] = layout.satellites.tolist()
        bounds = layout.system.searchsorted(_SYSTEM_INDICES).tolist()
        self.spans = {system: slice(bounds[at], bounds[at + 1]) for system, at in _TIMED_INDICES.items()}

    def phases(self, arcs: Arcs, model_m: Floats) -> _Phases:
        near_m, far_m = arcs.phase_m[self.near], arcs.phase_m[self.far]
        # It is NaN where there is only one band.
        clock_m = iono_free(near_m, far_m, self.near_r2, self.far_r2) - model_m
        return _Phases(self.pair_id, clock_m, near_m - far_m)


class ReceiverChanges:
    def __init__(self, mask_deg: float, stored: StoredChanges | None = None) -> None:
        stored = stored or StoredChanges()
        self._mask_deg = mask_deg
        self._shifts = ModelShifts(stored.models)
        self._phases = _LastValues(len(_Phases._fields), stored.phases)
        self._tides = _LastValues(1, stored.tides)
        self._codes = _LastValues(len(_Codes._fields), stored.codes)
        self._pulls = {system: PullMeter(_SLIPS.runaway_ns) for system in TIMED_SYSTEMS}
        self._first: _FirstCodes | None = None
        self._phase_at_s = dict(stored.phase_at_s)
        self._code_at_s = -math.inf if stored.code_at_s is None else stored.code_at_s

    def update(
        self, epoch: Epoch, arcs: Arcs, longest_code_m: Floats, view: SkyView, position_m: Position | None
    ) -> EpochChanges:
        layout, time_s = arcs.layout, epoch.time.total_s()
        if position_m is None or None not in view.reasons:
            return EpochChanges({}, None, np.zeros(len(layout.satellites)), {}, {})
        if not self._first or self._first.layout is not layout:
            self._first = _FirstCodes(layout)
        shift_m = self._shifts.update(epoch.time, layout.satellites, longest_code_m, view, position_m)
        model_m = np.where(view.elevation_deg < self._mask_deg, np.nan, view.modelled_m - shift_m)
        weights = np.square(np.sin(np.radians(view.elevation_deg))).tolist()

        # The systems whose phases count from the same epoch as the codes can stand in for each other.
        same_span = [system for system in _STEADIEST_FIRST if self._phase_at_s.get(system) == self._code_at_s]
        unmoved_m = _unmoved_sampling_m(epoch, arcs, longest_code_m, view, position_m)
        tide_m = tide_range_m(position_m, time_s, view.elevation_deg, view.azimuth_deg)
        phase, correction_ns = self._phase_changes(
            self._first, arcs, model_m, tide_m, weights, time_s, unmoved_m
        )
        best = next(filter(None, map(phase.get, same_span)), None)
        for system in phase.keys() & same_span:
            phase[system] = phase[system] or best

        increment = self._increment(best, self._first, arcs, model_m, weights, time_s)
        pulls_ns = {system: self._pulls[system].take() for system in phase}
        return EpochChanges(phase, increment, shift_m, correction_ns, pulls_ns)

    def snapshot(self) -> StoredChanges:
        return StoredChanges(
            models=self._shifts.snapshot(),
            phases=self._phases.snapshot(),
            phase_at_s=dict(self._phase_at_s),
            tides=self._tides.snapshot(),
            codes=self._codes.snapshot(),
            code_at_s=self._code_at_s if math.isfinite(self._code_at_s) else None,
        )

    def _phase_changes(
        self,
        first: _FirstCodes,
        arcs: Arcs,
        model_m: Floats,
        tide_m: Floats,
        weights: list[float],
        time_s: float,
        unmoved_m: Floats | None,
    ) -> tuple[dict[str, ClockChange | None], dict[str, float]]:
        """The fields `phase` and `correction_ns` of `EpochChanges`."""
        layout, phases, spans = arcs.layout, first.phases(arcs, model_m), first.spans
        has_phases = np.isfinite(phases.clock_m).tolist()
        # A system with too few phases keeps its last ones, and has a gap.
        held = [system for system, span in spans.items() if has_phases[span].count(True) < _MIN_SATELLITES]
        held_indices = [_TIMED_INDICES[system] for system in held]
        pair_change, change_m, apart_m = self._phases.exchange(layout.satellites, phases, held_indices)
        tide_change_m = self._tides.exchange(layout.satellites, [tide_m], held_indices)[0]
        tide_change_m[np.isnan(tide_change_m)] = 0.0
        change_ns = (change_m - tide_change_m) * NS_PER_M
        change_ns[pair_change != 0] = np.nan
        in_arc_ns = np.where(arcs.started[layout.first_row], np.nan, change_ns)

        changes: dict[str, ClockChange | None] = {}
        correction_ns: dict[str, float] = {}
        for system, span in spans.items():
            if system in held:
                continue
            elapsed_s = time_s - self._phase_at_s.get(system, -math.inf)
            self._phase_at_s[system] = time_s
            lock_known, rows = _is_usual(elapsed_s, arcs), layout.first_row[span]
            own_ns = in_arc_ns[span] if lock_known else np.where(arcs.slipped[rows], np.nan, change_ns[span])
            if unmoved_m is not None:
                own_ns = min(own_ns, own_ns - unmoved_m[span] * NS_PER_M, key=_scatter)
            count = len(own_ns)
            own = PhaseChanges(
                own_ns.tolist(),
                weights[span],
                [lock_known] * count,
                first.satellites[span],
                [IONOSPHERE_FREE_HZ] * count,
            )
            if not lock_known:
                own = _by_band(own, apart_m[span] * NS_PER_M, layout, rows)
            changes[system] = clock_change(own, elapsed_s, _SLIPS, self._pulls[system])
            if system == _CORRECTED_SYSTEM and (jumps_m := self._shifts.corrections_m) is not None:
                correction_ns[system] = _correction_ns(jumps_m[span], change_ns[span], weights[span])
        return changes, correction_ns

    def _increment(
        self,
        phase: ClockChange | None,
        first: _FirstCodes,
        arcs: Arcs,
        model_m: Floats,
        weights: list[float],
        time_s: float,
    ) -> Increment | None:
        """The phase's change where the code bears it out, since the published time follows the code."""
        since_s, elapsed_s = self._code_at_s, time_s - self._code_at_s
        clock_m = arcs.code_m[arcs.layout.first_row] - model_m
        if np.count_nonzero(np.isfinite(clock_m)) < _MIN_SATELLITES:
            return None  # the next change counts from the same epoch as this one
        changes = self._codes.exchange(arcs.layout.satellites, _Codes(first.key, clock_m))
        self._code_at_s = time_s
        if not 0 < elapsed_s <= MAX_GAP_S:
            return None
        phase_sigma_ns = _PHASE_SIGMA_NS_S * elapsed_s
        undisturbed = _is_usual(elapsed_s, arcs) and not arcs.clock_step
        if phase and phase.agreeing >= _SURE_SATELLITES and undisturbed:
            return Increment(since_s, phase.size_ns, phase_sigma_ns)

        key_change, change_m = changes
        code_ns = np.where(key_change == 0, change_m * NS_PER_M, np.nan)
        code = agreed_change(code_ns.tolist(), weights, _CODE_LIMIT_NS + _CODE_LIMIT_NS_S * elapsed_s)
        if code is None:
            return None
        code_sigma_ns = _CODE_SIGMA_NS + _CODE_SIGMA_NS_S * elapsed_s
        if phase:
            size_ns = phase.size_ns + whole_milliseconds_ns(code.size_ns - phase.size_ns)
            if abs(size_ns - code.size_ns) < _CODE_ALONE_SIGMAS * code_sigma_ns:
                return Increment(since_s, size_ns, phase_sigma_ns)
        return Increment(since_s, code.size_ns, code_sigma_ns)


def _correction_ns(jumps_m: Floats, change_ns: Floats, weights: list[float]) -> float:
    """The mean over the satellites that carry the clock. A longer modelled range is an earlier clock."""
    used = np.isfinite(change_ns) & (np.abs(jumps_m) * NS_PER_M <= _MAX_CORRECTION_NS)
    weight = np.array(weights)[used]
    return float(-NS_PER_M * (jumps_m[used] @ weight) / weight.sum()) if weight.any() else 0.0


def _is_usual(elapsed_s: float, arcs: Arcs) -> bool:
    """Whether the arcs speak of just this time: one usual interval since their last epoch."""
    usual_s = arcs.interval_s or 0.0
    return abs(elapsed_s - usual_s) < _INTERVAL_SLACK * usual_s


def _by_band(combined: PhaseChanges, apart_ns: Floats, layout: Layout, rows: Ints) -> PhaseChanges:
    """The two changes that each ionosphere-free one was made of. `apart_ns` is the one less the other."""
    near, far = layout.near[rows], layout.far[rows]
    near_ns = np.array(combined.size_ns) - iono_free(0 * apart_ns, -apart_ns, layout.r2[near], layout.r2[far])
    return PhaseChanges(
        np.append(near_ns, near_ns - apart_ns).tolist(),
        combined.weight * 2,
        combined.lock_kept * 2,
        combined.satellite * 2,
        (LIGHT_M_S / layout.wavelength_m[np.append(near, far)]).tolist(),
    )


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
