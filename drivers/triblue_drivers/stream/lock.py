"""Turns a receiver's lock times into slip flags."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from triblue_drivers.arrays import Bools, Floats, Ints
from triblue_drivers.epoch import HALF_CYCLE_APPLIED, SLIP, unique_order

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


class _Links(NamedTuple):
    """Places in a *history*: an entry for each signal from before the block, and then the block's rows."""

    places: Ints  # all of them, counting up
    previous: Ints  # for each row, the same signal's entry before it
    latest: Ints  # for each signal, its last entry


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
        self._flags: NDArray[np.uint8] = np.zeros(1, np.uint8)
        self._holds_slip: Bools = np.zeros(1, bool)
        self._last_links: tuple[bytes, _Links] | None = None

    def flags(
        self,
        keys: list[Ints],
        times_s: list[float],
        phase_cyc: Floats,
        flags: NDArray[np.uint8],
        lock: LockTimes,
    ) -> NDArray[np.uint8]:
        """`flags` with SLIP set where due. The lists have an item per epoch, the arrays all their rows."""
        key = np.concatenate(keys)
        if self._last_links is None or self._last_links[0] != key.tobytes():
            self._last_links = key.tobytes(), self._links(key, flags)
        places, previous, latest = self._last_links[1]
        first_row = len(latest)
        no_phase = np.isnan(phase_cyc)
        time_s = np.array(times_s).repeat([len(key) for key in keys])

        # For each entry, the signal's last one with a phase. Each pass looks twice as far back.
        with_phase = places.copy()
        np.copyto(with_phase[first_row:], previous, where=no_phase)
        for _ in range((len(keys) - 1).bit_length() if np.count_nonzero(no_phase) else 0):
            with_phase = with_phase.take(with_phase)
        previous_phase, latest_phase = with_phase[previous], with_phase[latest]

        time_history_s = np.concatenate((self._last_phase_s, time_s))
        lock_history_s = np.concatenate((self._lock_s, lock.min_s))
        flags_history = np.concatenate((self._flags, flags))
        self._last_phase_s = time_history_s[latest_phase]
        self._lock_s, self._flags = lock_history_s[latest], flags_history[latest]

        outage_s = time_s - time_history_s[previous_phase]
        if self._period_s:
            outage_s %= self._period_s
        slip = (
            (lock.min_s < lock_history_s[previous])
            | (lock.min_s == 0)
            | (lock.max_s < outage_s - _LOCK_MARGIN_S)
        )
        slip |= ((flags_history[previous] ^ flags) & HALF_CYCLE_APPLIED | flags & SLIP) != 0
        if not (np.count_nonzero(slip) or np.count_nonzero(self._holds_slip)):
            return flags

        # A slip without a phase is noted at the signal's last phase, where its next phase finds it.
        holds_slip = np.concatenate((self._holds_slip, np.zeros(len(key), bool)))
        holds_slip[previous_phase[slip & no_phase]] = True
        self._holds_slip = holds_slip[latest_phase]
        marked: NDArray[np.uint8] = flags & (0xFF ^ SLIP) | (slip | holds_slip[previous_phase]) & ~no_phase
        return marked

    def _links(self, key: Ints, flags: NDArray[np.uint8]) -> _Links:
        signal = self._signals(key, flags)
        signals = len(self._key)
        # numpy sorts 16 bits in linear time.
        of_entry = np.concatenate((np.arange(signals), signal)).astype(np.uint16)
        by_signal = of_entry.argsort(kind="stable")
        previous = np.empty_like(by_signal)
        previous[by_signal[1:]] = by_signal[:-1]
        return _Links(
            np.arange(len(of_entry)), previous[signals:], by_signal[np.bincount(of_entry).cumsum() - 1]
        )

    def _signals(self, key: Ints, flags: NDArray[np.uint8]) -> Ints:
        """Where each key's state is kept, after making room for the new ones."""
        at = self._key.searchsorted(key)
        (new,) = (self._key[at] != key).nonzero()
        if len(new):
            new = new[unique_order(key[new])]
            self._key = np.insert(self._key, at[new], key[new])
            self._lock_s = np.insert(self._lock_s, at[new], np.nan)
            self._last_phase_s = np.insert(self._last_phase_s, at[new], np.nan)
            self._flags = np.insert(self._flags, at[new], flags[new])
            self._holds_slip = np.insert(self._holds_slip, at[new], False)
            at = self._key.searchsorted(key)
        return at


class HeldSlips:
    """Carries slips from where they cannot be shown to each signal's next phase."""

    def __init__(self) -> None:
        self._keys: set[int] = set()

    def hold(self, key: Ints, flags: NDArray[np.uint8]) -> None:
        """For rows that are left out."""
        if np.count_nonzero(flags):
            self._keys.update(key[flags & SLIP != 0].tolist())

    def flags(self, key: Ints, phase_cyc: Floats, flags: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """`flags` with each slip on a row that has a phase. The rows may be of many epochs, in order."""
        no_phase, slips = np.isnan(phase_cyc), flags & SLIP != 0
        marked = flags.copy()
        marked[no_phase] &= 0xFF ^ SLIP
        for row_key in self._keys.intersection(key.tolist()).union(key[slips & no_phase].tolist()):
            (rows,) = np.nonzero(key == row_key)
            # Counts of the slips so far: at the start, at each row with a phase, and at the end.
            counts = np.cumsum([row_key in self._keys, *slips[rows]])
            shown = np.append(0, counts[1:][~no_phase[rows]])
            marked[rows[~no_phase[rows]][np.diff(shown) > 0]] |= SLIP
            if counts[-1] > shown[-1]:
                self._keys.add(row_key)
            else:
                self._keys.discard(row_key)
        return marked
