import math

import numpy as np
import pytest

from tests.support.rinex_text import (
    GLONASS_VALUES,
    Read,
    epoch,
    event,
    field,
    gps_epoch,
    gps_file,
    header,
    labelled,
    navigation_header,
    navigation_record,
    type_lines,
)
from triblue_drivers.epoch import HALF_CYCLE_UNRESOLVED, SLIP
from triblue_drivers.errors import InputError
from triblue_drivers.events import AntennaPosition, ReceiverInfo
from triblue_drivers.gnsstime import GpsTime

FRIDAY = GpsTime(2312, 432_000.0)  # 2024-05-03
CODE_AND_PHASE = {"G": ["C1C", "L1C"]}


def test_values_signs_and_order(tmp_path):
    rows = {"G09": [21e6, -1234.567, -0.25, 41.5, None, 99.001], "G 2": [22e6, 5.0, "-.125", 30.0]}
    (read,) = Read(tmp_path, header() + epoch(0.997, rows)).epochs
    assert read.time == GpsTime(2312, 432_000.997)
    assert list(zip(read.sat, read.signal, strict=True)) == [("G02", "1C"), ("G09", "1C"), ("G09", "2W")]
    np.testing.assert_array_equal(read.pseudorange_m, [22e6, 21e6, np.nan])
    np.testing.assert_array_equal(read.phase_cyc, [5.0, -1234.567, 99.001])
    np.testing.assert_array_equal(read.doppler_hz, [-0.125, -0.25, np.nan])
    np.testing.assert_array_equal(read.cn0_dbhz, [30.0, 41.5, np.nan])
    np.testing.assert_array_equal(read.frequency_hz, [1575.42e6, 1575.42e6, 1227.6e6])


def test_more_than_13_types_and_a_declared_system_with_no_data(tmp_path):
    types = [kind + signal for signal in ("1C", "5Q", "6C", "7Q", "8Q") for kind in "CLDS"]
    text = header({"E": types, "J": ["C1C"]}) + epoch(0, {"E11": list(range(1, 21))})
    read = Read(tmp_path, text)
    assert read.epochs[0].pseudorange_m.tolist() == [1, 5, 9, 13, 17]
    assert read.epochs[0].cn0_dbhz.tolist() == [4, 8, 12, 16, 20]
    assert not read.notices


def test_zero_is_missing_and_a_row_needs_a_code_or_a_phase(tmp_path):
    rows = {"G01": [2e7, 0.0, 0.0, 40.0, 0.0, ".000"], "G02": [None, None, 12.0, 33.0]}
    read = Read(tmp_path, header() + epoch(0, rows))
    assert read.epochs[0].sat.tolist() == ["G01"]
    assert math.isnan(read.epochs[0].phase_cyc[0])
    assert not read.notices


@pytest.mark.parametrize(
    "text", ["**************", "1234.5678", "12 34.567", "1-234.567", "123456", "12x4.567"]
)
def test_a_malformed_number_is_left_out_and_reported(tmp_path, text):
    read = Read(tmp_path, header(CODE_AND_PHASE) + epoch(0, {"G01": [text, 7.0]}))
    assert math.isnan(read.epochs[0].pseudorange_m[0])
    assert read.epochs[0].phase_cyc[0] == 7
    assert "line 5" in read.notices


@pytest.mark.parametrize(
    ("version", "declared", "signal", "mhz"),
    [("3.02", "1I", "2I", 1561.098), ("3.02", "1X", "2X", 1561.098), ("3.04", "1X", "1X", 1575.42)],
)
def test_beidou_band_1(tmp_path, version, declared, signal, mhz):
    text = header({"C": ["C" + declared]}, version=version) + epoch(0, {"C19": [2e7]})
    (read,) = Read(tmp_path, text).epochs
    assert (read.signal[0], read.frequency_hz[0]) == (signal, round(mhz * 1e6))


