"""One system's differences, per epoch or per track: their payloads, and the search for a step."""

import copy
from typing import NamedTuple

from msgspec import Struct, field
from msgspec.structs import replace

from triblue.alarms.board import Finding
from triblue.payloads.links import LinkDifference, SatelliteDifference, SignalDifference
from triblue.payloads.rounding import rounded
from triblue.timing.clock.code_changes import LastCodes
from triblue.timing.clock.frequency_sigma import measured_link_sigma
from triblue.timing.clock.series import StoredClockSeries
from triblue.timing.clock.steps import TRACK_CODE_STEPS, Step, StepDetector, StepState
from triblue.timing.codes import is_iono_free
from triblue.timing.combination.blue import BLUE, NEEDS_TWO_BANDS
from triblue.timing.combination.combiner import Combiner, StoredCombiner
from triblue.timing.combination.equal_weights import AVERAGE, IONO_FREE, Column
from triblue.timing.combination.link_sigmas import LinkSigmas
from triblue.timing.combination.robust_mean import NO_MEAN, RobustMean, UsualScatter, satellite_mean
from triblue.timing.difference.baseline import Placement
from triblue.timing.difference.phase import PHASE, LastPhases, LinkClock, level_of
from triblue.timing.difference.reduced import Reduced
from triblue.timing.difference.table import Table
from triblue.timing.difference.verdict import (
    BaselineEvidence,
    Basis,
    Judgement,
    SideEvidence,
    judge_difference,
)
from triblue_drivers.arrays import Floats

_EPOCH_MEMORY, _TRACK_MEMORY = 5000, 200  # points over which the signals' offsets are learned
_UNASKED_STEP_NS = 0.5  # without an alarm, a step of this size is still kept out of the frequency
_LEARNING = Finding(None, "learning the link's noise")
_NO_LEVEL = Judgement(("no code gives the phase its level at this epoch",))
_NO_COMBINATION = Judgement(("the signals give no combination",))


class Sides(NamedTuple):
    """What is known of the two receivers at one point."""

    placement: Placement
    calibration: str  # changes when a side's delays do
    evidence: dict[str, list[SideEvidence]]  # by the side's name
    baseline: BaselineEvidence

    @property
    def doubt_a_clock(self) -> bool:
        return any(
            side.evidence and side.evidence.clock for sides in self.evidence.values() for side in sides
        )

    def judge(self, system: str, basis: Basis) -> Judgement:
        return judge_difference(self.evidence, system, basis, self.baseline)


class Outcome(NamedTuple):
    payload: LinkDifference
    step: Finding | None  # None if no judgement is wanted
    judgement: Judgement  # of all its combinations


class StoredSeries(Struct):
    combiner: StoredCombiner | None = None
    last_codes: LastCodes = field(default_factory=LastCodes)
    calibration: str | None = None
    moves: int | None = None  # of the baseline
    track_steps: StepState | None = None
    sigmas: LinkSigmas = field(default_factory=LinkSigmas)
    scatters: dict[str, UsualScatter] = field(default_factory=dict)  # by signal or combination
    # Of epochs only.
    short: bool = False
    last_phases: LastPhases = field(default_factory=LastPhases)
    clock: StoredClockSeries | None = None


class _Combined(NamedTuple):
    payload: LinkDifference
    by_satellite_ns: dict[str, Floats]  # of each combination that has a value
    blue: RobustMean
    average: RobustMean
    judgements: dict[str, Judgement]  # of each combination that has a value, or whose satellites disagree


