"""Javad GREIS: measurements in their full, short and relative forms, ephemerides, position and identity.

Specification: the GREIS Reference Guide, chapter 3.
"""

from triblue_drivers.javad import framing
from triblue_drivers.lazy import lazy_class
from triblue_drivers.stream.protocol import WireProtocol

_DECODER = lazy_class(f"{__name__}.decoder", "GreisDecoder")

PROTOCOLS = (
    WireProtocol(
        name="greis",
        sync=framing.SYNC,
        measure=framing.measure,
        decoder=_DECODER,
        measurement_messages="GREIS [~~], [RD], [SI] or [SX], and code and phase messages such as [RC], [PC]",
        any_header=framing.ANY_HEADER,
        landmark=framing.EPOCH_START,
    ),
)
