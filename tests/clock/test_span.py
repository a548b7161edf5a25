"""--from and --to."""

import gzip
from datetime import date, datetime

import pytest

import triblue
from tests.support.data import real
from triblue.config.settings import ReceiverSettings
from triblue.config.span import parse_span
from triblue.pipeline.recording import recorded_events
from triblue_drivers.ephemeris import KeplerEphemeris
from triblue_drivers.epoch import Epoch
from triblue_drivers.errors import InputError
from triblue_drivers.files.recording import Recording

MIDNIGHT_S = 1_714_694_400  # 2024-05-03, MJD 60433


def times(events):
    return [event.time.iso_utc()[:19] for event in events if isinstance(event, Epoch)]


@pytest.mark.parametrize("day", ["2024-05-03", "60433", " mjd 60433", 60433, date(2024, 5, 3)])
def test_a_day_as_the_end_is_included(day):
    assert parse_span(day, day) == (MIDNIGHT_S, MIDNIGHT_S + 86_400)


@pytest.mark.parametrize(
    "noon",
    ["2024-05-03T12:00", "2024-05-03 12:00 UTC", "2024-05-03T14:00+02:00", 60433.5, datetime(2024, 5, 3, 12)],
)
def test_a_time_is_exact(noon):
    assert parse_span(noon, None).start_s == parse_span(None, noon).end_s == MIDNIGHT_S + 43_200


@pytest.mark.parametrize(
    ("start", "end", "message"),
    [
        ("yesterday", None, "--from must be a date"),
        (None, "20240", "before GPS time"),
        (60434, 60433, "not after"),
    ],
)
def test_a_bad_span_is_refused(start, end, message):
    with pytest.raises(InputError, match=message):
        parse_span(start, end)


def test_rinex_outside_the_span_is_not_decoded(tmp_path):
    for name, source in {
        "first": "nya1-2024-124/NYA100NOR_S_20241240000_01D_30S_MO.crx.gz",
        "second": "nya1-2024-127-128/NYA100NOR_S_20241270000_01D_30S_MO.crx.gz",
    }.items():
        (tmp_path / name).symlink_to(real(f"rinex/{source}"))
    (tmp_path / "NYA100NOR_S_20241300000_01D_30S_MO.rnx.gz").write_bytes(gzip.compress(b"x")[:12])
    recording = Recording(tmp_path, span=parse_span("2024-05-06T01:00", "2024-05-06T01:01"))
    events = list(recording)
    assert times(events) == ["2024-05-06T01:00:12", "2024-05-06T01:00:42"]
    assert [path.name for path in recording.paths] == ["second"]
    assert recording.counters["frames"] < 500
    assert not [event for event in events if "skipped" in getattr(event, "message", "")]


def test_a_capture_is_left_after_the_end():
    capture = real("raw/ubx/f9p_30min.ubx")
    recording = Recording(capture, span=parse_span("2026-04-10T13:20:00", "2026-04-10T13:20:10"))
    assert len(times(recording)) == 10
    assert recording.counters["frames"] < 900
    assert recording.cut is None
    with pytest.raises(InputError, match="no epoch from 2026-04-11 00:00:00 UTC"):
        list(recorded_events(capture, ReceiverSettings(span_s=parse_span("2026-04-11", None))))


def test_captures_are_chosen_by_their_first_epochs(tmp_path):
    for number, name in enumerate(["f9p_qzsl6_nav", "f9t_5min", "f9p_30min", "f9p_75s_nav"]):
        (tmp_path / f"{number:08}-20200101T000000Z.v1.raw").symlink_to(real(f"raw/ubx/{name}.ubx"))
    recording = Recording(tmp_path, span=parse_span("2026-04-11", "2026-04-12"))
    assert [path.name[:8] for path in recording.paths] == ["00000002"]


def test_tracks_count_by_their_start():
    path = real("cggtts/gtr51/GZGTR560.258")
    whole, morning = triblue.read_cggtts(path), triblue.read_cggtts(path, to=60258.5)
    assert morning.lines == [line for line in whole.lines if line.start_s < 43_200]
    javad, trimble = (real(f"cggtts/pair-v01-nmia/{name}") for name in ("javad", "trimble"))
    comparison = triblue.compare(javad, trimble, from_=57491)
    assert comparison.first[:10] == comparison.last[:10] == "2016-04-13"
    with pytest.raises(InputError, match="no track from 2016-04-14"):
        triblue.compare(javad, trimble, from_=57492)


def test_many_navigation_files_come_in_their_turn(tmp_path):
    for source in real("rinex").glob("nya1-*/*N.rnx.gz"):
        (tmp_path / source.name).symlink_to(source)
    settings = ReceiverSettings(nav=(str(tmp_path),))
    before_first_epoch = []
    for event in recorded_events(
        real("rinex/nya1-2024-124/NYA100NOR_S_20241240000_01D_30S_MO.crx.gz"), settings
    ):
        if isinstance(event, Epoch):
            break
        before_first_epoch += [event] if isinstance(event, KeplerEphemeris) else []
    assert {each.sat[0] for each in before_first_epoch} == {"G", "E"}
    assert max(each.toe.iso_utc() for each in before_first_epoch) < "2024-05-05"
