"""Writes corrected copies of CGGTTS files. Each keeps its version, and all that the correction leaves."""

import logging
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

from triblue.cggtts.correction import Corrected, GivenValues, corrected, untaken_note
from triblue.cggtts.day_files import keep_as_superseded
from triblue.cggtts.header import TITLE, edited_header
from triblue.cggtts.reader import COLUMN_NAMES, parse_cggtts, read_cggtts_text
from triblue.cggtts.track_line import edited_line, parse_columns
from triblue.storage.atomic_files import write_atomically
from triblue_drivers.errors import InputError
from triblue_drivers.files.span import ALL_TIME, Span

# A line does not tell how its direction changes, so its slopes stay. Up to here they are right to 0.1 ps/s.
_MAX_MOVE_M = 0.1
_PACKED = re.compile(r"\.(gz|z|bz2|xz|zip|zst)$", re.IGNORECASE)

_log = logging.getLogger(__name__)


def write_corrected(
    source: Path, paths: list[Path], out: Path, given: GivenValues, span: Span = ALL_TIME
) -> Iterator[tuple[Path, list[str]]]:
    """`paths` are the files of `source`. Tells each copy and what was replaced in it.

    Every file is tried before the first is written, so that a refusal leaves no half-corrected folder.
    """
    folder = source if source.is_dir() else source.parent
    targets = {path: out / _PACKED.sub("", str(path.relative_to(folder))) for path in paths}
    inputs = {path.resolve() for path in paths}
    if out.resolve().is_relative_to(source.resolve()) or any(
        target.resolve() in inputs for target in targets.values()
    ):
        raise InputError(
            f"--out {out} would put the corrected files among their originals: name another folder"
        )
    for path in _usable(paths, given, span):
        rows, result = _read_corrected(path, given, span)
        content, target = _text(rows, result).encode("latin-1", "replace"), targets[path]
        if target.exists() and _undated(before := target.read_bytes()) != _undated(content):
            keep_as_superseded(target, before)
            write_atomically(target, content)
        elif not target.exists():
            write_atomically(target, content)
        yield target, result.changes


def _usable(paths: list[Path], given: GivenValues, span: Span) -> list[Path]:
    """Warns of all that is left out. Raises InputError if one cannot be corrected, or none would change."""
    usable, faults, taken, is_changed = [], [], set[str](), False
    for path in filter(span.may_need, paths):
        try:
            if not parse_cggtts(read_cggtts_text(path), span).lines and span.is_limited:
                continue
        except InputError as error:
            faults.append(f"{path}: {str(error).removeprefix(f'{path}: ')}")
            continue
        result = _read_corrected(path, given, span)[1]
        usable.append(path)
        taken |= result.taken
        is_changed |= bool(result.changes)
        if errors := sum(finding.severity == "error" for finding in result.file.findings):
            _log.warning(
                "%s: damaged lines are left out (%d): `triblue cggtts check` lists them", path, errors
            )
    if not usable:
        raise InputError(faults[0] if faults else f"there is no track {span.in_words()}")
    untaken = sorted(given.internal_ns.keys() - taken)
    if untaken and not taken:
        raise InputError(untaken_note(untaken))
    if not is_changed:
        raise InputError(
            "these are CGGTTS files already, and no value differs from their headers': "
            "give --delay, --cable-delay or --ref-delay to correct them"
        )
    for fault in faults:
        _log.warning("skipped %s", fault)
    if untaken:
        _log.warning("%s", untaken_note(untaken))
    return usable


def _read_corrected(path: Path, given: GivenValues, span: Span) -> tuple[list[str], Corrected]:
    text = read_cggtts_text(path)
    rows = text.replace("\ufeff", "").strip("\n").split("\n")
    try:
        if sum(bool(TITLE.match(row)) for row in rows) > 1:
            raise InputError("it is several files joined end to end: give them one by one")
        return rows, corrected(parse_cggtts(text, span), given, _MAX_MOVE_M)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _text(rows: list[str], result: Corrected) -> str:
    names_at = next(at for at, row in enumerate(rows) if COLUMN_NAMES.match(row))
    columns = parse_columns(rows[names_at]) or ()
    units = [row for row in rows[names_at + 1 : names_at + 2] if "hhmmss" in row.lower()]
    revised = str(datetime.now(UTC).date()) if result.changes else result.file.header.revised
    header = edited_header(rows[:names_at], result.file.header, revised)
    lines = [edited_line(line, columns) for line in result.file.lines]
    return "\n".join([*header, "", rows[names_at], *units, *lines, ""])


def _undated(content: bytes) -> bytes:
    """The same correction on another day is no new version."""
    return re.sub(rb"(?m)^(REV DATE|CKSUM) =.*", b"", content)
