"""Large errors of a code whose arc is new, or which has no phase.

Code minus carrier cannot show an error that is there from an arc's first epoch, as when a satellite comes out
from behind a tree by a reflection alone. So two things are noted now and then while a code is sound:
its distance from the modelled range, with the receiver's clock taken from the other satellites, and its
distance from a code of another band. Both hold biases and the ionosphere, but they change by only a metre or
two in ten minutes. A code that comes back far from its notes is wrong.

The first note tells which code it is. The second needs no orbits, and blames both codes unless a third
vouches for one of them.

A satellite that has just risen, or was away for longer, has no notes. Its time is compared with that of the
other satellites instead, which is coarser and does not tell which code is wrong.
"""

from dataclasses import replace

import numpy as np

from triblue.estimators.arcs.layout import Layout
from triblue.estimators.arcs.tracker import MAX_MULTIPATH_M, Arcs
from triblue.estimators.robust import median
from triblue.estimators.row_state import REMEMBERED_S, RowState
from triblue_drivers.arrays import Bools, Floats

_SOUND_AFTER_S = 60.0  # from this age on, an arc without a spike vouches for its code
_NOTE_STEP_S, _NOTE_STEP_EPOCHS = 10.0, 4
_MIN_ERROR_M = 4.0  # a new ephemeris or an active ionosphere can account for less
_AGEING_M_S = 0.005  # the ionosphere's rate towards a low satellite by day
_SIGMAS = 8.0  # of the code's noise; the first epochs after a loss of lock are noisier than the rest
_MAX_NOISE_LIMIT_M = 8.0  # however noisy the site
_RELEASE = 0.6  # of the limit
_MIN_SOUND_CODES = 4  # to tell the receiver's clock
_MAX_SOUND_MISS_M = 2.0  # if sound codes miss their notes by more, the position or the model has changed

_MIN_SATELLITE_ERROR_M = 10.0  # an ionosphere-free time has three times the noise of a code
_MIN_WITNESSES = 3
_WITNESS_SIGMAS = 2.0  # a doubted satellite bears witness if its sigma is within this factor of the best
_SCATTER_FACTOR = 6.0  # times the witnesses' median miss, which a wrong position makes large


class ReturningCodes:
    def __init__(self) -> None:
        self._state = RowState(5)
        self._noted_s = -np.inf
        self._recovered: Bools | None = None

    def errors_m(self, arcs: Arcs, time_s: float, modelled_m: Floats, sigma_m: Floats) -> Floats | None:
        """Per row, zero for a code that is not far off. None if none is. `modelled_m` is per satellite."""
        self._state.follow(arcs.rows)
        range_note_m, apart_note_m, noted_pair, noted_s, was_off = self._state.parts
        self._recovered = None
        layout, sound = arcs.layout, (arcs.age_s > _SOUND_AFTER_S) & (was_off == 0)
        note_age_s = time_s - noted_s
        doubted = ~sound & (note_age_s < REMEMBERED_S)
        if not np.count_nonzero(doubted):
            was_off[:] = 0
            return None
        limit_m = np.clip(_SIGMAS * sigma_m, _MIN_ERROR_M, _MAX_NOISE_LIMIT_M) + _AGEING_M_S * note_age_s
        limit_m *= np.where(was_off, _RELEASE, 1.0)
        from_range_m = arcs.code_m - modelled_m[layout.satellite_index]
        error_m = from_range_m - range_note_m - self._clock_m(from_range_m, sound, time_s)

        apart_m = np.where(layout.pair_id == noted_pair, arcs.code_m - arcs.code_m[layout.far], np.nan)
        apart_m -= apart_note_m
        apart_m[layout.far[(np.abs(apart_m) < limit_m) & ~layout.single_band]] = 0.0
        error_m = np.where(np.isnan(error_m), apart_m, error_m)
        off = doubted & (np.abs(error_m) > limit_m) & (np.abs(error_m) < MAX_MULTIPATH_M)
        self._recovered = (was_off > 0) & doubted & ~off
        was_off[:] = off
        return np.where(off, error_m, 0.0) if np.count_nonzero(off) else None

    def without_false_means(self, arcs: Arcs) -> Arcs:
        """`arcs`, begun anew where a code has just recovered, since the mean so far holds its error."""
        if self._recovered is None or not np.count_nonzero(self._recovered):
            return arcs
        return replace(arcs, started=arcs.started | self._recovered)

    def note(
        self, arcs: Arcs, time_s: float, modelled_m: Floats, deviation_m: Floats, spiking: Bools
    ) -> None:
        """Call it after `errors_m`. The deviation from the arc's mean takes the noise out of the notes."""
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
        range_note_m, _, _, noted_s, _ = self._state.parts
        moved_m = (from_range_m - range_note_m)[sound & (time_s - noted_s < REMEMBERED_S)]
        clock_m = median(moved_m)
        enough = np.count_nonzero(np.isfinite(moved_m)) >= _MIN_SOUND_CODES
        return clock_m if enough and median(np.abs(moved_m - clock_m)) < _MAX_SOUND_MISS_M else np.nan


