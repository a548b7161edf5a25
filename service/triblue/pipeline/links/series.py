"""One system's differences, per epoch or per track: their payloads, and the search for a step."""

from typing import NamedTuple

from msgspec import Struct, field
from msgspec.structs import replace

from triblue.alarms.board import Finding
from triblue.payloads.links import LinkDifference, SatelliteDifference, SignalDifference
from triblue.payloads.rounding import rounded
from triblue.pipeline.links.baseline import Placement
from triblue.timing.combination.blue import BLUE, NEEDS_TWO_BANDS, StoredBlue, WeightedCodes
from triblue.timing.combination.equal_weights import AVERAGE, IONO_FREE, Combiner, StoredOffsets
from triblue.timing.combination.robust_mean import NO_MEAN, Mean, satellite_mean
from triblue.timing.difference.phase import PHASE, LinkPhase, Phases, StoredPhase, level_of
from triblue.timing.difference.table import Table
from triblue.timing.difference.verdict import (
    BaselineEvidence,
    Basis,
    Judgement,
    SideEvidence,
    judge_difference,
)
from triblue.timing.link_step import (
    EPOCH_CODES,
    PHASES,
    TRACK_CODES,
    StepDetector,
    StepState,
    StepWindow,
)
from triblue_drivers.arrays import Floats

_EPOCH_MEMORY, _TRACK_MEMORY = 5000, 200  # points over which the signals' offsets are learned
# While the phase watches, the code has only to find what the phase cannot see: a step of the codes alone.
# Below this, multipath can pass for one.
_MIN_CODE_STEP_NS = 1.0
_UNASKED_STEP_NS = 0.5  # without an alarm, a step of this size is still kept out of the frequency
_LEARNING = Finding(None, "learning the link's noise")
_NO_LEVEL = Judgement(("no code gives the phase its level at this epoch",))
_NO_COMBINATION = Judgement(("the signals give no combination",))


class Sides(NamedTuple):
    """What is known of the two receivers at one point."""

    placement: Placement
    calibration: str  # changes when a side's delays do
    line_signals: str  # what their L3 lines are made from
    evidence: dict[str, list[SideEvidence]]  # by the side's name
    baseline: BaselineEvidence

    def judge(self, system: str, basis: Basis) -> Judgement:
        return judge_difference(self.evidence, system, basis, self.baseline)


class Outcome(NamedTuple):
    payload: LinkDifference
    step: Finding | None  # None if no judgement is wanted
    judgement: Judgement  # of all its combinations


class StoredSeries(Struct):
    offsets: dict[str, StoredOffsets] = field(default_factory=dict)
    step: StepState | None = None
    blue: StoredBlue | None = None
    calibration: str | None = None
    moves: int | None = None  # of the baseline
    # Of epochs only.
    phase: StoredPhase | None = None
    phase_step: StepState | None = None
    code_steps: int = 0


class _Combined(NamedTuple):
    payload: LinkDifference
    by_satellite_ns: dict[str, Floats]  # of each combination that has a value
    blue: Mean
    average: Mean
    judgements: dict[str, Judgement]  # of each combination that has a value, or whose satellites disagree


class _Codes:
    """What tracks and epochs share. Its public attributes are for reading."""

    def __init__(self, system: str, memory: int, window: StepWindow, stored: StoredSeries) -> None:
        self.blue = WeightedCodes(memory, stored.blue)
        self.step = StepDetector(window, stored.step)
        self._combiner = Combiner(system, memory, stored.offsets)
        self._calibration, self._moves = stored.calibration, stored.moves

    def combine(self, table: Table, sides: Sides) -> _Combined:
        self._follow(sides)
        fresh_starts = self._combiner.fresh_starts
        columns = self._combiner.columns(table.codes, table.time_ns)
        if self._combiner.fresh_starts != fresh_starts:  # a delay has changed unannounced
            self.blue.forget()
        self.blue.learn(table, short=sides.placement.short, line_signals=sides.line_signals)
        weighted = self.blue.combine(table)
        means = {name: satellite_mean(column.time_ns, column.gain) for name, column in columns.items()}
        blue = weighted.mean()
        judgements = {name: sides.judge(table.system, column.basis) for name, column in columns.items()}
        if self.blue.reference and blue.satellites:
            judgements[BLUE] = sides.judge(table.system, self.blue.reference.basis(sides.line_signals))
        for name, mean in (means | {BLUE: blue}).items():
            if mean.reason:
                judgements[name] = Judgement((mean.reason,))
        average, iono_free = means.pop(AVERAGE, NO_MEAN), means.pop(IONO_FREE, NO_MEAN)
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
        return _Combined(payload, by_satellite_ns | {BLUE: weighted.time_ns}, blue, average, judgements)

    def snapshot(self) -> StoredSeries:
        return StoredSeries(
            self._combiner.snapshot(),
            self.step.snapshot(),
            self.blue.snapshot(),
            self._calibration,
            self._moves,
        )

    def _follow(self, sides: Sides) -> None:
        """New delays or positions are the operators' own doing, and no step of the clocks."""
        if self._calibration not in (None, sides.calibration):
            self._combiner.forget()
            self.blue.forget()
            self.step.restart()
        if self._moves not in (None, sides.placement.moves):
            self.step.restart()
        self._calibration, self._moves = sides.calibration, sides.placement.moves


