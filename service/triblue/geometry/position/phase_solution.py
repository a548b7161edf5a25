"""One antenna's position from its own codes and carrier phases, with broadcast orbits.

A Kalman filter takes each satellite's ionosphere-free code and phase every few minutes. Its states are the
position, the wet part of the troposphere, and two for each satellite: the error of its broadcast orbit and
clock, which wanders, and the constant of its phase. The receiver's clock is new at every step. The phase
shows how each range bends as the satellite crosses the sky, which gives the position far more sharply than
the code does: to decimetres in some hours. This is precise point positioning (Kouba and Héroux, "Precise
Point Positioning Using IGS Orbit and Clock Products", 2001) with the orbits' errors estimated in place of
precise ones. How fast those errors wander is learned for each system, since it varies from day to day.

With one band, the mean of code and phase takes the phase's place. It is free of ionosphere too, but noisy.
"""

import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from triblue.estimators.arcs.tracker import Arcs
from triblue.estimators.robust import median
from triblue.geometry.position.code_solution import MASK_DEG, PairCodes
from triblue.geometry.position.estimate import Estimate
from triblue.geometry.position.orbit_quality import OrbitQuality, variance_ratios
from triblue.geometry.site import Position, Site, towards
from triblue.geometry.sky import SkyView, modelled_range_m
from triblue_drivers.arrays import Bools, Floats, Ints
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.signals import SYSTEMS

_START_SIGMA_M = 100.0  # of the position, in each direction
_WET_SIGMA_M, _WET_WALK_M2_S = 0.15, 1e-8  # at the zenith
# The broadcast's range error by system: its size, and how fast it wanders.
_RANGE_ERRORS = {"G": (0.6, 3e-6), "E": (0.25, 3e-7), "C": (1.2, 3e-6), "J": (1.2, 3e-6)}
_RANGE_SIGMA_M, _RANGE_WALK_M2_S = np.array(
    [_RANGE_ERRORS.get(system, (np.nan,) * 2) for system in SYSTEMS]
).T
_FREE_SIGMA_M = 300.0  # of a clock or a phase's constant, after a rough value has been taken out
# At the zenith. The ionosphere-free combination triples the noise.
_CODE_SIGMA_M, _PHASE_SIGMA_M, _ONE_BAND_PHASE_SIGMA_M = 0.6, 0.008, 0.25
_ONE_BAND_CODE_SIGMA_M = 4.0  # mostly the ionosphere's model, whose error lasts for hours
_ERROR_TIME_S = 300.0  # multipath is independent this far apart
# These make the sigmas cover the errors seen at ESBC, NIST, NYA1 and Wettzell, from minutes to a day.
_SIGMA_FACTOR = 2.0  # orbits drift steadily, which reaches east and height more than a random walk does
_SITE_ERROR_M = 0.22  # the tides of the land, the phase centre, the broadcast's frame and lasting multipath
_ONE_BAND_ERROR_M = 0.4  # what the ionosphere's model adds to that
_PASS_ERROR_M, _PASS_ERROR_TIME_S = 0.5, 3600.0  # orbits' errors that bend a range as a wrong position does
_OUTLIER_SIGMAS = 5.0  # wide, since real errors have longer tails than normal ones
_MOVE_SIGMAS = 3.3  # one real step in fifteen passes this by chance, which costs a look at its single epochs
# The codes' variance is followed over some steps. If it is this many times too small, it is taken at once.
_NOISE_GAIN, _NOISE_SURPRISE, _NOISE_ROUNDS = 0.2, 3.0, 3
# A pair such as L2 with L5 multiplies the noise, and also the satellites' code biases.
_USUAL_PAIR_GAIN = 3.0
_FAULTY_SHARE = 0.15  # so many codes may be wrong by themselves; more are the site's doing
_MAX_NOISE_FACTOR = 1e6  # codes of 600 m
_ENOUGH_ON_TWO_BANDS = 7  # beside so many satellites, those on one band add more bias than strength
# So many phases, and this share of those that kept lock, must fit to show that the antenna has stood still.
_MIN_CARRIED, _MIN_CARRIED_SHARE = 4, 0.7

