"""The two signals of each system that are used, and their ionosphere-free code and phase."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from triblue.config.settings import DelaySettings
from triblue.estimators.blue.reference_pairs import Pair, best_pair
from triblue.studies.precise.products import SATELLITES, SYSTEMS
from triblue.timing.difference.measured import Measured
from triblue_drivers.arrays import Bools, Floats
from triblue_drivers.signals import (
    LIGHT_M_S,
    NS_PER_M,
    SATELLITE_NAMES,
    SIGNAL_NAMES,
    band_frequency_hz,
    make_key,
    satellite_id,
    satellite_of,
    signal_id,
    signal_of,
)

# By the IGS's convention the satellites' clocks hold for these codes.
PRODUCT_PAIRS = {"G": Pair("1W", "2W"), "E": Pair("1C", "5Q")}
_SERVING_SHARE = 0.5  # of what the best signal or pair has, down to which the one in use stays


class SignalPairs(NamedTuple):
    system: str
    codes: Pair
    phases: Pair  # on the same bands. A receiver may give a code without its phase

    @property
    def frequencies_hz(self) -> tuple[float, float]:
        first_hz, second_hz = (band_frequency_hz(self.system, int(name[0])) for name in self.codes)
        return first_hz, second_hz

    @property
    def gains(self) -> tuple[float, float]:
        """The weights of the two bands that take the ionosphere out."""
        first_hz, second_hz = self.frequencies_hz
        first = first_hz**2 / (first_hz**2 - second_hz**2)
        return first, 1 - first

    @property
    def bias_caveat(self) -> str | None:
        """Galileo's ways of tracking one band differ too little to matter."""
        of_products = PRODUCT_PAIRS[self.system]
        if self.system == "E":
            fits = (self.codes.first[0], self.codes.second[0]) == ("1", "5")
        else:
            fits = all(name[0] in "12" and name[1] in "WPYD" for name in self.codes)
        if fits:
            return None
        return f"the satellites' biases of {self.codes} against the products' {of_products} are not corrected"


class IonosphereFree(NamedTuple):
    """Arrays are [epoch, satellite], and missing is NaN."""

    code_m: Floats  # less the station's delays
    phase_m: Floats
    locked_s: Floats  # for how long the front end has seen both phases unbroken
    turn_m: Floats  # [satellite]: what one turn of an antenna adds to the phase

    def epochs(self, rows: Bools) -> "IonosphereFree":
        return IonosphereFree(self.code_m[rows], self.phase_m[rows], self.locked_s[rows], self.turn_m)


def choose_signals(
    measured: Measured, delays: DelaySettings, in_use: dict[str, SignalPairs]
) -> dict[str, SignalPairs]:
    """By system. Those in use stay while they serve, because a change is a step in the time."""
    chosen = dict(in_use)
    for system in SYSTEMS:
        codes, phases = (_counts(measured, system, values) for values in (measured.code_m, measured.phase_m))
        if not codes or (pair := best_pair(system, codes, delays.internal_ns)).single_band:
            continue
        best = SignalPairs(system, pair, Pair(*(_phase_for(name, phases) for name in pair)))
        served = {
            signals: min(*(codes[name] for name in signals.codes), *(phases[name] for name in signals.phases))
            for signals in (best, chosen.get(system, best))
        }
        if served[best] and (system not in chosen or served[chosen[system]] < _SERVING_SHARE * served[best]):
            chosen[system] = best
    return chosen


def ionosphere_free(
    measured: Measured, chosen: dict[str, SignalPairs], delays: DelaySettings
) -> IonosphereFree:
    code_m, phase_m, locked_s = np.full((3, len(measured.tow_s), len(SATELLITES)), np.nan)
    turn_m = np.full(len(SATELLITES), np.nan)
    column_of = {key: column for column, key in enumerate(measured.key.tolist())}
    for place, satellite in enumerate(SATELLITES):
        if not (signals := chosen.get(satellite[0])):
            continue
        turn_m[place] = LIGHT_M_S / sum(signals.frequencies_hz)
        keys = [make_key(satellite_id(satellite), signal_id(name)) for name in signals.codes + signals.phases]
        if all(key in column_of for key in keys):
            columns = [column_of[key] for key in keys]
            delays_m = np.array([delays.total_ns(signals.system + name) for name in signals.codes]) / NS_PER_M
            code_m[:, place] = (measured.code_m[:, columns[:2]] - delays_m) @ signals.gains
            phase_m[:, place] = measured.phase_m[:, columns[2:]] @ signals.gains
            locked_s[:, place] = measured.arc_s[:, columns[2:]].min(axis=1)
    return IonosphereFree(code_m, phase_m, locked_s, turn_m)


def _counts(measured: Measured, system: str, values: Floats) -> Counter[str]:
    """How many values each signal has."""
    of_system: Bools = np.char.startswith(SATELLITE_NAMES[satellite_of(measured.key)], system)
    names = SIGNAL_NAMES[signal_of(measured.key[of_system])].tolist()
    counts: Counter[str] = Counter()
    for name, count in zip(names, np.isfinite(values[:, of_system]).sum(axis=0).tolist(), strict=True):
        counts[name] += count
    return +counts


def _phase_for(code: str, phases: Counter[str]) -> str:
    commonest = next((name for name, _ in phases.most_common() if name[0] == code[0]), code)
    return code if phases[code] >= _SERVING_SHARE * phases[commonest] else commonest