class _Codes:
    """What tracks and epochs share. Its public attributes are for reading."""

    def __init__(self, system: str, memory: int, stored: StoredSeries) -> None:
        self.last = stored.last_codes
        self.combiner = Combiner(system, memory, stored.combiner)
        self._calibration, self._moves = stored.calibration, stored.moves
        self._sigmas, self._scatters = copy.deepcopy((stored.sigmas, stored.scatters))

    def combine(self, table: Table, sides: Sides) -> _Combined:
        self._follow(sides)
        columns = self.combiner.combine(table, short=sides.placement.short)
        means = self._means(table, columns)
        judgements = {name: sides.judge(table.system, column.basis) for name, column in columns.items()}
        for name, mean in means.items():
            scatter = self._scatters.setdefault(name, UsualScatter()).judge(table.time.total_s(), mean)
            if mean.reason:
                judgements[name] = Judgement((mean.reason,))
            elif judgements[name].lab_clock and scatter:
                judgements[name] = Judgement((scatter,))
        average, iono_free, blue = (means.pop(name, NO_MEAN) for name in (AVERAGE, IONO_FREE, BLUE))
        signals = []
        for code, mean in means.items():
            judged = judgements.pop(code)
            signals.append(
                SignalDifference(
                    code, rounded(mean.time_ns), mean.satellites, judged.lab_clock, judged.caveats
                )
            )
        payload = LinkDifference(
            time=table.time.iso_utc(),
            gps_week=table.time.week,
            gps_tow_s=table.time.tow_s,
            system=table.system,
            satellites=len(table.sats),
            average_ns=rounded(average.time_ns),
            average_sigma_ns=rounded(average.sigma_ns),
            iono_free_ns=rounded(iono_free.time_ns),
            iono_free_sigma_ns=rounded(iono_free.sigma_ns),
            blue_ns=rounded(blue.time_ns),
            blue_sigma_ns=rounded(blue.sigma_ns),
            blue_reason=None if blue.satellites else blue.reason or NEEDS_TWO_BANDS,
            signals=signals,
        )
        by_satellite_ns = {name: column.time_ns for name, column in columns.items()}
        return _Combined(payload, by_satellite_ns, blue, average, judgements)

    def snapshot(self) -> StoredSeries:
        return StoredSeries(
            self.combiner.snapshot(),
            replace(self.last),
            self._calibration,
            self._moves,
            sigmas=copy.deepcopy(self._sigmas),
            scatters=copy.deepcopy(self._scatters),
        )

    def _means(self, table: Table, columns: dict[str, Column]) -> dict[str, RobustMean]:
        means = {name: satellite_mean(column.time_ns, column.gain) for name, column in columns.items()}
        pair = next(filter(is_iono_free, table.codes), IONO_FREE)
        self._sigmas.advance(table.time.total_s(), self.combiner.level_samples)
        for name in means.keys() & {AVERAGE, IONO_FREE, BLUE, pair}:
            means[name] = self._sigmas.floored(name, means[name])
        if BLUE in means and pair in means:
            means[BLUE] = self._sigmas.with_level(means[BLUE], means[pair])
        return means

    def _follow(self, sides: Sides) -> None:
        """New delays or positions are the operators' own doing, and no step of the clocks."""
        if self._calibration not in (None, sides.calibration):
            self.combiner.forget()
            self.last = LastCodes()
        if self._moves not in (None, sides.placement.moves):
            self.last = LastCodes()
        self._calibration, self._moves = sides.calibration, sides.placement.moves


class TrackSeries:
    def __init__(self, system: str, step_limit_ns: float | None, stored: StoredSeries | None = None) -> None:
        stored = stored or StoredSeries()
        self._codes = _Codes(system, _TRACK_MEMORY, stored)
        self._steps = StepDetector(TRACK_CODE_STEPS, step_limit_ns or 0.0, stored.track_steps)
        self._step_limit_ns = step_limit_ns

    def update(self, table: Table, track_id: str, sides: Sides, *, judged: bool) -> Outcome:
        """Tracks are `judged` only in a link that has no epochs."""
        combined = self._codes.combine(table, sides)
        payload = replace(combined.payload, id=track_id, rows=_rows(table, combined.by_satellite_ns))
        if not (judged and self._step_limit_ns):
            return _outcome(payload, None, combined.judgements, short=sides.placement.short)
        change = self._codes.last.change_to(table)
        step = self._steps.update(table.time.total_s(), change) if change else None
        finding = _finding(step, 1, knows_noise=self._steps.knows_noise)
        return _outcome(payload, finding, combined.judgements, short=sides.placement.short)

    def snapshot(self) -> StoredSeries:
        return replace(self._codes.snapshot(), track_steps=self._steps.snapshot())


