"""Whether a number or a signal's name can be meant, in a config or a flag alike.

A value that is a thousand or a billion times off gives a wrong time and no other sign, so it is refused with
its likely meaning. Each function returns the rest of a sentence that names the value, or None if all is well.
"""

import math
import re
from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

import msgspec

from triblue.config.settings import Place, Section
from triblue_drivers.earth import on_earth

_GPS_ORIGIN = date(1980, 1, 6)
_LAST_DAY = date(2099, 12, 31)
_YEAR_S = 31_622_400.0
_MAX_DELAY_NS = 9999.9  # what a CGGTTS header can hold, and 2 km of cable


class Limits(NamedTuple):
    low: float
    high: float
    unit: str
    least: float = 0.0  # the smallest size that a value other than 0 can mean
    excluded: float | None = None  # `low` or `high`, if that bound itself is refused

    def allow(self, value: float) -> bool:
        is_inside = self.low <= value <= self.high and value != self.excluded
        return is_inside and (value == 0 or abs(value) >= self.least)

    def __str__(self) -> str:
        above = "above " if self.excluded == self.low else ""
        below = "below " if self.excluded == self.high else ""
        return f"from {above}{self.low:.10g} to {below}{self.high:.10g} {self.unit}".rstrip()


_DELAY = Limits(-_MAX_DELAY_NS, _MAX_DELAY_NS, "ns", least=0.001)
_DELAY_SIGMA = Limits(0, 1000, "ns", least=0.001)
_CLOCK_STEP = Limits(0.01, 1e9, "ns")
_SIZE = Limits(0, 1e8, "MB", excluded=0)
_AGE = Limits(0, 36_600, "days", excluded=0)
_ALARM_DELAY = Limits(0, 86_400, "s")
# By config key. A flag has the limits of its key.
LIMITS = {
    "internal_ns": _DELAY,
    "cable_ns": _DELAY._replace(low=0),
    "reference_ns": _DELAY,
    "counter_offset_ns": _DELAY,
    "delay_ns": _DELAY,
    "pulse_advance_ns": _DELAY,
    "internal_sigma_ns": _DELAY_SIGMA,
    "cable_sigma_ns": _DELAY_SIGMA,
    "reference_sigma_ns": _DELAY_SIGMA,
    "position_sigma_m": Limits(0, 100, "m"),
    "antenna_offset_m": Limits(-10, 10, "m"),
    "clock_jump_ns": _CLOCK_STEP,
    "step_alarm_ns": _CLOCK_STEP,
    "max_offset_ns": _CLOCK_STEP,
    "max_frequency_offset": Limits(1e-16, 1e-4, ""),
    "spike_floor_m": Limits(0.01, 1000, "m"),
    "spike_sigmas": Limits(1, 1000, ""),
    "cn0_fall_db": Limits(0.5, 60, "dB"),
    "multipath_on_delay_s": _ALARM_DELAY,
    "signal_on_delay_s": _ALARM_DELAY,
    "off_delay_s": _ALARM_DELAY,
    "no_data_s": Limits(0.1, _YEAR_S, "s"),
    "publish_interval_s": Limits(0, 86_400, "s"),
    "history_max_mb": _SIZE,
    "max_size_mb": _SIZE,
    "max_age_days": _AGE,
    "speed": Limits(0, 1e9, "", least=0.001),
    "mask_deg": Limits(0, 90, "degrees", excluded=90),
    "window_s": Limits(60, 86_400, "s"),
    "shortest_track_s": Limits(60, 780, "s"),
    "baud": Limits(50, 12_000_000, ""),
    "port": Limits(1, 65_535, ""),
    "most_per_hour": Limits(1, math.inf, ""),
}
# What people give in place of a key's unit, and how many of that unit it holds.
_OTHER_UNITS = {
    "ns": (("seconds", 1e9), ("picoseconds", 1e-3)),
    "s": (("milliseconds", 1e-3),),
    "days": (("seconds", 1 / 86_400),),
    "m": (("millimetres", 1e-3),),
    "MB": (("bytes", 1e-6),),
}
# CGGTTS names and RINEX 2 observation types, as calibration reports have them.
_SIGNAL_BY_OTHER_NAME = {
    "C1": "G1C", "L1C": "G1C", "P1": "G1W", "L1P": "G1W", "P2": "G2W", "L2P": "G2W",
    "C2": "G2L", "L2C": "G2L", "C5": "G5Q", "L5C": "G5Q", "L5": "G5Q",
    "E1": "E1C", "E5A": "E5Q", "E5B": "E7Q", "B1I": "C2I", "B3I": "C6I",
}  # fmt: skip


