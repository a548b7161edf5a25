"""The random errors of the measurements, with a column per satellite and signal.

Each draw is seeded by what it belongs to (a block of epochs, a moment, a track), so that epochs can be
asked for in any order.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from triblue.cggtts.schedule import running_or_next
from triblue.simulator.scenario import Scenario
from triblue_drivers.arrays import Floats
from triblue_drivers.signals import LIGHT_M_S

_CODE, _PHASE, _MULTIPATH, _TRACK, _SATELLITE = range(5)
_HALF_PAUSE_S = 90
_BANDS_WITHOUT_GROUP_DELAY = ("G5", "E6", "E8")


class RandomErrors:
    def __init__(self, scenario: Scenario, sats: Sequence[str], signals: Sequence[str]) -> None:
        """`sats` and `signals` (as G1C) name each column."""
        self._scenario = scenario
        self._columns = len(sats)
        self._code_m = _per_signal(scenario.code_noise_m, signals)
        self._multipath_m = _per_signal(scenario.multipath_m, signals)
        self._sat = np.unique(sats, return_inverse=True)[1]
        carriers = [sat + signal[1] for sat, signal in zip(sats, signals, strict=True)]
        self._carrier = np.unique(carriers, return_inverse=True)[1]
        sky_s = [
            np.random.default_rng([_SATELLITE, *carrier.encode()]).normal(
                0, scenario.satellite_bias_ns * 1e-9
            )
            if signal[:2] in _BANDS_WITHOUT_GROUP_DELAY
            else 0.0
            for carrier, signal in zip(carriers, signals, strict=True)
        ]
        self.bias_m: Floats = LIGHT_M_S * (sky_s + 1e-9 * _per_signal(scenario.signal_bias_ns, signals))

    def code_noise_m(self, block: int, epochs: int) -> Floats:
        return self._code_m * self._draw(_CODE, block, epochs)

    def phase_noise_m(self, block: int, epochs: int) -> Floats:
        return self._scenario.phase_noise_m * self._draw(_PHASE, block, epochs)

    def multipath_m(self, elapsed_s: Floats) -> Floats:
        """Independent values at even spacing, blended so that the variance is the same in between."""
        before, fraction = np.divmod(elapsed_s / self._scenario.multipath_time_s, 1.0)
        knots = np.union1d(before, before + 1)
        values = np.array([self._correlated(int(knot)) for knot in knots])
        at, turn = knots.searchsorted(before), fraction[:, None] * math.pi / 2
        blend: Floats = np.cos(turn) * values[at] + np.sin(turn) * values[at + 1]
        return self._multipath_m * blend

    def track_error_m(self, elapsed_s: Floats) -> Floats:
        """Constant through each track of the BIPM schedule; it changes in the pause between two."""
        if not self._scenario.track_error_ns:
            return np.zeros((len(elapsed_s), self._columns))
        unix_s = self._scenario.start.unix_s() + elapsed_s - _HALF_PAUSE_S
        tracks, at = np.unique([running_or_next(time_s) for time_s in unix_s.tolist()], return_inverse=True)
        draws = np.array([self._draw(_TRACK, int(track), 1)[0] for track in tracks])
        error_m: Floats = draws[at] * self._scenario.track_error_ns * 1e-9 * LIGHT_M_S
        return error_m

    def _correlated(self, knot: int) -> Floats:
        of_sat, of_carrier, own = self._draw(_MULTIPATH, knot, 3)
        across, within = self._scenario.multipath_correlation, self._scenario.correlation_in_band
        shared = (
            math.sqrt(across) * of_sat[self._sat] + math.sqrt(within - across) * of_carrier[self._carrier]
        )
        mixed: Floats = shared + math.sqrt(1 - within) * own
        return mixed

    def _draw(self, kind: int, number: int, rows: int) -> Floats:
        return np.random.default_rng([self._scenario.seed, kind, number]).standard_normal(
            (rows, self._columns)
        )


def _per_signal(value: float | Mapping[str, float], signals: Sequence[str]) -> Floats:
    return np.array([value.get(name, 0.0) if isinstance(value, Mapping) else value for name in signals])
