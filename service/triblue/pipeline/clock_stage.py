"""The receiver's clock against each system, from code and phase, and the watch for its jumps."""

import math
from collections import defaultdict
from copy import copy, deepcopy
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from msgspec import Struct, field

from triblue.alarms.clock_jump import ClockJump, JumpVerdict
from triblue.cggtts.tracks.maker import TrackMaker
from triblue.config.settings import ReceiverSettings
from triblue.estimators.blue.reference_pairs import Pair
from triblue.geometry.sky import SkyView
from triblue.payloads.evidence import Evidence
from triblue.payloads.measurements import Clock
from triblue.payloads.tracks import Track
from triblue.pipeline.epoch_messages import SatelliteColumns
from triblue.pipeline.front_end import FrontEnd, Location, TrackedEpoch
from triblue.timing.clock.frequency_sigma import measured_sigma
from triblue.timing.clock.long_gaps import CodeClock, LastClocks
from triblue.timing.clock.phase_clock import PhaseEpoch, PhaseReading
from triblue.timing.clock.receiver_changes import TIMED_SYSTEMS, EpochChanges, ReceiverChanges, StoredChanges
from triblue.timing.clock.series import ClockLimits, ClockSeries, StoredClockSeries
from triblue.timing.clock.steps import RECEIVER_STEPS, Excess, Step
from triblue.timing.combination.robust_mean import UsualScatter
from triblue.timing.counter import pulse_sigma_ns, untied_reason
from triblue.timing.receiver_clock import ClockEstimate, no_clock, receiver_clock
from triblue.timing.verdict import judge
from triblue_drivers.gnsstime import GpsTime, within_millisecond_ns

# The sum of one receiver's phase drifts by the broadcast's errors. With an hour, it stays within 0.3 ns of
# the code on a laboratory's clock; with 15 minutes, its TDEV at 300 s is twice as large.
_LEVEL_S = 3600.0
# What an unproven position adds to a time's sigma: with enough satellites to show its error, and with fewer.
_ENOUGH_SATELLITES, _ESTIMATED_POSITION_NS, _POOR_POSITION_NS = 5, 5.0, 200.0
_MIN_TRACK_STEP_NS = 5.0  # a smaller step is within the scatter of a track's codes
_NO_PHASE = PhaseReading(reason="fewer than two satellites have carrier phases on two bands")

# Two epochs between which the codes stepped by more than was taken out of them.
StepLeftIn = tuple[GpsTime, GpsTime]


class StoredClock(Struct):
    changes: StoredChanges = field(default_factory=StoredChanges)
    last: LastClocks = field(default_factory=LastClocks)
    series: StoredClockSeries = field(default_factory=StoredClockSeries)
    tie_id: str = ""
    scatters: dict[str, UsualScatter] = field(default_factory=dict)  # by system


class ClockOutcome(NamedTuple):
    clocks: list[Clock]
    phases: dict[str, PhaseReading]  # of the systems that have phases
    step: Step | None  # that has just been found
    verdict: JumpVerdict
    step_left_in: StepLeftIn | None


