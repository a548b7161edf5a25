"""The vector between two antennas, from the differences of their carrier phases.

One receiver's phase less the other's, each less its modelled range, holds the two clocks' difference, a
constant for each arc, and the baseline's error along the line to the satellite. Only the last changes with
the satellite's direction, so least squares separates them as the satellites move: to centimetres in a quarter
of an hour. The constants are not fixed to whole cycles (Teunissen and Montenbruck, "Springer Handbook of
Global Navigation Satellite Systems", the float solution of differential positioning). The codes give a rough
solution at once, and the start for finding slips.

Each hour is solved by itself and then kept only as an estimate, so memory is bounded. An antenna cannot move
without breaking the phase, so a stretch after a break that contradicts all before it replaces it.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from triblue.estimators.bands import can_remove_ionosphere
from triblue.estimators.blue.solver import iono_free
from triblue.estimators.robust import SIGMA_PER_MEDIAN_DEVIATION
from triblue.geometry.atmosphere import zenith_troposphere_m
from triblue.geometry.position.code_solution import MASK_DEG
from triblue.geometry.position.estimate import Estimate
from triblue.geometry.position.moves import MOVE_LIMITS
from triblue.geometry.site import Position, Site, as_position, towards
from triblue_drivers.arrays import Bools, Floats, Ints
from triblue_drivers.gnsstime import DAY_S, HOUR_S, TAG_LEAD_S, usual_interval_s
from triblue_drivers.signals import (
    SIGNAL_BITS,
    carrier_frequency_hz,
    ionosphere_scale,
    make_key,
    satellite_of,
    signal_of,
    system_of,
)

# Up to here the ionosphere differs by millimetres, less than the noise that taking it out would add.
SHORT_BASELINE_M = 2000.0
_STEP_S = 15.0  # multipath makes closer epochs repeat each other
_BLOCK_S = HOUR_S
_SOLVE_AGAIN_GROWTH = 1.3  # between solutions of the open block, the data must have grown by this factor
_MAX_STEP_S = 130.0  # across a longer gap the atmosphere could hide a slip
_SLIP_M = 0.04  # half a cycle is 0.095 m, and one cycle on two bands 0.107 m when free of ionosphere
_OUTLIER_SIGMAS = 3.0  # beyond it, a sample or an arc loses weight
_ROUNDS = 4  # of weighing by the residuals
_MIN_ARC_EPOCHS = 3
_MIN_TWO_BAND_SATELLITES = 4  # with fewer, a long baseline keeps the ionosphere
_MIN_PHASE_SIGMA_M, _MIN_CODE_SIGMA_M = 0.001, 0.1  # at the zenith; smaller residuals are luck
_ERROR_TIME_S = 400.0  # multipath is independent this far apart
_UNKNOWN_M = 1000.0  # the sigma in a direction of which the data says nothing
_ZENITH_DELAY_PER_M, _MAX_ZENITH_DELAY_M = 2e-6, 0.1  # how far the two tropospheres differ from the model
# What stays however long one measures: unlike antennas' phase centres, and by distance the broadcast orbits
# or, with one band, the ionosphere.
_PHASE_CENTRE_M, _ORBIT_ERROR_PER_M, _IONOSPHERE_ERROR_PER_M = 0.008, 2e-7, 3e-6
_MOVED_S = 120.0  # a shorter stretch may only be bad data
_MAX_MOVES = 100  # a link runs for months
_MEMORY_S = 3 * DAY_S  # a smaller move fades in over this time
_HEIGHT_SLOPE = zenith_troposphere_m(0.0) - zenith_troposphere_m(1.0)  # of the zenith delay, m per m


class SingleDifferences(NamedTuple):
    """A less B, each less its modelled range. Arrays are [epoch, satellite and signal]; NaN is missing."""

    key: Ints
    phase_m: Floats
    code_m: Floats
    elevation_deg: Floats  # as B sees the satellite
    azimuth_deg: Floats


class Baseline(NamedTuple):
    """From A to B."""

    estimate: Estimate

    @property
    def vector_m(self) -> Position:
        return self.estimate.point_m

    @property
    def sigma_m(self) -> float:
        return self.estimate.sigma_m

    @property
    def span_s(self) -> float:
        return self.estimate.span_s

    @property
    def length_m(self) -> float:
        return math.hypot(*self.vector_m)

    def position_m(self, a_m: Position) -> Position:
        """Where B is."""
        return as_position(np.add(a_m, self.vector_m))

    def correction_m(self, a_m: Position, b_m: Position) -> Floats:
        """East, north and up: what to add to `b_m`."""
        return Site(b_m).offset_m(self.position_m(a_m))

    def contradicts(self, a_m: Position, b_m: Position) -> bool:
        return self.estimate.excludes(as_position(np.subtract(b_m, a_m)), MOVE_LIMITS.baseline_session_m)


class BaselineMove(NamedTuple):
    """An antenna was moved between two epochs. They are GPS seconds."""

    last_before_s: float
    first_after_s: float
    before: Baseline


class _UnbrokenPart(NamedTuple):
    """Of unbroken phase, within one block."""

    estimate: Estimate
    last_before_s: float | None  # the epoch before the break that began it; None at the block's start
    first_s: float


class StoredBaseline(Struct):
    estimate: Estimate | None = None
    single_band: bool = False


def range_change_m(correction_m: Floats, elevation_deg: Floats, azimuth_deg: Floats) -> Floats:
    """What to take off single differences, A less B, when B is moved by this east, north and up."""
    return _gradient(elevation_deg, azimuth_deg) @ correction_m


class BaselineSolver:
    def __init__(self, stored: StoredBaseline | None = None) -> None:
        stored = stored or StoredBaseline()
        self._past = self._latest = stored.estimate  # of the closed blocks, and with the open one
        self._single_band = stored.single_band  # the ionosphere is in the differences
        self._block: list[_Rows] = []
        self._assumed_m: Floats = np.zeros(3)  # the baseline that the open block's rows refer to
        self._solved_epochs = 0
        self._time_s = 0.0
        self._past_moves: list[BaselineMove] = []
        self.moves: list[BaselineMove] = []  # that the latest solution has found
        self._past_break_s = self._break_s = 0.0, 0.0  # the epochs on both sides of the latest break

    def wanted(self, times_s: Floats) -> Ints:
        """Which of these coming epochs to add."""
        slots = (np.append(self._time_s, times_s) + TAG_LEAD_S) // _STEP_S
        return np.flatnonzero(np.diff(slots))

    def add(self, times_s: Floats, differences: SingleDifferences, a_m: Position, b_m: Position) -> None:
        """`a_m` and `b_m` are the positions with which these epochs' ranges were modelled."""
        assumed_m = np.subtract(b_m, a_m)
        by_band = _one_per_band(times_s, differences, Site(b_m))
        epochs = len(times_s)
        for time_s, plain, combined in zip(
            times_s.tolist(), by_band.by_epoch(epochs), _iono_free(by_band).by_epoch(epochs), strict=True
        ):
            self._advance(time_s)
            if not self._block:
                self._assumed_m = assumed_m
            if not len(plain.key):
                continue
            is_long = math.hypot(*self._assumed_m) > SHORT_BASELINE_M
            self._single_band = not is_long or len(combined.key) < _MIN_TWO_BAND_SATELLITES
            rows = plain if self._single_band else combined
            shift_m = rows.gradient @ (assumed_m - self._assumed_m)
            epoch = np.full(len(shift_m), len(self._block))
            self._block.append(
                rows._replace(epoch=epoch, phase_m=rows.phase_m + shift_m, code_m=rows.code_m + shift_m)
            )

    def solution(self, *, final: bool = False) -> Baseline | None:
        """Unless `final`, the newest epochs wait until they are a good part of the hour's."""
        epochs = len(self._block)
        if epochs > self._solved_epochs * (1 if final else _SOLVE_AGAIN_GROWTH):
            rows = _Rows._make(map(np.concatenate, zip(*self._block, strict=True)))
            self._solved_epochs, self._latest = epochs, self._joined(_solve_block(rows, self._assumed_m))
        return Baseline(self._widened(self._latest)) if self._latest else None

    def snapshot(self) -> StoredBaseline:
        return StoredBaseline(self._latest, self._single_band)

    def _advance(self, time_s: float) -> None:
        """Closes the block if this epoch lies outside it."""
        if self._block and not self._time_s < time_s < self._block[0].time_s[0] + _BLOCK_S:
            self.solution(final=True)
            self._past = self._latest and self._latest.weighted(1 - _BLOCK_S / _MEMORY_S)
            self._block, self._solved_epochs = [], 0
            self._past_moves, self._past_break_s = self.moves[-_MAX_MOVES:], self._break_s
            if not 0 < time_s - self._time_s <= _MAX_STEP_S:
                self._past_break_s = self._time_s, time_s
        self._time_s = time_s

    def _joined(self, stretches: list[_UnbrokenPart]) -> Estimate | None:
        """With the past. Stretches that contradict it take its place once they have agreed for a while."""
        joined, rival, limit_m = self._past, None, MOVE_LIMITS.baseline_session_m
        self.moves, self._break_s = list(self._past_moves), self._past_break_s
        moved_s = self._break_s
        for stretch, last_before_s, first_s in stretches:
            if last_before_s is not None:
                self._break_s = last_before_s, first_s
            elif first_s - self._break_s[1] > _BLOCK_S:  # a move that broke no phase is dated by its block
                self._break_s = first_s - _STEP_S, first_s
            if joined is None or not self._widened(stretch).excludes(joined, limit_m):
                joined, rival = stretch.joined(joined), None
                continue
            if rival is None or stretch.excludes(rival, limit_m):
                rival, moved_s = None, self._break_s
            rival = stretch.joined(rival)
            if rival.span_s >= min(_MOVED_S, joined.span_s):
                # A first stretch that was shorter still may have been the bad data.
                if joined.span_s >= _MOVED_S:
                    self.moves.append(BaselineMove(*moved_s, Baseline(self._widened(joined))))
                joined, rival = rival, None
        return joined

    def _widened(self, estimate: Estimate) -> Estimate:
        per_m = _IONOSPHERE_ERROR_PER_M if self._single_band else _ORBIT_ERROR_PER_M
        return estimate.widened(math.hypot(_PHASE_CENTRE_M, per_m * math.hypot(*estimate.point_m)))


