"""What saves a reader of recordings time: ranges that are modelled by the block, and few arcs."""

from dataclasses import replace

import numpy as np

from tests.support.analysis import simulated_events
from triblue.config.settings import ReceiverSettings
from triblue.pipeline.few_arcs import FewArcs
from triblue.pipeline.front_end import FrontEnd, tracked_epochs
from triblue.simulator import ClockStep
from triblue_drivers.epoch import Epoch
from triblue_drivers.events import AntennaPosition


def test_ranges_by_the_block_are_the_same_across_new_positions_a_step_and_a_missing_code():
    events = simulated_events(400, clock_steps=(ClockStep(200),))
    events = [event for event in events if not isinstance(event, AntennaPosition)]
    at = [at for at, event in enumerate(events) if isinstance(event, Epoch)][150]
    epoch = events[at]
    events[at] = replace(
        epoch, pseudorange_m=np.where(epoch.sat == epoch.sat[0], np.nan, epoch.pseudorange_m)
    )
    single, ahead = FrontEnd(ReceiverSettings()), FrontEnd(ReceiverSettings())
    one_by_one = (tracked for event in events for tracked in single.add(event))
    positions, with_ionosphere = set(), 0
    for one, other in zip(one_by_one, tracked_epochs(ahead, events), strict=True):
        expected, found = single.look(one), ahead.look(other)
        for field in "modelled_m", "elevation_deg", "azimuth_deg", "iono_model_m":
            np.testing.assert_array_equal(getattr(found, field), getattr(expected, field))
        assert (found.reasons, found.ephemerides) == (expected.reasons, expected.ephemerides)
        positions.add(one.location.position_m)
        with_ionosphere += np.isfinite(found.iono_model_m).any()
    assert len(positions) > 3 and with_ionosphere > 300


def test_few_arcs_are_those_of_ten_minutes_and_then_of_every_tenth_second():
    front = FrontEnd(ReceiverSettings())
    front.select_epochs_by(FewArcs().select)
    steps_s = [each.arcs.elapsed_s for each in tracked_epochs(front, simulated_events(651))]
    assert np.round(steps_s[1:]).tolist() == [1] * 600 + [10] * 5
