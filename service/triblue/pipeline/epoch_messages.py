"""The messages of every epoch: its signals, its satellites, and a clock per system."""

import math

import numpy as np

from triblue.estimators.arcs.tracker import Arcs
from triblue.estimators.multipath.residuals import Residuals
from triblue.geometry.sky import SkyView
from triblue.payloads.measurements import Clock, SatelliteRow, Satellites, SignalRow, Signals
from triblue.payloads.message import Message
from triblue.pipeline.instant import Instant
from triblue.settings import ReceiverSettings
from triblue.timing.receiver_clock import Reading, no_clock, receiver_clock
from triblue.timing.satellite_time import SatelliteTimes
from triblue_drivers.arrays import Floats
from triblue_drivers.epoch import Epoch
from triblue_drivers.signals import NS_PER_M, SATELLITE_NAMES, SIGNAL_NAMES, SYSTEMS, signal_of

_TIMED_SYSTEMS = "GECJ"
_SYSTEM_INDICES = np.arange(len(SYSTEMS) + 1)
_SATELLITE_NAMES, _SIGNAL_NAMES = SATELLITE_NAMES.tolist(), SIGNAL_NAMES.tolist()
# For code, phase, C/N0, multipath, its average, the arc's age and the code's time.
_UNIT = np.array([1, 1, 1, NS_PER_M, NS_PER_M, 1, NS_PER_M])[:, None]
_STEPS_PER_UNIT = np.array([1e4, 1e4, 100, 1000, 1000, 100, 1000])[:, None]
_TO_STEPS = _UNIT * _STEPS_PER_UNIT


def nanoseconds(metres: Floats) -> Floats:
    """Rounded to a picosecond, to keep the payloads short."""
    return np.rint(metres * (NS_PER_M * 1000)) / 1000


class EpochMessages:
    def __init__(self, settings: ReceiverSettings) -> None:
        self._name, self._window_s, self._mask_deg = (
            settings.name,
            settings.multipath.window_s,
            settings.mask_deg,
        )
        self._row_names: tuple[list[str], list[str]] = [], []
        self._satellites: list[str] = []
        self._spans: list[tuple[str, range]] = []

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

    def satellites(
        self, now: Instant, view: SkyView, times: SatelliteTimes
    ) -> tuple[Satellites, list[Clock]]:
        """Call `signals` first."""
        plan, results_ns = times.plan, nanoseconds(times.results_m).tolist()
        angles_deg = (np.rint(np.array([view.elevation_deg, view.azimuth_deg]) * 100) / 100).tolist()
        iode = [None if each < 0 else each for each in view.iode.tolist()]
        columns = *angles_deg, plan.models, plan.signals, *results_ns, plan.pair_names, iode, times.reasons
        satellites = Satellites(*now.stamp, list(map(SatelliteRow, self._satellites, *columns)))

        clocks, elevation_deg, mask_deg, reasons = [], angles_deg[0], self._mask_deg, times.reasons
        time_ns, sigma_ns, pair_ns, smooth_ns, _ = results_ns
        for system, span in self._spans:
            visible = [at for at in span if elevation_deg[at] >= mask_deg or math.isnan(elevation_deg[at])]
            readings = [
                Reading(time_ns[at], sigma_ns[at], pair_ns[at], smooth_ns[at])
                for at in visible
                if not reasons[at]
            ]
            clock = receiver_clock(readings) if readings else no_clock([reasons[at] for at in visible])
            pair = plan.pair_names[span[0]]
            clocks.append(
                Clock(*now.stamp, system, *clock.reading, clock.used, clock.rejected, pair, clock.reason)
            )
        return satellites, clocks

    def _name_rows(self, arcs: Arcs) -> None:
        layout = arcs.layout
        self._satellites = [_SATELLITE_NAMES[each] for each in layout.satellites.tolist()]
        self._row_names = (
            [self._satellites[index] for index in layout.satellite_index.tolist()],
            [_SIGNAL_NAMES[each] for each in signal_of(layout.key).tolist()],
        )
        bounds = layout.system.searchsorted(_SYSTEM_INDICES).tolist()
        self._spans = [
            (system, range(start, end))
            for system, start, end in zip(SYSTEMS, bounds, bounds[1:], strict=False)
            if start < end and system in _TIMED_SYSTEMS
        ]
