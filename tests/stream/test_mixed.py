"""One port that carries several protocols, or none that is of use."""

import random
from itertools import zip_longest

import pytest

from tests.support import made_greis as greis
from tests.support import made_rtcm as rtcm
from tests.support import made_sbf as sbf
from tests.support.data import real
from tests.support.decoding import comparable, epochs_of, fed, frames_in, info, notices, of_kind
from tests.support.made_frames import rawx, rawx_row
from tests.support.reference_rinex import decode
from triblue_drivers.epoch import SLIP, Epoch
from triblue_drivers.events import AntennaPosition, ReceiverInfo
from triblue_drivers.stream.decoder import StreamDecoder, wire_protocols
from triblue_drivers.stream.framing import FrameScanner

NMEA = b"$GPGSA,A,3,04,05,,09,12,,,24,,,,,2.5,1.3,2.1*39\r\n"
ELSEWHERE = rtcm.position(6_378_137, 0, 0)


def own(tow_s):
    return sbf.meas_epoch(tow_s) + sbf.block(sbf.END_OF_MEAS, tow_s)


def relayed(tow_s):
    return rtcm.msm(tow_s, satellites=(9,), flags=0x40)


def summary(events):
    return [(epoch.time.tow_s, epoch.sat[0], int(epoch.flags[0])) for epoch in of_kind(Epoch, events)]


def test_the_receivers_own_protocol_alone_gives_epochs_position_and_clock():
    _, events = fed(
        rtcm.date(), ELSEWHERE, *(own(n - 0.003) + relayed(n) + ELSEWHERE for n in range(10, 50, 10))
    )
    assert summary(events) == [(n - 0.003, "G05", 0) for n in range(10, 50, 10)]
    assert not of_kind(AntennaPosition, events)
    assert of_kind(ReceiverInfo, events) == [ReceiverInfo(protocol="sbf", code_smoothing=False)]


def test_it_takes_over_from_rtcm_without_a_second_epoch_and_restarts_the_phases():
    _, events = fed(rtcm.date(), *(relayed(n) + own(n) for n in range(1, 4)))
    assert summary(events) == [(1, "G09", 0), (2, "G05", SLIP), (3, "G05", 0)]
    assert (info(events).protocol, info(events).clock) == ("sbf", None)


def test_rtcm_stands_in_when_the_other_protocol_stops():
    _, events = fed(rtcm.date(), own(0), ELSEWHERE, *(relayed(n) for n in range(0, 180, 30)))
    assert summary(events) == [(0, "G05", 0), (120, "G09", SLIP), (150, "G09", 0)]
    assert (info(events).protocol, len(of_kind(AntennaPosition, events))) == ("rtcm3", 1)


def test_of_two_own_protocols_the_first_stays():
    def javad(n):
        return greis.epoch(n, greis.date(), greis.index(7), greis.codes(0.07))

    assert summary(fed(*(own(n) + javad(n) for n in range(1, 9)))[1]) == [(n, "G05", 0) for n in range(1, 9)]


@pytest.mark.parametrize("other", [relayed, lambda n: rawx(n, rawx_row(sv=9))], ids=["rtcm3", "ubx"])
def test_another_receiver_takes_over_within_seconds_and_has_no_part_of_the_old_name(other):
    setup = sbf.block(5902, 1, bytes(162) + b"PolaRx5".ljust(92, b"\0"))
    _, events = fed(setup, own(1), own(2), *map(other, range(10, 14)))
    assert summary(events)[2:] == [(12, "G09", SLIP), (13, "G09", 0)]
    assert info(events).model is None


def test_rtcm_takes_its_week_from_another_protocol_which_also_names_the_receiver():
    setup = sbf.block(5902, 1, bytes(162) + b"PolaRx5".ljust(92, b"\0"))
    _, events = fed(setup, relayed(1))
    assert of_kind(Epoch, events)[0].time == (sbf.WEEK, 1)
    assert (info(events).protocol, info(events).model) == ("rtcm3", "PolaRx5")


@pytest.mark.parametrize("name", ["greis/alpha_90s.jps", "sbf/mosaic_12s.sbf", "rtcm3/oem729_msm7.rtcm3"])
def test_other_protocols_between_the_frames_cost_nothing(name):
    frames = frames_in(real(f"raw/{name}").read_bytes())
    others = [
        NMEA,
        b"\xb5\x62\x05\x01\x02\x00\x06\x8a\x98\xc1",
        b"\xd3\0\0\x47\xea\x4b",
        b'{"class":"VERSION"}\n',
    ]
    mixed = b"".join(a + b for a, b in zip_longest(frames, others * 200, fillvalue=b""))
    assert comparable(of_kind(Epoch, decode(mixed, 101))) == comparable(epochs_of(*frames)) != []


def test_a_frame_inside_another_protocols_frame_stays_inside():
    wrapped = sbf.block(5919, 2, relayed(2))
    assert frames_in(own(1) + wrapped)[2:] == [wrapped]


@pytest.mark.parametrize(
    "false_start",
    [
        b"$@\0\0\0\0\0\0",
        b"$@\0\0\0\0\xff\xff",
        b"$@\0\0\0\0\xfc\x3f",
        b"\xd3\0\0",
        b"\xd3\x03\xff",
        b"RC000",
        b"RC5FF",
    ],
)
@pytest.mark.parametrize(
    "frame", [sbf.meas_epoch(1), relayed(1), greis.start(1)[:-1]], ids=["sbf", "rtcm3", "greis"]
)
def test_a_false_length_neither_loses_nor_holds_back_the_next_frames(false_start, frame):
    counters = StreamDecoder().counters
    found = [each for _, each in FrameScanner(wire_protocols(), counters).feed(false_start + frame * 2)]
    assert found == [frame] * 2
    assert counters["junk_bytes"] == len(false_start)


@pytest.mark.parametrize("chunk", [None, 61])
@pytest.mark.parametrize(
    ("stream", "advice"),
    [
        (NMEA * 700, ["nmea", "RXM-RAWX", "MeasEpoch", "MSM7"]),
        (random.Random(1).randbytes(50_000), ["baud rate"]),
    ],
    ids=["NMEA", "wrong baud rate"],
)
def test_a_port_without_measurements_is_told_once_what_it_lacks(stream, advice, chunk):
    (notice,) = notices(decode(stream, chunk))
    assert all(each in notice for each in advice)
    assert StreamDecoder(explain=False).feed(stream) == []


def test_a_slow_receiver_is_given_time_for_its_first_epoch():
    assert notices(fed(NMEA * 360, own(30), NMEA * 360)[1]) == []


def test_silence_and_damage_are_named():
    assert StreamDecoder().why_no_epochs() == "no bytes have arrived"
    assert "damaged" in fed(NMEA, (sbf.meas_epoch(1)[:-9] + bytes(9)) * 5)[0].why_no_epochs()
