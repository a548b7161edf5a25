"""Which delays were taken off one side's times, by the names that the config has for them."""

from typing import NamedTuple

from msgspec.structs import replace

from triblue.cggtts.evidence import (
    internal_delay_ns,
    pair_behind_lines,
    stated_delay_ns,
    unknown_cables_problem,
    unknown_delays_problem,
)
from triblue.cggtts.model import Header, Line
from triblue.config.settings import DelaySettings
from triblue.studies.compare.side import Side
from triblue.timing.codes import CODES, IONO_FREE, frequency_hz
from triblue_drivers.errors import InputError
from triblue_drivers.signals import L1_HZ, ionosphere_scale


class Applied(NamedTuple):
    """For one signal."""

    name: str  # system and RINEX signal, such as G1C
    internal_ns: float
    cable_ns: float
    reference_ns: float
    calibrated: bool


def applied_delays(side: Side, settings: DelaySettings, system: str, code: str) -> Applied:
    """`settings` count for observations, and the headers for CGGTTS. May raise InputError."""
    known = CODES[system][code]
    names = [system + signal for signal in known.signals]
    if headers := side.headers.get(system):
        header = next(
            (header for header in headers if stated_delay_ns(header, known.label) is not None), headers[0]
        )
        stated_ns = stated_delay_ns(header, known.label)
        for of_file in headers:
            unlisted = unknown_delays_problem(of_file, known.label) if stated_ns is None else None
            if problem := unlisted or unknown_cables_problem(of_file):
                raise InputError(f"a CGGTTS file of {of_file.lab or 'no named lab'}: {problem}")
        return _of_header(names[0], header, stated_ns or 0.0)
    name = next((name for name in names if name in side.signals), names[0])
    internal_ns = settings.internal_ns.get(name)
    return Applied(
        name, internal_ns or 0.0, settings.cable_ns, settings.reference_ns, internal_ns is not None
    )


def with_single_signals(side: Side) -> dict[tuple[int, str, str], Line]:
    """The two lines behind each L3 line of a CGGTTS file, by its measured ionosphere.

    Most laboratories write only L3P or L3E, and a delay belongs to a single signal.
    """
    pairs = {system: _pair_behind_l3(system, headers) for system, headers in side.headers.items()}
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


def _pair_behind_l3(system: str, headers: list[Header]) -> tuple[str, ...]:
    """Where each signal has a file of its own, that of the L3 lines lists the most delays."""
    return pair_behind_lines(max(headers, key=lambda header: len(header.delays_ns)), system) or ()


def _of_header(name: str, header: Header, stated_ns: float) -> Applied:
    internal_ns = internal_delay_ns(header, stated_ns)
    return Applied(name, internal_ns, header.cable_ns or 0.0, header.reference_ns or 0.0, stated_ns != 0)
