"""Whether a difference of two receivers is that of their labs' clocks, and why not.

Links and comparisons share this rule. Each value is judged on the codes that set its level, by what
`timing/verdict.py` asks of one receiver, less what cancels between two: the satellites' biases in common
view, and on a short baseline the ionosphere and an error that both positions share.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from triblue.payloads.evidence import Evidence
from triblue.payloads.tracks import Track
from triblue.timing.codes import CODES, IONO_FREE, frequency_hz, iono_free_code, is_iono_free, reference_pair
from triblue.timing.difference.reduced import Reduced
from triblue.timing.verdict import Verdict, delays_caveat, system_time_caveat
from triblue_drivers.signals import L1_HZ

MAX_QUOTE = 300  # characters of another station's text in ours

_NO_EVIDENCE = "it does not say what its times rest on, as an older triblue does not"
_IONOSPHERE = "the baseline is not short, and the ionosphere is not measured"
_L5_BIASES = "the satellites' L5 biases cancel only in common view"


class Basis(NamedTuple):
    """What sets the level of one value."""

    codes: tuple[str, ...]  # of CGGTTS, such as L1C or L3P
    free_of_ionosphere: bool

    @classmethod
    def of_code(cls, code: str) -> "Basis":
        return cls((code,), is_iono_free(code))

    def joined(self, other: "Basis") -> "Basis":
        codes = tuple(dict.fromkeys(self.codes + other.codes))
        return Basis(codes, self.free_of_ionosphere and other.free_of_ionosphere)


class BaselineEvidence(NamedTuple):
    short: bool = False
    measured: bool = False  # the phase has measured the one in use well, or there is only one antenna
    contradiction: str | None = None


class SideEvidence(Struct, frozen=True):
    """What one side's times of one system rest on."""

    evidence: Evidence | None = None  # None from an older station
    signals: tuple[tuple[str, str], ...] = ()  # each code with a signal behind it, as (L2C, G2X)
    line_pair: tuple[str, str] | None = None  # the two codes behind its L3 line, if they are known

    @classmethod
    def of_codes(cls, evidence: Evidence | None, codes: Reduced) -> "SideEvidence":
        return cls(evidence, tuple(sorted(codes.signals_in_use())), codes.reference_pair())

    @classmethod
    def of_track(cls, track: Track, seen: Collection[str] = ()) -> "SideEvidence":
        """A track names only its calibrated signals. The others get their names from those `seen`."""
        calibrated, known = track.evidence.calibrated if track.evidence else (), CODES.get(track.system, {})
        codes = [row.signal for row in track.rows]
        signals = []
        for code in sorted(known.keys() & set(codes)):
            names = [track.system + signal for signal in known[code].signals]
            if not any(name in calibrated for name in names):
                signals += [(code, name) for name in names if name in seen][:1]
        told = next((blue.pair for blue in track.blue if blue.pair), "").replace("/", " ").split()
        has_own_line = any(map(is_iono_free, codes)) and len(told) == 2
        pair = (told[0], told[1]) if has_own_line else reference_pair(track.system, codes)
        return cls(track.evidence, tuple(signals), pair)

    def with_line_pair(self, pair: tuple[str, str] | None) -> "SideEvidence":
        """`pair` is the one that both sides have, if their difference's L3 line was formed from it."""
        return replace(self, line_pair=pair) if pair else self

    def signals_behind(self, system: str, code: str) -> list[str]:
        """As the config names them. Where that is not known, the code's own name stands in."""
        if is_iono_free(code):
            pair = self._pair_behind(system, code)
            return [name for code in pair for name in self.signals_behind(system, code)] or [code]
        named = [name for signal_code, name in self.signals if signal_code == code]
        return named or self._calibrated(system, code)[:1] or [code]

    def _pair_behind(self, system: str, line: str) -> tuple[str, ...]:
        if self.line_pair:
            return self.line_pair if iono_free_code(system, self.line_pair) == line else ()
        # A file that has only the L3 line states the delays of its two signals.
        name, seconds = IONO_FREE.get(system, (None, ()))
        calibrated = [code for code in CODES.get(system, ()) if self._calibrated(system, code)]
        first = next((code for code in calibrated if frequency_hz(system, code) == L1_HZ), None)
        second = next((code for code in calibrated if code in seconds), None)
        return (first, second) if name == line and first and second else ()

    def _calibrated(self, system: str, code: str) -> list[str]:
        known = CODES.get(system, {}).get(code)
        names = [system + signal for signal in known.signals] if known else []
        return [name for name in names if self.evidence and name in self.evidence.calibrated]


class Judgement(NamedTuple):
    """The verdict on one or more differences."""

    reasons: tuple[str, ...] = ()  # why they are not known to be those of the labs' clocks

    @classmethod
    def of_all(cls, judgements: Iterable["Judgement"]) -> "Judgement":
        """Good only if each of them is."""
        return cls(tuple(dict.fromkeys(reason for judgement in judgements for reason in judgement.reasons)))

    @property
    def lab_clock(self) -> int:
        return int(not self.reasons)

    @property
    def caveats(self) -> str | None:
        return "; ".join(self.reasons) or None


def judge_difference(
    sides: Mapping[str, Sequence[SideEvidence]],
    system: str,
    basis: Basis,
    baseline: BaselineEvidence,
    *,
    all_in_view: bool = False,
) -> Judgement:
    """`sides` has, under each side's name, every state of it that went into the value."""
    needs_position = not (baseline.short and baseline.measured)
    reasons = [
        f"{name}: {caveat}"
        for name, states in sides.items()
        for state in states or [SideEvidence()]
        for caveat in _side_caveats(state, system, basis.codes, needs_position=needs_position)
    ]
    if not (baseline.short or basis.free_of_ionosphere):
        reasons.append(_IONOSPHERE)
    if all_in_view and "L5C" in basis.codes:
        reasons.append(_L5_BIASES)
    if baseline.contradiction:
        reasons.append(baseline.contradiction)
    return Judgement(tuple(dict.fromkeys(reasons)))


@lru_cache(maxsize=1024)
def _side_caveats(
    side: SideEvidence, system: str, codes: tuple[str, ...], *, needs_position: bool
) -> tuple[str, ...]:
    if (evidence := side.evidence) is None:
        return (_NO_EVIDENCE,)
    verdict = Verdict.of(
        clock=evidence.clock,
        delays=delays_caveat(
            evidence, [name for code in codes for name in side.signals_behind(system, code)]
        ),
        position=evidence.position if needs_position else None,
        receiver=evidence.receiver,
        # A spoofer reaches one antenna, so this need not cancel in common view.
        system_time=system_time_caveat(evidence, system),
    )
    return tuple(caveat[:MAX_QUOTE] for caveat in verdict.by_subject.values())
