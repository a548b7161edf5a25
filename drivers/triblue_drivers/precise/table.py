"""What orbit and clock files have in common: a header, and values by epoch and satellite."""

from collections.abc import Sequence
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from triblue_drivers.arrays import Floats
from triblue_drivers.errors import InputError
from triblue_drivers.gnsstime import GpsTime

EPOCH_PATTERN = r"[0-9]{4}(?: +[0-9]+){4} +[0-9]+\.[0-9]*"
# Some centres sign their orbits with the institute's name, and their clocks with the centre's.
_CENTRE_BY_AGENCY = {"AIUB": "COD", "ESOC": "ESA", "CNES": "GRG", "WUM": "WHU"}


class ProductHeader(NamedTuple):
    centre: str
    first_s: float  # GPS seconds since 1980
    reference: str | None  # the clock or time scale that the satellites' clocks are given against
    antenna_model: str | None  # such as IGS20


class SatelliteTable(NamedTuple):
    time_s: Floats  # GPS seconds since 1980, rising
    values: Floats  # [epoch, satellite, ...], for the satellites that were asked for. Missing is NaN


def centre_of(agency: str) -> str:
    name = agency.strip().upper()
    return _CENTRE_BY_AGENCY.get(name, name[:3])


@lru_cache(maxsize=16)
def epoch_s(text: str) -> float:
    """GPS seconds since 1980, of text that fits EPOCH_PATTERN."""
    try:
        year, month, day, hour, minute, second = text.split()
        second_of_day = int(hour) * 3600 + int(minute) * 60 + float(second)
        return GpsTime.from_date(date(int(year), int(month), int(day)), second_of_day).total_s()
    except (ValueError, OverflowError):
        raise InputError(f"it is damaged: {text.strip()!r} is no date and time") from None


def check_time_system(name: str) -> None:
    """Galileo's time is within nanoseconds of GPS's, which is nothing to an epoch's tag."""
    if name not in ("GPS", "GAL"):
        raise InputError(f"its epochs are in {name} time, and only products in GPS time are read")


def tabulated(
    times_s: Sequence[float], columns: Sequence[int], values: Floats, satellites: int
) -> SatelliteTable:
    """From records in any order."""
    time_s, row = np.unique(times_s, return_inverse=True)
    if not len(time_s):
        raise InputError("it has no record of the satellites that are used")
    table = np.full((len(time_s), satellites, *values.shape[1:]), np.nan)
    table[row, np.array(columns)] = values
    return SatelliteTable(time_s, table)
