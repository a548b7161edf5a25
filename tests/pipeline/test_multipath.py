"""Live multipath against the simulator's truth, and what stations do to the phase and the clock."""

from functools import cache

import numpy as np
import pytest

from tests.support.injection import add_clock_step, add_slip, rows_of
from tests.support.recordings import Results
from tests.support.simulated_events import Simulated, column
from triblue.config.settings import MultipathSettings
from triblue_drivers.epoch import HALF_CYCLE_UNRESOLVED
from triblue_drivers.gnsstime import GpsTime

M_PER_NS = 0.299792458


def code_error_m(simulated, sat, signal):
    return np.array(
        [
            (each.noise_m + each.multipath_m)[(each.epoch.sat == sat) & (each.epoch.signal == signal)][0]
            for each in simulated.truth
        ]
    )


@pytest.mark.parametrize("rate_hz", [1, 5, 1 / 10])
def test_multipath_is_the_code_error_about_its_causal_mean_at_any_rate(rate_hz):
    simulated = Simulated(round(260 * rate_hz), rate_hz=rate_hz, multipath_m=0.3, phase_noise_m=0)
    settings = simulated.settings(multipath=MultipathSettings(window_s=120))
    rows = Results(simulated.events, settings).rows("signals", simulated.sat, "2W")
    error_m, window, minute = (
        code_error_m(simulated, simulated.sat, "2W"),
        round(120 * rate_hz),
        round(60 * rate_hz),
    )
    total_m = np.array(
        [error_m[at] - error_m[max(at - window + 1, 0) : at + 1].mean() for at in range(len(rows))]
    )
    warm = column(rows, "arc_s") >= 20
    assert np.isnan(column(rows, "mp_ns")[~warm]).all()
    assert column(rows, "mp_ns")[warm] * M_PER_NS == pytest.approx(total_m[warm], abs=0.015)
    assert rows[-1].mp_smooth_ns * M_PER_NS == pytest.approx(total_m[-minute:].mean(), abs=0.015)
    assert rows[-1].phase_pair == "2W/1C"


def test_rolling_rms_and_correlation_are_those_put_in():
    simulated = Simulated(
        1500,
        code_noise_m={"G1C": 0.5, "G1W": 0.2, "G2W": 0.2, "G2X": 0.2, "G5X": 0.1},
        multipath_m=0.2,
        multipath_correlation=0.8,
        multipath_time_s=10,
    )
    results = Results(simulated.events, simulated.settings(), only=("multipath", "correlation"))
    latest = results["multipath/G/1C"][-1]
    assert latest.total_rms_ns * M_PER_NS == pytest.approx(np.hypot(0.5, 0.2), rel=0.05)
    assert 0 < latest.multipath_rms_ns < latest.total_rms_ns / 3
    assert (latest.window_s, latest.separated, len(results["multipath/G/1C"])) == (900, 1, 149)
    correlation = results["correlation/G"][-1]
    at = correlation.signals.index
    assert correlation.total[at("1W")][at("2W")] == pytest.approx(0.8 * 0.04 / 0.08, abs=0.05)
    assert correlation.multipath[at("1W")][at("2W")] == pytest.approx(0.78, abs=0.1)


def test_at_30_s_the_output_says_that_noise_and_multipath_do_not_separate():
    simulated = Simulated(20, rate_hz=1 / 30)
    assert Results(simulated.events)["multipath/G/1C"][-1].separated == 0


def test_one_band_gives_marked_multipath_without_the_ionospheres_trend():
    simulated = Simulated(900, signals=("G1C",), multipath_m=0)
    for index, epoch in enumerate(simulated.epochs):
        epoch.pseudorange_m += 0.005 * index * (epoch.sat == simulated.sat)
    results = Results(simulated.events, simulated.settings())
    rows = results.rows("signals", simulated.sat)
    assert rows[-1].phase_pair == "1C"
    assert np.sqrt(np.mean(column(rows[200:], "mp_ns") ** 2)) * M_PER_NS == pytest.approx(0.2, rel=0.1)
    assert results["multipath/G/1C"][-1].n_single_band == results["multipath/G/1C"][-1].n > 0


