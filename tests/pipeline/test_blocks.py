"""A recording that is taken in blocks gives the very messages of a live run."""

import msgspec
import pytest

from tests.support.injection import add_clock_step, add_slip
from tests.support.recordings import epochs_of, recording
from tests.support.simulated_events import Simulated
from triblue.config.settings import ReceiverSettings
from triblue.pipeline import Pipeline
from triblue.simulator import Spike
from triblue_drivers.errors import InputError


def assert_same_as_live(events):
    live, blocks = Pipeline(ReceiverSettings()), Pipeline(ReceiverSettings())
    expected = [msgspec.json.encode(message) for event in events for message in live.handle(event)]
    found = [msgspec.json.encode(message) for each in blocks.handle_recorded(events) for message in each]
    assert len(found) > len(epochs_of(events))
    for each, wanted in zip(found, expected, strict=True):
        assert each == wanted
    assert msgspec.json.encode(blocks.snapshot()) == msgspec.json.encode(live.snapshot())


@pytest.mark.parametrize("rate_hz", [1, 1 / 30])
def test_with_a_spike_a_slip_a_gap_and_a_jump(rate_hz):
    sim = Simulated(200, protocol="novatel", rate_hz=rate_hz, spikes=(Spike(150 / rate_hz, 20 / rate_hz),))
    add_slip(sim.epochs, 90, sim.sat, {"1": 5}, flagged=False)
    add_clock_step(sim.epochs, 120, 5e-7, 5e-7)
    sim.remove("5Q", sim.sat, 30, 50)
    del sim.epochs[100:105]
    assert_same_as_live(sim.events)


@pytest.mark.parametrize(("name", "epochs"), [("NYA1", 250), ("str2", 200), ("f9p_30min", 300)])
def test_on_real_recordings(name, epochs):
    events = recording(name)
    last = epochs_of(events)[epochs]
    assert_same_as_live(events[: next(at for at, each in enumerate(events) if each is last)])


def test_the_epochs_before_a_damaged_place_are_not_lost():
    def damaged():
        yield from Simulated(3).events
        raise InputError("cut")

    topics = []
    with pytest.raises(InputError):
        for messages in Pipeline(ReceiverSettings()).handle_recorded(damaged()):
            topics += [message.topic for message in messages]
    assert topics.count("rx/signals") == 3