def test_an_unknown_band_is_skipped_and_told(tmp_path):
    read = Read(tmp_path, header({"G": ["C7Q", "X1", "C1C"]}) + epoch(0, {"G01": [1.0, 2.0, 3.0]}))
    assert read.epochs[0].pseudorange_m.tolist() == [3]
    assert "G 7Q is unknown" in read.notices


def test_event_records_in_mid_file(tmp_path):
    new_types = labelled("> not an epoch", "COMMENT") + type_lines("G", ["L1C", "C1C"])
    text = (
        header(CODE_AND_PHASE)
        + epoch(0, {"G01": [1.0, 2.0]})
        + event(4, new_types)
        + event(5, "")
        + epoch(1, {"G01": [9.0, 9.0]}, flag=6)
        + epoch(1, {"G01": [4.0, 3.0]})
        + event(2, "")
    )
    read = Read(tmp_path, text)
    assert [(e.pseudorange_m[0], e.phase_cyc[0]) for e in read.epochs] == [(1, 2), (3, 4)]
    assert "antenna moves" in read.notices
    assert not read.recording.cut


def test_loss_of_lock_and_power_failure(tmp_path):
    phases = [(1.0, 0), (1.0, 1), (1.0, 2), (1.0, 4), (None, 1), 1.0, 1.0]
    text = header(CODE_AND_PHASE) + "".join(epoch(s, {"G01": [2e7, p]}) for s, p in enumerate(phases))
    read = Read(tmp_path, text + epoch(7, {"G01": [2e7, 1.0]}, flag=1))
    assert [e.flags[0] for e in read.epochs] == [0, SLIP, HALF_CYCLE_UNRESOLVED, 0, 0, SLIP, 0, SLIP]


def test_scale_factors(tmp_path):
    scales = labelled("G   10   1 L1C", "SYS / SCALE FACTOR") + labelled("E  100", "SYS / SCALE FACTOR")
    text = header(CODE_AND_PHASE | {"E": ["C1C", "L1C"]}, scales)
    (read,) = Read(tmp_path, text + epoch(0, {"G01": [500.0, 600.0], "E01": [700.0, 800.0]})).epochs
    assert (read.pseudorange_m.tolist(), read.phase_cyc.tolist()) == ([500, 7], [60, 8])


@pytest.mark.parametrize(
    ("system", "named", "later_s"),
    [("M", "GPS", 0), ("M", "GAL", 0), ("M", "BDT", 14), ("M", "GLO", 18), ("R", "", 18), ("C", "", 14)],
)
def test_time_systems(tmp_path, system, named, later_s):
    first = labelled(f"  2024     5     3     0     0    0.0000000     {named}", "TIME OF FIRST OBS")
    assert Read(tmp_path, gps_file([0], extra=first, system=system)).epochs[0].time == FRIDAY.plus(later_s)


def test_station_from_the_header(tmp_path):
    extra = (
        labelled(f"{'4711':20}{'GTR51 Praha-Kobylisy':20}1.12", "REC # / TYPE / VERS")
        + labelled(f"{0:14.4f}{6378137:14.4f}{0:14.4f}", "APPROX POSITION XYZ")
        + labelled(f"{1.5:14.4f}{0.25:14.4f}{0.125:14.4f}", "ANTENNA: DELTA H/E/N")
    )
    read = Read(tmp_path, gps_file(extra=extra))
    (position,) = read.of(AntennaPosition)
    assert position.fixed
    assert position.ecef_m == pytest.approx((-0.25, 6378138.5, 0.125), abs=1e-6)
    assert read.of(ReceiverInfo) == [
        ReceiverInfo(
            protocol="rinex",
            model="GTR51 Praha-Kobylisy",
            firmware="1.12",
            serial_number="4711",
            marker_name="TEST",
        )
    ]


def test_a_position_of_zeros_is_none(tmp_path):
    text = gps_file(extra=labelled(f"{0:14.4f}" * 3, "APPROX POSITION XYZ"))
    assert not Read(tmp_path, text).of(AntennaPosition)


