"""Compares two receivers' files: reads both, matches their tracks, and says what the result is not."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from triblue.cggtts.evidence import pair_behind_lines
from triblue.cggtts.schedule import TRACK_S
from triblue.pipeline.recording import display_name
from triblue.studies.compare.history import History, Period, headers_in_words
from triblue.studies.compare.matching import Changes, Match, match_tracks, match_windows
from triblue.studies.compare.observations import PairedEpochs, observed_sides
from triblue.studies.compare.phase_series import PhaseSeries, Spans
from triblue.studies.compare.placing import ZERO, Placed, UsedBaseline, between, placed
from triblue.studies.compare.request import Filters, Request
from triblue.studies.compare.results import Differences, Result, phase_result, results
from triblue.studies.compare.side import Side, cggtts_files, read_side
from triblue.timing.codes import reference_pair
from triblue.timing.combination.blue import BLUE
from triblue.timing.combination.equal_weights import AVERAGE, IONO_FREE
from triblue.timing.combination.robust_mean import SATELLITES_DISAGREE
from triblue.timing.difference.phase import PHASE
from triblue.timing.difference.table import is_iono_free
from triblue.timing.difference.verdict import BaselineEvidence, Judgement, SideEvidence, judge_difference
from triblue_drivers.arrays import Floats
from triblue_drivers.errors import InputError
from triblue_drivers.gnsstime import DAY_S, iso_utc
from triblue_drivers.signals import SYSTEM_NAMES

USUAL_WINDOW_S = 60.0
_SHARED_ERRORS = 1.5  # measured scatter over expected
_BASELINE_WORK = 0.3  # the first reading's share of the time

Progress = Callable[[float], None] | None


@dataclass
class Comparison:
    """It has the fields of `triblue compare --json`, and the values behind them."""

    request: Request
    system: str
    window_s: float | None  # None for scheduled tracks
    differences: Differences
    phase: PhaseSeries | None
    baseline: UsedBaseline | None
    results: list[Result]
    setup: dict[str, str]  # what was used for `a` and for `b`, in words
    other_systems: list[str]  # that both sides have too, unless one was asked for
    notes: list[str]
    warnings: list[str]  # those of the notes that say that the result is wrong

    def __repr__(self) -> str:
        """For a notebook, which would print every value."""
        means_ns = {each.name: each.mean_ns for each in self.results}
        return (
            f"Comparison({self.a!r} minus {self.b!r}, system={self.system!r}, tracks={self.tracks}, "
            f"mean_ns={means_ns}, notes={self.notes})"
        )

    @property
    def a(self) -> str:
        return display_name(self.request.paths[0])

    @property
    def b(self) -> str:
        return display_name(self.request.paths[1])

    @property
    def method(self) -> str:
        return "all_in_view" if self.request.all_in_view else "common_view"

    @property
    def tracks(self) -> int:
        return len(self.differences.time_s)

    @property
    def first(self) -> str:
        return iso_utc(self.differences.time_s[0])

    @property
    def last(self) -> str:
        return iso_utc(self.differences.time_s[-1])

    def result(self, name: str) -> Result:
        """Raises KeyError if there is none of that name."""
        self._check_name(name, [each.name for each in self.results])
        return next(each for each in self.results if each.name == name)

    def series(self, name: str) -> tuple[Floats, Floats]:
        """Unix times and nanoseconds of a result: at each track's start, and for `phase` at each epoch."""
        if name == PHASE and self.phase:
            return self.phase.time_s, self.phase.time_ns
        self._check_name(name, self.differences.means_ns)
        return self.differences.time_s, self.differences.means_ns[name]

    def _check_name(self, name: str, known: Collection[str]) -> None:
        if name not in known:
            raise KeyError(
                f"there is no result {name!r}, only {', '.join(each.name for each in self.results)}"
            )


