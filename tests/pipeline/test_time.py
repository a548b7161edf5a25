"""The BLUE against the simulator's truth: its clock is 50 ns ahead."""

import msgspec
import numpy as np
import pytest

from tests.support.recordings import Results
from tests.support.simulated_events import Simulated, column
from triblue.config.settings import BlueSettings, DelaySettings, ReceiverSettings
from triblue.pipeline import Pipeline
from triblue_drivers.ephemeris import KeplerEphemeris, Klobuchar

EXACT = {"code_noise_m": 0, "multipath_m": 0, "phase_noise_m": 0}
BIASED = {"signal_bias_ns": {"G1C": 4, "G2X": 9, "G5X": -17}, "satellite_bias_ns": 6}


@pytest.mark.parametrize("model", ["iono1", "iono2"])
@pytest.mark.parametrize("weights", ["measured", "equal"])
def test_exact_codes_give_the_true_clock_whatever_the_biases(model, weights):
    simulated = Simulated(30, **EXACT, **BIASED)
    results = Results(simulated.events, simulated.settings(blue=BlueSettings(model=model, weights=weights)))
    row, clock = results.rows("satellites", simulated.sat)[-1], results["clock/G"][-1]
    assert (row.model, row.signals, row.pair, row.reason) == (model, "1C 1W 2W 2X 5X", "1W/2W", None)
    assert (row.time_ns, row.time_pair_ns, row.time_smooth_ns, clock.time_ns) == pytest.approx(
        [50] * 4, abs=0.05
    )
    truth = simulated.truth[-1]
    assert row.iono_ns * 0.299792458 == pytest.approx(
        truth.ionosphere_m[truth.epoch.sat == simulated.sat][0], abs=0.01
    )


def test_calibration_goes_through_the_pair_alone():
    simulated = Simulated(5, **EXACT, signal_bias_ns={"G1W": 32.9, "G2W": 25.8, "G1C": 33.5})
    delays = DelaySettings({"G1W": 32.9, "G2W": 25.8, "G5X": 999.0}, cable_ns=155.2, reference_ns=12.3)
    results = Results(simulated.events, simulated.settings(delays=delays, clock="external"))
    assert results["clock/G"][-1].time_ns == pytest.approx(50 - 155.2 + 12.3, abs=0.05)
    assert (results.status.lab_clock, results.status.caveats, results.status.position_source) == (
        1,
        None,
        "config",
    )


@pytest.mark.parametrize("lost", ["5X", "1C", "2W", "1W 2W"])
def test_a_signal_that_goes_and_returns_makes_no_step(lost):
    simulated = Simulated(60, **EXACT, **BIASED)
    simulated.remove(lost, simulated.sat, 20, 40)
    rows = Results(simulated.events, simulated.settings()).rows("satellites", simulated.sat)
    assert not set(lost.split()) & set(rows[30].signals.split())
    assert np.ptp(column(rows, "time_ns")) < 0.02
    assert np.isnan(rows[30].time_pair_ns) == ("W" in lost)


def test_satellites_with_each_others_ephemerides_have_no_time():
    simulated = Simulated(5)
    sound = Results(simulated.events, simulated.settings())
    first, second = (row.sat for row in sound["satellites"][-1].rows[:2])
    names = {first: second, second: first}
    events = [
        msgspec.structs.replace(event, sat=names.get(event.sat, event.sat))
        if isinstance(event, KeplerEphemeris)
        else event
        for event in simulated.events
    ]
    rows = Results(events, simulated.settings())["satellites"][-1].rows
    assert all(np.isnan(row.time_ns) and "other satellites" in row.reason for row in rows[:2])
    assert column(rows[2:], "time_ns") == pytest.approx(50, abs=10)


def test_a_satellite_never_seen_on_the_pair_has_an_ionosphere_and_no_time():
    simulated = Simulated(5, **BIASED)
    simulated.remove("2W", simulated.sat)
    row = Results(simulated.events, simulated.settings()).rows("satellites", simulated.sat)[-1]
    assert np.isnan(row.time_ns)
    assert np.isfinite(row.iono_ns)
    assert "1W/2W" in row.reason


@pytest.mark.parametrize(
    ("signals", "system", "pair"), [("G1C G5Q", "G", "1C/5Q"), ("E1C E7Q", "E", "1C/7Q")]
)
def test_the_bands_that_are_there_are_used(signals, system, pair):
    simulated = Simulated(5, **EXACT, protocol="ubx", signals=tuple(signals.split()))
    clock = Results(simulated.events, simulated.settings())[f"clock/{system}"][-1]
    assert (clock.pair, clock.time_ns) == (pair, pytest.approx(50, abs=0.05))


def test_one_band_waits_for_the_broadcast_ionosphere():
    simulated = Simulated(5, **EXACT, signals=("G1C",))
    assert "ionosphere" in Results(simulated.events, simulated.settings()).status.reason
    night = Klobuchar((0.0, 0.0, 0.0, 0.0), (72_000.0, 0.0, 0.0, 0.0))
    modelled, raw = (
        Results([night, *simulated.events], simulated.settings(blue=BlueSettings(model=model))).rows(
            "satellites", simulated.sat
        )[-1]
        for model in ("iono1", "none")
    )
    assert (modelled.model, raw.model) == ("klobuchar", "none")
    assert raw.time_ns - modelled.time_ns == pytest.approx(5, rel=0.2)
    assert np.isnan(modelled.iono_ns)


