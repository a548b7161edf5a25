"""The analysis recovers what the simulator put in."""

import math
from dataclasses import replace

import numpy as np
import pytest

from tests.support.analysis import analysed, by_signal, simulated_events
from tests.support.rinex_text import Read, epoch, header
from triblue.config.settings import ReceiverSettings
from triblue.simulator import ClockStep, Scenario, SimulatedReceiver, Slip, Spike
from triblue.studies.analyze.experiment import analyse
from triblue_drivers.epoch import Epoch
from triblue_drivers.errors import InputError
from triblue_drivers.signals import NS_PER_M

NOISE_M = {"G1C": 0.25, "G1W": 0.2, "G2W": 0.3, "G2X": 0.35, "G5X": 0.12}
WHITE = {"multipath_m": 0.0, "code_noise_m": 0.2}
HIGHEST = SimulatedReceiver(Scenario()).highest_sat(300)


@pytest.fixture(scope="module")
def white():
    return simulated_events(600, **WHITE)


def edited(events, edit):
    """`edit(index, epoch)` gives each epoch's replacement, or None to drop it."""
    indices = iter(range(len(events)))
    changed = (edit(next(indices), each) if isinstance(each, Epoch) else each for each in events)
    return [each for each in changed if each is not None]


def test_rms_and_correlations():
    multipath_m, time_s = 0.3, 120.0
    scenario = {"multipath_m": multipath_m, "multipath_time_s": time_s, "code_noise_m": NOISE_M}
    scenario |= {"multipath_correlation": 0.2, "same_band_correlation": 0.6, "rate_hz": 0.2}
    analysis = analysed(simulated_events(6000, **scenario))
    noise_m = np.array(list(NOISE_M.values()))
    # A 60 s average keeps this share of a process that turns a quarter circle in `time_s`.
    kept = np.sinc(60 / time_s / 4)
    variances = {
        "total": (multipath_m**2, noise_m**2),
        "multipath": ((kept * multipath_m) ** 2, noise_m**2 / 12),
    }
    bands = np.array([name[1] for name in NOISE_M])
    for kind, (shared, own) in variances.items():
        sigma_m = np.sqrt(shared + own)
        found_ns = [getattr(by_signal(analysis)[name], f"{kind}_rms_ns") for name in NOISE_M]
        np.testing.assert_allclose(found_ns, sigma_m * NS_PER_M, rtol=0.04)
        expected = np.where(bands[:, None] == bands, 0.6, 0.2) * shared / np.outer(sigma_m, sigma_m)
        np.fill_diagonal(expected, 1)
        np.testing.assert_allclose(getattr(analysis.correlation[0], kind), expected, atol=0.05)


def test_white_noise_averages_away_and_gives_the_papers_gain():
    analysis = analysed(simulated_events(2400, signals=("G1C", "G2W", "G5X"), **WHITE))
    sigma_ns = 0.2 * NS_PER_M
    for signal in analysis.signals:
        assert signal.total_rms_ns == pytest.approx(sigma_ns, rel=0.02)
        assert signal.multipath_rms_ns == pytest.approx(sigma_ns / math.sqrt(60), rel=0.12)
    mean, iono_free = (each for each in analysis.blue if each.errors == "total")
    assert mean.blue_rms_ns == pytest.approx(0.577 * sigma_ns, rel=0.02)
    assert iono_free.reference == "1C/2W"
    assert iono_free.reference_rms_ns == pytest.approx(2.98 * sigma_ns, rel=0.02)
    assert iono_free.blue_rms_ns == pytest.approx(2.55 * sigma_ns, rel=0.02)
    assert iono_free.theory_gain == pytest.approx(1 - 2.546 / 2.978, abs=0.001)
    assert iono_free.weights == pytest.approx([2.327, -0.360, -0.967], abs=0.05)


