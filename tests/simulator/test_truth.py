"""What a scenario asks for is what the measurements hold."""

import math
from dataclasses import replace

import numpy as np
import pytest

from triblue.cggtts.schedule import TRACK_S, running_or_next
from triblue.geometry.sky import Sky
from triblue.simulator import (
    EVERY_SIGNAL,
    ClockStep,
    Scenario,
    SimulatedReceiver,
    Slip,
    Spike,
    common_clock_pair,
)
from triblue_drivers import signals as ids
from triblue_drivers.errors import InputError
from triblue_drivers.signals import L1_HZ, LIGHT_M_S

CLEAN = Scenario(code_noise_m=0, multipath_m=0, phase_noise_m=0)


def change(scenario, index):
    """Code in metres and phase in cycles, less those of CLEAN, and the epoch."""
    epoch, clean = (SimulatedReceiver(each).truth(index).epoch for each in (scenario, CLEAN))
    return epoch.pseudorange_m - clean.pseudorange_m, epoch.phase_cyc - clean.phase_cyc, epoch


@pytest.mark.parametrize("index", [0, 7199, 7200, 600_000])
def test_the_monitors_geometry_recovers_the_clock_from_the_broadcast(index):
    """The two orbit computations share no code."""
    signals = ("G1C", "G2W", "E1X", "E5X", "E7X")
    receiver = SimulatedReceiver(replace(CLEAN, signals=signals, clock_offset_ns=4e5, clock_drift_ns_s=0.1))
    truth, sky = receiver.truth(index), Sky()
    epoch = truth.epoch
    for ephemeris in receiver.ephemerides(index):
        sky.add(ephemeris)
    view = sky.look(epoch.time, ids.satellite_of(epoch.key), epoch.pseudorange_m, CLEAN.position_m)
    delay_m = view.group_delay_m[np.arange(len(epoch.key)), ids.band_of(epoch.key)]
    ionosphere_m = truth.ionosphere_m * (L1_HZ / epoch.frequency_hz) ** 2
    clock_m = epoch.pseudorange_m - view.modelled_m - delay_m - ionosphere_m
    assert clock_m == pytest.approx(truth.clock_ns * 1e-9 * LIGHT_M_S, abs=0.01)
    assert view.elevation_deg == pytest.approx(truth.elevation_deg, abs=1e-3)


def test_code_is_the_sum_of_its_stated_errors():
    scenario = Scenario(
        track_error_ns=1,
        signal_bias_ns={"G2W": 10},
        satellite_bias_ns=6,
        spikes=(Spike(0),),
        worse_when_low=True,
    )
    truth = SimulatedReceiver(scenario).truth(3)
    parts_m = [truth.noise_m, truth.multipath_m, truth.spike_m, truth.track_error_m, truth.bias_m]
    assert all(part.any() for part in parts_m)
    assert change(scenario, 3)[0] == pytest.approx(sum(parts_m), abs=1e-6)
    assert truth.bias_m[truth.epoch.signal == "2W"] == pytest.approx(2.99792458)


def test_phase_falls_with_the_ionosphere_and_doppler_is_its_rate():
    receiver = SimulatedReceiver(CLEAN)
    first, middle, last = (receiver.truth(index) for index in (0, 1, 2))
    assert (first.epoch.phase_cyc - last.epoch.phase_cyc) / 2 == pytest.approx(
        middle.epoch.doppler_hz, abs=0.05
    )

    def code_minus_carrier_m(truth):
        e = truth.epoch
        twice_ionosphere_m = 2 * truth.ionosphere_m * (L1_HZ / e.frequency_hz) ** 2
        return e.pseudorange_m - e.phase_cyc * LIGHT_M_S / e.frequency_hz - twice_ionosphere_m + truth.tide_m

    assert code_minus_carrier_m(last) == pytest.approx(code_minus_carrier_m(first), abs=1e-6)


def test_noise_and_multipath_have_their_sigmas_and_correlations():
    noise_m = {"G1C": 0.3, "G1W": 0.2, "G2W": 0.1}
    scenario = Scenario(
        signals=tuple(noise_m), rate_hz=1 / 30, code_noise_m=noise_m, multipath_m=0.5,
        multipath_correlation=0.3, same_band_correlation=0.9,
    )  # fmt: skip
    receiver = SimulatedReceiver(scenario)
    truths = [receiver.truth(index) for index in range(2880)]
    noise, multipath = (
        np.concatenate([getattr(truth, part).reshape(-1, 3) for truth in truths])
        for part in ("noise_m", "multipath_m")
    )
    assert noise.std(axis=0) == pytest.approx([0.3, 0.2, 0.1], rel=0.02)
    assert multipath.std(axis=0) == pytest.approx(0.5, rel=0.03)
    assert np.corrcoef(multipath.T)[0, 1:] == pytest.approx([0.9, 0.3], abs=0.03)


