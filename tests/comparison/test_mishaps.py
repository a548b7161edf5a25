"""What goes wrong during a comparison or a calibration is named, and gives no wrong number."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.linked import Linked, published
from tests.support.made_tracks import made_lines, write_lines
from triblue.config.settings import DelaySettings, ReceiverSettings
from triblue.geometry.site import Site
from triblue.pipeline.recording import recorded_events
from triblue.simulator import ClockStep, Scenario, SimulatedReceiver, Slip, second_antenna
from triblue.studies.calibrate.delays import calibrate
from triblue.studies.calibrate.output import config_lines
from triblue.studies.compare.compare import compare
from triblue.studies.compare.request import make_request
from triblue.studies.survey import survey

LAB = Scenario(signals=("G1C", "G2X"), rate_hz=1 / 30, navigation_every_s=600)
OTHER = replace(second_antenna(LAB, 8, 3, 0), signal_bias_ns={"G1C": 20.0, "G2X": 20.0})
UNSET = ReceiverSettings(), ReceiverSettings()


def recorded(path, *parts):
    """Each part is a scenario and its epochs."""
    with path.open("wb") as file:
        for scenario, epochs in parts:
            file.writelines(map(SimulatedReceiver(scenario).epoch_bytes, epochs))
    return path


def calibrated(reference, other, delays_ns):
    receivers = ReceiverSettings(delays=DelaySettings(internal_ns=delays_ns)), ReceiverSettings()
    return calibrate(make_request((reference, other), receivers))


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    return recorded(tmp_path_factory.mktemp("reference") / "a.jps", (LAB, range(480)))


def test_each_stretch_between_moves_has_its_own_baseline(reference, tmp_path):
    raised = replace(OTHER, position_m=Site(OTHER.position_m).moved(np.array([0, 0, 0.3])))
    other = recorded(tmp_path / "b.jps", (OTHER, range(420)), (raised, range(420, 480)))
    found = calibrated(reference, other, {"G1C": 0.0, "G2X": 0.0})
    assert found.internal_ns == pytest.approx({"G1C": 20, "G2X": 20}, abs=0.1)
    (note,) = (note for note in found.notes if "was moved just before" in note)
    assert "15:29:42" in note
    assert float(note.split()[-3]) == pytest.approx(0.3, abs=0.05)

    comparison = compare(make_request((reference, other), UNSET))
    assert note in comparison.notes
    assert comparison.series("phase")[1] == pytest.approx(-20, abs=0.25)
    surveyed = survey(other, UNSET[0], (reference, ReceiverSettings(position=LAB.position_m)))
    assert surveyed.position_m == pytest.approx(raised.position_m, abs=0.05)
    assert "was moved just before" in surveyed.notes[0]


def test_a_signal_that_steps_is_named_and_gets_no_line(reference, tmp_path):
    stepped = replace(OTHER, signal_bias_ns={"G1C": 20.0, "G2X": 30.0})
    other = recorded(tmp_path / "b.jps", (OTHER, range(120)), (stepped, range(120, 240)))
    found = calibrated(reference, other, {"G1C": 0.0, "G2X": 0.0})
    assert found.internal_ns == pytest.approx({"G1C": 20}, abs=0.1)
    assert "G2X" not in "".join(config_lines(found))
    (warning,) = found.warnings
    assert warning.startswith("G2X gets no delay: the difference moves by -")
    assert "near 2026-01-04 12:59 UTC" in warning
    assert float(warning.split()[8]) == pytest.approx(-10, abs=0.3)


def test_the_frequency_is_the_slope_of_the_whole_span_across_breaks(reference, tmp_path):
    def lost_lock(at_s):
        sats = [f"G{prn:02d}" for prn in range(1, 33)]
        return [Slip(at_s, {"1C": 1000 + 37 * at, "2X": 91 * at}, sat) for at, sat in enumerate(sats)]

    slips = tuple(slip for at_s in (2400, 5400, 8400, 11_400) for slip in lost_lock(at_s))
    wandering = replace(OTHER, clock_noise=1e-10, clock_seed=3, slips=slips)
    comparison = compare(
        make_request((reference, recorded(tmp_path / "b.jps", (wandering, range(480)))), UNSET)
    )
    time_s, time_ns = comparison.series("phase")
    assert comparison.phase.run[-1] == 4
    slope = np.polyfit(time_s - time_s[0], time_ns, 1)[0] * 1e-9
    assert abs(slope) > 1e-13
    assert comparison.result("phase").frequency_offset == pytest.approx(slope, abs=2e-14)


@pytest.mark.parametrize("size_ns", [20.0, -75_000.0])
def test_a_jump_of_the_clock_is_named_and_is_no_frequency(reference, tmp_path, size_ns):
    jumping = replace(OTHER, clock_steps=(ClockStep(3000, size_ns * 1e-9),))
    plain, jumped = (
        compare(make_request((reference, recorded(tmp_path / name, (scenario, range(240)))), UNSET))
        for name, scenario in (("plain.jps", OTHER), ("jumped.jps", jumping))
    )
    expected = plain.result("phase").frequency_offset
    assert jumped.result("phase").frequency_offset == pytest.approx(expected, abs=1e-14)
    (note,) = (note for note in jumped.notes if "jumped" in note)
    assert note.startswith(f"The difference jumped by {-size_ns:+.1f} ns at 2026-01-04T12:49:42Z.")
    assert not any("jumped" in note for note in plain.notes)


def test_on_one_band_the_ionospheres_model_stays_in_only_far_apart(tmp_path):
    def side(name, ionosphere_ns, modelled_ns, position_m):
        lines = made_lines(lambda *_: ionosphere_ns, codes=("L1C",), tracks=5, mdio_ns=modelled_ns)
        return write_lines(tmp_path / name, lines, position_m=position_m)

    a = side("a", 10.0, 10.0, LAB.position_m)
    far = side("far", 13.0, 13.0, second_antenna(LAB, 2_500_000, 0, 0).position_m)
    near = side("near", 10.0, 11.0, OTHER.position_m)  # another program's model
    for b in far, near:
        assert compare(make_request((a, b), UNSET)).result("L1C").mean_ns == pytest.approx(0, abs=0.01)


def test_recordings_and_links_on_one_band_far_apart_get_the_model_too(tmp_path):
    here = replace(LAB, protocol="novatel", signals=("G1C",))  # which broadcasts the model
    scenarios = here, replace(here, seed=2, position_m=(4_849_202.0, -360_329.0, 4_114_913.0))
    paths = tuple(recorded(tmp_path / f"{at}.gps", (each, range(100))) for at, each in enumerate(scenarios))
    receivers = tuple(ReceiverSettings(position=each.position_m) for each in scenarios)
    by_epochs, by_model = (
        compare(make_request(paths, receivers, broadcast_iono=asked)).differences for asked in (False, True)
    )
    assert by_epochs.means_ns["L1C"] == pytest.approx(by_model.means_ns["L1C"], abs=0.05)

    sides = (published(recorded_events(*each), each[1]) for each in zip(paths, receivers, strict=True))
    link = Linked(*sides).play()
    by_tracks_ns = [track.average_ns for track in link.on("track/G")]
    assert by_tracks_ns == pytest.approx(by_model.means_ns["L1C"][: len(by_tracks_ns)], abs=0.05)
    assert len(by_tracks_ns) >= 2
    by_windows = compare(make_request(paths, receivers, window=30)).differences
    latest_ns = [epoch.average_ns for epoch in link.on("epoch/G")[-50:]]
    assert latest_ns == pytest.approx(by_windows.means_ns["L1C"][-50:], abs=0.05)


def test_a_reference_with_only_p2_gives_l2c_its_delay(tmp_path):
    gtr = replace(LAB, signals=("G1C", "G2W"), signal_bias_ns={"G1C": 30.0, "G2W": 25.0})
    paths = recorded(tmp_path / "a.jps", (gtr, range(160))), recorded(tmp_path / "b.jps", (OTHER, range(160)))
    found = calibrated(*paths, {"G1C": 30.0, "G2W": 25.0})
    assert found.internal_ns == pytest.approx({"G1C": 20, "G2X": 20}, abs=0.15)
    l1, l2 = found.signals
    assert (l1.against, l1.satellite_bias_ns, l2.against) == ("G1C", 0, "G2W")
    assert 0 < l2.satellite_bias_ns < 0.2


def test_a_delay_given_as_2l_serves_a_reference_that_tracks_2x(reference, tmp_path):
    found = calibrated(reference, recorded(tmp_path / "b.jps", (OTHER, range(120))), {"G1C": 1.0, "G2L": 5.0})
    assert found.internal_ns == pytest.approx({"G1C": 21, "G2X": 25}, abs=0.15)
