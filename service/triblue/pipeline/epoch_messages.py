"""The messages of every epoch: its signals and its satellites."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from triblue.estimators.arcs.tracker import Arcs
from triblue.estimators.multipath.residuals import Residuals
from triblue.geometry.site import Position
from triblue.geometry.sky import SkyView
from triblue.payloads.measurements import SatelliteRow, Satellites, SignalRow, Signals
from triblue.payloads.message import Message
from triblue.pipeline.instant import Instant
from triblue.settings import ReceiverSettings
from triblue.timing.satellite_time import SatelliteTimes
from triblue_drivers.arrays import Floats
from triblue_drivers.epoch import Epoch
from triblue_drivers.signals import NS_PER_M, SATELLITE_NAMES, SIGNAL_NAMES, signal_of

_SATELLITE_NAMES, _SIGNAL_NAMES = SATELLITE_NAMES.tolist(), SIGNAL_NAMES.tolist()
# For code, phase, C/N0, multipath, its average, the arc's age and the code's time.
_UNIT = np.array([1, 1, 1, NS_PER_M, NS_PER_M, 1, NS_PER_M])[:, None]
_STEPS_PER_UNIT = np.array([1e4, 1e4, 100, 1000, 1000, 100, 1000])[:, None]
_TO_STEPS = _UNIT * _STEPS_PER_UNIT


def nanoseconds(metres: Floats) -> Floats:
    """Rounded to a picosecond, to keep the payloads short."""
    return np.rint(metres * (NS_PER_M * 1000)) / 1000


class SatelliteColumns(NamedTuple):
    """The fields of `SatelliteRow`, each as a list over the satellites. NaN is unknown."""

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


class EpochMessages:
    def __init__(self, settings: ReceiverSettings) -> None:
        self._name, self._window_s = settings.name, settings.multipath.window_s
        self._row_names: tuple[list[str], list[str]] = [], []
        self._satellites: list[str] = []

    def signals(
        self, now: Instant, epoch: Epoch, arcs: Arcs, residuals: Residuals, times: SatelliteTimes
    ) -> Message:
        if arcs.rows:
            self._name_rows(arcs)
        values = [
            epoch.pseudorange_m,
            epoch.phase_cyc,
            epoch.cn0_dbhz,
            residuals.total_m,
            residuals.average_m,
            arcs.age_s,
            times.by_code_m,
        ]
        *measured, arc_s, time_ns = (np.rint(np.array(values) * _TO_STEPS) / _STEPS_PER_UNIT).tolist()
        rows = list(map(SignalRow, *self._row_names, *measured, arcs.layout.pair_names, arc_s, time_ns))
        return Message(f"{self._name}/signals", Signals(*now.stamp, self._window_s, rows))

    def columns(self, view: SkyView, times: SatelliteTimes, model_shift_m: Floats) -> SatelliteColumns:
        """Call `signals` first."""
        plan = times.plan
        elevation_deg, azimuth_deg = (
            np.rint(np.array([view.elevation_deg, view.azimuth_deg]) * 100) / 100
        ).tolist()
        time_ns, sigma_ns, pair_ns, smooth_ns, iono_ns = nanoseconds(times.results_m).tolist()
        return SatelliteColumns(
            self._satellites,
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
            [None if each < 0 else each for each in view.iode.tolist()],
            times.reasons,
            (np.rint(model_shift_m * (NS_PER_M * 1e4)) / 1e4).tolist(),
        )

    def satellites(
        self, now: Instant, columns: SatelliteColumns, position_m: Position | None, calibration_id: str
    ) -> Message:
        payload = Satellites(*now.stamp, list(map(SatelliteRow, *columns)), position_m, calibration_id)
        return Message(f"{self._name}/satellites", payload)

    def _name_rows(self, arcs: Arcs) -> None:
        layout = arcs.layout
        self._satellites = [_SATELLITE_NAMES[each] for each in layout.satellites.tolist()]
        self._row_names = (
            [self._satellites[index] for index in layout.satellite_index.tolist()],
            [_SIGNAL_NAMES[each] for each in signal_of(layout.key).tolist()],
        )
