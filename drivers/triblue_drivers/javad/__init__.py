"""Javad GREIS: measurements in their full, short and relative forms, ephemerides, position and identity.

Specification: the GREIS Reference Guide, chapter 3.
"""

from triblue_drivers.javad import framing
from triblue_drivers.javad.decoder import GreisDecoder
from triblue_drivers.stream.protocol import WireProtocol

PROTOCOLS = (
    WireProtocol(
        name="greis",
        sync=framing.SYNC,
        measure=framing.measure,
        decoder=GreisDecoder,
        measurement_messages="GREIS [~~], [RD], [SI] or [SX], and code and phase messages such as [RC], [PC]",
        any_header=framing.ANY_HEADER,
        landmark=framing.EPOCH_START,
    ),
)
