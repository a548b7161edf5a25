"""One CGGTTS file per system and UTC day, under its standard name, which grows as tracks end.

A header speaks for every line below it. So a day on which the receiver, its delays or its position change has
a file for each header. The one with the latest track has the standard name, and the others are `NAME.1`,
`NAME.2` and so on in order of time. The outcome does not depend on the order in which tracks are given.

A lab may have handed in any line that was filed. So before one is replaced, its file is copied to
`NAME.superseded-1`, `NAME.superseded-2` and so on, which nothing reads as current.

Tracks of a system whose time is in doubt go to files of the same names in the folder `in_doubt`, because
other programs read no caveats.
"""

import glob
import logging
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

from msgspec.structs import replace

from triblue.cggtts.header import as_read, can_share_file, format_header, is_written_by_triblue, joined_header
from triblue.cggtts.model import Header, iso_date, track_id
from triblue.cggtts.reader import parse_cggtts
from triblue.cggtts.schedule import TRACK_S
from triblue.config.settings import CggttsSettings
from triblue.payloads.tracks import Track
from triblue.storage.atomic_files import unused_name, write_atomically
from triblue.timing.codes import CODES
from triblue_drivers.errors import InputError
from triblue_drivers.files.text import decode_text
from triblue_drivers.gnsstime import DAY_S

_log = logging.getLogger(__name__)

_STTIME = slice(13, 19)
_SUPERSEDED = ".superseded-"  # and a number
IN_DOUBT_FOLDER = "in_doubt"


@dataclass(eq=False)
class _DayFile:
    path: Path
    header: Header
    lines_by_sttime: dict[str, list[str]] = field(default_factory=dict)
    on_disk: bytes = b""
    is_edited: bool = False  # its header is not as this program writes it

    def content(self) -> bytes:
        lines = (line for _, of_track in sorted(self.lines_by_sttime.items()) for line in of_track)
        return (format_header(self.header) + "".join(f"{line}\n" for line in lines)).encode()


def file_name(system: str, mjd: int, settings: CggttsSettings, header: Header) -> str:
    return _standard_name(system, mjd, settings, "Z" if header.measured_ionosphere else "M")


def is_superseded(path: Path) -> bool:
    """Whether it is kept only as a record of tracks that were replaced. It may have been compressed since."""
    return bool(re.search(rf"{re.escape(_SUPERSEDED)}[0-9]+(\.\w+)?$", path.name))


def keep_as_superseded(path: Path, content: bytes) -> None:
    """Before `path` gets other content. A version that is kept already is not kept again."""
    kept = next((version for version in _superseded_versions(path) if version.read_bytes() == content), None)
    if kept is None:
        write_atomically(kept := unused_name(_without_number(path), _SUPERSEDED), content)
    _log.warning("%s is superseded: kept as %s", path, kept.name)


def append_track(folder: Path, settings: CggttsSettings, header: Header, track: Track) -> Path:
    """Adds the track unless the day has it. A line that a power cut left unfinished is mended."""
    return _store(_folder_for(track, folder), settings, [(header, track)], replacing=False)[0][0]


def write_days(
    folder: Path, settings: CggttsSettings, tracks: Iterable[tuple[Header, Track]], *, supersede: bool = True
) -> Iterator[tuple[Path, Header, int]]:
    """Writes each day as it is complete. Tells each file, and how many of the tracks went into it.

    Filed tracks of the same start are superseded, under whatever header, and the others stay.
    Without `supersede`, only the tracks that the day lacks are added.
    """
    days: dict[tuple[Path, str], list[tuple[Header, Track]]] = {}  # by folder and system
    for header, track in tracks:
        place = _folder_for(track, folder), track.system
        if place in days and days[place][0][1].mjd != track.mjd:
            yield from _store(place[0], settings, days.pop(place), replacing=supersede)
        days.setdefault(place, []).append((header, track))
    for (own_folder, _), day in days.items():
        yield from _store(own_folder, settings, day, replacing=supersede)


def filed_tracks(folder: Path, settings: CggttsSettings, mjd: int) -> dict[str, Header]:
    """The header of each track in the day's files, by the track's id."""
    return {
        track_id(system, mjd, sttime): file.header
        for system in CODES
        for file in _read_day(folder, settings, system, mjd)
        for sttime in file.lines_by_sttime
    }


def _folder_for(track: Track, folder: Path) -> Path:
    in_doubt = track.evidence is not None and track.system in track.evidence.systems_in_doubt
    return folder / IN_DOUBT_FOLDER if in_doubt else folder


