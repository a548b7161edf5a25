"""`cggtts write` on real recordings, against another program's tracks and against the daemon's pipeline."""

from collections import defaultdict

import msgspec
import numpy as np
import pytest

from tests.support.data import real
from tests.support.programs import triblue
from triblue.cggtts.reader import read_cggtts
from triblue.cggtts.schedule import track_starts_s
from triblue.config.settings import CggttsSettings, ReceiverSettings
from triblue.payloads.tracks import Track
from triblue.pipeline import Pipeline
from triblue.pipeline.recorded_tracks import recorded_tracks
from triblue_drivers.files.recording import Recording

DELAYS = "--delay G1C=33.5 --delay G1W=32.9 --delay G2W=25.8 --cable-delay 155.2 --ref-delay 12.3"
ROUNDING = 0.1001


def written(folder, name, position):
    done = triblue(
        "cggtts", "write", real(f"rinex/{name}"), "--out", folder, "--position", position, *DELAYS.split()
    )
    assert done.returncode == 0, done.stderr
    return {path.name: read_cggtts(path) for path in folder.iterdir()}


@pytest.fixture(scope="module")
def nya1(tmp_path_factory):
    return written(tmp_path_factory.mktemp("nya1"), "nya1-2024-124", "1202434.130,252632.221,6237772.435")


@pytest.fixture(scope="module")
def esbc(tmp_path_factory):
    return written(tmp_path_factory.mktemp("esbc"), "esbc-2020-177", "3582105.291,532589.731,5232754.805")


@pytest.fixture(scope="module")
def alpha_events():
    return list(Recording(real("raw/greis/alpha_14h.jps")))


def matched(ours, reference_name):
    """Pairs of lines with the same ephemeris. They must be nearly all of either file's."""
    reference = read_cggtts(real(f"reference-tracks/{reference_name}")).lines
    own = {(line.start_unix_s, line.sat): line for line in ours.lines if line.signal == reference[0].signal}
    pairs = [(own[key], line) for line in reference if (key := (line.start_unix_s, line.sat)) in own]
    same = [(a, b) for a, b in pairs if a.iode == b.iode]
    assert len(same) >= 0.99 * max(len(own), len(reference))
    return same


def worst(pairs, name):
    return max(abs(getattr(a, name) - getattr(b, name)) for a, b in pairs)


@pytest.mark.parametrize(
    ("signal", "ionosphere"), [("L3P", ("msio_ns", "smsi_ps_s", "isg_ns")), ("L1C", ("mdio_ns", "smdi_ps_s"))]
)
def test_nya1_matches_the_reference_to_its_last_digit(nya1, signal, ionosphere):
    pairs = matched(nya1["GZXX0160.433"], f"nya1-2024-124/NYA1-60433-{signal}.cctf")
    common = (
        "refsys_ns",
        "refsv_ns",
        "srsys_ps_s",
        "srsv_ps_s",
        "dsg_ns",
        "mdtr_ns",
        "smdt_ps_s",
        "elevation_deg",
    )
    for name in (*common, *ionosphere):
        assert worst(pairs, name) < ROUNDING, name
    # The reference fits a line to the azimuth, which fails where that passes north.
    assert worst([pair for pair in pairs if 10 < pair[0].azimuth_deg < 350], "azimuth_deg") < 0.25


@pytest.mark.parametrize("signal", ["L3P", "L1P", "L1C"])
def test_esbc_matches_a_reference_that_ignores_the_receivers_clock_offset(esbc, signal):
    assert worst(matched(esbc["GZXX0159.025"], f"esbc-2020-177/ESBC-59025-{signal}.cctf"), "refsys_ns") < 1.4


def test_each_system_gets_a_clean_file_under_its_standard_name(esbc):
    signals = {name: {line.signal for line in file.lines} for name, file in esbc.items()}
    assert signals == {
        "GZXX0159.025": {"L1C", "L1P", "L2C", "L2P", "L5C", "L3P"},
        "EZXX0159.025": {"E1", "E5", "E5a", "E5b", "E6", "L3E"},
        "CZXX0159.025": {"B1i", "B2i", "B3i"},
    }
    assert [finding for file in esbc.values() for finding in file.findings] == []
    header = esbc["GZXX0159.025"].header
    assert (header.delays_ns["GPS P2"], header.cable_ns, header.reference_ns) == (25.8, 155.2, 12.3)


def test_beidou_lines_name_their_ephemeris_by_its_hour(esbc):
    lines = [line for line in esbc["CZXX0159.025"].lines if line.sat == "C05"]
    assert len(lines) > 100
    assert [line.iode for line in lines] == [line.start_s // 3600 for line in lines]


def test_the_galileo_satellites_of_a_track_agree(nya1):
    by_track = defaultdict(list)
    for line in nya1["EZXX0160.433"].lines:
        if line.signal == "L3E":
            by_track[line.start_s].append(line.refsys_ns)
    assert len(by_track) == 88
    assert np.mean([np.std(each, ddof=1) for each in by_track.values()]) < 2


def test_real_millisecond_steps_damage_no_track(alpha_events):
    tracks = [track for _, track in recorded_tracks(alpha_events, ReceiverSettings())]
    rows = [[row for row in track.rows if row.signal == "L3P" and row.elevation_deg > 20] for track in tracks]
    clocks_ns = np.array([np.median([row.refsys_ns for row in each]) for each in rows])
    # The recording runs from 07:13 to 21:19.
    assert len(tracks) == sum(433 * 60 < start_s < 1279 * 60 - 798 for start_s in track_starts_s(57_226))
    assert (np.diff(clocks_ns) < -8e5).sum() == 3
    # The crystal wanders by tens of nanoseconds; a step would leave hundreds of microseconds.
    assert max(row.dsg_ns for each in rows for row in each) < 300
    assert max(np.std([row.refsys_ns for row in each]) for each in rows) < 10


def test_the_pipeline_makes_the_same_tracks_although_it_is_restarted(alpha_events):
    settings = ReceiverSettings(position=(2850407.3, 2193549.1, 5249832.0))
    events, pipeline, messages = alpha_events[: len(alpha_events) // 3], Pipeline(settings), []
    for at, event in enumerate(events):
        if at % 200 == 199:
            pipeline = Pipeline(settings, msgspec.json.decode(msgspec.json.encode(pipeline.snapshot())))
        messages += pipeline.handle(event)
    messages += pipeline.finish()
    live = [message.payload for message in messages if isinstance(message.payload, Track)]
    assert len(live) > 10
    assert live == [track for _, track in recorded_tracks(events, settings)]


def test_on_real_data_the_one_second_fit_agrees_with_the_thirty_second_fit():
    name = "rinex/sept-1s-2021-078/SEPT078M.21"
    events = [*Recording(real(f"{name}P")), *Recording(real(f"{name}O"))]
    thinned = [each for each in events if not hasattr(each, "time") or each.time.tow_s % 30 == 0]
    settings = ReceiverSettings(cggtts=CggttsSettings(shortest_track_s=360))
    fast, slow = (
        {(row.sat, row.signal): row for _, track in recorded_tracks(each, settings) for row in track.rows}
        for each in (events, thinned)
    )
    both = [key for key in fast.keys() & slow.keys() if key[1] in ("L1C", "E1")]
    apart_ns = [fast[key].refsys_ns - slow[key].refsys_ns for key in both]
    assert len(both) >= 15
    assert np.std(apart_ns) < 0.3
    assert abs(np.mean(apart_ns)) < 2
