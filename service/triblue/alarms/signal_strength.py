"""Whether C/N0 has fallen on a frequency: at once, or for good.

A sudden fall is the median, over the satellites of all systems, of each one's C/N0 below its own mean of ten
minutes. That does not depend on where the satellites stand, but the means soon go stale. So a slow or lasting
fall is that of the frequency's level, the mean of its stronger satellites, below the level's mean over a day.
"""

import math
from bisect import bisect_left, bisect_right
from copy import deepcopy
from itertools import compress
from statistics import median
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from triblue_drivers.arrays import Bools, Ints
from triblue_drivers.epoch import Epoch
from triblue_drivers.gnsstime import DAY_S, has_elapsed
from triblue_drivers.signals import (
    IDS_PER_SYSTEM,
    SIGNAL_NAMES,
    SYSTEMS,
    band_frequency_hz,
    band_of,
    satellite_of,
    signal_of,
    system_of,
)

BANDS = 10  # RINEX band digits
_CELLS = len(SYSTEMS) * IDS_PER_SYSTEM * BANDS  # a cell is one band of one satellite

_MEAN_S = 600.0  # of a satellite's C/N0, and of a frequency's level
_SETTLE_S = 45.0  # a satellite counts once its mean is this old
_MIN_SATELLITES = 5
# A jammer leaves few satellites, so this many do if they fall by that many times the limit.
_FEW_SATELLITES, _DEEP_RATIO = 3, 3.0
_HELD_S = 1200.0  # after this long, a sudden fall is judged as a lasting one
_BRIEF_S = 60.0  # a shorter fall is forgotten when there are too few satellites to judge it by
# Shares of the configured fall. The way back is stricter than the way in, so that a fault does not flicker.
_SUDDEN_BACK, _LASTING, _LASTING_BACK = 2 / 3, 0.55, 0.35
_LASTING_SIGMAS = 5.0  # of the level's own wander, which is wide under trees and with few satellites
# The level follows the satellites' elevations. A lasting fall must be these many times the configured one
# with few satellites, and until the level has shown its wander over a whole orbit.
_MANY_SATELLITES, _FEW_SATELLITES_RATIO = 8, 2.0
_ORBIT_S, _UNKNOWN_WANDER_RATIO = DAY_S / 2, 4 / 3

# By system and band. GLONASS's channels count as their centre.
FREQUENCY_MHZ = (
    np.nan_to_num([[band_frequency_hz(system, band) / 1e6 for band in range(BANDS)] for system in SYSTEMS])
    .round()
    .astype(np.intp)
)
# By system and signal. GPS's encrypted signals change their power on command, and the C/N0 that a receiver
# finds for them without the code falls twice as fast as the true one.
_COUNTS = np.array(
    [[not (system == "G" and name[1] in "WPYD") for name in SIGNAL_NAMES.tolist()] for system in SYSTEMS]
)


class UsualLevel(Struct):
    mean_dbhz: float = 0.0
    variance_db2: float = 0.0
    learned_s: float = 0.0
    fallen: bool = False

    def learn(self, level_dbhz: float, step_s: float) -> None:
        self.learned_s = min(self.learned_s + step_s, DAY_S)
        gain, miss_db = step_s / self.learned_s, level_dbhz - self.mean_dbhz
        self.mean_dbhz += gain * miss_db
        self.variance_db2 = (1 - gain) * (self.variance_db2 + gain * miss_db**2)


class Strength(NamedTuple):
    """Of one frequency. NaN is unknown."""

    frequency_mhz: int
    satellites: int
    level_dbhz: float
    usual_dbhz: float
    sudden_fall_db: float
    lasting_fall_db: float
    fault: str | None
    is_sudden: bool = False  # the fault is, and not a lasting one

    @property
    def fall_db(self) -> float:
        sudden_db, lasting_db = self.sudden_fall_db, self.lasting_fall_db
        return lasting_db if math.isnan(sudden_db) else max(sudden_db, lasting_db)


