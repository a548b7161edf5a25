"""From two receivers' `signals` and `satellites` messages to pairs of tables and phases of the same instant.

Live links get the messages from the broker, and `compare` from two pipelines. The tags of two receivers may
differ by milliseconds, and either side's messages may arrive late or out of order.
"""

import bisect
import math
from collections import defaultdict
from collections.abc import Iterable
from operator import itemgetter
from typing import NamedTuple

from triblue.geometry.site import Position
from triblue.payloads.measurements import SatelliteRow, Satellites, SignalRow, Signals
from triblue.timing.codes import CODES
from triblue.timing.difference.phase import NO_PHASES, Phases, make_phases
from triblue.timing.difference.table import Cell, Table, make_table
from triblue.timing.difference.verdict import SideEvidence
from triblue_drivers.gnsstime import TAG_LEAD_S, GpsTime

_MAX_HALVES = 8  # messages that wait for the other message of their epoch
_MAX_APART_S = 0.05  # of two tags that pair: more than any receiver lets its clock run off
_USUAL_INTERVAL_S = 30.0  # assumed until a side has shown its own
_MAX_WAITING = 3600  # epochs by which one side may be ahead
# Phases are most of an epoch's memory. Behind this many waiting epochs, one in each step keeps them.
_MAX_WAITING_WHOLE, _THINNED_STEP_S = 600, 30.0
_OUT_OF_ORDER_S = 300.0  # an epoch is given up once the other side is this far past it
_ROUNDING_S = 1e-6  # of a time in seconds since 1980

_NOISE_MEMORY_S = 600.0  # a satellite's multipath changes with its elevation over this time
_MIN_NOISE_SAMPLES = 5  # fewer say less than the other satellites do
_SPIKE_SIGMAS = 4.0  # a code further off has an error of its own, which counts as its noise
_MIN_VARIANCE_NS2 = 1e-4  # below the quietest real code

# Where two signals bear one code, as 2L and 2X do, the lower rank is taken.
_CODE_AND_RANK = {
    (system, signal): (name, rank)
    for system, codes in CODES.items()
    for name, code in codes.items()
    for rank, signal in enumerate(code.signals)
}


class ReceiverEpoch(NamedTuple):
    """The mappings have each system with times above the mask."""

    time: GpsTime
    tables: dict[str, Table]
    phases: dict[str, Phases]
    position_m: Position | None  # with which the ranges were modelled; earlier releases do not tell
    calibration_id: str | None
    evidence: dict[str, SideEvidence]


class EpochJoiner:
    """Joins one receiver's two messages of an epoch, which hold its times and its directions."""

    def __init__(self, mask_deg: float) -> None:
        self.mask_deg = mask_deg
        self._signals: defaultdict[str, dict[str, set[str]]] = defaultdict(
            dict
        )  # behind each code, when last seen
        self._systems = set(CODES)
        self._halves: dict[GpsTime, Signals | Satellites] = {}
        self._noise = _CodeNoise()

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

    def keep_to(self, systems: Iterable[str]) -> None:
        """Saves the work of the others."""
        self._systems = set(systems)

    def _joined(self, time: GpsTime, signals: Signals, sky: Satellites) -> ReceiverEpoch:
        # An elevation of NaN passes: on a zero baseline there are times without directions.
        seen = {
            row.sat: row
            for row in sky.rows
            if row.sat[:1] in self._systems
            and row.elevation_deg is not None
            and not row.elevation_deg < self.mask_deg
        }
        self._noise.advance(time.total_s())
        rows: defaultdict[str, list[tuple[SignalRow, SatelliteRow]]] = defaultdict(list)
        ranked: defaultdict[str, list[tuple[int, Cell]]] = defaultdict(list)
        for row in signals.rows:
            system = row.sat[:1]
            known, sat = _CODE_AND_RANK.get((system, row.signal)), seen.get(row.sat)
            if known and sat and row.time_ns is not None and math.isfinite(row.time_ns):
                code, rank = known
                noise_ns2 = self._noise.variance_ns2(row)
                cell = Cell(
                    row.sat, code, row.time_ns, sat.elevation_deg, sat.iode, sat.azimuth_deg, noise_ns2
                )
                ranked[system].append((-rank, cell))
                rows[system].append((row, sat))
        systems = [system for system in CODES if system in rows]
        tables = {
            system: make_table(time, system, [cell for _, cell in sorted(ranked[system], key=itemgetter(0))])
            for system in systems
        }
        phases = {system: make_phases(rows[system]) for system in systems}
        evidence = {
            system: SideEvidence(
                sky.evidence, self._signals_in_use(system, rows[system]), table.reference_pair()
            )
            for system, table in tables.items()
        }
        return ReceiverEpoch(time, tables, phases, sky.position_m, sky.calibration_id, evidence)

    def _signals_in_use(
        self, system: str, rows: list[tuple[SignalRow, SatelliteRow]]
    ) -> tuple[tuple[str, str], ...]:
        best: dict[tuple[str, str], tuple[int, str]] = {}
        for row, _ in rows:
            code, rank = _CODE_AND_RANK[system, row.signal]
            best[row.sat, code] = min(best.get((row.sat, code), (rank, row.signal)), (rank, row.signal))
        present: defaultdict[str, set[str]] = defaultdict(set)
        for (_, code), (_, signal) in best.items():
            present[code].add(system + signal)
        self._signals[system] |= present
        return tuple(sorted((code, name) for code, names in self._signals[system].items() for name in names))


