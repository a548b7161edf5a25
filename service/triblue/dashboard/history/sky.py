"""The sky in the history: its maps, the satellites that were tracked, and their passes through a cell."""

import msgspec
from msgspec.structs import replace

from triblue.dashboard.history.database import Database
from triblue.dashboard.history.queries import Window, rows
from triblue.dashboard.history.records import STEPS_S

_TIER = STEPS_S.index(120)  # a satellite moves by about a degree in this time, and a cell is five high
_BETWEEN_PASSES_S = 1800


class PassQuery(Window, kw_only=True):
    """A window, and a cell of the sky map by its centre and size. With no centre, it is the whole sky."""

    azimuth_deg: float | None = None
    elevation_deg: float | None = None
    azimuth_step_deg: float = 0.0
    elevation_step_deg: float = 0.0

    def holds(self, azimuth_deg: float | None, elevation_deg: float | None) -> bool:
        if self.azimuth_deg is None or self.elevation_deg is None:
            return True
        return (
            azimuth_deg is not None
            and elevation_deg is not None
            and abs(azimuth_deg % 360 - self.azimuth_deg) <= self.azimuth_step_deg / 2
            and abs(elevation_deg - self.elevation_deg) <= self.elevation_step_deg / 2
        )


def maps(database: Database, source: str) -> dict[str, bytes]:
    """The last that was stored of each band, by topic."""
    return {
        series.removeprefix(f"{source}/"): data
        for series in database.series(f"{source}/skymap")
        for _, data in database.between(series, 0, -1.0, 0.0, 1)
    }


def satellites(database: Database, window: Window) -> bytes:
    """JSON: their names."""
    found = rows(database, replace(window, topic="satellites"), max(_TIER, window.tier))
    return msgspec.json.encode(sorted({sat for _, sat, _ in found}))


def passes(database: Database, cell: PassQuery) -> bytes:
    """JSON: each pass's satellite, and its first and last time in the cell. Newest first."""
    by_sat: dict[str, list[list[float]]] = {}
    for time_s, sat, (elevation_deg, azimuth_deg, *_) in rows(database, cell, _TIER):
        if not cell.holds(azimuth_deg, elevation_deg):
            continue
        own = by_sat.setdefault(sat, [])
        if own and time_s - own[-1][-1] <= _BETWEEN_PASSES_S:
            own[-1].append(time_s)
        else:
            own.append([time_s])
    found = sorted(((times[0], times[-1], sat) for sat, own in by_sat.items() for times in own), reverse=True)
    return msgspec.json.encode([{"sat": sat, "start_s": start, "end_s": end} for start, end, sat in found])
