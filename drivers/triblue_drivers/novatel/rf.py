"""What the receiver status in a NovAtel log's header says of the antenna, jamming and spoofing."""

from functools import lru_cache

from triblue_drivers.events import AntennaState, RfReport

_UNPOWERED, _OPEN, _SHORTED, _SPOOFING, _JAMMER = 1 << 3, 1 << 5, 1 << 6, 1 << 9, 1 << 15
_VERSION_SHIFT, _OEM7 = 25, 1


@lru_cache(maxsize=64)
def rf_report(status: int) -> RfReport:
    antenna: AntennaState | None = None
    if status & _SHORTED:
        antenna = "short"
    elif not status & _UNPOWERED:
        antenna = "open" if status & _OPEN else "ok"
    # Older receivers use the other two bits for their ports and gains.
    if status >> _VERSION_SHIFT & 3 != _OEM7:
        return RfReport(antenna=antenna)
    return RfReport(jamming=bool(status & _JAMMER), spoofing=bool(status & _SPOOFING), antenna=antenna)
