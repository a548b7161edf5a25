"""Spikes and the multipath alarm, on the simulator."""

import re

import numpy as np
import pytest

from tests.support.injection import add_slip, lose_lock, remove_rows, rows_of
from tests.support.recordings import Results
from tests.support.simulated_events import Simulated, column
from triblue.config.settings import ReceiverSettings
from triblue.simulator import Spike
from triblue.storage.migration.multipath import add_step_weight


def test_a_spike_is_an_event_with_its_place_size_and_duration():
    simulated = Simulated(400, spikes=(Spike(at_s=200, duration_s=30, size_m=-3, signals=("2W", "2X")),))
    results = Results(simulated.events, simulated.settings())
    (spike,), (end,) = results.events("spike"), results.events("spike_end")
    seen = results.rows("satellites", simulated.sat)[200]
    assert 0 <= spike.gps_tow_s - simulated.epochs[200].time.tow_s <= 3
    assert (end.sat, end.signals) == (simulated.sat, "2W 2X")
    assert (spike.size_m, end.size_m) == pytest.approx((-3, -3), abs=0.7)
    assert end.duration_s == pytest.approx(30, abs=3)
    assert (end.azimuth_deg, end.elevation_deg) == pytest.approx(
        (seen.azimuth_deg, seen.elevation_deg), abs=2
    )
    rows = results.rows("signals", simulated.sat, "2W")
    assert rows[-1].arc_s == 399
    assert column(rows[205:230], "mp_ns").mean() == pytest.approx(-10, abs=1)
    assert abs(column(rows[235:], "mp_ns").mean()) < 0.5, "the spike stayed out of the mean"


def test_a_spike_is_weighted_down_and_widens_the_sigma():
    simulated = Simulated(260, spikes=(Spike(at_s=200, size_m=10, signals=("1W",)),))
    rows = Results(simulated.events, simulated.settings()).rows("satellites", simulated.sat)
    assert column(rows[205:240], "time_pair_ns").mean() > 120
    assert column(rows[205:240], "time_ns").mean() == pytest.approx(50, abs=2)
    assert rows[220].time_sigma_ns > rows[190].time_sigma_ns


@pytest.mark.parametrize(("duration_s", "alarms"), [(2, 0), (60, 1)])
def test_only_a_spike_that_persists_alarms(duration_s, alarms):
    simulated = Simulated(420, spikes=(Spike(at_s=200, duration_s=duration_s),))
    results = Results(simulated.events, simulated.settings(), only=("event", "alarm"))
    assert (len(results.events("spike")), len(results.alarms("multipath"))) == (1, alarms)
    assert results["alarm/multipath"][0].state == "unknown"
    assert results["alarm/multipath"][-1].state == "normal"


def test_many_satellites_make_one_alarm():
    simulated = Simulated(300)
    hit = sorted(set(simulated.epochs[0].sat) & set(simulated.epochs[-1].sat))[:5]
    for epoch in simulated.epochs[200:260]:
        epoch.pseudorange_m[np.isin(epoch.sat, hit) & (epoch.signal == "1C")] += 4
    results = Results(simulated.events, simulated.settings(mask_deg=0), only="event")
    assert {spike.sat for spike in results.events("spike")} == set(hit)
    (alarm,) = results.alarms("multipath")
    assert "5 satellites" in alarm.message


def test_a_fading_reflection_is_one_spike():
    simulated = Simulated(400)
    for at_s, epoch in enumerate(simulated.epochs[200:290]):
        epoch.pseudorange_m[rows_of(epoch, simulated.sat, "1")] += 4 * np.sin(2 * np.pi * at_s / 30)
    results = Results(simulated.events, only="event")
    assert (len(results.events("spike")), len(results.alarms("multipath"))) == (1, 1)


def test_at_30_s_a_lasting_error_alarms():
    simulated = Simulated(80, rate_hz=1 / 30, spikes=(Spike(at_s=1200, duration_s=180, size_m=3),))
    results = Results(simulated.events, simulated.settings(), only="event")
    assert (len(results.events("spike")), len(results.alarms("multipath"))) == (1, 1)


