"""Compares two receivers' files: reads both, matches their tracks, and says what the result is not."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from triblue.cggtts.schedule import MIDDLE_S, TRACK_S
from triblue.pipeline.recording import display_name
from triblue.studies.budget import Budget, noise_term
from triblue.studies.compare.inputs import Inputs, read_inputs
from triblue.studies.compare.matching import Changes, Match, match_differences, match_tracks
from triblue.studies.compare.phase_series import PhaseSeries, SpanStarts
from triblue.studies.compare.request import Filters, Request
from triblue.studies.compare.results import Differences, Result, phase_result, results
from triblue.studies.compare.uncertainty import bias_terms, geometry_terms, side_delay_terms
from triblue.studies.pairs.history import Period
from triblue.studies.pairs.placing import UsedBaseline
from triblue.studies.pairs.reading import Progress
from triblue.studies.precise.link import PRECISE, precise_link
from triblue.timing.codes import CODES, is_iono_free
from triblue.timing.combination.blue import BLUE
from triblue.timing.combination.equal_weights import AVERAGE, IONO_FREE
from triblue.timing.combination.robust_mean import SATELLITES_DISAGREE
from triblue.timing.difference.phase import PHASE
from triblue.timing.difference.verdict import Judgement, SideEvidence, judge_difference
from triblue_drivers.arrays import Floats
from triblue_drivers.errors import InputError
from triblue_drivers.gnsstime import DAY_S, iso_utc
from triblue_drivers.signals import SYSTEM_NAMES

_SHARED_ERRORS = 1.5  # measured scatter over expected


@dataclass
class Comparison:
    """It has the fields of `triblue compare --json`, and the values behind them."""

    request: Request
    system: str
    window_s: float | None  # None for scheduled tracks
    interval_s: float  # of the epochs in the windows
    differences: Differences
    phase: PhaseSeries | None
    baseline: UsedBaseline | None
    results: list[Result]
    best: str  # the name of the result that gives the time difference: blue, if there is one
    budget: Budget  # of that result's mean
    setup: dict[str, str]  # what was used for `a` and for `b`, in words
    other_systems: list[str]  # that both sides have too, unless one was asked for
    notes: list[str]
    warnings: list[str]  # those of the notes that say that the result is wrong

    def __repr__(self) -> str:
        """For a notebook, which would print every value."""
        means_ns = {result.name: result.mean_ns for result in self.results}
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
        if self.request.precise:
            return PRECISE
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
        self._check_name(name, [result.name for result in self.results])
        return next(result for result in self.results if result.name == name)

    def series(self, name: str) -> tuple[Floats, Floats]:
        """Unix times and nanoseconds of a result: at each track's start, and for `phase` at each epoch."""
        if name == PHASE and self.phase:
            return self.phase.time_s, self.phase.time_ns
        self._check_name(name, self.differences.means_ns)
        return self.differences.time_s, self.differences.means_ns[name]

    def best_series(self) -> tuple[Floats, Floats]:
        """The phase, or else the best result, with the Unix times at which the values hold."""
        if self.phase:
            return self.series(PHASE)
        start_s, time_ns = self.series(self.best)
        # A window's value is the mean of its epochs, of which the first is at its start.
        return start_s + ((self.window_s - self.interval_s) / 2 if self.window_s else MIDDLE_S), time_ns

    def _check_name(self, name: str, known: Collection[str]) -> None:
        if name not in known:
            raise KeyError(
                f"there is no result {name!r}, only {', '.join(result.name for result in self.results)}"
            )


def compare(request: Request, progress: Progress = None) -> Comparison:
    """Raises InputError if the two have nothing to compare."""
    if request.precise:
        return _compare_precisely(request, progress)
    return compare_inputs(request, read_inputs(request, progress))


def _compare_precisely(request: Request, progress: Progress) -> Comparison:
    link = precise_link(request, progress)
    return Comparison(
        request=request,
        system=link.system,
        window_s=link.interval_s,
        interval_s=link.interval_s,
        differences=link.differences,
        phase=None,
        baseline=None,
        results=[link.result],
        best=PRECISE,
        budget=link.budget,
        setup=link.setup,
        other_systems=[],
        notes=[*_verdict_notes([link.result]), *link.notes],
        warnings=[],
    )


