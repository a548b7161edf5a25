"""Bytes in, events out, for any mix of the supported protocols. No I/O."""

import struct
from collections import Counter
from collections.abc import Callable
from datetime import date

from triblue_drivers import javad, nmea, novatel, rtcm, septentrio, ublox
from triblue_drivers.counter import sentence
from triblue_drivers.events import Event, Notice, RecordedSetup
from triblue_drivers.gnsstime import DAY_S, GpsTime
from triblue_drivers.stream import setup_sentence
from triblue_drivers.stream.framing import FrameScanner
from triblue_drivers.stream.protocol import (
    UNTIL_AN_EPOCH_S,
    FrameDecoder,
    StreamContext,
    WireProtocol,
)
from triblue_drivers.stream.protocol_choice import ProtocolChoice

# A port may carry NMEA for half a minute before its first epoch, and garbage while its rate is sought.
_FRAMES_BEFORE_NOTICE = 600
_JUNK_BYTES_BEFORE_NOTICE = 32_768
_JUNK = "the bytes are of no known receiver protocol (on a serial port, check the baud rate)"
_DAMAGE = "most messages arrive damaged (on a serial port, check the cable, and raise the baud rate)"


def wire_protocols() -> tuple[WireProtocol, ...]:
    # Our own sentences would also pass for NMEA. GREIS has no sync word, so it is tried last.
    packages = ublox, novatel, septentrio, rtcm, sentence, setup_sentence, nmea, javad
    return tuple(protocol for package in packages for protocol in package.PROTOCOLS)


class StreamDecoder:
    """Decodes one receiver's stream.

    `day` is the date of the data, for streams that carry no week. For a live stream, `clock` (`time.time`)
    may stand in for it: it is believed only if the epochs' time of week is that of the present moment.
    With `explain`, a stream that goes on without measurements gives a Notice of `why_no_epochs`.
    Given `counters`, the decoder counts on in them.
    """

    def __init__(
        self,
        day: date | None = None,
        *,
        clock: Callable[[], float] | None = None,
        explain: bool = True,
        counters: Counter[str] | None = None,
    ) -> None:
        self._context = StreamContext(
            day=day,
            time=GpsTime.from_date(day, DAY_S / 2) if day else None,
            clock=clock,
            counters=Counter() if counters is None else counters,
        )
        self._scanner = FrameScanner(wire_protocols(), self._context.counters)
        self._decoders: dict[str, tuple[WireProtocol, FrameDecoder]] = {}
        self._choice = ProtocolChoice(self._context.fill_epochs)
        self._notices: dict[str, set[str]] = {}  # by the protocol that gave them
        self._setup: RecordedSetup | None = None
        self._explain = explain
        self._explained_junk = False

    @property
    def counters(self) -> Counter[str]:
        """bytes, frames, bad_frames, junk_bytes and unknown_signals so far."""
        return self._context.counters

    @property
    def knows_date(self) -> bool:
        return self._context.time is not None

    @property
    def pending_bytes(self) -> int:
        """How many of the last bytes may still turn out to begin a frame."""
        return self._scanner.pending_bytes

    def feed(self, data: bytes) -> list[Event]:
        self.counters["bytes"] += len(data)
        return self._decode(data, final=False)

    def flush(self) -> list[Event]:
        """Call at the end of the bytes, or when the link was lost. Feeding may go on afterwards."""
        events = self._decode(b"", final=True)
        for protocol, decoder in self._decoders.values():
            self._context.info = self._choice.info_of(protocol)
            decoder.flush()
            events += self._take_events(protocol)
        self._context.fill_epochs()
        return events

    @property
    def lacks_messages(self) -> bool:
        """Whether setting the receiver up may help: it is silent, or sends sound messages of other kinds."""
        counters = self.counters
        sound = bool(self._decoders) and counters["bad_frames"] <= counters["frames"]
        return not self._context.waiting_for and (sound or not counters["bytes"])

    def why_no_epochs(self) -> str:
        """A sentence for a stream that gives no measurements."""
        counters = self.counters
        ours = *sentence.PROTOCOLS, *setup_sentence.PROTOCOLS
        seen = [protocol for protocol, _ in self._decoders.values() if protocol not in ours]
        if self._context.waiting_for:
            return self._context.waiting_for
        if not counters["bytes"]:
            return "no bytes have arrived"
        if not seen:
            return _JUNK
        if counters["bad_frames"] > counters["frames"]:
            return _DAMAGE
        advice = [p for p in seen if p.measurement_messages] or wire_protocols()
        wanted = " or ".join(dict.fromkeys(p.measurement_messages for p in advice if p.measurement_messages))
        names = " and ".join(protocol.name for protocol in seen)
        return f"the stream carries {names} but no raw measurements: enable {wanted}"

    def _decode(self, data: bytes, *, final: bool) -> list[Event]:
        context, counters = self._context, self.counters
        events: list[Event] = []
        current, frames = None, counters["frames"]  # a Counter is slow to count in
        for protocol, frame in self._scanner.feed(data, final=final):
            if protocol is not current:
                if protocol.name not in self._decoders:
                    events += self._explain_junk()
                    self._decoders[protocol.name] = protocol, protocol.decoder(context)
                current, decode = protocol, self._decoders[protocol.name][1].decode
                context.info = self._choice.info_of(protocol)
            try:
                decode(frame)
            except (ValueError, IndexError, OverflowError, struct.error):
                # The checksum held but the content is too short or impossible.
                counters["bad_frames"] += 1
            else:
                frames += 1
            if context.events:
                events += self._take_events(protocol)
            if self._explain and frames >= _FRAMES_BEFORE_NOTICE:
                self._explain, counters["frames"] = False, frames
                if not self._choice.is_chosen and not context.waiting_for:
                    context.notice(self.why_no_epochs(), UNTIL_AN_EPOCH_S)
                    events += context.take_events()
        counters["frames"] = frames
        context.fill_epochs()
        return events + self._explain_junk()

    def _explain_junk(self) -> list[Event]:
        if self._decoders or self._explained_junk or self.counters["junk_bytes"] < _JUNK_BYTES_BEFORE_NOTICE:
            return []
        self._explained_junk = True
        if self._explain:
            self._context.notice(_JUNK, UNTIL_AN_EPOCH_S)
        return self._context.take_events()

    def _take_events(self, protocol: WireProtocol) -> list[Event]:
        events = self._choice.select(protocol, self._context.take_events())
        for event in events:
            if isinstance(event, Notice):
                self._notices.setdefault(protocol.name, set()).add(event.message)
            elif isinstance(event, RecordedSetup) and event != self._setup:
                # The daemon was started anew or met another receiver, which may speak another protocol.
                self._setup = event
                self._choice.take_any_next()
        if not self._choice.replaced:
            return events
        # What was wrong with a receiver that has been replaced is no longer so.
        for name in self._choice.replaced & self._notices.keys() - {protocol.name}:
            for message in sorted(self._notices.pop(name)):
                self._context.notice_while(False, message)
        return events + self._context.take_events()
