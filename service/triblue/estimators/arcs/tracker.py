"""Code minus carrier, cut into arcs over which its ambiguity is constant.

From two phases in metres, I = (Φa − Φb) / (rb² − ra²) and ρ = Φa + ra²·I, and for any code
CMC = P − ρ − r²·I. It holds the code's error and a constant (Pánek and Kuna, "Time Scales Comparisons Using
Simultaneous Measurements in Three Frequency Channels").

An arc ends on evidence from the phase: the receiver's flag, another phase pair, or a jump. A jump of one code
alone is multipath and ends nothing. After a gap of up to two minutes the arc goes on if the receiver kept
lock and both phases are where they were predicted to be. It makes no difference whether the whole epoch was
lost or only this signal. Whole-millisecond clock steps are taken out.

Some programs flag every phase at the first epoch of each file. So where all are flagged, the phases decide.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from triblue.estimators.arcs.clock_steps import (
    CommonJumps,
    RawClockStep,
    satellites_agree,
    whole_milliseconds_m,
)
from triblue.estimators.arcs.layout import Layout
from triblue.estimators.arcs.slips import ExtrapolationTest, GeometryFreeTest
from triblue.estimators.robust import median
from triblue.estimators.row_state import RowMap, RowOrder, RowState
from triblue_drivers.arrays import Bools, Floats, Ints
from triblue_drivers.epoch import SLIP, Epoch
from triblue_drivers.gnsstime import DAY_S, GpsTime, usual_interval_s
from triblue_drivers.signals import LIGHT_M_S

_MAX_INTERVAL_S = 900.0  # epochs further apart have a gap between them, whatever their usual rate
_INTERVAL_SLACK = 0.4  # of the usual interval: an epoch this early or late is still regular
_MAX_GAP_S = 120.0  # no phase can be predicted to a cycle for longer
_NEW_START_S = float(DAY_S)  # the gap that stands for a first epoch, or for time that went back
# A reflection delayed by more than a code chip does not correlate, so a larger jump is a code ambiguity.
MAX_MULTIPATH_M = 300.0
# All codes of a satellite, or of the sky, moving alike by this much is the phase's doing.
_ALIKE_FLOOR_M = 0.8
_ALIKE_NOISE_FACTOR = 3.0  # times the mean jump of the satellite's quietest code
_FIRST_JUMP_NOISE_M, _JUMP_NOISE_GAIN = 1.0, 0.05  # that mean starts on the safe side, and takes 20 epochs
_MIN_SATELLITES_ALIKE = 4  # fewer could have multipath at the same moment
_DRIFT_GAIN = 0.2  # a steady drift of code against phase is learned in five epochs
_MIN_PROVEN_SHARE = 0.6  # of the arcs, that must show themselves unbroken against a flag on every phase


@dataclass(slots=True)
class Arcs:
    """Arrays have the rows of the epoch. A row that was absent may return in the same arc."""

    layout: Layout
    rows: RowMap | None  # from the previous epoch's rows, if a code has come or gone
    code_m: Floats  # NaN where there is no code
    longest_code_m: Floats  # per satellite
    phase_m: Floats  # NaN where there is none, or its half cycle is unresolved
    phase_number: Ints  # unique to an unbroken stretch of the row's own phase, 0 where it has none
    cmc_m: Floats  # zero at the start of the arc, NaN where there is no arc; single-band rows hold 2·I too
    number: Ints  # unique to the arc, 0 where there is none
    age_s: Floats
    since_s: Floats  # since the row was last seen; at least a day for a new one
    started: Bools  # rows that do not continue an arc
    slipped: Bools  # rows of the previous epoch too, whose own or partner phase slipped, flagged or not
    jump_m: Floats  # change of code minus carrier since the row was last seen; NaN across a flag
    clock_step: RawClockStep | None
    elapsed_s: float  # since the previous epoch
    interval_s: float | None  # the usual one

    @property
    def carrier_m(self) -> Floats:
        """What each code is compared with: the phases, given the code's ionosphere."""
        near_m = self.phase_m[self.layout.near]
        return near_m + self.layout.iono_gain * (near_m - self.phase_m[self.layout.far])


class _LastSeen(NamedTuple):
    phase_number: Floats  # of the row's own phase
    phase_seen_s: Floats
    seen_s: Floats  # of its code
    cmc_m: Floats
    near_number: Floats  # of the two phases that served that code
    far_number: Floats


class _OpenArcs(NamedTuple):
    number: Floats
    origin_m: Floats  # code minus carrier at its start
    began_s: Floats
    epochs: Floats
    jump_noise_m: Floats


