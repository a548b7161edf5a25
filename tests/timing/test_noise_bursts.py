"""A counter's noisy seconds give no time, and its other seconds do."""

import numpy as np
import pytest

from tests.counter.bench import play
from tests.support.counter_data import recorded
from tests.support.data import real
from triblue.timing.noise_bursts import NoiseBursts
from triblue.timing.pulses import Fault, Pulses

SECONDS = np.arange(300)


def noisy_seconds(errors_ns):
    bursts, found = NoiseBursts(), []
    readings_ns = np.random.default_rng(0).normal(0, 0.06, len(SECONDS)) + errors_ns
    for second, difference_ns in enumerate(np.diff(readings_ns, 2).tolist(), start=2):
        bursts.add(difference_ns)
        found += [second] * bursts.is_noisy
    return found


@pytest.mark.parametrize(
    "errors_ns", [90.0 * (SECONDS == 100), 5.0 * (SECONDS >= 100)], ids=["false", "step"]
)
def test_a_false_reading_or_a_step_costs_one_second(errors_ns):
    assert noisy_seconds(errors_ns) == [100]


def test_a_burst_is_left_out_whole():
    errors_ns = np.random.default_rng(1).normal(0, 3, len(SECONDS)) * (abs(SECONDS - 150) < 50)
    assert set(np.flatnonzero(abs(errors_ns) > 2)) <= set(noisy_seconds(errors_ns)) <= set(range(100, 222))


def test_a_real_counter_has_no_burst(monkeypatch):
    offsets, offset_ns = [], Pulses._offset_ns
    monkeypatch.setattr(Pulses, "_offset_ns", lambda *both: offsets.append(offset_ns(*both)) or offsets[-1])
    play(recorded(real("counter"), "one channel"))
    assert len(offsets) > 3800 and Fault.NOISY not in offsets
