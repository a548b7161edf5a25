"""Keeps the list of a watched folder's files up to date. Blocking, for a thread.

A folder may hold years of files, and is looked at twice a second. So a usual look asks only for what tends
to change: the folders whose entries have changed, and the newest files, which may still be growing. A
thorough look asks for every file, as often as its cost allows. It finds an old file that was written anew,
and whatever a share does not show in the times of its folders.
"""

import errno
import heapq
import os
import re
import stat
import time
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from triblue_drivers.files.plan import MAX_FOLDER_DEPTH, TOO_DEEP

_UPLOADING = re.compile(r"(?i)^\.|\.(part|partial|filepart|tmp|temp|crdownload)\Z|~\Z")
_NEWEST_FILES = 50
_THOROUGH_SHARE = 0.005  # of the time: every look with a few hundred files, every 15 s with ten thousand
_MAX_THOROUGH_PAUSE_S = 300.0
_TIME_RESOLUTION_S = 3.0  # a folder that changed this recently may change again and keep its time


class ListedFile(NamedTuple):
    path: Path
    size: int
    modified_ns: int
    changed_unix_s: float  # when it was last written or moved here; an uploader cannot set this


class _Folder(NamedTuple):
    modified_ns: int | None  # None: too recent to go by
    subfolders: list[str]
    inode_by_file: dict[str, int]


_NO_FOLDER = _Folder(None, [], {})


class Listing:
    """Hidden files and those with the name of an unfinished upload are left out."""

    def __init__(self, folder: Path, leave_out: set[Path]) -> None:
        self._root = f"{folder}/"
        self._leave_out = leave_out
        self._folders: dict[str, _Folder] = {}  # by path within the root, ending in a slash
        self._files: dict[str, ListedFile] = {}
        self._newest: list[str] = []
        self._thorough_due_s = 0.0

    @property
    def files(self) -> Mapping[str, ListedFile]:
        """By name within the folder, as of the last look."""
        return self._files

    def look(self) -> list[str]:
        """The names of the files that have come, changed or gone.

        Raises OSError if the folder itself cannot be read, or is too deep.
        """
        began_s = time.monotonic()
        thorough = began_s >= self._thorough_due_s
        before, self._folders = self._folders, self._walk(thorough)
        suspects = set(self._newest)
        for folder in before.keys() | self._folders.keys():
            old, new = (folders.get(folder, _NO_FOLDER).inode_by_file for folders in (before, self._folders))
            if thorough:
                suspects.update(old, new)
            elif old is not new:
                suspects.update(path for path, _ in old.items() ^ new.items())
        changed = [_printable(path) for path in suspects if self._update(path)]
        if changed:
            newest = heapq.nlargest(_NEWEST_FILES, self._files.values(), key=lambda file: file.changed_unix_s)
            self._newest = [str(file.path.relative_to(self._root)) for file in newest]
        if thorough:
            pause_s = (time.monotonic() - began_s) / _THOROUGH_SHARE
            self._thorough_due_s = began_s + min(pause_s, _MAX_THOROUGH_PAUSE_S)
        return changed

    def _walk(self, thorough: bool) -> dict[str, _Folder]:
        found, waiting = {}, [""]
        while waiting:
            folder = waiting.pop()
            if folder.count("/") > MAX_FOLDER_DEPTH:
                raise OSError(errno.ELOOP, TOO_DEEP)
            known = self._folders.get(folder, _NO_FOLDER)
            try:
                status = os.stat(self._root + folder)  # noqa: PTH116 - a Path costs more than the call
                if thorough or status.st_mtime_ns != known.modified_ns:
                    known = self._scan(folder, status)
            except OSError:
                # A subfolder that cannot be read for now keeps its files.
                if not folder:
                    raise
            found[folder] = known
            waiting += known.subfolders
        return found

    def _scan(self, folder: str, status: os.stat_result) -> _Folder:
        subfolders, inode_by_file = [], {}
        with os.scandir(self._root + folder) as entries:
            for entry in entries:
                if not entry.is_dir(follow_symlinks=False):
                    if not _UPLOADING.search(entry.name):
                        inode_by_file[folder + entry.name] = entry.inode()
                elif not entry.name.startswith(".") and Path(entry.path).absolute() not in self._leave_out:
                    subfolders.append(f"{folder}{entry.name}/")
        is_recent = abs(time.time() - status.st_mtime) < _TIME_RESOLUTION_S
        return _Folder(None if is_recent else status.st_mtime_ns, subfolders, inode_by_file)

    def _update(self, path: str) -> bool:
        """True if the file is not as it was."""
        name = _printable(path)
        try:
            status = os.stat(self._root + path)  # noqa: PTH116
        except (FileNotFoundError, NotADirectoryError):
            status = None
        except OSError:
            return False
        if status is None or not stat.S_ISREG(status.st_mode):
            return self._files.pop(name, None) is not None
        version = status.st_size, status.st_mtime_ns, status.st_ctime
        known = self._files.get(name)
        if known and (known.size, known.modified_ns, known.changed_unix_s) == version:
            return False
        self._files[name] = ListedFile(Path(self._root + path), *version)
        return True


def _printable(path: str) -> str:
    """A file's name need not be UTF-8, and the ledger is JSON."""
    return path if path.isascii() else os.fsencode(path).decode(errors="backslashreplace")