def test_an_error_that_stays_becomes_the_new_normal():
    simulated = Simulated(1400, signals=("G1C", "G2W"), spikes=(Spike(at_s=200, duration_s=9999, size_m=3),))
    results = Results(simulated.events, only=("event", "alarm"))
    assert len(results.events("spike")) == len(results.events("spike_end")) == 1
    assert results["alarm/multipath"][-1].state == "normal"


def test_noise_that_rises_on_all_satellites_alarms_with_no_spike():
    simulated, chance = Simulated(1100, signals=("G1C", "G2W")), np.random.default_rng(1)
    for epoch in simulated.epochs[700:]:
        epoch.pseudorange_m += (epoch.signal == "2W") * chance.normal(0, 0.6, len(epoch.key))
    results = Results(simulated.events, simulated.settings(), only=("event", "alarm"))
    (alarm,) = results.alarms("multipath")
    assert alarm.gps_tow_s > simulated.epochs[700].time.tow_s
    assert alarm.message.startswith("G 2W is at")
    assert results["alarm/multipath"][-1].state == "active"


def test_the_sky_map_shows_where_the_reflector_is():
    simulated = Simulated(300)
    for index, epoch in enumerate(simulated.epochs):
        epoch.pseudorange_m[rows_of(epoch, simulated.sat, "5")] += np.sin(index / 3)
    results = Results(simulated.events, simulated.settings())
    seen = results.rows("satellites", simulated.sat)[100]
    worst = max(results["skymap/L5"][-1].cells, key=lambda cell: cell.rms_ns)
    assert (worst.azimuth_deg, worst.elevation_deg) == pytest.approx(
        (seen.azimuth_deg, seen.elevation_deg), abs=10
    )
    assert worst.rms_ns > 1.5 * max(cell.rms_ns for cell in results["skymap/L1"][-1].cells)


def test_the_alarm_says_where_to_look():
    simulated = Simulated(260, spikes=(Spike(at_s=200, size_m=5, signals=("2W",)),))
    results = Results(simulated.events, simulated.settings())
    (alarm,), (spike,) = results.alarms("multipath"), results.events("spike")
    assert alarm.message.startswith(f"spike on {simulated.sat} 2W +5.")
    assert ": L2 to the " in alarm.message
    azimuth_deg, elevation_deg = map(float, re.findall(r"(\d+)°", alarm.message))
    assert (azimuth_deg, elevation_deg) == pytest.approx((spike.azimuth_deg, spike.elevation_deg), abs=2)
    assert alarm.message.endswith(f"since {spike.time[:10]} {spike.time[11:19]} UTC")


def test_a_small_spike_is_an_event_and_no_alarm():
    small = Spike(at_s=200, duration_s=60, size_m=0.8)
    simulated = Simulated(300, code_noise_m=0.05, multipath_m=0.02, spikes=(small,))
    results = Results(simulated.events, simulated.settings(), only="event")
    (end,) = results.events("spike_end")
    assert end.size_m == pytest.approx(0.8, abs=0.2)
    assert not results.alarms("multipath")


def test_after_a_restart_the_first_arcs_are_watched():
    simulated = Simulated(260, spikes=(Spike(at_s=230, size_m=3),))
    earlier = Results([*simulated.ephemerides, *simulated.epochs[:200]], simulated.settings(), only="event")
    later = Results(simulated.epochs[205:], simulated.settings(), earlier.pipeline.snapshot(), only="event")
    assert [spike.sat for spike in later.events("spike")] == [simulated.sat]


@pytest.mark.parametrize("cycles", [(1, 1, 1), (4, 3, 3), (9, 7, 7), (77, 60, 57)])
@pytest.mark.parametrize("rate_hz", [1, 1 / 30])
def test_an_unflagged_slip_inside_a_gap_is_no_spike(rate_hz, cycles):
    simulated = Simulated(190, rate_hz=rate_hz, code_noise_m=0.05, multipath_m=0.02)
    add_slip(simulated.epochs, 171, simulated.sat, dict(zip("125", cycles, strict=True)), flagged=False)
    del simulated.epochs[170:172]
    assert not Results(simulated.events, simulated.settings(), only="event").events("spike")


