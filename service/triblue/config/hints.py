"""Puts what tomllib and msgspec refuse into the words of someone who writes a config."""

import difflib
import re
from collections.abc import Iterator

import msgspec
from msgspec import inspect

from triblue.config.checks import SettingError
from triblue.config.settings import OWN_FIELDS, Place, Settings

# By a pattern in the line that tomllib refuses. The first that fits is given.
_SYNTAX_HINTS = {
    "\0": "the line has zero bytes, as in UTF-16 without a byte-order mark: save the file as UTF-8",
    r"(?i)^\s*\[receiver\]": "head each of several with [[receiver]]",
    r"(?i)^\s*\[link\]": "head each of several with [[link]]",
    r'"[^"]*\\': "put text with a backslash in 'single quotes'",
    r"^\s*\w+:": 'write key = "value"',
    "[“”„‘’]": 'write straight quotes, as in "text"',
    "\xa0": "the line has a no-break space",
    r"=\s*-?\d+,\d": "write a decimal point, not a comma",
    r"=\s*[A-Za-z/]": "text needs quotes around it",
}
_OTHER_WORDS = {"device": "source", "port": "source", "path": "source", "host": "broker", "url": "broker"}
_FORM_BY_KEY = {
    "receiver": "a table, headed [[receiver]]",
    "link": "a table, headed [[link]]",
    "lab_code": "two letters or digits in quotes",
    "receiver_code": "two letters or digits in quotes",
    "timing_systems": 'a list of "G", "E", "C" and "J"',
}
_FORM_BY_TYPE = {
    inspect.IntType: "a whole number without quotes",
    inspect.FloatType: "a number without quotes",
    inspect.StrType: "text in quotes",
    inspect.BoolType: "true or false",
    inspect.DateType: "a date such as 2024-05-03",
    inspect.TupleType: "a list of three numbers, [X, Y, Z]",
    inspect.VarTupleType: 'a list of texts, as in ["a", "b"]',
    inspect.DictType: "a table of numbers, such as { G1C = 33.5 }",
}


def syntax_hint(text: str, error: str) -> str:
    """Never quotes the line, which may hold a password."""
    found = re.search(r"at line (\d+)", error)
    line = text.rstrip().split("\n")[-1] if found is None else text.split("\n")[int(found[1]) - 1]
    return next((f"; {hint}" for pattern, hint in _SYNTAX_HINTS.items() if re.search(pattern, line)), "")


def setting_error(error: msgspec.ValidationError) -> SettingError:
    """msgspec's message ends with the place, as in `$.receiver[0].baud`, unless that is the top."""
    problem, _, path = str(error).partition(" - at `$")
    place = tuple(key or int(index) for key, index in re.findall(r"\.(\w+)|\[(\d+)\]", path))
    if unknown := re.fullmatch(r"(?s)Object contains unknown field `(.*)`", problem):
        return unknown_key(place, unknown[1])
    if missing := re.fullmatch(r"Object missing required field `(.*)`", problem):
        return SettingError((*place, missing[1]), "is missing")
    if isinstance(place[-1], int):
        place = place[:-1]  # an item is named by its list
    # The value is not quoted back, since it may be a misplaced secret.
    return SettingError(place, f"must be {_form(_dotted(place))}")


def unknown_key(table: Place, key: str) -> SettingError:
    return SettingError((*table, key), f"is not a known key: {_suggestion(_dotted(table), key)}")


def _suggestion(table: str, key: str) -> str:
    places = [dotted.rpartition(".") for dotted in _TYPE_BY_KEY]
    known = [name for home, _, name in places if home == table]
    homes = [home for home, _, name in places if name == key]
    if key == "password":
        return "give password_file or password_env"
    if _OTHER_WORDS.get(key) in known:
        return f"did you mean {_OTHER_WORDS[key]}?"
    if len(homes) == 1:
        return f"it belongs under [{homes[0]}]" if homes[0] else "it belongs at the top, before any table"
    # People leave out a unit, or spell a name out.
    close = [name for name in known if name.startswith(f"{key}_") or key.startswith(name)]
    close += difflib.get_close_matches(key, known, n=1)
    return f"did you mean {close[0]}?" if close else f"the keys here are {', '.join(known)}"


def _form(dotted_key: str) -> str:
    """What the key's value must look like."""
    kind, key = _TYPE_BY_KEY[dotted_key], dotted_key.rpartition(".")[2]
    if key in _FORM_BY_KEY:
        return _FORM_BY_KEY[key]
    if dotted_key == "receiver.rinex.name":
        return 'four letters or digits, two digits and a country, as in "NIST00USA"'
    if isinstance(kind, inspect.StructType):
        return f"a table, headed [{dotted_key}]"
    if isinstance(kind, inspect.LiteralType):
        return "one of " + ", ".join(f'"{choice}"' for choice in kind.values)
    return _FORM_BY_TYPE[type(kind)]


def _dotted(place: Place) -> str:
    return ".".join(part for part in place if isinstance(part, str))


def _keys(table: inspect.Type, prefix: str = "") -> Iterator[tuple[str, inspect.Type]]:
    """Each key in and below a table, such as `receiver.baud`, with its type."""
    if isinstance(table, inspect.VarTupleType):
        table = table.item_type
    for field in table.fields if isinstance(table, inspect.StructType) else ():
        # A union's other type is None, which TOML cannot say.
        kind = field.type.types[0] if isinstance(field.type, inspect.UnionType) else field.type
        if field.name not in OWN_FIELDS:
            yield prefix + field.encode_name, kind
            yield from _keys(kind, f"{prefix}{field.encode_name}.")


_TYPE_BY_KEY = dict(_keys(inspect.type_info(Settings)))
