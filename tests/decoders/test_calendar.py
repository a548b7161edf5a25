"""Week rollovers and leap seconds, in every kind of source."""

import struct
from datetime import UTC, date, datetime

import pytest

from tests.support import made_greis as greis
from tests.support import made_rtcm as rtcm
from tests.support import made_sbf as sbf
from tests.support.data import real
from tests.support.decoding import comparable, fed, frames_in, notices, of_kind
from tests.support.made_frames import WEEK, novatel, range_log, range_row, rawx, rawx_row, sfrbx, ubx
from tests.support.rinex_text import (
    GLONASS_VALUES,
    Read,
    gps_epoch,
    header,
    kepler_values,
    labelled,
    navigation_header,
    navigation_record,
)
from triblue_drivers.ephemeris import Ephemeris, GlonassEphemeris
from triblue_drivers.epoch import Epoch
from triblue_drivers.events import NoticeWithdrawn
from triblue_drivers.gnsstime import GpsTime, LeapSecond, LeapTable
from triblue_drivers.stream.decoder import StreamDecoder

DAY = date(2024, 2, 4)  # the first of WEEK
# No list of leap seconds will know of this one for a long time.
NEW_YEAR, MARCH = date(2045, 1, 1), GpsTime.from_date(date(2045, 3, 5))
LEAP = LeapSecond(NEW_YEAR, 19)


def calendar_day(week):
    return GpsTime(week, 0.0).calendar().timetuple()[:3]


STREAMS = {
    "ubx": lambda week, n: rawx(n, rawx_row(), week=week),
    "novatel": lambda week, n: range_log(n, range_row(), week=week),
    "sbf": lambda week, n: sbf.meas_epoch(n, sbf.master(), week=week),
    "greis": lambda week, n: greis.epoch(
        n, greis.date(calendar_day(week)), greis.index(5), greis.codes(0.07)
    ),
    "rtcm": lambda week, n: rtcm.date(n, week) + rtcm.msm(n),
}


def decoded(data, *given, **options):
    decoder = StreamDecoder(*given, **options)
    return decoder.feed(data) + decoder.flush()


def weeks(events):
    return [epoch.time.week for epoch in of_kind(Epoch, events)]


@pytest.mark.parametrize("protocol", STREAMS)
def test_a_week_that_is_1024_too_low_is_named_and_cured_by_the_date_or_the_present(protocol):
    data = b"".join(STREAMS[protocol](WEEK - 1024, n) for n in (100, 101, 102))
    (notice,) = notices(decoded(data))
    assert "rollover" in notice
    assert "2024-02-04" in notice
    assert weeks(decoded(data, DAY)) == [WEEK] * 3
    assert weeks(decoded(data, clock=GpsTime(WEEK, 100).unix_s)) == [WEEK] * 3


def test_old_data_with_its_own_date_given_stays_old():
    data = b"".join(STREAMS["novatel"](WEEK - 1024, n) for n in (1, 2))
    events = decoded(data, date(*calendar_day(WEEK - 1024)))
    assert (weeks(events), notices(events)) == ([WEEK - 1024] * 2, [])


def test_one_week_that_is_too_high_does_not_move_the_rest():
    data = b"".join(STREAMS["ubx"](week, n) for n, week in enumerate((WEEK, WEEK + 1024, WEEK)))
    assert weeks(decoded(data)) == [WEEK, WEEK + 1024, WEEK]


def test_a_real_capture_that_rolled_over_gives_the_same_epochs_and_ephemerides():
    def rolled(frame):
        if frame[2:4] != b"\x02\x15":
            return frame
        (week,) = struct.unpack_from("<H", frame, 14)
        return ubx(frame[2:4], frame[6:14] + struct.pack("<H", week - 1024) + frame[16:-2])

    frames = frames_in(real("raw/ubx/f9p_75s_nav.ubx").read_bytes())
    ours = of_kind(Epoch | Ephemeris, decoded(b"".join(map(rolled, frames)), date(2026, 4, 13)))
    assert comparable(ours) == comparable(of_kind(Epoch | Ephemeris, fed(*frames)[1]))


def test_rinex_obeys_the_date(tmp_path):
    text = header() + gps_epoch(0, day="2004 06 20")
    assert "give --date 2024-02-04" in Read(tmp_path, text).notices
    assert weeks(Read(tmp_path, text, day=DAY).events) == [WEEK]
    record = navigation_record("G07 2004 06 20 00 00 00", kepler_values(toe_s=0))
    (ephemeris,) = Read(tmp_path, navigation_header() + record, day=DAY).events
    assert ephemeris.toe == ephemeris.toc == GpsTime(WEEK, 0)