def _store(
    folder: Path, settings: CggttsSettings, tracks: Sequence[tuple[Header, Track]], *, replacing: bool
) -> list[tuple[Path, Header, int]]:
    """Merges tracks of one system and day into its files."""
    system, mjd = tracks[0][1].system, tracks[0][1].mjd
    folder.mkdir(parents=True, exist_ok=True)
    tracks = [(as_read(header), track) for header, track in tracks]
    files = []
    for file in _read_day(folder, settings, system, mjd):
        if is_written_by_triblue(file.header):
            files.append(file)
        elif replacing and file.lines_by_sttime and _replaced(file, tracks) == file.lines_by_sttime.keys():
            keep_as_superseded(file.path, file.on_disk)
            file.path.unlink()

    reduced = set()
    for file in files:
        sttimes = _replaced(file, tracks) if replacing else _broken_off(file, tracks)
        if (lost := _lost(file, sttimes, tracks)) and not file.is_edited:
            _keep_lines(file, lost)
        for sttime in sttimes:
            del file.lines_by_sttime[sttime]
            reduced.add(file)

    given: dict[_DayFile, int] = {}
    for header, track in tracks:
        holder = next((file for file in files if track.sttime in file.lines_by_sttime), None)
        if holder is None or replacing:
            holder = _file_for(header, files, folder / file_name(system, mjd, settings, header))
            holder.lines_by_sttime[track.sttime] = [row.line for row in track.rows]
        given[holder] = given.get(holder, 0) + 1

    for file in given:
        file.header = _dated(file.header, folder, settings, system, mjd)
    # New lines are written before old ones go, so that a crash in between loses nothing.
    for file in (*given, *reduced.difference(given)):
        if file.is_edited:
            keep_as_superseded(file.path, file.on_disk)
        _write(file)
    kept = [file for file in files if file.lines_by_sttime]
    kept.sort(key=lambda file: (max(file.lines_by_sttime), file in given))
    for name in {file_name(system, mjd, settings, file.header) for file in kept}:
        _name_in_order([file for file in kept if file.path.name.startswith(name)], folder / name)
    _date_following_days(folder, settings, system, mjd)
    return [(file.path, file.header, tracks_given) for file, tracks_given in given.items()]


def _replaced(file: _DayFile, tracks: Sequence[tuple[Header, Track]]) -> set[str]:
    """The starts of the file's tracks that go.

    If the tracks correct its header, so do those between them. So does the track across midnight after them,
    which a day's own data cannot make again, and which would stand alone under the wrong header.
    """
    starts = {track.sttime for _, track in tracks}
    remade = starts & file.lines_by_sttime.keys()
    if all(can_share_file(file.header, header) for header, track in tracks if track.sttime in remade):
        return remade
    later = {sttime for sttime in file.lines_by_sttime if sttime > max(starts)}
    between = {sttime for sttime in file.lines_by_sttime if min(starts) <= sttime <= max(starts)}
    return between | later if all(map(_crosses_midnight, later)) else between


def _crosses_midnight(sttime: str) -> bool:
    return sttime.isdecimal() and 3600 * int(sttime[:2]) + 60 * int(sttime[2:4] or 0) + TRACK_S > DAY_S


def _broken_off(file: _DayFile, tracks: Sequence[tuple[Header, Track]]) -> set[str]:
    """The starts of the tracks of which only the first lines were written."""
    return {
        track.sttime
        for _, track in tracks
        if 0 < len(filed := file.lines_by_sttime.get(track.sttime, [])) < len(track.rows)
        and filed == [row.line for row in track.rows[: len(filed)]]
    }


def _lost(file: _DayFile, sttimes: set[str], tracks: Sequence[tuple[Header, Track]]) -> set[str]:
    """Those of the starts whose lines do not all come back under a header that says the same."""
    again = {
        track.sttime: {row.line for row in track.rows}
        for header, track in tracks
        if _says_the_same(file.header, header)
    }
    if dropped := sttimes.difference(track.sttime for _, track in tracks):
        _log.warning(
            "%s: the track of %s was not made again, and goes with its header. "
            "One that crosses midnight needs the next day's data too",
            file.path,
            ", ".join(sorted(dropped)),
        )
    return {
        sttime for sttime in sttimes if not again.get(sttime, set()).issuperset(file.lines_by_sttime[sttime])
    }


def _says_the_same(first: Header, second: Header) -> bool:
    names = [(header.lab, header.frame, header.calibration_id) for header in (first, second)]
    return can_share_file(first, second) and names[0] == names[1]


def _keep_lines(file: _DayFile, lost: set[str]) -> None:
    """A day that is made again as its data comes in has one superseded file, which grows with it."""
    for path in _superseded_versions(file.path):
        kept = _read(path)
        if not kept or not is_written_by_triblue(kept.header) or kept.content() != kept.on_disk:
            continue
        merged = file.lines_by_sttime | kept.lines_by_sttime
        if _says_the_same(kept.header, file.header) and all(
            set(merged[sttime]).issuperset(file.lines_by_sttime[sttime]) for sttime in lost
        ):
            kept.lines_by_sttime = merged
            _write(kept)
            _log.warning("%s is superseded: its tracks are kept in %s", file.path, path.name)
            return
    keep_as_superseded(file.path, file.on_disk)