class Inputs(NamedTuple):
    """Both sides, read."""

    sides: tuple[Side, Side]
    paired: PairedEpochs | None  # if both are observations in common view
    window_s: float | None  # None if the scheduled tracks are to be compared
    baseline: UsedBaseline | None
    notes: list[str]
    warnings: list[str]
    histories: dict[int, History]  # by side, of those that are observations
    baseline_evidence: BaselineEvidence

    def period(self, starts_s: Floats) -> Period:
        return Period(starts_s, self.window_s or TRACK_S)

    def evidence(self, side: int, system: str, period: Period) -> list[SideEvidence]:
        """Every state of one side that went into these tracks or windows."""
        if history := self.histories.get(side):
            return history.evidence(system, period, of_tracks=not self.window_s)
        codes = Counter(code for _, sat, code in self.sides[side].lines if sat[0] == system)
        evidence, headers = self.sides[side].evidence(system), self.sides[side].headers[system]
        if not any(map(is_iono_free, codes)):  # the comparison forms the L3 line
            return [SideEvidence(evidence, line_pair=reference_pair(system, codes))]
        pairs = dict.fromkeys(pair_behind_lines(header, system, codes) for header in headers)
        return [SideEvidence(evidence, line_pair=pair) for pair in pairs]

    def setup(self, side: int, systems: Iterable[str], period: Period) -> str:
        if history := self.histories.get(side):
            return history.in_words(period)
        return headers_in_words(each for system in systems for each in self.sides[side].headers[system])

    @property
    def apart_m(self) -> float | None:
        """On a zero baseline: how far the phases put the antennas apart, if they can tell."""
        return self.paired.zero_baseline.apart_m if self.paired and self.paired.zero_baseline else None


def compare(request: Request, progress: Progress = None) -> Comparison:
    """Raises InputError if the two have nothing to compare."""
    return compare_inputs(request, read_inputs(request, progress))


def read_inputs(request: Request, progress: Progress = None, *, quiet: bool = False) -> Inputs:
    """`quiet` logs nothing of the recordings, for a second reading."""
    files = [cggtts_files(path) for path in request.paths]
    request.check([bool(paths) for paths in files])
    if not any(files):
        return _read_recordings(request, progress, quiet=quiet)
    sides = {side: read_side(paths, request.receivers[side]) for side, paths in enumerate(files) if paths}
    recordings = {side: (request.paths[side], request.receivers[side]) for side in (0, 1) if not files[side]}
    observed = observed_sides(recordings, None, progress)
    sides |= {side: each.side for side, each in observed.items()}
    a, b = sides[0], sides[1]
    baseline = ZERO if request.zero_baseline else between(a.position_m, b.position_m)
    histories = {side: each.history for side, each in observed.items()}
    evidence = BaselineEvidence(bool(baseline and baseline.short), measured=request.zero_baseline)
    return Inputs((a, b), None, None, baseline, [], _side_warnings(a, b), histories, evidence)


def compare_inputs(request: Request, inputs: Inputs) -> Comparison:
    """One system of them."""
    paired, short = inputs.paired, bool(inputs.baseline and inputs.baseline.short)
    filters, changes = _filters_in_force(request, inputs), _changes(inputs)
    if paired and paired.windows:
        match = match_windows(paired.windows.differences(), filters, changes, short=short)
    else:
        match = match_tracks(
            inputs.sides,
            filters,
            changes,
            short=short,
            in_view_of_either=request.all_in_view,
            broadcast_iono=request.broadcast_iono or request.all_in_view,
        )
    for side in inputs.sides:
        if conflict := side.conflicts.get(match.system):
            raise InputError(conflict)
    differences, found = match.differences, results(match.differences)
    spans = Spans(differences.time_s, inputs.window_s or TRACK_S, at_middle=not inputs.window_s)
    level_ns = differences.means_ns.get(BLUE, differences.means_ns.get(AVERAGE) if short else None)
    phase = paired.phases[match.system].series(spans, level_ns) if paired and level_ns is not None else None
    if phase:
        differences.means_ns[PHASE] = phase.means_ns(spans)
        found.append(phase_result(phase, differences.means_ns[PHASE]))
    for result in found:
        if result.mean_ns is None:
            continue
        judgement = _judgement(request, inputs, match, phase, result.name)
        result.lab_clock, result.caveats = judgement.lab_clock, judgement.caveats
    notes = [f"Warning: {warning}." for warning in inputs.warnings]
    notes += [
        *inputs.notes,
        *_verdict_notes(found),
        *_notes(request, inputs, match, found),
        *_phase_notes(inputs, match.system, phase),
    ]
    notes += [
        f"Both sides also have {SYSTEM_NAMES[each]}: use --system {each}." for each in match.other_systems
    ]
    return Comparison(
        request,
        match.system,
        inputs.window_s,
        differences,
        phase,
        inputs.baseline,
        found,
        {
            name: inputs.setup(side, [match.system], inputs.period(differences.time_s))
            for side, name in enumerate("ab")
        },
        match.other_systems,
        notes,
        inputs.warnings,
    )


