"""The index arrays of an epoch: which rows belong to which satellite, and which phases serve which code.

They change only when a signal comes or goes, so one Layout serves many epochs, and `is` tells whether
anything derived from it is still good.
"""

from functools import lru_cache
from itertools import chain, pairwise
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from triblue.estimators.phase_pairs import SignalState, choose_pairs
from triblue_drivers.arrays import Bools, Floats, Ints
from triblue_drivers.epoch import HALF_CYCLE_UNRESOLVED, Epoch
from triblue_drivers.signals import (
    IDS_PER_SYSTEM,
    L1_HZ,
    LIGHT_M_S,
    SIGNAL_BITS,
    SIGNAL_MASK,
    SYSTEMS,
    make_key,
    satellite_of,
    signal_of,
)

_Array = TypeVar("_Array", bound=NDArray[Any])


class Layout:
    def __init__(self, epoch: Epoch, has_code: Bools, has_phase: Bools) -> None:
        self.key: Ints = epoch.key.astype(np.intp)
        self.has_code, self.has_phase = has_code, has_phase
        self.frequency_hz = epoch.frequency_hz
        self.wavelength_m: Floats = np.where(has_phase, LIGHT_M_S / epoch.frequency_hz, np.nan)

        satellite = satellite_of(self.key)
        first = np.ones(len(satellite), bool)
        first[1:] = satellite[1:] != satellite[:-1]
        self.first_row: Ints = first.nonzero()[0]  # of each satellite
        self.satellites: Ints = satellite[self.first_row]
        # SBAS signals are relayed from the ground, and their code and carrier jump on their own.
        self.sbas: Bools = self.satellites // IDS_PER_SYSTEM == SYSTEMS.index("S")
        self.satellite_index: Ints = first.cumsum() - 1  # of each row, into `satellites`
        # A system's signal, whatever the satellite: the key with the system's index in the satellite's place.
        self.signal_type: Ints = make_key(satellite // IDS_PER_SYSTEM, signal_of(self.key))

        states = (self.signal_type * 4 + has_code * 2 + has_phase).astype(np.int16).tobytes()
        bounds = [*(self.first_row * 2).tolist(), len(states)]
        places, names = zip(*(_pairs(states[start:end]) for start, end in pairwise(bounds)), strict=True)
        near, far, paired = np.frombuffer(b"".join(places), np.int16).reshape(-1, 3).T
        base = self.first_row[self.satellite_index]
        self.near: Ints = base + near
        self.far: Ints = base + far
        self.paired: Bools = paired > 0
        self.pair_names: list[str | None] = list(chain.from_iterable(names))
        self.pair_id: Ints = np.where(
            self.paired, self.key[self.near] << SIGNAL_BITS | signal_of(self.key[self.far]), -1
        )
        self.single_band: Bools = self.paired & (near == far)
        self.any_single_band = bool(self.single_band.any())
        self.two_bands: Bools = np.logical_or.reduceat(near != far, self.first_row)  # per satellite
        phases_before = has_phase.cumsum() - has_phase
        self.first_phase: Bools = has_phase & (phases_before == phases_before[base])  # one row per satellite

        # code - near phase - iono_gain * (near phase - far phase) is free of range and ionosphere.
        self.r2: Floats = (L1_HZ / epoch.frequency_hz) ** 2  # ionospheric delay against that at L1
        r2 = self.r2
        spread = np.where(near == far, np.inf, r2[self.far] - r2[self.near])
        self.iono_gain: Floats = np.where(self.paired, (r2 + r2[self.near]) / spread, np.nan)

    @classmethod
    def of(cls, epoch: Epoch, previous: "Layout | None") -> "Layout":
        """The layout of an epoch that has rows; `previous` itself if that still fits."""
        known = epoch.frequency_hz > 0
        has_code = known & (epoch.pseudorange_m > 0)
        has_phase = known & np.isfinite(epoch.phase_cyc) & (epoch.flags & HALF_CYCLE_UNRESOLVED == 0)
        if (
            previous is not None
            and previous.has_phase.tobytes() == has_phase.tobytes()
            and previous.has_code.tobytes() == has_code.tobytes()
            and previous.frequency_hz.tobytes() == epoch.frequency_hz.tobytes()
            and (previous.key == epoch.key).all()
        ):
            return previous
        return cls(epoch, has_code, has_phase)


@lru_cache(maxsize=4096)
def _pairs(states: bytes) -> tuple[bytes, tuple[str | None, ...]]:
    values = np.frombuffer(states, np.int16).tolist()
    signals = tuple(
        SignalState(value >> 2 & SIGNAL_MASK, bool(value & 2), bool(value & 1)) for value in values
    )
    pairs = choose_pairs(values[0] >> 2 + SIGNAL_BITS, signals)
    places = np.array([(pair.near, pair.far, pair.name is not None) for pair in pairs], np.int16)
    return places.tobytes(), tuple(pair.name for pair in pairs)


class RowMap:
    """Moves per-row state from one set of sorted keys to another."""

    def __init__(self, old_key: Ints, new_key: Ints) -> None:
        self._old_row = np.minimum(old_key.searchsorted(new_key), len(old_key) - 1)
        self.kept: Bools = old_key[self._old_row] == new_key

    def carry(self, state: _Array, fill: float = 0) -> _Array:
        """`state`, whose last axis is the old rows, for the new rows."""
        carried: _Array = np.where(self.kept, state.take(self._old_row, axis=-1), fill)  # type: ignore[assignment]
        return carried


# State starts as one row with a key that no signal has, so the first epoch needs no special case.
NO_KEYS: Ints = np.array([-1])
