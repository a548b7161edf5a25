"""A clock from observations and broadcast orbits, by the pipeline that the daemon runs."""

import math
from array import array
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from triblue.cggtts.model import mjd_of
from triblue.config.settings import ReceiverSettings
from triblue.estimators.blue.reference_pairs import Pair
from triblue.geometry.position.estimate import Estimate
from triblue.geometry.site import Position
from triblue.payloads.measurements import Clock
from triblue.pipeline.receiver import Pipeline
from triblue.pipeline.recorded_alarms import AlarmSpans
from triblue.pipeline.recording import recorded_events
from triblue.pipeline.stages import EpochClocks, Products
from triblue.studies.clock import levels
from triblue.studies.clock.measurement import ClockValues, Conditions, Measurement
from triblue.studies.clock.names import names_in_settings, other_systems_note, system_time
from triblue.studies.compare.request import SYSTEM_ORDER
from triblue.studies.pairs.history import Period, SideHistory, State
from triblue.timing.clock.hindsight import levelled_phase
from triblue.timing.clock.phase_clock import PhaseReading
from triblue.timing.clock.steps import Step
from triblue.timing.stability import less_run_means
from triblue.timing.verdict import Verdict, judge
from triblue_drivers.errors import InputError
from triblue_drivers.gnsstime import DAY_S, TAG_LEAD_S, GpsTime
from triblue_drivers.signals import SYSTEM_NAMES

_SAME_POSITION_M = 0.1  # an estimate changes all the time, and less than this does not matter
_RARE_SHARE = 0.02  # of a day's epochs. Such a pair served only while the receiver was starting
_MIN_PHASE_SHARE = 0.5  # of the epochs, or the codes serve alone


@dataclass
class _Stretch:
    """Epochs of one UTC day under the same conditions."""

    conditions: Conditions
    state: State
    mjd: int
    first_s: float  # Unix time
    last_s: float = 0.0
    epochs: int = 0
    east_sum_m: float = 0.0
    survey: Estimate | None = None  # at its end

    def goes_on(self, state: State, mjd: int, pair: Pair | None, position_m: Position | None) -> bool:
        here_m = self.conditions.position_m
        has_moved = here_m != position_m and not (
            here_m and position_m and math.dist(here_m, position_m) < _SAME_POSITION_M
        )
        return (state, mjd, pair) == (self.state, self.mjd, self.conditions.pair) and not has_moved


class _Gatherer:
    """Keeps five numbers per epoch, of the wanted system or else of the first in the usual order."""

    def __init__(self, pipeline: Pipeline, wanted: str | None) -> None:
        self._pipeline, self._order = pipeline, wanted or SYSTEM_ORDER
        self.system: str | None = None
        self.timed_systems: set[str] = set()
        self.reasons: Counter[str] = Counter()  # why epochs had no time
        self._begin_anew()

    def take(self, epoch: EpochClocks) -> None:
        for clock in epoch.clocks:
            if clock.reason is None:
                self.timed_systems.add(clock.system)
            elif clock.system in self._order:
                self.reasons[clock.reason] += 1
        if (
            best := next((system for system in self._order if system in self.timed_systems), None)
        ) != self.system:
            self.system = best
            self._begin_anew()
        for clock in epoch.clocks:
            if clock.system == self.system:
                self._add(epoch, clock)
        if step := epoch.outcome.step:
            self.jumps.append(step._replace(after_s=GpsTime.normalised(0, step.after_s).unix_s()))

    def _begin_anew(self) -> None:
        self.values = array("d")  # Unix time, code, the phase's sum and the UTC offset of each epoch
        self.begins_run = bytearray()
        self.stretches: list[_Stretch] = []
        self.jumps: list[Step] = []  # `after_s` is a Unix time
        self.utc_reason: str | None = None
        self._phase_began = False
        self._last_gps_s = -math.inf

    def _add(self, epoch: EpochClocks, clock: Clock) -> None:
        phase, now = epoch.outcome.phases.get(clock.system, PhaseReading()), epoch.tracked.now.gps
        self._phase_began = self._phase_began or phase.continuous_s == 0
        if clock.reason or clock.time_ns is None or now.total_s() <= self._last_gps_s:
            return
        unix_s, self._last_gps_s = now.unix_s(), now.total_s()
        utc_ns = math.nan if clock.time_utc_ns is None else clock.time_utc_ns
        self.values.extend((unix_s, clock.time_ns, phase.sum_ns, utc_ns - clock.time_ns))
        self.begins_run.append(self._phase_began)
        self._phase_began, self.utc_reason = False, clock.utc_reason or self.utc_reason

        front, location = self._pipeline.front, epoch.tracked.location
        state = State(
            front.settings, front.counter.in_use, self._pipeline.calibration_id, epoch.tracked.evidence
        )
        mjd, pair = mjd_of(unix_s + TAG_LEAD_S), Pair.named(clock.pair)
        if not (self.stretches and self.stretches[-1].goes_on(state, mjd, pair, location.position_m)):
            conditions = Conditions(state.settings, pair, location.position_m)
            self.stretches.append(_Stretch(conditions, state, mjd, unix_s))
        stretch = self.stretches[-1]
        stretch.last_s, stretch.survey = unix_s, front.locator.measured
        stretch.epochs += 1
        stretch.east_sum_m += location.east_sigma_m
        names, reasons = epoch.satellites.sat, epoch.satellites.reason
        stretch.conditions.satellites.update(
            names[at] for at in epoch.satellites.places[clock.system] if not reasons[at]
        )


