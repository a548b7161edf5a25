"""Finds a lost band, a lost system or a fall in C/N0, against what this receiver usually gets.

A band is expected only of satellites that are being tracked and that carried it before, so it is no loss
when the last satellite with L5 sets. Nothing is learned from a part that is at fault.

While all is well, bands and systems are judged only every few minutes, or when some band has fewer signals
than it had then.
"""

import math

import numpy as np
from msgspec import Struct, field

from triblue.alarms.board import Finding
from triblue.alarms.signal_strength import BANDS, FREQUENCY_MHZ, SignalStrength, Strength, UsualLevel
from triblue_drivers.arrays import Bools, Floats, Ints
from triblue_drivers.epoch import Epoch
from triblue_drivers.signals import (
    IDS_PER_SYSTEM,
    SYSTEM_NAMES,
    SYSTEMS,
    band_frequency_hz,
    band_of,
    satellite_of,
    system_of,
)

_SATELLITES = len(SYSTEMS) * IDS_PER_SYSTEM
_GLOBAL_SYSTEMS = "GREC"  # a regional system may set as a whole

_SETTLE_S = 45.0  # a receiver finds the bands one by one, after a start and for each new satellite
_LEARN_S = 30.0  # seen for this long, a band or a system counts as usual
_COLD_START_S = 900.0  # a receiver may need a whole almanac to find a system
_BAND_MEMORY_S = 3600.0  # a satellite that alone lacks a band for this long is no longer expected to carry it
_LEVEL_MEMORY_S = 6 * 3600.0  # long against a satellite's pass
_WELL_RECEIVED_DBHZ = 35.0  # a weaker satellite loses its second band now and then
_MIN_EXPECTED = 3  # satellites: fewer may lose a band by chance
_USUAL_SATELLITES = 5.0  # a system that usually has fewer may be out of sight
# The way back is stricter than the way in, so that a fault at the limit does not flicker.
_LOST_SHARE, _RECOVERED_SHARE = 0.25, 0.5  # of the satellites that are expected to carry a band
# With this share of each band's signals, an epoch is as good as the last judged one.
_UNCHANGED_SHARE = 0.7
_MAX_UNJUDGED_S = 300.0
_SHARED_FALL = 0.4  # a frequency with this share of the deepest fall has fallen too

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
    levels: dict[str, UsualLevel] = field(default_factory=dict)  # by frequency in MHz


