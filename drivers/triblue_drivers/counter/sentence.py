"""A counter's reading as a proprietary NMEA sentence, which goes into the receiver's stream and its archive.

    $PTBLU,1,<GPS week>,<second of week>,<interval in ps>,<channels: 1 or 2>,<fault>*hh

The first field is the format's version. Other programs pass over the sentence, as over any unknown one.
"""

from typing import cast, get_args

from triblue_drivers.counter.reading import CounterFault, CounterReading
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.nmea import framing
from triblue_drivers.stream.protocol import FrameDecoder, StreamContext, WireProtocol

_VERSION = "1"


def encode(reading: CounterReading) -> bytes:
    week, tow_s = (reading.time.week, round(reading.time.tow_s)) if reading.time else (None, None)
    channels = 1 if reading.one_channel else 2
    return framing.sentence("PTBLU", _VERSION, week, tow_s, reading.interval_ps, channels, reading.fault)


class _SentenceDecoder(FrameDecoder):
    def __init__(self, context: StreamContext) -> None:
        self._context = context

    def decode(self, frame: bytes) -> None:
        _, version, *fields = frame.decode().partition("*")[0].split(",")
        if version != _VERSION:
            self._context.notice(
                "the counter's readings were stored by a later triblue: upgrade to read them"
            )
            self._context.emit(CounterReading(None))
            return
        week, tow_s, interval_ps, channels, fault = fields
        reading = CounterReading(
            GpsTime(int(week), float(int(tow_s))) if week else None,
            int(interval_ps) if interval_ps else None,
            cast(CounterFault, fault) if fault in get_args(CounterFault) else None,
            one_channel=channels == "1",
        )
        self._context.emit(reading)


PROTOCOLS = (WireProtocol("counter", rb"\$PTBLU,", framing.measure, _SentenceDecoder, ""),)