def compare_inputs(request: Request, inputs: Inputs) -> Comparison:
    """One system of them."""
    short = bool(inputs.baseline and inputs.baseline.short)
    filters, changes = _filters_in_force(request, inputs), _changes(inputs)
    if inputs.differences is not None:
        match = match_differences(inputs.differences, filters, changes, short=short)
    else:
        match = match_tracks(inputs.sides, replace(request, filters=filters), changes, inputs.baseline)
    for side in inputs.sides:
        if conflict := side.conflicts.get(match.system):
            raise InputError(conflict)
    differences, found = match.differences, results(match.differences)
    spans = SpanStarts(differences.time_s, inputs.window_s or TRACK_S, at_middle=not inputs.window_s)
    level_ns = differences.means_ns.get(BLUE, differences.means_ns.get(AVERAGE) if short else None)
    phase, no_phase = _phase(inputs, match.system, spans, level_ns)
    if phase:
        differences.means_ns[PHASE] = phase.means_ns(spans)
        found.append(phase_result(phase, differences.means_ns[PHASE], match.system, inputs.baseline))
    for result in found:
        if result.mean_ns is None:
            continue
        judgement = _judgement(request, inputs, match, phase, result.name)
        result.lab_clock, result.caveats = judgement.lab_clock, judgement.caveats
    names = [result.name for result in found]
    best = next((name for name in (BLUE, IONO_FREE, AVERAGE) if name in names), names[0])
    notes = [f"Warning: {warning}." for warning in inputs.warnings]
    notes += [
        *inputs.notes,
        *_verdict_notes(found),
        *_notes(request, inputs, match, found, best),
        *_phase_notes(phase, no_phase),
    ]
    notes += [
        f"Both sides also have {SYSTEM_NAMES[other_system]}: use --system {other_system}."
        for other_system in match.other_systems
    ]
    return Comparison(
        request,
        match.system,
        inputs.window_s,
        inputs.interval_s,
        differences,
        phase,
        inputs.baseline,
        found,
        best,
        _budget(request, inputs, match, best),
        {
            name: inputs.setup(side, [match.system], inputs.period(differences.time_s))
            for side, name in enumerate("ab")
        },
        match.other_systems,
        notes,
        inputs.warnings,
    )


def _phase(
    inputs: Inputs, system: str, spans: SpanStarts, level_ns: Floats | None
) -> tuple[PhaseSeries | None, str | None]:
    """The series, or why recordings give none. It takes the recorder out of `inputs`, to free its memory."""
    if inputs.phases is None:
        return None, None
    recorder = inputs.phases.pop(system, None)
    if recorder and level_ns is not None and (series := recorder.series(spans, level_ns)):
        return series, None
    return None, (recorder and recorder.reason) or "the receivers have too few epochs of it in common"


def _filters_in_force(request: Request, inputs: Inputs) -> Filters:
    masks_deg = [receiver.mask_deg for receiver in request.receivers]
    for side, history in inputs.histories.items():
        masks_deg[side] = min(state.settings.mask_deg for state in history.states())
    return replace(request.filters, mask_deg=request.mask_in_force_deg(masks_deg))


def _changes(inputs: Inputs) -> Changes:
    times_s = {time_s for history in inputs.histories.values() for time_s in history.changes_s}
    times_s |= set(inputs.moves_s)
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
    sides = {letter: _evidence(inputs, match, side, period) for side, letter in enumerate("AB")}
    return judge_difference(
        sides,
        match.system,
        differences.bases[name],
        inputs.baseline_evidence,
        all_in_view=request.all_in_view,
    )


def _budget(request: Request, inputs: Inputs, match: Match, name: str) -> Budget:
    differences, system = match.differences, match.system
    basis, period, satellites = (
        differences.bases[name],
        inputs.period(differences.time_s),
        len({*differences.sats}),
    )
    settings = {letter: inputs.settings(side, request.receivers[side]) for side, letter in enumerate("AB")}
    states = {letter: _evidence(inputs, match, side, period) for side, letter in enumerate("AB")}
    # The BLUE is quiet, but its level is the mean of the reference pair, with that pair's noise.
    line = next(filter(is_iono_free, differences.means_ns), IONO_FREE) if name == BLUE else name
    terms = [
        noise_term(differences.time_s, differences.means_ns.get(line, differences.means_ns[name])),
        *geometry_terms(inputs.baseline, settings, system, satellites),
        *bias_terms(system, basis, states, satellites, short=inputs.baseline_evidence.short),
    ]
    for letter in "AB":
        terms += side_delay_terms(letter, settings[letter], states[letter], system, basis)
    return Budget.of(terms)


