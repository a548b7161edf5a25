"""Makes tables of a receiver's `signals` and `satellites` messages, which hold times and directions apart."""

import math
from collections import defaultdict

from triblue.cggtts.codes import CODES
from triblue.common_view.table import Cell, Table, make_table
from triblue.payloads.measurements import Satellites, Signals
from triblue_drivers.gnsstime import GpsTime

_MOST_HALVES = 8
# Where two signals bear one code, as 2L and 2X do, the lower rank is taken.
_CODE_AND_RANK = {
    (system, signal): (name, rank)
    for system, codes in CODES.items()
    for name, code in codes.items()
    for rank, signal in enumerate(code.signals)
}


class EpochJoiner:
    def __init__(self, mask_deg: float) -> None:
        self._mask_deg = mask_deg
        self._halves: dict[GpsTime, Signals | Satellites] = {}

    def add(self, half: Signals | Satellites) -> dict[str, Table] | None:
        """A table for each system that has times above the mask; None until both halves are there."""
        time = GpsTime(half.gps_week, half.gps_tow_s)
        match half, self._halves.pop(time, None):
            case (Signals() as signals, Satellites() as sky) | (Satellites() as sky, Signals() as signals):
                return self._tables(time, signals, sky)
        self._halves[time] = half
        if len(self._halves) > _MOST_HALVES:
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
            known = _CODE_AND_RANK.get((row.sat[:1], row.signal))
            sat = seen.get(row.sat)
            if known and sat and row.time_ns is not None and math.isfinite(row.time_ns):
                ranked.append((known[1], Cell(row.sat, known[0], row.time_ns, sat.elevation_deg, sat.iode)))
        cells = defaultdict(list)
        for _, cell in sorted(ranked, key=lambda each: -each[0]):
            cells[cell.sat[0]].append(cell)
        return {system: make_table(time, system, cells[system]) for system in CODES if system in cells}
