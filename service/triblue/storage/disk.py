"""The thread that does all writing, so that a slow card never delays an epoch, and its record of faults."""

import asyncio
import errno
import logging
import shutil
import sqlite3
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from triblue_drivers.errors import InputError

Result = TypeVar("Result")

_RESERVE_BYTES, _MAX_RESERVE_SHARE = 50_000_000, 0.05

log = logging.getLogger(__name__)


class Disk:
    """Jobs run one at a time, in the order given."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(max_workers=1, thread_name_prefix="disk")
        self._faults: dict[tuple[str | None, str], str] = {}

    async def run(self, job: Callable[[], Result]) -> Result:
        # Shielded: a write that was asked for takes place even if the daemon stops meanwhile.
        return await asyncio.shield(asyncio.get_running_loop().run_in_executor(self._thread, job))

    async def write(self, owner: str | None, what: str, job: Callable[[], object]) -> bool:
        """False if `job` failed. The fault stands until `what` is written again. No owner means all."""
        fault = await self.run(lambda: _attempt(job))
        name = f"{owner}: " if owner else ""
        if fault is None:
            if self._faults.pop((owner, what), None):
                log.info("%s%s can be written again", name, what)
            return True
        if (owner, what) not in self._faults:
            log.warning("%scannot write %s: %s; monitoring goes on", name, what, fault)
        self._faults[owner, what] = f"cannot write {what}: {fault}"
        return False

    def fault(self, owner: str) -> str | None:
        """A sentence for the disk alarm of a receiver, or None while all is well."""
        return "; ".join(text for (whose, _), text in self._faults.items() if whose in (None, owner)) or None

    def close(self) -> None:
        self._thread.shutdown(wait=False)


def _attempt(job: Callable[[], object]) -> str | None:
    try:
        job()
    except OSError as error:
        return error.strerror or str(error)
    except (sqlite3.Error, InputError) as error:
        return str(error)
    return None


def check_space(folder: Path) -> None:
    """Raises OSError. The last of the disk is left to the outbox and the state, which matter more."""
    usage = shutil.disk_usage(folder)
    if usage.free < min(_RESERVE_BYTES, usage.total * _MAX_RESERVE_SHARE):
        raise OSError(errno.ENOSPC, "the disk is full, or nearly")


def remove(path: Path, why: str) -> None:
    """Removes a stored file and logs it. `why` completes "removed FILE: ..."."""
    path.unlink(missing_ok=True)
    log.info("removed %s: %s", path, why)
