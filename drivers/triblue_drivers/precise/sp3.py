"""SP3 orbit files, versions a to d (S. Hilla, "The Extended Standard Product 3 Orbit Format")."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from triblue_drivers.errors import InputError
from triblue_drivers.precise.table import (
    ProductHeader,
    SatelliteTable,
    centre_of,
    check_time_system,
    epoch_s,
    tabulated,
)
from triblue_drivers.signals import LIGHT_M_S

_NO_CLOCK_US = 999_999.0
_RECORD_LENGTH = 60  # without the optional sigmas and flags


def sp3_header(head: str) -> ProductHeader:
    first_line = head.lstrip("\n").partition("\n")[0]
    if (time_system := re.search(r"^%c.{7}(...)", head, re.MULTILINE)) and time_system[1] != "ccc":
        check_time_system(time_system[1])
    comments = " ".join(re.findall(r"^/\*.*", head, re.MULTILINE)).upper()
    scale, model = re.search(r"\bIG[SR]T\b", comments), re.search(r"PCV:(IGS[0-9]{2})", comments)
    return ProductHeader(
        centre_of(first_line[56:60]),
        epoch_s(first_line[3:31]),
        scale[0] if scale else None,
        model[1] if model else None,
    )


def read_sp3(text: Iterable[str], satellites: Sequence[str]) -> SatelliteTable:
    """Values are x, y and z of the centre of mass, and the clock, all in metres.

    What the file marks as predicted, or as disturbed by a manoeuvre, is missing.
    """
    column_of = {name: column for column, name in enumerate(satellites)}
    time_s, times_s, columns, records = None, [], [], []
    for line in (line for piece in text for line in piece.split("\n")):
        if line.startswith("* "):
            time_s = epoch_s(line[1:31])
        elif line.startswith("P") and time_s is not None and (name := _satellite(line)) in column_of:
            times_s.append(time_s)
            columns.append(column_of[name])
            records.append(_record_m(line))
    return tabulated(times_s, columns, np.array(records), len(satellites))


def _satellite(line: str) -> str:
    """Version a has only GPS, and no letter for it."""
    return line[1:2].replace(" ", "G") + line[2:4].replace(" ", "0")


def _record_m(line: str) -> tuple[float, float, float, float]:
    if len(line) < _RECORD_LENGTH:
        raise InputError(f"it is cut or damaged at {line!r}")
    try:
        x_km, y_km, z_km, clock_us = (float(line[start : start + 14]) for start in (4, 18, 32, 46))
    except ValueError:
        raise InputError(f"it is damaged at {line.strip()!r}") from None
    if x_km == y_km == z_km == 0 or line[78:79] == "M" or line[79:80] == "P":
        x_km = y_km = z_km = np.nan
    if clock_us >= _NO_CLOCK_US or line[75:76] == "P":
        clock_us = np.nan
    return x_km * 1e3, y_km * 1e3, z_km * 1e3, clock_us * 1e-6 * LIGHT_M_S
