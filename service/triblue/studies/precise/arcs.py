"""Cuts the ionosphere-free phases into arcs over which their ambiguity is constant.

With precise products all satellites' phases, less the model, change alike to centimetres. So the phases
decide. The receiver's flags only make the test stricter: some files flag every phase each hour.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from triblue.estimators.robust import SIGMA_PER_MEDIAN_DEVIATION, lower_median, median, medians
from triblue.studies.precise.model import Modelled
from triblue.studies.precise.products import SATELLITES, SYSTEM_OF_COLUMN
from triblue.studies.precise.signals import IonosphereFree
from triblue_drivers.arrays import Bools, Floats, Ints
from triblue_drivers.gnsstime import DAY_S, TAG_LEAD_S, whole_milliseconds_ns
from triblue_drivers.signals import NS_PER_M


class ArcLimits(NamedTuple):
    jump_m: float = 0.10  # of a phase against the others. A cycle on both bands makes 0.107 m
    slow_jump_m: float = 0.15  # the same for epochs that are minutes apart
    slow_s: float = 100.0
    unlocked_share: float = 0.5  # of either, for a phase that the front end has not seen go on
    gap_s: float = 450.0  # or one and a half intervals. No arc goes on across more
    code_jump_m: float = 30.0  # of all codes against all phases, but for whole milliseconds
    # Once enough epochs show their noise, this many of its sigmas are a jump, down to the least.
    code_jump_sigmas: float = 8.0
    least_code_jump_m: float = 1.5
    noise_epochs: int = 20
    satellites: int = 3  # the fewest that can outvote a slip


_LIMITS = ArcLimits()


class Observations(NamedTuple):
    """Code and phase less the model and a rough clock. After the first three, an element per observation."""

    time_s: Floats  # GPS seconds since 1980
    rough_clock_m: Floats
    is_carried: Bools  # some phase goes on from the epoch before
    epoch: Ints  # in rising order
    satellite: Ints  # the column
    arc: Ints
    code_m: Floats
    phase_m: Floats  # zero where its arc begins
    towards: Floats
    sin_elevation: Floats

    def epochs(self, first: int, end: int) -> "Observations":
        rows = slice(*self.epoch.searchsorted([first, end]))
        fields: list[NDArray[Any]] = [field[first:end] for field in self[:3]]
        fields += [field[rows] for field in self[3:]]
        return Observations(*fields)._replace(epoch=self.epoch[rows] - first)


class ArcCutter:
    """Give it one stretch after another."""

    def __init__(self, system: str) -> None:
        """`system` sets the clock's level."""
        self._is_other_system = np.not_equal(SYSTEM_OF_COLUMN, system)
        self._last_s = 0.0
        self._last_clock_m = np.nan
        self._last = np.full((3, 1, len(SATELLITES)), np.nan)  # code, phase and wind-up
        self._arc = np.zeros(len(SATELLITES), np.int64)
        self._phase_m = np.zeros(len(SATELLITES))
        self._epochs = 0

    def cut(
        self, time_s: Floats, interval_s: float, measured: IonosphereFree, model: Modelled, used: Bools
    ) -> Observations:
        """Each epoch has some satellites that are `used`."""
        now = np.where(
            used,
            [measured.code_m - model.range_m, measured.phase_m - model.range_m, model.wind_up_cyc],
            np.nan,
        )
        code_change_m, change_m, turn_cyc = np.diff(now, axis=1, prepend=self._last)
        change_m -= (turn_cyc - np.rint(turn_cyc)) * measured.turn_m
        elapsed_s = np.diff(time_s, prepend=self._last_s)
        change_m[elapsed_s > max(_LIMITS.gap_s, 1.5 * interval_s)] = np.nan
        # Each day's products have a datum of their own between the systems, so only one may carry the clock.
        is_new_day = np.diff((np.append(self._last_s, time_s) + TAG_LEAD_S) // DAY_S) > 0
        change_m[np.ix_(is_new_day, self._is_other_system)] = np.nan
        # Some receivers step their codes by whole milliseconds and not their phases, or the reverse.
        apart_m = medians(code_change_m - change_m)[:, None]
        step_m = whole_milliseconds_ns(apart_m * NS_PER_M) / NS_PER_M
        change_m += np.where(_is_code_jump(apart_m - step_m), np.nan, step_m)
        goes_on = _goes_on(change_m, measured.locked_s >= elapsed_s[:, None] - 1, elapsed_s)

        clock_m = medians(now[0])
        change_m -= np.diff(clock_m, prepend=self._last_clock_m)[:, None]
        arc, phase_m = self._summed(change_m, goes_on)
        self._last_s, self._last_clock_m, self._last = time_s[-1], clock_m[-1], now[:, -1:]
        epoch, satellite = np.nonzero(used)
        return Observations(
            time_s=time_s,
            rough_clock_m=clock_m,
            is_carried=goes_on.sum(axis=1) > 0,
            epoch=epoch,
            satellite=satellite,
            arc=arc[used],
            code_m=now[0][used] - clock_m[epoch],
            phase_m=phase_m[used],
            towards=model.towards[used],
            sin_elevation=model.sin_elevation[used],
        )

    def _summed(self, change_m: Floats, goes_on: Bools) -> tuple[Ints, Floats]:
        """Each arc's number, which is that of the cell where it began, and its changes added up."""
        cell = self._epochs * len(SATELLITES) + np.arange(goes_on.size).reshape(goes_on.shape)
        arc, phase_m = np.empty_like(cell), np.empty_like(change_m)
        for row in range(len(cell)):
            self._arc = arc[row] = np.where(goes_on[row], self._arc, cell[row])
            self._phase_m = phase_m[row] = np.where(goes_on[row], self._phase_m + change_m[row], 0.0)
        self._epochs += len(cell)
        return arc, phase_m


def _is_code_jump(apart_m: Floats) -> Bools:
    """The phases must not carry the clock across it, or it would be spread over the levels of both sides."""
    limit_m = _LIMITS.code_jump_m
    if np.isfinite(apart_m).sum() >= _LIMITS.noise_epochs:
        sigma_m = SIGMA_PER_MEDIAN_DEVIATION * median(np.abs(apart_m).ravel())
        limit_m = min(max(_LIMITS.code_jump_sigmas * sigma_m, _LIMITS.least_code_jump_m), limit_m)
    return np.abs(apart_m) > limit_m


def _goes_on(change_m: Floats, is_locked: Bools, elapsed_s: Floats) -> Bools:
    is_known = np.isfinite(change_m)
    is_locked = is_locked & is_known
    has_locked = is_locked.sum(axis=1, keepdims=True) >= _LIMITS.satellites
    votes = np.where(has_locked, is_locked, is_known)
    common_m = lower_median(np.where(votes, change_m, np.nan), axis=1)[:, None]
    limit_m = np.where(elapsed_s > _LIMITS.slow_s, _LIMITS.slow_jump_m, _LIMITS.jump_m)[:, None]
    fits = np.abs(change_m - common_m) < limit_m * np.where(is_locked, 1.0, _LIMITS.unlocked_share)
    # After a real loss of lock the phases are at random, and a few of them fit the median by chance.
    fitting = (fits & votes).sum(axis=1, keepdims=True)
    has_majority = 2 * fitting > votes.sum(axis=1, keepdims=True)
    goes_on: Bools = fits & (fitting >= _LIMITS.satellites) & (has_locked | has_majority)
    return goes_on
