"""One track line, to and from text. Which columns a file has is told by its line of column names."""

import re
from collections.abc import Sequence
from functools import lru_cache
from operator import attrgetter
from typing import Any, NamedTuple, TypeVar

import numpy as np

from triblue.cggtts.model import Line, checksum
from triblue.timing.codes import spelled
from triblue_drivers.arrays import Floats
from triblue_drivers.gnsstime import GPS_ORIGIN_MJD


class LineField(NamedTuple):
    attribute: str
    width: int
    signed: bool = False  # a sign is always written

    @property
    def pattern(self) -> str:
        return f"%+{self.width}d" if self.signed else f"%{self.width}s"


# The columns that count tenths of the attribute's unit.
_TENTHS = {
    "ELV": LineField("elevation_deg", 3),
    "AZTH": LineField("azimuth_deg", 4),
    "REFSV": LineField("refsv_ns", 11, signed=True),
    "SRSV": LineField("srsv_ps_s", 6, signed=True),
    "REFSYS": LineField("refsys_ns", 11, signed=True),
    "SRSYS": LineField("srsys_ps_s", 6, signed=True),
    "DSG": LineField("dsg_ns", 4),
    "MDTR": LineField("mdtr_ns", 4),
    "SMDT": LineField("smdt_ps_s", 4, signed=True),
    "MDIO": LineField("mdio_ns", 4),
    "SMDI": LineField("smdi_ps_s", 4, signed=True),
    "MSIO": LineField("msio_ns", 4),
    "SMSI": LineField("smsi_ps_s", 4, signed=True),
    "ISG": LineField("isg_ns", 3),
}
# For each of them: whether whole seconds are left out, and the numbers that fit. The highest means no value.
_MODULO_SECOND = np.array([name in ("REFSV", "REFSYS") for name in _TENTHS])
_LOWEST = np.array([1 - 10 ** (column.width - 1) for column in _TENTHS.values()])
_NINES = np.array([10 ** (column.width - column.signed) - 1 for column in _TENTHS.values()])
_COLUMNS = _TENTHS | {
    "SAT": LineField("sat", 3),
    "CL": LineField("track_class", 2),
    "MJD": LineField("mjd", 5),
    "STTIME": LineField("start_s", 6),
    "TRKL": LineField("length_s", 4),
    "IOE": LineField("iode", 3),
    "FR": LineField("glonass_channel", 2),
    "HC": LineField("hardware_channel", 2),
    "FRC": LineField("signal", 3),
}
_OLD_NAMES = {"PRN": "SAT", "REFGPS": "REFSYS", "SRGPS": "SRSYS"}
_ALWAYS = (
    "SAT", "CL", "MJD", "STTIME", "TRKL", "ELV", "AZTH", "REFSV", "SRSV", "REFSYS", "SRSYS", "DSG", "IOE",
    "MDTR", "SMDT", "MDIO", "SMDI",
)  # fmt: skip
_MEASURED_IONOSPHERE = ("MSIO", "SMSI", "ISG")
_SINCE_02 = ("FR", "HC", "FRC")
_MAX_COMMENT_WORDS = 8  # more is a second line that has lost its line end
_REMEMBERED_FIELDS = 8192  # most fields recur, and reading them again takes most of the time
_SECOND_TENTHS = 10**10
_INTEGER = re.compile(r"[+-]?[0-9]+")
_SPLIT_SATELLITE = re.compile(r"^\s*([A-Za-z]) ([0-9]) ")

Columns = tuple[str, ...]  # the names before CK
_Tenths = TypeVar("_Tenths", int, Floats)


class BadLine(Exception):
    """The message says why the line cannot be used."""


def parse_columns(names_line: str) -> Columns | None:
    """The columns before CK, or None if they are those of no version."""
    names = tuple(_OLD_NAMES.get(name, name) for name in names_line.upper().split())
    known = (_ALWAYS + ion + late for ion in ((), _MEASURED_IONOSPHERE) for late in ((), _SINCE_02))
    return next((columns for columns in known if names[: len(columns) + 1] == (*columns, "CK")), None)


def parse_line(text: str, columns: Columns) -> tuple[Line, list[str]]:
    """The line and the warnings about it. Raises BadLine."""
    fields, warnings = _verified_fields(text, columns)
    values: dict[str, Any] = {}
    for name, field in zip(columns, fields, strict=True):
        attribute, value = _read_field(name, field)
        values[attribute] = value
        if "*" in field:
            warnings.append(f"{name} is {field}, read as no value")
    line = Line(**values, text=text.rstrip())
    if (line.elevation_deg or 0) > 90 or not 0 <= (line.azimuth_deg or 0) <= 360:
        raise BadLine(f"ELV {line.elevation_deg} and AZTH {line.azimuth_deg} degrees are no direction")
    if line.mjd < GPS_ORIGIN_MJD or line.length_s <= 0:
        raise BadLine(f"MJD {line.mjd} and TRKL {line.length_s} describe no track")
    if _INTEGER.fullmatch(refsys := fields[columns.index("REFSYS")]) and line.refsys_ns not in (
        None,
        int(refsys) / 10,
    ):
        warnings.append("REFSYS is written modulo 1 s, and read as within half a second of zero")
    return line, warnings


def layout_2e(measured_ionosphere: bool) -> Columns:
    return _ALWAYS + _MEASURED_IONOSPHERE * measured_ionosphere + _SINCE_02


