"""The baseline solver on made-up single differences, whose truth is known."""

import math

import msgspec
import numpy as np
import pytest

from triblue.geometry.position.baseline import (
    BaselineSolver,
    SingleDifferences,
    StoredBaseline,
    range_change_m,
)
from triblue.geometry.site import Site
from triblue.simulator import Scenario
from triblue_drivers.signals import make_key, signal_id

A_M = Scenario().position_m
SATELLITES = 12
KEY = make_key(
    np.arange(1, SATELLITES + 1).repeat(2), np.tile([signal_id("1C"), signal_id("2W")], SATELLITES)
)


def beside(east_m, north_m=0.0, up_m=0.0):
    return Site(A_M).moved(np.array([east_m, north_m, up_m]))


def add_epoch(solver, time_s, fields, b_m):
    solver.add(np.array([time_s], float), SingleDifferences(*(field[None] for field in fields)), A_M, b_m)


def observe(solver, true_m, assumed=lambda time_s: beside(20), start_s=0, minutes=30, fault=None, seed=1):
    """`fault(time_s)` is added to the phases. The clocks differ by a millisecond and drift apart."""
    chance = np.random.default_rng(seed)
    constant_m = chance.normal(0, 1e5, len(KEY))
    place = np.arange(SATELLITES).repeat(2)
    for time_s in range(start_s, start_s + 60 * minutes, 5):
        if len(solver.wanted(np.array([time_s]))):
            elevation_deg = 48 + 35 * np.sin(place * 2.4 + time_s / 5000)
            azimuth_deg = (place * 30 + time_s / 150 * (-1.0) ** place) % 360
            b_m = assumed(time_s)
            misfit_m = (
                range_change_m(Site(b_m).offset_m(true_m), elevation_deg, azimuth_deg) + 3e5 + 40 * time_s
            )
            phase_m = (
                misfit_m + constant_m + chance.normal(0, 0.003, len(KEY)) + (fault(time_s) if fault else 0)
            )
            code_m = misfit_m + 12 * (KEY % 2) + chance.normal(0, 0.5, len(KEY))
            add_epoch(solver, time_s, (KEY, phase_m, code_m, elevation_deg, azimuth_deg), b_m)
    return solver.solution(final=True)


def error_m(baseline, true_m):
    return math.dist(baseline.position_m(A_M), true_m)


ROW = np.arange(len(KEY))
FAULTS = {
    "none": None,
    "half of the satellites slip at once": lambda time_s: 0.19 * (ROW < 12) * (time_s > 900),
    "half cycles come and go": lambda time_s: 0.095 * (ROW % 5 == 0) * (time_s // 200 % 2),
    "the phases step by a millisecond": lambda time_s: 299_792.458 * (time_s > 700),
    "one phase drifts": lambda time_s: 3e-4 * time_s * (ROW == 4),
    "phases are missing": lambda time_s: np.where((ROW + time_s // 60) % 9 == 0, np.nan, 0.0),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_the_baseline_is_found_from_metres_off(fault):
    true_m = beside(23, -2, 4)
    baseline = observe(BaselineSolver(), true_m, fault=FAULTS[fault])
    assert error_m(baseline, true_m) < min(baseline.sigma_m, 0.015)
    assert baseline.sigma_m < 0.1
    assert baseline.correction_m(A_M, beside(20)) == pytest.approx([3, -2, 4], abs=0.015)


def test_the_assumed_position_may_change_at_every_epoch():
    baseline = observe(
        BaselineSolver(), beside(20), lambda time_s: beside(20 + math.sin(time_s), 0, time_s % 7)
    )
    assert error_m(baseline, beside(20)) < 0.01


def test_only_a_position_that_is_wrong_is_contradicted():
    baseline = observe(BaselineSolver(), beside(20))
    assert not baseline.contradicts(A_M, beside(20.05))
    assert baseline.contradicts(A_M, beside(20, 0, 0.3))


def test_hours_add_up_across_a_restart_until_the_antenna_moves():
    solver = BaselineSolver()
    first = observe(solver, beside(20), minutes=70)
    solver = BaselineSolver(msgspec.json.decode(msgspec.json.encode(solver.snapshot()), type=StoredBaseline))
    assert solver.solution() == first
    second = observe(solver, beside(20), start_s=5000, minutes=20, seed=2)
    assert second.span_s == pytest.approx(90 * 60, abs=30) and error_m(second, beside(20)) < 0.005
    moved = observe(solver, beside(20.5), start_s=6200, minutes=20, seed=3)
    assert moved.span_s == pytest.approx(20 * 60, abs=30) and error_m(moved, beside(20.5)) < 0.02


def test_without_phase_the_codes_give_a_rough_baseline_that_says_so():
    baseline = observe(BaselineSolver(), beside(25), fault=lambda time_s: np.nan)
    assert error_m(baseline, beside(25)) < baseline.sigma_m and 0.1 < baseline.sigma_m < 1


@pytest.mark.parametrize("rows", [0, 2])
def test_too_few_satellites_give_none(rows):
    solver, values = BaselineSolver(), np.full(rows, 45.0)
    for time_s in range(0, 300, 30):
        add_epoch(solver, time_s, (KEY[:rows], values, values, values, values), beside(1))
    assert solver.solution(final=True) is None
