"""What a decoder makes of an outage, and of a fault that ends."""

import struct

import pytest

from tests.support import made_greis as greis
from tests.support import made_rtcm as rtcm
from tests.support import made_sbf as sbf
from tests.support.decoding import epochs_of, fed, names, notices, of_kind
from tests.support.made_frames import novatel, range_log, range_row, rawx, rawx_row
from triblue_drivers.epoch import SLIP
from triblue_drivers.events import NoticeWithdrawn

# The lock times are 2, 16 and 32 s, which every protocol can tell.
MSM4_CLASS, MSM7_CLASS = {2: 7, 16: 10, 32: 11}, {2: 224, 16: 320, 32: 352}
STREAMS = {
    "ubx": lambda n, lock_s: rawx(n, rawx_row(lock_ms=1000 * lock_s)),
    "novatel": lambda n, lock_s: range_log(n, range_row(lock_s=lock_s)),
    "sbf": lambda n, lock_s: sbf.meas_epoch(n, sbf.master(lock_s=lock_s)),
    "msm4": lambda n, lock_s: rtcm.date(n) + rtcm.msm(n, level=4, lock=MSM4_CLASS[lock_s]),
    "msm7": lambda n, lock_s: rtcm.date(n) + rtcm.msm(n, lock=MSM7_CLASS[lock_s]),
    "greis": lambda n, lock_s: greis.epoch(
        n,
        greis.date(),
        greis.index(5),
        greis.codes(0.07),
        greis.array("PC", "<f8", 1.1e8),
        greis.array("TC", "<u2", lock_s),
    ),
}


@pytest.mark.parametrize("protocol", STREAMS)
@pytest.mark.parametrize(("outage_s", "lock_s", "flags"), [(30, 32, 0), (40, 16, SLIP)])
def test_a_lock_time_shorter_than_the_outage_is_a_slip_although_it_rose(protocol, outage_s, lock_s, flags):
    epochs = epochs_of(STREAMS[protocol](100, 2), STREAMS[protocol](100 + outage_s, lock_s))
    assert [int(epoch.flags[0]) for epoch in epochs] == [0, flags]


def test_a_class_of_lock_times_that_may_cover_the_outage_is_no_slip():
    assert not epochs_of(STREAMS["msm4"](100, 2), STREAMS["msm4"](120, 16))[1].flags.any()


def test_a_lock_time_that_has_stopped_counting_is_no_slip():
    assert not epochs_of(rawx(0, rawx_row()), rawx(300, rawx_row()))[1].flags.any()


@pytest.mark.parametrize(
    "stream",
    [
        [range_log(0, range_row(), status=1 << 8), range_log(300, range_row()), range_log(700, range_row())],
        [range_log(0, range_row(), status=1 << 23), range_log(1, range_row(), status=1 << 23 | 1 << 21)],
        [
            rtcm.date(),
            rtcm.msm(0, rtcm.GLONASS, 4),
            rtcm.msm(20, rtcm.GLONASS, 4),
            rtcm.msm(21, rtcm.GLONASS, channel=7),
        ],
        [b"\x01" * 40_000, rawx(0, rawx_row())],
        [novatel(269, struct.pack("<2I", seconds, 2)) for seconds in (100, 2)],
        [range_log(n, range_row(), status=1 << 23) for n in (0, 1)]
        + [rawx(n, rawx_row()) for n in (9, 10, 11)],
        [greis.parameter("raw/time/sync=ms0"), greis.parameter("raw/time/sync=ms")],
    ],
    ids=["overrun", "CLOCKADJUST", "GLONASS channel", "junk", "smoothing", "another receiver", "ms0"],
)
def test_a_notice_is_withdrawn_when_its_cause_has_gone(stream):
    assert not of_kind(NoticeWithdrawn, fed(*stream[:-1])[1])
    _, events = fed(*stream)
    assert [each.message for each in of_kind(NoticeWithdrawn, events)] == notices(events) != []


def test_javads_b2_slot_is_b2b_on_third_generation_satellites():
    def epoch(second, b1c_s):
        index = greis.index(210 + 8, 210 + 9, 210 + 25)
        codes = greis.codes(0.07, 0.07, 0.07), greis.codes(0.07, 0.07, 0.07, name="R2")
        return greis.epoch(second, greis.date(), index, *codes, greis.codes(0, b1c_s, 0, name="Rl"))

    for each in epochs_of(epoch(1, 0.07), epoch(2, 0)):
        assert [name for name in names(each) if " 7" in name] == ["C08 7I", "C09 7Z", "C25 7Z"]
