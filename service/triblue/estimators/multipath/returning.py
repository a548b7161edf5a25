"""Large errors of a code whose arc is new, or which has lost its phase.

Code minus carrier cannot show an error that is there from an arc's first epoch, as when a satellite comes out
from behind a tree by a reflection alone. So two things are noted now and then while a code is sound: its
distance from the modelled range, with the receiver's clock taken from the other satellites, and its distance
from a code of another band. Both hold biases and the ionosphere, but they change by only a metre or two in
ten minutes. A code that comes back far from its notes is wrong.

The first note tells which code it is. The second needs no orbits, and blames both codes unless a third
vouches for one of them.

A satellite that has just risen, or was away for longer, has no notes. Its time is compared with that of the
other satellites instead, which is coarser and does not tell which code is wrong.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from triblue.estimators.arcs.layout import Layout
from triblue.estimators.arcs.tracker import MAX_MULTIPATH_M, Arcs
from triblue.estimators.robust import median
from triblue.estimators.row_state import REMEMBERED_S, RowState
from triblue_drivers.arrays import Bools, Floats

_SOUND_AFTER_S = 60.0  # from this age on, an arc without a spike vouches for its code
_NOTE_STEP_S, _NOTE_STEP_EPOCHS = 10.0, 4  # notes age slowly, so most epochs can do without
_MIN_ERROR_M = 4.0  # a new ephemeris or an active ionosphere can account for less
_AGEING_M_S = 0.005  # the ionosphere's rate towards a low satellite by day
_SIGMAS = 8.0  # of the code's noise; the first epochs after a loss of lock are noisier than the rest
_MAX_NOISE_LIMIT_M = 8.0  # however noisy the site
_RELEASE = 0.6  # of the limit
_MIN_SOUND_CODES = 4  # to tell the receiver's clock
_MAX_SOUND_MISS_M = 2.0  # if sound codes miss their notes by more, the position or the model has changed

_MIN_SATELLITE_ERROR_M = 10.0  # an ionosphere-free time has three times the noise of a code
_MIN_SATELLITE_SPIKE_M = 15.0  # a smaller miss only widens the sigma: a sound satellite at 10° can have it
_MIN_REFERENCES = 3  # satellites, so that one wrong one does not move their median
_REFERENCE_SIGMAS = 2.0  # a doubted satellite is a reference if its sigma is within this factor of the best
_SCATTER_FACTOR = 6.0  # times the references' median miss, which a wrong position makes large


class Misses(NamedTuple):
    """Per row."""

    error_m: Floats  # zero where it is not far off
    recovered: Bools  # it was far off from early in its arc, until now


def without_false_means(arcs: Arcs, *found: Misses | None) -> Arcs:
    """`arcs`, begun anew where a code has just recovered, since the mean so far holds its error."""
    for misses in found:
        if misses:
            arcs = replace(arcs, started=arcs.started | misses.recovered)
    return arcs


class _Notes(NamedTuple):
    range_m: Floats  # the code less its modelled range and the clock
    apart_m: Floats  # the code less that of its other band
    pair_id: Floats
    noted_s: Floats
    was_off: Floats


class ReturningCodes:
    """Codes that are far from their notes."""

    def __init__(self) -> None:
        self._state = RowState(_Notes)
        self._noted_s = -np.inf

    def compare(
        self, arcs: Arcs, time_s: float, modelled_m: Floats, sigma_m: Floats, watched: Bools
    ) -> Misses | None:
        """None if no code is far off, or has just been. `modelled_m` is per satellite."""
        self._state.follow(arcs.rows)
        range_note_m, apart_note_m, noted_pair, noted_s, was_off = self._state.parts
        layout, sound = arcs.layout, (arcs.age_s > _SOUND_AFTER_S) & (was_off == 0)
        note_age_s = time_s - noted_s
        doubted = watched & ~sound & (note_age_s < REMEMBERED_S)
        if not np.count_nonzero(doubted):
            was_off[:] = 0
            return None
        limit_m = np.minimum(np.maximum(_SIGMAS * sigma_m, _MIN_ERROR_M), _MAX_NOISE_LIMIT_M)
        limit_m += _AGEING_M_S * note_age_s
        limit_m *= np.where(was_off, _RELEASE, 1.0)

        error_m = np.where(layout.pair_id == noted_pair, arcs.code_m - arcs.code_m[layout.far], np.nan)
        error_m -= apart_note_m
        error_m[layout.far[(np.abs(error_m) < limit_m) & ~layout.single_band]] = 0.0
        if np.count_nonzero(np.isfinite(range_note_m) & doubted):
            from_range_m = arcs.code_m - modelled_m[layout.satellite_index]
            moved_m = from_range_m - range_note_m - self._clock_m(from_range_m, sound, time_s)
            np.copyto(error_m, moved_m, where=np.isfinite(moved_m))
        off = doubted & (np.abs(error_m) > limit_m) & (np.abs(error_m) < MAX_MULTIPATH_M)
        recovered = doubted & ~off & (was_off > 0)
        was_off[:] = off
        return Misses(np.where(off, error_m, 0.0), recovered) if np.count_nonzero(off | recovered) else None

    def note(
        self, arcs: Arcs, time_s: float, modelled_m: Floats, deviation_m: Floats, spiking: Bools
    ) -> None:
        """Call it after `compare`. The deviation from the arc's mean takes the noise out of the notes."""
        if time_s - self._noted_s < max(_NOTE_STEP_S, _NOTE_STEP_EPOCHS * (arcs.interval_s or 0.0)):
            return
        self._noted_s, layout = time_s, arcs.layout
        sound = (arcs.age_s > _SOUND_AFTER_S) & ~spiking
        smooth_m = arcs.code_m - deviation_m
        from_range_m = smooth_m - modelled_m[layout.satellite_index]
        clock_m = self._clock_m(from_range_m, sound, time_s)
        if np.isnan(clock_m):
            # The earlier notes cannot be tied to the new ones.
            self._state.with_absent[0], clock_m = np.nan, 0.0
        noted_s = np.full(len(sound), time_s)
        notes = from_range_m - clock_m, smooth_m - smooth_m[layout.far], layout.pair_id, noted_s
        np.copyto(self._state.table[: len(notes)], notes, where=sound)

    def _clock_m(self, from_range_m: Floats, sound: Bools, time_s: float) -> float:
        """What the sound codes have moved by together since their notes; NaN if that cannot be told."""
        notes = self._state.parts
        moved_m = (from_range_m - notes.range_m)[sound & (time_s - notes.noted_s < REMEMBERED_S)]
        clock_m = median(moved_m)
        enough = np.count_nonzero(np.isfinite(moved_m)) >= _MIN_SOUND_CODES
        return clock_m if enough and median(np.abs(moved_m - clock_m)) < _MAX_SOUND_MISS_M else np.nan


