"""One CGGTTS file per system and UTC day, under its standard name, which grows as tracks end.

A header speaks for every line below it. So when delays or position change during a day, the file so far is
set aside as `NAME.1` and a new one begins.
"""

import logging
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from msgspec.structs import replace

from triblue.atomic_files import unused_name, write_atomically
from triblue.cggtts.header import can_share_file, format_header
from triblue.cggtts.model import Header
from triblue.cggtts.reader import parse_cggtts
from triblue.payloads.tracks import Track
from triblue.settings import CggttsSettings
from triblue_drivers.errors import InputError
from triblue_drivers.files.text import decode_text

_log = logging.getLogger(__name__)

_SLOT = slice(7, 19)  # MJD and STTIME


def file_name(system: str, mjd: int, settings: CggttsSettings, header: Header) -> str:
    frequencies = "Z" if header.measured_ionosphere else "M"
    return f"{system}{frequencies}{settings.lab_code}{settings.receiver_code}{mjd // 1000}.{mjd % 1000:03d}"


def append_track(folder: Path, settings: CggttsSettings, header: Header, track: Track) -> Path:
    """Adds the track unless the file has it. A line that a power cut left unfinished is mended."""
    return _store_tracks(folder, settings, header, [track], overwrite=False)


def write_days(
    folder: Path, settings: CggttsSettings, tracks: Iterable[tuple[Header, Track]]
) -> Iterator[tuple[Path, Header, int]]:
    """Writes each day as it is complete, and tells how many tracks it had.

    Tracks of the same start that the file already has are replaced, and its others are kept.
    """
    days: dict[str, tuple[Header, list[Track]]] = {}

    def write(system: str) -> tuple[Path, Header, int]:
        header, day = days.pop(system)
        return _store_tracks(folder, settings, header, day, overwrite=True), header, len(day)

    for header, track in tracks:
        earlier, day = days.get(track.system, (header, []))
        if day and (day[0].mjd != track.mjd or not can_share_file(earlier, header)):
            yield write(track.system)
            day = []
        days[track.system] = header, [*day, track]
    yield from map(write, list(days))


def _store_tracks(
    folder: Path, settings: CggttsSettings, header: Header, tracks: Sequence[Track], *, overwrite: bool
) -> Path:
    """Merges tracks of one system and day into their file, in order of time."""
    system, mjd = tracks[0].system, tracks[0].mjd
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / file_name(system, mjd, settings, header)
    before = _content(path)
    old_header, head, lines = _split(before)
    if old_header is None or not can_share_file(old_header, _as_read(header)):
        if before:
            _set_aside(path)
        before, head, lines = b"", "", []
    if overwrite or not head:
        head = format_header(_dated(header, folder / file_name(system, mjd - 1, settings, header)))
    slots: dict[str, list[str]] = {}
    for line in lines:
        slots.setdefault(line[_SLOT], []).append(line)
    for track in tracks:
        new = [row.line for row in track.rows]
        old = slots.get(new[0][_SLOT], [])
        if overwrite or old == new[: len(old)]:
            slots[new[0][_SLOT]] = new
    after = head + "".join(f"{line}\n" for slot in sorted(slots) for line in slots[slot])
    _write(path, before, after.encode())
    return path


def _content(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return b""


def _split(content: bytes) -> tuple[Header | None, str, list[str]]:
    """The header, its text, and the finished lines."""
    rows = decode_text(content).split("\n")[:-1]
    body = next((at + 1 for at, row in enumerate(rows) if row.lstrip().startswith("hhmmss")), 0)
    head = "".join(f"{row}\n" for row in rows[:body])
    try:
        return parse_cggtts(head).header, head, [row for row in rows[body:] if row.strip()]
    except InputError:
        return None, "", []


def _as_read(header: Header) -> Header:
    return parse_cggtts(format_header(header)).header


def _dated(header: Header, day_before: Path) -> Header:
    """REV DATE is the day on which the header last changed."""
    previous = _split(_content(day_before))[0]
    return previous if previous and replace(previous, revised=header.revised) == _as_read(header) else header


def _set_aside(path: Path) -> None:
    aside = unused_name(path, ".")
    path.rename(aside)
    _log.warning("%s had other delays, another position or another reference: kept as %s", path, aside.name)


def _write(path: Path, before: bytes, after: bytes) -> None:
    if after == before:
        return
    if not before or not after.startswith(before):
        write_atomically(path, after)
        return
    # Appending spares an SD card, and the next write mends a line that a power cut leaves unfinished.
    with path.open("ab") as file:
        file.write(after[len(before) :])
        file.flush()
        os.fsync(file.fileno())
