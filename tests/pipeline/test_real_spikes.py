"""Spike detection on real recordings: with known faults added, and untouched."""

import numpy as np
import pytest

from tests.support.injection import add_clock_step, add_slip, copied, detection_delays_s, places
from tests.support.recordings import Results, epochs_of, recording

ONE_HERTZ = ["f9p_30min", "str1", "str2", "SEPT078M", "gav_test1_rx1"]
SLIPS = [(1, 0), (0, 1), (1, 1), (9, 7), (77, 60)]


@pytest.mark.parametrize("name", ONE_HERTZ)
def test_three_metres_for_30_s_are_reported_within_10_s(name):
    chosen = places(recording(name), seed=7)
    assert len(chosen) > 20
    found = detection_delays_s(recording(name), chosen, [3.0] * 30) <= 10
    assert found.mean() >= (0.85 if name == "f9p_30min" else 0.95)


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
    untouched = Results(recording(name), only="event")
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
        *(
            (name, 1)
            for name in (*ONE_HERTZ, "f9t_5min", "l1_coldstart", "gav_test1_rx2", "gav_test2_rx1", "GRAS")
        ),
        ("NYA1", 3),
        ("OB71", 3),
    ],
)
def test_untouched_recordings_raise_few_alarms(name, most):
    results = Results(recording(name), only=("event", "alarm"))
    assert any(alarm.state != "unknown" for alarm in results["alarm/multipath"])
    assert len(results.alarms("multipath")) <= most
