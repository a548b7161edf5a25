import struct
from itertools import pairwise

import pytest
from pyubx2 import GET, UBXMessage, UBXReader

from tests.support.data import real
from tests.support.decoding import fed, frames_in, of_kind
from tests.support.made_frames import WEEK, rawx, rawx_row, ubx
from triblue_drivers.epoch import Epoch
from triblue_drivers.events import ClockSolution, PulseDelays, TimePulse
from triblue_drivers.gnsstime import GpsTime


@pytest.mark.parametrize(
    ("fields", "ahead_s", "sawtooth_ns", "time_base"),
    [
        ({}, 0, -3.25, "gnss"),
        ({"timeBase": 1}, 18, -3.25, "utc"),
        ({"timeRefGnss": 2, "week": WEEK - 1356}, 14, -3.25, "gnss"),
        ({"timeRefGnss": 3, "week": WEEK - 1024}, 0, -3.25, "gnss"),
        ({"qErrInvalid": 1}, 0, None, "gnss"),
    ],
    ids=["GPS", "UTC", "BeiDou", "Galileo", "invalid"],
)
def test_a_pulse_is_put_on_the_gps_scale(fields, ahead_s, sawtooth_ns, time_base):
    message = UBXMessage("TIM", "TIM-TP", GET, **{"towMS": 100_000, "qErr": -3250, "week": WEEK} | fields)
    _, events = fed(rawx(99 + ahead_s, rawx_row()), message.serialize())
    (pulse,) = of_kind(TimePulse, events)
    assert (pulse.time, pulse.sawtooth_ns, pulse.time_base) == ((WEEK, 100 + ahead_s), sawtooth_ns, time_base)


@pytest.mark.parametrize("has_time", [True, False])
@pytest.mark.parametrize(
    ("system", "fields"),
    [
        ("GPS", {"towMS": 100_000}),
        ("GLONASS", {"timeRefGnss": 1, "towMS": 10_882_000}),
        ("BeiDou", {"timeRefGnss": 2, "towMS": 86_000, "week": WEEK - 1356}),
        ("Galileo", {"timeRefGnss": 3, "towMS": 100_000, "week": WEEK - 1024}),
    ],
)
def test_a_pulse_names_its_grid_and_is_dated_even_before_the_measurements(system, fields, has_time):
    message = UBXMessage("TIM", "TIM-TP", GET, **{"week": WEEK, "TpNotLocked": 1} | fields)
    _, events = fed(rawx(99, rawx_row()) if has_time else b"", message.serialize())
    assert of_kind(TimePulse, events) == [TimePulse(GpsTime(WEEK, 100), 0, "gnss", system, locked=False)]


@pytest.mark.parametrize(("standard", "system"), [(3, "G"), (5, "E"), (0, None)])
def test_a_pulse_on_utc_tells_whose(standard, system):
    message = UBXMessage("TIM", "TIM-TP", GET, towMS=100_000, week=WEEK, timeBase=1, utcStandard=standard)
    (pulse,) = of_kind(TimePulse, fed(rawx(117, rawx_row()), message.serialize())[1])
    assert pulse.utc_system == system


def test_the_delays_of_the_pulse_are_read_from_either_generations_reply():
    old = UBXMessage("CFG", "CFG-TP5", GET, tpIdx=0, antCableDelay=50, userConfigDelay=-7).serialize()
    new = ubx(b"\x06\x8b", struct.pack("<4BIhIi", 1, 0, 0, 0, 0x3005_0001, 50, 0x4005_0006, -7))
    assert of_kind(PulseDelays, fed(old, new)[1]) == [PulseDelays(50, -7)] * 2


def test_real_pulses_and_clock_solutions_are_those_that_pyubx2_reads():
    frames = frames_in(real("raw/ubx/l1_coldstart_timtp.ubx").read_bytes())
    pulses, clocks = (
        [UBXReader.parse(frame) for frame in frames if frame[2:4] == kind][-500:]
        for kind in (b"\x0d\x01", b"\x01\x22")
    )
    _, events = fed(*frames)
    assert [each.sawtooth_ns for each in of_kind(TimePulse, events)[-500:]] == [
        None if p.qErrInvalid else p.qErr / 1000 for p in pulses
    ]
    ours = [
        (each.time.tow_s, each.bias_ns, each.drift_ns_s) for each in of_kind(ClockSolution, events)[-500:]
    ]
    assert ours == [(each.iTOW / 1000, each.clkB, each.clkD) for each in clocks]
    # Each pulse is announced in the second before it.
    timed = [event for event in events if isinstance(event, Epoch | TimePulse)][-500:]
    ahead_s = {
        round(pulse.time.since(before.time))
        for before, pulse in pairwise(timed)
        if isinstance(before, Epoch) and isinstance(pulse, TimePulse)
    }
    assert ahead_s == {1}
