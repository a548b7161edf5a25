"""Each code's offset from its satellite's reference pair, learned causally.

Satellite and receiver delay every signal differently, by more than the BLUE gains. The offset is a weighted
running mean of the code less what the pair predicts for its frequency. It holds no calibration, so stored
offsets stay true when the delays in the config change.
"""

import numpy as np
from msgspec import Struct

from triblue_drivers.arrays import Bools, Floats, Ints
from triblue_drivers.signals import (
    SATELLITE_NAMES,
    SIGNAL_NAMES,
    SYSTEMS,
    make_key,
    satellite_id,
    satellite_of,
    signal_id,
    signal_of,
    system_of,
)

_MEMORY_S = 6 * 3600.0  # of tracking
_ERRORS_LAST_S = 120.0  # samples closer than this are not independent
_FORGOTTEN_AFTER_S = 30 * 86_400.0
# An offset is learned anew when its signal has stood apart for minutes, or is suddenly far away.
_DRIFT_S, _DRIFT_SIGMAS, _SMALLEST_DRIFT_M = 600.0, 3.0, 1.0
_LARGEST_MISS_M = 50.0
_OFFSET, _WEIGHT, _DRIFT, _SEEN = range(4)


class StoredOffset(Struct, array_like=True):
    sat: str
    signal: str
    offset_m: float
    weight_s_m2: float
    seen_gps_s: float


class Offsets:
    def __init__(self, stored: list[StoredOffset] | None = None) -> None:
        by_key = {make_key(satellite_id(each.sat), signal_id(each.signal)): each for each in stored or ()}
        self._key: Ints = np.array(sorted(by_key), np.intp)
        kept = [by_key[key] for key in self._key.tolist()]
        columns = [(each.offset_m, each.weight_s_m2, 0.0, each.seen_gps_s) for each in kept]
        self._all: Floats = np.array(columns, float).reshape(-1, 4).T.copy()
        self._place: Ints = np.zeros(0, np.intp)
        self._rows: Floats = np.zeros((4, 0))

    def select(self, key: Ints, gps_s: float) -> Bools:
        """Makes these the rows that the other methods work on. Returns which have an offset."""
        self._all[:, self._place] = self._rows
        self._place = self._key.searchsorted(key)
        if self._place[-1] >= len(self._key) or np.count_nonzero(self._key[self._place] != key):
            every_key = np.array(sorted({*self._key.tolist(), *key.tolist()}), np.intp)
            every = np.zeros((4, len(every_key)))
            every[:, every_key.searchsorted(self._key)] = self._all
            self._key, self._all, self._place = every_key, every, every_key.searchsorted(key)
        self._rows = self._all.take(self._place, 1)
        self._rows *= np.abs(gps_s - self._rows[_SEEN]) < _FORGOTTEN_AFTER_S
        learned: Bools = self._rows[_WEIGHT] > 0
        return learned

    def forget(self, system: str) -> None:
        """Call `select` afterwards."""
        self._all[:, self._place] = self._rows
        self._all[:, system_of(self._key) == SYSTEMS.index(system)] = 0.0
        self._rows = self._all[:, self._place]

    def learn(
        self, apart_m: Floats, variance_m2: Floats, measured: Bools, clean: Bools, span_s: float, gps_s: float
    ) -> Floats:
        """`apart_m` is code less the pair's prediction where `measured`; `clean` are those with no spike."""
        offset_m, weight, drift_m, seen_s = self._rows
        miss_m = (apart_m - offset_m) * measured
        drift_m += (miss_m - drift_m) * (span_s / _DRIFT_S) * clean
        moved = drift_m * drift_m > _DRIFT_SIGMAS**2 * variance_m2 + _SMALLEST_DRIFT_M**2
        fresh = measured & (moved | (np.abs(miss_m) > _LARGEST_MISS_M) | (weight == 0))
        if np.count_nonzero(fresh):
            weight[fresh] = drift_m[fresh] = 0.0
        used = fresh | clean
        added = used * (span_s / variance_m2)
        weight += added - used * weight * (span_s / _MEMORY_S)
        offset_m += miss_m * added / np.maximum(weight, 1e-30)
        seen_s[used] = gps_s
        learned_m: Floats = offset_m
        return learned_m

    def uncertainty_m2(self, variance_m2: Floats) -> Floats:
        """Of each offset. A new one is as uncertain as its first sample."""
        uncertainty_m2: Floats = np.fmin(_ERRORS_LAST_S / self._rows[_WEIGHT], variance_m2)
        return uncertainty_m2

    def snapshot(self) -> list[StoredOffset]:
        self._all[:, self._place] = self._rows
        learned = self._all[_WEIGHT] > 0
        key = self._key[learned]
        names = SATELLITE_NAMES[satellite_of(key)].tolist(), SIGNAL_NAMES[signal_of(key)].tolist()
        return list(map(StoredOffset, *names, *self._all[[_OFFSET, _WEIGHT, _SEEN]][:, learned].tolist()))
