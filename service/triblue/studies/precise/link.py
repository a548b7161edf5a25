"""Two receivers' clocks compared by subtracting their precise solutions, in which the reference cancels."""

import math
from typing import NamedTuple

import numpy as np

from triblue.payloads.rounding import rounded
from triblue.studies.budget import Budget, Term, code_bias_term, delay_terms, position_term, product_term
from triblue.studies.compare.phase_series import PhaseSeries
from triblue.studies.compare.request import Filters, Request
from triblue.studies.compare.results import Differences, Result
from triblue.studies.compare.side import cggtts_files
from triblue.studies.pairs.reading import Progress
from triblue.studies.precise.recording import SHORTEST_INTERVAL_S
from triblue.studies.precise.solution import PreciseSolution, precise_solution
from triblue.timing.clock.frequency_sigma import precise_frequency_sigma
from triblue.timing.difference.verdict import Judgement
from triblue.timing.stability import stability
from triblue.timing.verdict import delays_caveat, judge
from triblue_drivers.arrays import Ints
from triblue_drivers.errors import InputError
from triblue_drivers.gnsstime import TAG_LEAD_S, usual_interval_s

PRECISE = "precise"


class PreciseLink(NamedTuple):
    """A minus B at each epoch that both have."""

    solutions: tuple[PreciseSolution, PreciseSolution]
    series: PhaseSeries
    result: Result

    @property
    def system(self) -> str:
        return self.solutions[0].system

    @property
    def interval_s(self) -> float:
        return usual_interval_s(np.diff(self.series.time_s).tolist())

    @property
    def differences(self) -> Differences:
        """As in all in view, no satellite has a value of its own."""
        means_ns = {PRECISE: self.series.time_ns}
        return Differences(self.series.time_s, means_ns, np.zeros(0, np.int64), [], np.zeros(0), {}, {})

    @property
    def budget(self) -> Budget:
        """The level comes from the codes, so the smooth series itself does not show its noise."""
        a, b = self.solutions
        noise_ns = float(self.series.level_sigma_ns.mean())
        terms = [Term("noise", noise_ns, "of the codes that set the two levels"), product_term()]
        for letter, side in ("A", a), ("B", b):
            settings, signals = side.states[-1].settings, [side.system + name for name in side.pair]
            off_m = side.measured.of_other_point(side.position_m).sigma_m
            of_side = [position_term(off_m, "by the precise solution")]
            if not _have_same_codes(a, b):
                pair = side.pair if len(side.pairs) == 1 else None
                of_side.append(code_bias_term(side.system, pair, side.satellites))
            of_side += delay_terms(settings, calibrated=not delays_caveat(side.evidence, signals))
            terms += [term.of_side(letter) for term in of_side]
        return Budget.of(terms)

    @property
    def setup(self) -> dict[str, str]:
        return {name: side.setup_in_words for name, side in zip("ab", self.solutions, strict=True)}

    @property
    def notes(self) -> list[str]:
        notes = [f"Both sides were solved against {self.solutions[0].reference}, which cancels."]
        for letter, side in zip("AB", self.solutions, strict=True):
            notes += [f"{letter}: {note}." for note in side.data_notes + side.position_notes]
        notes += self.series.notes()
        return [*notes, f"With --precise there is only `{PRECISE}`: leave it out for each signal's result."]


def precise_link(request: Request, progress: Progress = None) -> PreciseLink:
    """Raises InputError if a side gives no solution, or the two have too few epochs in common."""
    _check(request)
    a = _solution(request, 0, request.filters.system, progress)
    b = _solution(request, 1, a.system, progress)
    of_a, of_b = _common_rows(a, b)
    if not len(of_a):
        raise InputError("{} and {} have no two epochs in common".format(*request.paths))
    time_ns = a.time_ns[of_a] - b.time_ns[of_b]
    series = PhaseSeries(
        time_s=a.unix_s[of_a],
        time_ns=time_ns,
        sum_ns=time_ns,
        run=_numbered(a.phase_run[of_a] + b.phase_run[of_b]),
        setup=_numbered(a.setup[of_a] + b.setup[of_b]),
        level_sigma_ns=np.hypot(a.sigma_ns[of_a], b.sigma_ns[of_b]),
    )
    judgement = _judgement(a, b)
    result = Result(
        name=PRECISE,
        n=len(time_ns),
        mean_ns=rounded(float(time_ns.mean()), 4),
        sd_ns=rounded(float(time_ns.std()), 4),
        scatter_ns=None,
        expected_ns=None,
        stability=stability(series.time_s, time_ns, series.run),
        frequency_offset=rounded(series.frequency_offset(), 18),
        frequency_sigma=rounded(_frequency_sigma(a, b, series), 18),
        lab_clock=judgement.lab_clock,
        caveats=judgement.caveats,
    )
    return PreciseLink((a, b), series, result)


def _frequency_sigma(a: PreciseSolution, b: PreciseSolution, series: PhaseSeries) -> float:
    """The two sides' errors are taken to be independent, as they are far apart."""
    span_s = float(np.ptp(series.time_s))
    of_sides = (precise_frequency_sigma(side.system, span_s, side.setups[-1].east_sigma_m) for side in (a, b))
    return math.hypot(*of_sides, series.own_sigma())


def _check(request: Request) -> None:
    has_filters = request.filters != Filters(system=request.filters.system, mask_deg=request.filters.mask_deg)
    if has_filters or request.broadcast_iono or request.window_s or request.zero_baseline:
        raise InputError(
            "--precise solves each side from all its satellites, so it goes with none of --signals, --sat, "
            "--max-dsg, --min-track, --same-ephemeris, --broadcast-iono, --window and --zero-baseline"
        )
    for path in request.paths:
        if path.is_file() and cggtts_files(path):
            raise InputError(f"--precise needs the carrier phase, which the CGGTTS file {path} does not have")


def _solution(request: Request, side: int, system: str | None, progress: Progress) -> PreciseSolution:
    of_half = (lambda share: progress((side + share) / 2)) if progress else None
    return precise_solution(request.paths[side], request.receivers[side], request.precise, system, of_half)


def _common_rows(a: PreciseSolution, b: PreciseSolution) -> tuple[Ints, Ints]:
    """Without an epoch that is alone in its run, since the phase says nothing of it."""
    slots = ((side.time_s + TAG_LEAD_S) // SHORTEST_INTERVAL_S for side in (a, b))
    _, of_a, of_b = np.intersect1d(next(slots), next(slots), return_indices=True)
    together = np.abs(a.time_s[of_a] - b.time_s[of_b]) < 2 * TAG_LEAD_S
    of_a, of_b = of_a[together], of_b[together]
    run = _numbered(a.phase_run[of_a] + b.phase_run[of_b])
    has_company = np.bincount(run)[run] > 1
    return of_a[has_company], of_b[has_company]


def _numbered(rising: Ints) -> Ints:
    """From 0, and without gaps."""
    return np.unique(rising, return_inverse=True)[1]


def _have_same_codes(a: PreciseSolution, b: PreciseSolution) -> bool:
    """Then the satellites' biases are in both levels alike."""
    return a.pairs == b.pairs == {a.pair}


def _judgement(a: PreciseSolution, b: PreciseSolution) -> Judgement:
    reasons = []
    for letter, side in ("A", a), ("B", b):
        verdict = judge(side.evidence, side.system, side.pair) if _have_same_codes(a, b) else side.verdict
        reasons += [f"{letter}: {caveat}" for caveat in verdict.by_subject.values()]
    return Judgement(tuple(reasons))
