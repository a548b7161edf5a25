"""What links and comparisons make of the vector between two antennas."""

import math

from triblue.geometry.position.baseline import SHORT_BASELINE_M, Baseline
from triblue.geometry.site import Position, position_text
from triblue_drivers.arrays import Floats

MAX_CHECKED_M = 20_000.0  # further apart, each receiver's own survey checks its position as well
_GOOD_SIGMA_M = 0.03  # a baseline measured this well is better than any header's
_BETTER_SIGMAS = 2.0  # and so is a rougher one that lies this far from it


def is_short(vector_m: Position) -> bool:
    """Whether the ionosphere is the same at both ends."""
    return math.hypot(*vector_m) <= SHORT_BASELINE_M


def is_well_measured(found: Baseline) -> bool:
    return found.sigma_m <= _GOOD_SIGMA_M


def is_better(found: Baseline, a_m: Position, b_m: Position) -> bool:
    """Whether a measured baseline should take the place of positions that nobody vouches for."""
    error_m = math.hypot(*found.correction_m(a_m, b_m))
    return is_well_measured(found) or error_m > _BETTER_SIGMAS * found.sigma_m


def offset_text(offset_m: Floats) -> str:
    return "{:+z.3f} m east, {:+z.3f} m north and {:+z.3f} m up".format(*offset_m)


def contradiction_text(found: Baseline, a_m: Position, b_m: Position) -> str:
    correction_m = found.correction_m(a_m, b_m)
    distance_m = math.hypot(*correction_m)
    return (
        f"the carrier phase contradicts the given positions by {distance_m:.2f} m: if A's is right, B's "
        f"needs a correction of {offset_text(correction_m)}, to {position_text(found.position_m(a_m))}"
    )
