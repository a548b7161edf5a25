"""Each code's offset from the reference pair, learned as the data comes.

Satellite and receiver delay every signal differently, by more than the BLUE gains. Two codes on two bands
fix time and ionosphere, and so predict every other code. A code's offset is the weighted running mean of
what it differs from that prediction. With the offsets taken out, the estimate has the pair's mean whichever
signals take part. Pánek and Kuna assume signals without bias, so this step is not in their paper.

An offset starts anew when its code is suddenly far from it, or has stood apart for a while: a satellite was
replaced, or someone changed a receiver or its delays. `_learn` is that rule. `Offsets` applies it to the rows
of each epoch, and `NamedOffsets` to tracks and links.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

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


class OffsetRules(NamedTuple):
    """The memories are in the unit of a sample's span, and the limits in that of the offsets."""

    memory: float  # of the offset
    drift_memory: float  # of the mean miss, which shows that an offset has moved a little
    max_drift: float  # a larger mean miss is such a move
    max_miss: float  # a sample that is further off is no noise


# Seconds of tracking and metres. Six hours is about one pass, multipath averages out in ten minutes, and
# broadcast biases wander by a metre.
_EPOCH_RULES = OffsetRules(memory=6 * 3600.0, drift_memory=600.0, max_drift=1.0, max_miss=50.0)
# Tracks and nanoseconds. One satellite has 100 tracks in about four days. A track's noise is under 2 ns,
# so a larger miss is another bias: a new satellite under an old name, or a changed receiver.
TRACK_RULES = OffsetRules(memory=100, drift_memory=8, max_drift=3.0, max_miss=10.0)


def link_rules(memory: float) -> OffsetRules:
    """Points and nanoseconds. Multipath stays below the drift, and a miss is judged on all satellites."""
    return OffsetRules(memory, drift_memory=0.06 * memory, max_drift=2.0, max_miss=math.inf)


_DRIFT_SIGMAS = 3.0  # of one sample, by which a known noise widens `max_drift`
_ERRORS_LAST_S = 120.0  # samples closer than this are not independent
_FORGOTTEN_AFTER_S = 30 * 86_400.0  # by then the satellite's number may have gone to another
_MIN_WEIGHT = 1e-30  # keeps a code that has no sample yet from dividing by zero

_OFFSET, _WEIGHT, _DRIFT, _SEEN = range(4)


class StoredOffset(Struct, array_like=True, omit_defaults=True):
    """In the units of its rules. It is stored under the name of its code, such as `G07 5Q` or `L5C`."""

    offset: float
    weight: float
    drift: float = 0.0  # the mean miss
    seen_gps_s: float = 0.0  # kept by `Offsets` only


def pair_share(first_hz: float, second_hz: float, carrier_hz: float) -> float:
    """Whatever the ionosphere, a pair predicts `first + share * (second - first)` at this carrier."""
    return (carrier_hz**-2 - first_hz**-2) / (second_hz**-2 - first_hz**-2)


def pair_prediction(
    first: float, second: float, first_hz: float, second_hz: float, carrier_hz: float
) -> float:
    return first + pair_share(first_hz, second_hz, carrier_hz) * (second - first)


def _learn(
    state: Floats,
    rules: OffsetRules,
    *,
    apart: Floats,
    measured: Bools,
    clean: Bools,
    span: float,
    variance: Floats | None,
) -> Bools:
    """Updates the offset, weight and drift in `state`, and returns which samples were used.

    A sample that is `measured` and not `clean` counts only where there is nothing better. Without a
    `variance`, all have equal weight.
    """
    max_drift_squared = rules.max_drift**2 + (0.0 if variance is None else _DRIFT_SIGMAS**2 * variance)
    offset, weight, drift = state[_OFFSET], state[_WEIGHT], state[_DRIFT]
    miss = (apart - offset) * measured
    drift += (miss - drift) * (span / rules.drift_memory) * clean
    # A spike is part of the variance, and a miss that it explains says nothing against the offset.
    far = (np.abs(miss) > rules.max_miss) & (clean | (miss * miss > max_drift_squared))
    moved = far | (drift * drift > max_drift_squared)
    fresh = measured & (moved | (weight == 0))
    weight[fresh] = drift[fresh] = 0.0
    used: Bools = fresh | clean
    added = used * (span if variance is None else span / variance)
    weight += added - used * weight * (span / rules.memory)
    offset += miss * added / np.maximum(weight, _MIN_WEIGHT)
    return used


