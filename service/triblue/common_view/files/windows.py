"""Averages paired epochs over windows of a few seconds or minutes, which stand in for scheduled tracks."""

from collections import defaultdict

from triblue.common_view.epochs import EpochJoiner
from triblue.common_view.pairing import Pairing
from triblue.common_view.table import NO_IODE, Table, difference, trimmed
from triblue.payloads.measurements import Satellites, Signals
from triblue_drivers.gnsstime import TAG_LEAD_S, GpsTime

_SHARE_NEEDED = 0.75  # of the epochs of the usual window


class Windows:
    """A satellite's signal counts only if it lasts through the window: a drifting clock would bias it."""

    def __init__(self, length_s: float, mask_deg: float) -> None:
        self._length_s = length_s
        self._joiners = EpochJoiner(mask_deg), EpochJoiner(mask_deg)
        self._pairing: Pairing[dict[str, Table]] = Pairing()
        self._sums: defaultdict[str, dict[int, tuple[Table | None, int]]] = defaultdict(dict)

    def add(self, side: int, half: Signals | Satellites) -> None:
        tables = self._joiners[side].add(half)
        time_s = GpsTime(half.gps_week, half.gps_tow_s).total_s()
        if tables and (pair := self._pairing.add(side, time_s, tables)):
            a, b = pair
            for system in a.keys() & b.keys():
                if table := difference(a[system], b[system]):
                    self._accumulate(table)

    def differences(self) -> list[Table]:
        """In order of time within each system. A table's time is the start of its window."""
        tables = []
        for sums in self._sums.values():
            usual = sorted(count for _, count in sums.values())[len(sums) // 2]
            tables += [
                total._replace(
                    time=GpsTime.normalised(0, window * self._length_s),
                    time_ns=total.time_ns / count,
                    elevation_deg=total.elevation_deg / count,
                )
                for window, (total, count) in sorted(sums.items())
                if total and count >= _SHARE_NEEDED * usual
            ]
        return tables

    def _accumulate(self, table: Table) -> None:
        sums = self._sums[table.system]
        window = int((table.time.total_s() + TAG_LEAD_S) // self._length_s)
        total, count = sums.get(window, (table, 0))
        sums[window] = _added(total, table) if total and count else total, count + 1


def _added(total: Table, table: Table) -> Table | None:
    rows = [at for at, sat in enumerate(total.sats) if sat in table.sats]
    columns = [at for at, code in enumerate(total.codes) if code in table.codes]
    sats, codes = tuple(total.sats[at] for at in rows), tuple(total.codes[at] for at in columns)
    own_rows, own_columns = [table.sats.index(sat) for sat in sats], [table.codes.index(c) for c in codes]
    iode = total.iode[rows]
    iode[table.iode[own_rows] == NO_IODE] = NO_IODE
    time_ns = total.time_ns[rows][:, columns] + table.time_ns[own_rows][:, own_columns]
    elevation_deg = total.elevation_deg[rows] + table.elevation_deg[own_rows]
    return trimmed(Table(total.time, total.system, sats, codes, time_ns, elevation_deg, iode))
