"""Which delays were taken off one side's times, by the names that the config has for them."""

from typing import NamedTuple

from msgspec.structs import replace

from triblue.cggtts.codes import CODES, IONO_FREE, frequency_hz
from triblue.cggtts.model import Header, Line
from triblue.common_view.files.side import Side
from triblue.settings import DelaySettings
from triblue_drivers.signals import L1_HZ, ionosphere_scale

_USUAL_PAIRS = {"G": ("L1P", "L2P"), "E": ("E1", "E5a")}  # behind an L3 line whose header does not say


class Applied(NamedTuple):
    """For one signal."""

    name: str  # system and RINEX signal, such as G1C
    internal_ns: float
    cable_ns: float
    reference_ns: float
    calibrated: bool


def applied_delays(side: Side, settings: DelaySettings, system: str, code: str) -> Applied:
    """`settings` count for observations, and the headers for CGGTTS."""
    known = CODES[system][code]
    names = [system + signal for signal in known.signals]
    if headers := side.headers.get(system):
        header = next((each for each in headers if _stated_ns(each, known.label) is not None), headers[0])
        return _of_header(names[0], header, _stated_ns(header, known.label) or 0.0)
    name = next((each for each in names if each in side.signals), names[0])
    internal_ns = settings.internal_ns.get(name)
    return Applied(
        name, internal_ns or 0.0, settings.cable_ns, settings.reference_ns, internal_ns is not None
    )


def with_single_signals(side: Side) -> dict[tuple[int, str, str], Line]:
    """The two lines behind each L3 line of a CGGTTS file, by its measured ionosphere.

    Most laboratories write only L3P or L3E, and a delay belongs to a single signal.
    """
    pairs = {system: _pair_behind_line(system, headers) for system, headers in side.headers.items()}
    lines = {}
    for (start_s, sat, code), line in side.lines.items():
        system = sat[0]
        if not isinstance(line, Line) or system not in IONO_FREE or code != IONO_FREE[system][0]:
            continue
        if line.refsys_ns is None or line.msio_ns is None:
            continue
        for single in pairs[system]:
            ionosphere_ns = line.msio_ns * ionosphere_scale(frequency_hz(system, single) or L1_HZ)
            lines[start_s, sat, single] = replace(
                line, signal=single, refsys_ns=line.refsys_ns + ionosphere_ns, mdio_ns=0.0
            )
    return {key: line for key, line in lines.items() if key not in side.lines}


def _pair_behind_line(system: str, headers: list[Header]) -> tuple[str, ...]:
    for header in headers:
        named = [
            code
            for code, known in CODES.get(system, {}).items()
            if _stated_ns(header, known.label) is not None
        ]
        if len(named) == 2:
            return tuple(named)
    return _USUAL_PAIRS.get(system, ())


def _stated_ns(header: Header, label: str) -> float | None:
    """Version 01 has one delay without a label."""
    by_label = {each.upper().removesuffix("I"): delay_ns for each, delay_ns in header.delays_ns.items()}
    return by_label.get(label.upper(), by_label.get(""))


def _of_header(name: str, header: Header, stated_ns: float) -> Applied:
    """SYS DLY holds the cable too, and TOT DLY also the reference's delay."""
    cable_ns, reference_ns = header.cable_ns or 0.0, header.reference_ns or 0.0
    besides_ns = {"SYS": cable_ns, "TOT": cable_ns - reference_ns}.get(header.delay_kind, 0.0)
    return Applied(name, stated_ns - besides_ns, cable_ns, reference_ns, stated_ns != 0)
