"""Ways to take a receiver's stream apart and to judge what a decoder made of it."""

import math
import sys
from collections import Counter

import msgspec
import numpy as np

from triblue.geometry.orbit import position_m
from triblue_drivers.ephemeris import Ephemeris
from triblue_drivers.epoch import Epoch
from triblue_drivers.events import AntennaPosition, Notice, ReceiverInfo
from triblue_drivers.stream.decoder import StreamDecoder, wire_protocols
from triblue_drivers.stream.framing import FrameScanner

COLUMNS = ("key", "frequency_hz", "pseudorange_m", "phase_cyc", "doppler_hz", "cn0_dbhz", "flags")


def frames_in(data):
    return [frame for _, frame in FrameScanner(wire_protocols(), Counter()).feed(data, final=True)]


def fed(*parts):
    """The decoder that has read these bytes to their end, and its events."""
    decoder = StreamDecoder()
    return decoder, decoder.feed(b"".join(parts)) + decoder.flush()


def of_kind(kind, events):
    return [event for event in events if isinstance(event, kind)]


def epochs_of(*parts):
    return of_kind(Epoch, fed(*parts)[1])


def notices(events):
    return [notice.message for notice in of_kind(Notice, events)]


def info(events):
    return of_kind(ReceiverInfo, events)[-1]


def names(epoch):
    return [f"{sat} {signal}" for sat, signal in zip(epoch.sat, epoch.signal, strict=True)]


def comparable(events, columns=COLUMNS):
    """The events in a form that == compares bit for bit."""
    return [
        (each.time, *(getattr(each, name).tobytes() for name in columns)) if isinstance(each, Epoch) else each
        for each in events
    ]


def assert_sound(events):
    """Whatever the input was, the events keep the promises that their readers rely on."""
    for epoch in of_kind(Epoch, events):
        assert epoch.time.iso_utc()
        assert {len(getattr(epoch, name)) for name in COLUMNS} == {len(names(epoch))} != {0}
        assert (np.diff(epoch.key) > 0).all()
        assert (epoch.frequency_hz > 1e9).all()
        values = np.array([epoch.pseudorange_m, epoch.phase_cyc, epoch.doppler_hz, epoch.cn0_dbhz])
        assert not (np.abs(values) > 1e12).any()
        assert not (values[[0, 1, 3]] == 0).any()
    for ephemeris in of_kind(Ephemeris, events):
        assert msgspec.json.decode(msgspec.json.encode(ephemeris), type=type(ephemeris)) == ephemeris
        if ephemeris.sat[0] != "R":
            assert 1e7 < np.linalg.norm(position_m(ephemeris, ephemeris.toe)) < 8e7
    for position in of_kind(AntennaPosition, events):
        assert 6.3e6 < math.hypot(*position.ecef_m) < 6.5e6


def calls_made(work):
    """How many functions, Python's and C's, `work` calls: a measure of effort that no load disturbs."""
    count = 0

    def profile(_frame, event, _argument):
        nonlocal count
        count += event in ("call", "c_call")

    sys.setprofile(profile)
    try:
        work()
    finally:
        sys.setprofile(None)
    return count
