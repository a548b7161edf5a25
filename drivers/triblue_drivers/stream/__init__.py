"""Bytes to events: framing, the choice of protocol, and what the decoders share."""

from typing import TYPE_CHECKING

from triblue_drivers.lazy import lazy_exports

if TYPE_CHECKING:
    from triblue_drivers.stream.decoder import StreamDecoder, wire_protocols

__all__ = ["StreamDecoder", "wire_protocols"]

__getattr__ = lazy_exports(__name__, __all__, ("decoder",))
