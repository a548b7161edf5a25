"""The config as text: reading it however it was saved, hints for its syntax, and the line of a key."""

import re
from pathlib import Path

from triblue.config.checks import Place
from triblue_drivers.errors import InputError
from triblue_drivers.files.text import decode_text, marked_encoding

_MAX_BYTES = 1_000_000
_BOOLEAN = re.compile(r"(?im)^([ \t]*[\w.]+[ \t]*=[ \t]*)(true|false)\b")


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            data = stream.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the config {path}: {error.strerror}") from None
    if len(data) > _MAX_BYTES:
        raise InputError(f"{path} is not a config: it is over the limit of 1 MB")
    # Line by line, so that one comment pasted in Latin-1 does not garble the UTF-8 names on other lines.
    parts = [data] if marked_encoding(data) else data.splitlines(keepends=True)
    text = "".join(map(decode_text, parts)).rstrip("\x1a")  # old DOS editors end a file with Ctrl-Z
    return _BOOLEAN.sub(lambda match: match[1] + match[2].lower(), text)


def syntax_hint(text: str, error: str) -> str:
    """Never quotes the line, which may hold a password."""
    found = re.search(r"at line (\d+)", error)
    line = text.rstrip().split("\n")[-1] if found is None else text.split("\n")[int(found[1]) - 1]
    if table := re.match(r"(?i)\s*\[(receiver|link)\]", line):
        return f"; head each of several with [[{table[1]}]]"
    if re.search(r'"[^"]*\\', line):
        return "; put text with a backslash in 'single quotes'"
    if re.match(r"\s*\w+:", line):
        return '; write key = "value"'
    if re.search("[“”„‘’]", line):
        return '; write straight quotes, as in "text"'
    if "\xa0" in line:
        return "; the line has a no-break space"
    if re.search(r"=\s*-?\d+,\d", line):
        return "; write a decimal point, not a comma"
    if re.search(r"=\s*[A-Za-z/]", line):
        return "; text needs quotes around it"
    return ""


def line_number(text: str, place: Place) -> int | None:
    """The line of the key at `place`, or else of the nearest table or key that holds it."""
    wanted = tuple(part.lower() if isinstance(part, str) else part for part in place)
    index_by_list: dict[str, int] = {}
    table: Place = ()
    best: tuple[int, int | None] = (0, None)
    for number, line in enumerate(text.lower().split("\n"), start=1):
        if header := re.match(r"\s*\[(\[?)([^\[\],]+)\]", line):
            first, *rest = _dotted(header[2])
            if first in ("receiver", "link") and not (rest and first in index_by_list):
                index_by_list[first] = index_by_list.get(first, -1) + 1
            here = table = (first, index_by_list[first], *rest) if first in index_by_list else (first, *rest)
        elif key := re.match(r"\s*([^=#]+)=", line):
            here = (*table, *_dotted(key[1]))
        else:
            continue
        depth = min(len(here), len(wanted))
        if here[:depth] == wanted[:depth] and depth > best[0]:
            best = (depth, number)
    return best[1]


def _dotted(key: str) -> list[str]:
    return [part.strip().strip("\"'") for part in key.split(".")]
