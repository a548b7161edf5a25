"""The receiver's exact bytes, in plain files whose names sort in the order of arrival.

A counter's readings stand between the receiver's frames, as NMEA sentences.
A name starts with a serial number, so that a step of the host clock cannot disturb the order.
"""

import re
import time
from pathlib import Path

from triblue.settings import ArchiveSettings
from triblue.storage.caps import check_space, prune

_FILE_S = 3600.0  # a new file each hour, so that old data goes in small steps
_MAX_FILE_BYTES = 64_000_000
_MIN_FILE_BYTES, _MIN_FILES = 1000, 10
_NAME = re.compile(r"(\d{8})-\d{8}T\d{6}Z\.v1\.raw")


class Archive:
    """Blocking, for the disk thread. Touches only files that it named itself."""

    def __init__(self, folder: Path, settings: ArchiveSettings) -> None:
        self._folder = folder
        self._max_bytes = int(settings.max_size_mb * 1e6)
        self._max_age_s = settings.max_age_days * 86_400
        self._file_bytes = max(min(self._max_bytes // _MIN_FILES, _MAX_FILE_BYTES), _MIN_FILE_BYTES)
        self._current: Path | None = None
        self._room_bytes = 0
        self._opened_s = 0.0
        self.written_bytes = 0  # tells how far a write got before it failed

    def append(self, data: bytes) -> None:
        """Raises OSError. There is no fsync: the kernel gathers the writes, which spares an SD card."""
        self._folder.mkdir(parents=True, exist_ok=True)
        while data:
            if self._current is None or not self._room_bytes or time.monotonic() - self._opened_s > _FILE_S:
                self._current = self._next_file()
            check_space(self._folder)
            with self._current.open("ab", buffering=0) as stream:
                count = stream.write(data[: self._room_bytes])
            data = data[count:]
            self._room_bytes -= count
            self.written_bytes += count

    def _next_file(self) -> Path:
        files = sorted(path for path in self._folder.iterdir() if _NAME.fullmatch(path.name))
        number = int(files[-1].name[:8]) + 1 if files else 1
        prune(files, self._max_bytes - self._file_bytes, self._max_age_s)  # leaves room for the new one
        self._room_bytes, self._opened_s = self._file_bytes, time.monotonic()
        return self._folder / f"{number:08d}-{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}.v1.raw"