class _Frequency:
    def __init__(self, frequency_mhz: int, limit_db: float, usual: UsualLevel) -> None:
        self.usual, self._mhz, self._limit_db = usual, frequency_mhz, limit_db
        self.sudden_s: float | None = None  # for how long a sudden fall has stood
        self._level_dbhz, self._level_s, self._level_at_s = math.nan, 0.0, -math.inf
        self._fault = f"C/N0 at {frequency_mhz} MHz has not come back" if usual.fallen else None

    @property
    def has_fallen(self) -> bool:
        return self.usual.fallen or (self.sudden_s or 0.0) >= _BRIEF_S

    def judge(
        self, time_s: float, step_s: float, cn0_dbhz: list[float], falls_db: list[float], *, any_fallen: bool
    ) -> Strength:
        """`falls_db` are of the satellites that have a mean. `any_fallen` is of all frequencies."""
        sudden_db = median(falls_db) if len(falls_db) >= _FEW_SATELLITES else math.nan
        if len(falls_db) < _MIN_SATELLITES and sudden_db < _DEEP_RATIO * self._limit_db:
            sudden_db = math.nan
        self._judge_sudden(sudden_db, step_s)
        level_dbhz = lasting_db = math.nan
        if len(falls_db) >= _MIN_SATELLITES:
            stronger_dbhz = sorted(cn0_dbhz)[len(cn0_dbhz) // 2 :]
            level_dbhz = sum(stronger_dbhz) / len(stronger_dbhz)
            self._follow_level(time_s, step_s, level_dbhz, -sudden_db)
            # A share of another frequency's fall must not become usual, or a cable would pass for a jammer.
            is_held = any_fallen and self.usual.learned_s >= _ORBIT_S
            lasting_db = self._judge_level(0.0 if is_held else step_s, len(cn0_dbhz))

        if self.sudden_s is None and not self.usual.fallen:
            self._fault = None
        elif self.usual.fallen and not math.isnan(lasting_db):
            self._fault = f"C/N0 at {self._mhz} MHz stays {lasting_db:.1f} dB below its usual level"
        elif self.sudden_s is not None and not math.isnan(sudden_db):
            self._fault = f"C/N0 at {self._mhz} MHz has fallen by {sudden_db:.1f} dB"
        usual_dbhz = self.usual.mean_dbhz if self.usual.learned_s else math.nan
        is_sudden = self.sudden_s is not None
        return Strength(
            self._mhz, len(cn0_dbhz), level_dbhz, usual_dbhz, sudden_db, lasting_db, self._fault, is_sudden
        )

    def _judge_sudden(self, fall_db: float, step_s: float) -> None:
        limit_db = self._limit_db * (_SUDDEN_BACK if self.has_fallen else 1.0)
        if fall_db >= limit_db or (math.isnan(fall_db) and self.has_fallen and self.sudden_s is not None):
            self.sudden_s = 0.0 if self.sudden_s is None else self.sudden_s + step_s
        elif self.sudden_s is not None:
            if self.has_fallen:
                self._level_s = 0.0  # the level's mean still holds the fall
            self.sudden_s = None
        if self.sudden_s is not None and self.sudden_s >= _HELD_S:
            self.sudden_s, self.usual.fallen = None, self.usual.learned_s > 0

    def _judge_level(self, step_s: float, satellites: int) -> float:
        """Returns the fall of the level's mean. `step_s` is the time to learn for."""
        usual = self.usual
        fall_db = usual.mean_dbhz - self._level_dbhz if usual.learned_s else math.nan
        ratio = _LASTING if usual.learned_s >= _ORBIT_S else _UNKNOWN_WANDER_RATIO
        if satellites < _MANY_SATELLITES:
            ratio = _FEW_SATELLITES_RATIO
        limit_db = max(ratio * self._limit_db, _LASTING_SIGMAS * math.sqrt(usual.variance_db2))
        if usual.fallen:
            usual.fallen = fall_db > _LASTING_BACK * self._limit_db
        elif self.sudden_s is None and has_elapsed(self._level_s, _MEAN_S / 2):
            usual.fallen = fall_db >= limit_db
        # The beginning of a slow fall must not widen the wander by which it is judged.
        if step_s and self.sudden_s is None and not usual.fallen and not fall_db > _SUDDEN_BACK * limit_db:
            usual.learn(self._level_dbhz, step_s)
        return fall_db

    def _follow_level(self, time_s: float, step_s: float, level_dbhz: float, rise_db: float) -> None:
        """A sudden rise that makes up for most of a lasting fall is its repair."""
        missing_db = max(self.usual.mean_dbhz - self._level_dbhz, _LASTING * self._limit_db)
        if self.usual.fallen and rise_db > _SUDDEN_BACK * missing_db:
            self.usual.fallen, self._level_s = False, 0.0
        if abs(time_s - self._level_at_s) > _MEAN_S:
            self._level_s = 0.0
        earlier_s, self._level_at_s = self._level_s, time_s
        self._level_s = min(earlier_s + step_s, _MEAN_S)
        if earlier_s:
            level_dbhz = self._level_dbhz + (level_dbhz - self._level_dbhz) * step_s / self._level_s
        self._level_dbhz = level_dbhz


class _Cells:
    """The cells that an epoch's signals fill, in the order of their frequencies."""

    def __init__(self, key: Ints, received: Bools) -> None:
        row = np.flatnonzero(received & _COUNTS[system_of(key), signal_of(key)])
        # A satellite counts once on a band, with its first signal there.
        cell, first = np.unique(satellite_of(key[row]) * BANDS + band_of(key[row]), return_index=True)
        cell_mhz = FREQUENCY_MHZ[cell // (BANDS * IDS_PER_SYSTEM), cell % BANDS]
        order = cell_mhz.argsort(kind="stable")
        self.cell, self.row, all_mhz = cell[order], row[first[order]], cell_mhz[order].tolist()
        self.by_mhz = {
            mhz: slice(bisect_left(all_mhz, mhz), bisect_right(all_mhz, mhz)) for mhz in set(all_mhz) - {0}
        }


class SignalStrength:
    def __init__(self, limit_db: float, stored: dict[str, UsualLevel]) -> None:
        """`stored` is by frequency in MHz."""
        self._limit_db = limit_db
        self._frequencies = {
            int(mhz): _Frequency(int(mhz), limit_db, deepcopy(usual)) for mhz, usual in stored.items()
        }
        self._mean_dbhz, self._learned_s = np.zeros(_CELLS), np.zeros(_CELLS)
        self._seen_s = np.full(_CELLS, -math.inf)
        self._cells: _Cells
        self._cells_for: bytes | None = None

    def judge(self, epoch: Epoch, step_s: float) -> list[Strength]:
        """Each frequency that is received or at fault, from the lowest. `step_s` is since the last call."""
        time_s, step_s = epoch.time.total_s(), min(step_s, _MEAN_S / 2)
        received = (epoch.pseudorange_m > 0) & (epoch.cn0_dbhz > 0)
        if (signals := epoch.key.tobytes() + received.tobytes()) != self._cells_for:
            self._cells, self._cells_for = _Cells(epoch.key, received), signals
        cell, cn0_dbhz = self._cells.cell, epoch.cn0_dbhz[self._cells.row].astype(float)
        is_known = np.abs(time_s - self._seen_s[cell]) <= _MEAN_S
        learned_s = self._learned_s[cell] * is_known
        mean_dbhz = np.where(is_known, self._mean_dbhz[cell], cn0_dbhz)

        all_dbhz, all_falls_db = cn0_dbhz.tolist(), (mean_dbhz - cn0_dbhz).tolist()
        has_mean = (learned_s >= _SETTLE_S).tolist()
        fallen = {mhz: slice(0) for mhz, frequency in self._frequencies.items() if frequency.has_fallen}

        strengths, learning_s = [], np.full(len(cell), step_s)
        for mhz, own in sorted((fallen | self._cells.by_mhz).items()):
            if mhz not in self._frequencies:
                self._frequencies[mhz] = _Frequency(mhz, self._limit_db, UsualLevel())
            frequency, falls_db = self._frequencies[mhz], list(compress(all_falls_db[own], has_mean[own]))
            was_held = frequency.sudden_s is not None
            strengths.append(
                frequency.judge(time_s, step_s, all_dbhz[own], falls_db, any_fallen=bool(fallen))
            )
            if frequency.sudden_s is not None:
                learning_s[own] = 0.0
            elif was_held and frequency.usual.fallen:
                mean_dbhz[own] = cn0_dbhz[own]

        learned_s = np.minimum(learned_s + learning_s, _MEAN_S)
        gain = np.divide(learning_s, learned_s, out=np.ones(len(cell)), where=learned_s > 0)
        self._mean_dbhz[cell] = mean_dbhz + gain * (cn0_dbhz - mean_dbhz)
        self._learned_s[cell], self._seen_s[cell] = learned_s, time_s
        return strengths

    def snapshot(self) -> dict[str, UsualLevel]:
        """The satellites' means are not kept, so after a restart a sudden fall goes on as a lasting one."""
        return {
            str(mhz): UsualLevel(usual.mean_dbhz, usual.variance_db2, usual.learned_s, frequency.has_fallen)
            for mhz, frequency in self._frequencies.items()
            if (usual := frequency.usual).learned_s
        }
