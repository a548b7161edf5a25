"""Which week an MSM belongs to, and when its epoch is complete."""

import datetime

import pytest

from tests.support import made_rtcm as made
from tests.support.data import real
from tests.support.decoding import comparable, epochs_of, fed, frames_in, names, notices, of_kind
from tests.support.made_rtcm import BEIDOU, GALILEO, GLONASS, GPS, WEEK, date, msm
from tests.support.reference_rinex import decode
from triblue_drivers.ephemeris import Ephemeris
from triblue_drivers.epoch import Epoch
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.rtcm.dating import MAX_HELD_MESSAGES
from triblue_drivers.rtcm.msm import NUMBERS
from triblue_drivers.stream.decoder import StreamDecoder

SUNDAY = datetime.date(2024, 2, 4)


def times(events):
    return [epoch.time for epoch in of_kind(Epoch, events)]


def only(name, *numbers):
    """The start of a real stream, with its MSMs and these messages."""
    frames = frames_in(real(f"raw/rtcm3/{name}.rtcm3").read_bytes()[:250_000])
    return [frame for frame in frames if made.number_of(frame) in {*NUMBERS, *numbers}]


@pytest.mark.parametrize(
    ("name", "number", "first"),
    [
        ("str1_polarx5_msm7", 1013, (2009, 604_218)), ("str1_polarx5_msm7", 1045, (2009, 604_218)),
        ("str1_polarx5_msm7", 1020, (2009, 604_218)), ("str2_netr9_msm4", 1042, (2009, 604_209)),
        ("oem729_msm7", 1046, (2240, 176_962)), ("oem729_msm7", 1019, (2240, 176_962)),
    ],
)  # fmt: skip
def test_each_message_with_a_date_dates_the_stream_from_its_first_epoch(name, number, first):
    _, events = fed(*only(name, number))
    assert times(events)[0] == first
    assert any("modulo 1024" in notice for notice in notices(events)) == (number == 1019)


def test_without_a_week_no_epoch_is_given_and_the_cure_is_named():
    frames = only("oem729_msm7")
    decoder, events = fed(*frames)
    assert not times(events)
    assert "--date" in decoder.why_no_epochs()
    dated = decode(b"".join(frames), day=datetime.date(2022, 12, 13))
    assert comparable(of_kind(Epoch, dated)) == comparable(epochs_of(*only("oem729_msm7", 1045)))


def test_one_stale_ephemeris_neither_dates_the_stream_nor_passes_for_fresh():
    frames = only("oem729_msm7", 1046)
    stale = made.with_bits(next(frame for frame in frames if made.number_of(frame) == 1046), 18, 12, 1213)
    assert not times(fed(stale, stale, *only("oem729_msm7"))[1])
    _, events = fed(stale, *frames)
    assert {time.week for time in times(events)} == {2240}
    assert of_kind(Ephemeris, events)[0].toe.week == 2237


def test_a_short_week_near_its_turn_dates_nothing():
    # These records have toe 0, and encoders give them either week.
    assert not times(fed(*only("str1_polarx5_msm7", 1019, 1044))[1])


def test_a_stream_of_ephemerides_alone_dates_itself():
    frames = [
        frame for frame in only("oem729_msm7", 1019, 1020, 1046) if made.number_of(frame) not in NUMBERS
    ]
    wanted = set(of_kind(Ephemeris, fed(*only("oem729_msm7", 1019, 1020, 1046))[1]))
    assert set(of_kind(Ephemeris, fed(*frames)[1])) == wanted != set()


@pytest.mark.parametrize(("host_ahead_s", "dated"), [(2, True), (-2, True), (3600, False), (86_400, False)])
def test_the_host_clock_dates_only_what_is_being_measured_now(host_ahead_s, dated):
    decoder = StreamDecoder(clock=lambda: GpsTime(WEEK, 1000 + host_ahead_s).unix_s())
    assert times(decoder.feed(msm(1000)) + decoder.flush()) == [(WEEK, 1000)] * dated


def test_the_stream_overrules_a_wrong_date():
    events = decode(msm(1) + date(1) + msm(2), day=SUNDAY + datetime.timedelta(weeks=3))
    assert times(events)[-1] == (WEEK, 2)
    assert "2024-02-04, not 2024-02-25" in notices(events)[0]


def test_all_systems_cross_the_week_together_and_tags_keep_their_fraction():
    tags_s = [604_780.997 + 5 * n for n in range(10)]
    systems = (GLONASS, GPS, BEIDOU)
    stream = [msm(tag_s, system, more=system != BEIDOU, channel=7) for tag_s in tags_s for system in systems]
    epochs = epochs_of(date(604_780), *stream)
    assert [epoch.time.since(GpsTime(WEEK, 0)) for epoch in epochs] == pytest.approx(tags_s, abs=1e-9)
    assert [names(epoch) for epoch in epochs] == [["G05 1C", "R05 1C", "C05 2I"]] * 10


