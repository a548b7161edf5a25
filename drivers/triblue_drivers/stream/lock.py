"""Turns a receiver's lock times into slip flags."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from triblue_drivers.arrays import Floats, Ints
from triblue_drivers.epoch import HALF_CYCLE_APPLIED, SLIP

# Time tags and lock times are not taken at quite the same instant.
_LOCK_MARGIN_S = 0.09


class LockTimes(NamedTuple):
    """The bounds of each signal's lock time, since receivers round it. NaN is unknown."""

    min_s: Floats
    max_s: Floats

    @classmethod
    def counted(cls, lock_s: Floats, step_s: float | Floats, saturated_s: float | Floats) -> "LockTimes":
        """From a count that is rounded down to a step, and stops at `saturated_s`."""
        return cls(lock_s, np.where(lock_s < saturated_s, lock_s + step_s, np.nan))


class LockWatch:
    """Finds slips, and holds one that is seen while the phase is missing until the next valid phase.

    A slip is a lock time that fell, is zero, or is shorter than the time since the signal's last phase, or a
    half-cycle correction that changed. Equal lock times are no slip, because they saturate. `period_s` is
    for time tags that start again, as a time of day does.
    """

    def __init__(self, period_s: float | None = None) -> None:
        self._period_s = period_s
        # Every key seen so far, sorted, with an end marker that no search passes.
        self._key: Ints = np.array([np.iinfo(np.int32).max])
        self._lock_s: Floats = np.full(1, np.nan)
        self._last_phase_s: Floats = np.full(1, np.nan)
        self._flags = np.zeros(1, np.uint8)
        self._last_places: tuple[Ints, Ints] | None = None

    def flags(
        self, key: Ints, phase_cyc: Floats, flags: NDArray[np.uint8], lock: LockTimes, time_s: float
    ) -> NDArray[np.uint8]:
        """`flags` with SLIP set where due. `key` is sorted and unique."""
        # Decoders hand in the same array for as long as they track the same signals.
        if self._last_places is None or self._last_places[0] is not key:
            self._last_places = key, self._places(key, flags)
        at = self._last_places[1]
        before, has_phase = self._flags.take(at), ~np.isnan(phase_cyc)
        outage_s = time_s - self._last_phase_s.take(at)
        if self._period_s:
            outage_s %= self._period_s
        lost = (
            (lock.min_s < self._lock_s.take(at))
            | (lock.min_s == 0)
            | (lock.max_s < outage_s - _LOCK_MARGIN_S)
        )
        self._lock_s[at] = lock.min_s
        self._last_phase_s[at[has_phase]] = time_s
        # At most epochs there is no slip, none is held, and no flag has changed.
        if not np.count_nonzero(lost | (before != flags) | (flags & SLIP)):
            return flags
        lost |= (before ^ flags) & HALF_CYCLE_APPLIED != 0
        slip = ((before | flags) & SLIP) | lost
        others = flags & (0xFF ^ SLIP)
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
            self._last_phase_s = np.insert(self._last_phase_s, at[new], np.nan)
            self._flags = np.insert(self._flags, at[new], flags[new])
            at = self._key.searchsorted(key)
        return at


class HeldSlips:
    """Carries slips from where they cannot be shown to each signal's next phase."""

    def __init__(self) -> None:
        self._keys: set[int] = set()

    def hold(self, key: Ints, flags: NDArray[np.uint8]) -> None:
        """For rows that are left out."""
        self._keys.update(key[flags & SLIP != 0].tolist())

    def flags(self, key: Ints, phase_cyc: Floats, flags: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """`flags` with each slip on a row that has a phase. The rows may be of many epochs, in order."""
        no_phase, slips = np.isnan(phase_cyc), flags & SLIP != 0
        marked = flags.copy()
        marked[no_phase] &= 0xFF ^ SLIP
        waiting = np.isin(key, list(self._keys)) | (slips & no_phase)
        for each in set(key[waiting].tolist()):
            (rows,) = np.nonzero(key == each)
            # Counts of the slips so far: at the start, at each row with a phase, and at the end.
            counts = np.cumsum([each in self._keys, *slips[rows]])
            shown = np.append(0, counts[1:][~no_phase[rows]])
            marked[rows[~no_phase[rows]][np.diff(shown) > 0]] |= SLIP
            if counts[-1] > shown[-1]:
                self._keys.add(each)
            else:
                self._keys.discard(each)
        return marked
