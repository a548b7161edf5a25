"""Reads the values of flags as people type them, and refuses those that cannot be meant."""

import math
import re
from datetime import date

from triblue.config import sense
from triblue_drivers.counter import COUNTER_OFF
from triblue_drivers.errors import InputError


def parse_day(text: str) -> date:
    try:
        day = date.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"--date must be a date such as 2024-05-03, not {text!r}") from None
    _refuse(f"--date {day}", sense.day_problem(day))
    return day


def _refuse(flag: str, problem: str | None) -> None:
    if problem:
        raise InputError(f"{flag} {problem}")


def check_number(value: float, flag: str, limits: sense.Limits) -> None:
    """Refuses NaN too, which typer's own limits let through."""
    _refuse(flag, sense.number_problem(value, limits))


def _sensible(text: str | float, flag: str, key: str) -> float:
    """Within the limits of the config's key."""
    value = parse_number(text, flag)
    check_number(value, flag, sense.LIMITS[key])
    return value


def checked_number(key: str, flag: str, value: float | None) -> dict[str, float]:
    """The value under its dotted key, or nothing if the flag was not given."""
    if value is None:
        return {}
    _sensible(value, flag, key.rpartition(".")[2])
    return {key: value}


def parse_counter_source(text: str) -> str:
    if not (source := text.strip()):
        raise InputError("--counter needs a serial device, tcp://host:port, OpenTTP's logs, or off")
    return COUNTER_OFF if source.lower() == COUNTER_OFF else source


def parse_number(text: str | float, option: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    comma = "; write a decimal point, not a comma" if re.fullmatch(r"-?\d+,\d+", str(text)) else ""
    raise InputError(f"{option} needs a number, not {text!r}{comma}")


def _listed(text: str) -> list[str]:
    return re.split(r"\s*,\s*|\s+", text.strip().strip("[]()").strip())


def parse_antenna_offset_m(text: str) -> tuple[float, float, float]:
    parts = _listed(text)
    if len(parts) not in (1, 3):
        raise InputError(f"--antenna-offset needs a height, or up,east,north, in metres, not {text!r}")
    up_m, east_m, north_m = (parse_number(part, "--antenna-offset") for part in [*parts, "0", "0"][:3])
    for offset_m in up_m, east_m, north_m:
        check_number(offset_m, "--antenna-offset", sense.LIMITS["antenna_offset_m"])
    return up_m, east_m, north_m


def parse_position_m(text: str) -> tuple[float, float, float]:
    parts = _listed(text)
    if len(parts) != 3:
        raise InputError(f"--position needs three numbers, X,Y,Z in metres, not {text!r}")
    x_m, y_m, z_m = (parse_number(part, "--position") for part in parts)
    _refuse(f"--position {text}", sense.position_problem((x_m, y_m, z_m)))
    return x_m, y_m, z_m


def parse_signal_delay_ns(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    name = name.strip().upper()
    if not name or not value:
        raise InputError(f"--delay needs a system, a signal and nanoseconds, as in G1C=33.5, not {text!r}")
    _refuse(f"--delay {name}", sense.signal_problem(name))
    return name, _sensible(value, f"--delay {name}", "internal_ns")