# The position and the wet delay come first; then each satellite's range error, then each one's constant.
_SHARED_STATES = 4


class Sightings(NamedTuple):
    """One step's measurements less their model, per satellite above the mask."""

    satellite: Ints
    system: Ints
    clock: Ints  # equal for codes with equal receiver delays
    single_band: Bools
    error_scale: Floats  # 1 for the usual signals
    ephemeris: NDArray[np.object_]
    modelled_m: Floats
    pseudorange_m: Floats  # any one, for the time of sending
    code_m: Floats
    phase_m: Floats  # NaN where there is none
    apart_m: Floats  # one band's phase less the other's, which a move does not change
    arc: Ints  # the same while the phase is unbroken
    direction: Floats  # a column for each of east, north and up

    @classmethod
    def of(cls, codes: PairCodes, view: SkyView, arcs: Arcs | None) -> "Sightings":
        code_m = codes.misfit_m(view)
        phase_m, arc = np.full(len(code_m), np.nan), np.zeros(len(code_m), np.intp)
        apart_m = phase_m
        if arcs:
            apart_m = np.subtract(*arcs.phase_m[arcs.layout.near[codes.rows]])
            phase_m = _iono_free_phase_m(codes, arcs) - view.modelled_m
            # Numbers only grow, so their sum changes when either does.
            arc = arcs.number[codes.rows].sum(axis=0)
        used = np.isfinite(code_m) & (view.elevation_deg > MASK_DEG)
        if np.count_nonzero(used & ~codes.single_band) >= _ENOUGH_ON_TWO_BANDS:
            used &= ~codes.single_band
        direction = towards(view.elevation_deg, view.azimuth_deg)
        identity = codes.satellites, codes.system, codes.clock, codes.single_band, _error_scale(codes)
        model = np.fromiter(view.ephemerides, object), view.modelled_m, codes.any_code_m
        return cls._make(
            column[used] for column in (*identity, *model, code_m, phase_m, apart_m, arc, direction)
        )


def _error_scale(codes: PairCodes) -> Floats:
    """By how much these signals make errors larger than L1 does, alone or with L2."""
    first, second = codes.iono_scale
    pair_gain = np.hypot(first, second) / np.where(codes.single_band, np.nan, np.abs(second - first))
    gain: Floats = np.where(codes.single_band, first, pair_gain / _USUAL_PAIR_GAIN)
    return np.where(gain > 1, gain, 1.0)


def _iono_free_phase_m(codes: PairCodes, arcs: Arcs) -> Floats:
    epoch, rows = codes.epoch, arcs.layout.near[codes.rows]
    phases_m = arcs.phase_m[rows]
    # A code may be served by the phase of another band, which does not share its ionosphere.
    phases_m[epoch.frequency_hz[rows] != epoch.frequency_hz[codes.rows]] = np.nan
    one_band_m = (phases_m[0] + epoch.pseudorange_m[codes.rows[0]]) / 2
    return np.where(codes.single_band, one_band_m, codes.iono_free_m(phases_m))


