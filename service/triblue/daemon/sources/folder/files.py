"""Looks at a watched folder and into its files. Blocking, for a thread. Nothing there is ever changed."""

import contextlib
import os
import re
import stat
from datetime import date
from pathlib import Path
from typing import NamedTuple

from triblue.cggtts.reader import read_cggtts
from triblue_drivers.ephemeris import Ephemeris
from triblue_drivers.epoch import Epoch
from triblue_drivers.errors import InputError
from triblue_drivers.files.content import Kind
from triblue_drivers.files.recording import Recording, file_kind

_UPLOADING = re.compile(r"(?i)^\.|\.(part|partial|filepart|tmp|temp|crdownload)\Z|~\Z")
_EPHEMERIS_REACH_S = 7200.0


class ListedFile(NamedTuple):
    path: Path
    size: int
    modified_ns: int
    changed_unix_s: float  # when it was last written or moved here; an uploader cannot set this


class Survey(NamedTuple):
    kind: Kind
    first_s: float = 0.0  # GPS seconds: the first epoch, or the start of what the ephemerides serve
    last_s: float = 0.0  # the end of what the ephemerides serve
    cut: bool = False  # it ends in mid-record


def list_files(folder: Path, leave_out: set[Path]) -> dict[str, ListedFile]:
    """By name within the folder. Raises OSError if the folder itself cannot be read."""
    os.scandir(folder).close()
    found = {}
    for parent, folders, names in os.walk(folder):
        folders[:] = [
            f for f in folders if not f.startswith(".") and Path(parent, f).absolute() not in leave_out
        ]
        for path in (Path(parent, name) for name in names if not _UPLOADING.search(name)):
            with contextlib.suppress(OSError):
                status = path.stat()
                if stat.S_ISREG(status.st_mode):
                    name = os.fsencode(path.relative_to(folder)).decode(errors="backslashreplace")
                    # So that a file counts as changed when its permissions are mended.
                    modified_ns = status.st_mtime_ns if os.access(path, os.R_OK) else 0
                    found[name] = ListedFile(path, status.st_size, modified_ns, status.st_ctime)
    return found


def survey(path: Path, day: date | None, *, check_end: bool) -> Survey:
    """Raises InputError for a file that is of no use. `check_end` costs a reading of the whole file."""
    kind = file_kind(path)
    if kind == "cggtts":
        return Survey(kind, cut=read_cggtts(path).cut)
    recording, toes_s = Recording(path, day), []
    for event in recording:
        if isinstance(event, Epoch):
            return Survey(kind, event.time.total_s(), cut=check_end and _is_cut(path, day))
        if isinstance(event, Ephemeris):
            toes_s.append(event.toe.total_s())
    if not toes_s:
        cause = "it holds no ephemeris" if kind == "rinex_nav" else recording.why_no_epochs()
        raise InputError(f"{path}: {cause}")
    return Survey(
        "rinex_nav",
        min(toes_s) - _EPHEMERIS_REACH_S,
        max(toes_s) + _EPHEMERIS_REACH_S,
        recording.cut is not None,
    )


def _is_cut(path: Path, day: date | None) -> bool:
    recording = Recording(path, day)
    with contextlib.suppress(InputError):  # taking it will name the fault
        for _ in recording:
            pass
    return recording.cut is not None