class _Rows(NamedTuple):
    epoch: Ints  # counted from the block's start
    time_s: Floats
    key: Ints
    phase_m: Floats
    code_m: Floats
    sine: Floats  # of the elevation
    gradient: Floats  # a column for each of x, y and z of the baseline

    def take(self, chosen: Bools | Ints | slice) -> "_Rows":
        return _Rows._make([column[chosen] for column in self])

    def by_epoch(self, epochs: int) -> list["_Rows"]:
        """Of rows that are in the order of their epochs."""
        bounds = self.epoch.searchsorted(np.arange(epochs + 1)).tolist()
        return [self.take(slice(first, end)) for first, end in pairwise(bounds)]


def _gradient(elevation_deg: Floats, azimuth_deg: Floats) -> Floats:
    """By east, north and up of B. A higher antenna also has less air above it."""
    gradient = towards(elevation_deg, azimuth_deg)
    gradient[..., 2] += _HEIGHT_SLOPE / np.maximum(gradient[..., 2], 0.05)
    return gradient


def _one_per_band(times_s: Floats, differences: SingleDifferences, b: Site) -> _Rows:
    """Above the mask, in order of epoch, satellite and carrier. Two signals of a band share their errors."""
    usable = (differences.elevation_deg >= MASK_DEG) & np.isfinite(differences.azimuth_deg)
    usable &= np.isfinite(differences.phase_m) | np.isfinite(differences.code_m)
    key, phase_m, code_m, elevation_deg, azimuth_deg = SingleDifferences._make(
        field[usable] for field in differences
    )
    epoch, sine = np.nonzero(usable)[0], np.sin(np.radians(elevation_deg))
    gradient = _gradient(elevation_deg, azimuth_deg) @ b.axes
    carrier_hz = _carrier_hz(key)
    order = np.lexsort((key, ~np.isfinite(phase_m), carrier_hz, satellite_of(key), epoch))
    order = order[np.isfinite(carrier_hz[order])]
    first = _differs(epoch[order], satellite_of(key[order]), carrier_hz[order])
    return _Rows(epoch, times_s[epoch], key, phase_m, code_m, sine, gradient).take(order[first])


