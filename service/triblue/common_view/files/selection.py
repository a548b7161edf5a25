"""Which tracks, satellites and signals take part in a comparison."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from triblue.cggtts.schedule import TRACK_S
from triblue.common_view.files.side import Side
from triblue.common_view.table import Cell, Table, make_table, track_cell
from triblue_drivers.gnsstime import GpsTime


@dataclass(frozen=True, kw_only=True)
class Selection:
    system: str | None = None  # None: the first that both sides have
    mask_deg: float = 10.0
    max_dsg_ns: float | None = None
    shortest_track_s: int = TRACK_S
    sats: tuple[str, ...] = ()
    codes: tuple[str, ...] = ()  # a satellite needs all of them
    same_ephemeris: bool = False

    def tables(self, side: Side, *, broadcast_iono: bool) -> dict[tuple[str, int], Table]:
        """By system and start, in that order. A line without an elevation passes the mask."""
        cells: defaultdict[tuple[str, int], list[Cell]] = defaultdict(list)
        for (start_s, sat, _), line in side.lines.items():
            low = line.elevation_deg is not None and line.elevation_deg < self.mask_deg
            noisy = self.max_dsg_ns is not None and (line.dsg_ns is None or line.dsg_ns > self.max_dsg_ns)
            if low or noisy or line.length_s < self.shortest_track_s:
                continue
            if cell := track_cell(line, broadcast_iono=broadcast_iono):
                cells[sat[0], start_s].append(cell)
        return {key: make_table(GpsTime.from_unix(key[1]), key[0], cells[key]) for key in sorted(cells)}

    def narrowed(self, table: Table | None) -> Table | None:
        """To the chosen satellites and signals."""
        if table is None or not set(self.codes) <= set(table.codes):
            return None
        table = table.part(table.sats, self.codes or table.codes)
        wanted = np.isin(table.sats, self.sats or table.sats)
        if self.codes:
            wanted &= np.isfinite(table.time_ns).all(axis=1)
        return table.where(wanted)