def _superseded_versions(path: Path) -> list[Path]:
    return sorted(path.parent.glob(f"{glob.escape(_without_number(path).name)}{_SUPERSEDED}*"))


def _without_number(path: Path) -> Path:
    """NAME, for NAME.1."""
    return path.with_name(re.sub(r"(\.[0-9]{3})\.[0-9]+$", r"\1", path.name))


def _move_aside(standard: Path) -> None:
    moved = standard.rename(unused_name(standard, "."))
    _log.warning("%s was not written by triblue: kept as %s", standard, moved.name)


def _file_for(header: Header, files: list[_DayFile], standard: Path) -> _DayFile:
    """The file whose header can speak for a track with this one. If there is none, `files` gains it."""
    for file in files:
        if can_share_file(file.header, header):
            file.header = joined_header(file.header, header) if file.lines_by_sttime else header
            return file
    taken = {file.path for file in files}
    if standard.exists() and standard not in taken:
        _move_aside(standard)
    path = next(version for version in _names(standard) if version not in taken and not version.exists())
    files.append(_DayFile(path, header))
    return files[-1]


def _name_in_order(files: list[_DayFile], standard: Path) -> None:
    """The last file gets the standard name. Other programs' files are never overwritten."""
    paths = {file.path for file in files}
    if standard.exists() and standard not in paths:
        _move_aside(standard)
    numbered = (
        version
        for version in _names(standard)
        if version != standard and (version in paths or not version.exists())
    )
    for file, path in zip(files, [*(next(numbered) for _ in files[1:]), standard], strict=True):
        if file.path == path:
            continue
        if file.path == standard:
            _log.warning(
                "%s had another receiver, position, delay or reference: kept as %s", standard, path.name
            )
        elif file.on_disk:
            _log.info("%s is renamed to %s", file.path, path.name)
        if occupant := next((file for file in files if file.path == path), None):
            occupant.path = path.rename(unused_name(standard, "."))
        file.path = file.path.rename(path)


def _names(standard: Path) -> Iterator[Path]:
    yield standard
    yield from (standard.with_name(f"{standard.name}.{number}") for number in count(1))


def _standard_name(system: str, mjd: int, settings: CggttsSettings, frequencies: str) -> str:
    return f"{system}{frequencies}{settings.lab_code}{settings.receiver_code}{mjd // 1000}.{mjd % 1000:03d}"


def _read_day(folder: Path, settings: CggttsSettings, system: str, mjd: int) -> list[_DayFile]:
    """The numbered files first, and then those with a standard name."""
    name = _standard_name(system, mjd, settings, "[MZ]")
    numbered = [path for path in folder.glob(f"{name}.*") if path.suffix[1:].isdecimal()]
    paths = [*sorted(numbered), *sorted(folder.glob(name))]
    return [file for path in paths if (file := _read(path))]


def _read(path: Path) -> _DayFile | None:
    """With its finished lines only. None if it is absent or not CGGTTS."""
    try:
        content = path.read_bytes()
        rows = decode_text(content).split("\n")[:-1]
        body = next((at + 1 for at, row in enumerate(rows) if row.lstrip().startswith("hhmmss")), 0)
        file = _DayFile(path, parse_cggtts("\n".join(rows[:body])).header, on_disk=content)
    except (FileNotFoundError, InputError):
        return None
    file.is_edited = not content.startswith(format_header(file.header).encode())
    for row in filter(str.strip, rows[body:]):
        file.lines_by_sttime.setdefault(row[_STTIME], []).append(row)
    return file


def _dated(header: Header, folder: Path, settings: CggttsSettings, system: str, mjd: int) -> Header:
    """REV DATE is the day on which the header last changed."""
    before = _read(folder / file_name(system, mjd - 1, settings, header))
    unchanged = before and replace(before.header, revised=header.revised) == header
    return replace(header, revised=before.header.revised) if before and unchanged else header


def _date_following_days(folder: Path, settings: CggttsSettings, system: str, mjd: int) -> None:
    """A day that comes late may show that the header of the days after it is older than was known."""
    for later in count(mjd + 1):
        changed = False
        for file in _read_day(folder, settings, system, later):
            dated = _dated(replace(file.header, revised=iso_date(later)), folder, settings, system, later)
            is_untouched = is_written_by_triblue(file.header) and file.content() == file.on_disk
            if dated.revised < file.header.revised and is_untouched:
                file.header, changed = dated, True
                _write(file)
        if not changed:
            return


def _write(file: _DayFile) -> None:
    before, after = file.on_disk, file.content()
    if not file.lines_by_sttime:
        file.path.unlink(missing_ok=True)
    elif not before or not after.startswith(before):
        write_atomically(file.path, after)
    elif after != before:
        # Appending spares an SD card, and the next write mends a line that a power cut leaves unfinished.
        with file.path.open("ab") as opened:
            opened.write(after[len(before) :])
            opened.flush()
            os.fsync(opened.fileno())
