"""`triblue cggtts`: make CGGTTS files from a recording, and check CGGTTS files."""

import contextlib
import logging
import math
import re
from collections.abc import Callable
from itertools import chain, groupby, islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from msgspec.structs import replace

from triblue.cli import flag_values, options, station_options
from triblue.cli.progress import progress_bar
from triblue.config.settings import ReceiverSettings
from triblue.studies.report.words import counted
from triblue_drivers.errors import InputError

if TYPE_CHECKING:
    from triblue_drivers.files.span import Span

app = typer.Typer()
_group = typer.Typer(no_args_is_help=True, rich_markup_mode=None)
app.add_typer(_group, name="cggtts", help="Write or check CGGTTS files.")

_log = logging.getLogger(__name__)
_FINDINGS_EXIT, _UNREADABLE_EXIT = 1, 2


@_group.command()
@options.with_flag_groups
def write(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A recording or CGGTTS, as a file or a folder.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the day files.")],
    config: station_options.Config = None,
    name: Annotated[str | None, typer.Option("--name", metavar="NAME", help="The config's receiver.")] = None,
    lab: Annotated[str | None, typer.Option(metavar="TEXT", help="LAB in the header.")] = None,
    reference: Annotated[str | None, typer.Option(metavar="TEXT", help="REF in the header.")] = None,
    code: Annotated[
        str | None, typer.Option(metavar="LLRR", help="Lab and receiver in file names.  [default: XX01]")
    ] = None,
    shortest: Annotated[
        int | None, typer.Option(metavar="S", help="Leave out shorter tracks.  [default: 780]")
    ] = None,
    *,
    flags: options.TimingFlags,
    span: options.SpanFlags,
) -> None:
    """Write a recording's tracks as CGGTTS 2E, one file per system and day.

    If FILE is CGGTTS, or a folder of it, write copies whose tracks are corrected to the given delays.
    """
    settings = flags.over(station_options.configured_receiver(config, name, file))
    settings = _with_options(span.over(settings), lab, reference, code, shortest)
    if out.exists() and not out.is_dir():
        raise InputError(f"--out needs a folder, and {out} is a file")
    if not (finished := _finished_files(file, settings)):
        with progress_bar("Making tracks") as progress:
            _write_recording(file, out, _through_last_track(settings), progress)
        return
    of_recordings = {
        "--lab": lab, "--reference": reference, "--code": code, "--shortest": shortest,
        "--mask": flags.mask, "--nav": flags.nav or None, "--date": flags.day, "--counter": flags.counter,
    }  # fmt: skip
    if unusable := [flag for flag, value in of_recordings.items() if value is not None]:
        raise InputError(f"{file} is CGGTTS already, and only a recording takes {' and '.join(unusable)}")
    _write_corrected(file, finished, out, settings)


@_group.command()
def check(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="CGGTTS files, or folders of them.")],
    strict: Annotated[bool, typer.Option("--strict", help="Count a warning as a failure.")] = False,
    start: options.From = None,
    end: options.To = None,
) -> None:
    """List the faults of CGGTTS files, by line.

    Exits with 1 for a dropped line or a wrong position, and with 2 if a file cannot be read as CGGTTS.
    """
    from triblue.config.span import parse_span

    span = parse_span(start, end)
    checked = (
        _check(path, strict, span) for given in files for path in _files_in(given) if span.may_need(path)
    )
    with progress_bar("Checking", streams_to_stdout=True):
        statuses = [status for status in checked if status is not None]
    if not statuses:
        raise InputError(f"there is no track {span.in_words()}")
    raise typer.Exit(max(statuses))


def _finished_files(path: Path, settings: ReceiverSettings) -> list[Path]:
    """The CGGTTS files to correct. None of a folder that has observations too: their tracks are made."""
    from triblue.studies.compare.side import cggtts_files
    from triblue_drivers.epoch import Epoch
    from triblue_drivers.files.recording import Recording

    found = cggtts_files(path)
    if found and path.is_dir():
        with contextlib.suppress(InputError):  # it holds no recording
            if any(isinstance(event, Epoch) for event in Recording(path, settings.day)):
                return []
    return found


def _through_last_track(settings: ReceiverSettings) -> ReceiverSettings:
    """A track counts by its start, so the one that runs at --to needs the epochs up to its end."""
    from triblue.cggtts.schedule import TRACK_S, running_or_next

    start_s, end_s = settings.span_s
    if math.isfinite(end_s) and (track_start_s := running_or_next(end_s)) < end_s:
        return replace(settings, span_s=(start_s, track_start_s + TRACK_S))
    return settings