def test_a_code_that_copies_another_gains_nothing():
    def copy(_, epoch):
        code_m = np.where(epoch.signal == "1W", np.roll(epoch.pseudorange_m, 1) + 0.7, epoch.pseudorange_m)
        return replace(epoch, pseudorange_m=code_m)

    analysis = analysed(edited(simulated_events(300, signals=("G1C", "G1W", "G2W"), **WHITE), copy))
    assert analysis.correlation[0].total[0][1] > 0.999
    iono_free = next(each for each in analysis.blue if each.model == "iono1")
    assert iono_free.gain == pytest.approx(0, abs=0.01)
    assert iono_free.weights == pytest.approx([1.273, 1.273, -1.546], abs=0.05)


def test_a_spike_is_not_a_slip():
    spike = Spike(300, duration_s=30, size_m=10, sat=HIGHEST)
    signals = by_signal(analysed(simulated_events(600, spikes=(spike,), **WHITE), HIGHEST))
    assert (signals["G1C"].slips, signals["G1C"].arc_s) == (0, pytest.approx(600))
    expected_m = math.sqrt(0.2**2 + 10**2 * 0.05 * 0.95)
    assert signals["G1C"].total_rms_ns == pytest.approx(expected_m * NS_PER_M, rel=0.01)
    assert signals["G2W"].peak_ns < 1 * NS_PER_M < 9.5 * NS_PER_M < signals["G1C"].peak_ns


@pytest.mark.parametrize("flagged", [True, False])
@pytest.mark.parametrize("cycles", [(1, 0), (1, 1), (9, 7), (77, 60)])
def test_a_slip_is_counted_and_adds_no_error(cycles, flagged):
    slip = Slip(150, dict(zip(("1C", "2W"), cycles, strict=True)), HIGHEST, flagged)
    events = simulated_events(300, signals=("G1C", "G2W"), slips=(slip,), **WHITE)
    for signal in analysed(events, HIGHEST).signals:
        assert (signal.slips, signal.n) == (1, 300)
        assert signal.total_rms_ns == pytest.approx(0.2 * NS_PER_M, rel=0.12)


@pytest.mark.parametrize("moves", ["code", "phase", "both"])
def test_a_clock_step_is_counted_and_changes_nothing(white, moves):
    stepped = analysed(simulated_events(600, clock_steps=(ClockStep(300, moves=moves),), **WHITE))
    assert stepped.clock_steps == 1
    for signal, calm in zip(stepped.signals, analysed(white).signals, strict=True):
        assert (signal.total_rms_ns, signal.slips) == (pytest.approx(calm.total_rms_ns, rel=0.005), 0)


def test_a_single_band_is_marked_and_rid_of_the_ionosphere():
    analysis = analysed(simulated_events(2000, signals=("G1C",), rate_hz=0.2, ionosphere_m=15, **WHITE))
    (signal,) = analysis.signals
    assert (signal.phase_pair, signal.single_band) == ("1C", True)
    assert signal.total_rms_ns == pytest.approx(0.2 * NS_PER_M, rel=0.03)
    assert "Single-band" in analysis.notes[0]


def test_gaps_and_completeness(white):
    def damage(index, epoch):
        lost = (epoch.signal == "5X") & (index >= 450)
        code_m = np.where(lost, np.nan, epoch.pseudorange_m)
        return None if 100 <= index < 150 else replace(epoch, pseudorange_m=code_m)

    analysis = analysed(edited(white, damage), HIGHEST)
    assert (analysis.epochs, analysis.gaps, analysis.missing_epochs) == (550, 1, 50)
    signals = by_signal(analysis)
    assert (signals["G1C"].completeness, signals["G5X"].completeness) == (1, 400 / 550)


def test_an_epoch_sent_twice_counts_once(white):
    assert analysed([each for each in white for _ in range(2)]).signals == analysed(white).signals


