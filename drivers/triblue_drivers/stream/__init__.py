"""Bytes to events: framing, the choice of protocol, and what the decoders share."""