def format_lines(lines: Sequence[Line], columns: Columns) -> list[str]:
    """A value that is missing or too large for its columns becomes nines."""
    tenths = _written_tenths(lines)
    by_column = [tenths[name] if name in _TENTHS else _written_plain(lines, name) for name in columns]
    pattern = "".join(f"{_COLUMNS[name].pattern} " for name in columns)
    bodies = [pattern % fields for fields in zip(*by_column, strict=True)]
    return [body + checksum(body) for body in bodies]


def edited_line(line: Line, columns: Columns) -> str:
    """Its `text` with the values that have changed since it was read, and with their checksum."""
    read = parse_line(line.text, columns)[0]
    words = _SPLIT_SATELLITE.sub(r"\g<1>0\2 ", line.text).split()
    tenths, body = _written_tenths([line]), ""
    for name, word in zip(columns, words, strict=False):
        column = _COLUMNS[name]
        is_changed = getattr(line, column.attribute) != getattr(read, column.attribute)
        body += (column.pattern % tenths[name][0] if is_changed else word.rjust(column.width)) + " "
    return " ".join([body + checksum(body), *words[len(columns) + 1 :]])


def _verified_fields(text: str, columns: Columns) -> tuple[list[str], list[str]]:
    """The fields before CK, and warnings. A short comment may follow CK."""
    words = _SPLIT_SATELLITE.sub(r"\g<1>0\2 ", text).split()
    miscount = BadLine(f"it has {len(words)} fields where the column names promise {len(columns) + 1}")
    comment_words = len(words) - len(columns) - 1
    if not 0 <= comment_words <= _MAX_COMMENT_WORDS:
        raise miscount
    *fields, stated = words[: len(columns) + 1]
    computed = checksum(text.rsplit(maxsplit=comment_words)[0][: -len(stated)])
    if stated.upper() == computed:
        return fields, []
    # An editor may have changed blanks or letter case. The sum still shows whether the values are intact.
    restored = "".join(
        (spelled(field) if name == "FRC" else field.upper()).rjust(_COLUMNS[name].width) + " "
        for name, field in zip(columns, fields, strict=True)
    )
    if stated.upper() == checksum(restored):
        return fields, ["blanks or letter case were changed, but the values match the checksum"]
    if comment_words and len(stated) != 2:
        raise miscount
    raise BadLine(f"its checksum is {stated[:8]!r}, but its bytes sum to {computed}")


@lru_cache(maxsize=_REMEMBERED_FIELDS)
def _read_field(name: str, field: str) -> tuple[str, str | int | float | None]:
    """The attribute of a Line, and its value."""
    column = _COLUMNS[name]
    if len(field) > column.width:
        raise BadLine(f"{name} {field!r} overflows its {column.width} columns")
    is_starred = "*" in field and (name in _TENTHS or name in ("IOE", "FR", "HC"))
    return column.attribute, None if is_starred else _value(name, field)


def _value(name: str, field: str) -> str | int | float | None:
    if name == "SAT":
        return _satellite(field)
    if name in ("CL", "FRC"):
        if not (field.isascii() and field.isalnum()):
            raise BadLine(f"{name} {field!r} is no code")
        return spelled(field)
    if not _INTEGER.fullmatch(field):
        raise BadLine(f"{name} {field!r} is not a whole number")
    number = int(field)
    if name == "STTIME":
        if not re.fullmatch(r"([01][0-9]|2[0-3])[0-5][0-9][0-5][0-9]", field.zfill(6)):
            raise BadLine(f"STTIME {field!r} is not a time hhmmss")
        return number // 10_000 * 3600 + number // 100 % 100 * 60 + number % 100
    if name not in _TENTHS:
        return None if (name, number) == ("IOE", 999) else number
    column, digits = _TENTHS[name], field.lstrip("+-")
    if not digits.strip("9") and (len(field) == column.width or len(digits) == column.width - column.signed):
        return None
    return _wrapped(number) / 10


def _satellite(field: str) -> str:
    if re.fullmatch(r"[GRECJSI][0-9]{1,2}", field.upper()):
        return f"{field[0].upper()}{int(field[1:]):02d}"
    if re.fullmatch(r"[01]?[0-9]{1,2}", field):
        return f"{'GR'[int(field) // 100]}{int(field) % 100:02d}"
    raise BadLine(f"SAT {field!r} is no satellite")


def _wrapped(tenths: _Tenths) -> _Tenths:
    """A clock difference says nothing about whole seconds."""
    return (tenths + _SECOND_TENTHS // 2) % _SECOND_TENTHS - _SECOND_TENTHS // 2


def _written_plain(lines: Sequence[Line], name: str) -> list[str] | list[int]:
    if name == "STTIME":
        return [line.sttime for line in lines]
    if name == "IOE":
        return ["999" if line.iode is None or line.iode > 999 else f"{line.iode:03d}" for line in lines]
    return [value or 0 for value in map(attrgetter(_COLUMNS[name].attribute), lines)]


def _written_tenths(lines: Sequence[Line]) -> dict[str, list[int]]:
    """By column, the whole number that each line has there."""
    values_of = attrgetter(*(column.attribute for column in _TENTHS.values()))
    values = np.array(list(map(values_of, lines)), float).reshape(-1, len(_TENTHS))
    with np.errstate(all="ignore"):
        tenths = np.rint(values * 10)
        tenths[:, _MODULO_SECOND] = _wrapped(tenths[:, _MODULO_SECOND])
    written = np.where((tenths >= _LOWEST) & (tenths <= _NINES), tenths, _NINES).astype(np.int64)
    return dict(zip(_TENTHS, written.T.tolist(), strict=True))