def test_measured_weights_prefer_the_quiet_signals_and_the_sigma_is_honest():
    noise_m = {"G1C": 0.8, "G1W": 0.15, "G2W": 0.8, "G2X": 0.3, "G5X": 0.1}
    simulated, scatter_ns = Simulated(900, rate_hz=0.1, code_noise_m=noise_m, multipath_m=0, **BIASED), {}
    for weights in "measured", "equal":
        settings = simulated.settings(blue=BlueSettings(weights=weights))
        rows = Results(simulated.events, settings, only="satellites").rows("satellites", simulated.sat)[500:]
        scatter_ns[weights] = column(rows, "time_ns").std()
        assert scatter_ns[weights] / column(rows, "time_sigma_ns").mean() == pytest.approx(1, abs=0.25)
        assert column(rows, "time_smooth_ns").std() < scatter_ns[weights] / 5
    assert scatter_ns["measured"] < 0.5 * scatter_ns["equal"]


def test_one_bad_satellite_leaves_the_clock_alone():
    simulated = Simulated(5, **EXACT)
    for epoch in simulated.epochs:
        epoch.pseudorange_m[epoch.sat == simulated.sat] += 100
    clock = Results(simulated.events, simulated.settings())["clock/G"][-1]
    assert (clock.time_ns, clock.rejected) == (pytest.approx(50, abs=0.05), 1)


def test_a_code_a_millisecond_out_gives_no_time():
    simulated = Simulated(5, signals=("G1C", "G2W"))
    epoch = simulated.epochs[-1]
    epoch.pseudorange_m[(epoch.sat == simulated.sat) & (epoch.signal == "2W")] += 299_792.458
    row = Results(simulated.events, simulated.settings()).rows("satellites", simulated.sat)[-1]
    assert np.isnan([row.time_ns, row.iono_ns]).all()
    assert "disagree" in row.reason


def test_an_offset_that_changes_is_learned_anew():
    simulated = Simulated(400, rate_hz=1 / 10, code_noise_m=0.1, multipath_m=0)
    for epoch in simulated.epochs[250:]:
        epoch.pseudorange_m[epoch.signal == "5X"] += 4
    clocks = Results(simulated.events, simulated.settings(), only="clock")["clock/G"]
    assert column(clocks[-50:], "time_ns").mean() == pytest.approx(50, abs=0.3)


def test_without_an_ephemeris_the_rest_flows_and_the_status_says_why():
    simulated = Simulated(30)
    results = Results(simulated.epochs)
    row = results.rows("satellites", simulated.sat)[-1]
    assert np.isfinite([row.iono_ns, results.rows("signals", simulated.sat)[-1].mp_ns]).all()
    assert msgspec.json.decode(msgspec.json.encode(row))["time_ns"] is None
    assert "no ephemeris" in results.status.reason


def test_without_a_position_one_is_solved_and_called_an_estimate():
    results = Results(Simulated(60).events)
    assert results["clock/G"][-1].time_ns == pytest.approx(50, abs=5)
    assert (results.status.position_source, results.status.lab_clock) == ("code_solution", 0)
    assert "position is estimated" in results.status.caveats


def through_json(pipeline):
    return msgspec.json.decode(msgspec.json.encode(pipeline.snapshot()))


def test_what_was_learned_serves_after_a_restart():
    simulated = Simulated(400, **BIASED)
    before = Results(
        [*simulated.ephemerides, *simulated.epochs[:300]], simulated.settings(), only="satellites"
    )
    stored = through_json(before.pipeline)
    assert through_json(Pipeline(simulated.settings(), stored))["multipath"] == stored["multipath"]
    simulated.remove("1W 2W")
    after = Results(simulated.epochs[300:], simulated.settings(), stored)
    rows = after.rows("satellites", simulated.sat)
    assert (rows[0].pair, rows[0].signals) == ("1W/2W", "1C 2X 5X")
    assert column(rows, "time_ns").mean() == pytest.approx(50, abs=2)
    assert sum(cell.n for cell in after["skymap/L1"][0].cells) > 2000


@pytest.mark.parametrize(
    ("part", "key", "damage"),
    [
        ("multipath", "signal_types", ["G1C"]),
        ("multipath", "signal_types", ["G1C", "G1W", "G2W", "G2X", "??"]),
        ("multipath", "noise", {"weight": [1.0], "squares_m2": []}),
        ("multipath", "correlation", {"sums": [[[1.0]]]}),
        ("sky_map", "samples", [1.0]),
        ("combination", "pairs", {"G": ["1W", "9Z"]}),
        ("combination", "offsets", {"X99 1C": [0.0, 1.0]}),
        ("sky", "kepler", 7),
    ],
)
def test_damaged_state_is_refused(part, key, damage):
    stored = through_json(Results(Simulated(15).events).pipeline)
    stored[part][key] = damage
    with pytest.raises(ValueError, match=r"."):
        Pipeline(ReceiverSettings(), stored)
