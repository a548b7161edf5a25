"""The options that every command that processes observations shares."""

import math
import re
from datetime import date
from pathlib import Path
from typing import Annotated

import typer
from msgspec.structs import replace

from triblue.settings import ReceiverSettings
from triblue_drivers.errors import InputError

Nav = Annotated[
    list[Path] | None, typer.Option("--nav", metavar="FILE", help="A file with ephemerides. Repeatable.")
]
Position = Annotated[
    str | None, typer.Option("--position", metavar="X,Y,Z", help="Antenna, Earth-fixed metres.")
]
Mask = Annotated[float | None, typer.Option("--mask", metavar="DEG", help="Elevation mask.  [default: 10]")]
Day = Annotated[
    str | None, typer.Option("--date", metavar="YYYY-MM-DD", help="Date of a stream that carries no week.")
]
Delay = Annotated[
    list[str] | None,
    typer.Option("--delay", metavar="G1C=NS", help="Internal delay of a signal. Repeatable."),
]
CableDelay = Annotated[float | None, typer.Option("--cable-delay", metavar="NS", help="Antenna cable delay.")]
RefDelay = Annotated[float | None, typer.Option("--ref-delay", metavar="NS", help="Reference cable delay.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]


def receiver_settings(
    base: ReceiverSettings | None = None,
    *,
    nav: list[Path] | None = None,
    position: str | None = None,
    mask_deg: float | None = None,
    day: str | None = None,
    delays: list[str] | None = None,
    cable_delay_ns: float | None = None,
    ref_delay_ns: float | None = None,
) -> ReceiverSettings:
    """`base`, or the defaults, with the options that were given laid over it."""
    settings = base or ReceiverSettings()
    if mask_deg is not None and not 0 <= mask_deg < 90:
        raise InputError(f"--mask must be from 0 to below 90 degrees, not {mask_deg:g}")
    old = settings.delays
    return replace(
        settings,
        nav=settings.nav + tuple(str(path) for path in nav or ()),
        position=settings.position if position is None else _position_m(position),
        mask_deg=settings.mask_deg if mask_deg is None else mask_deg,
        day=settings.day if day is None else parse_day(day),
        delays=replace(
            old,
            internal_ns=old.internal_ns | dict(map(_signal_delay_ns, delays or ())),
            cable_ns=old.cable_ns if cable_delay_ns is None else _number(cable_delay_ns, "--cable-delay"),
            reference_ns=old.reference_ns if ref_delay_ns is None else _number(ref_delay_ns, "--ref-delay"),
        ),
    )


def parse_day(text: str) -> date:
    try:
        day = date.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"--date must be a date such as 2024-05-03, not {text!r}") from None
    if day < date(1980, 1, 6):
        raise InputError(f"--date {day} is before GPS time began, on 1980-01-06")
    return day


def _number(text: str | float, option: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise InputError(f"{option} needs a number, not {text!r}")


def _position_m(text: str) -> tuple[float, float, float]:
    parts = re.split(r"\s*,\s*|\s+", text.strip())
    if len(parts) != 3:
        raise InputError(f"--position needs three numbers, X,Y,Z in metres, not {text!r}")
    x_m, y_m, z_m = (_number(part, "--position") for part in parts)
    if not 6.3e6 < math.hypot(x_m, y_m, z_m) < 6.4e6:
        raise InputError(f"--position {text} is not on the Earth's surface: give Earth-fixed X,Y,Z in metres")
    return x_m, y_m, z_m


def _signal_delay_ns(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    name = name.strip().upper()
    if not value or not re.fullmatch(r"[GRECJSI][1-9][A-Z]", name):
        raise InputError(f"--delay needs a system, a signal and nanoseconds, as in G1C=33.5, not {text!r}")
    return name, _number(value, f"--delay {name}")
