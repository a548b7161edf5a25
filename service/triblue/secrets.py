"""Passwords come from a file or the environment, and never reach a log, a status or an error."""

import os
import re
from pathlib import Path

from triblue_drivers.errors import InputError
from triblue_drivers.files.text import decode_text

_MAX_FILE_BYTES = 65_536
# Greedy up to the last @, because people put @ and / into passwords unescaped.
_URL_LOGIN = re.compile(r"(?<=://)\S*@")


def read_password(file: str | None, env: str | None) -> str | None:
    """The first line of `file`, else the value of the variable `env`. None if neither is given."""
    if file is not None:
        lines = [line for line in read_secret_text(file).split("\n") if line.strip()]
        if not lines:
            raise InputError(f"the password file {file} is empty")
        return lines[0].strip()
    if env is None:
        return None
    if not os.environ.get(env):
        # Not quoted back: people write the password itself there by mistake.
        raise InputError("the environment variable that password_env names is not set, or is empty")
    return os.environ[env]


def read_secret_text(file: str) -> str:
    try:
        with Path(file).open("rb") as stream:
            data = stream.read(_MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    if len(data) > _MAX_FILE_BYTES:
        raise InputError(f"{file} is too long for a file of secrets: the limit is 64 kB")
    return decode_text(data)


def redact_url(url: str) -> str:
    """One URL with its user and password replaced by stars, whatever characters they hold."""
    scheme, separator, rest = url.partition("://")
    if not separator:
        return re.sub(r"^[^/]*:.*@", "***@", url, flags=re.DOTALL)
    return f"{scheme}://***@{rest.rpartition('@')[2]}" if "@" in rest else url


def redact(text: str) -> str:
    """Free text with the login of every URL in it replaced by stars."""
    return _URL_LOGIN.sub("***@", text)
