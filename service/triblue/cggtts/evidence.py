"""What a CGGTTS header says of the station, and the verdict on a track."""

from collections.abc import Sequence

from msgspec.structs import replace

from triblue.cggtts.codes import CODES
from triblue.cggtts.header import is_written_by_triblue
from triblue.cggtts.model import Header
from triblue.estimators.blue.reference_pairs import Pair
from triblue.payloads.evidence import Evidence
from triblue.payloads.tracks import Track
from triblue.timing.verdict import caveats_in_comments, judge


def stated_delay_ns(header: Header, label: str) -> float | None:
    """Version 01 has one delay without a label, and writers say B1 or B1I."""
    by_label = {each.upper().removesuffix("I"): delay_ns for each, delay_ns in header.delays_ns.items()}
    return by_label.get(label.upper(), by_label.get(""))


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
    return Evidence(calibrated=calibrated, **caveats)


def common_evidence(evidence: Sequence[Evidence]) -> Evidence:
    """Of one or more files: good only where each of them is."""

    def joined(caveats: list[str | None]) -> str | None:
        return "; ".join(dict.fromkeys(filter(None, caveats))) or None

    return Evidence(
        clock=joined([each.clock for each in evidence]),
        position=joined([each.position for each in evidence]),
        receiver=joined([each.receiver for each in evidence]),
        calibrated=tuple(
            signal for signal in evidence[0].calibrated if all(signal in each.calibrated for each in evidence)
        ),
    )


def judged_track(track: Track, evidence: Evidence, pair: Pair | None) -> Track:
    """`pair` has the RINEX signals that define its time. `evidence` names only signals behind its lines."""
    verdict = judge(evidence, track.system, pair)
    return replace(track, lab_clock=verdict.lab_clock, caveats=verdict.caveats, evidence=evidence)
