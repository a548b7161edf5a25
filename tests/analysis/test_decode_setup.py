"""What `decode` keeps of the station and its set-up, and which clock its epochs are of."""

import io
import subprocess

import numpy as np
import pytest
from msgspec.structs import replace

from tests.counter.test_lab_clock import SETTINGS as LAB_SETTINGS
from tests.counter.test_lab_clock import Run, as_in_a_file, edited
from tests.pipeline.test_recorded_setup import (
    COUNTED,
    LONGER_CABLE,
    SETTINGS,
    clocks,
    counted_epochs,
    epochs,
    level_ns,
    stated,
    written,
)
from tests.support.data import real
from tests.support.decoding import of_kind
from tests.support.programs import triblue
from triblue.config.settings import CounterSettings, ReceiverSettings
from triblue.config.setup import Setup
from triblue.pipeline.front_end import FrontEnd
from triblue.simulator import Crystal, Scenario
from triblue.studies.decode import export
from triblue_drivers.epoch import Epoch
from triblue_drivers.events import AntennaPosition, ClockSolution, RecordedSetup
from triblue_drivers.files.recording import Recording
from triblue_drivers.rtcm import station

WTZZ = "rinex/wtzr-wtzz-2020-177/WTZZ00DEU_R_20201770000_01D_30S_MO_120epoch.rnx"


def decoded(source, out, *flags):
    done = triblue("decode", source, "--format", "rinex", "--out", out, *flags)
    assert done.returncode == 0, done.stderr
    return out


def line(path, label):
    return next(text[:60].rstrip() for text in path.read_text().splitlines() if text[60:].strip() == label)


def test_antenna_and_marker_are_the_inputs_unless_the_config_has_them(tmp_path):
    out = decoded(real(WTZZ), tmp_path / "out", "--interval", "600")
    assert len(line(out, "ANT # / TYPE")) == 40
    for label in "ANT # / TYPE", "MARKER NAME":
        assert line(out, label) == line(real(WTZZ), label)
    (config := tmp_path / "lab.toml").write_text(
        '[[receiver]]\nrinex = { name = "abcd00CZE", antenna_type = "OURS" }\n'
    )
    again = decoded(out, tmp_path / "again", "--config", config)
    assert line(again, "ANT # / TYPE") == line(out, "ANT # / TYPE")[:20] + "OURS"
    assert line(again, "MARKER NAME") == "ABCD00CZE"


def test_an_rtcm_stream_tells_its_antenna(tmp_path):
    out = decoded(real("raw/rtcm3/str1_polarx5_msm7.rtcm3"), tmp_path / "out", "--interval", "300")
    assert line(out, "ANT # / TYPE") == "CR620023911         ASH701945C_M    NONE"
    assert station.identity(1007, b"\x3e\xf0\x00\x03ANT\x00") == {"antenna_type": "ANT"}


def test_a_change_of_setup_goes_with_the_epochs(tmp_path):
    raw = written(tmp_path, stated(SETTINGS), epochs(range(40)), stated(LONGER_CABLE), epochs(range(40, 80)))
    out = decoded(raw, tmp_path / "out", "--nav-out", nav := tmp_path / "nav")
    found = clocks(out, nav=[nav])
    assert (level_ns(found[:40]), level_ns(found[40:])) == (35, 15)
    (config := tmp_path / "lab.toml").write_text("[[receiver]]\ndelays = { cable_ns = 20 }\n")
    assert level_ns(clocks(decoded(raw, out, "--config", config), nav=[nav])) == 25


def test_only_tied_epochs_are_given_where_a_counter_begins_and_ends(tmp_path):
    raw = written(
        tmp_path,
        *(stated(SETTINGS), epochs(range(30), crystal=Crystal())),
        *(stated(COUNTED), counted_epochs(range(30, 70))),
        *(stated(SETTINGS), epochs(range(70, 90), crystal=Crystal())),
    )
    out = decoded(raw, tmp_path / "out", "--nav-out", nav := tmp_path / "nav")
    seconds = [round(epoch.time.since(Scenario.start)) for epoch in of_kind(Epoch, Recording(out))]
    assert set(range(32, 69)) <= set(seconds) <= set(range(30, 70))
    rows = triblue("decode", raw).stdout.splitlines()[1:]
    assert sorted({round(float(row.split(",")[1]) - Scenario.start.tow_s) for row in rows}) == seconds
    for path in out, decoded(out, tmp_path / "again"):
        setups = of_kind(RecordedSetup, Recording(path))
        assert {(each.tied, Setup.read(each).settings["counter"]["delay_ns"]) for each in setups} == {
            (True, 5.1)
        }
        times_ns = np.array([each.time_ns for each in clocks(path, nav=[nav])])
        assert times_ns == pytest.approx(35 + 44.9, abs=2)


def test_a_pipe_whose_counter_begins_late_is_refused_there(tmp_path):
    raw = written(
        tmp_path,
        *(stated(SETTINGS), epochs(range(30), crystal=Crystal())),
        *(stated(COUNTED), counted_epochs(range(30, 70))),
    )
    with subprocess.Popen(["cat", raw], stdout=subprocess.PIPE) as source:
        done = triblue("decode", "/dev/stdin", stdin=source.stdout)
    assert done.returncode == 2
    assert "a counter begins in mid-stream" in done.stderr
    assert max(float(row.split(",")[1]) for row in done.stdout.splitlines()[1:]) < Scenario.start.tow_s + 29.5


def test_csv_rows_are_written_while_the_recording_is_read():
    out, written_at_epoch = io.StringIO(), []

    def note(event):
        if isinstance(event, Epoch):
            written_at_epoch.append(out.tell())

    export(real("raw/ubx/f9p_75s_nav.ubx"), ReceiverSettings(), out, as_rinex=False, on_event=note)
    assert len(written_at_epoch) == 75
    assert (np.diff(written_at_epoch) > 0).all()


def test_without_a_position_message_the_milliseconds_are_the_pipelines():
    """NAV-CLOCK leaves out the millisecond that the crystal has run off, so the ranges must tell it."""
    sent = edited(ClockSolution, lambda each: replace(each, bias_ns=each.bias_ns % 1e6), range(120))
    sent = [[event for event in events if not isinstance(event, AntennaPosition)] for events in sent]
    front = FrontEnd(replace(LAB_SETTINGS, position=None))
    tracked = [each.epoch for events in sent for event in events for each in front.add(event)]
    in_the_pipeline = {epoch.time: epoch.pseudorange_m[0] for epoch in tracked}
    for_a_file = as_in_a_file(sent)
    compared = of_kind(Epoch, for_a_file)[:100]
    assert [epoch.pseudorange_m[0] for epoch in compared] == [in_the_pipeline[each.time] for each in compared]
    times_ns = Run([for_a_file], replace(LAB_SETTINGS, counter=CounterSettings())).time_ns
    assert len(times_ns) > 100
    assert times_ns == pytest.approx(50, abs=1)


def test_an_older_tied_file_stays_tied(tmp_path):
    out = decoded(written(tmp_path, stated(COUNTED), counted_epochs(range(20))), tmp_path / "out")
    out.write_text(
        "".join(
            text
            for text in out.read_text().splitlines(True)
            if "set-up" not in text and text[31:32] + text[:2] != "4> "
        )
    )
    assert of_kind(RecordedSetup, Recording(out)) == [RecordedSetup("", tied=True)]
    assert "tied to the lab clock" in decoded(out, tmp_path / "again").read_text()
