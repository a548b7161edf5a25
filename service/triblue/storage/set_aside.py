"""What is damaged, or of a later release, is never overwritten: it gets another name, and a warning."""

import contextlib
import logging
from pathlib import Path

from triblue.storage.atomic_files import unused_name

SET_ASIDE = ".set-aside-"  # and a number

log = logging.getLogger(__name__)


class Unusable(Exception):
    """Its text is the problem, and completes a sentence that begins with the name of what was stored."""


def damaged(error: Exception) -> str:
    return f"is damaged ({error})"


def check_version(found: int, newest: int) -> None:
    if not 1 <= found <= newest:
        raise Unusable(f"has format version {found}, and this triblue knows none after {newest}")


def set_aside(path: Path, problem: str, companions: tuple[str, ...] = ()) -> bool:
    """Renames a file, and those whose names add one of `companions`, without overwriting anything.

    False if it is still in the way.
    """
    try:
        aside = unused_name(path, SET_ASIDE)
        for suffix in companions:
            with contextlib.suppress(FileNotFoundError):
                Path(f"{path}{suffix}").rename(f"{aside}{suffix}")
        path.rename(aside)
    except FileNotFoundError:
        return True
    except OSError as error:
        log.warning("%s %s, and cannot be set aside (%s): starting afresh", path, problem, error.strerror)
        return False
    log.warning("%s %s: set aside as %s, starting afresh", path, problem, aside.name)
    return True
