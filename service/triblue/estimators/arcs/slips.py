"""Cycle slips that the receiver did not flag, found from the phase so that a code spike never looks like one.

There are two tests, each against the row's own learned noise.

The geometry-free phase, which is one band's phase less another's, holds only the ionosphere and so changes
slowly. A jump in it is a slip. This test is blind to slips of equal length on both bands, such as 9 cycles on
L1 with 7 on L2.

Each phase is also extrapolated, as a cubic in time. The miss that all satellites share is the receiver's
clock, and a miss of one alone is a slip. This test sees every slip and needs no orbits, but it needs several
satellites and an antenna that stands still. The cubics run on while a signal or the whole receiver is silent,
so they also show whether a phase has come through a gap unbroken.

The cubic is kept up to date by a Kalman filter. Its gains depend only on how many epochs it has had, so they
are computed once and looked up.
"""

from functools import lru_cache
from math import factorial, isnan
from typing import NamedTuple

import numpy as np

from triblue.estimators.robust import median
from triblue.estimators.row_state import RowMap, RowState
from triblue_drivers.arrays import Bools, Floats

# Limits are multiples of a mean absolute miss, which is 0.8 sigma, learned over ten epochs.
_NOISE_FACTOR, _NOISE_GAIN = 8.0, 0.1

_GEOMETRY_FREE_FLOOR_M = 0.04  # one cycle on both L1 and L2 is 0.054 m
_GEOMETRY_FREE_CEILING_M = 0.15  # one cycle on one band is at least 0.186 m
_CEILING_HOLDS_S = 30.0  # over a longer time the ionosphere can outgrow it
_TREND_S, _MAX_TREND_GAIN = 10.0, 0.7  # the ionosphere's rate is averaged over this time, and over one epoch

_EXTRAPOLATION_FLOOR_M = 0.15  # under one cycle
_WANDER_M_S = 0.02  # what a disturbed ionosphere or a satellite's clock can add between epochs
_SHARP_LIMIT_M = 1.3  # the shortest slip that hides from the geometry-free test on L1 and L2 is 1.7 m
_MODEL_SIGMAS = 4.0  # the least limit while the filter is young, in the sigmas that this adds
_SETTLING_EPOCHS = 4  # a cubic needs four points
_CENTRING_EPOCHS = 16  # how often the motion that all cubics share is taken out
_MIN_VOTERS = 4  # satellites; with fewer, a slip could pass for the clock
_REGULAR_INTERVALS = 1.4  # an epoch later than this follows a gap
SHORT_GAP_INTERVALS = 3.4  # two lost epochs, across which the tests are nearly as sharp as between any two
# How near its prediction a phase must be after a gap. After a short one: under the 0.76 m that 4 cycles on L1
# with 3 on L2 or L5 can hide from the geometry-free test. After a longer one: half a cycle.
_SHORT_GAP_TOLERANCE_M, _LONG_GAP_TOLERANCE_M = 0.45, 0.1

# The filter's state is the phase and its first three derivatives, in metres and seconds.
_PHASE_NOISE_M = 0.003
_START_SIGMA = np.array([_PHASE_NOISE_M, 1000.0, 0.2, 1e-4])  # what a satellite in medium orbit can have
# The random walk of each, per second: the satellite's clock, the ionosphere's rate, none, the orbit's bend.
_WALK_VARIANCE = np.array([0.007**2, 1e-7, 0.0, 2e-13])
_TABLE_EPOCHS = 300  # after these the gains hardly change
_CLOCK_STEP_SHIFT_M = 1.0  # a satellite moves up to this far along the line of sight in a millisecond
_TAG_GRID_S = 0.005  # tags drift with the receiver's clock, but the measurements keep to their grid


class _GeometryFree(NamedTuple):
    last_m: Floats
    rate_m_s: Floats
    noise_m: Floats


