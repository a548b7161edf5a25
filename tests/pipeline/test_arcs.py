"""Where arcs go on and where they end: slips, gaps and steps of the receiver's clock."""

import numpy as np

from tests.support.injection import add_slip
from tests.support.simulated_events import Simulated
from triblue.estimators.arcs import ArcTracker


def arcs_of(epochs):
    tracker = ArcTracker()
    with np.errstate(all="ignore"):
        return [tracker.update(epoch) for epoch in epochs]


def test_one_cycle_on_both_bands_is_found_at_30_s():
    """It moves the geometry-free phase by 5.4 cm, and is too short for any other test at this rate."""
    simulated = Simulated(60, rate_hz=1 / 30, signals=("G1C", "G2W"))
    add_slip(simulated.epochs, 50, simulated.sat, {"1": 1, "2": 1}, flagged=False)
    slipped = [
        (index, sat)
        for index, (epoch, arcs) in enumerate(zip(simulated.epochs, arcs_of(simulated.epochs), strict=True))
        for sat in set(epoch.sat[arcs.slipped])
    ]
    assert slipped == [(50, simulated.sat)]
