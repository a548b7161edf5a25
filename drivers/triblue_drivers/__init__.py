"""GNSS receivers and recordings in; epochs and ephemerides out.

The names here are the public surface. Modules below this package may change between releases.
"""

from typing import TYPE_CHECKING

from triblue_drivers.lazy import lazy_exports

if TYPE_CHECKING:
    from triblue_drivers.ephemeris import GlonassEphemeris, KeplerEphemeris, Klobuchar, UtcOffset
    from triblue_drivers.epoch import HALF_CYCLE_UNRESOLVED, SLIP, Epoch
    from triblue_drivers.errors import InputError
    from triblue_drivers.events import (
        AntennaPosition,
        ClockSolution,
        Event,
        Notice,
        NoticeWithdrawn,
        ReceiverInfo,
        RfReport,
        TimePulse,
    )
    from triblue_drivers.gnsstime import GpsTime
    from triblue_drivers.reading import read_epochs, read_events
    from triblue_drivers.stream.decoder import StreamDecoder

__all__ = [
    "HALF_CYCLE_UNRESOLVED",
    "SLIP",
    "AntennaPosition",
    "ClockSolution",
    "Epoch",
    "Event",
    "GlonassEphemeris",
    "GpsTime",
    "InputError",
    "KeplerEphemeris",
    "Klobuchar",
    "Notice",
    "NoticeWithdrawn",
    "ReceiverInfo",
    "RfReport",
    "StreamDecoder",
    "TimePulse",
    "UtcOffset",
    "read_epochs",
    "read_events",
]

# Imported on first use, so that `triblue --help` does not wait for numpy.
__getattr__ = lazy_exports(
    __name__, __all__, ("errors", "gnsstime", "epoch", "ephemeris", "events", "stream.decoder", "reading")
)
