"""Why a receiver's times may not be those of the lab's clock."""

from triblue.settings import ReceiverSettings
from triblue_drivers.events import ReceiverInfo

_BY_CLOCK = {
    "steered": "the receiver's clock is steered to GNSS time",
    "free": "the receiver's clock runs free",
    None: "it is not known whether the receiver runs on the lab's clock",
}


def caveats(settings: ReceiverSettings, info: ReceiverInfo | None, *, surveyed: bool) -> str | None:
    """None only with an external clock, calibrated delays and a surveyed position."""
    found = (
        _BY_CLOCK.get(settings.clock or (info.clock if info else None)),
        None if settings.delays.internal_ns else "the delays are not calibrated",
        None if surveyed else "the position is an estimate",
    )
    return "; ".join(filter(None, found)) or None
