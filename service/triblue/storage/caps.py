"""Keeps a folder of growing files within its size and age, and off the last of the disk."""

import errno
import logging
import shutil
import time
from collections.abc import Sequence
from pathlib import Path

log = logging.getLogger(__name__)

_RESERVE_BYTES, _MAX_RESERVE_SHARE = 50_000_000, 0.05


def check_space(folder: Path) -> None:
    """Raises OSError. The last of the disk is left to the outbox and the state, which matter more."""
    usage = shutil.disk_usage(folder)
    if usage.free < min(_RESERVE_BYTES, usage.total * _MAX_RESERVE_SHARE):
        raise OSError(errno.ENOSPC, "the disk is full, or nearly")


def remove(path: Path, why: str) -> None:
    """Removes a stored file and logs it. `why` completes "removed FILE: ..."."""
    path.unlink(missing_ok=True)
    log.info("removed %s: %s", path, why)


def prune(oldest_first: Sequence[Path], max_bytes: float, max_age_s: float) -> None:
    """Removes files from the start until the rest are small and young enough."""
    stats = [path.stat() for path in oldest_first]
    total_bytes = sum(stat.st_size for stat in stats)
    for path, stat in zip(oldest_first, stats, strict=True):
        if total_bytes <= max_bytes and time.time() - stat.st_mtime <= max_age_s:
            break
        path.unlink(missing_ok=True)
        total_bytes -= stat.st_size
