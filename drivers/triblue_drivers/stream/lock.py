"""Turns a receiver's lock times into slip flags."""

import numpy as np
from numpy.typing import NDArray

from triblue_drivers.arrays import Floats, Ints
from triblue_drivers.epoch import HALF_CYCLE_APPLIED, SLIP

_LOCK_ROUNDING_S = 0.1


class LockWatch:
    """A slip is a lock time that fell or is zero, or a half-cycle correction that changed.

    Equal lock times are no slip, because they saturate. A slip seen while the phase is missing is held until
    the next valid phase. Lock times under `exact_below_s` are true to a tenth of a second, so one that is
    shorter than the time since the signal was last seen is a slip too, even if it rose.
    """

    def __init__(self, exact_below_s: float = 0.0) -> None:
        self._exact_below_s = exact_below_s
        # Every key seen so far, sorted, with an end marker that no search passes.
        self._key: Ints = np.array([np.iinfo(np.int32).max])
        self._lock_s: Floats = np.full(1, np.nan)
        self._seen_s: Floats = np.full(1, np.nan)
        self._flags = np.zeros(1, np.uint8)
        self._last_places: tuple[Ints, Ints] | None = None

    def flags(
        self, key: Ints, phase_cyc: Floats, lock_s: Floats, flags: NDArray[np.uint8], time_s: float = np.nan
    ) -> NDArray[np.uint8]:
        """`flags` with SLIP set where due. `key` is sorted and unique; an unknown lock time is NaN."""
        # Decoders hand in the same array for as long as they track the same signals.
        if self._last_places is None or self._last_places[0] is not key:
            self._last_places = key, self._places(key, flags)
        at = self._last_places[1]
        before = self._flags[at]
        lost = (lock_s < self._lock_s[at]) | (lock_s == 0) | ((before ^ flags) & HALF_CYCLE_APPLIED != 0)
        if self._exact_below_s:
            lost |= lock_s < np.minimum(time_s - _LOCK_ROUNDING_S - self._seen_s[at], self._exact_below_s)
            self._seen_s[at] = time_s
        slip = ((before | flags) & SLIP) | lost
        has_phase = ~np.isnan(phase_cyc)
        others = flags & (0xFF ^ SLIP)
        self._lock_s[at] = lock_s
        self._flags[at] = others | (slip & ~has_phase)
        marked: NDArray[np.uint8] = others | (slip & has_phase)
        return marked

    def _places(self, key: Ints, flags: NDArray[np.uint8]) -> Ints:
        """Where each key's state is kept, after making room for the new ones."""
        at = self._key.searchsorted(key)
        new = self._key[at] != key
        if new.any():
            self._key = np.insert(self._key, at[new], key[new])
            self._lock_s = np.insert(self._lock_s, at[new], np.nan)
            self._seen_s = np.insert(self._seen_s, at[new], np.nan)
            self._flags = np.insert(self._flags, at[new], flags[new])
            at = self._key.searchsorted(key)
        return at