def measure_recording(
    path: Path, settings: ReceiverSettings, system: str | None, progress: Callable[[float], None] | None
) -> Measurement:
    """Raises InputError if no epoch gives a time."""
    pipeline = Pipeline(settings, products=Products.CLOCKS)
    gathered = _Gatherer(pipeline, system)
    pipeline.pass_clocks_to(gathered.take)
    alarms = AlarmSpans()
    for messages in pipeline.handle_recorded(recorded_events(path, settings, progress)):
        alarms.add(messages)
    alarms.add(pipeline.finish())
    if not (gathered.system and gathered.stretches):
        raise InputError(f"{path} gives no time: {_why_no_time(gathered, system)}")

    stretches = gathered.stretches
    history = _judge(stretches, gathered.system)
    _weigh_positions(stretches)
    series, has_phase, notes = _series(gathered)
    front = pipeline.front
    return Measurement(
        "phase" if has_phase else "code",
        gathered.system,
        system_time(gathered.system),
        series,
        [stretch.conditions for stretch in stretches],
        history.in_words(Period(series.unix_s[:1], np.ptp(series.unix_s) + 1)),
        names_in_settings(front.settings, front.info),
        gathered.utc_reason,
        [
            *notes,
            *filter(None, [front.counter.losses()]),
            *front.delay_notices(),
            *other_systems_note(gathered.timed_systems, gathered.system, system),
        ],
        alarms=alarms.spans,
    )


def _why_no_time(gathered: _Gatherer, wanted: str | None) -> str:
    if gathered.reasons:
        return gathered.reasons.most_common(1)[0][0]
    others = ", ".join(SYSTEM_NAMES[timed_system] for timed_system in sorted(gathered.timed_systems))
    if wanted and others:
        return f"it has no time of {SYSTEM_NAMES[wanted]}, only of {others}"
    return f"it has no satellite of {SYSTEM_NAMES[wanted] if wanted else 'a system'} that can give one"


def _judge(stretches: list[_Stretch], system: str) -> SideHistory:
    """A check that had not finished at first takes its later outcome, as it does in a comparison."""
    history = SideHistory()
    for stretch in stretches:
        history.add_state(_gps_s(stretch.first_s), _gps_s(stretch.last_s), stretch.state)
    for stretch in stretches:
        conditions = stretch.conditions
        period = Period(np.array([stretch.first_s]), stretch.last_s - stretch.first_s + 2 * TAG_LEAD_S)
        has_model = conditions.settings.blue.model != "none"
        conditions.verdict = Verdict.of_all(
            judge(state.evidence, system, conditions.pair, models_ionosphere=has_model)
            for state in history.states(period) or [stretch.state]
        )
    return history


def _gps_s(unix_s: float) -> float:
    return GpsTime.from_unix(unix_s).total_s()


def _weigh_positions(stretches: list[_Stretch]) -> None:
    """By what the survey knew up to a day later, since it knows little at first."""
    firsts_s = [stretch.first_s for stretch in stretches]
    for stretch in stretches:
        conditions = stretch.conditions
        survey = stretches[bisect_right(firsts_s, stretch.first_s + DAY_S - 1) - 1].survey
        conditions.east_sigma_m = stretch.east_sum_m / stretch.epochs
        if survey and conditions.position_m:
            conditions.position_sigma_m = survey.of_other_point(conditions.position_m).sigma_m


def _series(gathered: _Gatherer) -> tuple[ClockValues, bool, list[str]]:
    """Also whether it has the phase, and notes."""
    stretches = gathered.stretches
    place = np.repeat(np.arange(len(stretches)), [stretch.epochs for stretch in stretches])
    kept = np.array(_have_usual_pair(stretches))[place]
    notes = [] if kept.all() else [f"epochs left out because they have other signals: {(~kept).sum()}"]
    unix_s, code_ns, sum_ns, utc_offset_ns = np.array(gathered.values).reshape(-1, 4)[kept].T
    phase_run, place = np.array(gathered.begins_run).cumsum()[kept], place[kept]

    code_ns, of_milliseconds = levels.without_milliseconds(unix_s, code_ns)
    bases = [f"{stretch.state.level_id} {stretch.conditions.pair}" for stretch in stretches]
    basis = np.unique(bases, return_inverse=True)[1][place]
    level, of_steps = levels.number_levels(unix_s, basis, gathered.jumps)

    run, steady_ns, noise_ns = level, code_ns, code_ns
    # A run's first sum is zero whether or not a phase follows.
    continues = np.isfinite(sum_ns) & (np.diff(phase_run, prepend=-1) == 0)
    if has_phase := bool(continues.mean() >= _MIN_PHASE_SHARE):
        run = levels.number_runs(level, np.diff(phase_run, prepend=phase_run[0]) != 0)
        is_alone = np.bincount(run, np.isfinite(sum_ns))[run] < 2
        sum_ns = np.where(is_alone, np.nan, sum_ns)
        steady_ns = levelled_phase(unix_s, code_ns, sum_ns, run, levels.LEVEL_S)
        noise_ns = less_run_means(code_ns - sum_ns, run)
    series = ClockValues(unix_s, code_ns, steady_ns, noise_ns, utc_offset_ns, level, run, place)
    return series, has_phase, notes + of_milliseconds + of_steps


def _have_usual_pair(stretches: list[_Stretch]) -> list[bool]:
    of_day, of_pair = Counter[int](), Counter[tuple[int, Pair | None]]()
    for stretch in stretches:
        of_day[stretch.mjd] += stretch.epochs
        of_pair[stretch.mjd, stretch.conditions.pair] += stretch.epochs
    return [
        of_pair[stretch.mjd, stretch.conditions.pair] >= _RARE_SHARE * of_day[stretch.mjd]
        for stretch in stretches
    ]
