"""The messages that sum up many epochs: rolling RMS, correlations and the sky map."""

import math
from itertools import groupby

import numpy as np

from triblue.config.settings import ReceiverSettings
from triblue.estimators.multipath.residuals import AVERAGE_S
from triblue.estimators.multipath.samples import SampleBuffer, Samples
from triblue.estimators.multipath.sky_map import (
    AZIMUTH_STEP_DEG,
    ELEVATION_STEP_DEG,
    SkyMapSums,
    StoredSkyMap,
)
from triblue.estimators.multipath.statistics import Rms, RollingCorrelation, RollingRms
from triblue.payloads.measurements import Correlation, Multipath, SkyCell, SkyMap
from triblue.payloads.message import Delivery, Message
from triblue.pipeline.epoch_messages import nanoseconds
from triblue.pipeline.instant import Instant, Schedule
from triblue.pipeline.multipath_stage import BATCH_S
from triblue_drivers.signals import BAND_GROUPS

_CORRELATION_S = 60.0
# The map is large and changes slowly, so it is sent less and less often.
_FIRST_MAP_STEP_S, _LAST_MAP_STEP_S = 30.0, 900.0
_MAP_BLOCK_EPOCHS = 30  # samples go into it this many epochs at a time
_MIN_EPOCHS_TO_SEPARATE = 6  # an average of fewer keeps over 40% of the noise


class Summaries:
    def __init__(self, settings: ReceiverSettings, stored: StoredSkyMap | None = None) -> None:
        self._name, self._window_s = settings.name, settings.multipath.window_s
        self._rms = RollingRms(self._window_s)
        self._correlation = RollingCorrelation(self._window_s)
        self._correlations = Schedule(_CORRELATION_S)
        self._uncorrelated = SampleBuffer()  # what the correlations have not had yet
        self._unmapped, self._unmapped_s = SampleBuffer(), 0.0
        self.sky_map = SkyMapSums(stored)
        self._map_due_s, self._map_step_s = -math.inf, _FIRST_MAP_STEP_S

    def add(
        self, now: Instant, batch: Samples, type_names: list[str], interval_s: float | None
    ) -> list[Message]:
        rms = self._rms.add(batch, now.steady_s, len(type_names))
        self._uncorrelated.add(batch)
        self._unmapped.add(batch)
        self._unmapped_s += max(BATCH_S, interval_s or 0.0)
        tracked = (np.bincount(batch.signal_type, minlength=len(type_names)) + rms.samples).tolist()
        current = [at for at, name in enumerate(type_names) if tracked[at] and name[0] != "S"]
        current.sort(key=type_names.__getitem__)

        messages = self._rms_messages(now, rms, current, type_names, interval_s)
        if self._correlations.due(now):
            messages += self._correlation_messages(now, current, type_names)
        map_due = now.steady_s >= self._map_due_s
        if map_due or self._unmapped_s >= _MAP_BLOCK_EPOCHS * max(interval_s or 0.0, 1.0):
            self._fill_sky_map()
        if map_due and not self.sky_map.empty:
            self._map_due_s = now.steady_s + self._map_step_s
            self._map_step_s = min(2 * self._map_step_s, _LAST_MAP_STEP_S)
            messages += self.sky_maps(now)
        return messages

    def sky_maps(self, now: Instant) -> list[Message]:
        self._fill_sky_map()
        messages = []
        for band in BAND_GROUPS:
            azimuth_deg, elevation_deg, rms_m, samples = self.sky_map.cells(band)
            if len(samples):
                columns = azimuth_deg, elevation_deg, nanoseconds(rms_m), np.rint(samples).astype(int)
                cells = list(map(SkyCell, *(column.tolist() for column in columns)))
                payload = SkyMap(now.iso, band, AZIMUTH_STEP_DEG, ELEVATION_STEP_DEG, cells)
                messages.append(Message(f"{self._name}/skymap/{band}", payload, Delivery.STATE))
        return messages

    def _fill_sky_map(self) -> None:
        if self._unmapped:
            self.sky_map.add(self._unmapped.take(), self._unmapped_s)
            self._unmapped_s = 0.0

    def _rms_messages(
        self, now: Instant, rms: Rms, current: list[int], type_names: list[str], interval_s: float | None
    ) -> list[Message]:
        separated = int(interval_s is not None and interval_s * _MIN_EPOCHS_TO_SEPARATE <= AVERAGE_S)
        total_ns, average_ns = nanoseconds(rms.rms_m).tolist()
        samples, single_band = np.array([rms.samples, rms.single_band_samples], np.intp).tolist()
        messages = []
        for at in current:
            system, signal = type_names[at][0], type_names[at][1:]
            payload = Multipath(
                time=now.iso,
                system=system,
                signal=signal,
                total_rms_ns=total_ns[at],
                multipath_rms_ns=average_ns[at],
                window_s=self._window_s,
                n=samples[at],
                interval_s=interval_s,
                separated=separated,
                n_single_band=single_band[at],
            )
            messages.append(Message(f"{self._name}/multipath/{system}/{signal}", payload))
        return messages

    def _correlation_messages(self, now: Instant, current: list[int], type_names: list[str]) -> list[Message]:
        matrices = self._correlation.add(self._uncorrelated.take(), now.steady_s, type_names).round(3)
        messages = []
        for system, group in groupby(current, key=lambda at: type_names[at][0]):
            own = list(group)
            total, average = matrices.take(own, 1).take(own, 2).tolist()
            signals = [type_names[at][1:] for at in own]
            payload = Correlation(now.iso, system, self._window_s, signals, total, average)
            messages.append(Message(f"{self._name}/correlation/{system}", payload))
        return messages