class GeometryFreeTest:
    def __init__(self) -> None:
        self._state = RowState(_GeometryFree)

    def follow(self, rows: RowMap) -> None:
        self._state.follow(rows)

    def jumped(self, geometry_free_m: Floats, epochs: Floats, since_s: Floats, interval_s: float) -> Bools:
        """Each row's arc has `epochs` earlier ones, the last of them `since_s` ago."""
        last_m, rate_m_s, noise_m = self._state.parts
        ceiling_m = _GEOMETRY_FREE_CEILING_M * max(interval_s / _CEILING_HOLDS_S, 1.0)
        miss_m = geometry_free_m - last_m - rate_m_s * since_s
        size_m = np.abs(miss_m)
        limit_m = np.minimum(np.maximum(_NOISE_FACTOR * noise_m, _GEOMETRY_FREE_FLOOR_M), ceiling_m)
        fresh = epochs == 0
        jumped: Bools = (size_m > limit_m) & ~fresh
        last_m[:] = geometry_free_m
        rate_m_s += miss_m / since_s * np.maximum(1 / epochs, min(interval_s / _TREND_S, _MAX_TREND_GAIN))
        noise_m += (size_m - noise_m) * _NOISE_GAIN
        fresh |= jumped
        if np.count_nonzero(fresh):
            rate_m_s[fresh], noise_m[fresh] = 0.0, _GEOMETRY_FREE_CEILING_M / 4
        return jumped


class Extrapolation(NamedTuple):
    """Per row. The first two are false where the test could not be made."""

    jumped: Bools
    continuous: Bools  # tested sharply enough to rule out a slip that matters
    # Back after a gap, and not shown to have gone on unbroken. None if no row is back.
    lost_in_gap: Bools | None


class _Cubic(NamedTuple):
    phase_m: Floats
    rate_m_s: Floats
    acceleration_m_s2: Floats
    jerk_m_s3: Floats


class _CubicAge(NamedTuple):
    epochs: Floats
    noise_m: Floats


class ExtrapolationTest:
    """Call `advance` and then `check` at each epoch."""

    def __init__(self) -> None:
        self._cubic = RowState(_Cubic)
        self._learned = RowState(_CubicAge)
        self._interval_s = 1.0
        self._clock_stepped = False
        self._epochs = 0

    def follow(self, rows: RowMap) -> None:
        self._cubic.follow(rows)
        self._learned.follow(rows)

    def advance(self, elapsed_s: float, interval_s: float, *, clock_stepped: bool) -> None:
        """A clock step moves the instant of sampling, and so each phase by its own rate: up to a metre."""
        cubics = self._cubic.with_absent
        cubics[:] = _transition(round(elapsed_s / _TAG_GRID_S) * _TAG_GRID_S) @ cubics
        self._interval_s, self._clock_stepped = interval_s, clock_stepped
        self._epochs += 1

    def check(self, phase_m: Floats, unbroken: Bools, since_s: Floats, voters: Bools) -> Extrapolation:
        """`unbroken` rows had a phase `since_s` ago and have no flag. `voters` are one row per satellite."""
        epochs, noise_m = self._learned.parts
        after_gap = unbroken & (since_s > _REGULAR_INTERVALS * self._interval_s)
        any_gap = bool(np.count_nonzero(after_gap))
        settled = unbroken & (epochs >= _SETTLING_EPOCHS)
        regular = goes_on = unbroken
        if any_gap or self._clock_stepped:
            # A young cubic cannot be carried across an interruption.
            regular = unbroken & ~(after_gap | self._clock_stepped)
            goes_on = regular | settled
        miss_m = np.where(goes_on, phase_m - self._cubic.parts.phase_m, np.nan)
        settled_voters = voters & settled
        voter_count = np.count_nonzero(settled_voters)
        miss_m -= self._follow_clock(miss_m, settled_voters if voter_count else voters & goes_on)

        schedule = _schedule(self._interval_s).take(epochs.astype(np.intp), axis=1, mode="clip")
        gains, young_limit_m = schedule[:-1], schedule[-1]
        size_m, scatter_m, limit_m = np.abs(miss_m), np.nan, np.nan * noise_m
        if voter_count >= _MIN_VOTERS:
            scatter_m = median(size_m[settled_voters])
            wander_m = min(_WANDER_M_S * self._interval_s, _SHARP_LIMIT_M)
            limit_m = np.maximum(_NOISE_FACTOR * noise_m, young_limit_m)
            if any_gap:
                limit_m *= since_s / self._interval_s
            limit_m = np.maximum(limit_m, max(_EXTRAPOLATION_FLOOR_M, wander_m, _NOISE_FACTOR * scatter_m))
            if self._clock_stepped:
                limit_m += _CLOCK_STEP_SHIFT_M
            change_m = (np.minimum(size_m, limit_m) - noise_m) * _NOISE_GAIN
            np.add(noise_m, change_m, out=noise_m, where=settled & regular)

        jumped = size_m > limit_m
        lost_in_gap = after_gap & self._lost(since_s, size_m, scatter_m) if any_gap else None
        goes_on = goes_on & ~(jumped if lost_in_gap is None else jumped | lost_in_gap)
        self._correct(phase_m, miss_m, gains, goes_on & regular, goes_on)
        return Extrapolation(jumped, (size_m <= limit_m) & (limit_m <= _SHARP_LIMIT_M), lost_in_gap)

    def restart(self, phase_m: Floats) -> None:
        """Every phase of the epoch that was checked last began anew there."""
        cubics, present = self._cubic.table, ~np.isnan(phase_m)
        cubics[:, present], self._learned.parts.epochs[present] = 0.0, 1
        cubics[0, present] = phase_m[present]

    def _lost(self, since_s: Floats, size_m: Floats, scatter_m: float) -> Bools:
        """After a short gap, a phase is trusted unless it misses. After a long one it must prove itself."""
        proven = np.maximum(size_m, scatter_m) < _LONG_GAP_TOLERANCE_M
        missed = (size_m > _SHORT_GAP_TOLERANCE_M) & ~np.isnan(scatter_m)
        return np.where(since_s > SHORT_GAP_INTERVALS * self._interval_s, ~proven, missed)

    def _follow_clock(self, miss_m: Floats, voters: Bools) -> float:
        """Moves every cubic by the voters' common miss, and returns that."""
        common_m, cubics = median(miss_m[voters]), self._cubic.with_absent
        if isnan(common_m):
            # Nothing ties the absent signals to the clock any longer.
            self._learned.with_absent[0] = 0
            return 0.0
        cubics[0] += common_m
        if self._epochs % _CENTRING_EPOCHS == 0 or self._epochs < _CENTRING_EPOCHS:
            # Motion that all rows share cannot be told from the clock's, and would drift without bound.
            cubics[1:] -= self._cubic.table[1:, voters].mean(axis=1, keepdims=True)
        return common_m

    def _correct(
        self, phase_m: Floats, miss_m: Floats, gains: Floats, regular: Bools, goes_on: Bools
    ) -> None:
        """After an interruption only the level is set. A phase that does not go on starts afresh."""
        cubics, epochs = self._cubic.table, self._learned.parts.epochs
        cubics += gains * np.where(regular, miss_m, 0.0)
        epochs += regular
        irregular = (~(regular | np.isnan(phase_m))).nonzero()[0]
        if len(irregular):
            fresh = irregular[~goes_on[irregular]]
            cubics[:, fresh], epochs[fresh] = 0.0, 1
            cubics[0, irregular] = phase_m[irregular]


