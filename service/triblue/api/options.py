"""What a caller can say about a receiver. The keywords are the commands' flags."""

import datetime
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TypedDict

from msgspec.structs import replace

from triblue.config.choice import chosen_receiver
from triblue.config.loading import load_config, receiver_from_table
from triblue.config.settings import ReceiverSettings, Settings
from triblue.config.setup import overlaid
from triblue.config.span import Moment, parse_span
from triblue_drivers.arrays import Floats

PathLike = str | os.PathLike[str]


class ReceiverOptions(TypedDict, total=False):
    nav: PathLike | Iterable[PathLike] | None
    position: Sequence[float] | Floats | None  # Earth-fixed metres
    antenna_offset: Sequence[float] | Floats | None  # up, east and north to the phase centre, in metres
    mask: float | None  # degrees
    date: datetime.date | str | None
    delay: Mapping[str, float] | None  # ns, by system and signal
    cable_delay: float | None
    ref_delay: float | None
    delay_sigma: float | None  # standard uncertainties, in ns
    cable_sigma: float | None
    ref_sigma: float | None
    position_sigma: float | None  # metres
    counter: PathLike | None
    counter_delay: float | None
    pulse_advance: float | None
    from_: Moment | None  # `from` is a keyword of Python
    to: Moment | None
    config: PathLike | None
    name: str | None  # of the config's receiver


def as_path(path: PathLike) -> Path:
    """A notebook has no shell to expand `~`."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 - never raises


def as_paths(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    """One, or several."""
    return list(map(as_path, [paths] if isinstance(paths, str | os.PathLike) else paths))


def receiver_settings(options: ReceiverOptions, recording: PathLike) -> ReceiverSettings:
    """Raises TypeError for an unknown keyword, and InputError for a value that a config could not have."""
    if unknown := options.keys() - ReceiverOptions.__optional_keys__:
        known = ", ".join(ReceiverOptions.__annotations__)
        raise TypeError(f"unknown keyword {min(unknown)!r}: a receiver's are {known}")
    nav, counter = options.get("nav") or (), options.get("counter")
    delays = {
        "internal_ns": options.get("delay"),
        "cable_ns": options.get("cable_delay"),
        "reference_ns": options.get("ref_delay"),
    }
    table = {
        "nav": as_paths(nav),
        "position": options.get("position"),
        "antenna_offset_m": options.get("antenna_offset"),
        "mask_deg": options.get("mask"),
        "date": options.get("date"),
        "delays": delays,
        "uncertainty": {
            "internal_sigma_ns": options.get("delay_sigma"),
            "cable_sigma_ns": options.get("cable_sigma"),
            "reference_sigma_ns": options.get("ref_sigma"),
            "position_sigma_m": options.get("position_sigma"),
        },
        "counter": {
            "source": counter and as_path(counter),
            "delay_ns": options.get("counter_delay"),
            "pulse_advance_ns": options.get("pulse_advance"),
        },
    }
    config = options.get("config")
    station = load_config(as_path(config)) if config else Settings()
    configured, given = (
        chosen_receiver(station, options.get("name"), as_path(recording)),
        receiver_from_table(table),
    )
    span = parse_span(options.get("from_"), options.get("to"))
    return replace(overlaid(configured, given), nav=configured.nav + given.nav, span_s=span)
