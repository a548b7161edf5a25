"""A satellite whose clock runs off, a stray epoch, and flags at a file's start: none may move a result."""

import numpy as np
import pytest

from tests.support.data import real
from tests.support.injection import copied
from tests.support.linked import Linked, published
from tests.support.recordings import Results
from tests.support.rinex_files import written
from tests.support.simulated_events import Simulated, column
from tests.support.simulated_tracks import LEAD_S, MIDDLE_S, POSITION_M, START, recording
from triblue.api.comparison import compare
from triblue.config.settings import CounterSettings, ReceiverSettings
from triblue.pipeline.recorded_tracks import recorded_tracks
from triblue.pipeline.recording import recorded_events
from triblue.simulator import Crystal, Scenario, SimulatedReceiver
from triblue.timing.clock.strays import stray_epochs
from triblue_drivers.counter.reading import CounterReading
from triblue_drivers.epoch import SLIP
from triblue_drivers.signals import LIGHT_M_S
from triblue_drivers.stream.decoder import StreamDecoder

TWO_BANDS = {"signals": ("G1C", "G2W")}


def lengthen(epoch, by_m, rows=slice(None)):
    epoch.pseudorange_m[rows] += by_m
    epoch.phase_cyc[rows] += by_m * epoch.frequency_hz[rows] / LIGHT_M_S


def run_off(sim, from_index, rate_m_s):
    for epoch in sim.epochs[from_index:]:
        lengthen(epoch, rate_m_s * epoch.time.since(sim.epochs[from_index].time), epoch.sat == sim.sat)


def test_a_satellite_whose_clock_runs_off_leaves_the_phase_clock():
    settings = ReceiverSettings(position=POSITION_M)
    events = recorded_events(real("faults/satellite-clock-runs-off.ubx.gz"), settings)
    clocks = Results(events, settings, only="clock/G")["clock/G"][900:]
    assert np.abs(column(clocks, "time_phase_ns") - 50).max() < 0.5
    assert np.abs(column(clocks, "frequency_offset")).max() < 2e-13


def test_it_leaves_the_phase_of_a_link_and_of_a_comparison(tmp_path):
    a, b = (Simulated(200, rate_hz=0.2, seed=seed, **TWO_BANDS) for seed in (1, 2))
    run_off(a, 80, 0.005)
    link = Linked(*(published(side.events, side.settings()) for side in (a, b))).play()
    assert np.abs(column(link.on("epoch/G")[80:], "frequency_offset")).max() < 2e-13
    paths = written(tmp_path / "a", a.events), written(tmp_path / "b", b.events)
    assert np.ptp(compare(*paths, position=a.position_m, window=60).series("phase")[1]) < 0.1


@pytest.mark.parametrize("size_ns", [20, 90, -400, 5000])
@pytest.mark.parametrize(("rate_hz", "indices"), [(1 / 30, (1, 2, 7, 13, 14, 15, 26)), (1 / 2, (205,))])
def test_a_stray_epoch_leaves_its_track_whole_and_right(rate_hz, indices, size_ns):
    epochs, ephemerides = recording(LEAD_S + 850, rate_hz=rate_hz, **TWO_BANDS)
    for index in indices:
        spoiled = copied(epochs)
        lengthen(spoiled[index], size_ns * 1e-9 * LIGHT_M_S)
        results = Results(
            [*ephemerides, *spoiled], ReceiverSettings(position=POSITION_M), only=("track", "event")
        )
        rows = [row for row in results["track"][0].rows if row.signal == "L3P"]
        assert {row.length_s for row in rows} == {780}, index
        assert column(rows, "refsys_ns") == pytest.approx(50, abs=0.1), index
        assert not results.events("clock_jump")


def test_a_wrong_reading_of_the_counter_at_mid_track_is_left_out():
    quiet = {"code_noise_m": 0.02, "multipath_m": 0.0}
    scenario = Scenario(protocol="ubx", signals=("G1C", "G2L"), crystal=Crystal(), start=START, **quiet)
    receiver, decoder, events = SimulatedReceiver(scenario), StreamDecoder(), []
    for index in range(LEAD_S + 790):
        reading_ns = receiver.counter_reading_ns(index) + 90 * (index == MIDDLE_S)
        events += [
            CounterReading(START.plus(index), round(reading_ns * 1000)),
            *decoder.feed(receiver.epoch_bytes(index)),
        ]
    settings = ReceiverSettings(position=POSITION_M, counter=CounterSettings(source="counter"))
    ((_, track),) = recorded_tracks(events, settings)
    rows = [row for row in track.rows if row.signal == "L3P"]
    assert {row.length_s for row in rows} == {780}
    assert column(rows, "refsys_ns") == pytest.approx(50, abs=0.1)


@pytest.mark.parametrize("window", [None, 60])
def test_a_stray_epoch_is_left_out_of_a_comparison(tmp_path, window):
    a, b = (Simulated(120, rate_hz=1 / 30, seed=seed, **TWO_BANDS) for seed in (1, 2))
    paths = written(tmp_path / "a", a.events), written(tmp_path / "b", b.events)
    sound = compare(*paths, position=a.position_m, window=window)
    for index in 20, 49, 70, 91:
        lengthen(a.epochs[index], 90e-9 * LIGHT_M_S)
    spoiled = compare(written(tmp_path / "c", a.events), paths[1], position=a.position_m, window=window)
    assert spoiled.tracks == sound.tracks
    assert spoiled.series("L1C")[1] == pytest.approx(sound.series("L1C")[1], abs=0.4)
    assert np.ptp(spoiled.series("phase")[1]) < 0.05


def test_a_step_or_a_drift_is_no_stray_epoch_and_two_running_are():
    time_s = np.arange(30) * 30.0
    clock_ns = 400 * time_s + 90.0 * (time_s > 600) + np.random.default_rng(1).normal(0, 0.3, 30)
    assert not stray_epochs(time_s, clock_ns[:, None]).any()
    clock_ns[[8, 9]] += 50
    assert np.flatnonzero(stray_epochs(time_s, clock_ns[:, None])).tolist() == [8, 9]


@pytest.mark.parametrize("slipped", [False, True])
def test_where_every_phase_is_flagged_the_phases_decide(slipped):
    sim = Simulated(40, rate_hz=1 / 30, **TWO_BANDS)
    sim.epochs[30].flags |= SLIP
    for epoch in sim.epochs[30:] if slipped else ():
        epoch.phase_cyc += epoch.key % 23
    last = Results(sim.events, sim.settings(), only="clock")["clock/G"][-1]
    assert last.phase_continuous_s == (9 if slipped else 39) * 30


def test_nya1s_phase_clock_goes_on_at_midnight():
    folder, settings = real("rinex/nya1-2024-127-128"), ReceiverSettings()
    midnight_s = 2313 * 604_800 + 2 * 86_400
    events = (
        event
        for event in recorded_events(folder, settings)
        if not hasattr(event, "phase_cyc") or abs(event.time.total_s() - midnight_s) <= 900
    )
    results = Results(events, settings, only="clock")
    assert [results[f"clock/{system}"][-1].phase_continuous_s for system in "GE"] == [1800, 1800]


def test_a_large_stray_hides_no_smaller_one_beside_it():
    code_ns = np.random.default_rng(0).normal(0, 0.5, (26, 8))
    code_ns[12:14] -= [[179.0], [11_279.0]]
    assert {12, 13} <= set(np.flatnonzero(stray_epochs(30.0 * np.arange(26), code_ns))) <= {11, 12, 13}