@lru_cache(maxsize=64)
def _transition(span_s: float) -> Floats:
    """Moves a cubic on by this time."""
    orders = range(4)
    return np.array(
        [[span_s ** (to - at) / factorial(to - at) if to >= at else 0.0 for to in orders] for at in orders]
    )


@lru_cache(maxsize=8)
def _schedule(interval_s: float) -> Floats:
    """A column per number of earlier epochs: the filter's four gains, and the least limit of its miss."""
    transition, walk = _transition(interval_s), np.zeros((4, 4))
    # A walk in one derivative reaches the lower ones as its integrals do.
    for order, variance in enumerate(_WALK_VARIANCE):
        powers = np.maximum(order - np.arange(4), 0)
        reach = np.outer(transition[:, order], transition[:, order])
        walk += variance * interval_s * reach / (powers[:, None] + powers + 1)
    covariance, columns = np.diag(_START_SIGMA**2), [[0.0, 0.0, 0.0, 0.0, np.inf]]
    for _ in range(_TABLE_EPOCHS):
        covariance = transition @ covariance @ transition.T + walk
        variance_m2 = covariance[0, 0] + _PHASE_NOISE_M**2
        gains = covariance[0] / variance_m2
        covariance -= np.outer(gains, gains) * variance_m2
        covariance = (covariance + covariance.T) / 2  # rounding would make it unsymmetric
        columns.append([*gains, np.sqrt(variance_m2)])
    schedule = np.array(columns).T.copy()
    schedule[-1] = _MODEL_SIGMAS * (schedule[-1] - schedule[-1, -1])
    return schedule
