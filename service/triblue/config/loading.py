"""Reads the TOML config into Settings. A fault is one InputError with the file and the key.

Keys and choices may be in any letter case. Relative paths start from the config's folder.
"""

import math
import os
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec

from triblue.config.checks import SettingError, check_settings
from triblue.config.hints import setting_error, syntax_hint, unknown_key
from triblue.config.settings import OWN_FIELDS, Place, ReceiverSettings, Settings
from triblue_drivers.counter import COUNTER_OFF
from triblue_drivers.errors import InputError
from triblue_drivers.files.text import decode_text
from triblue_drivers.transports.address import is_address, may_hold_login
from triblue_drivers.transports.devices import misnamed

_MAX_BYTES = 1_000_000
_MAX_DEPTH = 32
# tomllib's time and memory grow with the square of the number of a dotted key's parts.
_TOO_DEEP_KEY = re.compile(rf"""(?:\.[ \t]*(?:[\w-]+|"(?:[^"\\\n]|\\.)*"|'[^'\n]*')[ \t]*){{{_MAX_DEPTH}}}""")
_BOOLEAN = re.compile(r"(?im)^([ \t]*[\w.]+[ \t]*=[ \t]*)(true|false)\b")

_PATH_KEYS = ("state_dir", "source", "nav", "folder")
_CHOICE_KEYS = ("clock", "protocol", "model", "weights")
# A single item may stand without its brackets.
_LIST_KEYS = ("receiver", "link", "nav", "timing_systems", "commands", "topics", "allowed_hosts", "urls")


def load_config(path: Path) -> Settings:
    text = _read_text(path)
    try:
        if _TOO_DEEP_KEY.search(text):
            raise RecursionError
        return _settings(tomllib.loads(text), path.absolute().parent)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}{syntax_hint(text, str(error))}") from None
    except SettingError as error:
        raise InputError(f"{path}: {error}") from None
    except RecursionError:
        raise InputError(
            f"{path} is not a config: it is nested over the limit of {_MAX_DEPTH} deep"
        ) from None
    except ValueError:
        raise InputError(f"{path} is not a config: a number has thousands of digits") from None


def receiver_from_table(values: dict[str, Any]) -> ReceiverSettings:
    """From Python's values under a config's keys. Raises InputError where a config would be refused."""
    table = _without_blanks(msgspec.to_builtins(values, enc_hook=_as_builtin))
    try:
        return _settings({"receiver": table}, Path()).receivers[0]
    except SettingError as error:
        raise SettingError(error.place[2:], error.problem) from None


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            data = stream.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the config {path}: {error.strerror}") from None
    if len(data) > _MAX_BYTES:
        raise InputError(f"{path} is not a config: it is over the limit of 1 MB")
    text = decode_text(data).rstrip("\x1a")  # old DOS editors end a file with Ctrl-Z
    return _BOOLEAN.sub(lambda match: match[1] + match[2].lower(), text)  # True is a choice too


def _settings(written: dict[str, Any], folder: Path) -> Settings:
    table = _normalised(written, (), folder)
    try:
        settings = msgspec.convert(table, Settings)
    except msgspec.ValidationError as error:
        raise setting_error(error) from None
    check_settings(settings)
    if {"broker", "port"} <= table.get("mqtt", {}).keys():
        raise SettingError(("mqtt", "port"), "is for the embedded broker: put the port in `broker`")
    receivers = tuple(
        msgspec.structs.replace(receiver, given_keys=frozenset(_dotted_keys(given)))
        for receiver, given in zip(settings.receivers, table.get("receiver", ()), strict=True)
    )
    return msgspec.structs.replace(settings, receivers=receivers)


def _normalised(value: Any, place: Place, folder: Path) -> Any:
    """In the one spelling that Settings takes: letter case, lists, and whole paths."""
    if len(place) > _MAX_DEPTH:
        raise RecursionError
    if place and place[-1] in _LIST_KEYS and isinstance(value, str | dict):
        value = [value]
    if isinstance(value, dict):
        return _normalised_table(value, place, folder)
    if isinstance(value, list):
        return [_normalised(item, (*place, at), folder) for at, item in enumerate(value)]
    if isinstance(place[-1], int):
        place = place[:-1]  # an item is named by its list
    if isinstance(value, float) and not math.isfinite(value):
        raise SettingError(place, f"must be a finite number, not {value}")
    return _normalised_text(value, place, folder) if isinstance(value, str) else value


def _normalised_table(written: dict[str, Any], place: Place, folder: Path) -> dict[str, Any]:
    has_signal_names = place[-1:] == ("internal_ns",)
    table = {}
    for name, value in written.items():
        key = name.upper() if has_signal_names else name.lower()
        if key in table:
            raise SettingError((*place, name), "is given twice")
        if key in OWN_FIELDS:
            raise unknown_key(place, key)
        table[key] = _normalised(value, (*place, key), folder)
    return table


def _normalised_text(text: str, place: Place, folder: Path) -> str:
    key = str(place[-1])
    if key in _CHOICE_KEYS:
        return text.strip().lower()
    if key == "timing_systems":
        return text.strip().upper()
    if key in _PATH_KEYS or key.endswith("_file"):
        return _resolved(text, folder, place)
    return text


def _resolved(path: str, folder: Path, place: Place) -> str:
    if not (path := path.strip()) or "\0" in path:
        raise SettingError(place, "is empty, or is not a path")
    is_source = place[-1] == "source"
    if is_source and is_address(path):
        return path
    if place[-2:] == ("counter", "source") and path.lower() == COUNTER_OFF:
        return COUNTER_OFF
    # Unlike pathlib's, this test does not fail on a share that cannot be reached.
    if not os.path.exists(folder / path):  # noqa: PTH110
        if is_source and (mistake := misnamed(path)):
            raise SettingError(place, mistake)
        if is_address(path) or may_hold_login(path):
            raise SettingError(place, "must be a path, not an address or a login")
    # Not resolve(): a by-id symlink must be followed anew at each open.
    return str(folder / (Path.home() / path[2:] if path.startswith("~/") else path))


def _dotted_keys(table: dict[str, Any]) -> Iterator[str]:
    for key, value in table.items():
        yield key
        if isinstance(value, dict):
            yield from (f"{key}.{inner}" for inner in value)


def _as_builtin(value: Any) -> Any:
    """Of a numpy array or number, or else of a path."""
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _without_blanks(table: dict[str, Any]) -> dict[str, Any]:
    """As TOML would have it, which has no None and no tuples."""
    given = {key: list(value) if isinstance(value, tuple) else value for key, value in table.items()}
    return {
        key: _without_blanks(value) if isinstance(value, dict) else value
        for key, value in given.items()
        if value not in (None, "")
    }
