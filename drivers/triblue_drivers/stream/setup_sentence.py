"""A recording's set-up as proprietary NMEA sentences, between the receiver's frames in an archive.

    $PTBLS,<part, from 1>,<parts>,<text>*hh

Other programs pass over them, as over any unknown sentence.
"""

from triblue_drivers.events import RecordedSetup
from triblue_drivers.nmea import framing
from triblue_drivers.stream.protocol import FrameDecoder, StreamContext, WireProtocol

_PART_CHARACTERS = 64  # keeps a sentence within NMEA's 82 bytes


def encode(setup: RecordedSetup) -> bytes:
    parts = setup.parts(_PART_CHARACTERS)
    return b"".join(
        framing.sentence("PTBLS", number, len(parts), part) for number, part in enumerate(parts, start=1)
    )


class _SentenceDecoder(FrameDecoder):
    def __init__(self, context: StreamContext) -> None:
        self._context = context
        self._parts: list[str] = []

    def decode(self, frame: bytes) -> None:
        _, number, count, part = frame.decode().partition("*")[0].split(",", 3)
        self._parts = [*self._parts, part] if int(number) > 1 else [part]
        if number == count:
            # With a part lost, the text is no set-up. Its reader then knows that the one before has ended.
            self._context.emit(
                RecordedSetup.of_parts(self._parts if len(self._parts) == int(count) else ["?"])
            )


PROTOCOLS = (WireProtocol("set-up", rb"\$PTBLS,", framing.measure, _SentenceDecoder, ""),)