def come_back(simulated, away, signals, error_m):
    """The satellite is away for these epochs, and then has the error for 40."""
    for epoch in simulated.epochs[away]:
        remove_rows(epoch, epoch.sat == simulated.sat)
    lose_lock(simulated.epochs, away.stop, simulated.sat)
    for epoch in simulated.epochs[away.stop : away.stop + 40]:
        epoch.pseudorange_m[(epoch.sat == simulated.sat) & np.isin(epoch.signal, signals.split())] += error_m


@pytest.mark.parametrize("signals", ["1C", "2W", "1C 2W"])
@pytest.mark.parametrize("away", [slice(170, 200), slice(0, 200)], ids=["comes back", "rises"])
def test_a_satellite_that_arrives_with_a_large_error_is_a_spike_and_its_sigma_covers_it(away, signals):
    simulated = Simulated(330, signals=("G1C", "G2W"))
    come_back(simulated, away, signals, 20)
    results = Results(simulated.events, simulated.settings())
    spikes = results.events("spike")
    assert {spike.sat for spike in spikes} == {simulated.sat}
    assert spikes[0].gps_tow_s - simulated.epochs[200].time.tow_s <= 1
    if away.start:
        assert {spike.signal for spike in spikes} == set(signals.split())
    rows = results.rows("satellites", simulated.sat)[-130:]
    errors_ns = np.abs(column(rows, "time_ns") - 50)
    assert errors_ns[:40].min() > 50
    assert (errors_ns[:40] < 2 * column(rows[:40], "time_sigma_ns")).all()
    assert len(results.events("spike_end")) == len(spikes), "the error did not stay in the arc's mean"
    assert abs(rows[-1].time_smooth_ns - 50) < 3


def test_without_orbits_a_code_that_comes_back_wrong_is_seen_against_the_others():
    simulated = Simulated(230)
    come_back(simulated, slice(170, 200), "2W 2X", 10)
    (spike,) = Results(simulated.epochs, only="event").events("spike")
    assert (spike.sat, spike.signals, spike.size_m) == (simulated.sat, "2W 2X", pytest.approx(10, abs=1))


def test_a_wrong_position_makes_no_spike_of_satellites_that_come_back_or_rise():
    simulated = Simulated(260)
    come_back(simulated, slice(0, 200), "", 0)
    settings = ReceiverSettings(position=tuple(np.add(simulated.position_m, (30, -30, 15))))
    assert not Results(simulated.events, settings, only="event").events("spike")


def test_a_site_that_is_bad_from_the_start_is_not_learned_as_normal_nor_forgotten_at_a_restart():
    simulated = Simulated(220, rate_hz=1 / 30, signals=("G1C", "G2W"), multipath_m=2.0)
    results = Results(simulated.events[:-20], simulated.settings(), only=("event", "alarm"))
    assert len(results.alarms("multipath")) == 1
    assert results["alarm/multipath"][-1].state == "active"
    assert results["alarm/multipath"][-1].message.startswith("the site is poor for timing")
    later = Results(simulated.events[-20:], simulated.settings(), results.pipeline.snapshot(), only="alarm")
    assert {alarm.state for alarm in later["alarm/multipath"]} == {"active"}


def test_the_first_releases_smaller_step_noise_makes_no_spikes():
    simulated = Simulated(300, signals=("G1C", "G2W"))
    stored = Results(simulated.events, only="event").pipeline.snapshot()
    noise = stored["multipath"]["noise"]
    del noise["step_weight"]
    noise["weight"], *noise["squares_m2"] = (100 * np.array([noise["weight"], *noise["squares_m2"]])).tolist()
    noise["squares_m2"][2] = [each / 3.5 for each in noise["squares_m2"][2]]
    add_step_weight({"pipeline": stored})
    assert not Results(simulated.events, stored=stored, only="event").events("spike")
    noise["step_weight"] = noise["weight"]
    assert Results(simulated.events, stored=stored, only="event").events("spike"), (
        "unless it is taken as it is"
    )
