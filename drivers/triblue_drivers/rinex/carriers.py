"""Checks that each signal of an observation file is on the carrier that its name says.

Code and phase follow the same change of range, one in metres and one in cycles, so their rates give the
carrier. The closest carriers of a system, BeiDou's B1I and B1C, differ by 0.9%, and gpsd writes the first
under a name of the second's band. A signal that proves to be on another band is renamed. One whose name RINEX
does not define is left out, unless its carrier shows what it is.
"""

from functools import cache

import numpy as np

from triblue_drivers.arrays import Floats, Ints
from triblue_drivers.signals import (
    IDS_PER_BAND,
    LIGHT_M_S,
    SIGNAL_MASK,
    SIGNAL_NAMES,
    SYSTEM_NAMES,
    SYSTEMS,
    band_frequency_hz,
    bands_of,
    is_defined,
    signal_id,
    signal_of,
    system_of,
)
from triblue_drivers.stream.protocol import StreamContext

LEFT_OUT = -1

# Rates are taken over this many epochs, so that the range changes by far more than the code's noise.
_MAX_LAG_EPOCHS = 20
# With a metre of noise in the code, this gives the carrier to a third of the tolerance.
_MIN_CHANGE_M = 1000.0
# Under half the distance between B1I and B1C, and over the 0.25% by which GLONASS channels leave the centre.
_TOLERANCE = 0.004
# A verdict takes this many rates, of which this share agree. The rest may span slips and clock steps.
_MIN_RATES, _MIN_SHARE = 5, 0.8
# BeiDou's open signals, for a tracking letter that does not exist on the true band.
_USUAL_NAMES = {("C", 2): "2I", ("C", 6): "6I", ("C", 7): "7I"}


class CarrierCheck:
    """Judges each signal once, from the first block of epochs that can tell."""

    def __init__(self, context: StreamContext) -> None:
        self._context = context
        # By system and signal id: the id to use, or LEFT_OUT, and whether that is final.
        self._true_signal = _defined_signals().copy()
        self._judged = np.zeros(self._true_signal.shape, bool)
        self._unproven: set[tuple[str, str]] = set()

    def true_keys(self, key: Ints, code_m: Floats, phase_cyc: Floats) -> Ints:
        """The keys of a block's rows as they should be, or LEFT_OUT. Each key's rows are in order of time."""
        system, signal = system_of(key), signal_of(key)
        (open_rows,) = np.nonzero(~self._judged[system, signal])
        kind = system[open_rows] * len(SIGNAL_NAMES) + signal[open_rows]
        for one_kind in np.flatnonzero(np.bincount(kind)).tolist():
            rows = open_rows[kind == one_kind]
            carriers_hz = _carriers_hz(key[rows], code_m[rows], phase_cyc[rows])
            self._judge(int(system[rows[0]]), int(signal[rows[0]]), carriers_hz)
        true_signal = self._true_signal[system, signal]
        return np.where(true_signal == LEFT_OUT, LEFT_OUT, key & ~SIGNAL_MASK | true_signal)

    def finish(self) -> None:
        """Tells of the signals that were left out to the end."""
        for system, name in sorted(self._unproven):
            self._tell_left_out(
                system, name, "RINEX does not define it, and its code and phase show no carrier"
            )

    def _judge(self, system_index: int, signal: int, carriers_hz: Floats) -> None:
        system, name = SYSTEMS[system_index], str(SIGNAL_NAMES[signal])
        named_band = signal // IDS_PER_BAND
        band = _band_shown(system, named_band, carriers_hz)
        if band is None:
            if not is_defined(system, name):
                self._unproven.add((system, name))
            return
        self._unproven.discard((system, name))
        self._judged[system_index, signal] = True
        carrier = f"its code and phase show a carrier of {band_frequency_hz(system, band) / 1e6:.3f} MHz"
        same_letter = f"{band}{name[1]}"
        true_name = same_letter if is_defined(system, same_letter) else _USUAL_NAMES.get((system, band))
        if true_name is None:
            self._true_signal[system_index, signal] = LEFT_OUT
            self._tell_left_out(system, name, f"{carrier}, on which RINEX defines no signal {same_letter}")
        elif true_name != name:
            self._true_signal[system_index, signal] = signal_id(true_name)
            self._context.notice(
                f"the {SYSTEM_NAMES[system]} signal {name} is read as {true_name}: {carrier}"
            )

    def _tell_left_out(self, system: str, name: str, why: str) -> None:
        self._context.counters["unknown_signals"] += 1
        self._context.notice(f"the {SYSTEM_NAMES[system]} signal {name} is left out: {why}")


@cache
def _defined_signals() -> Ints:
    """By system and signal id: that id if RINEX defines it, or else LEFT_OUT."""
    defined = [[is_defined(system, name) for name in SIGNAL_NAMES.tolist()] for system in SYSTEMS]
    return np.where(defined, np.arange(len(SIGNAL_NAMES)), LEFT_OUT)


def _carriers_hz(key: Ints, code_m: Floats, phase_cyc: Floats) -> Floats:
    """Many estimates of one signal's carrier, from all its satellites."""
    (rows,) = np.nonzero(~np.isnan(code_m + phase_cyc))
    rows = rows[key[rows].argsort(kind="stable")]
    lag = int(np.clip(len(rows) // max(len(set(key.tolist())), 1) // 2, 1, _MAX_LAG_EPOCHS))
    earlier, later = rows[:-lag], rows[lag:]
    change_m, change_cyc = code_m[later] - code_m[earlier], phase_cyc[later] - phase_cyc[earlier]
    usable = (key[earlier] == key[later]) & (np.abs(change_m) > _MIN_CHANGE_M)
    carriers_hz: Floats = change_cyc[usable] / change_m[usable] * LIGHT_M_S
    return carriers_hz


def _band_shown(system: str, named_band: int, carriers_hz: Floats) -> int | None:
    """The named band is tried first, since some GLONASS bands lie too close to be told apart."""
    if len(carriers_hz) >= _MIN_RATES:
        for band in named_band, *bands_of(system):
            if np.mean(np.abs(carriers_hz / band_frequency_hz(system, band) - 1) < _TOLERANCE) >= _MIN_SHARE:
                return band
    return None
