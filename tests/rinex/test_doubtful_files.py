"""Files that are well formed, and would give wrong numbers if they were taken at their word."""

import gzip
import re

import pytest

from tests.support.data import real
from tests.support.rinex_text import (
    Read,
    comparable,
    epoch,
    gps_epoch,
    gps_file,
    header,
    kepler_values,
    labelled,
    navigation_header,
    navigation_record,
)
from triblue_drivers.ephemeris import KeplerEphemeris, Klobuchar, accuracy_of
from triblue_drivers.epoch import Epoch
from triblue_drivers.errors import InputError, ReadFailed
from triblue_drivers.files.recording import Recording, read_navigation
from triblue_drivers.gnsstime import GpsTime

FRIDAY = GpsTime(2312, 432_000.0)


def seconds(events):
    return [event.time.since(FRIDAY) for event in events if isinstance(event, Epoch)]


@pytest.mark.parametrize("packing", [bytes, gzip.compress])
@pytest.mark.parametrize(
    "parts",
    [
        [range(10), range(5, 15)],
        [range(5, 15), range(10)],
        [range(20, 30), range(10), range(10, 20), range(10)],
        [range(0, 20, 2), range(11, 30)],
    ],
)
def test_joined_files_are_read_as_the_same_files_in_a_folder(tmp_path, parts, packing):
    (folder := tmp_path / "folder").mkdir()
    texts = [gps_file(each) for each in parts]
    for number, text in enumerate(texts):
        (folder / str(number)).write_text(text)
    joined = Read(tmp_path, b"".join(packing(text.encode()) for text in texts))
    assert seconds(joined.events) == seconds(Recording(folder)) == sorted(set(seconds(joined.events)))
    assert seconds(joined.events)[-1] == max(max(each) for each in parts)
    assert "left out" in joined.notices


def test_real_hatanaka_days_joined_in_the_wrong_order(tmp_path):
    def start(day):
        text = gzip.decompress(
            real(f"rinex/nya1-2024-127-128/NYA100NOR_S_2024{day}0000_01D_30S_MO.crx.gz").read_bytes()
        )
        return text[:100_000]  # cut in the middle of a line

    alone = [Read(tmp_path, start(day)).epochs for day in (127, 128)]
    assert min(map(len, alone)) > 10
    assert comparable(Read(tmp_path, start(128) + start(127)).epochs) == comparable(alone[0] + alone[1])


def test_joined_files_of_two_stations_are_refused(tmp_path):
    with pytest.raises(InputError, match="several stations"):
        Read(tmp_path, gps_file(marker="ONE") + gps_file(marker="OTHER"))


def test_a_repeated_epoch_counts_once(tmp_path):
    read = Read(tmp_path, gps_file([0, 1, 1, 2, 3, 1, 2, 3, 4]))
    assert seconds(read.events) == [0, 1, 2, 3, 4]
    assert "4 epochs that are repeated" in read.notices


def test_a_capture_joined_to_itself_counts_once(tmp_path):
    data = real("raw/ubx/f9p_75s_nav.ubx").read_bytes()
    assert comparable(Read(tmp_path, data * 2).epochs) == comparable(Read(tmp_path, data).epochs)


@pytest.mark.parametrize("at", [0, 2, 4])
def test_one_wrong_date_costs_no_other_epoch_of_a_folder(tmp_path, at):
    epochs = [gps_epoch(n, day="2024 05 10" if n == at else "2024 05 03") for n in range(5)]
    (tmp_path / "a").write_text(header() + "".join(epochs))
    (tmp_path / "b").write_text(gps_file(range(5, 10)))
    assert [each for each in seconds(Recording(tmp_path)) if each < 10] == [n for n in range(10) if n != at]


def test_chosen_files_of_a_folder_are_read_alone_and_must_be_there(tmp_path):
    for first in 0, 10, 20:
        (tmp_path / str(first)).write_text(gps_file(range(first, first + 2)))
    assert seconds(Recording(tmp_path, only=[tmp_path / "20", tmp_path / "0"])) == [0, 1, 20, 21]
    with pytest.raises(ReadFailed, match="no such file"):
        Recording(tmp_path, only=[tmp_path / "0", tmp_path / "gone"])


@pytest.mark.parametrize(
    "written", [r"\1 \2", r"\g<1>0 \2", r"\1   \2"], ids=["one", "eight decimals", "three"]
)
def test_the_blanks_before_the_epoch_flag_may_be_miscounted(tmp_path, written):
    read = Read(tmp_path, re.sub(r"(?m)^(>.{28})  (0)", written, gps_file()))
    assert not read.notices
    assert comparable(read.epochs) == comparable(Read(tmp_path, gps_file()).epochs)


