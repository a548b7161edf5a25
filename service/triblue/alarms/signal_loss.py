"""Finds a lost band, a lost system or a general fall in C/N0, against what this receiver usually gets.

A band is expected only of satellites that are being tracked and that carried it before, so it is no loss
when the last satellite with L5 sets. C/N0 is that of the strongest satellites of each frequency group, which
hardly depends on where the satellites stand. Nothing is learned from a part that is at fault.

While all is well, an epoch is judged in full only every few minutes, or when some band has fewer or weaker
signals than it had then.
"""

from typing import NamedTuple

import numpy as np
from msgspec import Struct, field

from triblue.alarms.board import Finding
from triblue_drivers.arrays import Bools, Floats, Ints
from triblue_drivers.epoch import Epoch
from triblue_drivers.signals import (
    BAND_GROUP_EDGES_HZ,
    BAND_GROUPS,
    IDS_PER_SYSTEM,
    SYSTEM_NAMES,
    SYSTEMS,
    band_frequency_hz,
    band_of,
    satellite_of,
    system_of,
)

_BANDS = 10  # RINEX band digits
_SATELLITES = len(SYSTEMS) * IDS_PER_SYSTEM
_GLOBAL_SYSTEMS = "GREC"  # a regional system may set as a whole

_SETTLE_S = 45.0  # a receiver finds the bands one by one, after a start and for each new satellite
_LEARN_S = 30.0  # seen for this long, a band or a level counts as usual
_COLD_START_S = 900.0  # a receiver may need a whole almanac to find a system
_BAND_MEMORY_S = 3600.0  # a satellite that alone lacks a band for this long is no longer expected to carry it
_LEVEL_MEMORY_S = 6 * 3600.0  # long against a satellite's pass
_WELL_RECEIVED_DBHZ = 35.0  # a weaker satellite loses its second band now and then
_MIN_EXPECTED = 3  # satellites: fewer may lose a band by chance
_USUAL_SATELLITES = 5.0  # a system that usually has fewer may be out of sight
_STRONGEST = 3  # satellites whose mean is a group's C/N0
# The way back is stricter than the way in, so that a fault at the limit does not flicker.
_LOST_SHARE, _RECOVERED_SHARE = 0.25, 0.5  # of the satellites that are expected to carry a band
_RECOVERED_FALL = 2 / 3  # of the configured fall
# An epoch is as good as the last judged one within these limits, which are well short of a fault.
_UNCHANGED_SHARE = 0.7  # of each band's signals
_UNCHANGED_FALL = 0.25  # of the configured fall, in each band's mean C/N0
_MAX_UNJUDGED_S = 300.0

_GROUP = np.searchsorted(
    BAND_GROUP_EDGES_HZ, [[band_frequency_hz(system, band) for band in range(_BANDS)] for system in SYSTEMS]
)
_ALL_WELL = Finding(False, "")


class Usual(Struct):
    """A running mean over time."""

    mean: float = 0.0
    learned_s: float = 0.0

    def learn(self, value: float, step_s: float) -> None:
        self.learned_s = min(self.learned_s + step_s, _LEVEL_MEMORY_S)
        self.mean += (value - self.mean) * step_s / self.learned_s


class SignalLossState(Struct):
    carried: list[int] = field(default_factory=list)  # satellite id * 10 + band digit
    usual: dict[str, Usual] = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)


