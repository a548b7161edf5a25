"""Keeps growing files off the last of the disk, and logs each one that is removed."""

import errno
import logging
import shutil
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