def test_glonass_channels_come_from_the_header_or_from_navigation_and_are_never_assumed(tmp_path):
    text = header({"R": ["C1C"]}, labelled("  1 R26 -7", "GLONASS SLOT / FRQ #"))
    text += epoch(0, {"R05": [2e7], "R26": [2e7]})
    alone = Read(tmp_path, text)
    np.testing.assert_array_equal(alone.epochs[0].frequency_hz, [np.nan, 1602e6 - 7 * 562_500])
    assert "GLONASS navigation file" in alone.notices
    record = navigation_record("R05 2024 05 03 00 15 00", GLONASS_VALUES)
    navigation = Read(tmp_path, navigation_header() + record, "nav").events
    assert Read(tmp_path, text, navigation=navigation).epochs[0].frequency_hz[0] == 1602e6 - 4 * 562_500


def test_version_2_with_continued_lines(tmp_path):
    types = ["L1", "L2", "C1", "P1", "P2", "S1", "S2", "D1", "C2", "C5"]
    extra = labelled("    10" + "".join(f"{t:>6}" for t in types[:9]), "# / TYPES OF OBSERV")
    extra += labelled(f"{types[9]:>12}", "# / TYPES OF OBSERV")
    names = "".join(f" {prn:2}" for prn in range(1, 13))
    body = f" 99 12 31 23 59 30.0000000  0 13{names} 0.000123456\n{'':32}R07\n"
    body += "".join(map(field, [(1.0, 4), (2.0, 5), 3.0, 4.0, 5.0])) + "\n"
    body += "".join(map(field, [6.0, 7.0, 8.0, 9.0, 10.0])) + "\n"
    body += ("".join(map(field, [None, None, 3.0, 4.0])).rstrip() + "\n\n") * 12
    comment = f"{'':28}4  1\n" + labelled("spliced", "COMMENT")
    read = Read(tmp_path, header({}, extra, version="2.11") + body + comment + body.replace("30.0", "31.0"))
    first, second = read.epochs
    assert (first.time.calendar().isoformat(), second.time.since(first.time)) == ("1999-12-31T23:59:30", 1)
    assert first.signal[:5].tolist() == ["1C", "1W", "2W", "2X", "5X"]
    assert first.pseudorange_m[:5].tolist() == [3, 4, 5, 9, 10]
    np.testing.assert_array_equal(first.phase_cyc[:5], [1, np.nan, 2, np.nan, np.nan])
    assert first.flags[:3].tolist() == [0, 0, SLIP]
    assert (first.sat[-1], first.signal[-1]) == ("R07", "1P")
    assert not read.recording.counters["bad_frames"]


def test_a_splice_gives_no_epoch_with_another_epochs_lines(tmp_path):
    spliced = gps_epoch(1).splitlines(keepends=True)[:3] + gps_epoch(2).splitlines(keepends=True)[1:]
    read = Read(tmp_path, gps_file([0]) + "".join(spliced) + gps_epoch(3))
    assert [e.time.since(FRIDAY) for e in read.epochs] == [0, 3]
    assert "line 9" in read.notices


def test_files_joined_by_cat(tmp_path):
    read = Read(tmp_path, gps_file([0]) + header({"G": ["L1C", "C1C"]}) + epoch(1, {"G01": [4.0, 3.0]}))
    assert [e.pseudorange_m[0] for e in read.epochs] == [20_100_000, 3]
    assert not read.notices


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (gps_file(version="1.0"), "version '1.0' is not supported"),
        (gps_file(types={}), "no observation types"),
        (gps_file(extra=labelled(f"{'':48}TAI", "TIME OF FIRST OBS")), "time system 'TAI'"),
        (gps_file().replace("END OF HEADER", "COMMENT"), "before END OF HEADER"),
    ],
    ids=["version", "types", "time system", "no end"],
)
def test_an_unusable_header_names_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        Read(tmp_path, text)
