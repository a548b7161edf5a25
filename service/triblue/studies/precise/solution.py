"""A recording's clock and position, from one batch solution with precise products.

A change of set-up, such as new delays or another position, is a step in the time. What follows it is solved
by itself, and begins a new run.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from triblue.cggtts.evidence import common_evidence
from triblue.config.settings import ReceiverSettings
from triblue.config.setup import in_words
from triblue.estimators.blue.reference_pairs import Pair
from triblue.geometry.position.estimate import Estimate
from triblue.geometry.position.moves import MOVE_LIMITS
from triblue.geometry.site import Position
from triblue.payloads.evidence import Evidence
from triblue.pipeline.front_end import FrontEnd
from triblue.studies.pairs.history import State
from triblue.studies.precise.products import SYSTEMS, PreciseProducts
from triblue.studies.precise.recording import Stretch, stretches
from triblue.studies.precise.session import PreciseSession, SessionResult
from triblue.studies.precise.signals import SignalPairs, choose_signals
from triblue.timing.verdict import Verdict, judge
from triblue_drivers.arrays import Floats, Ints
from triblue_drivers.errors import InputError
from triblue_drivers.events import ReceiverInfo
from triblue_drivers.gnsstime import TAG_LEAD_S, GpsTime, iso_utc, unix_times_s, whole_milliseconds_ns
from triblue_drivers.signals import NS_PER_M, SYSTEM_NAMES

_GOOD_POSITION_M = 0.2  # an estimate with this sigma costs the time less than the codes' own errors do
_MAX_CODE_WANDER_NS = 10.0  # multipath and the satellites' biases move an hour's codes by less
_MISFIT = "the position does not fit the phases: the antenna has moved, or its view is obstructed"


class SolvedSetup(NamedTuple):
    since_s: float  # Unix time of its first epoch
    settings: ReceiverSettings
    pair: Pair
    measured: Estimate
    verdict: Verdict

    @property
    def east_sigma_m(self) -> float:
        """A frequency comes from the measured position, or from a given one that agrees with it."""
        return self.measured.sigma_m / math.sqrt(3)


@dataclass
class PreciseSolution:
    """The receiver's clock, or the lab's that a counter ties it to, less the products' reference clock."""

    reference: str  # such as "TWTF in the WHU products"
    system: str  # whose codes set the level
    pair: Pair  # those codes, at the end
    satellites: int  # how many different ones gave those codes
    # An element per epoch.
    time_s: Floats  # GPS seconds since 1980
    time_ns: Floats  # without the whole milliseconds by which a receiver steps its clock
    sigma_ns: Floats  # from noise and multipath. Nearly all of it is the level's, and common to a run
    run: Ints  # from 0. Between runs the time may step: the phase broke, or set-up or reference changed
    phase_run: Ints  # the same without the reference's changes, which cancel between two receivers
    setup: Ints  # numbers the set-ups, from 0
    position_m: Position  # of the antenna's phase centre, at the end: the given one, or else the measured
    measured: Estimate  # the position that the measurements give, with its covariance
    given_m: Position | None  # by the settings or the recorded set-up, at the end
    header_m: Position | None  # of the file or the receiver
    states: list[State]  # the settings that were in force, in order
    setups: list[SolvedSetup]
    info: ReceiverInfo | None
    evidence: Evidence  # good only where it was so throughout
    data_notes: list[str]  # what was left out
    position_notes: list[str]  # what became of a given position
    reference_notes: list[str]

    @property
    def pairs(self) -> set[Pair]:
        return {setup.pair for setup in self.setups}

    @property
    def verdict(self) -> Verdict:
        return Verdict.of_all(setup.verdict for setup in self.setups)

    @property
    def setup_in_words(self) -> str:
        first, *later = self.setups
        words = [f"from {iso_utc(setup.since_s)}: {in_words(setup.settings)}" for setup in later]
        position = [] if self.given_m else ["the position is measured"]
        return "; ".join([in_words(first.settings), *words, *position])

    @property
    def notes(self) -> list[str]:
        return self.data_notes + self.position_notes + self.reference_notes

    @property
    def survey_notes(self) -> list[str]:
        """Those that bear on the measured position."""
        return [*self.data_notes, _MISFIT] if _MISFIT in (self.evidence.position or "") else self.data_notes

    @property
    def unix_s(self) -> Floats:
        return unix_times_s(self.time_s)


