"""A file's tracks as they would be with other delays or another position than its header's.

A delay comes off each code, so its change comes off that signal's lines. L3 lines and the measured ionosphere
are linear in two codes, and follow. An antenna that is nearer to a satellite has a shorter range taken off.
"""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from triblue.cggtts.evidence import (
    header_evidence,
    internal_delay_ns,
    pair_behind_lines,
    stated_label,
    unknown_cables_problem,
    unknown_delays_problem,
)
from triblue.cggtts.header import is_written_by_triblue, signals_in_comments
from triblue.cggtts.model import CggttsFile, Header, Line
from triblue.cggtts.reader import OTHER_DELAYS
from triblue.config.settings import ReceiverSettings
from triblue.geometry.site import Position, Site, position_text, towards
from triblue.timing.codes import CODES, code_of, frequency_hz, is_iono_free
from triblue.timing.verdict import caveats_in_comments, delays_caveat
from triblue_drivers.errors import InputError
from triblue_drivers.signals import L1_HZ, NS_PER_M, ionosphere_scale

# Directions are rounded to 0.1 degree, and the troposphere depends on height: about 0.01 ns per metre.
MAX_MOVE_M = 10.0
_DELAY_CAVEATS = ("the delays are not calibrated", "no calibrated delay for ")


class GivenValues(NamedTuple):
    """What is to replace a header's values. None leaves the header's."""

    internal_ns: dict[str, float]  # by system and signal, such as G1C
    cable_ns: float | None
    reference_ns: float | None
    calibration_id: str | None
    position_m: Position | None

    @classmethod
    def of(cls, settings: ReceiverSettings) -> "GivenValues":
        delays, keys = settings.delays, settings.given_keys
        return cls(
            delays.internal_ns,
            delays.cable_ns if delays.cable_ns or "delays.cable_ns" in keys else None,
            delays.reference_ns if delays.reference_ns or "delays.reference_ns" in keys else None,
            delays.calibration_id or None,
            settings.phase_centre_m,
        )


class Corrected(NamedTuple):
    file: CggttsFile  # the `text` of its lines is as it was read
    changes: list[str]  # each value that was replaced, in words
    taken: set[str]  # the given signals whose delays are in its lines


class _Signals(NamedTuple):
    """What one system's lines in a file are made from."""

    codes: set[str]  # of CGGTTS, with the two of the pair
    pair: tuple[str, str] | None  # behind L3 lines and MSIO


def corrected(file: CggttsFile, given: GivenValues, max_move_m: float = MAX_MOVE_M) -> Corrected:
    """Raises InputError if the file does not tell enough for it."""
    old = file.header
    signals = {system: _signals(file, system) for system in sorted({line.sat[0] for line in file.lines})}
    names = _given_names(old, given, signals)
    internal_ns = {key: given.internal_ns[name] for key, name in names.items()}
    new = _with_delays(old, given, internal_ns, signals)
    if new.calibration() != old.calibration() and (problem := unknown_cables_problem(old)):
        raise InputError(problem)
    if given.position_m:
        new = replace(new, position_m=given.position_m)
    taken = {name for (system, code), name in names.items() if code in signals[system].codes}
    if new == old:
        return Corrected(file, [], taken)
    if any(finding.message == OTHER_DELAYS for finding in file.findings):
        raise InputError("it is several files with different delays, joined end to end: give them one by one")
    lines = _delayed_lines(file, new, signals)
    if new.position_m != old.position_m:
        lines = _moved_lines(lines, old, new, max_move_m)
    if is_written_by_triblue(old):
        new = replace(new, comments=_comments(old, new, signals))
    return Corrected(replace(file, header=new, lines=lines), list(_changes(old, new)), taken)


def untaken_note(names: list[str]) -> str:
    return f"the delay given for {', '.join(names)} is not used: no line has that signal with a stated delay"


def _signals(file: CggttsFile, system: str) -> _Signals:
    header = file.header
    counts = Counter(line.signal for line in file.lines if line.sat[0] == system)
    codes = {code for code in counts if code in CODES.get(system, {})}
    has_l3 = any(is_iono_free(code) for code in counts)
    pair = pair_behind_lines(header, system, counts) if has_l3 or header.measured_ionosphere else None
    # A delay without a label says nothing of the second band that a single signal's MSIO was measured with.
    if pair and not has_l3 and not all(stated_label(header, CODES[system][code].label) for code in pair):
        pair = None
    return _Signals(codes.union(pair or ()), pair)


