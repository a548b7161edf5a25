"""The receiver's exact bytes, in plain files whose names sort in the order of arrival.

The set-up and a counter's readings stand between the receiver's frames, as NMEA sentences. Each file begins
with the set-up, so that it can be read alone. A name starts with a serial number, so that a step of the host
clock cannot disturb the order.
"""

import calendar
import math
import re
import statistics
import time
from collections import deque
from pathlib import Path
from typing import NamedTuple

from triblue.config.settings import ArchiveSettings
from triblue.storage.disk import check_space, remove
from triblue_drivers.epoch import Epoch
from triblue_drivers.gnsstime import DAY_S
from triblue_drivers.stream.decoder import StreamDecoder

_NAME = re.compile(r"\d{8}-\d{8}T\d{6}Z\.v1\.raw")
_STAMP = "%Y%m%dT%H%M%SZ"
_TAIL_BYTES = 200_000  # tens of epochs, and quick to decode
_MIN_EPOCHS = 15  # fewer could all be wrongly dated
_FILE_S = 3600.0  # a new file each hour, so that old data goes in small steps
_MAX_FILE_BYTES = 64_000_000
_MIN_FILE_BYTES, _MIN_FILES = 1000, 10
_CHECK_AGE_EVERY_S = 600.0  # of the data's time


class Frames(NamedTuple):
    """Whole frames, and the sentences of the set-up that holds for them. A file is never cut inside."""

    data: bytes
    setup: bytes


class Archive:
    """Blocking, for the disk thread. Touches only files that it named itself."""

    def __init__(self, folder: Path, settings: ArchiveSettings) -> None:
        self._folder, self._settings = folder, settings
        self._max_bytes = int(settings.max_size_mb * 1e6)
        self._file_bytes = max(min(self._max_bytes // _MIN_FILES, _MAX_FILE_BYTES), _MIN_FILE_BYTES)
        self._current: Path | None = None
        self._room_bytes = 0
        self._opened_s = 0.0
        self._setup = b""  # the latest in the current file
        self._end_unix_s: dict[Path, float] = {}
        self._age_checked_unix_s = 0.0
        self.unfinished = b""  # what a failed write has left of its frames

    def write(self, waiting: deque[Frames], data_unix_s: float | None = None) -> None:
        """Takes from `waiting` what it writes. `data_unix_s` is the data's present time, if that is known.

        Raises OSError. There is no fsync: the kernel gathers the writes, which spares an SD card.
        """
        self._folder.mkdir(parents=True, exist_ok=True)
        if data_unix_s is not None and abs(data_unix_s - self._age_checked_unix_s) > _CHECK_AGE_EVERY_S:
            self._remove_old(data_unix_s)
        self._finish()
        while waiting:
            data, setup = waiting[0]
            if self._needs_new_file(len(data) + (len(setup) if setup != self._setup else 0)):
                self._begin_file(len(setup) + len(data), data_unix_s)
            self.unfinished = data if setup == self._setup else setup + data
            self._setup = setup
            waiting.popleft()
            self._finish()

    def _finish(self) -> None:
        while self._current and self.unfinished:
            check_space(self._folder)
            with self._current.open("ab", buffering=0) as stream:
                count = stream.write(self.unfinished)
            self.unfinished = self.unfinished[count:]
            self._room_bytes -= count

    def _needs_new_file(self, size_bytes: int) -> bool:
        if self._current is None or not self._current.exists():
            return True
        return size_bytes > self._room_bytes or time.monotonic() - self._opened_s > _FILE_S

    def _begin_file(self, first_bytes: int, data_unix_s: float | None) -> None:
        files = _own_files(self._folder)
        name = _file_name(files, time.time() if data_unix_s is None else data_unix_s)
        sizes_bytes = [path.stat().st_size for path in files]
        total_bytes = sum(sizes_bytes) + max(self._file_bytes, first_bytes)  # with room for the new one
        for path, size_bytes in zip(files, sizes_bytes, strict=True):
            if total_bytes <= self._max_bytes:
                break
            self._remove(path, f"the archive is at its max_size_mb of {self._settings.max_size_mb:g}")
            total_bytes -= size_bytes
        self._current, self._setup = self._folder / name, b""
        self._room_bytes, self._opened_s = self._file_bytes, time.monotonic()

    def _remove_old(self, data_unix_s: float) -> None:
        """From the oldest file on. It reads at most one file, and so may take several calls to finish."""
        files, max_age_days = _own_files(self._folder), self._settings.max_age_days
        has_read, first_kept = False, 0
        for index, path in enumerate(files[:-1]):
            if path not in self._end_unix_s:
                if has_read:
                    return
                self._end_unix_s[path], has_read = _read_end_unix_s(path, files[index + 1]), True
            age_s = data_unix_s - self._end_unix_s[path]
            if age_s > max_age_days * DAY_S:
                # Earlier files that are dated in the future were wrongly dated, and go with this one.
                for old in files[first_kept : index + 1]:
                    self._remove(
                        old, f"its data is older than the archive's max_age_days of {max_age_days:g}"
                    )
                first_kept = index + 1
            elif age_s > -DAY_S:
                break
        self._age_checked_unix_s = data_unix_s

    def _remove(self, path: Path, why: str) -> None:
        remove(path, why)
        self._end_unix_s.pop(path, None)


def _own_files(folder: Path) -> list[Path]:
    """Oldest first."""
    return sorted(path for path in folder.iterdir() if _NAME.fullmatch(path.name))


def _file_name(earlier: list[Path], start_unix_s: float) -> str:
    number = int(earlier[-1].name[:8]) + 1 if earlier else 1
    return f"{number:08d}-{time.strftime(_STAMP, time.gmtime(start_unix_s))}.v1.raw"


def _read_end_unix_s(path: Path, following: Path) -> float:
    """The time of the file's last epochs. Where it has too few to tell, names can only make it younger."""
    with path.open("rb") as stream:
        stream.seek(max(path.stat().st_size - _TAIL_BYTES, 0))
        decoder = StreamDecoder(explain=False)
        events = decoder.feed(stream.read()) + decoder.flush()
    times_unix_s = [event.time.unix_s() for event in events if isinstance(event, Epoch)]
    if not times_unix_s:
        return max(_named_unix_s(path), _named_unix_s(following))
    median_unix_s = statistics.median(times_unix_s)
    return median_unix_s if len(times_unix_s) >= _MIN_EPOCHS else max(median_unix_s, _named_unix_s(path))


def _named_unix_s(path: Path) -> float:
    try:
        return calendar.timegm(time.strptime(path.name[9:25], _STAMP))
    except ValueError:  # it was renamed by hand
        return math.inf