class PositionFilter:
    """Its sightings must be modelled for `site`, which must be within some hundred metres."""

    def __init__(
        self, near_m: Position, noise_factor: float = 1.0, orbits: OrbitQuality | None = None
    ) -> None:
        self.orbits = orbits or OrbitQuality()
        self.site = Site(near_m)
        self.noise_factor = noise_factor  # how much larger the codes' variance is than at a good site
        self.span_s, self.steps = 0.0, 0
        self._state: Floats = np.zeros(_SHARED_STATES)
        self._covariance: Floats = np.diag([_START_SIGMA_M**2] * 3 + [_WET_SIGMA_M**2])
        self._last: Sightings | None = None

    @property
    def estimate(self) -> Estimate:
        axes = self.site.axes
        covariance_m2 = axes.T @ self._covariance[:3, :3] @ axes * _SIGMA_FACTOR**2
        return Estimate.of(self.site.moved(self._state[:3]), covariance_m2, self.span_s)

    def with_lasting_errors(self, estimate: Estimate) -> Estimate:
        """Adds what the filter's own sigma leaves out, because it does not average as the filter assumes."""
        single_band_share = float(self._last.single_band.mean()) if self._last else 1.0
        site_m = _SITE_ERROR_M * math.sqrt(self.noise_factor) + _ONE_BAND_ERROR_M * single_band_share
        passes_m = _PASS_ERROR_M / math.sqrt(1 + estimate.span_s / _PASS_ERROR_TIME_S)
        if not self._last:
            return estimate.widened(math.hypot(site_m, passes_m))
        # The best system carries the solution.
        range_m = _RANGE_SIGMA_M[self._last.system] * np.sqrt(self.orbits.factor[self._last.system])
        orbits_m = self.orbits.position_error_m(self._last.system[range_m.argmin()])
        return estimate.widened(math.hypot(site_m, passes_m, orbits_m) * median(self._last.error_scale))

    def update(
        self,
        time: GpsTime,
        seen: Sightings,
        elapsed_s: float,
        surprise: Literal["doubt", "bear", "adapt"] = "bear",
    ) -> bool:
        """False, with nothing learned, if the phases do not show that the antenna is where it was.

        `surprise` says what to do if they miss by far more than usual: give False, go on if most still fit,
        or blame the orbits because the antenna is known to have stood still. The first also holds if they
        miss by little, but as a move would make them.

        The measurements stand in one column: each satellite's code, and then each satellite's phase.
        """
        count, first = len(seen.satellite), self._last is None
        if not count:
            return False
        state, covariance, locked = self._predicted(time, seen, elapsed_s)
        design = _design(seen)
        miss_m = _less_rough_clocks(
            np.concatenate([seen.code_m, seen.phase_m]) - design @ state, seen, locked
        )
        # Close steps repeat their errors, so each counts for less.
        repeats = 1.0 if first else max(_ERROR_TIME_S / elapsed_s, 1.0)
        expected_m2 = design @ covariance @ design.T
        used, noise_factor, sigmas = self._screened(seen, miss_m, expected_m2, locked, repeats)
        ratio = variance_ratios(seen.system, sigmas)
        if surprise == "doubt" and (
            ratio.max() > _NOISE_SURPRISE
            or _suggests_move(design, miss_m, expected_m2 + _noise_m2(seen, noise_factor, repeats), used)
        ):
            return False
        for _ in range(_NOISE_ROUNDS if surprise == "adapt" else 0):
            if ratio.max() <= _NOISE_SURPRISE:
                break
            self.orbits.scale(np.where(ratio > _NOISE_SURPRISE, ratio, 1.0))
            state, covariance, _ = self._predicted(time, seen, elapsed_s)
            used, noise_factor, sigmas = self._screened(
                seen, miss_m, design @ covariance @ design.T, locked, repeats
            )
            ratio = variance_ratios(seen.system, sigmas)
        carried = used[count:]
        if not (first or _stood_still(seen, locked, carried)):
            return False
        self._learn_orbits(time, seen, sigmas, elapsed_s)

        # The phases that start here only give their constants, so they join the rest with no test.
        (started,) = np.nonzero(np.isfinite(seen.phase_m) & ~carried)
        constants = _SHARED_STATES + count + started
        state[constants] += miss_m[count + started]
        covariance[constants, :] = covariance[:, constants] = 0.0
        covariance[constants, constants] = _FREE_SIGMA_M**2
        miss_m[count + started], used[count + started] = 0.0, True

        # Joseph's form of the update, which keeps the covariance positive.
        design, noise_m2 = design[used], _noise_m2(seen, noise_factor, repeats)[np.ix_(used, used)]
        gain = np.linalg.solve(design @ covariance @ design.T + noise_m2, design @ covariance).T
        kept = np.eye(len(state)) - gain @ design
        self._state = state + gain @ miss_m[used]
        self._covariance = kept @ covariance @ kept.T + gain @ noise_m2 @ gain.T
        self._last, self.noise_factor = seen, noise_factor
        self.span_s += elapsed_s
        self.steps += 1
        return True

    def _learn_orbits(self, time: GpsTime, seen: Sightings, sigmas: Floats, elapsed_s: float) -> None:
        self.orbits.learn_misses(seen.satellite, seen.system, sigmas, elapsed_s)
        if last := self._last:
            _, before, now = np.intersect1d(last.satellite, seen.satellite, return_indices=True)
            for old, new in zip(last.ephemeris[before], seen.ephemeris[now], strict=True):
                if old != new:
                    self.orbits.learn_renewal(old, new, time)

    def _screened(
        self, seen: Sightings, miss_m: Floats, expected_m2: Floats, locked: Bools, repeats: float
    ) -> tuple[Bools, float, Floats]:
        """The measurements to use, the codes' noise factor, and the phases' misses in sigmas."""
        count, noise_factor = len(seen.satellite), self.noise_factor
        known = np.concatenate([np.ones(count, bool), locked])
        # At a site that is far noisier than thought, a few codes that agree by chance would pass for good.
        for _ in range(_NOISE_ROUNDS):
            spread_m2 = expected_m2 + _noise_m2(seen, noise_factor, repeats)
            used, code_square, sigmas = _without_outliers(miss_m, spread_m2, known, count)
            ratio = code_square * repeats
            gain = _NOISE_GAIN if ratio < _NOISE_SURPRISE else 1.0
            noise_factor = min(max(noise_factor * (1 + gain * (ratio - 1)), 1.0), _MAX_NOISE_FACTOR)
            if ratio < _NOISE_SURPRISE:
                break
        return used, noise_factor, np.where(seen.single_band, np.nan, sigmas[count:])

    def _predicted(self, time: GpsTime, seen: Sightings, elapsed_s: float) -> tuple[Floats, Floats, Bools]:
        """State and covariance for these satellites, and which of them have kept their phase."""
        count, last = len(seen.satellite), self._last
        known = carried = np.zeros(count, bool)
        shift_m = np.zeros(count)
        before, last_count = np.zeros(count, np.intp), 0
        if last is not None:
            last_count = len(last.satellite)
            before = np.minimum(last.satellite.searchsorted(seen.satellite), last_count - 1)
            known = (last.satellite[before] == seen.satellite) & (last.clock[before] == seen.clock)
            carried = (
                known & (last.arc[before] == seen.arc) & np.isfinite(last.phase_m[before] + seen.phase_m)
            )
            # A new ephemeris changes the range's error by just what it changes the model.
            if len(renewed := np.flatnonzero(known & (last.ephemeris[before] != seen.ephemeris))):
                old = last.ephemeris[before[renewed]].tolist()
                old_m = modelled_range_m(old, time, seen.pseudorange_m[renewed], self.site.position_m)
                shift_m[renewed] = old_m - seen.modelled_m[renewed]
        kept = np.concatenate([np.ones(_SHARED_STATES, bool), known, carried])
        source = np.concatenate([np.arange(_SHARED_STATES), _SHARED_STATES + before])
        source = np.concatenate([source, _SHARED_STATES + last_count + before]) * kept
        state = self._state[source] * kept
        state[_SHARED_STATES : _SHARED_STATES + count] += shift_m
        covariance = self._covariance[np.ix_(source, source)] * np.outer(kept, kept)
        range_m2 = (_RANGE_SIGMA_M[seen.system] * seen.error_scale) ** 2 * self.orbits.factor[seen.system]
        new_m2 = _RANGE_WALK_M2_S[seen.system] * self.orbits.factor[seen.system] * elapsed_s
        added_m2 = [[0.0, 0.0, 0.0, _WET_WALK_M2_S * elapsed_s], np.where(known, new_m2, range_m2), ~carried]
        return state, covariance + np.diag(np.concatenate(added_m2)), carried