class ClockStage:
    """The `changes` of an epoch come early, since they need no multipath and can tell of a moved antenna."""

    def __init__(
        self, settings: ReceiverSettings, front: FrontEnd, stored: StoredClock | None = None
    ) -> None:
        self._front, self._settings, self._mask_deg = front, settings, settings.mask_deg
        self._retied: StepLeftIn | None = None
        self._start_from(stored or StoredClock(tie_id=front.tie_id))

    def changes(self, tracked: TrackedEpoch, view: SkyView) -> EpochChanges:
        position_m = tracked.location.position_m
        if self._tie_id != self._front.tie_id:
            # It is another clock from here on: no jump, but no track may span the change.
            self._retied = tracked.epoch.time.plus(-(tracked.arcs.interval_s or 1.0)), tracked.epoch.time
            self._start_from(StoredClock(tie_id=self._front.tie_id))
        return self._changes.update(tracked.epoch, tracked.arcs, tracked.longest_code_m, view, position_m)

    def update(
        self, tracked: TrackedEpoch, changes: EpochChanges, satellites: SatelliteColumns | None = None
    ) -> ClockOutcome:
        """Each system's clock, if the satellites' times are given, and whether it has jumped."""
        epoch, time_s, location = tracked.epoch, tracked.epoch.time.total_s(), tracked.location
        pulse_ns = pulse_sigma_ns(epoch)  # all satellites share it, so their scatter does not show it
        codes, systems, comparable = {}, {}, {}
        for system, pair, code in self._code_clocks(satellites) if satellites else ():
            if system in changes.phase:
                systems[system] = PhaseEpoch(
                    changes.phase[system],
                    code.reading.time_ns,
                    code.reading.sigma_ns,
                    f"{pair} {self._phase_basis}",
                    location.east_sigma_m,
                    changes.correction_ns.get(system, 0.0),
                    changes.pulls_ns[system],
                )
            if pulse_ns:
                sigma_ns = round(math.hypot(code.reading.sigma_ns, pulse_ns), 3)
                code = code._replace(reading=code.reading._replace(sigma_ns=sigma_ns))
            codes[system] = pair, code
            if location.position_m and not code.reason:
                sigma_ns = code.reading.sigma_ns + _position_sigma_ns(location, code.used)
                basis = f"{system} {pair} {self._calibration}"
                comparable[basis] = CodeClock(code.reading.time_ns, sigma_ns, location.position_m)

        change = self._last.change_to(time_s, changes.increment, comparable, tracked.code_step_s * 1e9)
        raw_step = tracked.arcs.clock_step
        raw_ns = (
            within_millisecond_ns(raw_step.size_s * 1e9) if raw_step and not untied_reason(epoch) else 0.0
        )
        self._series.note_tie(in_doubt=bool(tracked.evidence.clock))
        result = self._series.update(time_s, systems, change, raw_step_ns=raw_ns)

        clocks = []
        for system, (pair, code) in codes.items():
            phase = result.phases.get(system) or (
                PhaseReading(reason=code.reason) if code.reason else _NO_PHASE
            )
            if pulse_ns:
                phase = phase._replace(sigma_ns=math.hypot(phase.sigma_ns, pulse_ns))
            scatter = self._scatters[system].judge(time_s, code.mean)
            doubt = scatter or result.stray_caveat(code.reading.sigma_ns)
            clocks.append(self._payload(tracked, system, pair, code, phase, doubt))
        left_in = _step_left_in(result.excess) if result.excess else None
        if self._retied and self._retied[1] != epoch.time:
            left_in, self._retied = self._retied, None
        return ClockOutcome(clocks, result.phases, result.step, self._jump.update(time_s, result), left_in)

    def snapshot(self) -> StoredClock:
        return StoredClock(
            self._changes.snapshot(),
            copy(self._last),
            self._series.snapshot(),
            self._tie_id,
            deepcopy(dict(self._scatters)),
        )

    def _start_from(self, stored: StoredClock) -> None:
        alarms, self._tie_id, self._last = self._settings.alarms, stored.tie_id, stored.last
        self._scatters = defaultdict(UsualScatter, stored.scatters)
        self._changes = ReceiverChanges(self._mask_deg, stored.changes)
        self._series = ClockSeries(ClockLimits(_LEVEL_S, RECEIVER_STEPS, alarms.clock_jump_ns), stored.series)
        self._jump = ClockJump(alarms.clock_jump_ns, alarms.off_delay_s)
        self._calibration = f"{self._front.calibration_id} {self._settings.blue.model}"
        self._phase_basis = f"{self._calibration} {self._settings.position_id}"

    def _code_clocks(self, satellites: SatelliteColumns) -> list[tuple[str, str | None, ClockEstimate]]:
        """Each system, its reference pair and its clock."""
        return [
            (system, satellites.pair[places[0]], self._code_clock(satellites, places))
            for system, places in satellites.places.items()
            if system in TIMED_SYSTEMS
        ]

    def _code_clock(self, satellites: SatelliteColumns, places: range) -> ClockEstimate:
        elevation_deg, reasons = satellites.elevation_deg, satellites.reason
        time_ns, sigma_ns = satellites.time_ns, satellites.time_sigma_ns
        pair_ns, smooth_ns = satellites.time_pair_ns, satellites.time_smooth_ns
        # A satellite of unknown elevation has no time, and its reason is wanted.
        visible = [at for at in places if not elevation_deg[at] < self._mask_deg]
        readings = [
            (time_ns[at], sigma_ns[at], pair_ns[at], smooth_ns[at]) for at in visible if not reasons[at]
        ]
        return receiver_clock(readings) if readings else no_clock([reasons[at] for at in visible])

    def _payload(
        self,
        tracked: TrackedEpoch,
        system: str,
        pair: str | None,
        code: ClockEstimate,
        phase: PhaseReading,
        doubt: str | None,
    ) -> Clock:
        """`doubt` is a caveat of this epoch alone."""
        has_model = self._settings.blue.model != "none"
        caveats = _caveats(tracked.evidence, system, pair, has_model) or doubt
        utc = self._front.sky.utc.at(system, tracked.now.gps.total_s())
        return Clock(
            *tracked.now.stamp,
            system,
            *code.reading,
            code.used,
            code.rejected,
            pair,
            code.reason,
            time_phase_ns=round(phase.time_ns, 4),
            time_phase_sigma_ns=round(phase.sigma_ns, 3),
            frequency_offset=round(phase.frequency_offset, 18),
            frequency_window_s=round(phase.frequency_window_s, 1),
            phase_continuous_s=round(phase.continuous_s, 1),
            phase_reason=phase.reason,
            phase_settling=int(phase.settling),
            lab_clock=0 if code.reason or caveats else 1,
            caveats=caveats,
            time_utc_ns=round(code.reading.time_ns + utc.offset_ns, 3),
            utc_reason=code.reason or utc.reason,
            frequency_sigma=round(measured_sigma(system, phase.errors), 18),
        )


