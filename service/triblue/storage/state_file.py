"""A JSON file of learned state: replaced atomically, versioned, and set aside when it cannot be used."""

import contextlib
import itertools
import logging
import os
from pathlib import Path
from typing import Any

import msgspec

VERSION = 1

log = logging.getLogger(__name__)


class _Versioned(msgspec.Struct):
    version: int


class StoredState(msgspec.Struct):
    version: int = VERSION
    pipeline: dict[str, Any] = {}
    receiver: dict[str, str] = {}  # protocol, model and serial number, as far as the stream has told
    intake: dict[str, Any] = {}  # what a watched folder has given so far


def read_state(path: Path) -> StoredState:
    """An empty state if there is no file, or none that can be used."""
    try:
        data = path.read_bytes()
        version = msgspec.json.decode(data, type=_Versioned).version
        if version == VERSION:
            return msgspec.json.decode(data, type=StoredState)
        set_aside(path, f"has format version {version}, and this triblue knows only {VERSION}")
    except (FileNotFoundError, NotADirectoryError):
        pass
    except (OSError, ValueError, RecursionError) as error:
        set_aside(path, f"is damaged ({error})")
    return StoredState()


def write_atomically(path: Path, data: bytes) -> None:
    """After a crash or a power cut the file holds either the old content or the new."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(path.name + ".new")
    try:
        with draft.open("wb") as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
    except OSError:
        with contextlib.suppress(OSError):
            draft.unlink()
        raise


def set_aside(path: Path, problem: str, companions: tuple[str, ...] = ()) -> None:
    """Renames a file, and those whose names add one of `companions`, without overwriting anything."""
    names = (path.with_name(f"{path.name}.set-aside-{number}") for number in itertools.count(1))
    aside = next(name for name in names if not name.exists())
    try:
        for suffix in companions:
            with contextlib.suppress(FileNotFoundError):
                Path(f"{path}{suffix}").rename(f"{aside}{suffix}")
        path.rename(aside)
    except OSError as error:
        log.warning("%s %s, and cannot be set aside (%s): starting afresh", path, problem, error.strerror)
    else:
        log.warning("%s %s: set aside as %s, starting afresh", path, problem, aside.name)
