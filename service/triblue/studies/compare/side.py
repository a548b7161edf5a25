"""One side of a comparison as track lines, and reading it from CGGTTS files."""

import logging
import os
from dataclasses import dataclass, field
from pathlib import Path

from msgspec.structs import replace

from triblue.cggtts.correction import GivenValues, corrected, untaken_note
from triblue.cggtts.day_files import is_superseded
from triblue.cggtts.evidence import common_evidence, header_evidence, stated_delay_ns, usual_label
from triblue.cggtts.model import Header, Line
from triblue.cggtts.position_check import PositionError, position_error
from triblue.cggtts.reader import read_cggtts
from triblue.config.settings import ReceiverSettings
from triblue.geometry.site import Position
from triblue.payloads.evidence import Evidence
from triblue.payloads.tracks import TrackRow
from triblue.timing.codes import CODES
from triblue_drivers.errors import InputError
from triblue_drivers.files.plan import files_in
from triblue_drivers.files.recording import file_kind

_MAX_FAULTS_TOLD = 3

log = logging.getLogger(__name__)


@dataclass
class Side:
    # By the track's start in Unix time, satellite and code.
    lines: dict[tuple[int, str, str], Line | TrackRow] = field(default_factory=dict)
    position_m: Position | None = None  # of the antenna, at the end
    warnings: list[str] = field(default_factory=list)
    corrections: list[str] = field(default_factory=list)  # what became of the values given for CGGTTS files
    signals: set[str] = field(default_factory=set)  # of observations, such as G1C
    position_error: PositionError | None = None  # the first that the tracks of a CGGTTS file show
    # The rest is by system.
    headers: dict[str, list[Header]] = field(default_factory=dict)
    track_starts_s: dict[str, list[set[int]]] = field(default_factory=dict)  # under each of those
    conflicts: dict[str, str] = field(default_factory=dict)  # why its files cannot be taken together

    def evidence(self, system: str) -> Evidence:
        """Of a CGGTTS side that has this system."""
        headers = self.headers[system]
        # Where each signal has a file of its own, each lists only that signal's delay.
        listed_ns = {label: delay_ns for header in headers for label, delay_ns in header.delays_ns.items()}
        completed = (replace(header, delays_ns=listed_ns | header.delays_ns) for header in headers)
        evidence = common_evidence([header_evidence(header, system) for header in completed])
        return replace(evidence, position=self.position_error.caveat) if self.position_error else evidence

    def notes(self, system: str, codes: list[str]) -> list[str]:
        """What a reader must know before taking the result for a difference of clocks."""
        headers, known, notes = self.headers.get(system, []), CODES.get(system, {}), list(self.corrections)
        if bare := [
            c for c in codes if c in known and any(stated_delay_ns(h, known[c].label) == 0 for h in headers)
        ]:
            notes.append(f"no delay is calibrated for {', '.join(bare)}")
        elif any(not any(header.delays_ns.values()) for header in headers):
            notes.append("its header has no calibrated delay")
        if self.delays_change(system):
            notes.append("the delays in its headers change from file to file")
        return notes

    def delays_change(self, system: str) -> bool:
        """One file per signal is usual, so only a delay with two values counts."""
        delays = {
            (usual_label(label), delay_ns, header.cable_ns, header.reference_ns)
            for header in self.headers.get(system, ())
            for label, delay_ns in header.delays_ns.items()
        }
        return len(delays) > len({delay[0] for delay in delays})


def cggtts_files(path: Path) -> list[Path]:
    """None at all if `path` holds observations. In a folder that has both, the CGGTTS files count."""
    if not path.is_dir():
        return [path] if file_kind(path) == "cggtts" else []
    found, faults = [], []
    for file in files_in(path):
        if not is_superseded(file):
            try:
                found += [file] if file_kind(file) == "cggtts" else []
            except InputError as error:
                faults.append(error)
    for fault in faults[:_MAX_FAULTS_TOLD] if found else ():
        log.warning("skipped %s", fault)
    return found


def read_side(paths: list[Path], settings: ReceiverSettings | None = None) -> Side:
    """The delays and the position that `settings` give replace the headers', and the tracks are corrected."""
    settings = settings or ReceiverSettings()
    side, faults = Side(), []
    changes: list[str] = []
    taken: set[str] = set()
    origins: dict[tuple[int, str, str], Path] = {}
    for path in filter(settings.span.may_need, paths):
        try:
            file = read_cggtts(path, settings.span)
        except InputError as error:
            faults.append(error)
            continue
        try:
            file, replaced, signals = corrected(file, GivenValues.of(settings))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        changes += replaced
        taken |= signals
        errors = [finding for finding in file.findings if finding.severity == "error"]
        for finding in errors[:_MAX_FAULTS_TOLD]:
            log.warning("%s: %s", path, finding)
        if len(errors) > _MAX_FAULTS_TOLD:
            log.warning("%s: `triblue cggtts check` lists all %d errors", path, len(errors))
        if not side.position_error and (wrong := position_error(file.lines, file.header.position_m)):
            side.position_error = wrong
            side.warnings.append(f"in {path.name}, {wrong.message}")
        side.position_m = (file.header.position_m if file.lines else None) or side.position_m
        for system in {line.sat[0] for line in file.lines}:
            side.headers.setdefault(system, []).append(file.header)
            starts_s = {line.start_unix_s for line in file.lines if line.sat[0] == system}
            side.track_starts_s.setdefault(system, []).append(starts_s)
        for line in file.lines:
            key = line.start_unix_s, line.sat, line.signal
            if side.lines.setdefault(key, line).refsys_ns != line.refsys_ns:
                side.conflicts[line.sat[0]] = (
                    f"{origins[key]} and {path} differ on the same track, so they are not of one receiver "
                    "and one combination of signals: name a file, or a folder with only one kind"
                )
            origins[key] = path
    if not side.lines and not faults and settings.span.is_limited:
        raise InputError(f"{os.path.commonpath(paths)}: it holds no track {settings.span.in_words()}")
    if not side.lines:
        raise faults[0] if faults else InputError(f"{paths[0]}: it holds no track that can be used")
    for fault in faults:
        log.warning("skipped %s", fault)
    _note_given(side, settings, changes, taken)
    for note in side.corrections:
        log.info("%s: %s", os.path.commonpath(paths), note)
    return side


def _note_given(side: Side, settings: ReceiverSettings, changes: list[str], taken: set[str]) -> None:
    """A config may list more signals than the files have. Only a system that takes none is warned of."""
    if changes:
        side.corrections.append(f"the tracks are corrected, replacing {', '.join(dict.fromkeys(changes))}")
    untaken = sorted(settings.delays.internal_ns.keys() - taken)
    systems_served = {name[0] for name in taken}
    if untaken and (not taken or any(name[0] in side.headers.keys() - systems_served for name in untaken)):
        side.warnings.append(untaken_note(untaken))
    elif untaken:
        side.corrections.append(untaken_note(untaken))
    if settings.counter.is_given:
        side.corrections.append("the counter is not used: CGGTTS tracks are taken as tied to their reference")