def _read_recordings(request: Request, progress: Progress, *, quiet: bool) -> Inputs:
    if request.zero_baseline:
        place = Placed(request.receivers, ZERO, measured=True)
    else:
        place = placed(request.paths, request.receivers, _part_of(progress, 0.0, _BASELINE_WORK))
        progress = _part_of(progress, _BASELINE_WORK, 1.0)
    paired = None
    window_s = None if request.needs_tracks else request.window_s or USUAL_WINDOW_S
    if not request.all_in_view:
        short = bool(place.baseline and place.baseline.short)
        paired = PairedEpochs(request.filters, window_s, short=short, zero_baseline=request.zero_baseline)
    recordings = dict(enumerate(zip(request.paths, place.receivers, strict=True)))
    throughout = bool(request.window_s or request.zero_baseline)
    observed = observed_sides(recordings, paired, progress, windows_throughout=throughout, quiet=quiet)
    a, b = observed[0].side, observed[1].side
    histories = {side: each.history for side, each in observed.items()}
    for side, caveat in place.passed_on.items():
        histories[side].position_passed_on = True
        # The pipeline has taken that position for the user's.
        if caveat or not observed[side].side.warnings:
            histories[side].doubt_position(caveat, place.receivers[side].position)
    contradiction = place.contradiction
    if paired and paired.zero_baseline and (apart_m := paired.zero_baseline.apart_m):
        contradiction = (
            f"the carrier phases say that the antennas are apart, by roughly {apart_m:.1g} m: "
            "compare them with --nav, and not with --zero-baseline"
        )
    window_s = window_s if paired and paired.windows else None
    baseline = place.baseline or between(a.position_m, b.position_m)
    warnings = [*filter(None, [contradiction]), *_side_warnings(a, b)]
    evidence = BaselineEvidence(bool(baseline and baseline.short), place.measured, contradiction)
    return Inputs((a, b), paired, window_s, baseline, list(place.notes), warnings, histories, evidence)


def _filters_in_force(request: Request, inputs: Inputs) -> Filters:
    """A recording's own mask takes the default's place. Its tracks and epochs have none below it."""
    masks_deg = [each.mask_deg for each in request.receivers]
    for side, history in inputs.histories.items():
        masks_deg[side] = min(state.settings.mask_deg for state in history.states())
    if masks_deg == [each.mask_deg for each in request.receivers]:
        return request.filters
    return replace(request.filters, mask_deg=max(masks_deg))