class ReturningSatellites:
    """Satellites whose time is far from that of the others of their system.

    A satellite that was sound and then strays has a wrong broadcast, which is not this class's business.
    """

    def __init__(self) -> None:
        self._miss_m: dict[int, float] = {}  # by satellite

    def errors_m(self, layout: Layout) -> Floats | None:
        """Per row, what the last `compare` found, or zero. None if it found nothing."""
        if not self._miss_m:
            return None
        miss_m = np.array([self._miss_m.get(each, 0.0) for each in layout.satellites.tolist()])
        miss_m[np.abs(miss_m) > MAX_MULTIPATH_M] = 0.0  # a fault of the receiver, and no spike
        return miss_m[layout.satellite_index]

    def compare(
        self, arcs: Arcs, above_mask: Bools, spiking: Bools, time_m: Floats, sigma_m: Floats
    ) -> Floats | None:
        """Each satellite's miss where it is large, else zero. None if none is. The flags are per row."""
        layout, earlier, self._miss_m = arcs.layout, self._miss_m, {}
        doubted_rows = above_mask & (spiking | ~(arcs.age_s > _SOUND_AFTER_S))
        if not earlier and not np.count_nonzero(doubted_rows):
            return None
        timed = above_mask[layout.first_row] & np.isfinite(time_m)
        doubted = np.logical_or.reduceat(doubted_rows, layout.first_row)
        if doubted[timed].all() and not earlier:
            return None  # all arcs are new, so none has come back to the others
        was_off = np.array([each in earlier for each in layout.satellites.tolist()])
        miss_m = np.zeros(len(time_m))
        for system in set(layout.system[timed & (doubted | was_off)].tolist()):
            own = timed & (layout.system == system)
            # The surest ones, since under trees few are beyond doubt.
            witnesses = own & ~was_off & (sigma_m <= _WITNESS_SIGMAS * sigma_m[own].min())
            witnesses |= own & ~doubted & ~was_off
            if np.count_nonzero(witnesses) < _MIN_WITNESSES:
                continue
            apart_m = time_m - median(time_m[witnesses])
            limit_m = max(_MIN_SATELLITE_ERROR_M, _SCATTER_FACTOR * median(np.abs(apart_m[witnesses])))
            limit_by_satellite_m = np.where(was_off, _RELEASE * limit_m, np.maximum(limit_m, sigma_m))
            np.copyto(
                miss_m, apart_m, where=own & (doubted | was_off) & (np.abs(apart_m) > limit_by_satellite_m)
            )
        off = miss_m.nonzero()[0]
        self._miss_m = dict(zip(layout.satellites[off].tolist(), miss_m[off].tolist(), strict=True))
        return miss_m if self._miss_m else None
