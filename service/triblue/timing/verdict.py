"""Whether a time is the lab's clock, and why not.

It is so only on evidence: the receiver's clock is the lab's, the delay of each signal that sets the time's
level is calibrated, the position is right, and the system's time has not parted from the others.
Each time is judged by itself, on its own signals.
"""

import re
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache
from typing import Literal, NamedTuple

from triblue.estimators.blue.reference_pairs import Pair
from triblue.geometry.position.locator import StationLocator
from triblue.payloads.evidence import Evidence

Subject = Literal["clock", "delays", "receiver", "signals", "position", "system_time"]

EXCHANGED = "the receiver was exchanged, and its delays are neither changed nor confirmed"
IONOSPHERE_LEFT_IN = "the ionosphere is not measured"
IN_DOUBT = "the system's time is in doubt"
_NO_TIME = "no system that is used for timing has given a time"
_BY_CLOCK_DRIVE = {
    "unknown": "it is not known whether the receiver runs on an external clock",
    "steered": "the receiver steers its own clock",
    "free": "the receiver runs on its own free oscillator",
}
# How each subject's caveats begin. A CGGTTS header has room for them only as comments.
_WORDING = {
    "receiver": re.compile("the receiver was exchanged"),
    "position": re.compile("the position |there is no position"),
    "clock": re.compile("the receiver(?! was exchanged)|the counter|the sawtooth|it is not known whether"),
}


class Verdict(NamedTuple):
    by_subject: dict[Subject, str]  # why the time is not known to be the lab's clock

    @classmethod
    def of(cls, **caveats: str | None) -> "Verdict":
        """The keywords are subjects, and None is no caveat."""
        subjects: tuple[Subject, ...] = "clock", "delays", "signals", "position", "receiver", "system_time"
        return cls({subject: text for subject in subjects if (text := caveats.get(subject))})

    @classmethod
    def of_all(cls, verdicts: Iterable["Verdict"]) -> "Verdict":
        """Good only if each of them is."""
        texts: dict[str, dict[str, None]] = {}
        for verdict in verdicts:
            for subject, text in verdict.by_subject.items():
                texts.setdefault(subject, {})[text] = None
        return cls.of(**{subject: "; ".join(of_subject) for subject, of_subject in texts.items()})

    @property
    def lab_clock(self) -> int:
        return int(not self.by_subject)

    @property
    def caveats(self) -> str | None:
        return "; ".join(self.by_subject.values()) or None


@lru_cache(maxsize=256)
def judge(evidence: Evidence, system: str, pair: Pair | None, *, models_ionosphere: bool = True) -> Verdict:
    """One receiver's time against a system's. `pair` sets its level: other signals are aligned to it."""
    return Verdict.of(
        clock=evidence.clock,
        delays=delays_caveat(evidence, [system + signal for signal in pair or ()]),
        signals=_signals_caveat(system, pair) if models_ionosphere else IONOSPHERE_LEFT_IN,
        position=evidence.position,
        receiver=evidence.receiver,
        system_time=system_time_caveat(evidence, system),
    )


def judge_systems(
    evidence: Evidence, systems: Collection[str], pairs: Mapping[str, Pair], models_ionosphere: bool
) -> Verdict:
    """One receiver's times against all of these systems, of which there may be none."""
    if not systems:
        verdict = judge(evidence, "", None)
        return verdict if verdict.caveats else Verdict.of(signals=_NO_TIME)
    return Verdict.of_all(
        judge(evidence, system, pairs.get(system), models_ionosphere=models_ionosphere)
        for system in sorted(systems)
    )


def system_time_caveat(evidence: Evidence, system: str) -> str | None:
    return IN_DOUBT if system in evidence.systems_in_doubt else None


def delays_caveat(evidence: Evidence, signals: Collection[str]) -> str | None:
    """`signals` are named as G1C."""
    if not evidence.calibrated:
        return "the delays are not calibrated"
    missing = sorted(set(signals).difference(evidence.calibrated))
    return f"no calibrated delay for {' and '.join(missing)}" if missing else None


def clock_caveat(clock_drive: str) -> str | None:
    """Of a receiver without a counter."""
    return _BY_CLOCK_DRIVE.get(clock_drive)


def position_caveat(locator: StationLocator) -> str | None:
    if locator.contradiction:
        return f"the position is {locator.contradiction.distance_m:.0f} m from where the measurements put it"
    if locator.confirmed:
        return None
    if locator.source == "config":
        return "the position has not yet been checked against the measurements"
    if locator.surveyed:
        return "the position is the receiver's or the file's own, and the survey has not confirmed it"
    return "the position is estimated" if locator.position_m else "there is no position"


def caveats_in_comments(comments: str) -> dict[str, str | None]:
    """The caveats of an Evidence, by field, that this program wrote into a header's comments."""
    parts = comments.split("; ")
    return {name: "; ".join(filter(begins.match, parts)) or None for name, begins in _WORDING.items()}


def _signals_caveat(system: str, pair: Pair | None) -> str | None:
    if pair and pair.single_band:
        return IONOSPHERE_LEFT_IN
    if system == "G" and pair and pair.second[0] == "5":
        return "the satellites' L5 biases are not corrected"
    return None