@pytest.mark.parametrize(("system", "error_s"), [(BEIDOU, 14), (made.SBAS, -3 * 86_400)])
def test_a_system_tagged_on_the_wrong_scale_joins_its_epoch(system, error_s):
    stream = (msm(300_000 + n, more=True) + msm(300_000 + n + error_s, system) for n in range(3))
    epochs = epochs_of(date(300_000), *stream)
    assert [(epoch.time.tow_s, len(epoch.key)) for epoch in epochs] == [(300_000 + n, 2) for n in range(3)]


def test_a_loss_of_14_s_is_not_taken_for_a_wrong_beidou_tag():
    stream = msm(300_000, more=True), msm(300_000, BEIDOU), msm(300_001, more=True), msm(300_015, BEIDOU)
    assert [time.tow_s for time in times(fed(date(300_000), *stream)[1])] == [300_000, 300_001, 300_015]


def test_a_stream_that_starts_with_glonass_takes_its_weekday_from_the_rest():
    stream = msm(100_000, GLONASS, more=True, channel=7) + msm(100_000, GALILEO)
    (epoch,) = of_kind(Epoch, decode(stream, day=SUNDAY))
    assert (epoch.time, len(epoch.key)) == ((WEEK, 100_000), 2)


def test_glonass_alone_crosses_the_day():
    stream = b"".join(msm(86_390 + 10 * n, GLONASS, channel=7) for n in range(4))
    assert times(fed(date(86_390), stream)[1]) == [(WEEK, 86_390 + 10 * n) for n in range(4)]


@pytest.mark.parametrize("days", [0.5, 1, 5, 7.3, 30])
def test_after_a_break_the_week_is_found_anew(days):
    later = GpsTime(WEEK, 100).plus(days * 86_400)
    stream = msm(later.tow_s), msm(later.tow_s + 1), date(later.tow_s, later.week), msm(later.tow_s + 2)
    assert times(fed(date(100), msm(100), *stream)[1]) == [(WEEK, 100), later, later.plus(1), later.plus(2)]


def test_after_a_short_break_a_given_date_still_holds():
    assert times(decode(msm(100) + msm(20_000), day=SUNDAY)) == [(WEEK, 100), (WEEK, 20_000)]


def test_what_waits_for_a_date_is_bounded():
    count = MAX_HELD_MESSAGES + 50
    first = msm(0)
    _, events = fed(*(made.with_bits(first, 24, 30, 1000 * n) for n in range(count)), date(count))
    assert times(events) == [(WEEK, n) for n in range(50, count)]
    assert "oldest epochs" in notices(events)[0]


@pytest.mark.parametrize("order", [(GPS, GLONASS, GALILEO), (GLONASS, GPS, GALILEO), (GPS, GALILEO, GLONASS)])
def test_a_leap_second_that_the_table_lacks_is_learnt_and_misplaces_nothing(order):
    stream = [
        msm(n, each, more=each != order[-1], leap_s=19, channel=7, code=n) for n in range(9) for each in order
    ]
    _, events = fed(date(), *stream)
    epochs = of_kind(Epoch, events)
    assert times(events) == [(WEEK, n) for n in range(9)]
    assert all(len(set(epoch.pseudorange_m)) == 1 for epoch in epochs)
    assert [len(epoch.key) for epoch in epochs[4:]] == [3] * 5
    assert "19 leap seconds" in notices(events)[0]


@pytest.mark.parametrize(
    ("more", "learnt_from"),
    [((True, True, False), 0), ((True, True, True), 4), ((False, False, False), 1)],
    ids=["announced", "the last was filtered out", "each claims to be the last"],
)
def test_an_epoch_comes_out_with_its_last_message(more, learnt_from):
    decoder = StreamDecoder(SUNDAY)
    for n in range(8):
        parts = (
            msm(n, system, more=flag, channel=7)
            for system, flag in zip((GPS, GLONASS, GALILEO), more, strict=True)
        )
        given = [
            [(epoch.time.tow_s, len(epoch.key)) for epoch in of_kind(Epoch, decoder.feed(part))]
            for part in parts
        ]
        if n >= learnt_from:
            assert given == [[], [], [(n, 3)]]


def test_a_lost_last_message_costs_only_its_own_signals():
    systems = (GLONASS, GPS, GALILEO)
    stream = [msm(n, each, more=each != GALILEO, channel=7, code=n) for n in range(5) for each in systems]
    del stream[8]
    assert [len(epoch.key) for epoch in epochs_of(date(), *stream)] == [3, 3, 2, 3, 3]


def test_a_repeated_message_gives_no_second_epoch():
    assert times(fed(date(), msm(1), msm(1), msm(2), msm(2))[1]) == [(WEEK, 1), (WEEK, 2)]
