"""The least squares on ionosphere-free code and phase, over any number of hours.

The unknowns are the position, the wet delay, the other system's offset, a constant for each arc, and each
epoch's clock, which is eliminated first. The hours wait on disk, so memory does not grow with them.
"""

import pickle
from collections import defaultdict
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from triblue.estimators.robust import median
from triblue.geometry.position.estimate import Estimate
from triblue.studies.precise.arcs import Observations
from triblue.studies.precise.model import wet_mapping
from triblue.studies.precise.normal_chain import NormalChain, Solved
from triblue.studies.precise.products import SYSTEM_OF_COLUMN, SYSTEMS
from triblue.studies.precise.recording import hour_of
from triblue_drivers.arrays import Bools, Floats
from triblue_drivers.gnsstime import DAY_S, HOUR_S


class Noise(NamedTuple):
    code_m: float = 1.0  # at the zenith
    phase_m: float = 0.008
    wet_walk_m2_s: float = 3e-9
    outlier_sigmas: float = 4.0  # a residual beyond this loses weight
    # Multipath and the products' errors last about this long, so epochs within it do not average them out.
    correlation_s: float = 600.0
    # Each hour's prior sigmas. They only keep the equations solvable where the data says nothing.
    wet_m: float = 1.0
    position_m: float = 1000.0
    system_offset_m: float = 1000.0


NOISE = Noise()
_NODE_S = 1800  # the wet delay is linear between nodes this far apart
_NODES = HOUR_S // _NODE_S + 1
_POSITION, _OFFSET, _WET, _FIRST_ARC = slice(0, 3), 3, slice(4, 4 + _NODES), 4 + _NODES  # an hour's unknowns
_CODE, _PHASE = 0, 1
_MEDIAN_SATELLITES = 4  # on average over an hour. With fewer, one satellite's bias is the median


class Held(NamedTuple):
    """A given position."""

    offset_m: Floats  # from the point for which the ranges were modelled
    for_phases: bool  # and not only for the codes


class Adjusted(NamedTuple):
    """Arrays have an element per epoch."""

    time_s: Floats
    clock_m: Floats
    variance_m2: Floats
    is_carried: Bools
    offset_m: Floats  # of the antenna, from the point for which the ranges were modelled
    covariance_m2: Floats
    phase_misfit: float  # the RMS of the phases' residuals, in units of their sigmas
    code_wander_m: dict[str, float]  # by system: the range of the hourly medians of its codes' residuals


class _Hour(NamedTuple):
    observations: Observations
    interval_s: float
    trust: Floats  # [code or phase, observation]: 1, or less for an outlier


class _Equations(NamedTuple):
    """Of one hour, with each epoch's weighted mean taken out, which is to say its clock."""

    names: list[Hashable]
    rows: Floats  # [code or phase, observation, unknown]. One more column holds what was measured
    sigma_m: Floats
    weight: Floats
    means: Floats  # [epoch, unknown], with that column too
    epoch_weight: Floats


class Adjustment:
    def __init__(self, folder: Path, system: str) -> None:
        """`folder` is empty. The codes of `system` set the clock's level."""
        self._folder, self._system = folder, system
        self.hours = 0

    def add(self, observations: Observations, interval_s: float) -> None:
        hours = [hour_of(time_s) for time_s in observations.time_s.tolist()]
        firsts = np.unique(hours, return_index=True)[1].tolist()
        for first, end in zip(firsts, [*firsts[1:], len(hours)], strict=True):
            part = observations.epochs(first, end)
            self._store(self.hours, _Hour(part, interval_s, np.ones((2, len(part.epoch)))))
            self.hours += 1

    def solve(self, held: Held | None = None) -> Adjusted:
        """Each call weighs down the outliers that it finds, for the next."""
        chain = NormalChain()
        for number in range(self.hours):
            equations = _equations(self._load(number), self._system, held)
            chain.add(equations.names, *_normal_equations(equations))
        by_hour, misfits, counts = [], 0.0, 0
        code_misses_m: dict[str, list[float]] = defaultdict(list)
        for number, solved in zip(reversed(range(self.hours)), chain.backwards(), strict=True):
            hour = self._load(number)
            equations = _equations(hour, self._system, held)
            residuals_m = equations.rows @ np.append(-solved.values, 1.0)
            sigmas = np.abs(residuals_m) / equations.sigma_m
            for system in SYSTEMS:
                is_own = SYSTEM_OF_COLUMN[hour.observations.satellite] == system
                if is_own.sum() * hour.interval_s >= _MEDIAN_SATELLITES * HOUR_S:
                    code_misses_m[system].append(median(residuals_m[_CODE, is_own]))
            trust = (NOISE.outlier_sigmas / np.maximum(sigmas, NOISE.outlier_sigmas)) ** 2
            self._store(number, hour._replace(trust=trust))
            misfits, counts = misfits + (sigmas**2 * trust)[_PHASE].sum(), counts + sigmas.shape[1]
            by_hour.append(_clocks(hour, equations, solved))
        time_s, clock_m, variance_m2, is_carried = (
            np.concatenate(f[::-1]) for f in zip(*by_hour, strict=True)
        )
        covariance_m2 = solved.covariance[_POSITION, _POSITION] * _epochs_alike(hour)
        misfit = float(np.sqrt(misfits / counts))
        wander_m = {system: float(np.ptp(misses_m)) for system, misses_m in code_misses_m.items()}
        return Adjusted(
            time_s,
            clock_m,
            variance_m2,
            is_carried,
            solved.values[_POSITION],
            covariance_m2,
            misfit,
            wander_m,
        )

    def hourly_offsets(self) -> Iterator[Estimate]:
        """The antenna's offset as each hour by itself gives it. Outliers widen its sigma."""
        for number in range(self.hours):
            equations = _equations(self._load(number), self._system, None)
            normal, right = _normal_equations(equations)
            covariance = np.linalg.inv(normal).astype(np.float64)
            values = covariance @ right
            sigmas = equations.rows[_PHASE] @ np.append(-values, 1.0) / equations.sigma_m[_PHASE]
            # Each arc and each epoch's clock has taken up one of the phases.
            freedom = len(sigmas) - len(values) - len(equations.means)
            if freedom > 0:
                scale = max(sigmas @ sigmas / freedom, 1.0)
                yield Estimate.of(values[_POSITION], covariance[_POSITION, _POSITION] * scale, HOUR_S)

    def _store(self, number: int, hour: _Hour) -> None:
        (self._folder / str(number)).write_bytes(pickle.dumps(hour))

    def _load(self, number: int) -> _Hour:
        hour: _Hour = pickle.loads((self._folder / str(number)).read_bytes())
        return hour


