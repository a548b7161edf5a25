"""Copies of the latest observation files, for tracks that still need one after it has left the folder.

Some receivers write each upload over the last, and some labs move files away. A track may span two uploads,
and a day may have to wait before it is made.
"""

import contextlib
import shutil
from collections.abc import Collection, Mapping
from functools import partial
from pathlib import Path

from triblue.daemon.monitor import Monitor
from triblue.daemon.sources.folder.contents import Span
from triblue.daemon.sources.folder.ledger import LEAD_IN_S, Ledger, TakenFile, covers, day_span_s, overlap
from triblue.storage.disk import check_space
from triblue.storage.state_folder import receiver_folder

# An hour at 1 Hz is smaller. To copy a larger file each time that it grows would wear the disk out.
_MAX_BYTES = 50 * 10**6
_MAX_COPIES = 200  # while a day cannot be made


class Copies:
    def __init__(self, monitor: Monitor, ledger: Ledger) -> None:
        self._ledger, self._disk, self._name = ledger, monitor.services.disk, monitor.settings.name
        self._folder = receiver_folder(monitor.services.state_dir, self._name) / "uploads"

    async def add(self, path: Path, taken: TakenFile) -> None:
        """Copies a file that has just been taken, and removes the copies that no track can need."""
        if taken.size > _MAX_BYTES:
            return
        waiting_s = [day_span_s(mjd) for mjd in self._ledger.open_days.get("made", ())]
        waiting_s += [(first_s - LEAD_IN_S, last_s) for first_s, last_s in taken.epochs_s]
        needed = [
            (name, copy)
            for name, copy in self._ledger.copies.items()
            if _has_more(copy, [taken]) and any(_has_epochs_in(copy, span_s) for span_s in waiting_s)
        ]
        self._ledger.copies = dict(needed[-_MAX_COPIES:])
        name = f"{taken.epochs_s[0][0]:.0f}-{taken.size}-{taken.modified_ns}"
        job = partial(self._store, path, name, set(self._ledger.copies))
        if await self._disk.write(self._name, "the copy of an upload", job):
            self._ledger.copies[name] = taken

    def of_gone_files(self, span_s: Span, present: Collection[TakenFile]) -> Mapping[Path, TakenFile]:
        """Those with epochs of that time which the present files lack."""
        return {
            self._folder / name: copy
            for name, copy in self._ledger.copies.items()
            if _has_epochs_in(copy, span_s) and _has_more(copy, present) and (self._folder / name).exists()
        }

    def _store(self, path: Path, name: str, needed: set[str]) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        for old in self._folder.iterdir():
            if old.name not in needed:
                old.unlink()
        check_space(self._folder)
        with contextlib.suppress(FileNotFoundError):  # it has left already
            shutil.copyfile(path, self._folder / name)


def _has_epochs_in(file: TakenFile, span_s: Span) -> bool:
    return any(overlap(epochs_s, span_s) for epochs_s in file.epochs_s)


def _has_more(file: TakenFile, others: Collection[TakenFile]) -> bool:
    others_s = [span_s for other in others for span_s in other.epochs_s]
    return not all(covers(others_s, span_s) for span_s in file.epochs_s)