def _iono_free(rows: _Rows) -> _Rows:
    """Of each satellite's outermost carriers, if it has two bands. `rows` are from `_one_per_band`."""
    carrier_hz = _carrier_hz(rows.key)
    low = np.flatnonzero(_differs(rows.epoch, satellite_of(rows.key)))
    high = low + np.diff(low, append=len(carrier_hz)) - 1
    ends_hz = zip(carrier_hz[high].tolist(), carrier_hz[low].tolist(), strict=True)
    two_bands = np.fromiter(map(can_remove_ionosphere, ends_hz), bool)
    low, high = low[two_bands], high[two_bands]
    scale = ionosphere_scale(carrier_hz)
    phase_m, code_m = (
        iono_free(measured_m[high], measured_m[low], scale[high], scale[low])
        for measured_m in (rows.phase_m, rows.code_m)
    )
    # The lower signal names the combination, so that another one is another arc with another delay.
    return rows.take(low)._replace(phase_m=phase_m, code_m=code_m)


def _differs(*columns: Ints | Floats) -> Bools:
    """Whether each row differs from the one before in any of these columns. None holds a negative number."""
    differs: Bools = np.any([np.diff(column, prepend=-1) != 0 for column in columns], axis=0)
    return differs


def _carrier_hz(key: Ints) -> Floats:
    return carrier_frequency_hz(key, np.full(len(key), np.nan))