class TrackSeries:
    def __init__(self, system: str, step_limit_ns: float | None, stored: StoredSeries | None = None) -> None:
        self._codes = _Codes(system, _TRACK_MEMORY, TRACK_CODES, stored or StoredSeries())
        self._step_limit_ns = step_limit_ns

    def update(self, table: Table, track_id: str, sides: Sides, *, judged: bool) -> Outcome:
        """Tracks are `judged` only in a link that has no epochs."""
        combined = self._codes.combine(table, sides)
        payload = replace(combined.payload, id=track_id, rows=_rows(table, combined.by_satellite_ns))
        if not (judged and self._step_limit_ns):
            return _outcome(payload, None, combined.judgements, short=sides.placement.short)
        step_ns = self._codes.step.add_table(table, self._step_limit_ns)
        finding = _finding(step_ns, 1, knows_noise=self._codes.step.knows_noise)
        return _outcome(payload, finding, combined.judgements, short=sides.placement.short)

    def snapshot(self) -> StoredSeries:
        return self._codes.snapshot()


class EpochSeries:
    def __init__(self, system: str, step_limit_ns: float | None, stored: StoredSeries | None = None) -> None:
        stored = stored or StoredSeries()
        self._codes = _Codes(system, _EPOCH_MEMORY, EPOCH_CODES, stored)
        self._phase = LinkPhase(short=bool(stored.phase and stored.phase.short), stored=stored.phase)
        self._phase_step = StepDetector(PHASES, stored.phase_step)
        self._step_limit_ns = step_limit_ns
        self._code_steps = stored.code_steps  # that the phase did not make
        self._calibration = stored.calibration

    def update(self, table: Table, phases: Phases, sides: Sides) -> Outcome:
        combined, placement, time_s = self._codes.combine(table, sides), sides.placement, table.time.total_s()
        if placement.short != self._phase.short or sides.calibration != self._calibration:
            self._phase, self._phase_step = LinkPhase(short=placement.short), StepDetector(PHASES)
            self._calibration = sides.calibration
        reference = self._codes.blue.reference
        code = level_of(combined.blue if reference else None, combined.average, short=placement.short)
        basis = f"{reference} {placement.moves} {self._code_steps}"
        reading, change_ns = self._phase.update(time_s, phases, code, basis, placement.correction_m)
        finding = self._judge(table, change_ns)
        stepped = bool(finding.present)
        payload = replace(
            combined.payload,
            phase_ns=rounded(reading.time_ns, 4),
            phase_sigma_ns=rounded(reading.sigma_ns),
            phase_continuous_s=rounded(reading.continuous_s),
            phase_reason=reading.reason,
            frequency_offset=None if stepped else rounded(reading.frequency_offset, 18),
            frequency_window_s=None if stepped else rounded(reading.frequency_window_s),
        )
        judgements = combined.judgements
        if payload.phase_ns is not None:
            judgements[PHASE] = judgements.get(BLUE if reference else AVERAGE, _NO_LEVEL)
        return _outcome(payload, finding if self._step_limit_ns else None, judgements, short=placement.short)

    def snapshot(self) -> StoredSeries:
        return replace(
            self._codes.snapshot(),
            phase=self._phase.snapshot(),
            phase_step=self._phase_step.snapshot(),
            code_steps=self._code_steps,
        )

    def _judge(self, table: Table, change_ns: float | None) -> Finding:
        by_code, by_phase = self._codes.step, self._phase_step
        limit_ns = self._step_limit_ns or _UNASKED_STEP_NS
        if change_ns is not None and (
            step_ns := by_phase.add_change(table.time.total_s(), change_ns, limit_ns)
        ):
            by_code.restart()
            self._phase.restart_frequency()
            return _finding(step_ns, 2, knows_noise=True)
        phase_watches = change_ns is not None and by_phase.watching
        step_ns = by_code.add_table(table, max(limit_ns, _MIN_CODE_STEP_NS) if phase_watches else limit_ns)
        if step_ns and phase_watches:
            self._code_steps += 1  # the level has to start from the new codes
        elif step_ns:
            self._phase.restart_frequency()
        return _finding(step_ns, 1, knows_noise=by_code.knows_noise or phase_watches)


def _outcome(
    payload: LinkDifference, step: Finding | None, judgements: dict[str, Judgement], *, short: bool
) -> Outcome:
    # Far apart, the average holds the ionosphere however well both labs do, and nobody takes it for a time.
    counted = [each for name, each in judgements.items() if short or name != AVERAGE or len(judgements) == 1]
    whole = Judgement.of_all(counted or [_NO_COMBINATION])
    flags = {f"{name}_lab_clock": each.lab_clock for name, each in judgements.items()}
    return Outcome(replace(payload, lab_clock=whole.lab_clock, caveats=whole.caveats, **flags), step, whole)


def _finding(step_ns: float | None, decimals: int, *, knows_noise: bool) -> Finding:
    if step_ns:
        return Finding(True, f"A minus B stepped by {step_ns:+.{decimals}f} ns")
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
