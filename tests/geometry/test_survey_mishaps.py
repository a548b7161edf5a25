"""The survey of a real day on which the antenna moves, the orbits are poor, or a band is lost."""

import math
from dataclasses import replace

import msgspec
import numpy as np
import pytest

from tests.support.antenna import moved
from tests.support.data import real
from tests.support.injection import copied, remove_rows
from tests.support.recordings import Results, epochs_of, recording
from tests.support.rinex_files import written
from triblue.config.settings import ReceiverSettings
from triblue.geometry.site import Site
from triblue.pipeline.front_end import FrontEnd, tracked_epochs
from triblue.pipeline.recording import recorded_events
from triblue.studies.survey import survey
from triblue_drivers.ephemeris import KeplerEphemeris

ESBC_M, WTZZ_M = (3582104.877, 532590.196, 5232755.308), (4075579.357, 931853.418, 4801569.405)


@pytest.fixture(scope="module")
def esbc():
    """GPS alone, which is the harder case."""
    events = recording("ESBC")
    epochs = [replace(epoch) for epoch in epochs_of(events)]
    for epoch in epochs:
        remove_rows(epoch, ~(np.char.startswith(epoch.sat, "G") & np.isin(epoch.signal, ("1C", "2W"))))
    return [each for each in events if isinstance(each, KeplerEphemeris) and each.sat[0] == "G"], epochs


def located(events, position_m):
    front, contradicted = FrontEnd(ReceiverSettings(position=position_m)), False
    for _ in tracked_epochs(front, events):
        contradicted |= front.locator.contradiction is not None
    return front.locator, contradicted


def test_a_late_move_is_named_and_the_position_is_the_present_one(esbc, tmp_path):
    navigation, epochs = esbc
    late = epochs_of(moved(navigation + epochs[-240:], ESBC_M, (1.2, 0, 0)))
    folder = written(tmp_path / "day", navigation + epochs[:-240] + late)
    result = survey(folder, ReceiverSettings(position=ESBC_M))
    assert math.dist(result.position_m, Site(ESBC_M).moved(np.array([1.2, 0, 0]))) < result.sigma_m < 0.3
    assert result.span_s > 23 * 3600
    move, wrong = result.notes
    assert float(move.split()[4]) == pytest.approx(1.2, abs=0.05)
    assert "2020-06-25T22:" in move
    assert "the given position is wrong" in wrong


@pytest.mark.parametrize("at", [220, 280])
def test_a_rise_of_half_a_metre_is_measured(esbc, at):
    navigation, epochs = esbc
    late = epochs_of(moved(navigation + epochs[at:330], ESBC_M, (0, 0, 0.5)))
    (move,) = located(navigation + epochs[:at] + late, ESBC_M)[0].moves
    assert Site(ESBC_M).axes @ move.vector_m == pytest.approx([0, 0, 0.5], abs=0.1)


def test_poor_orbits_are_no_move_and_widen_the_sigma(esbc):
    navigation, epochs = esbc
    off = [
        msgspec.structs.replace(each, m0_rad=each.m0_rad + 4 * (-1) ** int(each.sat[1:]) / each.sqrt_a**2)
        for each in navigation
    ]
    locator, contradicted = located(off + epochs, ESBC_M)
    assert (locator.moves, contradicted) == ([], False)
    assert locator.measured.span_s > 23 * 3600
    assert math.dist(locator.measured.point_m, ESBC_M) < locator.measured.sigma_m < 1


@pytest.mark.parametrize(("way_m", "is_named"), [((0, 0, 0), False), ((0, 1, 0), True), ((0, 0, 1.2), True)])
def test_a_position_a_metre_off_is_named_within_a_day(esbc, way_m, is_named):
    locator, contradicted = located(esbc[0] + esbc[1], Site(ESBC_M).moved(np.array(way_m)))
    assert contradicted == (locator.contradiction is not None) == is_named


def test_losing_l1_is_no_fault_of_the_position():
    path = real("rinex/wtzr-wtzz-2020-177/WTZZ00DEU_R_20201770000_01D_30S_MO_120epoch.rnx")
    orbits = [each for each in recording("ESBC") if isinstance(each, KeplerEphemeris) and each.sat[0] in "GE"]
    epochs = copied(epochs_of(recorded_events(path, ReceiverSettings())))
    for epoch in epochs[30:60]:
        remove_rows(epoch, epoch.frequency_hz > 1.5e9)
    results = Results(orbits + epochs, ReceiverSettings(position=WTZZ_M), only="event")
    assert {event.alarm for event in results.events("alarm")} <= {"signal_loss"}
