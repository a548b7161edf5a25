"""From two receivers' `signals` and `satellites` messages to pairs of tables of the same instant.

Live links get the messages from the broker, and `compare` from two pipelines. The tags of two receivers may
differ by milliseconds, and either side's messages may arrive late or out of order.
"""

import bisect
import math
from collections import defaultdict
from typing import NamedTuple

from triblue.cggtts.codes import CODES
from triblue.common_view.table import Cell, Table, make_table
from triblue.payloads.measurements import Satellites, Signals
from triblue_drivers.gnsstime import GpsTime

_MAX_HALVES = 8  # messages that wait for the other message of their epoch
_MAX_APART_S = 0.05  # of two tags that pair: more than any receiver lets its clock run off
_USUAL_INTERVAL_S = 30.0  # assumed until a side has shown its own
_MAX_WAITING = 3600  # epochs by which one side may be ahead
_OUT_OF_ORDER_S = 300.0  # an epoch is given up once the other side is this far past it
_ROUNDING_S = 1e-6  # of a time in seconds since 1980

# Where two signals bear one code, as 2L and 2X do, the lower rank is taken.
_CODE_AND_RANK = {
    (system, signal): (name, rank)
    for system, codes in CODES.items()
    for name, code in codes.items()
    for rank, signal in enumerate(code.signals)
}


class ReceiverEpoch(NamedTuple):
    time: GpsTime
    tables: dict[str, Table]  # for each system that has times above the mask


class EpochJoiner:
    """Joins one receiver's two messages of an epoch, which hold its times and its directions."""

    def __init__(self, mask_deg: float) -> None:
        self._mask_deg = mask_deg
        self._halves: dict[GpsTime, Signals | Satellites] = {}

    def add(self, half: Signals | Satellites) -> ReceiverEpoch | None:
        """None until both halves are there."""
        time = GpsTime(half.gps_week, half.gps_tow_s)
        match half, self._halves.pop(time, None):
            case (Signals() as signals, Satellites() as sky) | (Satellites() as sky, Signals() as signals):
                return ReceiverEpoch(time, self._tables(time, signals, sky))
        self._halves[time] = half
        if len(self._halves) > _MAX_HALVES:
            del self._halves[next(iter(self._halves))]
        return None

    def _tables(self, time: GpsTime, signals: Signals, sky: Satellites) -> dict[str, Table]:
        seen = {
            row.sat: row
            for row in sky.rows
            if row.elevation_deg is not None and row.elevation_deg >= self._mask_deg
        }
        ranked = []
        for row in signals.rows:
            known, sat = _CODE_AND_RANK.get((row.sat[:1], row.signal)), seen.get(row.sat)
            if known and sat and row.time_ns is not None and math.isfinite(row.time_ns):
                code, rank = known
                ranked.append((rank, Cell(row.sat, code, row.time_ns, sat.elevation_deg, sat.iode)))
        cells = defaultdict(list)
        for _, cell in sorted(ranked, key=lambda each: -each[0]):
            cells[cell.sat[0]].append(cell)
        return {system: make_table(time, system, cells[system]) for system in CODES if system in cells}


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

    def _take(self, side: int, time_s: float) -> ReceiverEpoch:
        del self._times_s[side][bisect.bisect_left(self._times_s[side], time_s)]
        return self._waiting[side].pop(time_s)
