"""A wrong position on real data: what the status, the alarm and the daemon's own estimate make of it."""

import json
import math

import msgspec
import numpy as np
import pytest

from tests.support.antenna import moved
from tests.support.recordings import Results, epochs_of, recording
from triblue.config.settings import DelaySettings, ReceiverSettings
from triblue.geometry.site import Site
from triblue_drivers.ephemeris import Ephemeris, Klobuchar
from triblue_drivers.events import AntennaPosition

NYA1_M = 1202434.130, 252632.221, 6237772.435
SWAPPED_M = 1202434.130, 252632.221, 6237727.435
DELAYS = DelaySettings(internal_ns={"G1C": 33.5, "G2W": 25.8, "E1X": 30.0, "E5X": 31.0})


@pytest.fixture(scope="module")
def nya1():
    events = recording("NYA1")
    return [each for each in events if isinstance(each, Ephemeris | Klobuchar)], epochs_of(events)


def run(events, position_m, before=None):
    stored = json.loads(msgspec.json.encode(before.pipeline.snapshot())) if before else None
    settings = ReceiverSettings(position=position_m, clock="external", delays=DELAYS)
    return Results(events, settings, stored, only=("event", "alarm/position"))


def used_m(status):
    return status.x_m, status.y_m, status.z_m


def test_swapped_digits_are_named_at_once_until_they_are_corrected(nya1):
    navigation, epochs = nya1
    wrong = run(navigation + epochs[:4], SWAPPED_M)
    assert (wrong.status.lab_clock, used_m(wrong.status)) == (0, SWAPPED_M)
    assert wrong.status.position_error_m == pytest.approx(45, abs=3)
    assert f"{wrong.status.position_error_m:.0f} m" in wrong.status.caveats
    assert len(wrong.alarms("position")) == 1

    still_wrong = run(navigation + epochs[4:5], SWAPPED_M, wrong)
    assert still_wrong.status.lab_clock == 0

    right = run(navigation + epochs[5:60], NYA1_M, still_wrong)
    assert (right.status.lab_clock, right.status.caveats) == (1, None)
    assert right["alarm/position"][-1].state == "normal"


def test_a_wrong_header_is_checked_like_the_config(nya1):
    navigation, epochs = nya1
    results = run([AntennaPosition(SWAPPED_M, fixed=True), *navigation, *epochs[:4]], None)
    assert (results.status.lab_clock, results.status.position_source) == (0, "receiver")
    assert len(results.alarms("position")) == 1


@pytest.mark.parametrize(("way_m", "within_epochs"), [((45, 0, 0), 4), ((0, 0, 5), 50)])
def test_an_antenna_that_moves_under_the_position_is_named(nya1, way_m, within_epochs):
    navigation, epochs = nya1
    events = moved(navigation + epochs[: 120 + within_epochs], NYA1_M, way_m, epochs[120].time.total_s())
    results = run(events, NYA1_M)
    (alarm,) = results.alarms("position")
    assert alarm.gps_tow_s >= epochs[120].time.tow_s
    assert results.status.lab_clock == 0
    assert results.status.position_error_m == pytest.approx(math.hypot(*way_m), abs=1.5)


def test_a_move_that_was_entered_is_no_alarm_and_an_estimate_follows_it(nya1):
    navigation, epochs = nya1
    before = run(navigation + epochs[:120], NYA1_M)
    assert not before.alarms("position") and before.status.lab_clock == 1
    new_m = Site(NYA1_M).moved(np.array([0.0, 4.0, 0.0]))
    after = moved(navigation + epochs[130:250], NYA1_M, (0, 4, 0))
    assert not run(after, new_m, before).alarms("position")
    assert math.dist(used_m(run(after, None, before).status), new_m) < 1.2