def feed_tracks(maker: TrackMaker, tracked: TrackedEpoch, step: StepLeftIn | None) -> list[Track]:
    """Gives the tracks an epoch, so that none spans a step or holds a second that a counter did not tie."""
    if step:
        maker.clock_broke(*step)
    epoch = tracked.epoch
    if untied_reason(epoch):
        epoch = replace(epoch, pseudorange_m=np.full(len(epoch.key), np.nan))
    return maker.update(epoch, tracked.location.position_m, tracked.code_step_s, tracked.evidence)


@lru_cache(maxsize=256)
def _caveats(evidence: Evidence, system: str, pair: str | None, models_ionosphere: bool) -> str | None:
    return judge(evidence, system, Pair.named(pair), models_ionosphere=models_ionosphere).caveats


def _step_left_in(excess: Excess) -> StepLeftIn | None:
    parts = excess.intervals
    left_ns = excess.size_ns + sum([part.milliseconds_ns - part.taken_out_ns for part in parts])
    # A step in two parts is taken out too late, if at all.
    if len(parts) > 1:
        left_ns = max(abs(left_ns), abs(excess.size_ns))
    if abs(left_ns) <= max(excess.limit_ns, _MIN_TRACK_STEP_NS):
        return None
    return GpsTime.normalised(0, parts[0].start_s), GpsTime.normalised(0, parts[-1].end_s)


def _position_sigma_ns(location: Location, satellites: int) -> float:
    if location.surveyed and location.checked and not location.contradiction:
        return 0.0
    return _ESTIMATED_POSITION_NS if satellites >= _ENOUGH_SATELLITES else _POOR_POSITION_NS