def _design(seen: Sightings) -> Floats:
    count = len(seen.satellite)
    shared = np.column_stack([-seen.direction, 1 / seen.direction[:, 2]])
    own, none = np.eye(count), np.zeros((count, count))
    return np.block([[shared, own, none], [shared, own, own]])


def _less_rough_clocks(miss_m: Floats, seen: Sightings, locked: Bools) -> Floats:
    code_m, phase_m = miss_m.reshape(2, -1).copy()
    for clock in set(seen.clock.tolist()):
        own = seen.clock == clock
        code_m[own] -= median(code_m[own])
        if (own & locked).any():
            phase_m[own] -= median(phase_m[own & locked])
    return np.concatenate([code_m, phase_m])


def _noise_m2(seen: Sightings, noise_factor: float, repeats: float) -> Floats:
    """The covariance of the measurements, with their clocks."""
    code_m2 = np.where(seen.single_band, _ONE_BAND_CODE_SIGMA_M, _CODE_SIGMA_M) ** 2 * noise_factor
    phase_m2 = np.where(seen.single_band, _ONE_BAND_PHASE_SIGMA_M**2 * noise_factor, _PHASE_SIGMA_M**2)
    own_m2 = np.array([code_m2, phase_m2]) * repeats * (seen.error_scale / seen.direction[:, 2]) ** 2
    # Codes and phases have a clock each, since some receivers step the one and not the other.
    clock = np.concatenate([2 * seen.clock, 2 * seen.clock + 1])
    noise_m2: Floats = np.diag(own_m2.ravel()) + _FREE_SIGMA_M**2 * (clock[:, None] == clock)
    return noise_m2