class _Normals(NamedTuple):
    """Normal equations for the baseline's error, with the errors' correlation in time allowed for."""

    matrix: Floats
    vector: Floats

    def plus(self, other: "_Normals") -> "_Normals":
        return _Normals(self.matrix + other.matrix, self.vector + other.vector)

    @property
    def covariance_m2(self) -> Floats:
        return np.asarray(np.linalg.inv(self.matrix + np.eye(3) / _UNKNOWN_M**2), float)

    @property
    def error_m(self) -> Floats:
        return self.covariance_m2 @ self.vector


_NOTHING = _Normals(np.zeros((3, 3)), np.zeros(3))


def _solve_block(rows: _Rows, assumed_m: Floats) -> list[_UnbrokenPart]:
    times_s = np.unique(rows.time_s)
    step_s = min(usual_interval_s(np.diff(times_s).tolist()), _MAX_STEP_S) if len(times_s) > 1 else _STEP_S
    share = step_s / _ERROR_TIME_S
    zenith_sigma_m = min(_ZENITH_DELAY_PER_M * math.hypot(*assumed_m), _MAX_ZENITH_DELAY_M)
    rows = rows.take(np.lexsort((rows.epoch, rows.key)))
    carried = _carried(rows, _code_normals(rows, share))
    arc = np.cumsum(~carried, dtype=np.intp)
    has_phase = np.isfinite(rows.phase_m)
    broken = 2 * np.bincount(rows.epoch, carried) < np.bincount(rows.epoch, has_phase)
    stretches = []
    for first, end in pairwise([0, *(np.flatnonzero(broken[1:]) + 1).tolist(), len(broken)]):
        inside = (rows.epoch >= first) & (rows.epoch < end)
        normals = _code_normals(rows.take(inside), share)
        used = inside & has_phase
        used &= np.bincount(arc, used)[arc] >= _MIN_ARC_EPOCHS
        if used.any():
            normals = normals.plus(_phase_normals(rows.take(used), arc[used], normals, share, zenith_sigma_m))
        if np.trace(normals.covariance_m2) < _UNKNOWN_M**2 / 2:
            span_s = (end - first) * step_s
            estimate = Estimate.of(assumed_m + normals.error_m, normals.covariance_m2, span_s)
            stretches.append(
                _UnbrokenPart(estimate, times_s.item(first - 1) if first else None, times_s.item(first))
            )
    return stretches


