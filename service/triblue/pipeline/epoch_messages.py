"""The messages of every epoch: its signals and its satellites."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from triblue.config.settings import ReceiverSettings
from triblue.estimators.arcs.layout import Layout
from triblue.estimators.arcs.tracker import Arcs
from triblue.estimators.multipath.residuals import Residuals
from triblue.geometry.code_correction import E5B_BAND
from triblue.geometry.site import Position
from triblue.geometry.sky import SkyView
from triblue.payloads.evidence import Evidence
from triblue.payloads.measurements import SatelliteRow, Satellites, SignalRow, Signals
from triblue.payloads.message import Message
from triblue.pipeline.instant import Instant
from triblue.timing.satellite_time import SatelliteTimes
from triblue_drivers.arrays import Floats
from triblue_drivers.ephemeris import Klobuchar
from triblue_drivers.epoch import Epoch
from triblue_drivers.signals import NS_PER_M, SATELLITE_NAMES, SIGNAL_NAMES, SYSTEMS, satellite_of, signal_of

# As Python's strings, which numpy would otherwise make anew for each message.
_SATELLITE_NAMES, _SIGNAL_NAMES = SATELLITE_NAMES.astype(object), SIGNAL_NAMES.astype(object)
_GALILEO = SYSTEMS.index("E")


class _Rounding:
    """Converts the columns of a message to their units and rounds them, all at once."""

    def __init__(self, *factor_and_decimals: tuple[float, int]) -> None:
        factor, decimals = np.array(factor_and_decimals).T[..., None]
        self._steps_per_unit = 10.0**decimals
        self._to_steps = factor * self._steps_per_unit

    def of(self, columns: Sequence[Floats]) -> list[list[float]]:
        table = np.array(columns)
        table *= self._to_steps
        np.rint(table, out=table)
        table /= self._steps_per_unit
        rounded: list[list[float]] = table.tolist()
        return rounded


_AS_NS = NS_PER_M, 3
# For code, phase, C/N0, multipath, its average, the arc's age and the code's time.
_SIGNAL_ROUNDING = _Rounding((1, 4), (1, 4), (1, 2), _AS_NS, _AS_NS, (1, 2), _AS_NS)
# For elevation, azimuth, the five results and the model's shift.
_SATELLITE_ROUNDING = _Rounding((1, 2), (1, 2), *[_AS_NS] * 5, (NS_PER_M, 4))


def nanoseconds(metres: Floats) -> Floats:
    """Rounded to a picosecond, to keep the payloads short."""
    return np.rint(metres * (NS_PER_M * 1000)) / 1000


class SatelliteColumns(NamedTuple):
    """The fields of `SatelliteRow`, each as a list over the satellites, and then `places`. NaN is unknown."""

    sat: list[str]
    elevation_deg: list[float]
    azimuth_deg: list[float]
    model: Sequence[str | None]
    signals: Sequence[str]
    time_ns: list[float]
    time_sigma_ns: list[float]
    time_pair_ns: list[float]
    time_smooth_ns: list[float]
    iono_ns: list[float]
    pair: Sequence[str | None]
    iode: list[int | None]
    reason: list[str | None]
    model_shift_ns: list[float]
    e5b_group_delay_ns: list[float]
    places: dict[str, range]  # of each system's satellites in these lists


class _Broadcast:
    """The columns that hold until a satellite or an ephemeris comes or goes."""

    def __init__(self, layout: Layout, view: SkyView) -> None:
        self._satellites, self._ephemerides = layout.satellites, view.ephemerides
        self.sat: list[str] = _SATELLITE_NAMES[layout.satellites].tolist()
        bounds = pairwise(layout.system.searchsorted(range(len(SYSTEMS) + 1)).tolist())
        self.places = {
            system: range(start, end)
            for system, (start, end) in zip(SYSTEMS, bounds, strict=True)
            if end > start
        }
        self.iode = [None if iode < 0 else iode for iode in view.iode.tolist()]
        delay_m = view.group_delay_m[:, E5B_BAND]
        e5b_m = np.where(layout.system == _GALILEO, np.where(np.isnan(delay_m), 0.0, delay_m), np.nan)
        self.e5b_group_delay_ns: list[float] = nanoseconds(e5b_m).tolist()

    def fits(self, layout: Layout, view: SkyView) -> bool:
        return layout.satellites is self._satellites and view.ephemerides is self._ephemerides


class EpochMessages:
    def __init__(self, settings: ReceiverSettings) -> None:
        self._name, self._window_s = settings.name, settings.multipath.window_s
        self._row_names: tuple[list[str], list[str]] = [], []
        self._broadcast: _Broadcast | None = None

    def satellite_columns(
        self, layout: Layout, view: SkyView, times: SatelliteTimes, model_shift_m: Floats
    ) -> SatelliteColumns:
        if not (self._broadcast and self._broadcast.fits(layout, view)):
            self._broadcast = _Broadcast(layout, view)
        plan, broadcast = times.plan, self._broadcast
        values = [view.elevation_deg, view.azimuth_deg, *times.results_m, model_shift_m]
        elevation_deg, azimuth_deg, *results_ns, model_shift_ns = _SATELLITE_ROUNDING.of(values)
        time_ns, sigma_ns, pair_ns, smooth_ns, iono_ns = results_ns
        return SatelliteColumns(
            broadcast.sat,
            elevation_deg,
            azimuth_deg,
            plan.models,
            plan.signals,
            time_ns,
            sigma_ns,
            pair_ns,
            smooth_ns,
            iono_ns,
            plan.pair_names,
            broadcast.iode,
            times.reasons,
            model_shift_ns,
            broadcast.e5b_group_delay_ns,
            broadcast.places,
        )

    def signals(
        self, now: Instant, epoch: Epoch, arcs: Arcs, residuals: Residuals, times: SatelliteTimes
    ) -> Message:
        if arcs.rows:
            self._row_names = (
                _SATELLITE_NAMES[satellite_of(epoch.key)].tolist(),
                _SIGNAL_NAMES[signal_of(epoch.key)].tolist(),
            )
        values = [
            epoch.pseudorange_m,
            epoch.phase_cyc,
            epoch.cn0_dbhz,
            residuals.total_m,
            residuals.average_m,
            arcs.age_s,
            times.by_code_m,
        ]
        *measured, arc_s, time_ns = _SIGNAL_ROUNDING.of(values)
        rows = list(map(SignalRow, *self._row_names, *measured, arcs.layout.pair_names, arc_s, time_ns))
        return Message(f"{self._name}/signals", Signals(*now.stamp, self._window_s, rows))

    def satellites(
        self,
        now: Instant,
        columns: SatelliteColumns,
        position_m: Position | None,
        calibration_id: str,
        evidence: Evidence,
        klobuchar: Klobuchar | None,
    ) -> Message:
        model = (klobuchar.alpha, klobuchar.beta) if klobuchar else (None, None)
        payload = Satellites(
            *now.stamp, list(map(SatelliteRow, *columns[:-1])), position_m, calibration_id, evidence, *model
        )
        return Message(f"{self._name}/satellites", payload)
