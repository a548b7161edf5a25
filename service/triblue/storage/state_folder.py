"""The state folder: where it is, and the lock that gives it to one daemon."""

import contextlib
import errno
import fcntl
import logging
import os
from collections.abc import Iterator
from pathlib import Path

from triblue.config.settings import Settings
from triblue_drivers.errors import InputError

log = logging.getLogger(__name__)


def state_folder(settings: Settings) -> Path:
    if settings.state_dir:
        # A shell leaves the tilde of --state-dir=~/x alone.
        return Path(os.path.expanduser(settings.state_dir)).absolute()  # noqa: PTH111 - never raises
    if from_systemd := os.environ.get("STATE_DIRECTORY"):
        return Path(from_systemd.split(":")[0])
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "triblue"


def receiver_folder(state_dir: Path, name: str) -> Path:
    return state_dir / "receivers" / name


def archive_folder(state_dir: Path, name: str) -> Path:
    return receiver_folder(state_dir, name) / "raw"


def receiver_state_path(state_dir: Path, name: str) -> Path:
    return receiver_folder(state_dir, name) / "state.json"


def played_folder(state_dir: Path, name: str, kind: str) -> Path:
    return receiver_folder(state_dir, name) / "played" / kind


def is_recorded_in(state_dir: Path, path: Path) -> bool:
    """Whether it is the folder of a receiver on a port, or its raw archive or daily RINEX."""
    folder = path.resolve()
    folder = folder.parent if folder.name in ("raw", "rinex") else folder
    return folder == receiver_folder(state_dir, folder.name).resolve() and (folder / "raw").is_dir()


def results_folder(state_dir: Path, name: str, kind: str, configured: str | None, *, recording: bool) -> Path:
    """Where a receiver's day files of a kind, `cggtts` or `rinex`, go.

    A recording that is played under the name of a port or a watched folder must not displace its files.
    """
    own = receiver_folder(state_dir, name)
    if recording and any(
        os.path.lexists(path) for path in (receiver_state_path(state_dir, name), own / "raw")
    ):
        return played_folder(state_dir, name, kind)
    return Path(configured or own / kind)


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The lock is on the folder itself, so it needs no space on the disk and ends with the process."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EROFS):
            cause = "it is a file" if error.errno == errno.EEXIST else error.strerror
            raise InputError(
                f"cannot use the state folder {folder}: {cause}; choose another with --state-dir"
            ) from None
        log.warning("cannot make the state folder %s: %s; monitoring goes on", folder, error.strerror)
        descriptor = None
    if descriptor is None:
        yield
        return
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"another triblue daemon is already using the state folder {folder}: "
                "stop it, or give this one its own with --state-dir"
            ) from None
        if not os.access(folder, os.W_OK):
            log.warning(
                "the state folder %s is read-only or not this user's, so nothing can be kept: "
                "mend that, or choose another with --state-dir",
                folder,
            )
        yield
    finally:
        os.close(descriptor)