class ArcTracker:
    """Give it the epochs of one receiver in order. Each must have at least one row."""

    def __init__(self) -> None:
        self._layout: Layout | None = None
        self._time: GpsTime | None = None
        self._now_s = _NEW_START_S  # counts from a start of its own, and never goes back
        self._intervals_s: deque[float] = deque(maxlen=5)
        self._interval_s: float | None = None
        self._order = RowOrder()
        self._common_jumps = CommonJumps()
        self._geometry_free = GeometryFreeTest()
        self._extrapolation = ExtrapolationTest()
        self._cmc_steps_m = 0.0  # the sum of the clock steps that were in code or phase alone
        self._drift_m = 0.0
        self._all_ended_s = 0.0
        self._numbers_given = 0
        self._last = RowState(_LastSeen)
        self._arc = RowState(_OpenArcs)

    def restarted(self) -> "ArcTracker":
        """A tracker that knows nothing of the past, and gives none of this one's numbers again."""
        tracker = ArcTracker()
        tracker._numbers_given = self._numbers_given
        return tracker

    def update(self, epoch: Epoch) -> Arcs:
        last_epoch_s = self._now_s
        elapsed_s, interval_s = self._advance(epoch.time)
        layout, rows = self._follow(epoch, last_epoch_s)
        phase_number, phase_seen_s, seen_s, last_cmc_m, near_number, far_number = self._last.parts
        number, origin_m, began_s, epochs, jump_noise_m = self._arc.parts
        near, far, usual_s = layout.near, layout.far, interval_s or 1.0

        code_m = np.where(layout.has_code, epoch.pseudorange_m, np.nan)
        phase_m = epoch.phase_cyc * layout.wavelength_m
        near_m = phase_m[near]
        geometry_free_m = near_m - phase_m[far]
        cmc_m = code_m - near_m - layout.iono_gain * geometry_free_m - self._cmc_steps_m

        # What the receiver says: which phases and arcs may go on at all.
        since_s = self._now_s - seen_s
        oldest_s = max(self._all_ended_s, self._now_s - max(_MAX_GAP_S, usual_s * (1 + _INTERVAL_SLACK)))
        lock_lost = (epoch.flags & SLIP).astype(bool)
        all_flagged = bool(np.count_nonzero(lock_lost)) and bool(lock_lost[layout.has_phase].all())
        if all_flagged:
            lock_lost &= ~layout.has_phase
        unbroken = layout.has_phase & ~lock_lost & (phase_seen_s >= oldest_s)
        locked_number = np.where(unbroken, phase_number, np.nan)
        continues = layout.paired & (locked_number[near] == near_number) & (locked_number[far] == far_number)
        jump_m = np.where(continues, cmc_m - last_cmc_m, np.nan)

        regular = abs(elapsed_s - usual_s) < _INTERVAL_SLACK * usual_s
        code_step_m = self._common_jumps.step_m(code_m, layout, elapsed_s, regular=regular)
        alike_m, common_m, cmc_step_m = self._take_out_clock_step(cmc_m, jump_m, layout)
        step = _clock_step(code_step_m, cmc_step_m)

        # What the phases say.
        self._extrapolation.advance(min(elapsed_s, _MAX_INTERVAL_S), usual_s, clock_stepped=step is not None)
        phases = self._extrapolation.check(phase_m, unbroken, self._now_s - phase_seen_s, layout.first_phase)
        jumped = continues & (phases.jumped[near] | phases.jumped[far])
        if phases.lost_in_gap is not None:
            unbroken &= ~phases.lost_in_gap
            continues &= unbroken[near] & unbroken[far]
        epochs += 1
        epochs *= continues
        jumped |= self._geometry_free.jumped(geometry_free_m, epochs, since_s, usual_s)

        # What the codes say, where the phases could not be tested sharply.
        unproven = continues & ~(phases.continuous[near] & phases.continuous[far])
        if np.count_nonzero(unproven):
            jumped |= unproven & _doubtful(jumped, alike_m, jump_noise_m, layout)
        size_m = np.abs(jump_m)
        continues &= (size_m < MAX_MULTIPATH_M) & ~jumped
        unbroken &= ~(jumped | phases.jumped)
        if all_flagged and (continues & ~unproven).sum() <= _MIN_PROVEN_SHARE * layout.paired.sum():
            lock_lost |= layout.has_phase
            continues[:], unbroken[:], jump_m[:] = False, False, np.nan
            self._extrapolation.restart(phase_m)
        if self._all_jumped(common_m, alike_m, elapsed_s / usual_s):
            continues[:], unbroken[:], self._all_ended_s = False, False, self._now_s

        slipped, started = jumped, ~continues
        if np.count_nonzero(lock_lost):
            slipped = jumped | (layout.paired & (lock_lost[near] | lock_lost[far]))
            phase_seen_s[lock_lost] = 0.0  # for a phase that cannot be used yet
        slipped &= seen_s == last_epoch_s
        self._give_numbers(phase_number, layout.has_phase & ~unbroken)
        phase_seen_s[layout.has_phase] = self._now_s
        seen_s[:], last_cmc_m[:] = self._now_s, cmc_m
        near_number[:], far_number[:] = phase_number[near], phase_number[far]
        jump_noise_m += (size_m - jump_noise_m) * _JUMP_NOISE_GAIN
        if np.count_nonzero(started):
            self._start_arcs(started, cmc_m, layout)
        return Arcs(
            layout=layout,
            rows=rows,
            code_m=code_m,
            longest_code_m=np.fmax.reduceat(code_m, layout.first_row),
            phase_m=phase_m,
            phase_number=(phase_number * layout.has_phase).astype(np.intp),
            cmc_m=cmc_m - origin_m,
            number=number.astype(np.intp),
            age_s=self._now_s - began_s,
            since_s=since_s,
            started=started,
            slipped=slipped,
            jump_m=jump_m,
            clock_step=step,
            elapsed_s=elapsed_s,
            interval_s=interval_s,
        )

    def _advance(self, time: GpsTime) -> tuple[float, float | None]:
        """Seconds since the last epoch, and the usual interval."""
        elapsed_s = max(time.since(self._time), 0.0) if self._time else 0.0
        self._time = time
        self._now_s += elapsed_s or _NEW_START_S
        if 0 < elapsed_s <= _MAX_INTERVAL_S:
            self._intervals_s.append(elapsed_s)
            if elapsed_s != self._interval_s:
                self._interval_s = usual_interval_s(self._intervals_s)
        return elapsed_s, self._interval_s

    def _follow(self, epoch: Epoch, last_epoch_s: float) -> tuple[Layout, RowMap | None]:
        old = self._layout
        layout = self._layout = Layout.of(epoch, old)
        if old and layout.codes == old.codes:
            return layout, None
        rows = self._order.move(layout.key, last_epoch_s, self._now_s)
        for part in self._last, self._arc, self._common_jumps, self._geometry_free:
            part.follow(rows)
        self._extrapolation.follow(rows)
        return layout, rows

    def _take_out_clock_step(
        self, cmc_m: Floats, jump_m: Floats, layout: Layout
    ) -> tuple[Floats, float, float]:
        """Takes whole milliseconds in code or phase alone out of both arrays.

        Returns the jump that each satellite's codes still share, the median of those, and the step.
        """
        alike_m = _shared_jump_m(jump_m, layout)
        common_m = median(alike_m)
        if not (abs(common_m) > MAX_MULTIPATH_M and satellites_agree(jump_m, common_m, layout)):
            return alike_m, common_m, 0.0
        whole_m = whole_milliseconds_m(common_m, MAX_MULTIPATH_M)
        self._cmc_steps_m += whole_m
        cmc_m -= whole_m
        jump_m -= whole_m
        alike_m = _shared_jump_m(jump_m, layout)
        return alike_m, median(alike_m), whole_m or common_m

    def _all_jumped(self, common_m: float, alike_m: Floats, intervals: float) -> bool:
        """In some receivers code and phase drift apart steadily, which is no jump."""
        if math.isnan(common_m):
            return False
        miss_m = common_m - self._drift_m * intervals
        self._drift_m += max(-_ALIKE_FLOOR_M, min(miss_m / max(intervals, 1), _ALIKE_FLOOR_M)) * _DRIFT_GAIN
        return abs(miss_m) > _ALIKE_FLOOR_M and int(np.isfinite(alike_m).sum()) >= _MIN_SATELLITES_ALIKE

    def _start_arcs(self, started: Bools, cmc_m: Floats, layout: Layout) -> None:
        number, origin_m, began_s, epochs, jump_noise_m = self._arc.parts
        np.putmask(origin_m, started, cmc_m)
        number[started], began_s[started] = 0, math.nan
        epochs[started], jump_noise_m[started] = 0, _FIRST_JUMP_NOISE_M
        new = started & layout.paired
        began_s[new] = self._now_s
        self._give_numbers(number, new)

    def _give_numbers(self, number: Floats, new: Bools) -> None:
        if count := int(np.count_nonzero(new)):
            number[new] = np.arange(self._numbers_given + 1, self._numbers_given + 1 + count)
            self._numbers_given += count