def test_the_mask_and_the_curve_by_elevation_follow_the_true_sky():
    scenario = {"rate_hz": 1 / 30, "worse_when_low": True, **WHITE}
    events = simulated_events(1000, **scenario)
    truths = map(SimulatedReceiver(Scenario(**scenario)).truth, range(1000))
    elevation_deg = np.concatenate([each.elevation_deg[each.epoch.signal == "1C"] for each in truths])
    analysis, (statistics,) = analyse(events, "test", ReceiverSettings(mask_deg=30))
    assert analysis.signals[0].n == pytest.approx((elevation_deg >= 30).sum(), abs=10)
    assert not analysis.separated
    curve = analyse(events, "test", ReceiverSettings())[1][0].total_by_elevation
    found_m = np.sqrt(curve.square_sum.sum(axis=0)[2:16] / curve.count.sum(axis=0)[2:16]) / NS_PER_M
    np.testing.assert_allclose(found_m, 0.2 * (1 + 2 * np.exp(-curve.centres()[2:16] / 15)), rtol=0.07)
    assert not statistics.total_by_elevation.count[:, :6].any()


def test_the_sky_map_puts_a_spike_where_the_satellite_stood():
    scenario = {"spikes": (Spike(300, sat=HIGHEST),), **WHITE}
    cells = analyse(simulated_events(600, **scenario), "test", ReceiverSettings())[1][
        0
    ].multipath_by_direction
    around, up = np.unravel_index(cells.square_sum[0].argmax(), cells.count[0].shape)
    truth = SimulatedReceiver(Scenario(**scenario)).truth(322)
    row = truth.spike_m.argmax()
    assert (around, up) == (truth.azimuth_deg[row] // 10, truth.elevation_deg[row] // 10)


def test_without_orbits_nothing_is_masked_and_a_note_says_so(white):
    analysis = analysed([each for each in white if isinstance(each, Epoch)], mask_deg=60)
    assert not any(each.masked for each in analysis.signals)
    assert analysis.signals[0].n > analysed(white, mask_deg=60).signals[0].n
    assert "add --nav" in analysis.notes[0]


def test_a_satellite_without_an_orbit_is_left_out_unless_the_mask_is_zero(white):
    events = [each for each in white if isinstance(each, Epoch) or getattr(each, "sat", "") != HIGHEST]
    masked, whole = analysed(events), analysed(events, mask_deg=0)
    assert HIGHEST in masked.notes[0]
    assert HIGHEST in {each.sat for each in whole.satellites} - {each.sat for each in masked.satellites}


@pytest.mark.parametrize(("epochs", "has_total"), [(1, False), (9, False), (60, True)])
def test_too_short_a_recording_gives_null_and_the_reason(epochs, has_total):
    for signal in analysed(simulated_events(epochs)).signals:
        assert math.isfinite(signal.total_rms_ns) == has_total
        assert math.isnan(signal.multipath_rms_ns)
        assert signal.reason


@pytest.mark.parametrize(
    ("choice", "cause"),
    [
        ({"sat": "E11"}, f"no pseudorange of E11, only of .*{HIGHEST}"),
        ({"sat": HIGHEST, "pass_number": 2}, "no pass 2 .* only: 1 from 2026-01-04 12:00 to 12:09"),
        ({"mask_deg": 89.9}, "lower --mask"),
    ],
)
def test_a_choice_that_leaves_nothing_names_the_cause(white, choice, cause):
    with pytest.raises(InputError, match=cause):
        analysed(white, **choice)


def test_sbas_figures_come_with_a_warning(tmp_path, white):
    ranges_m = [3.8e7 + 3 * second for second in range(100)]
    epochs = [epoch(at, {"S25": [each + at % 2, each * 5.255]}) for at, each in enumerate(ranges_m)]
    notes = analysed(Read(tmp_path, header({"S": ["C1C", "L1C"]}) + "".join(epochs)).events).notes
    assert any("need not be multipath" in note for note in notes)
    assert not any("SBAS" in note for note in analysed(white).notes)