def _changes(inputs: Inputs) -> Changes:
    times_s = {time_s for history in inputs.histories.values() for time_s in history.changes_s}
    for side in inputs.sides:
        if any(map(side.delays_change, side.headers)):
            # A CGGTTS file holds a day, so each day's first track may begin another set-up.
            starts_s = sorted({start_s for start_s, _, _ in side.lines}, reverse=True)
            times_s |= set({start_s // DAY_S: start_s for start_s in starts_s}.values())
    return Changes(sorted(times_s), inputs.window_s or TRACK_S)


def _judgement(
    request: Request, inputs: Inputs, match: Match, phase: PhaseSeries | None, name: str
) -> Judgement:
    differences = match.differences
    starts_s = differences.time_s
    if name == PHASE and phase:  # it has a value at each epoch, and the level of these codes
        name = BLUE if BLUE in differences.bases else AVERAGE
        starts_s = np.union1d(starts_s, phase.time_s)
    else:
        starts_s = starts_s[np.isfinite(differences.means_ns[name])]
    period = inputs.period(starts_s)
    sides = {letter: inputs.evidence(side, match.system, period) for side, letter in enumerate("AB")}
    return judge_difference(
        sides,
        match.system,
        differences.bases[name],
        inputs.baseline_evidence,
        all_in_view=request.all_in_view,
    )


def _verdict_notes(found: list[Result]) -> Iterable[str]:
    found = [result for result in found if result.mean_ns is not None]
    for caveats in dict.fromkeys(result.caveats for result in found if result.caveats):
        names = ", ".join(result.name for result in found if result.caveats == caveats)
        yield f"In {names}, the times are not those of a lab's clock: {caveats}."


def _part_of(progress: Progress, start: float, end: float) -> Progress:
    return (lambda share: progress(start + share * (end - start))) if progress else None


def _side_warnings(a: Side, b: Side) -> list[str]:
    return [
        f"{letter}: {warning}" for letter, side in zip("AB", (a, b), strict=True) for warning in side.warnings
    ]


def _phase_notes(inputs: Inputs, system: str, phase: PhaseSeries | None) -> Iterable[str]:
    if phase and (breaks := int(phase.run[-1])):
        yield (
            f"The phase broke off {breaks} time{'s' * (breaks > 1)}. Each stretch has its own level from the "
            "code, and stability and frequency reach across no break."
        )
    elif not phase and inputs.paired:
        reason = inputs.paired.phases[system].reason or "the receivers have too few epochs of it in common"
        yield f"There is no phase: {reason}."


def _notes(request: Request, inputs: Inputs, match: Match, found: list[Result]) -> Iterable[str]:
    sides, window_s = inputs.sides, inputs.window_s
    names = [result.name for result in found]
    if window_s and not (request.window_s or request.zero_baseline):
        yield f"The recordings share too few scheduled tracks, so windows of {window_s:g} s stand in."
    for letter, side in zip("AB", sides, strict=True):
        yield from (f"{letter}: {note}." for note in side.notes(match.system, names))
    made_from = [", ".join(sorted(side.iono_free_signals(match.system))) for side in sides]
    if (line := next(filter(is_iono_free, names), None)) and all(made_from) and len(set(made_from)) > 1:
        yield (
            f"A's {line} is made from {made_from[0]}, and B's from {made_from[1]}: "
            "the satellites' code biases do not cancel in it."
        )
    a, b = request.receivers
    if (
        a.position
        and a.position == b.position
        and not request.zero_baseline
        and not any(side.headers for side in sides)
    ):
        yield "Both antennas were taken to be at one position: write --position A:X,Y,Z and B:X,Y,Z for two."
    if IONO_FREE not in names:
        yield "There is no iono_free and no blue: they need two frequency bands that both sides have."
    average = next((result for result in found if result.name == AVERAGE), None)
    if average and average.expected_ns and (average.scatter_ns or 0) > _SHARED_ERRORS * average.expected_ns:
        yield (
            "The average scatters more than theory expects, so the signals share an error: "
            "an antenna position, the ionosphere on a long baseline, or multipath."
        )
    for name, tracks in match.differences.disagreeing.items():
        if tracks.any():
            yield f"{name} has no value in {tracks.sum()} of {len(tracks)} tracks: {SATELLITES_DISAGREE}."
    if match.other_ephemeris:
        yield (
            f"{match.other_ephemeris} of {len(match.differences.sats)} satellite tracks were made with "
            "different ephemerides; --same-ephemeris leaves them out."
        )
