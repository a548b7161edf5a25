"""How GREIS messages, which carry no time of their own, are dated and gathered into epochs."""

import datetime
import struct

import numpy as np
import pytest

from tests.support import made_greis as made
from tests.support.decoding import epochs_of, fed, of_kind
from tests.support.made_greis import WEEK, array, codes, date, epoch, index, message, start
from tests.support.reference_rinex import decode
from triblue_drivers.epoch import Epoch
from triblue_drivers.signals import L1_HZ
from triblue_drivers.stream.decoder import StreamDecoder

RANGE_S = 0.07
SHORT = array("rc", "<i4", -500_000_000)


def times(events):
    return [each.time for each in of_kind(Epoch, events)]


def test_a_late_date_reaches_back_over_midnight_and_then_the_day_turns_by_itself():
    first = epoch(86_399.997, index(5), SHORT)
    _, events = fed(
        first,
        epoch(0.997, date(), index(5), SHORT),
        *(epoch(s % 86_400, index(5), SHORT) for s in (30_000, 60_000, 90_000)),
    )
    wanted = [(WEEK - 1, 604_799.997), (WEEK, 0.997), (WEEK, 30_000), (WEEK, 60_000), (WEEK, 90_000)]
    assert np.array(times(events)) == pytest.approx(np.array(wanted), abs=1e-9)


def test_without_a_date_the_cure_is_named():
    stream = epoch(1, date((65_535, 255, 255)), index(5), SHORT)
    decoder, events = fed(stream)
    assert not times(events)
    assert "[RD]" in decoder.why_no_epochs()
    assert times(decode(stream, day=datetime.date(*made.DAY))) == [(WEEK, 1)]


def test_utc_tags_become_gps_time():
    assert times(fed(epoch(1, date(time_base=1), index(5), SHORT), epoch(2, SHORT))[1]) == [
        (WEEK, 19),
        (WEEK, 20),
    ]


def test_a_ten_bit_week_needs_its_cycle_or_a_date():
    def stream(cycle):
        return epoch(1, message("GT", struct.pack("<IH", 1000, WEEK % 1024) + cycle), index(5), SHORT)

    assert times(decode(stream(b""))) == []
    assert (
        times(decode(stream(b"\2")))
        == times(decode(stream(b""), day=datetime.date(2020, 1, 1)))
        == [(WEEK, 1)]
    )


@pytest.mark.parametrize("pauses", [False, True])
@pytest.mark.parametrize("last", [made.end, lambda _: b"", lambda _: array("TO", "<f8", 0, 0)])
def test_an_epoch_comes_out_with_its_last_message_once_that_is_known(last, pauses):
    decoder = StreamDecoder()
    for n in range(8):
        early = decoder.feed(start(n) + date() + index(5) + SHORT)
        events = decoder.feed(array("PC", "<f8", RANGE_S * L1_HZ) + last(n))
        if n >= 4:
            assert (times(early), times(events)) == ([], [(WEEK, n)])
            assert np.isfinite(of_kind(Epoch, events)[0].phase_cyc).all()
        if pauses:
            decoder.flush()


def test_an_index_before_the_first_epoch_or_after_the_end_of_one_is_kept():
    stream = [date(), index(5), start(0), date(), SHORT, made.end(0), *(epoch(n, SHORT) for n in range(1, 6))]
    got = epochs_of(*stream, index(9), epoch(6, SHORT))
    assert [each.sat[0] for each in got] == ["G05"] * 6 + ["G09"]


def test_values_without_a_matching_index_go_to_no_satellite():
    decoder, events = fed(epoch(1, date(), index(5, 6), SHORT))
    assert not times(events)
    assert "[SI]" in decoder.why_no_epochs()


def test_a_lost_index_gives_no_satellite_another_ones_range():
    before = [epoch(n, date(), index(5, 6, 7), codes(0.07, 0.075, 0.08)) for n in range(3)]
    lost = index(5, 9, 7)[:-3] + b"??\n"
    got = epochs_of(*before, epoch(3, lost, codes(0.07, 0.068, 0.08)), epoch(4, codes(0.07, 0.068, 0.08)))
    assert [each.sat.tolist() for each in got[3:]] == [["G05", "G07"]] * 2


def test_a_lost_epoch_start_mixes_no_two_epochs():
    def parts(n):
        return date(), index(5), codes(RANGE_S + n * 1e-6), array("PC", "<f8", (RANGE_S + n * 1e-6) * L1_HZ)

    cut = start(1) + b"".join(parts(1)[:3]) + b"\xff" * 9 + parts(2)[3] + made.end(2)
    got = epochs_of(epoch(0, *parts(0)), cut, epoch(3, *parts(3)))
    assert [(each.time.tow_s, np.isfinite(each.phase_cyc[0])) for each in got] == [
        (0, True),
        (1, False),
        (3, True),
    ]