def _suggests_move(design: Floats, miss_m: Floats, spread_m2: Floats, used: Bools) -> bool:
    """A rise shortens all ranges nearly alike, so the clock hides most of it from each satellite's miss."""
    by_move = design[used, :3]
    weighted = np.linalg.solve(spread_m2[np.ix_(used, used)], by_move).T
    pull = weighted @ miss_m[used]
    return bool(pull @ np.linalg.pinv(weighted @ by_move) @ pull > _MOVE_SIGMAS**2)


def _stood_still(seen: Sightings, locked: Bools, carried: Bools) -> bool:
    """`carried` are those of the `locked` phases that fit. Each clock takes up one of them."""
    clocks = seen.clock[carried].tolist()
    spare = len(clocks) - len(set(clocks))
    return spare >= _MIN_CARRIED and len(clocks) >= _MIN_CARRIED_SHARE * int(locked.sum())


def _without_outliers(
    miss_m: Floats, spread_m2: Floats, known: Bools, codes: int
) -> tuple[Bools, float, Floats]:
    """Drops the worst measurement while it is an outlier. The first `codes` of them are codes.

    Also gives the codes' mean square miss in sigmas, without the few worst; and each miss in sigmas, which
    is NaN where it is not `known`, and the limit for an outlier.
    """
    (rows,) = np.nonzero(known)
    inverse, miss_m = np.linalg.inv(spread_m2[np.ix_(rows, rows)]), miss_m[rows]
    used, code_ratio = known.copy(), 1.0
    all_sigmas = np.full(len(known), np.nan)
    while True:
        signed = inverse @ miss_m / np.sqrt(np.maximum(inverse.diagonal(), 1e-12))
        all_sigmas[used] = np.clip(signed[used[rows]], -_OUTLIER_SIGMAS, _OUTLIER_SIGMAS)
        sigmas = np.abs(signed) * used[rows]
        kept_codes = np.count_nonzero(used[:codes])
        if kept_codes >= max((1 - _FAULTY_SHARE) * codes, 1):
            code_ratio = float(sigmas[:codes] @ sigmas[:codes] / kept_codes)
        worst = int(sigmas.argmax())
        if sigmas[worst] < _OUTLIER_SIGMAS:
            return used, code_ratio, all_sigmas
        used[rows[worst]] = False
        inverse = inverse - np.outer(inverse[worst], inverse[worst]) / inverse[worst, worst]