def _given_names(
    header: Header, given: GivenValues, signals: dict[str, _Signals]
) -> dict[tuple[str, str], str]:
    """By system and code: the given signal that replaces the header's delay."""
    names = {}
    for system, used in signals.items():
        for code, known in CODES.get(system, {}).items():
            label = stated_label(header, known.label)
            is_given = code in used.codes and any(
                system + signal in given.internal_ns for signal in known.signals
            )
            if is_given and (problem := unknown_delays_problem(header, known.label)):
                raise InputError(problem)
            if label is None or (label == "" and code not in used.codes):
                continue
            named = [
                signal for signal in signals_in_comments(header) or () if code_of(system, signal) == code
            ]
            if candidates := [
                system + signal for signal in named or known.signals if system + signal in given.internal_ns
            ]:
                names[system, code] = candidates[0]
    return names


def _with_delays(
    header: Header,
    given: GivenValues,
    internal_ns: dict[tuple[str, str], float],
    signals: dict[str, _Signals],
) -> Header:
    """SYS DLY and TOT DLY become INT DLY when one of their parts is replaced."""
    kind, has_reference = header.delay_kind, given.reference_ns is not None
    new = header
    if internal_ns or given.cable_ns is not None or (kind == "TOT" and has_reference):
        used = [(system, code) for system, of_system in signals.items() for code in sorted(of_system.codes)]
        delays_ns = _kept_internal_ns(header, given, bool(used) and all(key in internal_ns for key in used))
        if "" in header.delays_ns and internal_ns and len(used) > 1:
            shared_ns = delays_ns.pop("", 0.0)
            delays_ns |= {CODES[system][code].label: shared_ns for system, code in used}
            labels = {key: CODES[key[0]][key[1]].label for key in internal_ns}
        else:
            labels = {key: stated_label(header, CODES[key[0]][key[1]].label) or "" for key in internal_ns}
        replaced_ns = {labels[key]: delay_ns for key, delay_ns in internal_ns.items()}
        # The header's CAL_ID names the calibration that gave its own delays.
        is_same = all(delays_ns.get(label) == delay_ns for label, delay_ns in replaced_ns.items())
        new = replace(
            header,
            delay_kind="INT",
            delays_ns=delays_ns | replaced_ns,
            calibration_id=header.calibration_id if is_same else "NA",
            cable_ns=header.cable_ns or 0.0 if given.cable_ns is None else given.cable_ns,
            reference_ns=header.reference_ns or 0.0,
        )
    if has_reference:
        new = replace(new, reference_ns=given.reference_ns)
    if given.calibration_id and internal_ns:
        new = replace(new, calibration_id=given.calibration_id)
    return new


def _kept_internal_ns(header: Header, given: GivenValues, every_signal_given: bool) -> dict[str, float]:
    """The header's internal delays. A sum whose parts it does not state can only be replaced as a whole."""
    parts = {"--cable-delay": (header.cable_ns, given.cable_ns)} if header.delay_kind != "INT" else {}
    if header.delay_kind == "TOT":
        parts["--ref-delay"] = header.reference_ns, given.reference_ns
    unstated = {flag: new_ns for flag, (old_ns, new_ns) in parts.items() if old_ns is None}
    if not unstated or not any(header.delays_ns.values()):
        return {label: internal_delay_ns(header, stated_ns) for label, stated_ns in header.delays_ns.items()}
    if not every_signal_given or None in unstated.values():
        raise InputError(
            f"its {header.delay_kind} DLY is a sum whose parts it does not state. To replace it, give "
            f"--delay for each of its signals, and {' and '.join(unstated)} (0 for what the delays include)"
        )
    return {}


def _total_ns(header: Header, system: str, code: str | None) -> float:
    """What came off a signal. Of one that the header does not list, the part that all signals share."""
    known = CODES.get(system, {}).get(code or "")
    label = stated_label(header, known.label) if known else None
    internal_ns = 0.0 if label is None else internal_delay_ns(header, header.delays_ns[label])
    return internal_ns + (header.cable_ns or 0.0) - (header.reference_ns or 0.0)


def _delayed_lines(file: CggttsFile, new: Header, signals: dict[str, _Signals]) -> list[Line]:
    by_signal: dict[tuple[str, str], list[Line]] = {}
    for line in file.lines:
        by_signal.setdefault((line.sat[0], line.signal), []).append(line)
    shifts_ns = {
        (system, code): _shifts_ns(file.header, new, system, signals[system].pair, lines)
        for (system, code), lines in by_signal.items()
    }
    return [_shifted(line, *shifts_ns[line.sat[0], line.signal]) for line in file.lines]


