"""Each time says whether it is the lab's clock, on its own evidence."""

from dataclasses import replace

import pytest

from tests.support.data import real
from tests.support.recordings import Results, recording
from tests.support.simulated_events import Simulated
from triblue.config.settings import BlueSettings, DelaySettings, ReceiverSettings
from triblue.pipeline.recording import recorded_events
from triblue_drivers.events import AntennaPosition

GPS_DELAYS = DelaySettings(internal_ns={"G1C": 40.0, "G2L": 38.0})
ALL_DELAYS = DelaySettings(internal_ns=dict.fromkeys(("G1C", "G1W", "G2W", "E1C", "E5Q"), 30.0))


@pytest.fixture(scope="module")
def sim():
    bias_ns = {"G1C": 40.0, "G2L": 38.0, "E1C": 41.0, "E5Q": 41.0}
    return Simulated(80, protocol="ubx", rate_hz=1 / 30, signals=tuple(bias_ns), signal_bias_ns=bias_ns)


def flags(payloads):
    return {each.lab_clock for each in payloads}


def test_only_the_calibrated_system_is_the_labs_clock(sim):
    results = Results(sim.events, sim.settings(clock="external", delays=GPS_DELAYS))
    assert (flags(results["clock/G"]), flags(results["clock/E"])) == ({1}, {0})
    assert results["clock/G"][-1].time_ns == pytest.approx(50, abs=2)
    assert results["clock/E"][-1].caveats == "no calibrated delay for E1C and E5Q"
    assert {(track.system, track.lab_clock) for track in results["track"]} == {("G", 1), ("E", 0)}
    assert {track.evidence.calibrated for track in results["track"]} == {("G1C", "G2L"), ()}
    assert (results.status.lab_clock, results.status.caveats) == (0, "no calibrated delay for E1C and E5Q")


@pytest.mark.parametrize(("systems", "lab_clock"), [(("G",), 1), (("G", "E"), 0), (("C",), 0)])
def test_a_lab_can_say_which_systems_its_status_speaks_for(sim, systems, lab_clock):
    results = Results(sim.events, sim.settings(clock="external", delays=GPS_DELAYS, timing_systems=systems))
    assert (results.status.lab_clock, flags(results["clock/E"])) == (lab_clock, {0})


def test_no_time_is_good_with_a_mistyped_position_or_with_the_ionosphere_left_in(sim):
    x_m, y_m, z_m = sim.position_m
    mistyped = ReceiverSettings(position=(x_m, y_m, z_m + 45), clock="external", delays=GPS_DELAYS)
    unmodelled = sim.settings(clock="external", delays=GPS_DELAYS, blue=BlueSettings(model="none"))
    for settings in mistyped, unmodelled:
        assert flags(Results(sim.events, settings)["clock/G"]) == {0}


def test_a_null_time_is_not_the_labs_clock(sim):
    blank = replace(sim.epochs[5], pseudorange_m=sim.epochs[5].pseudorange_m * float("nan"))
    events = [*sim.ephemerides, *sim.epochs[:5], blank]
    results = Results(events, sim.settings(clock="external", delays=GPS_DELAYS))
    assert [each.lab_clock for each in results["clock/G"]] == [1, 1, 1, 1, 1, 0]


def test_wettzells_header_is_not_vouched_for():
    path = real("rinex/wtzr-wtzz-2020-177/WTZR00DEU_R_20201770000_01D_30S_MO_120epoch.rnx")
    navigation = real("rinex/esbc-2020-177/ESBC00DNK_R_20201770000_01D_MN.rnx.gz")
    settings = ReceiverSettings(clock="external", delays=ALL_DELAYS, nav=(str(navigation),))
    results = Results(recorded_events(path, settings), settings, only=("clock/G",))
    assert flags(results["clock/G"]) == {0}
    assert "the survey has not confirmed it" in results["clock/G"][-1].caveats


@pytest.mark.parametrize(("header_m", "ever"), [(None, 0), ((3582104.877, 532590.196, 5232755.308), 1)])
def test_a_days_survey_confirms_a_right_header_and_never_one_that_is_0_8_m_off(header_m, ever):
    events = [
        AntennaPosition(header_m, fixed=True) if header_m and isinstance(event, AntennaPosition) else event
        for event in recording("ESBC")
    ]
    clocks = Results(events, ReceiverSettings(clock="external", delays=ALL_DELAYS), only=("clock/G",))[
        "clock/G"
    ]
    assert (clocks[0].lab_clock, max(flags(clocks)), clocks[-1].lab_clock) == (0, ever, ever)