class _CodeNoise:
    """The running mean square of each code's noise and multipath, as the receiver measures them."""

    def __init__(self) -> None:
        self._learned: dict[tuple[str, str], tuple[float, int]] = {}  # variance and number of samples
        self._time_s = -math.inf
        self._min_gain = 1.0

    def advance(self, time_s: float) -> None:
        self._min_gain = min(abs(time_s - self._time_s) / _NOISE_MEMORY_S, 1 / _MIN_NOISE_SAMPLES)
        self._time_s = time_s

    def variance_ns2(self, row: SignalRow) -> float:
        """Learns from this row too. NaN while it is not known."""
        if row.mp_ns is None or math.isnan(row.mp_ns):
            return math.nan
        key, square_ns2 = (row.sat, row.signal), row.mp_ns * row.mp_ns + _MIN_VARIANCE_NS2
        variance_ns2, samples = self._learned.get(key, (0.0, 0))
        limit_ns2 = _SPIKE_SIGMAS**2 * variance_ns2 if samples >= _MIN_NOISE_SAMPLES else math.inf
        samples += 1
        variance_ns2 += (min(square_ns2, limit_ns2) - variance_ns2) * max(1 / samples, self._min_gain)
        self._learned[key] = variance_ns2, samples
        if square_ns2 > limit_ns2:
            return square_ns2
        return variance_ns2 if samples >= _MIN_NOISE_SAMPLES else math.nan


class EpochPairing:
    """Side 0 is A and side 1 is B."""

    def __init__(self) -> None:
        self.unmatched = 0
        self._waiting: tuple[dict[float, ReceiverEpoch], ...] = ({}, {})  # in the order of arrival
        self._times_s: tuple[list[float], ...] = ([], [])  # the same keys, sorted
        self._latest_s = [0.0, 0.0]
        self._intervals_s = [_USUAL_INTERVAL_S, _USUAL_INTERVAL_S]

    @property
    def interval_s(self) -> float:
        """Of the slower side."""
        return max(self._intervals_s)

    def add(self, side: int, epoch: ReceiverEpoch) -> tuple[ReceiverEpoch, ReceiverEpoch] | None:
        """A's and B's epoch, if this one completes a pair."""
        if not epoch.tables:
            return None
        time_s = epoch.time.total_s()
        if (step_s := time_s - self._latest_s[side]) > 0:
            # A gap is no new interval.
            self._intervals_s[side] = min(step_s, 2 * self._intervals_s[side])
        self._latest_s[side] = time_s
        if partner := self._partner(1 - side, time_s):
            return (partner, epoch) if side else (epoch, partner)
        waiting = self._waiting[side]
        if time_s not in waiting:
            bisect.insort(self._times_s[side], time_s)
        waiting[time_s] = epoch
        if len(waiting) > _MAX_WAITING_WHOLE:
            self._thin(side)
        if len(waiting) > _MAX_WAITING:
            self._take(side, next(iter(waiting)))
            self.unmatched += 1
        return None

    def _partner(self, side: int, time_s: float) -> ReceiverEpoch | None:
        times_s = self._times_s[side]
        while times_s and times_s[0] < time_s - _OUT_OF_ORDER_S:
            self._take(side, times_s[0])
            self.unmatched += 1
        at = bisect.bisect(times_s, time_s)
        nearest_s = min(times_s[max(at - 1, 0) : at + 1], key=lambda each: abs(each - time_s), default=None)
        apart_s = min(_MAX_APART_S, min(self._intervals_s) / 2 + _ROUNDING_S)
        if nearest_s is None or abs(nearest_s - time_s) > apart_s:
            return None
        return self._take(side, nearest_s)

    def _thin(self, side: int) -> None:
        before_s, time_s = self._times_s[side][-_MAX_WAITING_WHOLE - 1 : -_MAX_WAITING_WHOLE + 1]
        if (before_s + TAG_LEAD_S) // _THINNED_STEP_S == (time_s + TAG_LEAD_S) // _THINNED_STEP_S:
            epoch = self._waiting[side][time_s]
            self._waiting[side][time_s] = epoch._replace(phases=dict.fromkeys(epoch.phases, NO_PHASES))

    def _take(self, side: int, time_s: float) -> ReceiverEpoch:
        del self._times_s[side][bisect.bisect_left(self._times_s[side], time_s)]
        return self._waiting[side].pop(time_s)
