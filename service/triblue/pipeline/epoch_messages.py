"""The messages of every epoch: its signals, its satellites, and a clock per system."""

import math
from itertools import groupby

import numpy as np

from triblue.estimators.arcs import Arcs
from triblue.estimators.multipath import Residuals
from triblue.estimators.reference_pairs import Pair
from triblue.geometry.sky import SkyView
from triblue.payloads.measurements import Clock, SatelliteRow, Satellites, SignalRow, Signals
from triblue.payloads.message import Message
from triblue.pipeline.instant import Instant
from triblue.pipeline.units import NS_PER_M, nanoseconds
from triblue.settings import ReceiverSettings
from triblue.timing.receiver_clock import Reading, no_clock, receiver_clock
from triblue.timing.satellite_time import SatelliteTimes
from triblue_drivers.epoch import Epoch
from triblue_drivers.signals import SATELLITE_NAMES

_TIMED_SYSTEMS = "GECJ"
# For code, phase, C/N0, multipath, its average, the arc's age and the code's time.
_UNIT = np.array([1, 1, 1, NS_PER_M, NS_PER_M, 1, NS_PER_M])[:, None]
_STEPS_PER_UNIT = np.array([1e4, 1e4, 100, 1000, 1000, 100, 1000])[:, None]
_TO_STEPS = _UNIT * _STEPS_PER_UNIT


class EpochMessages:
    def __init__(self, settings: ReceiverSettings) -> None:
        self._name, self._window_s, self._mask_deg = (
            settings.name,
            settings.multipath.window_s,
            settings.mask_deg,
        )
        self._named = b""
        self._row_names: tuple[list[str], list[str]] = [], []
        self._satellites: list[str] = []
        self._spans: list[tuple[str, slice]] = []

    def signals(
        self, now: Instant, epoch: Epoch, arcs: Arcs, residuals: Residuals, times: SatelliteTimes
    ) -> Message:
        if arcs.rows and arcs.layout.key.tobytes() != self._named:
            self._name_rows(epoch, arcs)
        values = [
            epoch.pseudorange_m,
            epoch.phase_cyc,
            epoch.cn0_dbhz,
            *residuals,
            arcs.age_s,
            times.by_code_m,
        ]
        *measured, arc_s, time_ns = (np.rint(np.array(values) * _TO_STEPS) / _STEPS_PER_UNIT).tolist()
        rows = list(map(SignalRow, *self._row_names, *measured, arcs.layout.pair_names, arc_s, time_ns))
        return Message(f"{self._name}/signals", Signals(*now.stamp, self._window_s, rows))

    def satellites(self, now: Instant, view: SkyView, times: SatelliteTimes) -> Satellites:
        """Call `signals` first."""
        plan = times.plan
        elevation_deg, azimuth_deg = (
            np.rint(np.array([view.elevation_deg, view.azimuth_deg]) * 100) / 100
        ).tolist()
        rows = map(
            SatelliteRow,
            self._satellites,
            elevation_deg,
            azimuth_deg,
            plan.models,
            plan.signals,
            *nanoseconds(times.results_m).tolist(),
            plan.pair_names,
            [None if iode < 0 else iode for iode in view.iode.tolist()],
            times.reasons,
        )
        return Satellites(*now.stamp, list(rows))

    def clocks(self, now: Instant, rows: list[SatelliteRow], pairs: dict[str, Pair]) -> list[Clock]:
        clocks = []
        for system, span in self._spans:
            visible = [row for row in rows[span] if not _number(row.elevation_deg) < self._mask_deg]
            readings = [
                Reading(*map(_number, (row.time_ns, row.time_sigma_ns, row.time_pair_ns, row.time_smooth_ns)))
                for row in visible
                if row.reason is None
            ]
            reading, used, rejected, reason = (
                receiver_clock(readings) if readings else no_clock([row.reason for row in visible])
            )
            pair = str(pairs[system]) if system in pairs else None
            time_ns, sigma_ns, pair_ns, smooth_ns = (round(value_ns, 3) for value_ns in reading)
            clocks.append(
                Clock(*now.stamp, system, time_ns, sigma_ns, pair_ns, smooth_ns, used, rejected, pair, reason)
            )
        return clocks

    def _name_rows(self, epoch: Epoch, arcs: Arcs) -> None:
        self._named = arcs.layout.key.tobytes()
        self._row_names = epoch.sat.tolist(), epoch.signal.tolist()
        self._satellites = SATELLITE_NAMES[arcs.layout.satellites].tolist()
        self._spans, start = [], 0
        for system, group in groupby(name[0] for name in self._satellites):
            span = slice(start, start := start + len(list(group)))
            if system in _TIMED_SYSTEMS:
                self._spans.append((system, span))


def _number(value: float | None) -> float:
    return math.nan if value is None else value