class SignalLoss:
    """`strengths` are those of the latest epoch, and for reading."""

    def __init__(self, fall_db: float, stored: SignalLossState | None = None) -> None:
        stored = stored or SignalLossState()
        self._fall_db, self._strength = fall_db, SignalStrength(fall_db, stored.levels)
        self.strengths: list[Strength] = []
        # Seconds of evidence that a satellite carries a band.
        self._carried_s: Floats = np.zeros((_SATELLITES, BANDS))
        if not all(0 <= cell < self._carried_s.size for cell in stored.carried):
            raise ValueError("the stored bands name an impossible satellite")
        self._carried_s.flat[stored.carried] = _BAND_MEMORY_S
        self._usual = {name: Usual(usual.mean, usual.learned_s) for name, usual in stored.usual.items()}
        self._faults = dict.fromkeys(stored.faults, "")
        self.restart()

    def restart(self) -> None:
        """The data had a gap: the receiver may be starting cold."""
        self._running_s = 0.0
        self._tracked_s: Floats = np.zeros(_SATELLITES)
        self._systems_seen: set[str] = set()
        self._least_signals: Floats | None = None  # from the last judgement, if all was well
        self._unjudged_s = 0.0

    def judge(self, epoch: Epoch, step_s: float, known_cause: str | None = None) -> Finding:
        """`step_s` is the time since the previous call. `known_cause` is told in place of a likely one."""
        self._unjudged_s += step_s
        self.strengths = self._strength.judge(epoch, step_s)
        signals, finding = _signals_by_band(epoch), _ALL_WELL
        least = self._least_signals
        if least is None or self._unjudged_s >= _MAX_UNJUDGED_S or np.count_nonzero(signals < least):
            finding, self._unjudged_s = self._judge_in_full(epoch, self._unjudged_s), 0.0
            steady = finding is _ALL_WELL and self._running_s > _COLD_START_S
            # A band of a few signals cannot raise the alarm.
            self._least_signals = _UNCHANGED_SHARE * signals * (signals >= _MIN_EXPECTED) if steady else None
        falls = [strength.fault for strength in self.strengths if strength.fault]
        if not (finding.present or falls) or self._running_s < _SETTLE_S:
            return finding
        faults = "; ".join([*self._faults.values(), *falls])
        return Finding(True, ". ".join(filter(None, (faults, known_cause or self._likely_cause()))))

    def snapshot(self) -> SignalLossState:
        return SignalLossState(
            np.flatnonzero(self._carried_s >= _LEARN_S).tolist(),
            {name: Usual(usual.mean, usual.learned_s) for name, usual in self._usual.items()},
            list(self._faults),
            self._strength.snapshot(),
        )

    def _judge_in_full(self, epoch: Epoch, step_s: float) -> Finding:
        self._running_s += step_s
        received = ~np.isnan(epoch.pseudorange_m)
        key = epoch.key[received]
        # The strongest signal of each band: NaN where there is none, 0 where it has no C/N0.
        satellites = np.bincount(satellite_of(key)).nonzero()[0]
        row = satellites.searchsorted(satellite_of(key))
        cn0_dbhz = np.full((len(satellites), BANDS), np.nan)
        np.fmax.at(cn0_dbhz, (row, band_of(key)), np.fmax(epoch.cn0_dbhz[received], 0.0))
        tracked_s = self._tracked_s[satellites] + step_s
        self._tracked_s.fill(0.0)
        self._tracked_s[satellites] = tracked_s
        if self._running_s < _SETTLE_S:
            return Finding(None, "the receiver is settling")

        system = satellites // IDS_PER_SYSTEM
        best_dbhz = np.fmax.reduce(cn0_dbhz, axis=1)
        good = (tracked_s >= _SETTLE_S) & ((best_dbhz >= _WELL_RECEIVED_DBHZ) | (best_dbhz == 0))
        self._faults = self._lost_systems(system, step_s) | self._lost_bands(
            satellites[good], system[good], cn0_dbhz[good] >= 0, step_s
        )
        if self._faults:
            return Finding(True, "")
        if not len(satellites):
            return Finding(None, "no satellite is tracked")
        if self._running_s < _SETTLE_S + _LEARN_S and all(
            usual.learned_s < _LEARN_S for usual in self._usual.values()
        ):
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
        cell = system[:, None] * BANDS + np.arange(BANDS)
        expected = np.bincount(cell[carries], minlength=FREQUENCY_MHZ.size)
        found = np.bincount(cell[carries & present], minlength=FREQUENCY_MHZ.size)
        doubtful = found < _RECOVERED_SHARE * expected
        for index in np.flatnonzero(doubtful).tolist():
            letter, band = SYSTEMS[index // BANDS], index % BANDS
            name = f"{letter}{band}"
            lost = expected[index] >= _MIN_EXPECTED and found[index] <= _LOST_SHARE * expected[index]
            if lost or name in self._faults:
                faults[name] = (
                    f"{SYSTEM_NAMES[letter]} band {band} ({band_frequency_hz(letter, band) / 1e6:.0f} MHz) "
                    f"is lost on {expected[index] - found[index]} of {expected[index]} satellites"
                )
        # That the satellites which carried a lost band have set does not show that it is back.
        unseen = (expected == 0) & (np.bincount(cell[present], minlength=FREQUENCY_MHZ.size) == 0)
        for name, fault in self._faults.items():
            if name[1:] and unseen[SYSTEMS.index(name[0]) * BANDS + int(name[1])]:
                faults[name] = fault or f"{SYSTEM_NAMES[name[0]]} band {name[1]} has not come back"
        change_s = np.where(present, step_s, np.where(doubtful[cell], 0.0, -step_s))
        self._carried_s[satellites] = np.minimum(np.maximum(carried_s + change_s, 0.0), _BAND_MEMORY_S)
        return faults

    def _likely_cause(self) -> str | None:
        """A jammer is on some frequencies. The antenna, its cable and its amplifier carry them all."""
        lost_mhz = {FREQUENCY_MHZ[SYSTEMS.index(name[0]), int(name[1])] for name in self._faults if name[1:]}
        judged = [
            strength for strength in self.strengths if strength.fault or not math.isnan(strength.fall_db)
        ]
        fallen = [strength for strength in judged if strength.fault]
        if not (fallen or lost_mhz):
            return None
        # Each is compared in the way that found the fall, since the two kinds need not agree.
        sudden = any(strength.is_sudden for strength in fallen)
        falls_db = {
            strength.frequency_mhz: strength.sudden_fall_db if sudden else strength.lasting_fall_db
            for strength in judged
        }
        deepest_db = max((falls_db[strength.frequency_mhz] for strength in fallen), default=self._fall_db)
        others = [
            strength for strength in judged if not strength.fault and strength.frequency_mhz not in lost_mhz
        ]
        steady = [other for other in others if falls_db[other.frequency_mhz] < _SHARED_FALL * deepest_db]
        if steady and (sudden or 2 * len(steady) > len(judged) - len(steady) or not fallen):
            return "Other frequencies are as usual, so a jammer is likely"
        if len(judged) > 1 and fallen:
            return "All frequencies have fallen, so a fault of the cable or the antenna is likely"
        return None


def _signals_by_band(epoch: Epoch) -> Ints:
    key = epoch.key[epoch.pseudorange_m > 0]
    return np.bincount(system_of(key) * BANDS + band_of(key), minlength=FREQUENCY_MHZ.size)
