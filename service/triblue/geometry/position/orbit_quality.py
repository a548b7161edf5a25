"""How much worse than usual each system's broadcast orbits are, as a survey learns it.

Two things show it: phases that drift from their model, and an orbit that jumps when its ephemeris is renewed.
Arrays of results have an element per system.
"""

import math

import numpy as np

from triblue.geometry.orbit import position_m
from triblue_drivers.arrays import Floats, Ints
from triblue_drivers.ephemeris import Ephemeris
from triblue_drivers.gnsstime import DAY_S, HOUR_S, GpsTime
from triblue_drivers.signals import SYSTEMS

_TREND_S = 450.0  # misses are summed over this time, so that short steps show a slow drift as long ones do
_MIN_PHASES, _MAX_FACTOR = 4, 1e3
_KEPT_JUMPS = 100  # about a day's of GPS
# Up to these, the filter's own sigmas cover its errors.
_USUAL_FACTOR, _USUAL_JUMP_M = 2.5, 1.0
# The position's error for each time that the range errors are their usual size, and for each metre of jump.
_ERROR_PER_FACTOR_M, _ERROR_PER_JUMP = 0.5, 0.3


class OrbitQuality:
    def __init__(self) -> None:
        self.factor: Floats = np.ones(len(SYSTEMS))  # on the variance of the range errors, at present
        self._mean_factor: Floats = np.ones(len(SYSTEMS))
        self._span_s = 0.0
        self._trends: dict[int, float] = {}  # by satellite: its phase's recent misses, in sigmas
        self._jumps_m: list[list[float]] = [[] for _ in SYSTEMS]

    def position_error_m(self, system: int) -> float:
        """What the orbits add to the error of a position that rests on this system."""
        drift_m2 = _ERROR_PER_FACTOR_M**2 * max(self._mean_factor[system] - _USUAL_FACTOR, 0.0)
        jump_m = float(np.median(self._jumps_m[system] or [0.0]))
        return math.sqrt(max(drift_m2, _ERROR_PER_JUMP**2 * (jump_m**2 - _USUAL_JUMP_M**2)))

    def scale(self, ratio: Floats) -> None:
        self.factor = np.clip(self.factor * ratio, 1.0, _MAX_FACTOR)

    def learn_misses(self, satellite: Ints, system: Ints, sigmas: Floats, elapsed_s: float) -> None:
        """`sigmas` are one step's misses of the phases; NaN where there is none."""
        kept = math.exp(-elapsed_s / _TREND_S)
        trends = np.array([self._trends.get(sat, 0.0) for sat in satellite.tolist()])
        trends = kept * trends + math.sqrt(1 - kept**2) * sigmas
        self._trends = dict(zip(satellite.tolist(), np.nan_to_num(trends).tolist(), strict=True))
        self.scale(1 + min(elapsed_s / HOUR_S, 1.0) * (variance_ratios(system, trends) - 1))
        self._span_s = min(self._span_s + elapsed_s, DAY_S)
        self._mean_factor += min(elapsed_s / self._span_s, 1.0) * (self.factor - self._mean_factor)

    def learn_renewal(self, old: Ephemeris, new: Ephemeris, time: GpsTime) -> None:
        jumps_m = self._jumps_m[SYSTEMS.index(new.sat[0])]
        jumps_m.append(math.dist(position_m(old, time), position_m(new, time)))
        del jumps_m[:-_KEPT_JUMPS]


def variance_ratios(system: Ints, sigmas: Floats) -> Floats:
    """The mean square of each system's misses but the worst, and 1 if they are too few to tell."""
    ratios = np.ones(len(SYSTEMS))
    for one_system in set(system.tolist()):
        own = sigmas[(system == one_system) & np.isfinite(sigmas)]
        if len(own) >= _MIN_PHASES:
            ratios[one_system] = np.sort(np.square(own))[:-1].mean()
    return ratios
