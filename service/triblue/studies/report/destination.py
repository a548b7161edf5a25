"""Writing a command's result to a file without endangering its input or an earlier result."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

import msgspec

from triblue.storage import atomic_files
from triblue_drivers.errors import InputError
from triblue_drivers.files.plan import files_in


def check_destination(path: Path, inputs: Iterable[Path | str]) -> None:
    """Call before the work. Refuses an input under any of its names, and a file in an input folder."""
    if path.is_dir():
        raise InputError(f"{path} is a folder: name a file to write")
    if not path.parent.is_dir():
        raise InputError(f"{path} cannot be written: there is no folder {path.parent}")
    if path.is_file():
        for source in map(Path, inputs):
            for file in files_in(source) if source.is_dir() else [source]:
                if file.exists() and file.samefile(path):
                    raise InputError(
                        f"{path} is part of the input and would be overwritten: name another file"
                    )


def print_result(result: msgspec.Struct | dict[str, Any] | list[str]) -> None:
    """As JSON, or as lines of text in whatever encoding the terminal has."""
    if isinstance(result, list):
        sys.stdout.buffer.write("\n".join([*result, ""]).encode(sys.stdout.encoding, "replace"))
    else:
        sys.stdout.buffer.write(msgspec.json.encode(result) + b"\n")


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """A text file that takes the place of `path` only once it is complete."""
    # /dev/stdout may lead to a regular file that the shell holds open.
    if path.exists() and (not path.is_file() or path.absolute().parent in (Path("/dev"), Path("/dev/fd"))):
        with path.open("a", encoding="utf-8") as stream:
            yield stream
        return
    try:
        with (
            atomic_files.replacing(path.resolve(), f"{os.getpid()}.part") as draft,
            draft.open("w", encoding="utf-8", errors="replace", newline="\n") as stream,
        ):
            yield stream
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}") from None
