"""From arcs to multipath: the residuals, their spikes, and what is learned from them.

Each epoch takes `update`, `cross_check` and `update_statistics`, in that order.
Whatever can wait is done for many epochs at once.
"""

from typing import NamedTuple

import numpy as np
from msgspec import Struct

from triblue.alarms.board import Finding
from triblue.alarms.multipath_level import MultipathLevel, StoredLevel
from triblue.alarms.spike_episodes import Episode, SpikeEpisodes
from triblue.config.settings import ReceiverSettings
from triblue.estimators.arcs.tracker import Arcs
from triblue.estimators.blue.combination import CodeErrors
from triblue.estimators.blue.covariance import LearnedCorrelation, StoredCorrelation
from triblue.estimators.multipath.noise import WEIGHT_UNIT_S, NoiseModel, RecentNoise, StoredNoise
from triblue.estimators.multipath.residuals import MultipathEstimator, Residuals
from triblue.estimators.multipath.returning import ReturningCodes, ReturningSatellites, without_false_means
from triblue.estimators.multipath.samples import SampleBuffer, Samples
from triblue.estimators.multipath.spikes import SpikeDetector, Spikes
from triblue.estimators.signal_types import SignalTypes
from triblue.estimators.windows import TAG_SLACK_S
from triblue.geometry.sky import SkyView
from triblue.pipeline.instant import Instant, Schedule
from triblue.timing.satellite_time import SatelliteTimes
from triblue_drivers.arrays import Bools, Floats, Ints

BATCH_S = 10.0
_SAMPLE_STEP_S = 1.0  # faster epochs add nothing to the statistics
_LEARNING_EPOCHS = 8  # noise changes slowly, so sparse epochs are learned from this many at a time
_UPDATES_PER_REFIT = 6  # of the correlations, which change more slowly still
_SETTLED_AFTER_S = 60.0 - TAG_SLACK_S  # the mean of a younger arc takes up part of the noise
# A satellite at the horizon loses lock and finds it again metres off, which is nobody's fault. So where it is
# not known to be above the mask, it is watched only if it is strong, and alarms only in an old arc.
_MIN_WATCHED_DBHZ = 35.0
_OLD_ARC_S, _OLD_ARC_EPOCHS = 120.0 - TAG_SLACK_S, 20
_KNOWN_WEIGHT = 12.0  # a signal's usual noise is known after two minutes of one satellite
_SUSPECT_WEIGHT = 0.02  # a raised level is learned slowly, so that its alarm stays for hours but not for ever
# Young arcs can raise the alarm. It takes an old one to tell that all is well, since an RMS builds up slowly.
_NOT_JUDGED = Finding(None, "no arc is old enough to judge")


class StoredMultipath(Struct):
    signal_types: list[str]
    noise: StoredNoise
    correlation: StoredCorrelation
    level: StoredLevel | None = None


class MultipathResult(NamedTuple):
    residuals: Residuals
    errors: CodeErrors
    spikes_begun: list[Episode]
    spikes_ended: list[Episode]
    spikes: Spikes


