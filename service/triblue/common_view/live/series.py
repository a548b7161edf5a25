"""One system's differences, per epoch or per track, as payloads."""

import math

from msgspec import Struct, field

from triblue.alarms.board import Finding
from triblue.common_view.combination import (
    AVERAGE,
    IONO_FREE,
    Column,
    Combiner,
    Mean,
    StoredOffsets,
    satellite_mean,
)
from triblue.common_view.live.step import StepDetector, StepState
from triblue.common_view.table import Table
from triblue.payloads.links import LinkDifference, SatelliteDifference, SignalDifference

# Points over which the signals' offsets are learned, and points that show a step.
_EPOCH_MEMORY, _EPOCHS_OF_A_STEP = 5000, 5
_TRACK_MEMORY, _TRACKS_OF_A_STEP = 200, 3
_NO_MEAN = Mean(math.nan, math.nan, 0)


class StoredSeries(Struct):
    offsets: dict[str, StoredOffsets] = field(default_factory=dict)
    step: StepState | None = None


class Series:
    def __init__(
        self, system: str, step_limit_ns: float | None, *, of_tracks: bool, stored: StoredSeries | None = None
    ) -> None:
        stored = stored or StoredSeries()
        self._combiner = Combiner(system, _TRACK_MEMORY if of_tracks else _EPOCH_MEMORY, stored.offsets)
        latest = _TRACKS_OF_A_STEP if of_tracks else _EPOCHS_OF_A_STEP
        self._step = StepDetector(step_limit_ns, latest, stored.step) if step_limit_ns else None

    def payload(self, table: Table, track_id: str | None = None) -> LinkDifference:
        columns = self._combiner.columns(table.codes, table.time_ns)
        means = {name: satellite_mean(column.time_ns, column.gain) for name, column in columns.items()}
        average, iono_free = means.pop(AVERAGE, _NO_MEAN), means.pop(IONO_FREE, _NO_MEAN)
        return LinkDifference(
            time=table.time.iso_utc(),
            id=track_id,
            gps_week=table.time.week,
            gps_tow_s=table.time.tow_s,
            system=table.system,
            satellites=len(table.sats),
            average_ns=_rounded(average.time_ns),
            average_sigma_ns=_rounded(average.sigma_ns),
            iono_free_ns=_rounded(iono_free.time_ns),
            iono_free_sigma_ns=_rounded(iono_free.sigma_ns),
            signals=[
                SignalDifference(c, _rounded(mean.time_ns), mean.satellites) for c, mean in means.items()
            ],
            rows=_rows(table, columns) if track_id else [],
        )

    def step(self, table: Table) -> Finding | None:
        """None if no step alarm is wanted."""
        return self._step.update(table) if self._step else None

    def snapshot(self) -> StoredSeries:
        return StoredSeries(self._combiner.snapshot(), self._step.snapshot() if self._step else None)


def _rows(table: Table, columns: dict[str, Column]) -> list[SatelliteDifference]:
    def value_ns(name: str, at: int) -> float | None:
        return _rounded(columns[name].time_ns.item(at)) if name in columns else None

    return [
        SatelliteDifference(
            sat, _rounded(table.elevation_deg.item(at)), value_ns(AVERAGE, at), value_ns(IONO_FREE, at)
        )
        for at, sat in enumerate(table.sats)
    ]


def _rounded(value: float) -> float | None:
    return round(value, 3) if math.isfinite(value) else None
