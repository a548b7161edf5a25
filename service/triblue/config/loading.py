"""Reads the TOML config into Settings. A fault is one InputError with the file, the line and the key.

Keys and choices may be in any letter case. Relative paths start from the config's folder.
"""

import difflib
import math
import os
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args, get_origin

import msgspec
from msgspec import inspect

from triblue.config.checks import Place, SettingError, check_settings
from triblue.config.settings import ReceiverSettings, Section, Settings
from triblue.config.text import line_number, read_text, syntax_hint
from triblue_drivers.counter import COUNTER_OFF
from triblue_drivers.errors import InputError
from triblue_drivers.transports.address import is_address, may_hold_login
from triblue_drivers.transports.devices import misnamed

_PATH_KEYS = ("state_dir", "source", "nav", "folder")
_OTHER_WORDS = {"device": "source", "port": "source", "path": "source", "host": "broker", "url": "broker"}
_FORM_BY_KEY: dict[str | int, str] = {
    "lab_code": "two letters or digits in quotes",
    "receiver_code": "two letters or digits in quotes",
    "name": 'four letters or digits, two digits and a country, as in "NIST00USA"',
}


def load_config(path: Path) -> Settings:
    text = read_text(path)
    try:
        table = _section(tomllib.loads(text), Settings, (), path.absolute().parent)
        settings = msgspec.convert(table, Settings)
        check_settings(settings)
        if {"broker", "port"} <= table.get("mqtt", {}).keys():
            raise SettingError(("mqtt", "port"), "is for the embedded broker: put the port in `broker`")
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}{syntax_hint(text, str(error))}") from None
    except SettingError as error:
        line = line_number(text, error.place)
        raise InputError(f"{path}{f', line {line}' if line else ''}: {error}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} is not a config: a value is nested too deeply or is too long") from None
    return settings


def receiver_from_table(values: dict[str, Any]) -> ReceiverSettings:
    """From Python's values under a config's keys. Raises InputError where a config would be refused."""
    try:
        given = msgspec.to_builtins(values, enc_hook=_as_builtin)
        table = _section(_without_blanks(given), ReceiverSettings, (), Path())
        receiver = msgspec.convert(table, ReceiverSettings)
        check_settings(Settings(receivers=(receiver,)))
    except SettingError as error:
        place = error.place[2:] if error.place[0] == "receiver" else error.place
        raise SettingError(place, error.problem) from None
    return receiver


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


def _section(table: Any, section: type[Section], place: Place, folder: Path) -> dict[str, Any]:
    if not isinstance(table, dict):
        header = ".".join(part for part in place if isinstance(part, str))
        raise SettingError(place, f"must be a table, headed [{header}]")
    fields = {field.encode_name: field for field in msgspec.structs.fields(section)}
    fields.pop("given_keys", None)
    checked: dict[str, Any] = {}
    for written, value in table.items():
        key = written.lower()
        if key not in fields:
            raise SettingError((*place, written), f"is not a known key{_suggestion(key, list(fields))}")
        if key in checked:
            raise SettingError((*place, written), "is given twice")
        checked[key] = _value(value, fields[key].type, (*place, key), folder)
    for key, field in fields.items():
        if field.required and key not in checked:
            raise SettingError((*place, key), "is missing")
    return checked | {"given_keys": set(_dotted_keys(checked))} if section is ReceiverSettings else checked


def _dotted_keys(table: dict[str, Any]) -> Iterator[str]:
    for key, value in table.items():
        yield key
        if isinstance(value, dict):
            yield from (f"{key}.{inner}" for inner in value)


def _suggestion(key: str, known: list[str]) -> str:
    if key == "password":
        return ": give password_file or password_env"
    if _OTHER_WORDS.get(key) in known:
        return f": did you mean {_OTHER_WORDS[key]}?"
    if len(homes := list(_homes(key, Settings, ()))) == 1:
        return f": it belongs {f'under [{homes[0]}]' if homes[0] else 'at the top, before any table'}"
    close = difflib.get_close_matches(key, known, n=1)
    # People leave out a unit, or spell a name out.
    close = [each for each in known if each.startswith(f"{key}_") or key.startswith(each)] + close
    return f": did you mean {close[0]}?" if close else f": the keys here are {', '.join(known)}"