def _code_normals(rows: _Rows, share: float) -> _Normals:
    """Each kind of signal has a clock of its own at each epoch, which takes up the receivers' delays."""
    rows = rows.take(np.isfinite(rows.code_m))
    clock = make_key(rows.epoch << SIGNAL_BITS | system_of(rows.key), signal_of(rows.key))
    return _robust_normals(rows.gradient, rows.code_m, rows.sine, clock, _MIN_CODE_SIGMA_M, share, _NOTHING)[
        0
    ]


def _carried(rows: _Rows, code: _Normals) -> Bools:
    """Whether each row's phase goes on from the row before. The rows are in order of key and time."""
    change_m = np.diff(rows.phase_m, prepend=np.nan)
    carried: Bools = np.isfinite(change_m) & (np.diff(rows.key, prepend=-1) == 0)
    carried &= (np.diff(rows.epoch, prepend=0) == 1) & (np.diff(rows.time_s, prepend=0) <= _MAX_STEP_S)
    (after,) = np.nonzero(carried)
    turn = rows.gradient[after] - rows.gradient[after - 1]
    _, miss_m = _robust_normals(
        turn, change_m[after], rows.sine[after], rows.epoch[after], _MIN_PHASE_SIGMA_M, 1.0, code
    )
    carried[after] = np.abs(miss_m) < _SLIP_M
    return carried


def _robust_normals(
    gradient: Floats,
    misfit_m: Floats,
    sine: Floats,
    clock: Ints,
    min_sigma_m: float,
    share: float,
    known: _Normals,
) -> tuple[_Normals, Floats]:
    """Least squares with a free offset for each `clock`, in which outliers lose their weight.

    Returns the normals without what was `known` before, and the residuals.
    """
    _, clock, count = np.unique(clock, return_inverse=True, return_counts=True)
    # The median of two is no check of either.
    checked = count[clock] > 2
    normals = _NOTHING
    if not checked.any():
        return normals, np.full(len(clock), np.inf)
    for _ in range(_ROUNDS):
        error_m = normals.plus(known).error_m
        miss_m = misfit_m - gradient @ error_m
        miss_m -= _medians(miss_m, clock, count)[clock]
        size_m = np.abs(miss_m) * sine
        sigma_m = max(SIGMA_PER_MEDIAN_DEVIATION * float(np.median(size_m[checked])), min_sigma_m)
        weight = checked * (sine / sigma_m) ** 2 * _trust(size_m / sigma_m) + 1e-30
        centred = gradient - _means(gradient, weight, clock)[clock]
        weighted = centred.T * weight * share
        normals = _Normals(weighted @ centred, weighted @ (miss_m + centred @ error_m))
    return normals, np.where(checked, miss_m, np.inf)


_POSITION, _ZENITH, _PHASE = slice(0, 3), 3, 4  # the columns of the phases' equations