def _shifts_ns(
    old: Header, new: Header, system: str, pair: tuple[str, str] | None, lines: list[Line]
) -> tuple[float, float, float]:
    """What is added to the time, to MDIO and to MSIO of one signal's lines."""

    def code_shift_ns(code: str) -> float:
        return _total_ns(old, system, code) - _total_ns(new, system, code)

    def scale(code: str) -> float:
        return ionosphere_scale(frequency_hz(system, code) or L1_HZ)

    code = lines[0].signal
    if pair is None:
        return code_shift_ns(code), 0.0, 0.0
    first, second = pair
    at_l1_ns = (code_shift_ns(second) - code_shift_ns(first)) / (scale(second) - scale(first))
    measured = [line for line in lines if line.msio_ns is not None]
    is_mdio_measured = any(line.msio_ns for line in measured) and all(
        line.mdio_ns == line.msio_ns for line in measured
    )
    if is_iono_free(code):
        time_ns = code_shift_ns(first) - scale(first) * at_l1_ns
        return time_ns, at_l1_ns if is_mdio_measured else 0.0, at_l1_ns
    # MDIO was taken off a single signal's time.
    mdio_ns = scale(code) * at_l1_ns if is_mdio_measured else 0.0
    return code_shift_ns(code) - mdio_ns, mdio_ns, scale(code) * at_l1_ns


def _moved_lines(lines: list[Line], old: Header, new: Header, max_move_m: float) -> list[Line]:
    if old.position_m is None or new.position_m is None:
        raise InputError("its header has no position, so its tracks cannot be corrected to another")
    if (moved_m := math.dist(old.position_m, new.position_m)) > max_move_m:
        raise InputError(
            f"the given position is {moved_m:.2f} m from its header's, and here finished tracks can be "
            f"corrected by {max_move_m:g} m at most: make them again from the observations"
        )
    # Satellite 99 is a mean of all in view.
    if any(None in (line.elevation_deg, line.azimuth_deg) or line.sat[1:] == "99" for line in lines):
        raise InputError(
            "some of its lines have no direction, so they cannot be corrected to another position"
        )
    directions = towards(
        np.array([line.elevation_deg for line in lines], float),
        np.array([line.azimuth_deg for line in lines], float),
    )
    nearer_ns = NS_PER_M * directions @ Site(old.position_m).offset_m(new.position_m)
    return [_shifted(line, shift_ns) for line, shift_ns in zip(lines, nearer_ns.tolist(), strict=True)]


def _shifted(line: Line, time_ns: float, mdio_ns: float = 0.0, msio_ns: float = 0.0) -> Line:
    def plus(value_ns: float | None, shift_ns: float) -> float | None:
        return None if value_ns is None else round(value_ns + shift_ns, 6)

    return replace(
        line,
        refsv_ns=plus(line.refsv_ns, time_ns),
        refsys_ns=plus(line.refsys_ns, time_ns),
        mdio_ns=plus(line.mdio_ns, mdio_ns),
        msio_ns=plus(line.msio_ns, msio_ns),
    )


def _comments(old: Header, new: Header, signals: dict[str, _Signals]) -> str:
    """Of this program's header, with the caveats that hold for the new values."""
    parts = [part for part in old.comments.split("; ") if part != "NO COMMENTS"]
    if new.delays_ns != old.delays_ns:
        parts = [part for part in parts if not part.startswith(_DELAY_CAVEATS)]
        for system, used in signals.items():
            defining = signals_in_comments(old) or [
                CODES[system][code].signals[0] for code in used.pair or sorted(used.codes)
            ]
            if caveat := delays_caveat(
                header_evidence(new, system), [system + signal for signal in defining]
            ):
                parts.append(caveat)
    if new.position_m != old.position_m:
        parts = [part for part in parts if not caveats_in_comments(part)["position"]]
        parts.append("the position has not yet been checked against the measurements")
    return "; ".join(parts) or "NO COMMENTS"


def _changes(old: Header, new: Header) -> Iterator[str]:
    for label, new_ns in new.delays_ns.items():
        old_ns = old.delays_ns.get(label, old.delays_ns.get(""))
        if old_ns is not None and (old.delay_kind, old_ns) != (new.delay_kind, new_ns):
            of_signal = f" ({label})" if label else ""
            yield f"{old.delay_kind} DLY {old_ns:g} ns{of_signal} by {new.delay_kind} DLY {new_ns:g} ns"
    for key, before_ns, after_ns in (
        ("CAB DLY", old.cable_ns, new.cable_ns),
        ("REF DLY", old.reference_ns, new.reference_ns),
    ):
        if before_ns != after_ns:
            yield f"{key} {'(none)' if before_ns is None else f'{before_ns:g} ns'} by {after_ns:g} ns"
    if old.position_m and new.position_m and old.position_m != new.position_m:
        yield f"position {position_text(old.position_m)} by {position_text(new.position_m)}"
    if old.calibration_id != new.calibration_id and old.calibration_id:
        yield f"CAL_ID {old.calibration_id} by {new.calibration_id}"
