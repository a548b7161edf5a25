"""u-blox UBX, from the M8 generation on.

Specification: the u-blox interface description of each generation (M8, F9 and later).
"""

from triblue_drivers.lazy import lazy_class
from triblue_drivers.stream.protocol import WireProtocol
from triblue_drivers.ublox import framing

_DECODER = lazy_class(f"{__name__}.decoder", "UbxDecoder")

PROTOCOLS = (WireProtocol("ubx", framing.SYNC, framing.measure, _DECODER, "UBX-RXM-RAWX and UBX-RXM-SFRBX"),)
