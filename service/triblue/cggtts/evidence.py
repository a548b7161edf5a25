"""What a CGGTTS header says of the station, and the verdict on a track."""

import re
from collections.abc import Iterable, Sequence

from msgspec.structs import replace

from triblue.cggtts.header import is_written_by_triblue, signals_in_comments
from triblue.cggtts.model import Header
from triblue.estimators.blue.reference_pairs import Pair
from triblue.payloads.evidence import Evidence
from triblue.payloads.tracks import Track
from triblue.timing.codes import CODES, code_of, frequency_hz, reference_pair
from triblue.timing.verdict import IN_DOUBT, caveats_in_comments, judge

_USUAL_PAIRS = {"G": ("L1P", "L2P"), "E": ("E1", "E5a")}  # behind an L3 line whose file does not say
_SYSTEM_LABELS = {"GALILEO": "GAL", "GLONASS": "GLO", "BEIDOU": "BDS"}
_OTHER_SYSTEMS = ("GLO ", "QZS")  # their delays are never those of a signal in CODES


def usual_label(label: str) -> str:
    """One spelling for a header's label: writers say GAL or Galileo, and B1 or B1I."""
    words = re.split(r"[\s_-]+", label.upper().removesuffix("I"))
    return " ".join(_SYSTEM_LABELS.get(word, word) for word in words)


def stated_label(header: Header, label: str) -> str | None:
    """The key of that signal's delay in the header. Version 01 has one delay without a label, for C/A."""
    if own := next(
        (delay_ns for delay_ns in header.delays_ns if usual_label(delay_ns) == usual_label(label)), None
    ):
        return own
    return "" if "" in header.delays_ns and (header.version != "01" or label == "GPS C1") else None


def stated_delay_ns(header: Header, label: str) -> float | None:
    """INT, SYS or TOT DLY of the signal that CODES labels so."""
    own = stated_label(header, label)
    return None if own is None else header.delays_ns[own]


def unknown_cables_problem(header: Header) -> str | None:
    if not header.unreadable_cables:
        return None
    key = header.unreadable_cables[0]
    return (
        f"its {key} cannot be read, so what came off its tracks is not known: write it as `{key} = 12.3 ns`"
    )


def unknown_delays_problem(header: Header, label: str) -> str | None:
    """Why a signal that the header does not list cannot be taken to have had no delay."""
    if stated_label(header, label) is not None:
        return None
    if not header.delays_ns:
        return f"its {header.delay_kind} DLY cannot be read, so the delay of {label} is not known"
    known = {usual_label(code.label) for codes in CODES.values() for code in codes.values()}
    unknown = [
        f"{delay_ns:g} ns ({own})"
        for own, delay_ns in header.delays_ns.items()
        if delay_ns
        and own
        and usual_label(own) not in known
        and not usual_label(own).startswith(_OTHER_SYSTEMS)
    ]
    if not unknown:
        return None
    return (
        f"its {header.delay_kind} DLY has no ({label}), but has {', '.join(unknown)}, "
        "which is no known signal: "
        f"if that is the one, write ({label}) in the header"
    )


def internal_delay_ns(header: Header, stated_ns: float) -> float:
    """SYS DLY holds the cable too, and TOT DLY also the reference's delay."""
    cable_ns, reference_ns = header.cable_ns or 0.0, header.reference_ns or 0.0
    return round(stated_ns - {"SYS": cable_ns, "TOT": cable_ns - reference_ns}.get(header.delay_kind, 0.0), 6)


def pair_behind_lines(header: Header, system: str, codes: Iterable[str] = ()) -> tuple[str, str] | None:
    """The two codes that give a file's L3 lines and MSIO. `codes` are those of its lines, as counted."""
    if named := signals_in_comments(header):
        first, second = code_of(system, named.first), code_of(system, named.second)
        if first and second:
            return first, second
    listed = [code for code, known in CODES.get(system, {}).items() if stated_label(header, known.label)]
    if len(listed) == 2 and frequency_hz(system, listed[0]) != frequency_hz(system, listed[1]):
        return listed[0], listed[1]
    return reference_pair(system, codes) or _USUAL_PAIRS.get(system)


def header_evidence(header: Header, system: str) -> Evidence:
    """A header is a lab's own word on its reference, position and delays. A delay of zero states none."""
    calibrated = tuple(
        system + signal
        for code in CODES.get(system, {}).values()
        if stated_delay_ns(header, code.label)
        for signal in code.signals
    )
    caveats = caveats_in_comments(header.comments if is_written_by_triblue(header) else "")
    if header.position_m is None:
        caveats["position"] = "there is no position"
    in_doubt = (system,) if IN_DOUBT in header.comments else ()
    return Evidence(calibrated=calibrated, systems_in_doubt=in_doubt, **caveats)


def common_evidence(evidence: Sequence[Evidence]) -> Evidence:
    """Of one or more files: good only where each of them is."""

    def joined(caveats: list[str | None]) -> str | None:
        return "; ".join(dict.fromkeys(filter(None, caveats))) or None

    return Evidence(
        clock=joined([of_track.clock for of_track in evidence]),
        position=joined([of_track.position for of_track in evidence]),
        receiver=joined([of_track.receiver for of_track in evidence]),
        systems_in_doubt=tuple(
            sorted({system for of_track in evidence for system in of_track.systems_in_doubt})
        ),
        calibrated=tuple(
            signal
            for signal in evidence[0].calibrated
            if all(signal in of_track.calibrated for of_track in evidence)
        ),
    )


def judged_track(track: Track, evidence: Evidence, pair: Pair | None) -> Track:
    """`pair` has the RINEX signals that define its time. `evidence` names only signals behind its lines."""
    verdict = judge(evidence, track.system, pair)
    return replace(track, lab_clock=verdict.lab_clock, caveats=verdict.caveats, evidence=evidence)
