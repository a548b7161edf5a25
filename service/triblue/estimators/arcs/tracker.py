"""Code minus carrier, cut into arcs over which its ambiguity is constant.

From two phases in metres, I = (Φa − Φb) / (rb² − ra²) and ρ = Φa + ra²·I, and for any code
CMC = P − ρ − r²·I. An arc ends on evidence from the phase: a flag, a gap of even one epoch, another phase
pair, or a jump. A jump of one code alone is multipath and ends nothing. Whole-millisecond clock steps are
taken out.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from triblue.estimators.arcs.clock_steps import ClockStep, CodeStepWatch, whole_milliseconds_m
from triblue.estimators.arcs.layout import Layout
from triblue.estimators.arcs.slips import ExtrapolationTest, GeometryFreeTest
from triblue.estimators.robust import median
from triblue.estimators.row_state import NO_KEYS, RowMap, RowState
from triblue_drivers.arrays import Bools, Floats, Ints
from triblue_drivers.epoch import SLIP, Epoch
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.signals import LIGHT_M_S

_LONGEST_INTERVAL_S = 900.0
# A reflection delayed by more than a code chip does not correlate, so a larger jump is a code ambiguity.
_LARGEST_MULTIPATH_M = 300.0
# All codes of a satellite, or of the sky, moving alike by this much is the phase's doing.
_ALIKE_FLOOR_M = 0.8
_ALIKE_NOISE_FACTOR = 3.0
# A clock step moves the instant of sampling, which the next third differences of the phase still feel.
_EPOCHS_DISTURBED_BY_STEP = 3


@dataclass(slots=True)
class Arcs:
    """Arrays have the rows of the epoch."""

    layout: Layout
    rows: RowMap | None  # from the previous epoch's rows, if a code has come or gone
    cmc_m: Floats  # zero at the start of the arc, NaN where there is no arc; single-band rows hold 2·I too
    number: Ints  # unique to the arc, 0 where there is none
    age_s: Floats
    started: Bools  # rows that do not continue an arc
    slipped: Bools  # rows whose own or partner phase slipped, flagged or not
    jump_m: Floats  # change of code minus carrier since the last epoch; NaN across a flag or a gap
    clock_step: ClockStep | None
    elapsed_s: float  # since the previous epoch
    interval_s: float | None  # the usual one


class ArcTracker:
    """Give it the epochs of one receiver in order. Each must have at least one row."""

    def __init__(self) -> None:
        self._layout: Layout | None = None
        self._time: GpsTime | None = None
        self._intervals_s: deque[float] = deque(maxlen=5)
        self._code_steps = CodeStepWatch()
        self._geometry_free = GeometryFreeTest()
        self._extrapolation = ExtrapolationTest()
        self._disturbed_epochs = 0
        self._drift_m = 0.0
        self._arcs_made = 0
        self._number: Ints = np.zeros(1, np.intp)
        self._state = RowState(5)

    def update(self, epoch: Epoch) -> Arcs:
        elapsed_s, interval_s, regular = self._advance(epoch.time)
        layout, rows, tracked, same_phase, same_pair = self._follow(epoch)
        last_m, origin_m, noise_m, epochs, age_s = self._state.parts
        near, far = layout.near, layout.far

        phase_m = epoch.phase_cyc * layout.wavelength_m
        near_m = phase_m[near]
        geometry_free_m = near_m - phase_m[far]
        cmc_m = epoch.pseudorange_m - near_m - layout.iono_gain * geometry_free_m

        flagged = (epoch.flags & SLIP).astype(bool) & layout.has_phase
        unbroken = same_phase & ~flagged if regular else np.zeros_like(flagged)
        continues = same_pair & unbroken[near] & unbroken[far]
        jump_m = np.where(continues, cmc_m - last_m, np.nan)

        code_step_m = self._code_steps.step_m(epoch.pseudorange_m, elapsed_s, regular=regular)
        alike_m = _shared_jump_m(jump_m, layout)
        common_m = median(alike_m)
        cmc_step_m = whole_milliseconds_m(common_m, _LARGEST_MULTIPATH_M)
        if cmc_step_m:
            origin_m += cmc_step_m
            jump_m -= cmc_step_m
            alike_m = _shared_jump_m(jump_m, layout)
            common_m = median(alike_m)
        step = _clock_step(
            code_step_m, cmc_step_m + (common_m if abs(common_m) > _LARGEST_MULTIPATH_M else 0)
        )
        self._disturbed_epochs = _EPOCHS_DISTURBED_BY_STEP if step else max(self._disturbed_epochs - 1, 0)

        phases = self._extrapolation.check(
            phase_m, unbroken, layout.first_phase, elapsed_s, blind=self._disturbed_epochs > 0
        )
        epochs += 1.0
        epochs[~continues] = 0.0
        jumped = self._geometry_free.jumped(geometry_free_m, epochs, elapsed_s)
        jumped |= continues & (phases.jumped[near] | phases.jumped[far])
        unproven = continues & ~(phases.continuous[near] & phases.continuous[far])
        if np.count_nonzero(unproven):
            jumped |= (
                unproven & _doubtful_satellites(jumped, alike_m, noise_m, layout)[layout.satellite_index]
            )
        size_m = np.abs(jump_m)
        continues &= (size_m < _LARGEST_MULTIPATH_M) & ~jumped
        if self._all_jumped(common_m, alike_m):
            continues[:] = False

        slipped = jumped
        if np.count_nonzero(flagged):
            slipped = jumped | (tracked & layout.paired & (flagged[near] | flagged[far]))
        started = ~continues
        last_m[:] = cmc_m
        noise_m += (size_m - noise_m) * 0.05
        age_s += elapsed_s
        self._start_arcs(started, layout)
        return Arcs(
            layout=layout,
            rows=rows,
            cmc_m=cmc_m - origin_m,
            number=self._number,
            age_s=age_s.copy(),
            started=started,
            slipped=slipped,
            jump_m=jump_m,
            clock_step=step,
            elapsed_s=elapsed_s,
            interval_s=interval_s,
        )

    def _advance(self, time: GpsTime) -> tuple[float, float | None, bool]:
        """Seconds since the last epoch, the usual interval, and whether this one was usual."""
        elapsed_s = max(time.since(self._time), 0.0) if self._time else 0.0
        self._time = time
        if 0 < elapsed_s <= _LONGEST_INTERVAL_S:
            self._intervals_s.append(elapsed_s)
        if not self._intervals_s:
            return elapsed_s, None, False
        interval_s = sorted(self._intervals_s)[(len(self._intervals_s) - 1) // 2]
        return elapsed_s, round(interval_s, 2) or interval_s, abs(elapsed_s - interval_s) < 0.4 * interval_s

    def _follow(self, epoch: Epoch) -> tuple[Layout, RowMap | None, Bools | bool, Bools, Bools]:
        """The layout; and which rows the last epoch had at all, had with a phase, and had with this pair."""
        old = self._layout
        layout = self._layout = Layout.of(epoch, old)
        if layout is old:
            return layout, None, True, layout.has_phase, layout.paired
        if old and layout.codes == old.codes:
            same_pair = layout.paired & (layout.pair_id == old.pair_id)
            return layout, None, True, layout.has_phase & old.has_phase, same_pair
        rows = RowMap(old.key if old else NO_KEYS, layout.key)
        self._number = rows.carry(self._number)
        for part in (self._state, self._code_steps, self._geometry_free, self._extrapolation):
            part.follow(rows)
        if old is None:
            return layout, rows, False, rows.kept, rows.kept
        same_phase = layout.has_phase & rows.carry(old.has_phase, False)
        return (
            layout,
            rows,
            rows.kept,
            same_phase,
            layout.paired & (rows.carry(old.pair_id, -1) == layout.pair_id),
        )

    def _all_jumped(self, common_m: float, alike_m: Floats) -> bool:
        """In some receivers code and phase drift apart steadily, which is no jump."""
        if math.isnan(common_m):
            return False
        miss_m = common_m - self._drift_m
        self._drift_m += max(-_ALIKE_FLOOR_M, min(miss_m, _ALIKE_FLOOR_M)) * 0.2
        return abs(miss_m) > _ALIKE_FLOOR_M and int(np.count_nonzero(~np.isnan(alike_m))) >= 4

    def _start_arcs(self, started: Bools, layout: Layout) -> None:
        last_m, origin_m, noise_m, epochs, age_s = self._state.parts
        np.putmask(origin_m, started, last_m)
        noise_m[started] = 1.0
        epochs[started] = 0.0
        age_s[started] = math.nan
        new = started & layout.paired
        count = np.count_nonzero(new)
        if count or np.count_nonzero(self._number[started]):
            age_s[new] = 0.0
            self._number = np.where(started, 0, self._number)
            self._number[new] = np.arange(self._arcs_made + 1, self._arcs_made + 1 + count)
            self._arcs_made += int(count)


def _shared_jump_m(jump_m: Floats, layout: Layout) -> Floats:
    """Per satellite, the part of the jump that all its codes have in common."""
    lowest_m = np.fmin.reduceat(jump_m, layout.first_row)
    highest_m = np.fmax.reduceat(jump_m, layout.first_row)
    shared_m: Floats = np.minimum(np.maximum(lowest_m, 0.0), highest_m)
    return shared_m


def _doubtful_satellites(jumped: Bools, alike_m: Floats, noise_m: Floats, layout: Layout) -> Bools:
    """Satellites with a slip in another pair, or whose codes on two bands moved alike."""
    quietest_m = np.fmin.reduceat(noise_m, layout.first_row)
    moved = np.abs(alike_m) > np.maximum(_ALIKE_FLOOR_M, _ALIKE_NOISE_FACTOR * quietest_m)
    doubtful: Bools = np.logical_or.reduceat(jumped, layout.first_row) | (moved & layout.two_bands)
    return doubtful


def _clock_step(code_step_m: float, cmc_step_m: float) -> ClockStep | None:
    if not code_step_m and not cmc_step_m:
        return None
    return ClockStep(round(code_step_m / LIGHT_M_S, 12), round((code_step_m - cmc_step_m) / LIGHT_M_S, 12))