@pytest.mark.parametrize(
    ("system", "true_name", "label", "message"),
    [
        ("C", "2I", "1C", "BeiDou signal 1C is read as 2I"),
        ("C", "2I", "1P", "BeiDou signal 1P is read as 2I"),
        ("C", "7I", "2C", "BeiDou signal 2C is read as 7I"),
        ("E", "7Q", "5Q", "Galileo signal 5Q is read as 7Q"),
        ("E", "7Q", "7C", "Galileo signal 7C is left out"),
        ("G", "2L", "2Q", "GPS signal 2Q is left out"),
    ],
)
def test_a_real_signal_under_a_wrong_name_is_recognised_or_left_out(
    tmp_path, system, true_name, label, message
):
    text = gzip.decompress(real("raw/ubx/f9p_30min.obs.gz").read_bytes()).decode()
    text = text[: text.index("\n>", 400_000) + 1]
    types = re.search(rf"(?m)^{system} .*OBS TYPES", text)[0]
    read, true = Read(tmp_path, text.replace(types, types.replace(true_name, label))), Read(tmp_path, text)
    assert message in read.notices
    for ours, wanted in zip(read.epochs, true.epochs, strict=True):
        lost = [
            sat[0] == system and name == true_name
            for sat, name in zip(wanted.sat, wanted.signal, strict=True)
        ]
        kept = [not (each and "left out" in message) for each in lost]
        assert ours.key.tolist() == wanted.key[kept].tolist()
        assert ours.frequency_hz.tolist() == wanted.frequency_hz[kept].tolist()


def test_an_undefined_name_whose_carrier_does_not_show_is_left_out(tmp_path):
    read = Read(tmp_path, header({"C": ["C1C", "C7I"]}) + epoch(0, {"C07": [2e7, 2e7]}))
    assert read.epochs[0].signal.tolist() == ["7I"]
    assert "BeiDou signal 1C is left out: RINEX does not define it" in read.notices


@pytest.mark.parametrize(
    ("sat", "accuracy_m", "healthy"),
    [("G07", 2, True), ("G07", 4096, True), ("G07", 8192, False), ("G07", 32_767, False),
     ("C07", 8192, False), ("J02", 8192, False), ("E07", 3.12, True),
     ("E07", -1, False), ("E07", 255, False)],
)  # fmt: skip
def test_an_ephemeris_that_predicts_no_accuracy_is_unhealthy(tmp_path, sat, accuracy_m, healthy):
    values = kepler_values()
    values[23] = accuracy_m
    (ephemeris,) = Read(
        tmp_path, navigation_header() + navigation_record(f"{sat} 2024 05 03 00 00 00", values)
    ).events
    assert (ephemeris.healthy, ephemeris.lacks_only_accuracy) == (healthy, not healthy)


def test_accuracy_indices_are_the_metres_of_the_interface_documents():
    assert [accuracy_of("G01", n) for n in (0, 1, 3, 5, 6, 7, 14, 15)] == [
        2,
        2.8,
        5.7,
        11.3,
        16,
        32,
        4096,
        8192,
    ]
    assert [accuracy_of("E01", n) for n in (49, 50, 75, 100, 107, 125, 126, 255)] == [
        0.49,
        0.5,
        1,
        2,
        3.12,
        6,
        -1,
        -1,
    ]


def test_each_days_ionosphere_model_has_its_date_also_when_the_files_are_joined(tmp_path):
    days = ("nya1-2024-127-128", 127), ("nya1-2024-124", 124)
    paths = [real(f"rinex/{folder}/NYA100NOR_S_2024{day}0000_01D_GN.rnx.gz") for folder, day in days]
    apart, joined = (
        read_navigation(paths),
        Read(tmp_path, b"".join(each.read_bytes() for each in paths)).events,
    )
    for events in apart, joined:
        later, earlier = (event for event in events if isinstance(event, Klobuchar))
        assert (earlier.since, later.since) == (FRIDAY, GpsTime(2313, 86_400))
        assert earlier != later


def test_an_hourly_files_model_holds_from_about_its_hour(tmp_path):
    model = "".join(labelled(f"{name} {'  1.0000E-08' * 4}", "IONOSPHERIC CORR") for name in ("GPSA", "GPSB"))
    record = navigation_record("G07 2024 05 03 14 00 00", kepler_values(toe_s=432_000 + 14 * 3600))
    read = Read(tmp_path, navigation_header(extra=model) + record)
    assert read.of(Klobuchar)[0].since == read.of(KeplerEphemeris)[0].toe


def test_a_captures_model_is_dated_when_it_is_used_ahead_of_its_epochs():
    (model,) = (
        each for each in read_navigation([real("raw/ubx/f9p_75s_nav.ubx")]) if isinstance(each, Klobuchar)
    )
    assert model.since.iso_utc().startswith("2026-04-13T14:2")