def utc_page(now_s, next_s, week, day):
    """Page 18 of subframe 4, as u-blox hands it on."""
    data = b"\x8b\0\0\0\0\x10\x78" + bytes([9, 1, 255, 0, 44, 1, 255, 0]) + bytes(9)
    data += bytes([now_s, week % 256, day, next_s, 0, 0])
    return sfrbx(0, 7, [int.from_bytes(data[at : at + 3]) << 6 for at in range(0, 30, 3)])


def ionutc(*leap):
    return novatel(
        8, struct.pack("<8d2I2d2I2iI", *[1e-8] * 4, *[9e4] * 4, 0, 0, 0, 0, *leap, 0), week=MARCH.week
    )


COUNTS = {
    "RAWX": rawx(0, rawx_row(), week=MARCH.week, leap_seconds=19),
    "subframe": rawx(0, rawx_row(), week=MARCH.week, status=0) + utc_page(19, 19, 0, 7),
    "IONUTC": ionutc(0, 7, 19, 19),
    "ReceiverTime": sbf.block(5914, 1, bytes(6) + b"\x13\7", week=MARCH.week),
    "UO": greis.epoch(1, greis.date((2045, 3, 5)))
    + greis.start(2)
    + greis.message("UO", struct.pack("<18xbBHb", 19, 7, 0, 19)),
    "GLONASS tags": rtcm.date(0, MARCH.week)
    + b"".join(rtcm.msm(n, more=True) + rtcm.msm(n, rtcm.GLONASS, leap_s=19) for n in range(9)),
}


@pytest.mark.parametrize("source", COUNTS)
def test_a_leap_second_after_the_table_is_taken_from_the_receiver(source):
    assert MARCH.iso_utc() == "2045-03-04T23:59:42.000Z"
    _, events = fed(COUNTS[source])
    assert of_kind(LeapSecond, events) == [LEAP]
    assert MARCH.iso_utc() == "2045-03-04T23:59:41.000Z"
    assert GpsTime.from_date(date(2044, 12, 31)).leap_seconds() == 18


def test_an_announcement_takes_effect_at_its_second():
    eve = GpsTime.from_date(date(2044, 12, 31))
    fed(rawx(0, rawx_row(), week=eve.week - 3), utc_page(18, 19, eve.week, int(eve.tow_s // 86_400) + 1))
    assert [GpsTime.from_date(NEW_YEAR, second).leap_seconds() for second in (17, 19)] == [18, 19]
    assert GpsTime.from_unix(datetime(2045, 1, 1, tzinfo=UTC).timestamp()) == GpsTime.from_date(NEW_YEAR, 19)


def test_a_stale_count_is_doubted_until_the_receiver_has_learned_better():
    stale = rawx(0, rawx_row(), leap_seconds=17)
    _, events = fed(stale, *(rawx(n, rawx_row()) for n in range(600, 3000, 600)))
    assert [each.message for each in of_kind(NoticeWithdrawn, events)] == notices(events) != []
    assert GpsTime(WEEK, 0).leap_seconds() == 18


def test_a_leap_second_is_taken_from_an_observation_header(tmp_path):
    text = header(extra=labelled("    19", "LEAP SECONDS")) + gps_epoch(0, day="2045 03 05")
    assert Read(tmp_path, text).epochs[0].time.iso_utc() == "2045-03-04T23:59:41.000Z"


def test_a_navigation_header_also_dates_its_own_glonass_records(tmp_path):
    text = navigation_header(extra=labelled("    19", "LEAP SECONDS"))
    read = Read(tmp_path, text + navigation_record("R01 2045 03 05 00 00 00", GLONASS_VALUES))
    assert read.of(GlonassEphemeris)[0].toe == MARCH.plus(19)


def test_beidous_count_is_not_that_of_gps(tmp_path):
    text = header(extra=labelled(f"{5:6}{'':18}BDS", "LEAP SECONDS")) + gps_epoch(0, day="2045 03 05")
    assert not Read(tmp_path, text).notices


def test_the_systems_list_adds_a_leap_second_and_rules_out_others(tmp_path):
    def since_1900_s(day):
        return (day - date(1900, 1, 1)).days * 86_400

    (path := tmp_path / "list").write_text(
        f"#@ {since_1900_s(date(2045, 12, 28))}\n3692217600 37\n{since_1900_s(NEW_YEAR)} 38 # 1 Jan 2045\n"
    )
    table = LeapTable(path)
    assert table.count_at(MARCH) == 19
    assert not table.adopt(LeapSecond(date(2045, 7, 1), 20))
    assert table.adopt(LeapSecond(date(2046, 1, 1), 20))
    path.write_text("damaged")
    assert LeapTable(path).count_at(MARCH) == 18
