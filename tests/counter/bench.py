"""A counter and a receiver's pulses through all of triblue's logic, on a clock that the test turns."""

from typing import NamedTuple

import msgspec
import numpy as np

from triblue.config.settings import CounterSettings, ReceiverSettings
from triblue.geometry.position.locator import StationLocator
from triblue.geometry.sky import Sky
from triblue.timing.counter import CounterTie
from triblue_drivers.counter.lines import LineReader
from triblue_drivers.counter.pairing import Pairing
from triblue_drivers.events import Notice, NoticeWithdrawn, TimePulse
from triblue_drivers.stream.decoder import StreamDecoder

_POLL_S = 0.25


class Outcome(NamedTuple):
    pulses: list[dict]
    caveats: str
    notices: list  # as they were given and withdrawn

    @property
    def intervals_ns(self):
        return {
            each["gps_tow_s"]: each["interval_ns"] for each in self.pulses if each["interval_ns"] is not None
        }


def play(arrivals):
    decoder, lines, pairing = StreamDecoder(explain=False), LineReader(), Pairing()
    tie, pulses, events = (
        CounterTie(ReceiverSettings(counter=CounterSettings(source="counter")), Sky(), StationLocator(None)),
        [],
        [],
    )
    polls = [(at_s, "poll", b"") for at_s in np.arange(arrivals[0].at_s, arrivals[-1].at_s + 0.5, _POLL_S)]
    for at_s, port, data in sorted([*arrivals, *polls], key=lambda each: each[0]):
        for line in lines.feed(data, at_s) if port == "counter" else ():
            pairing.add(line)
        for event in decoder.feed(data) if port == "receiver" else ():
            if isinstance(event, TimePulse):
                pairing.announce(event.time, at_s)
            events += tie.add(event)
        for reading in pairing.readings(at_s, unreadable=lines.is_unreadable(at_s)) if port == "poll" else ():
            events += tie.add(reading)
            pulses += map(msgspec.structs.asdict, tie.take_pulses())
    notices = [each for each in events if isinstance(each, Notice | NoticeWithdrawn)]
    return Outcome(pulses, "; ".join(tie.caveats()), notices)