def _homes(key: str, section: type[Section], table: tuple[str, ...]) -> Iterator[str]:
    """The tables that have this key."""
    for field in msgspec.structs.fields(section):
        if field.encode_name == key:
            yield ".".join(table)
        for kind in filter(_is_section, (field.type, *get_args(field.type))):
            yield from _homes(key, kind, (*table, field.encode_name))


def _is_section(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, Section)


def _value(value: Any, kind: Any, place: Place, folder: Path) -> Any:
    if _is_section(kind):
        return _section(value, kind, place, folder)
    if get_origin(kind) is tuple and _is_section(item := get_args(kind)[0]):
        tables = value if isinstance(value, list) else [value]
        return [_section(table, item, (*place, at), folder) for at, table in enumerate(tables)]
    if get_origin(kind) is dict and isinstance(value, dict):
        by_name = {
            name.upper(): _value(each, get_args(kind)[1], (*place, name), folder)
            for name, each in value.items()
        }
        if len(by_name) < len(value):
            raise SettingError(place, "names a signal twice")
        return by_name
    value = _leaf(value, kind, place)
    if place[-1] in _PATH_KEYS or str(place[-1]).endswith("_file"):
        if isinstance(value, tuple):
            return [_resolved(each, folder, place) for each in value]
        return _resolved(value, folder, place)
    return value


def _leaf(value: Any, kind: Any, place: Place) -> Any:
    info = inspect.type_info(kind)
    if isinstance(info, inspect.UnionType):
        info = info.types[0]  # the other is None, which TOML cannot say
    if isinstance(value, str) and isinstance(info, inspect.LiteralType):
        value = value.strip().lower()
    elif isinstance(value, str) and isinstance(info, inspect.VarTupleType):
        value = [value]
    if place[-1] == "timing_systems" and isinstance(value, list):
        value = [str(each).strip().upper() for each in value]
    for each in value if isinstance(value, list) else [value]:
        if isinstance(each, float) and not math.isfinite(each):
            raise SettingError(place, f"must be a finite number, not {each}")
    try:
        return msgspec.convert(value, kind)
    except msgspec.ValidationError:
        # Text is quoted back only where it cannot be a misplaced secret.
        harmless = isinstance(value, int | float) or isinstance(info, inspect.LiteralType)
        raise SettingError(
            place, f"must be {_wanted(info, place[-1])}{f', not {value!r}' * harmless}"
        ) from None


def _wanted(info: inspect.Type, key: str | int) -> str:
    if isinstance(info, inspect.IntType | inspect.FloatType):
        limits = (("above", info.gt), ("at least", info.ge), ("below", info.lt), ("at most", info.le))
        bounds = " and ".join(f"{words} {limit:.10g}" for words, limit in limits if limit is not None)
        number = "a whole number" if isinstance(info, inspect.IntType) else "a number"
        return f"{number} without quotes{f', {bounds}' if bounds else ''}"
    if isinstance(info, inspect.LiteralType):
        return "one of " + ", ".join(f'"{choice}"' for choice in info.values)
    if key == "timing_systems":
        return 'a list of "G", "E", "C" and "J"'
    if isinstance(info, inspect.StrType):
        return _FORM_BY_KEY[key] if info.pattern else "text in quotes"
    return {
        inspect.BoolType: "true or false",
        inspect.DateType: "a date such as 2024-05-03",
        inspect.TupleType: "a list of three numbers, [X, Y, Z]",
        inspect.VarTupleType: 'a list of texts, as in ["a", "b"]',
        inspect.DictType: "a table such as { G1C = 33.5 }",
    }[type(info)]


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
