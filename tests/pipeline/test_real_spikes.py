"""Spike detection on real recordings: with known faults added, and untouched."""

from functools import cache

import numpy as np
import pytest

from tests.support import injection
from tests.support.bad_site import coverage
from tests.support.injection import add_clock_step, add_slip, copied, detection_delays_s, places
from tests.support.recordings import Results, epochs_of, recording

ONE_HERTZ = ["f9p_30min", "str1", "str2", "SEPT078M", "gav_test1_rx1"]
GEODETIC_ONE_HERTZ = ["str1", "str2", "SEPT078M", "GRAS", "gav_test1_rx1", "gav_test1_rx2", "gav_test2_rx1"]
SLIPS = [(1, 0), (0, 1), (1, 1), (9, 7), (77, 60)]


@cache
def untouched_results(name):
    return Results(recording(name), only=("event", "alarm"))


def share_found(name, fault, **where):
    chosen = places(recording(name), seed=7, **where)
    assert len(chosen) > 20
    return np.mean(detection_delays_s(recording(name), chosen, fault) <= 10)


@pytest.mark.parametrize(
    ("name", "share"), [("str1", 0.8), ("str2", 0.4), ("f9p_30min", 0.8), ("SEPT078M", 0.8)]
)
def test_one_metre_is_reported_within_10_s(name, share):
    assert share_found(name, injection.step(1)) >= share


@pytest.mark.parametrize(
    ("fault", "where", "share"),
    [
        (injection.step(0.5), {"cn0_dbhz": (44, 99)}, 0.5),
        (injection.step(3), {}, 0.95),
        (injection.step_after_a_gap(3), {"every": 50}, 0.9),
        (injection.step_in_a_young_arc(3, 15), {}, 0.9),
        (injection.return_with_an_error(10), {}, 0.9),
    ],
    ids=["half a metre", "3 m", "after a gap", "young arc", "back with an error"],
)
def test_errors_are_reported_within_10_s(fault, where, share):
    assert share_found("SEPT078M", fault, **where) >= share


def test_under_trees_large_errors_are_spikes_with_a_sigma_that_covers_them_and_one_alarm():
    found = coverage(recording("canopy"))
    assert min(len(found.in_spike), len(found.within_3_sigma)) > 500
    assert np.mean(found.in_spike) >= 0.9
    assert np.mean(found.within_3_sigma) >= 0.95
    assert found.rises <= 3
    assert found.alarm_stands.mean() > 0.8


@pytest.mark.parametrize("name", ["gav_test1_rx1", "SEPT078M"])
def test_a_line_that_loses_every_20th_epoch_has_the_same_rms(name):
    events = recording(name)
    lost = {id(epoch) for epoch in epochs_of(events)[19::20]}
    whole = Results(events, only="multipath")
    lossy = Results([event for event in events if id(event) not in lost], only="multipath")
    assert len(whole.by_topic) >= 4
    for topic, payloads in whole.by_topic.items():
        assert lossy[topic][-1].total_rms_ns == pytest.approx(payloads[-1].total_rms_ns, rel=0.05)
        assert lossy[topic][-1].multipath_rms_ns == pytest.approx(payloads[-1].multipath_rms_ns, rel=0.05)


def new_spikes(events, untouched):
    """Apart from those that the recording has anyway, which a new arc may shift a little."""
    results = Results(events, only="event")
    assert len(results.alarms("multipath")) <= len(untouched.alarms("multipath"))
    return results, [
        spike
        for spike in results.events("spike")
        if not any(
            each.sat == spike.sat and abs(each.gps_tow_s - spike.gps_tow_s) < 60
            for each in untouched.events("spike")
        )
    ]


@pytest.mark.parametrize("name", ONE_HERTZ)
def test_slips_and_clock_steps_are_no_spikes(name):
    untouched = untouched_results(name)
    for flagged in True, False:
        events = copied(recording(name))
        epochs, chosen = epochs_of(events), places(events, seed=3, systems="G")
        assert len(chosen) >= 2 * len(SLIPS)
        for count, place in enumerate(chosen):
            add_slip(epochs, place.index, place.sat, dict(zip("12", SLIPS[count % 5], strict=True)), flagged)
        results, spikes = new_spikes(events, untouched)
        assert not spikes
        assert len(results.events("slip")) > len(untouched.events("slip")) + len(chosen) / 2

    events = copied(recording(name))
    for index, (code_s, phase_s) in zip((200, 300, 400), [(1e-3, 0), (0, -1e-3), (1e-3, 1e-3)], strict=True):
        add_clock_step(epochs_of(events), index, code_s, phase_s)
    results, spikes = new_spikes(events, untouched)
    assert not spikes
    assert np.array([step.size_ns for step in results.events("clock_step")]) == pytest.approx(
        [1e6, -1e6, 1e6]
    )


def test_slips_that_the_geometry_free_phase_hides_are_found_at_30_s():
    events = copied(recording("alpha_14h"))
    chosen = places(events, seed=1, systems="G")
    for place in chosen:
        add_slip(epochs_of(events), place.index, place.sat, {"1": 9, "2": 7}, flagged=False)
    results = Results(events, only="event")
    found = {(slip.sat, slip.gps_tow_s) for slip in results.events("slip")}
    assert len(chosen) > 40
    assert {(place.sat, place.tow_s) for place in chosen} <= found
    assert not results.alarms("multipath")


@pytest.mark.parametrize(
    ("name", "most"),
    [
        *((name, 0) for name in (*GEODETIC_ONE_HERTZ, "open", "NYA1")),
        *((name, 1) for name in ("f9p_30min", "f9t_5min", "l1_coldstart")),
        ("OB71", 3),
    ],
)
def test_untouched_recordings_raise_few_alarms(name, most):
    results = untouched_results(name)
    assert any(alarm.state != "unknown" for alarm in results["alarm/multipath"])
    assert len(results.alarms("multipath")) <= most
    if name in GEODETIC_ONE_HERTZ:
        assert len(results.events("spike")) <= 20 * len(epochs_of(recording(name))) / 3600
