"""What was in force on one side of a comparison, and when: its set-up, and the evidence for its times."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from msgspec.structs import replace

from triblue.cggtts.evidence import common_evidence
from triblue.cggtts.model import Header
from triblue.config.settings import ReceiverSettings
from triblue.config.setup import in_words
from triblue.geometry.site import Position
from triblue.payloads.evidence import Evidence
from triblue.timing.difference.verdict import SideEvidence
from triblue_drivers.arrays import Floats
from triblue_drivers.gnsstime import TAG_LEAD_S, GpsTime, iso_utc

Value = TypeVar("Value")

# What a caveat says while a check has not finished. If the check then passes, it was right all along.
_UNFINISHED = (
    "has not yet been checked",
    "the survey has not confirmed it",
    "it is not known whether",
    "the receiver tells no sawtooth",
)


class State(NamedTuple):
    settings: ReceiverSettings
    has_counter: bool
    calibration_id: str
    evidence: Evidence

    @property
    def level_id(self) -> str:
        """Changes with whatever shifts the times."""
        return f"{self.calibration_id} {self.settings.position_id}"


@dataclass
class _InForce(Generic[Value]):
    first_s: float  # Unix time
    last_s: float
    value: Value


class Period(NamedTuple):
    """The tracks or windows that went into a result."""

    starts_s: Floats  # Unix time, in order
    length_s: float

    def meets(self, first_s: float, last_s: float) -> bool:
        after = np.searchsorted(self.starts_s, first_s + TAG_LEAD_S - self.length_s, side="right")
        return bool(after < len(self.starts_s) and self.starts_s[after] <= last_s + TAG_LEAD_S)


class SideHistory:
    """Of a recording. It is told GPS seconds, and answers in Unix time."""

    def __init__(self) -> None:
        self.position_is_found = False  # the comparison has chosen the position, where none was given
        self._states: list[_InForce[State]] = []
        self._signals: defaultdict[str, list[_InForce[SideEvidence]]] = defaultdict(list)  # by system

    @property
    def changes_s(self) -> list[float]:
        """When the times moved to another level."""
        pairs = pairwise(self._states)
        return [after.first_s for before, after in pairs if before.value.level_id != after.value.level_id]

    @property
    def span_s(self) -> tuple[float, float]:
        """Its first and its last epoch. It must have had one."""
        return min(state.first_s for state in self._states), max(state.last_s for state in self._states)

    def add_state(self, first_s: float, last_s: float, state: State) -> None:
        if self._states and self._states[-1].value != state:
            self._settle_checks(state)
        _extend(self._states, first_s, last_s, state)

    def add_signals(self, first_s: float, last_s: float, system: str, side: SideEvidence) -> None:
        _extend(self._signals[system], first_s, last_s, side)

    def forget_signals(self) -> None:
        self._signals.clear()

    def doubt_position(self, caveat: str | None, given_m: Position | None) -> None:
        """Replaces the caveat about the position wherever the settings have this one."""
        for state in self._states:
            if state.value.settings.phase_centre_m == given_m:
                state.value = state.value._replace(evidence=replace(state.value.evidence, position=caveat))

    def states(self, period: Period | None = None) -> list[State]:
        return [state.value for state in _during(self._states, period)]

    def evidence(self, system: str, period: Period) -> list[SideEvidence]:
        """Each state of the signals in this period, under all that was in doubt at any time of it."""
        states = self.states(period)
        if not states:
            return []
        doubts = common_evidence([state.evidence for state in states])
        # A track names only its own system's delays, and a caveat should tell a missing one from none at all.
        others = tuple(signal for signal in doubts.calibrated if not signal.startswith(system))
        return [
            replace(side, evidence=replace(doubts, calibrated=side.evidence.calibrated + others))
            for side in dict.fromkeys(state.value for state in _during(self._signals[system], period))
            if side.evidence
        ]

    def in_words(self, period: Period) -> str:
        words, last = [], None
        for entry in _during(self._states, period):
            if (text := in_words(entry.value.settings)) != last:
                words.append(f"from {iso_utc(entry.first_s)}: {text}" if last else text)
                last = text
        text = "; ".join(words)
        if self.position_is_found and not any(state.settings.position for state in self.states()):
            return f"{text}; the position is the file's own or measured"
        return text

    def _settle_checks(self, now: State) -> None:
        for earlier in reversed(self._states):
            if earlier.value.level_id != now.level_id or earlier.value.settings != now.settings:
                return
            evidence = earlier.value.evidence
            settled = replace(
                evidence,
                clock=_settled(evidence.clock, now.evidence.clock),
                position=_settled(evidence.position, now.evidence.position),
            )
            earlier.value = earlier.value._replace(evidence=settled)


def headers_in_words(headers: Iterable[Header]) -> str:
    """The set-up of a CGGTTS side."""
    texts = []
    for header in headers:
        position = "position {:.3f},{:.3f},{:.3f}".format(*header.position_m) if header.position_m else None
        delays = " ".join(f"{label}={ns:g}".lstrip("=") for label, ns in header.delays_ns.items())
        parts = [
            position or "no position",
            f"{header.delay_kind} DLY {delays} ns" if delays else "no delays",
            None if header.cable_ns is None else f"cable {header.cable_ns:g} ns",
            None if header.reference_ns is None else f"reference {header.reference_ns:g} ns",
        ]
        texts.append(", ".join(filter(None, parts)))
    return f"CGGTTS with {'; '.join(dict.fromkeys(texts))}"


def _settled(earlier: str | None, now: str | None) -> str | None:
    """A check that had not finished takes its later outcome."""
    is_unfinished = earlier and all(any(text in part for text in _UNFINISHED) for part in earlier.split("; "))
    return now if is_unfinished else earlier


def _extend(stretches: list[_InForce[Value]], first_gps_s: float, last_gps_s: float, value: Value) -> None:
    first_s, last_s = (GpsTime.normalised(0, float(gps_s)).unix_s() for gps_s in (first_gps_s, last_gps_s))
    if stretches and stretches[-1].value == value and first_s >= stretches[-1].last_s:
        stretches[-1].last_s = last_s
    else:
        stretches.append(_InForce(first_s, last_s, value))


def _during(stretches: list[_InForce[Value]], period: Period | None) -> list[_InForce[Value]]:
    return [
        stretch for stretch in stretches if period is None or period.meets(stretch.first_s, stretch.last_s)
    ]
