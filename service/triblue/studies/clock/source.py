"""Finds out what a source holds, and measures its clock in the way that fits."""

from collections.abc import Callable, Sequence
from pathlib import Path

from triblue.config.settings import ReceiverSettings
from triblue.pipeline.recording import display_name
from triblue.studies.clock.levels import split_at_jumps
from triblue.studies.clock.result import ClockResult, summarise
from triblue.studies.compare.request import system_letter
from triblue.studies.compare.side import cggtts_files
from triblue_drivers.errors import InputError
from triblue_drivers.files.plan import files_in

# Of a receiver's folder in the daemon's state. RINEX is kept longest of the observations, and is quickest.
_STATE_FOLDERS = "rinex", "raw", "cggtts"


def measure_clock(
    source: Path,
    settings: ReceiverSettings,
    system: str | None = None,
    precise: Sequence[Path] = (),
    progress: Callable[[float], None] | None = None,
) -> ClockResult:
    """Raises InputError for a source that gives no time."""
    system = None if system is None else system_letter(system)
    source = _data_of(source, settings)
    # Each way imports only what it needs, since the pipeline takes longer to import than CGGTTS to read.
    if tracks := cggtts_files(source):
        if precise:
            raise InputError(f"--precise needs observations, and {source} holds CGGTTS")
        from triblue.studies.clock.from_tracks import measure_tracks

        measurement = measure_tracks(source, tracks, settings, system)
    elif precise:
        from triblue.studies.clock.from_precise import measure_precisely

        measurement = measure_precisely(source, settings, precise, system, progress)
    else:
        from triblue.studies.clock.from_recording import measure_recording

        measurement = measure_recording(source, settings, system, progress)
    return summarise(display_name(source), split_at_jumps(measurement))


def _data_of(source: Path, settings: ReceiverSettings) -> Path:
    """Of a receiver's folder, the first part that has data. Any other source is its own data."""
    if (receivers := source / "receivers").is_dir():
        names = ", ".join(sorted(folder.name for folder in receivers.iterdir())) or "none yet"
        raise InputError(f"{source} is a state folder: name a receiver's folder in {receivers} ({names})")
    if not (
        source.is_dir() and (source.resolve().parent.name == "receivers" or (source / "state.json").exists())
    ):
        return source
    for folder in (source / name for name in _STATE_FOLDERS):
        if folder.is_dir() and any(map(settings.span.may_need, files_in(folder))):
            return folder
    wanted = f" {settings.span.in_words()}" if settings.span.is_limited else ""
    raise InputError(f"{source} holds no RINEX, archive or CGGTTS{wanted}: name the folder that has them")
