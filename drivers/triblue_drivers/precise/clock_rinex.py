"""The satellites' clocks in clock RINEX 2.00 to 3.04 (J. Ray and W. Gurtner, "RINEX Extensions to Handle
Clock Information"). Version 3.04 has wider names, so fields are found by their order and not their columns.
"""

import re
from array import array
from collections.abc import Iterable, Sequence

import numpy as np

from triblue_drivers.errors import InputError
from triblue_drivers.precise.table import (
    EPOCH_PATTERN,
    ProductHeader,
    SatelliteTable,
    centre_of,
    check_time_system,
    epoch_s,
    tabulated,
)
from triblue_drivers.signals import LIGHT_M_S

_RECORD = re.compile(
    rf"^AS ([A-Z][0-9]{{2}}) +({EPOCH_PATTERN}) +[0-9] *([-+]?[0-9]*\.[0-9]+[EeDd][-+][0-9]{{2}})",
    re.MULTILINE,
)


def clock_header(head: str) -> ProductHeader:
    header, _, records = head.partition("END OF HEADER")
    first = re.search(rf"^A[RS] \S+ +({EPOCH_PATTERN})", records, re.MULTILINE)
    if not first:
        raise InputError("this clock file is cut, or has no clock of a satellite or a station")
    for time_system in _first_words(header, "TIME SYSTEM ID"):
        check_time_system(time_system)
    # The IGS moves its combined clocks to a time scale of its own, and says so only in a comment.
    references = re.findall(r"\bIG[SR]T\b", header) or _first_words(header, "ANALYSIS CLK REF")
    model = re.search(r"(IGS[0-9]{2}).*SYS / PCVS APPLIED", header.upper())
    return ProductHeader(
        centre_of("".join(_first_words(header, "ANALYSIS CENTER"))[:3]),
        epoch_s(first[1]),
        " and ".join(dict.fromkeys(references)) or None,
        model[1] if model else None,
    )


def read_clocks(text: Iterable[str], satellites: Sequence[str]) -> SatelliteTable:
    """Values are the clocks' offsets in metres."""
    column_of = {name: column for column, name in enumerate(satellites)}
    times_s, columns, clocks_s = array("d"), array("l"), array("d")
    for piece in text:
        for name, epoch, clock_s in _RECORD.findall(piece):
            if name in column_of:
                times_s.append(epoch_s(epoch))
                columns.append(column_of[name])
                clocks_s.append(float(clock_s.upper().replace("D", "E")))
    return tabulated(times_s, columns, np.array(clocks_s) * LIGHT_M_S, len(satellites))


def _first_words(header: str, label: str) -> list[str]:
    lines = (line[:60].split() for line in header.split("\n") if label in line[60:])
    return [words[0] for words in lines if words]