def precise_solution(
    path: Path,
    settings: ReceiverSettings,
    product_paths: Sequence[Path],
    system: str | None = None,
    progress: Callable[[float], None] | None = None,
) -> PreciseSolution:
    """`product_paths` are files and folders. `system` is G or E; by default, the first that is recorded.

    Raises InputError if a product is missing, or the recording gives no solution.
    """
    if system and system not in list(SYSTEMS):
        raise InputError(f"precise products are used for GPS and Galileo, so --system cannot be {system}")
    products, front = PreciseProducts(product_paths), FrontEnd(settings, rough_position=True)
    # NaN is how missing values travel.
    with TemporaryDirectory(prefix="triblue-") as folder, np.errstate(all="ignore"):
        read = list(_sessions(stretches(front, path, settings, progress), products, system, Path(folder)))
        if not (sessions := [session for session in read if session.has_epochs]):
            for session in read:
                products.check_day(session.last_s)
            raise InputError(f"{path} gives no precise solution: {_why_none(read, front, system)}")
        results = [session.solve() for session in sessions]
    solved = list(zip(sessions, results, strict=True))
    time_s, clock_m, variance_m2 = (
        np.concatenate([r.adjusted[field] for r in results]) for field in range(3)
    )
    begins = ~np.concatenate([result.adjusted.is_carried for result in results])
    reference_steps = np.searchsorted(sorted(products.steps_s), time_s + TAG_LEAD_S)
    has_stepped = np.diff(reference_steps, prepend=reference_steps[0]) > 0
    evidence = [_evidence(session, result) for session, result in solved]
    last, measured = sessions[-1], _last_position(solved)
    return PreciseSolution(
        reference=_reference(products, time_s),
        system=last.system,
        pair=last.chosen[last.system].codes,
        satellites=len({name for session in sessions for name in session.satellites}),
        time_s=time_s,
        time_ns=_without_milliseconds(clock_m * NS_PER_M),
        sigma_ns=np.sqrt(variance_m2) * NS_PER_M,
        run=(begins | has_stepped).cumsum() - 1,
        phase_run=begins.cumsum() - 1,
        setup=np.repeat(np.arange(len(results)), [len(result.adjusted.time_s) for result in results]),
        position_m=last.given_m or measured.point_m,
        measured=measured,
        given_m=last.given_m,
        header_m=front.locator.header_m,
        states=[state for session in sessions for state in session.history.states()],
        setups=list(map(_solved_setup, sessions, results, evidence)),
        info=front.info,
        evidence=common_evidence(evidence),
        data_notes=[*_data_notes(sessions, front), *filter(None, map(_parting_note, results))],
        position_notes=list(dict.fromkeys(_position_notes(solved))),
        reference_notes=[
            f"the products' reference steps or changes at {iso_utc(_unix_s(step_s))}, where a new run begins"
            for step_s in time_s[has_stepped].tolist()
        ],
    )


def _sessions(
    recorded: Iterable[Stretch], products: PreciseProducts, system: str | None, folder: Path
) -> Iterator[PreciseSession]:
    """Each is yielded as it begins, and goes on growing."""
    session: PreciseSession | None = None
    for stretch in recorded:
        state = stretch.states[0][1]
        in_use: dict[str, SignalPairs] = (
            session.chosen if session and session.state.level_id == state.level_id else {}
        )
        chosen = choose_signals(stretch.measured, state.settings.delays, in_use)
        system = system or next(iter(chosen), None)
        if system is None or system not in chosen:
            continue
        if session is None or not in_use or any(chosen[name] != signals for name, signals in in_use.items()):
            session = PreciseSession(Path(mkdtemp(dir=folder)), state, system, chosen)
            yield session
        session.chosen = chosen  # another system may have come
        session.add(stretch, products)


def _why_none(sessions: list[PreciseSession], front: FrontEnd, system: str | None) -> str:
    if not sessions:
        systems = SYSTEM_NAMES[system] if system else "GPS or Galileo"
        return front.counter.losses() or f"it has no code and phase of {systems} on two bands"
    if any(session.beyond_products for session in sessions):
        return "the products have no orbit and clock for its satellites at its epochs"
    return "it never has four satellites that agree at an epoch of the products' clocks"