class NamedOffsets:
    """Offsets by name. The rules' memories count samples."""

    def __init__(self, rules: OffsetRules, stored: Mapping[str, StoredOffset] | None = None) -> None:
        self._rules = rules
        self._states = {name: [kept.offset, kept.weight, kept.drift] for name, kept in (stored or {}).items()}

    def get(self, name: str) -> float | None:
        return self._states[name][_OFFSET] if name in self._states else None

    def samples(self, name: str) -> float:
        """How many the offset rests on, as far as they are remembered."""
        return self._states[name][_WEIGHT] if name in self._states else 0.0

    def explains(self, name: str, apart: float) -> bool:
        """Whether there is an offset, and this sample is near it."""
        offset = self.get(name)
        return offset is not None and abs(apart - offset) <= self._rules.max_miss

    def learn(self, apart: Mapping[str, float], variance: float = 1.0) -> None:
        """Takes one sample of each: the code less what the reference predicts for it.

        `variance` is relative to that of a usual sample.
        """
        if not apart:
            return
        state = np.array([self._states.get(name, [0.0, 0.0, 0.0]) for name in apart]).T
        every = np.ones(len(apart), bool)
        _learn(
            state,
            self._rules,
            apart=np.array(list(apart.values())),
            measured=every,
            clean=every,
            span=1.0,
            variance=None if variance == 1 else np.full(len(apart), variance),
        )
        self._states.update(zip(apart, state.T.tolist(), strict=True))

    def forget(self) -> None:
        self._states = {}

    def snapshot(self) -> dict[str, StoredOffset]:
        return {name: StoredOffset(*state) for name, state in self._states.items()}


class Offsets:
    """By satellite and signal. They come from raw codes, so a change of calibration leaves them true."""

    def __init__(self, stored: Mapping[str, StoredOffset] | None = None) -> None:
        by_key = {_key_of(name): kept for name, kept in (stored or {}).items()}
        self._key: Ints = np.array(sorted(by_key), np.intp)
        columns = [
            (kept.offset, kept.weight, kept.drift, kept.seen_gps_s) for _, kept in sorted(by_key.items())
        ]
        self._all: Floats = np.array(columns, float).reshape(-1, 4).T.copy()
        # The selected rows are worked on in a copy, and `_place` tells where they belong in `_all`.
        self._place: Ints = np.zeros(0, np.intp)
        self._rows: Floats = np.zeros((4, 0))

    def select(self, key: Ints, gps_s: float) -> Bools:
        """Makes these the rows that the other methods work on. Returns which have an offset."""
        self._all[:, self._place] = self._rows
        self._place = self._key.searchsorted(key)
        if self._place[-1] >= len(self._key) or (self._key[self._place] != key).any():
            every_key = np.array(sorted({*self._key.tolist(), *key.tolist()}))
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
        used = _learn(
            self._rows,
            _EPOCH_RULES,
            apart=apart_m,
            measured=measured,
            clean=clean,
            span=span_s,
            variance=variance_m2,
        )
        self._rows[_SEEN][used] = gps_s
        offset_m: Floats = self._rows[_OFFSET]
        return offset_m

    def uncertainty_m2(self, variance_m2: Floats) -> Floats:
        """Of each offset. A new one is as uncertain as its first sample."""
        weight_s_m2 = np.maximum(self._rows[_WEIGHT], _MIN_WEIGHT)
        uncertainty_m2: Floats = np.fmin(_ERRORS_LAST_S / weight_s_m2, variance_m2)
        return uncertainty_m2

    def snapshot(self) -> dict[str, StoredOffset]:
        self._all[:, self._place] = self._rows
        learned = self._all[_WEIGHT] > 0
        key = self._key[learned]
        sats, signals = SATELLITE_NAMES[satellite_of(key)].tolist(), SIGNAL_NAMES[signal_of(key)].tolist()
        states = self._all[:, learned].T.tolist()
        return {
            f"{sat} {signal}": StoredOffset(*state)
            for sat, signal, state in zip(sats, signals, states, strict=True)
        }


def _key_of(name: str) -> int:
    sat, signal = name.split()
    return make_key(satellite_id(sat), signal_id(signal))