def _shared_jump_m(jump_m: Floats, layout: Layout) -> Floats:
    """Per satellite, the part of the jump that all its codes have in common."""
    lowest_m = np.fmin.reduceat(jump_m, layout.first_row)
    highest_m = np.fmax.reduceat(jump_m, layout.first_row)
    shared_m: Floats = np.minimum(np.maximum(lowest_m, 0.0), highest_m)
    return shared_m


def _doubtful(jumped: Bools, alike_m: Floats, noise_m: Floats, layout: Layout) -> Bools:
    """The rows of satellites with a slip in another pair, or whose codes on two bands moved alike."""
    quietest_m = np.fmin.reduceat(noise_m, layout.first_row)
    moved = np.abs(alike_m) > np.maximum(_ALIKE_FLOOR_M, _ALIKE_NOISE_FACTOR * quietest_m)
    doubtful: Bools = np.logical_or.reduceat(jumped, layout.first_row) | (moved & layout.two_bands)
    return doubtful[layout.satellite_index]


def _clock_step(code_step_m: float, cmc_step_m: float) -> RawClockStep | None:
    if not code_step_m and not cmc_step_m:
        return None
    return RawClockStep(round(code_step_m / LIGHT_M_S, 12), round((code_step_m - cmc_step_m) / LIGHT_M_S, 12))