def test_multipath_is_slow_and_noise_is_white():
    receiver = SimulatedReceiver(Scenario(mask_deg=-90))
    before, after = receiver.truth(127), receiver.truth(128)
    assert np.corrcoef(before.multipath_m, after.multipath_m)[0, 1] > 0.99
    assert abs(np.corrcoef(before.noise_m, after.noise_m)[0, 1]) < 0.25


def test_a_spike_lasts_its_time_on_its_signal_and_repeats():
    scenario = replace(CLEAN, spikes=(Spike(10, 5, 3.0, signals=("2W",), every_s=200),))
    sat = SimulatedReceiver(scenario).highest_sat(10)
    for index, size_m in {9: 0, 10: 3, 14: 3, 15: 0, 210: 3, 215: 0}.items():
        code_m, phase_cyc, epoch = change(scenario, index)
        assert code_m == pytest.approx(size_m * ((epoch.sat == sat) & (epoch.signal == "2W")), abs=1e-6)
        assert not phase_cyc.any()


def test_a_slip_stays_in_the_phase():
    scenario = replace(CLEAN, slips=(Slip(10, {"1C": 9, "2W": 7}),))
    assert not change(scenario, 9)[1].any()
    code_m, phase_cyc, _ = change(scenario, 300)
    assert phase_cyc[phase_cyc != 0] == pytest.approx([9, 7])
    assert not code_m.any()


@pytest.mark.parametrize(("moves", "code", "phase"), [("both", 1, 1), ("code", 1, 0), ("phase", 0, 1)])
def test_a_clock_step_moves_what_it_says(moves, code, phase):
    scenario = replace(CLEAN, clock_steps=(ClockStep(10, moves=moves),))
    assert not change(scenario, 9)[0].any()
    code_m, phase_cyc, epoch = change(scenario, 10)
    # In the millisecond by which the sampling moves, a range changes by under a metre.
    assert code_m == pytest.approx(code * 299_792.458, abs=1)
    assert phase_cyc * LIGHT_M_S / epoch.frequency_hz == pytest.approx(phase * 299_792.458, abs=1)


def test_a_pair_differs_by_280_ps_that_holds_through_each_track():
    a, b = map(SimulatedReceiver, common_clock_pair(replace(CLEAN, rate_hz=1 / 60, mask_deg=-90)))
    first_unix_s, differences_ns = CLEAN.start.unix_s(), []
    start_s = running_or_next(first_unix_s + TRACK_S)
    for _ in range(20):
        ends = math.ceil((start_s - first_unix_s) / 60), int((start_s + TRACK_S - first_unix_s) // 60)
        early_m, late_m = (a.truth(at).epoch.pseudorange_m - b.truth(at).epoch.pseudorange_m for at in ends)
        assert early_m == pytest.approx(late_m, abs=1e-6)
        differences_ns.append(early_m / LIGHT_M_S * 1e9)
        start_s = running_or_next(start_s + TRACK_S)
    assert np.std(differences_ns) == pytest.approx(0.28, rel=0.04)
    assert abs(np.corrcoef(differences_ns[0], differences_ns[1])[0, 1]) < 0.25


@pytest.mark.parametrize("protocol", EVERY_SIGNAL)
def test_epochs_do_not_depend_on_the_order_of_asking(protocol):
    forwards, backwards = (SimulatedReceiver(Scenario(protocol=protocol)) for _ in range(2))
    indices = [0, 30, 127, 128, 7200]
    assert [forwards.epoch_bytes(i) for i in indices] == [backwards.epoch_bytes(i) for i in indices[::-1]][
        ::-1
    ]


@pytest.mark.parametrize("fault", [{"spikes": (Spike(0, sat="E01"),)}, {"slips": (Slip(0, {"7Q": 1}),)}])
def test_a_fault_that_would_hit_nothing_is_refused(fault):
    with pytest.raises(InputError, match=r"E01|7Q"):
        SimulatedReceiver(Scenario(**fault))
