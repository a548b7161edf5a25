"""Septentrio SBF: MeasEpoch, decoded and raw navigation blocks, position and identity.

Specification: the SBF chapter of each receiver's Reference Guide.
"""

from triblue_drivers.septentrio import framing
from triblue_drivers.septentrio.decoder import SbfDecoder
from triblue_drivers.stream.protocol import WireProtocol

PROTOCOLS = (WireProtocol("sbf", framing.SYNC, framing.measure, SbfDecoder, "SBF MeasEpoch and GPSNav"),)
