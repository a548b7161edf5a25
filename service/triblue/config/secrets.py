"""Passwords come from a file or the environment, and never reach a log, a status or an error."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from triblue_drivers.errors import InputError
from triblue_drivers.files.text import decode_text
from triblue_drivers.transports.address import redact_address

_MAX_FILE_BYTES = 65_536
# Greedy up to the last @, because people put @ and / into passwords unescaped. The second form is a login
# whose scheme is missing or damaged. The example in our own messages is no secret.
_LOGIN = re.compile(r"(?<=://)(?!user:password@)\S*@|(?<!\S)(?!\S*://)\S*:\S*@")


def read_password(file: str | None, env: str | None) -> str | None:
    """The first line of `file`, else the value of the variable `env`. None if neither is given."""
    if file is not None:
        lines = [line for line in read_secret_text(file, "password_file").split("\n") if line.strip()]
        if not lines:
            raise InputError(f"the password file {file} is empty")
        return lines[0].strip()
    if env is None:
        return None
    if not os.environ.get(env):
        # Not quoted back: people write the password itself there by mistake.
        raise InputError("the environment variable that password_env names is not set, or is empty")
    return os.environ[env]


def read_secret_text(file: str, key: str = "urls_file") -> str:
    try:
        with Path(file).open("rb") as stream:
            data = stream.read(_MAX_FILE_BYTES + 1)
    except OSError as error:
        # Unless there is such a file, its name may be the secret itself, written there by mistake.
        name = file if os.path.lexists(file) else f"the file that {key} names"
        raise InputError(f"cannot read {name}: {error.strerror}") from None
    if len(data) > _MAX_FILE_BYTES:
        raise InputError(f"{file} is too long for a file of secrets: the limit is 64 kB")
    if "\0" in (text := decode_text(data)):
        raise InputError(f"{file} has zero bytes, as in UTF-16 without a byte-order mark: save it as UTF-8")
    return text


def redact(text: str, typed: Iterable[str] = ()) -> str:
    """Free text with every login in it replaced by stars. Those in the `typed` words may even hold spaces."""
    for word in typed:
        text = text.replace(word, redact_address(word))
    return _LOGIN.sub("***@", text)
