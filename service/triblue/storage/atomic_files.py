"""Changing a file so that no crash, power cut or full disk costs what it held."""

import contextlib
import itertools
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

_MAX_NAME_CHARACTERS = 100  # so that a draft's name stays within the file system's limit


@contextlib.contextmanager
def replacing(path: Path, draft_suffix: str = "new") -> Iterator[Path]:
    """Gives a hidden draft to write and close, which then takes the place of `path`. Raises OSError.

    The draft's name is fixed, so that the next write clears away what a kill left. Processes that may write
    the same file at once must each give their own `draft_suffix`.
    """
    draft = path.with_name(f".{path.name[:_MAX_NAME_CHARACTERS]}.{draft_suffix}")
    try:
        yield draft
        with draft.open("rb") as written:
            os.fsync(written.fileno())
        # The file may be new, and some shares have no permissions.
        with contextlib.suppress(OSError):
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def write_atomically(path: Path, data: bytes) -> None:
    """Afterwards the file holds either the old content or the new. Its folder is made if need be."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as draft:
        draft.write_bytes(data)


def unused_name(path: Path, separator: str) -> Path:
    """The first of `path` + `separator` + 1, 2, ... that is not taken, even by a link to nowhere."""
    names = (path.with_name(f"{path.name}{separator}{number}") for number in itertools.count(1))
    return next(name for name in names if not os.path.lexists(name))
