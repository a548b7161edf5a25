"""GNSS receivers and recordings in; epochs and ephemerides out.

The names here are the public surface. Modules below this package may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from triblue_drivers.ephemeris import GlonassEphemeris, KeplerEphemeris, Klobuchar
    from triblue_drivers.epoch import HALF_CYCLE_UNRESOLVED, SLIP, Epoch
    from triblue_drivers.errors import InputError
    from triblue_drivers.events import AntennaPosition, Event, Notice, ReceiverInfo
    from triblue_drivers.gnsstime import GpsTime
    from triblue_drivers.reading import read_epochs, read_events
    from triblue_drivers.stream import StreamDecoder

__all__ = [
    "HALF_CYCLE_UNRESOLVED",
    "SLIP",
    "AntennaPosition",
    "Epoch",
    "Event",
    "GlonassEphemeris",
    "GpsTime",
    "InputError",
    "KeplerEphemeris",
    "Klobuchar",
    "Notice",
    "ReceiverInfo",
    "StreamDecoder",
    "read_epochs",
    "read_events",
]

_HOMES = ("errors", "gnsstime", "epoch", "ephemeris", "events", "stream", "reading")


def __getattr__(name: str) -> object:
    """Imports on first use, so that `triblue --help` does not wait for numpy."""
    if name in __all__:
        for home in _HOMES:
            if hasattr(module := import_module(f"{__name__}.{home}"), name):
                return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
