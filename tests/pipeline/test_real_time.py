"""Time from real recordings."""

from itertools import takewhile

import numpy as np
import pytest

from tests.support.blue_errors import blue_errors, rms
from tests.support.recordings import Results, epochs_of, recording
from tests.support.simulated_events import column
from triblue_drivers.epoch import Epoch


def disagreement_ns(results, system):
    misses_ns = []
    for payload in results["satellites"]:
        rows = [row for row in payload.rows if row.sat[0] == system and row.elevation_deg > 15]
        times_ns = column([row for row in rows if row.reason is None], "time_ns")
        if len(times_ns) > 3:
            misses_ns.extend(times_ns - times_ns.mean())
    assert len(misses_ns) > 3 * len(results["satellites"])
    return rms(misses_ns)


def assert_blue_beats_the_pair(results):
    errors = blue_errors(results)
    assert len(errors.blue_ns) > 3000
    assert rms(errors.blue_ns) < 0.85 * rms(errors.pair_ns)
    assert rms(errors.smooth_ns) < 0.5 * rms(errors.blue_ns)
    assert max(map(abs, errors.mean_by_sat_ns.values())) < 0.7
    assert 0.7 < rms(errors.blue_ns / errors.sigma_ns) < 1.4


def test_esbc():
    results = Results(recording("ESBC"))
    assert_blue_beats_the_pair(results)
    for system, pair in ("G", "1W/2W"), ("E", "1C/5Q"), ("C", "2I/6I"):
        clocks = results[f"clock/{system}"]
        assert {(clock.pair, clock.reason) for clock in clocks} == {(pair, None)}
        assert np.median(column(clocks, "time_ns")) == pytest.approx(480_900, abs=300)
        assert disagreement_ns(results, system) < 10
    assert len(results.alarms("multipath")) <= 3


def test_javad_with_three_clock_steps():
    results = Results(recording("alpha_14h"))
    assert_blue_beats_the_pair(results)
    assert disagreement_ns(results, "G") < 10
    steps = results.events("clock_step")
    assert [(step.time[11:16], abs(step.size_ns)) for step in steps] == [
        ("11:12", 1e6),
        ("15:18", 1e6),
        ("19:23", 1e6),
    ]
    tags_s = [payload.gps_tow_s for payload in results["signals"]]
    for step in steps:
        before, after = results["signals"][(at := tags_s.index(step.gps_tow_s)) - 1 : at + 1]
        assert np.median(column(after.rows, "arc_s")) > 1000
        assert rms(column(after.rows, "mp_ns")) < 1.5 * rms(column(before.rows, "mp_ns"))
    assert not results.events("alarm")


def test_novatel_satellites_agree():
    assert disagreement_ns(Results(recording("gav_test1_rx1")), "G") < 10


@pytest.mark.parametrize("lost", ["5X", "2W"])
def test_taking_a_real_signal_away_in_mid_pass_makes_no_step(lost):
    events = recording("alpha_14h")
    cut_s, last = epochs_of(events)[800].time.total_s(), epochs_of(events)[900]
    events = list(takewhile(lambda event: event is not last, events))

    def without(event):
        if not isinstance(event, Epoch) or event.time.total_s() < cut_s:
            return event
        kept = event.signal != lost
        return Epoch(event.time, *(getattr(event, name)[kept] for name in Epoch.__slots__[1:]))

    whole, cut = (
        Results(each, only="satellites")["satellites"][800:860] for each in (events, map(without, events))
    )
    sats = [row.sat for row in whole[0].rows if len(row.signals.split()) == 5 and row.elevation_deg > 25]
    assert sats
    for sat in sats:
        times_ns = [
            column([row for each in run for row in each.rows if row.sat == sat], "time_ns")
            for run in (whole, cut)
        ]
        assert abs(np.mean(times_ns[0] - times_ns[1])) < 0.7