def _unix_s(gps_s: float) -> float:
    return GpsTime.normalised(0, float(gps_s)).unix_s()


def _without_milliseconds(time_ns: Floats) -> Floats:
    steady_ns: Floats = time_ns - whole_milliseconds_ns(np.diff(time_ns, prepend=0.0)).cumsum()
    return steady_ns


def _reference(products: PreciseProducts, time_s: Floats) -> str:
    starts_s = sorted(products.references)
    files = np.unique(np.searchsorted(starts_s, time_s + TAG_LEAD_S) - 1).tolist()
    names = dict.fromkeys(products.references[starts_s[file]] for file in files)
    return f"{', then '.join(names)} in the {products.centre} products"


def _last_position(solved: list[tuple[PreciseSession, SessionResult]]) -> Estimate:
    """With the sessions before the last, as far back as the antenna stood in the same place."""
    measured = solved[-1][1].measured
    for _, result in reversed(solved[:-1]):
        if measured.excludes(result.measured, MOVE_LIMITS.baseline_m):
            break
        measured = measured.joined(result.measured)
    return measured


def _evidence(session: PreciseSession, result: SessionResult) -> Evidence:
    measured, given_m, caveat = result.measured, session.given_m, None
    if given_m and measured.excludes(given_m, MOVE_LIMITS.surveyed_m):
        distance_m = math.dist(given_m, measured.point_m)
        caveat = f"the position is {round(distance_m, 1):g} m from where the measurements put it"
    elif not result.is_one_place:
        caveat = _MISFIT
    elif not given_m and measured.sigma_m > _GOOD_POSITION_M:
        caveat = "the position is estimated"
    evidence = common_evidence([state.evidence for state in session.history.states()])
    # The systems share one clock, so a fault of either is in the time.
    return replace(
        evidence, position=caveat, systems_in_doubt=(session.system,) if _parting_note(result) else ()
    )


def _parting_note(result: SessionResult) -> str | None:
    """The phases carry the clock, so codes that leave it show that the systems or a delay have moved."""
    partings = [
        f"{SYSTEM_NAMES[system]} by {wander_m * NS_PER_M:.0f} ns"
        for system, wander_m in result.adjusted.code_wander_m.items()
        if wander_m * NS_PER_M > _MAX_CODE_WANDER_NS
    ]
    note = f"the codes move against the solution, {' and '.join(partings)}"
    return f"{note}: a system's time or a delay has changed" if partings else None


def _solved_setup(session: PreciseSession, result: SessionResult, evidence: Evidence) -> SolvedSetup:
    signals = session.chosen[session.system]
    of_antennas = (
        f"the antenna file is {of_file}, but the products' clocks hold for {of_products.lower()}.atx"
        for of_file, of_products in sorted(session.antenna_models)
    )
    caveats = [signals.bias_caveat, *of_antennas]
    verdict = Verdict.of_all(
        [judge(evidence, session.system, signals.codes), *(Verdict.of(signals=c) for c in caveats)]
    )
    since_s = _unix_s(result.adjusted.time_s[0])
    return SolvedSetup(since_s, session.state.settings, signals.codes, result.measured, verdict)


def _data_notes(sessions: list[PreciseSession], front: FrontEnd) -> Iterator[str]:
    if losses := front.counter.losses():
        yield losses
    if beyond := sum(session.beyond_products for session in sessions):
        yield f"epochs left out because the products' orbits or clocks do not reach them: {beyond}"
    if too_few := sum(session.too_few_satellites for session in sessions):
        yield f"epochs left out because too few satellites agree in them: {too_few}"
    if lacking := sorted({name for session in sessions for name in session.without_antenna}):
        yield f"left out because the antenna file lacks them: {' '.join(lacking)}"


def _position_notes(solved: list[tuple[PreciseSession, SessionResult]]) -> Iterator[str]:
    for session, result in solved:
        if session.given_m and not result.is_held:
            distance_m = math.dist(session.given_m, result.measured.point_m)
            yield (
                f"the given position is {distance_m:.2f} m from the measured phase centre. "
                "It sets the time's level, and the frequency comes from the measured one"
            )
