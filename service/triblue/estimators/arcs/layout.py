"""The index arrays of an epoch: which rows belong to which satellite, and which phases serve which code.

They change only when a signal comes or goes, so one Layout serves many epochs, and `is` tells whether
anything derived from it is still good.
"""

from collections.abc import Iterable
from copy import copy
from functools import lru_cache
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from triblue.estimators.arcs.phase_pairs import SignalState, choose_pairs
from triblue_drivers.arrays import Bools, Floats, Ints
from triblue_drivers.epoch import HALF_CYCLE_UNRESOLVED, Epoch
from triblue_drivers.signals import (
    IDS_PER_SYSTEM,
    LIGHT_M_S,
    SIGNAL_BITS,
    SIGNAL_MASK,
    SYSTEMS,
    ionosphere_scale,
    make_key,
    satellite_of,
    signal_of,
)

_SBAS = SYSTEMS.index("S")


class Layout:
    """Arrays are per row unless they say otherwise."""

    def __init__(self, epoch: Epoch, has_code: Bools, codes: bytes) -> None:
        self.codes = codes  # equal for layouts that differ only in their phases
        self.key: Ints = epoch.key.astype(np.intp, copy=False)
        self.has_code, self.frequency_hz = has_code, epoch.frequency_hz
        self.r2: Floats = ionosphere_scale(epoch.frequency_hz)

        satellite = satellite_of(self.key)
        first = np.empty(len(satellite), bool)
        first[0] = True
        np.not_equal(satellite[1:], satellite[:-1], out=first[1:])
        self.first_row: Ints = first.nonzero()[0]  # per satellite, as are the next three
        self.satellites: Ints = satellite[self.first_row]
        self.system: Ints = self.satellites // IDS_PER_SYSTEM
        # SBAS signals are relayed from the ground, and their code and carrier jump on their own.
        self.sbas: Bools = self.system == _SBAS
        self.satellite_index: Ints = self.satellites.searchsorted(satellite)
        self.base_row: Ints = self.first_row[self.satellite_index]
        # A system's signal, whatever the satellite: the key with the system's index in the satellite's place.
        self.signal_type: Ints = make_key(self.system[self.satellite_index], signal_of(self.key))
        self._spans = list(pairwise([*(self.first_row * 2).tolist(), 2 * len(satellite)]))

    @classmethod
    def of(cls, epoch: Epoch, previous: "Layout | None") -> "Layout":
        """The layout of an epoch that has rows; `previous` itself if that still fits."""
        # On a clock that is over 65 ms behind, pseudoranges are negative.
        has_code = np.abs(epoch.pseudorange_m) * epoch.frequency_hz > 0
        has_phase = np.isfinite(epoch.phase_cyc * epoch.frequency_hz)
        has_phase &= (epoch.flags & HALF_CYCLE_UNRESOLVED) == 0
        codes = epoch.key.tobytes() + epoch.frequency_hz.tobytes() + has_code.tobytes()
        if previous is None or codes != previous.codes:
            layout = cls(epoch, has_code, codes)
        elif has_phase.tobytes() == previous.has_phase.tobytes():
            return previous
        else:
            layout = copy(previous)
        layout._pair_phases(has_phase)
        return layout

    @property
    def pair_names(self) -> Iterable[str | None]:
        return chain.from_iterable(self._pair_names)

    def by_satellite(self, flag: Bools) -> list[bytes]:
        """For each satellite, its rows' signal types, codes and `flag`, as a key for a cache."""
        states = (self.signal_type * 4 + (self.has_code << 1 | flag)).astype(np.int16).tobytes()
        return [states[start:end] for start, end in self._spans]

    def _pair_phases(self, has_phase: Bools) -> None:
        self.has_phase = has_phase
        self.wavelength_m: Floats = np.where(has_phase, LIGHT_M_S / self.frequency_hz, np.nan)
        places, flags, names, two_bands = zip(*map(_pairs, self.by_satellite(has_phase)), strict=True)
        near, far, pair_id = np.frombuffer(b"".join(places), np.intp).reshape(-1, 3).T
        self.near: Ints = self.base_row + near  # the rows of the two phases that serve each code
        self.far: Ints = self.base_row + far
        self.pair_id: Ints = pair_id  # the same while the pair is; -1 where there is none
        self._pair_names = names
        paired, single_band, first_phase = np.frombuffer(b"".join(flags), bool).reshape(-1, 3).T.copy()
        self.paired: Bools = paired
        self.single_band: Bools = single_band
        self.first_phase: Bools = first_phase  # one row of each satellite that has a phase
        self.any_single_band = bool(np.count_nonzero(self.single_band))
        self.two_bands: Bools = np.frombuffer(bytes(two_bands), bool)  # per satellite

        # code - near phase - iono_gain * (near phase - far phase) is free of range and ionosphere.
        near_r2 = self.r2[self.near]
        spread = self.r2[self.far] - near_r2
        spread[self.single_band] = np.inf
        spread[~self.paired] = np.nan
        self.iono_gain: Floats = (self.r2 + near_r2) / spread


class SatelliteStates(NamedTuple):
    """One element of `Layout.by_satellite`, unpacked."""

    system: int
    signals: tuple[SignalState, ...]

    @classmethod
    def of(cls, states: bytes) -> "SatelliteStates":
        values = np.frombuffer(states, np.int16).tolist()
        signals = (
            SignalState(value >> 2 & SIGNAL_MASK, bool(value & 2), bool(value & 1)) for value in values
        )
        return cls(values[0] >> 2 + SIGNAL_BITS, tuple(signals))


@lru_cache(maxsize=4096)
def _pairs(states: bytes) -> tuple[bytes, bytes, tuple[str | None, ...], bool]:
    """One satellite's part of the arrays, as bytes: joining those is far quicker than joining arrays."""
    system, signals = SatelliteStates.of(states)
    pairs = choose_pairs(system, signals)
    first_phase = next((place for place, signal in enumerate(signals) if signal.has_phase), None)
    places = [
        (near, far, make_key(signals[near].signal, signals[far].signal) if name else -1)
        for near, far, name in pairs
    ]
    flags = [
        (bool(name), bool(name) and near == far, place == first_phase)
        for place, (near, far, name) in enumerate(pairs)
    ]
    names, two_bands = tuple(pair.name for pair in pairs), any(pair.near != pair.far for pair in pairs)
    return np.array(places, np.intp).tobytes(), np.array(flags).tobytes(), names, two_bands
