"""The receiver's clock against each system, from code and phase, and the watch for its jumps."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from operator import itemgetter

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace as with_fields

from triblue.alarms.clock_jump import ClockJump, ClockJumpState, CodeClock, JumpVerdict
from triblue.cggtts.tracks.maker import TrackMaker
from triblue.config.settings import ReceiverSettings
from triblue.estimators.blue.reference_pairs import Pair
from triblue.geometry.sky import SkyView
from triblue.geometry.utc_store import UtcCorrection
from triblue.payloads.measurements import Clock
from triblue.payloads.tracks import Track
from triblue.pipeline.epoch_messages import SatelliteColumns
from triblue.pipeline.front_end import FrontEnd, Location, TrackedEpoch
from triblue.pipeline.instant import Instant
from triblue.timing.clock.frequency_sigma import frequency_sigma
from triblue.timing.clock.phase_clock import PhaseClock, PhaseReading, PhaseRun
from triblue.timing.clock.receiver_changes import TIMED_SYSTEMS, EpochChanges, ReceiverChanges, StoredChanges
from triblue.timing.combination.robust_mean import scatter_caveat
from triblue.timing.counter import pulse_sigma_ns, untied_reason
from triblue.timing.receiver_clock import ClockEstimate, no_clock, receiver_clock
from triblue.timing.verdict import Verdict, judge
from triblue_drivers.gnsstime import GpsTime

# The sum of one receiver's phase drifts by the broadcast's errors. With an hour, it stays within 0.3 ns of
# the code on a laboratory's clock; with 15 minutes, its TDEV at 300 s is twice as large.
_LEVEL_S = 3600.0
# What an unproven position adds to a time's sigma: with enough satellites to show its error, and with fewer.
_ENOUGH_SATELLITES, _ESTIMATED_POSITION_NS, _POOR_POSITION_NS = 5, 5.0, 200.0
_NO_PHASE = PhaseReading(reason="fewer than two satellites have carrier phases on two bands")


class StoredClock(Struct):
    changes: StoredChanges = field(default_factory=StoredChanges)
    runs: dict[str, PhaseRun] = field(default_factory=dict)  # by system
    jump: ClockJumpState = field(default_factory=ClockJumpState)
    tie_id: str = ""


class ClockStage:
    """The `changes` of an epoch come early, since they need no multipath and can tell of a moved antenna."""

    def __init__(
        self, settings: ReceiverSettings, front: FrontEnd, stored: StoredClock | None = None
    ) -> None:
        self._front, self._settings, self._mask_deg = front, settings, settings.mask_deg
        self.phase_readings: dict[str, PhaseReading] = {}  # the latest by system, for reading
        self._retied: tuple[GpsTime, GpsTime] | None = None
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
    ) -> tuple[list[Clock], JumpVerdict]:
        """Each system's clock, if the satellites' times are given, and whether it has jumped."""
        clocks = self._clocks(tracked, satellites, changes) if satellites else []
        verdict = self._judge(tracked, changes, clocks)
        if verdict.unsettled or verdict.finding.present or verdict.step_left_in:
            clocks = [
                with_fields(
                    clock, frequency_offset=math.nan, frequency_window_s=math.nan, frequency_sigma=math.nan
                )
                for clock in clocks
            ]
        return clocks, verdict

    def _clocks(
        self, tracked: TrackedEpoch, satellites: SatelliteColumns, changes: EpochChanges
    ) -> list[Clock]:
        clocks, places, now = [], range(0), tracked.now
        has_model = self._settings.blue.model != "none"
        for system, group in groupby(satellites.sat, key=itemgetter(0)):
            places = range(places.stop, places.stop + len(list(group)))
            if system in TIMED_SYSTEMS:
                code, pair = self._code_clock(satellites, places), satellites.pair[places[0]]
                phase = self._phase_clock(tracked, system, pair, code, changes)
                if sigma_ns := pulse_sigma_ns(tracked.epoch):
                    code, phase = _with_common_error(code, phase, sigma_ns)
                self.phase_readings[system] = phase
                verdict = judge(tracked.evidence, system, Pair.named(pair), models_ionosphere=has_model)
                if not verdict.caveats and (scatter := scatter_caveat(code.reading.sigma_ns)):
                    verdict = Verdict.of(position=scatter)
                utc = self._front.sky.utc.at(system, now.gps.total_s())
                clocks.append(_payload(now, system, pair, code, phase, verdict, utc))
        return clocks

    def _judge(self, tracked: TrackedEpoch, changes: EpochChanges, clocks: Sequence[Clock]) -> JumpVerdict:
        """Whether the clock jumped before the previous epoch. `clocks` bridge gaps of over 15 minutes."""
        step = None if untied_reason(tracked.epoch) else tracked.arcs.clock_step
        verdict = self._jump.update(
            tracked.epoch.time.total_s(),
            changes.increment,
            self._comparable(clocks, tracked.location),
            step.size_s if step else 0.0,
            tracked.code_step_s,
        )
        if self._retied and self._retied[1] != tracked.epoch.time:
            verdict, self._retied = verdict._replace(step_left_in=self._retied), None
        if verdict.finding.present or verdict.step_left_in:
            for phase in self._phases.values():
                phase.restart_frequency()
        return verdict

    def snapshot(self) -> StoredClock:
        runs = {system: run for system, phase in self._phases.items() if (run := phase.snapshot())}
        return StoredClock(self._changes.snapshot(), runs, self._jump.snapshot(), self._tie_id)

    def _start_from(self, stored: StoredClock) -> None:
        alarms, self._tie_id = self._settings.alarms, stored.tie_id
        self._changes = ReceiverChanges(self._mask_deg, stored.changes)
        self._phases = {system: PhaseClock(_LEVEL_S, stored.runs.get(system)) for system in TIMED_SYSTEMS}
        self._jump = ClockJump(alarms.clock_jump_ns, alarms.off_delay_s, stored.jump)
        self._calibration = f"{self._front.calibration_id} {self._settings.blue.model}"

    def _code_clock(self, satellites: SatelliteColumns, places: range) -> ClockEstimate:
        elevation_deg, reasons = satellites.elevation_deg, satellites.reason
        # A satellite of unknown elevation has no time, and its reason is wanted.
        visible = [
            at for at in places if elevation_deg[at] >= self._mask_deg or math.isnan(elevation_deg[at])
        ]
        time_ns, sigma_ns = satellites.time_ns, satellites.time_sigma_ns
        pair_ns, smooth_ns = satellites.time_pair_ns, satellites.time_smooth_ns
        readings = [
            (time_ns[at], sigma_ns[at], pair_ns[at], smooth_ns[at]) for at in visible if not reasons[at]
        ]
        return receiver_clock(readings) if readings else no_clock([reasons[at] for at in visible])

    def _phase_clock(
        self, tracked: TrackedEpoch, system: str, pair: str | None, code: ClockEstimate, changes: EpochChanges
    ) -> PhaseReading:
        if system not in changes.phase:
            return PhaseReading(reason=code.reason) if code.reason else _NO_PHASE
        change = changes.phase[system]
        return self._phases[system].update(
            tracked.now.gps.total_s(),
            change.size_ns if change else None,
            code.reading.time_ns,
            code.reading.sigma_ns,
            f"{pair} {self._calibration} {self._settings.position_id}",
            position_sigma_m=tracked.location.east_sigma_m,
            correction_ns=changes.correction_ns.get(system, 0.0),
        )

    def _comparable(self, clocks: Sequence[Clock], location: Location) -> dict[str, CodeClock]:
        comparable = {}
        for clock in clocks:
            if (
                clock.reason
                or clock.time_ns is None
                or clock.time_sigma_ns is None
                or not location.position_m
            ):
                continue
            sigma_ns = clock.time_sigma_ns
            if location.contradiction or not (location.surveyed and location.checked):
                sigma_ns += (
                    _ESTIMATED_POSITION_NS if clock.satellites >= _ENOUGH_SATELLITES else _POOR_POSITION_NS
                )
            basis = f"{clock.system} {clock.pair} {self._calibration}"
            comparable[basis] = CodeClock(clock.time_ns, sigma_ns, location.position_m)
        return comparable


def feed_tracks(maker: TrackMaker, tracked: TrackedEpoch, verdict: JumpVerdict) -> list[Track]:
    """Gives the tracks an epoch, so that none spans a step or holds a second that a counter did not tie."""
    if verdict.step_left_in:
        maker.clock_broke(*verdict.step_left_in)
    epoch = tracked.epoch
    if untied_reason(epoch):
        epoch = replace(epoch, pseudorange_m=np.full(len(epoch.key), np.nan))
    return maker.update(epoch, tracked.location.position_m, tracked.code_step_s, tracked.evidence)


def _with_common_error(
    code: ClockEstimate, phase: PhaseReading, sigma_ns: float
) -> tuple[ClockEstimate, PhaseReading]:
    """An error that all satellites share, and that their scatter therefore does not show."""
    reading = code.reading._replace(sigma_ns=round(math.hypot(code.reading.sigma_ns, sigma_ns), 3))
    return code._replace(reading=reading), phase._replace(sigma_ns=math.hypot(phase.sigma_ns, sigma_ns))


def _payload(
    now: Instant,
    system: str,
    pair: str | None,
    code: ClockEstimate,
    phase: PhaseReading,
    verdict: Verdict,
    utc: UtcCorrection,
) -> Clock:
    broadcast_sigma = frequency_sigma(system, phase.frequency_window_s, phase.position_sigma_m)
    return Clock(
        *now.stamp,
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
        lab_clock=0 if code.reason else verdict.lab_clock,
        caveats=verdict.caveats,
        time_utc_ns=round(code.reading.time_ns + utc.offset_ns, 3),
        utc_reason=code.reason or utc.reason,
        frequency_sigma=round(math.hypot(broadcast_sigma, phase.frequency_noise), 18),
    )
