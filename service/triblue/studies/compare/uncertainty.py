"""The terms that the difference of two receivers brings to the uncertainty budget."""

from collections.abc import Sequence

from triblue.config.settings import ReceiverSettings
from triblue.estimators.blue.reference_pairs import Pair
from triblue.studies.budget import Term, broadcast_term, code_bias_term, delay_terms, position_term
from triblue.studies.pairs.placing import UsedBaseline
from triblue.timing.codes import CODES, as_pair
from triblue.timing.difference.verdict import Basis, SideEvidence
from triblue.timing.verdict import delays_caveat

_USUAL_IN_VIEW = 8  # satellites, where a result does not tell them


def geometry_terms(
    baseline: UsedBaseline | None, sides: dict[str, ReceiverSettings], system: str, satellites: int
) -> list[Term]:
    """The positions, and the broadcast. `satellites` is 0 for all in view, in which nothing cancels."""
    if baseline and baseline.source == "zero":
        return [position_term(0.0, "on one antenna")]
    if baseline and baseline.short and baseline.sigma_m is not None:
        terms = [position_term(baseline.uncertainty_m, "the baseline by the phase")]
    else:
        terms = [
            position_term(settings.uncertainty.position_sigma_m).of_side(name)
            for name, settings in sides.items()
        ]
    if satellites and baseline:
        return [*terms, broadcast_term(system, satellites, baseline.length_m)]
    return [*terms, broadcast_term(system, satellites or _USUAL_IN_VIEW)]


def bias_terms(
    system: str, basis: Basis, states: dict[str, list[SideEvidence]], satellites: int, *, short: bool
) -> list[Term]:
    """The satellites' code biases, and the ionosphere. `satellites` is 0 for all in view."""
    if not (short or basis.free_of_ionosphere):
        return [Term("ionosphere", None, "far apart, only two bands measure it")]
    pairs = {name: {state.line_pair for state in of_side} for name, of_side in states.items()}
    has_own_lines = any(code not in CODES.get(system, ()) for code in basis.codes)
    if satellites and not (has_own_lines and len(set.union(*pairs.values())) > 1):
        return [Term("code biases", 0.0, "they cancel in common view of the same signals")]
    return [
        code_bias_term(system, _as_signals(system, of_side), satellites or _USUAL_IN_VIEW).of_side(name)
        for name, of_side in pairs.items()
    ]


def side_delay_terms(
    name: str, settings: ReceiverSettings, states: Sequence[SideEvidence], system: str, basis: Basis
) -> list[Term]:
    calibrated = bool(states) and all(
        state.evidence
        and not delays_caveat(
            state.evidence, [signal for code in basis.codes for signal in state.signals_behind(system, code)]
        )
        for state in states
    )
    return [term.of_side(name) for term in delay_terms(settings, calibrated=calibrated)]


def _as_signals(system: str, pairs: set[tuple[str, str] | None]) -> Pair | None:
    """None unless there is one pair throughout."""
    pair = next(iter(pairs)) if len(pairs) == 1 else None
    return as_pair(system, pair) if pair else None