def _phase_normals(rows: _Rows, arc: Ints, code: _Normals, share: float, zenith_sigma_m: float) -> _Normals:
    """With a clock for each epoch, a constant for each arc, and one zenith delay."""
    _, first, arc, length = np.unique(arc, return_index=True, return_inverse=True, return_counts=True)
    epoch = np.unique(rows.epoch, return_inverse=True)[1]
    # Clocks and constants can be thousands of kilometres, which would cost the sums their digits.
    change_m = np.diff(rows.phase_m, prepend=0.0)
    goes_on = np.diff(arc, prepend=-1) == 0
    steps = np.bincount(epoch, goes_on)
    clock_m = np.cumsum(np.bincount(epoch, change_m * goes_on) / np.maximum(steps, 1))
    phase_m = rows.phase_m - clock_m[epoch]
    columns = np.column_stack([rows.gradient, zenith_sigma_m / rows.sine, phase_m - phase_m[first][arc]])
    spare = len(arc) - len(length) - len(steps) - 2
    if spare < len(arc) / 4:
        return _NOTHING
    trust, normals = np.ones(len(arc)), _NOTHING
    sigma_m = _SLIP_M
    for _ in range(_ROUNDS):
        weight = trust * rows.sine**2
        left = _less_clocks_and_constants(columns, weight, epoch, arc)
        sums = (left.T * weight) @ left * share / sigma_m**2
        # Eliminate the zenith delay (Schur complement). It is in units of its sigma, so the 1 is its prior.
        zenith = sums[_ZENITH] / (sums[_ZENITH, _ZENITH] + 1.0)
        sums -= np.outer(sums[_ZENITH], zenith)
        normals = _Normals(sums[_POSITION, _POSITION], sums[_POSITION, _PHASE])
        error_m = normals.plus(code).error_m
        zenith_sigmas = zenith[_PHASE] - zenith[_POSITION] @ error_m
        miss_m = left[:, _PHASE] - left[:, _POSITION] @ error_m - left[:, _ZENITH] * zenith_sigmas
        # An arc that drifts, or hides a small jump, stands out as a whole.
        arc_rms_m = np.sqrt(np.bincount(arc, (miss_m * rows.sine) ** 2) / length)[arc]
        trust = _trust(arc_rms_m / max(float(np.median(arc_rms_m)), _MIN_PHASE_SIGMA_M))
        sigma_m = max(math.sqrt((trust * arc_rms_m**2).sum() / spare), _MIN_PHASE_SIGMA_M)
    return normals


def _less_clocks_and_constants(columns: Floats, weight: Floats, epoch: Ints, arc: Ints) -> Floats:
    """What remains of each column after the best fit of one value per epoch and one per arc."""
    table = np.zeros((epoch.max() + 1, arc.max() + 1))
    table[epoch, arc] = weight
    per_epoch, arc_shares = table.sum(axis=1), table / table.sum(axis=0)
    columns = columns - _means(columns, weight, arc)[arc]
    # Clocks and constants can trade a common value, which the small extra on the diagonal settles.
    matrix = np.diag(per_epoch * (1 + 1e-10)) - arc_shares @ table.T
    clocks = np.linalg.solve(matrix, _means(columns, weight, epoch) * per_epoch[:, None])
    left: Floats = columns - clocks[epoch] + (arc_shares.T @ clocks)[arc]
    return left


def _means(columns: Floats, weight: Floats, group: Ints) -> Floats:
    sums = np.column_stack([np.bincount(group, weight * column) for column in columns.T])
    means: Floats = sums / np.bincount(group, weight)[:, None]
    return means


def _medians(values: Floats, group: Ints, count: Ints) -> Floats:
    """The lower one of two middle values, so that it is always some row's own."""
    by_value = values.argsort()
    # numpy sorts small integers in linear time.
    by_group = group[by_value].astype(np.min_scalar_type(len(count))).argsort(kind="stable")
    ordered: Floats = values[by_value[by_group]]
    middle: Ints = count.cumsum() - count + (count - 1) // 2
    return ordered[middle]


def _trust(sigmas: Floats) -> Floats:
    """The factor on a weight: near one up to the outlier limit, and falling fast beyond it."""
    trust: Floats = 1 / (1 + (sigmas / _OUTLIER_SIGMAS) ** 4)
    return trust
