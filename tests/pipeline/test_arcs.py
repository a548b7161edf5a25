"""Where arcs go on and where they end: slips, gaps and steps of the receiver's clock."""

import numpy as np
import pytest

from tests.support.injection import add_clock_step, add_slip, copied, rows_of
from tests.support.recordings import epochs_of, recording
from tests.support.simulated_events import Simulated
from triblue.estimators.arcs.tracker import ArcTracker
from triblue_drivers.epoch import SLIP
from triblue_drivers.signals import LIGHT_M_S


def arcs_of(epochs):
    tracker = ArcTracker()
    with np.errstate(all="ignore"):
        return [tracker.update(epoch) for epoch in epochs]


def test_one_cycle_on_both_bands_is_found_at_30_s():
    """It moves the geometry-free phase by 5.4 cm, and is too short for any other test at this rate."""
    simulated = Simulated(60, rate_hz=1 / 30, signals=("G1C", "G2W"))
    add_slip(simulated.epochs, 50, simulated.sat, {"1": 1, "2": 1}, flagged=False)
    slipped = [
        (index, sat)
        for index, (epoch, arcs) in enumerate(zip(simulated.epochs, arcs_of(simulated.epochs), strict=True))
        for sat in set(epoch.sat[arcs.slipped])
    ]
    assert slipped == [(50, simulated.sat)]


@pytest.mark.parametrize(("lost", "goes_on"), [(1, True), (5, True), (20, True), (130, False)])
def test_arcs_go_on_across_lost_epochs(lost, goes_on):
    epochs = Simulated(240).epochs
    *_, before, after = arcs_of([*epochs[:100], epochs[100 + lost]])
    kept = np.isin(after.number, before.number)
    assert kept.mean() > 0.9 if goes_on else not kept.any()
    assert (np.isin(after.phase_number, before.phase_number) == kept).all()
    assert (after.age_s[kept] == pytest.approx(100 + lost)) and not after.slipped.any()


def test_a_signal_that_was_absent_returns_in_its_arc_unless_its_partner_slipped_meanwhile():
    for flag, age_s in (0, 110), (SLIP, 0):
        simulated = Simulated(111, signals=("G1C", "G2W", "G5X"))
        simulated.remove("2W", simulated.sat, 100, 110)
        simulated.epochs[105].flags[rows_of(simulated.epochs[105], simulated.sat, "1")] |= flag
        last, row = arcs_of(simulated.epochs)[-1], rows_of(simulated.epochs[-1], simulated.sat, "2")
        assert (last.age_s[row], last.since_s[row]) == ([age_s], [11])


def test_a_phase_keeps_its_number_when_only_its_partner_goes():
    simulated = Simulated(60, signals=("G1C", "G2W", "G5X"))
    simulated.remove("5X", simulated.sat, 50, 60)
    arcs = arcs_of(simulated.epochs)
    before, after = (rows_of(simulated.epochs[at], simulated.sat, "1") for at in (49, 59))
    assert arcs[49].number[before] != arcs[59].number[after]
    assert arcs[49].phase_number[before] == arcs[59].phase_number[after] != 0


@pytest.mark.parametrize("lost", [1, 5, 15])
@pytest.mark.parametrize("name", ["str2", "SEPT078M"])
def test_an_unflagged_slip_inside_a_gap_ends_its_arcs_and_few_others(name, lost):
    whole = epochs_of(recording(name))
    epochs = copied([*whole[100:200], whole[200 + lost]])
    last = epochs[-1]
    slips = (1, 0, 0), (1, 1, 1), (4, 3, 3), (9, 7, 7), (77, 60, 57)
    slipping = np.unique(last.sat[np.char.startswith(last.sat, "G")])[: len(slips)]
    for sat, cycles in zip(slipping, slips, strict=True):
        add_slip(epochs, len(epochs) - 1, sat, dict(zip("125", cycles, strict=True)), flagged=False)
    started, hit = arcs_of(epochs)[-1].started, np.isin(last.sat, slipping)
    assert started[hit].all()
    assert started[~hit].mean() < 0.2


def test_a_clock_step_inside_a_gap_is_one_step():
    epochs = Simulated(140).epochs
    add_clock_step(epochs, 102, 1e-3, 0.0)
    arcs = arcs_of(epochs[:100] + epochs[105:])
    assert [(at, each.clock_step) for at, each in enumerate(arcs) if each.clock_step] == [(100, (1e-3, 0))]
    assert np.median(arcs[-1].age_s) == 139


@pytest.mark.parametrize(("seen", "jumping"), [(1, 1), (2, 1), (3, 2), (8, 5)])
def test_a_millisecond_on_only_some_satellites_is_no_clock_step(seen, jumping):
    simulated = Simulated(80)
    satellites = np.unique(simulated.epochs[0].sat)
    for sat in satellites[seen:]:
        simulated.remove("1C 1W 2W 2X 5X", sat)
    for epoch in simulated.epochs[50:]:
        epoch.pseudorange_m[np.isin(epoch.sat, satellites[:jumping])] += LIGHT_M_S / 1000
    assert not any(each.clock_step for each in arcs_of(simulated.epochs))


def test_a_failing_receiver_whose_codes_jump_one_by_one_has_no_clock_step():
    epochs = [epoch for epoch in epochs_of(recording("ceda")) if len(epoch.key)]
    assert len(epochs) > 4000
    assert not any(each.clock_step for each in arcs_of(epochs))
