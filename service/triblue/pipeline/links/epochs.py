"""From a receiver's `signals` and `satellites` messages of one epoch to its reduced table."""

import math
from collections import defaultdict
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from triblue.geometry.code_correction import E5B_BAND
from triblue.geometry.site import Position
from triblue.payloads.evidence import Evidence
from triblue.payloads.measurements import Satellites, Signals
from triblue.timing.codes import code_of, frequency_hz
from triblue.timing.difference.noise import RunningNoise
from triblue.timing.difference.reduced import Reduced
from triblue.timing.difference.table import Table
from triblue.timing.difference.verdict import SideEvidence
from triblue_drivers.arrays import Floats
from triblue_drivers.ephemeris import Klobuchar
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.signals import NS_PER_M, band_of, make_key, satellite_id, signal_id, signal_of

_MAX_HALVES = 8  # messages that wait for the other message of their epoch
_VALUES = 10  # of each signal: the reduced table's, and E5b's group delay


class ReceiverEpoch(NamedTuple):
    time: GpsTime
    reduced: Reduced  # the signals that have a time above the mask, which may be none
    position_m: Position | None  # with which the ranges were modelled; earlier releases do not tell
    calibration_id: str | None
    evidence: Evidence | None
    e5b_group_delay_ns: Floats  # that was taken off each column: 0 but for E5b, and NaN if it is not told
    klobuchar: Klobuchar | None


def with_equal_group_delays(a: ReceiverEpoch, b: ReceiverEpoch) -> tuple[ReceiverEpoch, ReceiverEpoch]:
    """A receiver without Galileo's I/NAV cannot take E5b's group delay off, so both get it back."""
    sizes_ns = [np.abs(epoch.e5b_group_delay_ns).sum() for epoch in (a, b)]
    if not sum(sizes_ns) > 0:
        return a, b
    return _with_group_delay(a), _with_group_delay(b)


def _with_group_delay(epoch: ReceiverEpoch) -> ReceiverEpoch:
    reduced, delay_ns = epoch.reduced, epoch.e5b_group_delay_ns
    return epoch._replace(
        reduced=reduced._replace(code_ns=reduced.code_ns + delay_ns, phase_ns=reduced.phase_ns + delay_ns)
    )


class EpochJoiner:
    """Joins one receiver's two messages of an epoch, which hold its times and its directions."""

    def __init__(self, mask_deg: float) -> None:
        self._mask_deg = mask_deg
        self._halves: dict[GpsTime, Signals | Satellites] = {}
        self._noise = RunningNoise()
        # By system: each code with the signals behind it, when it was last there.
        self._signals: defaultdict[str, set[tuple[str, str]]] = defaultdict(set)

    def add(self, half: Signals | Satellites) -> ReceiverEpoch | None:
        """None until both halves are there."""
        time = GpsTime(half.gps_week, half.gps_tow_s)
        match half, self._halves.pop(time, None):
            case (Signals() as signals, Satellites() as sky) | (Satellites() as sky, Signals() as signals):
                return self._joined(time, signals, sky)
        self._halves[time] = half
        if len(self._halves) > _MAX_HALVES:
            del self._halves[next(iter(self._halves))]
        return None

    def codes(self, epoch: ReceiverEpoch) -> dict[str, tuple[Table, SideEvidence]]:
        """By system. The evidence also names the codes that are away, since they still set a level."""
        found = {}
        for system, codes in epoch.reduced.by_code().by_system().items():
            if table := next(codes.tables([epoch.time])):
                present = codes.signals_in_use()
                away = {(code, name) for code, name in self._signals[system] if code not in table.codes}
                signals = self._signals[system] = present | away
                found[system] = (
                    table,
                    SideEvidence(epoch.evidence, tuple(sorted(signals)), table.reference_pair()),
                )
        return found

    def _joined(self, time: GpsTime, signals: Signals, sky: Satellites) -> ReceiverEpoch:
        seen = {row.sat: row for row in sky.rows if (row.elevation_deg or 0.0) >= self._mask_deg}
        self._noise.advance(time.total_s())
        columns = {}
        for row in signals.rows:
            sat, carrier = seen.get(row.sat), _carrier(row.sat, row.signal)
            if not (sat and carrier) or row.time_ns is None or not math.isfinite(row.time_ns):
                continue
            key, ns_per_cycle = carrier
            phase_ns = None
            if row.phase_cyc is not None and row.pseudorange_m is not None:
                # The code less its time is the modelled range.
                phase_ns = row.phase_cyc * ns_per_cycle - row.pseudorange_m * NS_PER_M + row.time_ns
            measured = row.time_ns, self._noise.variance_ns2(key, row.mp_ns), phase_ns, row.arc_s
            modelled = sat.elevation_deg, sat.azimuth_deg, sat.iode, sat.model_shift_ns
            is_e5b = row.sat[0] == "E" and band_of(key) == E5B_BAND
            columns[key] = signal_of(key), *measured, *modelled, sat.e5b_group_delay_ns if is_e5b else 0.0
        keys = sorted(columns)
        *fields, e5b_ns = (
            np.array([columns[key] for key in keys], float).reshape(1, -1, _VALUES).transpose(2, 0, 1)
        )
        reduced = Reduced(np.array([time.total_s()]), np.array(keys, np.intp), *fields)
        if sky.position_m:
            reduced = reduced.without_tide(sky.position_m)
        alpha, beta = sky.klobuchar_alpha, sky.klobuchar_beta
        model = Klobuchar(alpha, beta) if alpha and beta else None
        return ReceiverEpoch(time, reduced, sky.position_m, sky.calibration_id, sky.evidence, e5b_ns, model)


@lru_cache(maxsize=4096)
def _carrier(sat: str, signal: str) -> tuple[int, float] | None:
    """The key, and the length of a cycle in nanoseconds. None for a signal that gives no time."""
    code = code_of(sat[:1], signal)
    carrier_hz = frequency_hz(sat[0], code) if code and len(sat) == 3 and sat[1:].isdecimal() else None
    return (make_key(satellite_id(sat), signal_id(signal)), 1e9 / carrier_hz) if carrier_hz else None
