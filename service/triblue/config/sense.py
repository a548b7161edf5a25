"""Whether a number or a signal's name can be meant, in a config or a flag alike.

A value that is a thousand or a billion times off gives a wrong time and no other sign, so it is refused with
its likely meaning. Each function returns the rest of a sentence that names the value, or None if all is well.
"""

import re
from datetime import date
from typing import NamedTuple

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


_DELAY = Limits(-_MAX_DELAY_NS, _MAX_DELAY_NS, "ns", least=0.001)
_CLOCK_STEP = Limits(0.01, 1e9, "ns")
_SIZE = Limits(0, 1e8, "MB")
_AGE = Limits(0, 36_600, "days")
_ALARM_DELAY = Limits(0, 86_400, "s")
# By config key. The settings' own types hold the limits that need no explaining.
LIMITS = {
    "internal_ns": _DELAY,
    "cable_ns": _DELAY._replace(low=0),
    "reference_ns": _DELAY,
    "delay_ns": _DELAY,
    "pulse_advance_ns": _DELAY,
    "clock_jump_ns": _CLOCK_STEP,
    "step_alarm_ns": _CLOCK_STEP,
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


def number_problem(key: str, value: float) -> str | None:
    if (limits := LIMITS.get(key)) is None:
        return None

    def fits(number: float) -> bool:
        return limits.low <= number <= limits.high and (number == 0 or abs(number) >= limits.least)

    if fits(value):
        return None
    for other_unit, factor in _OTHER_UNITS.get(limits.unit, ()):
        if value * factor != 0 and fits(value * factor):
            return f"is in {limits.unit}, and {value:g} looks like {other_unit}: write {value * factor:.10g}"
    bounds = f"from {limits.low:.10g} to {limits.high:.10g} {limits.unit}".rstrip()
    if limits.low <= value <= limits.high:
        bounds = f"0, or of a size from {limits.least:g} {limits.unit}".rstrip()
    return f"must be {bounds}, not {value:g}"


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
