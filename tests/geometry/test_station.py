import math
from dataclasses import replace

import msgspec
import numpy as np
import pytest

from tests.support.data import real
from triblue.estimators.arcs.tracker import ArcTracker
from triblue.geometry.position.average import MeanPosition, PositionAverage
from triblue.geometry.position.code_solution import Fix, solve_position
from triblue.geometry.position.locator import StationLocator, StoredStation
from triblue.geometry.sky import Sky
from triblue.simulator import Scenario, SimulatedReceiver
from triblue.storage.migration.steps import upgrade_receiver
from triblue_drivers.ephemeris import Ephemeris, Klobuchar
from triblue_drivers.epoch import Epoch
from triblue_drivers.events import AntennaPosition
from triblue_drivers.files.recording import Recording

HERE_M = Scenario().position_m


def east(metres):
    return HERE_M[0], HERE_M[1] + metres, HERE_M[2]


def simulated(**changes):
    receiver, sky = SimulatedReceiver(Scenario(**changes)), Sky()
    for ephemeris in receiver.ephemerides(0):
        sky.add(ephemeris)
    return receiver, sky


def observe(locator, position_m=HERE_M, epochs=10):
    receiver, sky = simulated(position_m=position_m)
    for index in range(epochs):
        locator.update(receiver.truth(index).epoch, sky)
    return locator


@pytest.mark.parametrize(
    ("name", "first_m", "last_m"),
    [
        ("rinex/esbc-2020-177", 5, 1.5),
        ("rinex/nya1-2024-124", 5, 1.5),
        ("raw/novatel/oem719_base.gps", 5, 3),
        ("raw/ubx/l1_coldstart_timtp.ubx", 15, 10),
    ],
)
def test_the_code_solution_finds_a_real_antenna_from_nothing(name, first_m, last_m):
    sky, locator, found_m = Sky(), StationLocator(None), []
    for event in Recording(real(name)):
        if isinstance(event, Epoch):
            locator.update(event, sky)
            found_m += [locator.position_m] if locator.position_m else []
        elif isinstance(event, Ephemeris | Klobuchar):
            sky.add(event)
        elif isinstance(event, AntennaPosition):
            known_m = event.ecef_m
    assert (locator.source, locator.surveyed) == ("code_solution", False)
    assert math.dist(found_m[0], known_m) < first_m
    # On one band the solution swings by its sigma of 12 m, so the last one alone says little.
    assert np.median([math.dist(each_m, known_m) for each_m in found_m]) < last_m
    assert math.dist(found_m[-1], known_m) < max(last_m, 2 * locator.measured.sigma_m)


@pytest.mark.parametrize(
    "position_m", [HERE_M, (-4_648_240.0, 2_560_636.0, -3_526_318.0), (0.0, 0.0, -6.3596e6)]
)
def test_one_bad_satellite_does_not_move_the_solution_anywhere_on_earth(position_m):
    receiver, sky = simulated(protocol="ubx", position_m=position_m, code_noise_m=0, multipath_m=0)
    truth = receiver.truth(0)
    highest = truth.epoch.sat == truth.epoch.sat[truth.elevation_deg.argmax()]
    epoch = replace(truth.epoch, pseudorange_m=truth.epoch.pseudorange_m + 500 * highest)
    fix = solve_position(epoch, sky, None)
    # GPS has L1 and L2 and Galileo E1 and E5a, so the ionosphere leaves nothing.
    assert math.dist(fix.position_m, position_m) < 0.1


def test_three_satellites_give_no_position():
    receiver, sky = simulated()
    epoch = receiver.truth(0).epoch
    few_m = np.where(np.isin(epoch.sat, np.unique(epoch.sat)[:3]), epoch.pseudorange_m, np.nan)
    assert solve_position(replace(epoch, pseudorange_m=few_m), sky, HERE_M) is None
    assert solve_position(replace(epoch, pseudorange_m=few_m * np.nan), sky, HERE_M) is None


def test_the_config_goes_before_everything():
    locator = StationLocator(east(3))
    locator.add(AntennaPosition(HERE_M, fixed=True))
    observe(locator)
    assert (locator.position_m, locator.source, locator.surveyed) == (east(3), "config", True)


