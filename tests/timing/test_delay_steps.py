"""A signal whose delay steps is no longer calibrated."""

import numpy as np
import pytest
from msgspec.structs import replace

from tests.support.recordings import recording
from tests.support.simulated_events import Simulated
from triblue.config.settings import DelaySettings, ReceiverSettings
from triblue.pipeline import Pipeline
from triblue.pipeline.front_end import FrontEnd, tracked_epochs
from triblue_drivers.epoch import Epoch
from triblue_drivers.signals import LIGHT_M_S

DELAYS = DelaySettings(internal_ns={"G1C": 0.0, "G2L": 0.0})


def flags(pipeline, events):
    messages = [message for event in events for message in pipeline.handle(event)]
    return [payload.lab_clock for topic, payload, _ in messages if topic.endswith("clock/G")]


def stepped(epochs):
    """G2L is 10 ns late in these epochs."""
    simulated = Simulated(60, protocol="ubx", signals=("G1C", "G2L"), rate_hz=1 / 30)
    for index in epochs:
        simulated.epochs[index].pseudorange_m += 3.0 * (simulated.epochs[index].signal == "2L")
    return simulated


@pytest.mark.parametrize("epochs", [range(20, 21), range(20, 23), range(20, 40)])
def test_the_time_is_not_the_labs_until_the_delay_steps_back(epochs):
    simulated = stepped(epochs)
    found = flags(Pipeline(simulated.settings(delays=DELAYS, clock="external")), simulated.events)
    assert all(found[5:20]) and all(found[epochs.stop + 5 :])
    assert not any(found[epochs.start : epochs.stop])


@pytest.mark.parametrize("signals", [("G1C", "G2L"), ("G1C",)])
@pytest.mark.parametrize(
    ("code_m", "phase_m", "holds"), [(15, 0, False), (900, 0, False), (0, 15, True), (15, 15, True)]
)
def test_no_delay_holds_once_all_codes_have_stepped_and_the_phases_have_not(signals, code_m, phase_m, holds):
    simulated = Simulated(32, protocol="ubx", signals=signals, rate_hz=1 / 30)
    for epoch in simulated.epochs[20:]:
        epoch.pseudorange_m += code_m
        epoch.phase_cyc += phase_m * epoch.frequency_hz / LIGHT_M_S
    front = FrontEnd(simulated.settings(delays=DELAYS))
    found = ["G1C" in tracked.evidence.calibrated for tracked in tracked_epochs(front, simulated.events)]
    assert found == [True] * 20 + [holds] * 12


@pytest.mark.parametrize("rate_hz", [1, 1 / 30])
@pytest.mark.parametrize(
    ("late", "phase_m", "holding"), [(["2L"], 0, ["G1C"]), (["1C", "2L"], 0, []), ([], -0.5, ["G1C", "G2L"])]
)
def test_a_step_within_the_noise_of_one_epoch_is_found_in_those_after_it(rate_hz, late, phase_m, holding):
    simulated = Simulated(80, protocol="ubx", signals=("G1C", "G2L"), rate_hz=rate_hz, code_noise_m=0.2)
    for epoch in simulated.epochs[30:]:
        epoch.pseudorange_m += 0.5 * np.isin(epoch.signal, late)
        epoch.phase_cyc += phase_m * epoch.frequency_hz / LIGHT_M_S
    front = FrontEnd(simulated.settings(delays=DELAYS))
    found = [list(tracked.evidence.calibrated) for tracked in tracked_epochs(front, simulated.events)]
    assert found[:30] == [["G1C", "G2L"]] * 30 and found[50:] == [holding] * 30


def test_the_doubt_outlives_a_restart_and_ends_with_new_delays():
    simulated = stepped(range(20, 60))
    settings = simulated.settings(delays=DELAYS, clock="external")
    pipeline = Pipeline(settings)
    flags(pipeline, [*simulated.ephemerides, *simulated.epochs[:40]])
    notice = pipeline.status("streaming", None, {}).payload.notice
    assert float(notice.removeprefix("the delay of G2L has stepped by ").split()[0]) == pytest.approx(
        10, abs=1.5
    )
    assert flags(Pipeline(settings, pipeline.snapshot()), simulated.epochs[40:]) == [0] * 20
    recabled = simulated.settings(delays=replace(DELAYS, cable_ns=150.0), clock="external")
    assert not any(flags(Pipeline(recabled, pipeline.snapshot()), simulated.epochs[40:]))
    renewed = simulated.settings(
        delays=DelaySettings(internal_ns={"G1C": 0.0, "G2L": 10.0}), clock="external"
    )
    assert all(flags(Pipeline(renewed, pipeline.snapshot()), simulated.epochs[40:])[5:])


@pytest.mark.parametrize("name", ["canopy", "alpha_14h", "f9p_30min", "NIST"])
def test_noisy_real_signals_make_no_step(name):
    events = [event for event in recording(name) if isinstance(event, Epoch)]
    every_signal = {
        sat[0] + signal: 0.0
        for epoch in events[::100]
        for sat, signal in zip(epoch.sat, epoch.signal, strict=True)
    }
    front = FrontEnd(ReceiverSettings(delays=DelaySettings(internal_ns=every_signal)))
    assert {tracked.evidence.calibrated for tracked in tracked_epochs(front, events)} == {tuple(every_signal)}
