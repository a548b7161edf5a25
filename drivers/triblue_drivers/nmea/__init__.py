"""NMEA 0183. It carries no measurements, only a position and a date for the protocols beside it."""

from triblue_drivers.lazy import lazy_class
from triblue_drivers.nmea import framing
from triblue_drivers.stream.protocol import WireProtocol

_DECODER = lazy_class(f"{__name__}.decoder", "NmeaDecoder")

PROTOCOLS = (WireProtocol("nmea", framing.SYNC, framing.measure, _DECODER, ""),)