class _BandLevels(NamedTuple):
    """By system and band."""

    signals: Ints
    mean_dbhz: Floats

    @classmethod
    def of(cls, epoch: Epoch) -> "_BandLevels":
        received = epoch.pseudorange_m > 0
        key = epoch.key[received]
        band = system_of(key) * _BANDS + band_of(key)
        signals = np.bincount(band, minlength=_GROUP.size)
        total_dbhz = np.bincount(band, np.fmax(epoch.cn0_dbhz[received], 0.0), _GROUP.size)
        return cls(signals, total_dbhz / np.maximum(signals, 1))

    def limits(self, fall_db: float) -> "_BandLevels":
        """The least that is as good as these levels. A band of a few signals cannot raise the alarm."""
        counts = self.signals >= _MIN_EXPECTED
        signals = np.ceil(_UNCHANGED_SHARE * self.signals).astype(np.intp)
        return _BandLevels(signals * counts, (self.mean_dbhz - _UNCHANGED_FALL * fall_db) * counts)

    def reach(self, limits: "_BandLevels") -> bool:
        return not np.count_nonzero((self.signals < limits.signals) | (self.mean_dbhz < limits.mean_dbhz))


class SignalLoss:
    def __init__(self, fall_db: float, stored: SignalLossState | None = None) -> None:
        stored = stored or SignalLossState()
        self._fall_db = fall_db
        # Seconds of evidence that a satellite carries a band.
        self._carried_s: Floats = np.zeros((_SATELLITES, _BANDS))
        if not all(0 <= cell < self._carried_s.size for cell in stored.carried):
            raise ValueError("the stored bands name an impossible satellite")
        self._carried_s.flat[stored.carried] = _BAND_MEMORY_S
        self._usual = {name: Usual(each.mean, each.learned_s) for name, each in stored.usual.items()}
        self._faults = dict.fromkeys(stored.faults, "")
        self.restart()

    def restart(self) -> None:
        """The data had a gap: the receiver may be starting cold."""
        self._running_s = 0.0
        self._tracked_s: Floats = np.zeros(_SATELLITES)
        self._systems_seen: set[str] = set()
        self._limits: _BandLevels | None = None  # from the last judgement, if all was well
        self._unjudged_s = 0.0

    def judge(self, epoch: Epoch, step_s: float) -> Finding:
        """`step_s` is the time since the previous call."""
        self._unjudged_s += step_s
        levels = _BandLevels.of(epoch)
        if self._limits and self._unjudged_s < _MAX_UNJUDGED_S and levels.reach(self._limits):
            return _ALL_WELL
        finding, self._unjudged_s = self._judge_in_full(epoch, self._unjudged_s), 0.0
        steady = finding is _ALL_WELL and self._running_s > _COLD_START_S
        self._limits = levels.limits(self._fall_db) if steady else None
        return finding

    def snapshot(self) -> SignalLossState:
        return SignalLossState(
            np.flatnonzero(self._carried_s >= _LEARN_S).tolist(),
            {name: Usual(each.mean, each.learned_s) for name, each in self._usual.items()},
            list(self._faults),
        )

    def _judge_in_full(self, epoch: Epoch, step_s: float) -> Finding:
        self._running_s += step_s
        received = ~np.isnan(epoch.pseudorange_m)
        key = epoch.key[received]
        # The strongest signal of each band: NaN where there is none, 0 where it has no C/N0.
        satellites = np.bincount(satellite_of(key)).nonzero()[0]
        row = satellites.searchsorted(satellite_of(key))
        cn0_dbhz = np.full((len(satellites), _BANDS), np.nan)
        np.fmax.at(cn0_dbhz, (row, band_of(key)), np.fmax(epoch.cn0_dbhz[received], 0.0))
        tracked_s = self._tracked_s[satellites] + step_s
        self._tracked_s.fill(0.0)
        self._tracked_s[satellites] = tracked_s
        if self._running_s < _SETTLE_S:
            return Finding(None, "the receiver is settling")

        system = satellites // IDS_PER_SYSTEM
        best_dbhz = np.fmax.reduce(cn0_dbhz, axis=1)
        good = (tracked_s >= _SETTLE_S) & ((best_dbhz >= _WELL_RECEIVED_DBHZ) | (best_dbhz == 0))
        self._faults = (
            self._lost_systems(system, step_s)
            | self._lost_bands(satellites[good], system[good], cn0_dbhz[good] >= 0, step_s)
            | self._fallen_groups(system, cn0_dbhz, step_s)
        )
        if self._faults:
            return Finding(True, "; ".join(self._faults.values()))
        if not len(satellites):
            return Finding(None, "no satellite is tracked")
        if all(usual.learned_s < _LEARN_S for usual in self._usual.values()):
            return Finding(None, "learning the usual signals")
        return _ALL_WELL

    def _lost_systems(self, system: Ints, step_s: float) -> dict[str, str]:
        faults = {}
        counts = np.bincount(system, minlength=len(SYSTEMS)).tolist()
        for letter, count in zip(_GLOBAL_SYSTEMS, counts, strict=False):
            usual = self._usual.setdefault(letter, Usual())
            if count:
                self._systems_seen.add(letter)
                usual.learn(count, step_s)
            elif (
                usual.mean >= _USUAL_SATELLITES
                and usual.learned_s >= _LEARN_S
                and (
                    letter in self._systems_seen or letter in self._faults or self._running_s > _COLD_START_S
                )
            ):
                faults[letter] = f"{SYSTEM_NAMES[letter]} is lost (usually {usual.mean:.0f} satellites)"
        return faults

    def _lost_bands(self, satellites: Ints, system: Ints, present: Bools, step_s: float) -> dict[str, str]:
        faults = {}
        carried_s = self._carried_s[satellites]
        carries = carried_s >= _LEARN_S
        cell = system[:, None] * _BANDS + np.arange(_BANDS)
        expected = np.bincount(cell[carries], minlength=_GROUP.size)
        found = np.bincount(cell[carries & present], minlength=_GROUP.size)
        doubtful = found < _RECOVERED_SHARE * expected
        for index in np.flatnonzero(doubtful).tolist():
            letter, band = SYSTEMS[index // _BANDS], index % _BANDS
            name = f"{letter}{band}"
            lost = expected[index] >= _MIN_EXPECTED and found[index] <= _LOST_SHARE * expected[index]
            if lost or name in self._faults:
                faults[name] = (
                    f"{SYSTEM_NAMES[letter]} band {band} ({band_frequency_hz(letter, band) / 1e6:.0f} MHz) "
                    f"is lost on {expected[index] - found[index]} of {expected[index]} satellites"
                )
        change_s = np.where(present, step_s, np.where(doubtful[cell], 0.0, -step_s))
        self._carried_s[satellites] = np.minimum(np.maximum(carried_s + change_s, 0.0), _BAND_MEMORY_S)
        return faults

    def _fallen_groups(self, system: Ints, cn0_dbhz: Floats, step_s: float) -> dict[str, str]:
        faults = {}
        by_group = np.zeros((len(BAND_GROUPS) + 1, len(system)))
        row, band = np.nonzero(cn0_dbhz > 0)
        np.maximum.at(by_group, (_GROUP[system[row], band], row), cn0_dbhz[row, band])
        by_group.sort()
        for name, ascending in zip(BAND_GROUPS, by_group.tolist(), strict=False):
            count = len(ascending) - ascending.count(0.0)
            if count < _STRONGEST:
                continue
            level_dbhz = sum(ascending[-_STRONGEST:]) / _STRONGEST
            usual = self._usual.setdefault(name, Usual())
            usual_count = self._usual.setdefault(f"{name} satellites", Usual())
            fall_db = usual.mean - level_dbhz
            # Of a few satellites, even the strongest may all stand low.
            reliable = usual.learned_s >= _LEARN_S and usual_count.mean >= 2 * _STRONGEST
            if reliable and fall_db >= self._fall_db * (_RECOVERED_FALL if name in self._faults else 1):
                faults[name] = f"C/N0 on {name} is {fall_db:.1f} dB below its usual {usual.mean:.1f} dB-Hz"
            else:
                usual.learn(level_dbhz, step_s)
                usual_count.learn(count, step_s)
        return faults