def _write_recording(
    file: Path, out: Path, settings: ReceiverSettings, progress: Callable[[float], None] | None
) -> None:
    from triblue.cggtts.day_files import write_days
    from triblue.cggtts.recorded_names import RecordedNames
    from triblue.pipeline.recorded_tracks import NoTracks, recorded_tracks
    from triblue.pipeline.recording import recorded_events

    names = RecordedNames(settings)
    told = {settings.cggtts.comments, "NO COMMENTS"}
    try:
        made = recorded_tracks(names.following(recorded_events(file, settings, progress)), settings)
        for in_force, tracks in groupby(made, key=lambda entry: names.in_force(entry[1])):
            for path, header, count in write_days(out, in_force, tracks):
                print(f"{path}: {counted(count, 'track')}")
                if news := [
                    comment for comment in header.comments.split("; ") if comment and comment not in told
                ]:
                    _log.info("noted in the header: %s", "; ".join(news))
                    told.update(news)
    except NoTracks as error:
        raise InputError(f"{file} gives no track: {error}") from None


def _write_corrected(source: Path, paths: list[Path], out: Path, settings: ReceiverSettings) -> None:
    from triblue.cggtts.corrected_files import write_corrected
    from triblue.cggtts.correction import GivenValues

    copies = write_corrected(source, paths, out, GivenValues.of(settings), settings.span)
    with progress_bar("Checking"):  # every file is tried before the first is written
        first = list(islice(copies, 1))
    for path, changes in chain(first, copies):
        _show(f"{path}: replaced {', '.join(changes) or 'nothing'}")


def _with_options(
    base: ReceiverSettings, lab: str | None, reference: str | None, code: str | None, shortest_s: int | None
) -> ReceiverSettings:
    from triblue.config.setup import with_keys

    if code is not None and not re.fullmatch(r"[A-Za-z0-9]{2}[A-Za-z0-9_]{2}", code):
        raise InputError(
            f"--code needs two letters for the lab and two for the receiver, as LB02, not {code!r}"
        )
    values = {
        "cggtts.lab": lab or None,
        "cggtts.reference": reference or None,
        "cggtts.lab_code": code and code[:2],
        "cggtts.receiver_code": code and code[2:],
        **flag_values.checked_number("cggtts.shortest_track_s", "--shortest", shortest_s),
    }
    return with_keys(base, values)


def _files_in(path: Path) -> list[Path]:
    from triblue.cggtts.day_files import is_superseded
    from triblue_drivers.files.plan import files_in

    if not path.is_dir():
        return [path]
    found = [file for file in files_in(path) if not is_superseded(file)]
    if not found:
        raise InputError(f"{path}: the folder holds no file")
    return found


def _check(path: Path, strict: bool, span: "Span") -> int | None:
    """None for a file outside the span. One that reaches into it is checked whole."""
    from triblue.cggtts.position_check import position_error
    from triblue.cggtts.reader import read_cggtts

    try:
        file = read_cggtts(path)
    except InputError as error:
        _show(str(error), to_stderr=True)
        return _UNREADABLE_EXIT
    if file.lines and not any(span.holds(line.start_unix_s) for line in file.lines):
        return None
    for finding in file.findings:
        _show(f"{path}: {finding}")
    if wrong_position := position_error(file.lines, file.header.position_m):
        _show(f"{path}: error: {wrong_position.message}")
    errors = sum(finding.severity == "error" for finding in file.findings)
    facts = [f"version {file.header.version}", counted(len(file.lines), "line")]
    if file.lines:
        days = sorted({line.mjd for line in file.lines})
        facts += [
            counted(len({line.start_unix_s for line in file.lines}), "track"),
            f"MJD {days[0]} to {days[-1]}" if len(days) > 1 else f"MJD {days[0]}",
            " ".join(sorted({line.signal for line in file.lines})),
        ]
    facts += [
        counted(errors + bool(wrong_position), "error"),
        counted(len(file.findings) - errors, "warning"),
    ]
    _show(f"{path}: {', '.join(facts)}")
    return _FINDINGS_EXIT if errors or wrong_position or (strict and file.findings) else 0


def _show(text: str, *, to_stderr: bool = False) -> None:
    """A file's name need not be UTF-8."""
    typer.echo(text.encode(errors="backslashreplace"), err=to_stderr)
