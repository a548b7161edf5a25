"""Septentrio SBF: MeasEpoch, decoded and raw navigation blocks, position and identity.

Specification: the SBF chapter of each receiver's Reference Guide.
"""

from triblue_drivers.lazy import lazy_class
from triblue_drivers.septentrio import framing
from triblue_drivers.stream.protocol import WireProtocol

_DECODER = lazy_class(f"{__name__}.decoder", "SbfDecoder")

PROTOCOLS = (WireProtocol("sbf", framing.SYNC, framing.measure, _DECODER, "SBF MeasEpoch and GPSNav"),)