def undisturbed(results):
    largest_ns = max(np.nanmax(np.abs(column(each.rows, "mp_ns")), initial=0) for each in results["signals"])
    return largest_ns * M_PER_NS < 1.3 and not results.events("spike") and not results.alarms("multipath")


def test_unresolved_phase_stays_out():
    simulated = Simulated(300)
    for epoch in simulated.epochs[200:210]:
        rows = rows_of(epoch, simulated.sat, "5")
        epoch.flags[rows] |= HALF_CYCLE_UNRESOLVED
        epoch.phase_cyc[rows] += 0.5
    results = Results(simulated.events)
    pairs = [row.phase_pair for row in results.rows("signals", simulated.sat, "1C")]
    assert (pairs[199], pairs[205], pairs[210]) == ("1C/5X", "1C/2W", "1C/5X")
    assert undisturbed(results)


@pytest.mark.filterwarnings("ignore:All-NaN")
def test_a_phase_that_returns_metres_away_after_one_epoch_begins_a_new_arc():
    simulated = Simulated(400, signals=("G1C", "G2W"))
    simulated.remove("2W", simulated.sat, 200, 201)
    add_slip(simulated.epochs, 201, simulated.sat, {"2": 17}, flagged=False)
    results = Results(simulated.events)
    assert results.rows("signals", simulated.sat, "1C")[201].arc_s == 0
    assert undisturbed(results)


@cache
def rows_without_a_step():
    simulated = Simulated(300)
    return Results(simulated.events).rows("signals", simulated.sat, "1C")


@pytest.mark.parametrize(("code_s", "phase_s"), [(1e-3, 0), (0, 1e-3), (-1e-3, -1e-3)])
def test_a_millisecond_step_is_one_event_and_changes_no_multipath(code_s, phase_s):
    simulated, clean = Simulated(300), rows_without_a_step()
    add_clock_step(simulated.epochs, 200, code_s, phase_s)
    results = Results(simulated.events)
    (step,) = results.events("clock_step")
    assert (step.size_ns, step.gps_tow_s) == ((code_s or phase_s) * 1e9, simulated.epochs[200].time.tow_s)
    rows = results.rows("signals", simulated.sat, "1C")
    assert column(rows, "mp_ns") == pytest.approx(column(clean, "mp_ns"), abs=0.002, nan_ok=True)
    assert not results.events("alarm")


def test_drifting_tags_and_the_turn_of_the_week_end_no_arc():
    simulated = Simulated(200, start=GpsTime(2400, 604_700.0))
    for index, epoch in enumerate(simulated.epochs):
        epoch.time = epoch.time.plus(-0.003 + index * 2e-5)
    results = Results(simulated.events)
    assert [each.gps_tow_s for each in results["signals"]] == [each.time.tow_s for each in simulated.epochs]
    assert results.rows("signals", simulated.sat, "1C")[-1].arc_s == pytest.approx(199, abs=0.02)
    assert len(results["multipath/G/1C"]) == 19


def test_repeated_empty_and_earlier_epochs():
    simulated = Simulated(200)
    simulated.remove("1C 1W 2W 2X 5X", start=50, stop=51)
    results = Results([*simulated.epochs, simulated.epochs[-1], *simulated.epochs[60:]])
    assert len(results["signals"]) == 199 + 140
    assert results.rows("signals", simulated.sat, "1C")[-1].arc_s == 139
    assert undisturbed(results)


def test_a_code_with_no_known_frequency_is_published_but_not_used():
    simulated = Simulated(40)
    for epoch in simulated.epochs[:10]:
        epoch.frequency_hz[epoch.sat == simulated.sat] = np.nan
    results = Results(simulated.events, simulated.settings())
    codes, times = results.rows("signals", simulated.sat, "1C"), results.rows("satellites", simulated.sat)
    assert codes[5].pseudorange_m > 0
    assert (codes[5].phase_pair, times[5].reason) == (None, "no pseudorange")
    assert np.isfinite([codes[-1].mp_ns, times[-1].time_ns]).all()