def number_problem(value: float, limits: Limits) -> str | None:
    if limits.allow(value):
        return None
    if math.inf > abs(value) > 1e300:  # a whole number may be too large to multiply or print as a float
        return f"must be {limits}"
    for other_unit, factor in _OTHER_UNITS.get(limits.unit, ()):
        if value * factor != 0 and limits.allow(value * factor):
            return f"is in {limits.unit}, and {value:g} looks like {other_unit}: write {value * factor:.10g}"
    if limits.low <= value and 0 < abs(value) < limits.least:
        least = f"{limits.least:g} {limits.unit}".rstrip()
        return f"must be 0, or of a size from {least}, not {value:g}"
    return f"must be {limits}, not {value:g}"


def number_problems(section: Section, place: Place = ()) -> Iterator[tuple[Place, str | None]]:
    """For each number in this section and in those below it."""
    for field in msgspec.structs.fields(section):
        key, value = field.encode_name, getattr(section, field.name)
        if isinstance(value, Section):
            yield from number_problems(value, (*place, key))
        elif isinstance(value, dict):
            for name, delay_ns in value.items():
                yield (*place, key, name), signal_problem(name) or number_problem(delay_ns, LIMITS[key])
        elif key in LIMITS and value is not None:
            for number in value if isinstance(value, tuple) else (value,):
                yield (*place, key), number_problem(number, LIMITS[key])
        elif isinstance(value, tuple):
            for at, item in enumerate(value):
                if isinstance(item, Section):
                    yield from number_problems(item, (*place, key, at))


def signal_problem(name: str) -> str | None:
    """For the name of a delay: a system's letter and a signal that RINEX defines for that system."""
    from triblue_drivers.signals import SYSTEM_NAMES, is_defined

    if re.fullmatch(r"[GRECJSI][1-9][A-Z]", name) and is_defined(name[0], name[1:]):
        return None
    problem = "is not a system and a signal, such as G1C"
    if name in _SIGNAL_BY_OTHER_NAME:
        return f"{problem}: did you mean {_SIGNAL_BY_OTHER_NAME[name]}?"
    # With or without a system, people write RINEX's observation type, whose C stands for code.
    typed = re.fullmatch(r"(?:([GRECJSI])[ :_]?(?=[CL][1-9]))?[CL]?([1-9][A-Z])", name)
    meant = (
        [system + typed[2] for system in typed[1] or "GE" if is_defined(system, typed[2])] if typed else []
    )
    if re.fullmatch(r"[GRECJSI][0-9][A-Z]", name):
        problem = f"names {SYSTEM_NAMES[name[0]]}, which has no signal {name[1:]} in RINEX"
    return f"{problem}: did you mean {' or '.join(meant)}?" if meant else problem


def position_problem(position_m: tuple[float, float, float]) -> str | None:
    if on_earth(position_m):
        return None
    x, y, z = position_m
    problem = "is not on the Earth's surface"
    units = ("kilometres", 1e3), ("centimetres", 1e-2), ("millimetres", 1e-3)
    if unit := next((name for name, each_m in units if on_earth((x * each_m, y * each_m, z * each_m))), None):
        problem += f", and looks like {unit}"
    elif 0 < max(abs(x), abs(y)) <= 360:
        problem += ", and looks like latitude, longitude and height"
    return f"{problem}: give Earth-fixed X, Y, Z in metres"


def day_problem(day: date) -> str | None:
    if day < _GPS_ORIGIN:
        return f"is before GPS time began, on {_GPS_ORIGIN}"
    return f"is after {_LAST_DAY}: check the year" if day > _LAST_DAY else None
