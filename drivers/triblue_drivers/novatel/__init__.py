"""NovAtel OEM4 to OEM7. The three encodings share a name, and so one decoder.

Specification: the OEM7 Commands and Logs Reference Manual.
"""

from functools import partial

from triblue_drivers.lazy import lazy_class
from triblue_drivers.novatel import framing
from triblue_drivers.novatel.log import IDS
from triblue_drivers.stream.protocol import WireProtocol

_NAMES = frozenset(name.encode() for name in IDS)

_DECODER = lazy_class(f"{__name__}.decoder", "NovatelDecoder")

PROTOCOLS = tuple(
    WireProtocol("novatel", sync, measure, _DECODER, "RANGEB and RAWEPHEMB")
    for sync, measure in (
        (framing.BINARY_SYNC, framing.measure_binary),
        (framing.ASCII_SYNC, framing.measure_ascii),
        (framing.ABBREVIATED_SYNC, partial(framing.measure_abbreviated, _NAMES)),
    )
)
