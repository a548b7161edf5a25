"""The header of a receiver's own CGGTTS is its set-up."""

import pytest
from msgspec.structs import replace

from tests.support.data import real
from tests.support.uploads import SimulatedUploads, WatchedFolder
from triblue.cggtts.reader import parse_cggtts
from triblue.config.settings import DelaySettings
from triblue.daemon.sources.folder.uploads import PATIENCE_S

GPS, GALILEO = "gtr51/GZGTR560.258", "gtr51/EZGTR60.258"


def text_of(name):
    return real(f"cggtts/{name}").read_text()


def give(watched, *texts):
    for number, text in enumerate(texts):
        watched.upload(f"{number}.cctf", text.encode())
    watched.wait(PATIENCE_S)


def verdicts(watched, system):
    return {(track["lab_clock"], track["caveats"]) for track in watched.tracks() if track["system"] == system}


def test_a_calibrated_gtr51_gives_the_labs_clock_also_after_a_restart(tmp_path):
    watched = WatchedFolder(tmp_path)
    with watched:
        give(watched, text_of(GPS), text_of(GALILEO))
        before = watched.monitor.status()
    with watched:
        after = watched.monitor.status()
    assert verdicts(watched, "G") == verdicts(watched, "E") == {(1, None)}
    calibrated = {signal for track in watched.tracks() for signal in track["evidence"]["calibrated"]}
    assert {"G1W", "G2W", "E1C", "E5Q"} <= calibrated
    assert not {"G2L", "G5Q", "E7Q"} & calibrated
    for status in before, after:
        assert (status.lab_clock, status.caveats, status.caveat_delays) == (1, None, 0)
        assert (status.x_m, status.y_m, status.z_m) == (3970727.80, 1018888.02, 4870276.84)
        assert (status.model, status.position_source) == ("GTR51 2204005 1.12.0", "receiver")


@pytest.mark.parametrize(("systems", "lab_clock"), [((), 0), (("G",), 1), (("E",), 0), (("C",), 0)])
def test_the_status_speaks_for_the_timing_systems(tmp_path, systems, lab_clock):
    with WatchedFolder(tmp_path, timing_systems=systems) as watched:
        give(watched, text_of(GPS), text_of(GALILEO).replace("25.6 ns", " 0.0 ns"))
        assert watched.monitor.status().lab_clock == lab_clock
    assert verdicts(watched, "E") == {(0, "no calibrated delay for E5Q")}


@pytest.mark.parametrize(("name", "system"), [("GZUG0060.600", "G"), ("EZUG0060.600", "E")])
@pytest.mark.parametrize(("delays", "lab_clock"), [(0, 0), (1, 0), (2, 1)])
def test_an_l3_line_needs_the_delays_of_both_its_signals(tmp_path, name, system, delays, lab_clock):
    with WatchedFolder(tmp_path) as watched:
        give(watched, text_of(f"polarx5tr-ugr/{name}").replace(" 0.0 ns (", " 9.5 ns (", delays))
        assert watched.monitor.status().lab_clock == lab_clock
    assert {flag for flag, _ in verdicts(watched, system)} == {lab_clock}


def test_version_01_has_a_delay_but_one_band(tmp_path):
    with WatchedFolder(tmp_path) as watched:
        give(watched, text_of("pair-openttp-rx/GMRX0257.607"))
    assert verdicts(watched, "G") == {(0, "the ionosphere is not measured")}
    assert watched.tracks()[0]["evidence"]["calibrated"] == ["G1C"]


def test_a_file_for_each_signal_has_that_signals_delay(tmp_path):
    head, units, body = text_of(GPS).partition("hhmmss")
    units_line, *lines = body.splitlines()
    listed = head[head.index("INT DLY") : head.index("CAL_ID")]
    files = [
        head.replace(listed, f"INT DLY = {delay} ")
        + units
        + "\n".join([units_line, *(line for line in lines if f" {code} " in line), ""])
        for code, delay in (("L1P", "32.9 ns (GPS P1)"), ("L2P", "25.8 ns (GPS P2)"))
    ]
    with WatchedFolder(tmp_path) as watched:
        give(watched, *files)
    assert verdicts(watched, "G") == {(1, None)}


def test_observations_beside_the_tracks_count_in_the_status(tmp_path):
    hour = SimulatedUploads(10, start_h=24)
    position = "".join(f"{value_m:14.4f}" for value_m in hour.position_m).encode()
    moved = hour.observations().replace(position, b"  3970727.8000  1018888.0200  4870276.8400")
    with WatchedFolder(tmp_path) as watched:
        watched.upload("obs.rnx", moved)
        give(watched, text_of(GPS))
        status = watched.monitor.status()
    assert verdicts(watched, "G") == {(1, None)}
    assert (status.lab_clock, status.caveat_delays, status.x_m) == (0, 1, 3970727.80)
    assert status.caveats.startswith("of the observations: ")


def test_a_superseded_file_is_not_read(tmp_path):
    with WatchedFolder(tmp_path) as watched:
        watched.upload("GZGTR560.258.superseded-1", text_of(GPS).encode())
        give(watched, text_of(GALILEO))
    assert {track["system"] for track in watched.tracks()} == {"E"}


def first_row(watched):
    return watched.tracks()[0]["rows"][0]


def test_the_configs_delay_replaces_the_headers_and_says_so(tmp_path):
    as_written = parse_cggtts(text_of(GPS)).lines[0]
    with WatchedFolder(tmp_path, delays=DelaySettings(internal_ns={"C2I": 3.0}, cable_ns=165.2)) as watched:
        give(watched, text_of(GPS))
        assert "CAB DLY 155.2 ns by 165.2 ns" in watched.notice()
        assert "the delay given for C2I is not used" in watched.notice()
    row = first_row(watched)
    assert row["refsys_ns"] == pytest.approx(as_written.refsys_ns - 10.0)
    assert int(row["line"].split()[9]) == round(10 * row["refsys_ns"])


def test_tracks_wait_while_they_cannot_be_corrected_to_the_config(tmp_path):
    watched = WatchedFolder(tmp_path, position=(3970777.80, 1018888.02, 4870276.84))
    with watched:
        give(watched, text_of(GPS))
        assert "the given position is 50.00 m from its header's" in watched.notice()
    assert watched.tracks() == []
    watched.settings = replace(watched.settings, position=(3970727.80, 1018888.02, 4870276.84))
    with watched:
        watched.wait(PATIENCE_S)
    assert first_row(watched)["line"] == parse_cggtts(text_of(GPS)).lines[0].text