class EpochSeries:
    def __init__(self, system: str, step_limit_ns: float | None, stored: StoredSeries | None = None) -> None:
        stored = stored or StoredSeries()
        self._codes = _Codes(system, _EPOCH_MEMORY, stored)
        self._step_limit_ns, self._calibration = step_limit_ns, stored.calibration
        self._step_ns = step_limit_ns or _UNASKED_STEP_NS
        self._clock = LinkClock(self._step_ns, stored.clock, stored.last_phases, short=stored.short)

    def update(self, table: Table, carriers: Reduced, sides: Sides) -> Outcome:
        combined, placement = self._codes.combine(table, sides), sides.placement
        if placement.short != self._clock.short or sides.calibration != self._calibration:
            code_steps = self._clock.series.snapshot().code_steps  # the codes' noise is the same as before
            self._clock = LinkClock(
                self._step_ns, StoredClockSeries(code_steps=code_steps), short=placement.short
            )
            self._calibration = sides.calibration
        reference = self._codes.combiner.reference
        level = level_of(combined.blue if reference else None, combined.average, short=placement.short)
        self._clock.series.note_tie(in_doubt=sides.doubt_a_clock)
        ((reading, result),) = self._clock.update(
            carriers,
            [level],
            basis=f"{'/'.join(reference)} {placement.moves}",
            correction_m=placement.correction_m,
            code_change=self._codes.last.change_to(table),
            baseline_sigma_m=placement.sigma_m,
        )
        sigma = measured_link_sigma(table.system, reading.errors, short=placement.short)
        finding = _finding(result.step, 1 if result.step_by_codes else 2, knows_noise=result.knows_noise)
        payload = replace(
            combined.payload,
            phase_ns=rounded(reading.time_ns, 4),
            phase_sigma_ns=rounded(reading.sigma_ns),
            phase_continuous_s=rounded(reading.continuous_s),
            phase_reason=reading.reason,
            phase_sum_ns=rounded(reading.sum_ns, 4),
            phase_settling=int(reading.settling),
            frequency_offset=rounded(reading.frequency_offset, 18),
            frequency_window_s=rounded(reading.frequency_window_s),
            frequency_sigma=rounded(sigma, 18),
        )
        judgements = combined.judgements
        if payload.phase_ns is not None:
            judgements[PHASE] = judgements.get(BLUE if reference else AVERAGE, _NO_LEVEL)
        if stray := result.stray_caveat(level.sigma_ns):
            judgements = dict.fromkeys(judgements, Judgement((stray,))) | {
                name: judgement for name, judgement in judgements.items() if judgement.reasons
            }
            payload.signals = [
                replace(signal, lab_clock=0, caveats=signal.caveats or stray) for signal in payload.signals
            ]
        return _outcome(payload, finding if self._step_limit_ns else None, judgements, short=placement.short)

    def snapshot(self) -> StoredSeries:
        return replace(
            self._codes.snapshot(),
            short=self._clock.short,
            last_phases=replace(self._clock.last),
            clock=self._clock.series.snapshot(),
        )


def _outcome(
    payload: LinkDifference, step: Finding | None, judgements: dict[str, Judgement], *, short: bool
) -> Outcome:
    # Far apart, the average holds the ionosphere however well both labs do, and nobody takes it for a time.
    counted = [
        judgement
        for name, judgement in judgements.items()
        if short or name != AVERAGE or len(judgements) == 1
    ]
    whole = Judgement.of_all(counted or [_NO_COMBINATION])
    flags = {f"{name}_lab_clock": judgement.lab_clock for name, judgement in judgements.items()}
    return Outcome(replace(payload, lab_clock=whole.lab_clock, caveats=whole.caveats, **flags), step, whole)


def _finding(step: Step | None, decimals: int, *, knows_noise: bool) -> Finding:
    if step:
        return Finding(True, f"A minus B stepped by {step.size_ns:+.{decimals}f} ns")
    return Finding(False, "") if knows_noise else _LEARNING


def _rows(table: Table, by_satellite_ns: dict[str, Floats]) -> list[SatelliteDifference]:
    def value_ns(name: str, at: int) -> float | None:
        return rounded(by_satellite_ns[name].item(at)) if name in by_satellite_ns else None

    return [
        SatelliteDifference(
            sat,
            rounded(table.elevation_deg.item(at)),
            *(value_ns(name, at) for name in (AVERAGE, IONO_FREE, BLUE)),
        )
        for at, sat in enumerate(table.sats)
    ]
