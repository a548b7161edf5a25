"""From arcs to multipath: the residuals, their spikes, and what is learned from them."""

from typing import NamedTuple

import numpy as np
from msgspec import Struct

from triblue.alarms.board import Finding
from triblue.alarms.multipath_level import MultipathLevel
from triblue.alarms.spike_episodes import Episode, SpikeEpisodes
from triblue.estimators.arcs.tracker import Arcs
from triblue.estimators.blue.combination import CodeErrors
from triblue.estimators.blue.covariance import LearnedCorrelation, StoredCorrelation
from triblue.estimators.multipath.noise import WEIGHT_UNIT_S, NoiseModel, RecentNoise, StoredNoise
from triblue.estimators.multipath.residuals import MultipathEstimator, Residuals
from triblue.estimators.multipath.samples import SampleBuffer, Samples
from triblue.estimators.multipath.spikes import SpikeDetector, Spikes
from triblue.estimators.signal_types import SignalTypes
from triblue.estimators.windows import TAG_SLACK_S
from triblue.geometry.sky import SkyView
from triblue.pipeline.instant import Instant, Schedule
from triblue.settings import ReceiverSettings
from triblue_drivers.arrays import Bools, Floats, Ints

BATCH_S, _REFIT_S = 10.0, 60.0
_SAMPLE_STEP_S = 1.0  # faster epochs add nothing to the statistics
_SETTLED_AFTER_S = 60.0 - TAG_SLACK_S
# Under the mask, or with no orbit to tell, only a satellite at least this strong is watched for spikes.
_WEAKEST_WATCHED_DBHZ = 35.0
_SUSPECT_WEIGHT = 0.02
_NO_SPIKES_YET = Finding(None, "no arc is old enough to judge")


class StoredMultipath(Struct):
    signal_types: list[str]
    noise: StoredNoise
    correlation: StoredCorrelation


class MultipathResult(NamedTuple):
    residuals: Residuals
    errors: CodeErrors
    spikes_begun: list[Episode]
    spikes_ended: list[Episode]
    spikes: Spikes


