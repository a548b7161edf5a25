"""When an antenna counts as moved.

The answer depends on how well the two positions are known, so there is a limit for each kind of position.
Whether two files are of one station is the drivers' question: see `triblue_drivers.files.origin`.
"""

import math
from typing import NamedTuple

from triblue.geometry.site import Position
from triblue_drivers.files.origin import ELSEWHERE_M, OTHER_ROOF_M


class MoveLimits(NamedTuple):
    """Distances up to which two positions are the same place. Each metre can cost 3 ns."""

    # A link's baseline in use. A larger change would show as a step in the link's phase.
    baseline_m: float = 0.05
    # Two sessions of a measured baseline. This moves the level of a link by up to 0.25 ns.
    baseline_session_m: float = 0.1
    # The phases of two epochs running, with the lock kept.
    phase_jump_m: float = 0.1
    # A user's position against a long survey. Less may be the antenna's phase centre, or the tides.
    surveyed_m: float = 0.4
    # A session of the survey against those before it, whose broadcast orbits were off in other ways.
    survey_session_m: float = 0.5
    # A baseline that follows a receiver's wandering estimate of its position.
    estimated_baseline_m: float = 1.0
    # An entered position against the survey. Less may be no mistake: since 1989, when ETRS89 was fixed to it,
    # Europe has drifted by almost a metre.
    entered_m: float = 2.0
    # An estimate wanders by less than this: an hour's mean of a receiver's fixes, our own young survey, or
    # the position in the headers of many receivers' RINEX files.
    estimate_m: float = 5.0
    # A single fix of a receiver. Beyond this it is a stray one, or from another roof.
    fix_m: float = OTHER_ROOF_M
    # However rough a coordinate is, beyond this it belongs to another place.
    elsewhere_m: float = ELSEWHERE_M


MOVE_LIMITS = MoveLimits()


def has_moved(from_m: Position, to_m: Position, limit_m: float) -> bool:
    """`limit_m` is one of MOVE_LIMITS. For a position with a covariance, see `Estimate.excludes`."""
    return math.dist(from_m, to_m) > limit_m