def _equations(hour: _Hour, system: str, held: Held | None) -> _Equations:
    seen = hour.observations
    arcs, arc_place = np.unique(seen.arc, return_inverse=True)
    start_s = hour_of(seen.time_s[0]) * HOUR_S
    nodes_s = start_s + _NODE_S * np.arange(_NODES)
    # Each day's products have a datum of their own between the systems.
    names: list[Hashable] = ["x", "y", "z", ("offset", start_s // DAY_S)]
    names += [*(("wet", node_s) for node_s in nodes_s.tolist()), *arcs.tolist()]

    rows = np.zeros((2, len(seen.epoch), len(names) + 1))
    rows[..., -1] = seen.code_m, seen.phase_m
    for kind in _CODE, _PHASE:
        if held and (kind == _CODE or held.for_phases):
            rows[kind, :, -1] += seen.towards @ held.offset_m
        else:
            rows[kind, :, _POSITION] = -seen.towards
    rows[_CODE, :, _OFFSET] = SYSTEM_OF_COLUMN[seen.satellite] != system
    nearness = np.maximum(1 - np.abs(seen.time_s[seen.epoch, None] - nodes_s) / _NODE_S, 0.0)
    rows[..., _WET] = nearness * wet_mapping(seen.sin_elevation)[:, None]
    rows[_PHASE, np.arange(len(arc_place)), _FIRST_ARC + arc_place] = 1.0

    sigma_m = np.outer([NOISE.code_m, NOISE.phase_m], np.sqrt((1 + seen.sin_elevation**-2) / 2))
    weight = hour.trust / sigma_m**2
    firsts = seen.epoch.searchsorted(np.arange(len(seen.time_s)))
    epoch_weight = np.add.reduceat(weight.sum(axis=0), firsts)
    means = np.add.reduceat(np.einsum("ko,kou->ou", weight, rows), firsts) / epoch_weight[:, None]
    rows -= means[seen.epoch]
    return _Equations(names, rows, sigma_m, weight, means, epoch_weight)


def _normal_equations(equations: _Equations) -> tuple[Floats, Floats]:
    weighted = (equations.rows * np.sqrt(equations.weight)[..., None]).reshape(-1, len(equations.names) + 1)
    products = weighted.T @ weighted
    normal, right = products[:-1, :-1], products[:-1, -1]
    walk = np.diff(np.eye(_NODES), axis=0)
    normal[_WET, _WET] += walk.T @ walk / (NOISE.wet_walk_m2_s * _NODE_S) + np.eye(_NODES) / NOISE.wet_m**2
    normal[_POSITION, _POSITION] += np.eye(3) / NOISE.position_m**2
    normal[_OFFSET, _OFFSET] += 1 / NOISE.system_offset_m**2
    return normal, right


def _clocks(hour: _Hour, equations: _Equations, solved: Solved) -> tuple[Floats, Floats, Floats, Bools]:
    design, measured_m = equations.means[:, :-1], equations.means[:, -1]
    clock_m = hour.observations.rough_clock_m + measured_m - design @ solved.values
    of_unknowns_m2 = np.vecdot(design @ solved.covariance, design) * _epochs_alike(hour)
    return (
        hour.observations.time_s,
        clock_m,
        1 / equations.epoch_weight + of_unknowns_m2,
        hour.observations.is_carried,
    )


def _epochs_alike(hour: _Hour) -> float:
    return max(NOISE.correlation_s / hour.interval_s, 1.0)