def _evidence(inputs: Inputs, match: Match, side: int, period: Period) -> list[SideEvidence]:
    states = inputs.evidence(side, match.system, period)
    return [state.with_line_pair(pair) for state in states for pair in match.line_pairs]


def _verdict_notes(found: list[Result]) -> Iterable[str]:
    found = [result for result in found if result.mean_ns is not None]
    for caveats in dict.fromkeys(result.caveats for result in found if result.caveats):
        names = ", ".join(result.name for result in found if result.caveats == caveats)
        yield f"In {names}, the times are not those of a lab's clock: {caveats}."


def _phase_notes(phase: PhaseSeries | None, why_none: str | None) -> Iterable[str]:
    if phase:
        yield from phase.notes()
    elif why_none:
        yield f"There is no phase: {why_none}."


def _behind_own_lines(inputs: Inputs, match: Match, side: int) -> str:
    """As a header names the signals. Empty if they are not known, or the two sides share a pair."""
    states = inputs.evidence(side, match.system, inputs.period(match.differences.time_s))
    codes = {code for state in states for code in state.line_pair or ()} if None in match.line_pairs else ()
    return ", ".join(sorted(CODES[match.system][code].label.upper() for code in codes))


def _notes(request: Request, inputs: Inputs, match: Match, found: list[Result], best: str) -> Iterable[str]:
    sides, window_s = inputs.sides, inputs.window_s
    names = [result.name for result in found]
    if window_s and not (request.window_s or request.zero_baseline):
        yield f"The recordings share too few scheduled tracks, so windows of {window_s:g} s stand in."
    for letter, side in zip("AB", sides, strict=True):
        yield from (f"{letter}: {note}." for note in side.notes(match.system, names))
    made_from = [_behind_own_lines(inputs, match, side) for side in (0, 1)]
    if (line := next(filter(is_iono_free, names), None)) and all(made_from) and len(set(made_from)) > 1:
        yield (
            f"A's {line} is made from {made_from[0]}, and B's from {made_from[1]}: "
            "the satellites' code biases do not cancel in it."
        )
    a, b = request.receivers
    if (
        a.position
        and a.phase_centre_m == b.phase_centre_m
        and not request.zero_baseline
        and not any(side.headers for side in sides)
    ):
        yield "Both antennas were taken to be at one position: write --position A:X,Y,Z and B:X,Y,Z for two."
    if IONO_FREE not in names:
        yield "There is no iono_free and no blue: they need two frequency bands that both sides have."
        if inputs.baseline and not inputs.baseline.short and not request.filters.codes:
            yield "The ionosphere is taken off only as far as the sides have its broadcast model."
    average = next((result for result in found if result.name == AVERAGE), None)
    if average and average.expected_ns and (average.scatter_ns or 0) > _SHARED_ERRORS * average.expected_ns:
        yield (
            "The average scatters more than theory expects, so the signals share an error: "
            "an antenna position, the ionosphere on a long baseline, or multipath."
        )
    for name, tracks in match.differences.disagreeing.items():
        if tracks.any():
            yield f"{name} has no value in {tracks.sum()} of {len(tracks)} tracks: {SATELLITES_DISAGREE}."
    if best in match.differences.columns and (wild := match.differences.wild(best)).any():
        sats = ", ".join(sorted(set(compress(match.differences.sats, wild))))
        yield f"The mean of {best} leaves out {wild.sum()} of {len(wild)} satellite tracks as wild: {sats}."
    if match.other_ephemeris:
        yield (
            f"{match.other_ephemeris} of {len(match.differences.sats)} satellite tracks were made with "
            "different ephemerides; --same-ephemeris leaves them out."
        )