class _Rows(NamedTuple):
    """What changes slowly about each row. It is renewed as noise is learned, and as codes come or go."""

    signal_type: Ints
    noise_cell: Ints
    usual_m: Floats  # the deviation's sigma for such a signal
    direction_deg: Floats  # elevation and azimuth
    above_mask: Bools
    may_alarm: Bools
    visible: Bools  # above the mask or of unknown elevation, and not SBAS
    watched: Bools
    errors: CodeErrors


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
        self._returning_codes, self._returning_satellites = ReturningCodes(), ReturningSatellites()
        self.episodes = SpikeEpisodes()
        self._level = MultipathLevel(stored.level if stored else None)
        self._batch, self._training_samples = SampleBuffer(), SampleBuffer()
        self._batches = Schedule(BATCH_S)
        self._sampled_s = self._learned_s = -np.inf
        self._updates = 0
        self._stale = True
        self._rows: _Rows

    def update(self, now: Instant, arcs: Arcs, cn0_dbhz: Floats, view: SkyView) -> MultipathResult:
        if arcs.rows or self._stale:
            self._renew(now, arcs, cn0_dbhz, view)
        rows, time_s = self._rows, now.steady_s
        codes = self._returning_codes.compare(
            arcs, time_s, view.modelled_m, rows.errors.sigma_m, rows.watched
        )
        satellites = self._returning_satellites.misses(arcs.layout)
        arcs = without_false_means(arcs, codes, satellites)
        deviation = self._estimator.deviation(arcs, time_s)
        spikes = self._detector.update(arcs, deviation, codes, satellites)
        residuals = self._estimator.settle(arcs, time_s, deviation, spikes.held_out)
        self._returning_codes.note(arcs, time_s, view.modelled_m, deviation.error_m, spikes.spiking)
        if not spikes.any:
            return MultipathResult(residuals, rows.errors, [], self.episodes.close(), spikes)

        begun, ended = self.episodes.update(time_s, now.iso, arcs, spikes, rows.direction_deg, rows.may_alarm)
        spike_m = np.fmax(np.abs(spikes.size_m), np.abs(deviation.error_m) * spikes.spiking)
        return MultipathResult(residuals, rows.errors._replace(spike_m=spike_m), begun, ended, spikes)

    def cross_check(self, arcs: Arcs, result: MultipathResult, times: SatelliteTimes) -> SatelliteTimes:
        """`times`, with a sigma that covers the error of a satellite that is far from the others."""
        time_m, sigma_m, *others_m = times.results_m
        miss_m = self._returning_satellites.compare(
            arcs, self._rows.above_mask, result.spikes.code_off, time_m, sigma_m
        )
        if miss_m is None:
            return times
        return times._replace(results_m=np.array([time_m, np.maximum(sigma_m, np.abs(miss_m)), *others_m]))

    def update_statistics(
        self, now: Instant, arcs: Arcs, result: MultipathResult
    ) -> tuple[Finding, Samples | None]:
        """The `multipath` alarm's condition and, every BATCH_S, the samples since the last batch."""
        batch, batch_due, interval_s = None, self._batches.due(now), arcs.interval_s or 0.0
        if batch_due or now.steady_s - self._sampled_s > _SAMPLE_STEP_S - TAG_SLACK_S:
            self._sample(now, arcs, result.residuals, result.spikes)
        if batch_due:
            batch = self._batch.take()
            self._training_samples.add(batch)
            # The first updates come sooner, since nothing is known before them.
            if now.steady_s - self._learned_s > (min(self._updates, _LEARNING_EPOCHS) - 0.5) * interval_s:
                self._learn(now, arcs)
        finding = self._level.finding
        if not finding.present:
            finding = self.episodes.finding(interval_s)
        judged = finding.present or np.count_nonzero(self._rows.watched & (arcs.age_s > _OLD_ARC_S))
        return finding if judged else _NOT_JUDGED, batch

    def snapshot(self) -> StoredMultipath:
        return StoredMultipath(
            list(self.types.names),
            self._noise.snapshot(),
            self._correlation.snapshot(),
            self._level.snapshot(),
        )

    def _renew(self, now: Instant, arcs: Arcs, cn0_dbhz: Floats, view: SkyView) -> None:
        layout, self._stale = arcs.layout, False
        signal_type = self.types.index(layout.signal_type)
        direction_deg = np.array([view.elevation_deg, view.azimuth_deg]).take(layout.satellite_index, 1)
        elevation_deg, sbas = direction_deg[0], layout.sbas[layout.satellite_index]
        above_mask = (elevation_deg >= self._mask_deg) & ~sbas
        visible = ~((elevation_deg < self._mask_deg) | sbas)
        weak = np.fmax.reduceat(cn0_dbhz, layout.first_row)[layout.satellite_index] < _MIN_WATCHED_DBHZ
        old = arcs.age_s > _OLD_ARC_S
        watched = above_mask | ((visible | old) & ~(weak | sbas))

        cells = self._noise.cells(arcs, now.steady_s, signal_type, len(self.types), cn0_dbhz, elevation_deg)
        usual_m = self._noise.sigma_m(cells)
        sigma_m = self._recent.sigma_m(arcs, usual_m)
        self._level.follow(arcs)
        known = (self._noise.experience[signal_type] > _KNOWN_WEIGHT) | old
        self._detector.set_noise(
            np.maximum(sigma_m, usual_m),
            watched=watched,
            known=known,
            above_mask=above_mask,
        )
        may_alarm = above_mask | (visible & old & (arcs.age_s > _OLD_ARC_EPOCHS * (arcs.interval_s or 0.0)))
        errors = CodeErrors(sigma_m[0], None, signal_type, self._correlation.shrunk(self.types.names))
        self._rows = _Rows(
            signal_type, cells, usual_m[0], direction_deg, above_mask, may_alarm, visible, watched, errors
        )

    def _sample(self, now: Instant, arcs: Arcs, residuals: Residuals, spikes: Spikes) -> None:
        self._sampled_s, rows, warm = now.steady_s, self._rows, residuals.warm
        span_s = max(arcs.interval_s or 0.0, _SAMPLE_STEP_S)
        self._recent.add(spikes.statistics_m, warm & ~spikes.held_out, span_s)
        self._level.add(spikes.statistics_m[0], warm, span_s)
        self._batch.add(
            Samples(
                sighting=arcs.layout.satellite_index,
                signal_type=rows.signal_type,
                noise_cell=rows.noise_cell,
                frequency_hz=arcs.layout.frequency_hz,
                single_band=arcs.layout.single_band,
                cn0_dbhz=self._noise.cn0_dbhz,
                elevation_deg=rows.direction_deg[0],
                azimuth_deg=rows.direction_deg[1],
                visible=rows.visible,
                total_m=residuals.total_m,
                average_m=residuals.average_m,
                statistics_m=spikes.statistics_m,
                sigma_m=rows.usual_m,
                settled=(arcs.age_s > _SETTLED_AFTER_S) & warm,
                spiking=spikes.spiking,
            )
        )

    def _learn(self, now: Instant, arcs: Arcs) -> None:
        samples, rows = self._training_samples.take(), self._rows
        self._learned_s, self._stale = now.steady_s, True
        self._updates += 1
        self._level.judge(
            now.steady_s,
            now.iso,
            arcs.layout,
            usual_m=rows.usual_m,
            watched=rows.watched & rows.visible & arcs.layout.paired,
            direction_deg=rows.direction_deg,
            signal_type=rows.signal_type,
            type_names=self.types.names,
            experience=self._noise.experience,
        )
        weight = min(max(arcs.interval_s or 0.0, _SAMPLE_STEP_S) / WEIGHT_UNIT_S, 1.0)
        self._noise.learn(samples, weight * np.where(self._level.suspect, _SUSPECT_WEIGHT, 1.0))
        self._correlation.learn(samples, weight, self.types.names)
        if self._updates % _UPDATES_PER_REFIT == 0:
            self._correlation.refit()