def test_an_entered_coordinate_goes_before_the_receivers_fixes_and_those_before_ours():
    locator = observe(StationLocator(None))
    for metres in (2, 6):
        locator.add(AntennaPosition(east(metres), fixed=False))
    assert (locator.source, locator.surveyed) == ("receiver", False)
    assert locator.position_m == pytest.approx(east(4), abs=1e-3)
    locator.add(AntennaPosition(east(1), fixed=True))
    assert (locator.position_m, locator.source, locator.surveyed) == (east(1), "receiver", True)


@pytest.mark.parametrize("told_m", [(0.0, 0.0, 0.0), east(5000)])
def test_a_header_position_of_zeros_or_of_another_place_is_not_believed(told_m):
    locator = StationLocator(None)
    locator.add(AntennaPosition(told_m, fixed=True))
    observe(locator)
    assert (locator.source, locator.surveyed) == ("code_solution", False)
    assert math.dist(locator.position_m, HERE_M) < 3


@pytest.mark.parametrize(
    ("antenna_m", "trusted_m", "confirmed"),
    [(HERE_M, None, False), (HERE_M, HERE_M, True), (HERE_M, east(1), False), (east(20), HERE_M, False)],
)
def test_a_position_stays_confirmed_until_the_survey_speaks_against_it(antenna_m, trusted_m, confirmed):
    locator = StationLocator(None)
    locator.trust(trusted_m)
    locator.add(AntennaPosition(HERE_M, fixed=True))
    assert observe(locator, antenna_m).confirmed == confirmed


def test_the_average_survives_a_restart_unless_the_antenna_has_moved():
    before = observe(StationLocator(None), epochs=300)
    stored = msgspec.json.decode(msgspec.json.encode(before.snapshot()), type=StoredStation)
    same = observe(StationLocator(None, stored), epochs=1)
    assert same.measured.span_s > stored.survey.estimate.span_s > 200
    moved = observe(StationLocator(None, stored), east(800), epochs=1)
    assert math.dist(moved.position_m, east(800)) < 5


@pytest.mark.parametrize(("moved_m", "within_s"), [(100, 600), (10, 5 * 3600)])
def test_the_average_ignores_a_stray_fix_and_follows_a_move(moved_m, within_s):
    average = PositionAverage()
    for minute in range(1440):
        average.add(Fix(east(900 * (minute == 700)), 3.0), 60.0 * minute)
    assert average.position_m == pytest.approx(HERE_M, abs=1e-3)
    for minute in range(1440, 1440 + within_s // 60):
        average.add(Fix(east(moved_m), 3.0), 60.0 * minute)
    assert average.position_m == pytest.approx(east(moved_m), abs=0.01)


def test_the_code_solution_uses_the_reference_pair_and_no_other_code():
    receiver, sky = simulated(code_noise_m=0, multipath_m=0)
    epoch = receiver.truth(0).epoch
    spoiled_m = epoch.pseudorange_m + ~np.isin(epoch.signal, ["1W", "2W"]) * np.arange(len(epoch.key)) % 7
    assert (
        math.dist(solve_position(replace(epoch, pseudorange_m=spoiled_m), sky, None).position_m, HERE_M) < 0.1
    )


@pytest.mark.parametrize("noise_m", [3.0, 30.0])
def test_noisy_codes_widen_the_sigma_and_contradict_no_position(noise_m):
    receiver, sky = simulated(rate_hz=1 / 30, code_noise_m=noise_m, mask_deg=0)
    locator, arcs = StationLocator(HERE_M), ArcTracker()
    for index in range(40):
        epoch = receiver.truth(index).epoch
        with np.errstate(all="ignore"):
            locator.update(epoch, sky, arcs.update(epoch))
        assert locator.contradiction is None
        if measured := locator.measured:
            assert math.dist(measured.point_m, HERE_M) < 3 * measured.sigma_m
    assert locator.measured


def test_the_code_average_of_the_first_release_becomes_the_surveys_past():
    average = MeanPosition(east(0.5), weight=100.0, fixes=1000, span_s=60_000.0)
    station = msgspec.to_builtins({"receiver": MeanPosition(), "code_solution": average})
    upgrade_receiver({"pipeline": {"station": station}}, 1)
    stored = msgspec.convert(station, StoredStation)
    assert StationLocator(None, stored).snapshot().survey.estimate.point_m == average.position_m
    locator = observe(StationLocator(None, stored), epochs=1)
    assert locator.measured.span_s > 60_000 and math.dist(locator.position_m, HERE_M) < 1.5
