"""Bytes in, events out, for any mix of the supported protocols. No I/O."""

import struct
from collections import Counter
from datetime import date
from functools import cache
from importlib import import_module
from importlib.util import find_spec

from triblue_drivers.events import Event
from triblue_drivers.framing import FrameScanner
from triblue_drivers.gnsstime import DAY_S, GpsTime
from triblue_drivers.protocol import FrameDecoder, StreamContext, WireProtocol

# GREIS has no sync word, so it is tried last.
_PACKAGES = ("ublox", "novatel", "septentrio", "rtcm", "nmea", "javad")


@cache
def wire_protocols() -> tuple[WireProtocol, ...]:
    modules = [f"triblue_drivers.{name}" for name in _PACKAGES]
    return tuple(p for m in modules if find_spec(m) for p in getattr(import_module(m), "PROTOCOLS", ()))


class StreamDecoder:
    """Decodes one receiver's stream. `day` is the date of the data, for streams that carry no week."""

    def __init__(self, day: date | None = None) -> None:
        self._context = StreamContext(time=GpsTime.from_date(day, DAY_S / 2) if day else None)
        self._scanner = FrameScanner(wire_protocols(), self._context.counters)
        self._decoders: dict[str, FrameDecoder] = {}

    @property
    def counters(self) -> Counter[str]:
        """bytes, frames, bad_frames, junk_bytes and unknown_signals so far."""
        return self._context.counters

    def feed(self, data: bytes) -> list[Event]:
        self.counters["bytes"] += len(data)
        self._decode(data, final=False)
        return self._take_events()

    def flush(self) -> list[Event]:
        """Call at the end of the bytes, or when the link was lost. Feeding may go on afterwards."""
        self._decode(b"", final=True)
        for decoder in self._decoders.values():
            decoder.flush()
        return self._take_events()

    def why_no_epochs(self) -> str:
        """A sentence for a stream that gives no measurements."""
        if self._context.waiting_for:
            return self._context.waiting_for
        if not self.counters["bytes"]:
            return "no bytes have arrived"
        seen = [each for each in wire_protocols() if each.name in self._decoders]
        if not seen:
            return "the bytes are of no known receiver protocol (on a serial port, check the baud rate)"
        advice = [p for p in seen if p.measurement_messages] or wire_protocols()
        wanted = " or ".join(dict.fromkeys(p.measurement_messages for p in advice if p.measurement_messages))
        names = " and ".join(dict.fromkeys(each.name for each in seen))
        return f"the stream carries {names} but no raw measurements: enable {wanted}"

    def _decode(self, data: bytes, *, final: bool) -> None:
        for protocol, frame in self._scanner.feed(data, final=final):
            if protocol.name not in self._decoders:
                self._decoders[protocol.name] = protocol.decoder(self._context)
            try:
                self._decoders[protocol.name].decode(frame)
            except (ValueError, IndexError, OverflowError, struct.error):
                # The checksum held but the content is too short or impossible.
                self.counters["bad_frames"] += 1
            else:
                self.counters["frames"] += 1

    def _take_events(self) -> list[Event]:
        events, self._context.events = self._context.events, []
        return events