class MultipathStage:
    def __init__(self, settings: ReceiverSettings, stored: StoredMultipath | None = None) -> None:
        self._mask_deg = settings.mask_deg
        self.types = SignalTypes(stored.signal_types if stored else ())
        self._noise = NoiseModel(stored.noise if stored else None)
        self._recent = RecentNoise()
        self._correlation = LearnedCorrelation(stored.correlation if stored else None)
        if not len(self.types) == len(self._noise.experience) >= self._correlation.types:
            raise ValueError("the learned noise does not fit its list of signals")
        self._estimator = MultipathEstimator(settings.multipath.window_s)
        self._detector = SpikeDetector(settings.multipath)
        self.episodes = SpikeEpisodes()
        self._level = MultipathLevel()
        self._buffer = SampleBuffer()
        self._batches, self._refits = Schedule(BATCH_S), Schedule(_REFIT_S)
        self._sampled_s = -np.inf
        self._stale = True
        # Per row, renewed with each batch and each layout.
        self.signal_type: Ints = np.zeros(0, np.intp)
        self._cells: Ints
        self._direction_deg: Floats
        self._usual_m: Floats
        self._visible: Bools
        self._watched: Bools
        self._errors: CodeErrors

    def update(self, now: Instant, arcs: Arcs, cn0_dbhz: Floats, view: SkyView) -> MultipathResult:
        if arcs.rows or self._stale:
            self._renew(arcs, cn0_dbhz, view)
        deviation_m = self._estimator.deviation_m(arcs, now.steady_s)
        spikes = self._detector.update(arcs, deviation_m, self._watched)
        residuals = self._estimator.settle(arcs, now.steady_s, spikes.held_out)
        interval_s = arcs.interval_s or 0.0
        begun, ended = self.episodes.update(
            now.steady_s, interval_s, arcs.layout.key, spikes, self._direction_deg, self._visible
        )

        errors = self._errors
        if spikes.any:
            errors = errors._replace(
                spike_m=np.fmax(np.abs(spikes.size_m), np.abs(deviation_m) * spikes.spiking)
            )
        return MultipathResult(residuals, errors, begun, ended, spikes)

    def digest(self, now: Instant, arcs: Arcs, result: MultipathResult) -> tuple[Finding, Samples | None]:
        """Call it after each `update`. The samples are those since the last batch, every BATCH_S."""
        batch, batch_due, interval_s = None, self._batches.due(now), arcs.interval_s or 0.0
        if batch_due or now.steady_s - self._sampled_s > _SAMPLE_STEP_S - TAG_SLACK_S:
            self._sample(now, arcs, result.residuals, result.spikes)
        if batch_due:
            batch = self._learn(now, arcs, max(interval_s, _SAMPLE_STEP_S))
        finding = self.episodes.finding(interval_s)
        if not finding.present:
            finding = self._level.finding if result.spikes.judged else _NO_SPIKES_YET
        return finding, batch

    def snapshot(self) -> StoredMultipath:
        return StoredMultipath(list(self.types.names), self._noise.snapshot(), self._correlation.snapshot())

    def _renew(self, arcs: Arcs, cn0_dbhz: Floats, view: SkyView) -> None:
        layout, self._stale = arcs.layout, False
        if arcs.rows:
            self.signal_type = self.types.index(layout.signal_type)
        self._level.follow(arcs)
        self._direction_deg = np.array([view.elevation_deg, view.azimuth_deg])[:, layout.satellite_index]
        elevation_deg = self._direction_deg[0]
        visible = ~((view.elevation_deg < self._mask_deg) | layout.sbas)
        weak = np.fmax.reduceat(cn0_dbhz, layout.first_row) < _WEAKEST_WATCHED_DBHZ
        watched = (view.elevation_deg >= self._mask_deg) | ~(weak | layout.sbas)
        self._visible, self._watched = visible[layout.satellite_index], watched[layout.satellite_index]
        self._cells = self._noise.cells(arcs, self.signal_type, len(self.types), cn0_dbhz, elevation_deg)
        usual_m = self._noise.sigma_m(self._cells)
        sigma_m, self._usual_m = self._recent.sigma_m(arcs, usual_m), usual_m[0]
        self._detector.set_noise(np.maximum(sigma_m, usual_m))
        correlation = self._correlation.shrunk(self.types.names)
        self._errors = CodeErrors(sigma_m[0], None, self.signal_type, correlation)

    def _sample(self, now: Instant, arcs: Arcs, residuals: Residuals, spikes: Spikes) -> None:
        self._sampled_s = now.steady_s
        warm = residuals.warm
        span_s = max(arcs.interval_s or 0.0, _SAMPLE_STEP_S)
        self._recent.add(spikes.statistics_m, warm & ~spikes.held_out, span_s)
        self._level.add(spikes.statistics_m[0], warm, span_s)
        self._buffer.add(
            Samples(
                sighting=arcs.layout.satellite_index,
                signal_type=self.signal_type,
                noise_cell=self._cells,
                frequency_hz=arcs.layout.frequency_hz,
                single_band=arcs.layout.single_band,
                cn0_dbhz=self._noise.cn0_dbhz,
                elevation_deg=self._direction_deg[0],
                azimuth_deg=self._direction_deg[1],
                visible=self._visible,
                total_m=residuals.total_m,
                average_m=residuals.average_m,
                statistics_m=spikes.statistics_m,
                sigma_m=self._usual_m,
                settled=(arcs.age_s > _SETTLED_AFTER_S) & warm,
                spiking=spikes.spiking,
            )
        )

    def _learn(self, now: Instant, arcs: Arcs, step_s: float) -> Samples:
        batch, self._stale = self._buffer.take(), True
        weight = min(step_s / WEIGHT_UNIT_S, 1.0)
        self._level.judge(
            self._usual_m,
            self._watched & self._visible & arcs.layout.paired,
            self.signal_type,
            self.types.names,
            self._noise.experience,
        )
        # A raised level is learned slowly, so that its alarm stays for hours but not for ever.
        self._noise.learn(batch, weight * np.where(self._level.suspect, _SUSPECT_WEIGHT, 1.0))
        self._correlation.learn(batch, weight, len(self.types))
        if self._refits.due(now):
            self._correlation.refit()
        return batch