class ReturningSatellites:
    """Satellites whose time is far from that of the others of their system.

    Only those with a young arc or a spike are doubted. Any other that strays has a wrong broadcast.
    """

    def __init__(self) -> None:
        self._began_young: dict[int, bool] = {}  # by satellite, for those that are far off
        self._unexplained_m: dict[int, float] = {}
        self._recovered: set[int] = set()

    def misses(self, layout: Layout) -> Misses | None:
        """What the last `compare` found, where no spike of a code explains it. None if it found nothing."""
        if not (self._unexplained_m or self._recovered):
            return None
        satellites = layout.satellites.tolist()
        error_m = np.array([self._unexplained_m.get(satellite, 0.0) for satellite in satellites])
        recovered = np.array([satellite in self._recovered for satellite in satellites])
        return Misses(error_m[layout.satellite_index], recovered[layout.satellite_index])

    def compare(
        self, arcs: Arcs, above_mask: Bools, code_off: Bools, time_m: Floats, sigma_m: Floats
    ) -> Floats | None:
        """Each satellite's miss where it is large, else zero. None if none is. The flags are per row."""
        layout, earlier = arcs.layout, self._began_young
        self._began_young, self._unexplained_m, self._recovered = {}, {}, set()
        young_rows = above_mask & ~(arcs.age_s > _SOUND_AFTER_S)
        if not earlier and not np.count_nonzero(young_rows | code_off):
            return None
        young, explained = np.logical_or.reduceat([young_rows, code_off], layout.first_row, axis=1)
        was_off = np.array([sat in earlier for sat in layout.satellites.tolist()])
        timed = above_mask[layout.first_row] & np.isfinite(time_m)
        if not earlier and young[timed].all():
            return None  # all arcs are new, so none has come back to the others

        miss_m, doubted = np.zeros(len(time_m)), young | explained | was_off
        for system in set(layout.system[timed & doubted].tolist()):
            own = timed & (layout.system == system)
            miss_m[own] = _large_misses_m(time_m[own], sigma_m[own], doubted[own], was_off[own])
        for at in miss_m.nonzero()[0].tolist():
            satellite = int(layout.satellites[at])
            self._began_young[satellite] = earlier.get(satellite, bool(young[at] & ~explained[at]))
            if not explained[at] and _MIN_SATELLITE_SPIKE_M < abs(miss_m[at]) < MAX_MULTIPATH_M:
                self._unexplained_m[satellite] = float(miss_m[at])
        self._recovered = {sat for sat in earlier.keys() - self._began_young.keys() if earlier[sat]}
        return miss_m if self._began_young else None


def _large_misses_m(time_m: Floats, sigma_m: Floats, doubted: Bools, was_off: Bools) -> Floats:
    """Of one system's satellites. Under trees few are beyond doubt, so the surest are references too."""
    references = ~doubted | (~was_off & (sigma_m <= _REFERENCE_SIGMAS * sigma_m.min()))
    if np.count_nonzero(references) < _MIN_REFERENCES:
        return np.zeros(len(time_m))
    miss_m = time_m - median(time_m[references])
    limit_m = max(_MIN_SATELLITE_ERROR_M, _SCATTER_FACTOR * median(np.abs(miss_m[references])))
    # The sigma of a satellite that was off has been widened for that, and so excuses nothing.
    large = np.abs(miss_m) > np.where(was_off, _RELEASE * limit_m, np.maximum(limit_m, sigma_m))
    return np.where(large & doubted, miss_m, 0.0)
