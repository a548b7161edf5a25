"""NMEA 0183. It carries no measurements, only a position and a date for the protocols beside it."""

from triblue_drivers.nmea import framing
from triblue_drivers.nmea.decoder import NmeaDecoder
from triblue_drivers.stream.protocol import WireProtocol

PROTOCOLS = (WireProtocol("nmea", framing.SYNC, framing.measure, NmeaDecoder, ""),)
