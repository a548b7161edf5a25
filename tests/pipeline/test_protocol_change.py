"""A u-blox takes its clock out of its own RTCM, and leaves it in RAWX."""

import numpy as np
import pytest

from tests.counter.test_lab_clock import Run
from tests.support.data import real
from tests.support.decoding import fed, frames_in
from triblue.config.settings import ReceiverSettings
from triblue.simulator import Scenario

SETTINGS = ReceiverSettings(position=Scenario.position_m)
RAWX = b"\xb5\x62\x02\x15"


@pytest.fixture(scope="module")
def frames():
    return frames_in(real("faults/own-rtcm.ubx").read_bytes())


def test_a_few_lost_messages_do_not_change_the_protocol(frames):
    run = Run([fed(*frames)[1]], SETTINGS)
    assert len(run.clocks) == sum(frame.startswith(RAWX) for frame in frames)
    assert not {"clock_jump", "clock_step", "alarm"} & set(run.events)


def test_a_change_of_protocol_is_no_step_of_the_clock(frames):
    lost = [at for at, frame in enumerate(frames) if frame.startswith(RAWX)][:30]
    run = Run([fed(*(frame for at, frame in enumerate(frames) if at not in lost))[1]], SETTINGS)
    assert np.nanmax(np.abs(np.diff(run.time_ns))) > 1000
    assert not {"clock_jump", "clock_step", "alarm"} & set(run.events)
