"""Tells a moved antenna from poor orbits, and measures the move.

Both make the phases miss their model over a step of the survey. But orbits do it slowly, and a move between
one epoch and the next, by the same vector for every satellite. That gives the vector to centimetres.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from triblue.geometry.position.estimate import Estimate
from triblue.geometry.position.moves import MOVE_LIMITS
from triblue.geometry.position.phase_solution import Sightings
from triblue.geometry.site import Site
from triblue.geometry.sky import modelled_range_m
from triblue_drivers.gnsstime import GpsTime

_MIN_SATELLITES = 6  # two more than the vector and the clock need
_BANDS_APART_M = 0.04  # one cycle on both L1 and L2 is 0.054 m
_PHASE_CHANGE_SIGMA_M = 0.012  # at the zenith, with the satellite's clock


class Jumps(NamedTuple):
    move: Estimate | None  # the vector, Earth-fixed
    stood_still: bool  # False also where the phases were too few to tell


def find_move(epochs: Sequence[tuple[GpsTime, Sightings]], site: Site) -> Jumps:
    """`epochs` are in order, and were modelled for `site`."""
    shifts = [_shift(before, after, time, site) for (_, before), (time, after) in pairwise(epochs)]
    moves = [shift for shift in shifts if shift and shift.excludes((0.0, 0.0, 0.0), MOVE_LIMITS.phase_jump_m)]
    if not moves:
        return Jumps(None, bool(shifts) and all(shifts))
    vector_m = np.sum([move.point_m for move in moves], axis=0)
    move = Estimate.of(vector_m, np.sum([move.covariance_m2 for move in moves], axis=0), 0.0)
    return Jumps(move if all(shifts) else None, False)


def _shift(before: Sightings, after: Sightings, time: GpsTime, site: Site) -> Estimate | None:
    """The vector that best explains the changes of the unbroken phases. None if they are too few."""
    _, old, new = np.intersect1d(before.satellite, after.satellite, return_indices=True)
    if len(new) < _MIN_SATELLITES:
        return None
    # Both epochs are taken under the earlier ephemeris.
    model_m = modelled_range_m(
        before.ephemeris[old].tolist(), time, after.pseudorange_m[new], site.position_m
    )
    change_m = after.phase_m[new] + after.modelled_m[new] - model_m - before.phase_m[old]
    # A move ends arcs as slips would, but it changes both bands alike.
    bands_agree = np.abs(after.apart_m[new] - before.apart_m[old]) < _BANDS_APART_M
    unbroken = (after.arc[new] == before.arc[old]) | bands_agree
    unbroken &= after.clock[new] == before.clock[old]
    used = unbroken & np.isfinite(change_m) & ~after.single_band[new]
    if (count := np.count_nonzero(used)) < _MIN_SATELLITES:
        return None
    direction = after.direction[new[used]]
    weight = direction[:, 2]
    design = np.column_stack([-direction @ site.axes, np.ones(count)]) * weight[:, None]
    inverse, change_m = np.linalg.pinv(design), change_m[used] * weight
    solution_m = inverse @ change_m
    variance_m2 = np.square(change_m - design @ solution_m).sum() / (count - len(solution_m))
    covariance_m2 = inverse[:3] @ inverse[:3].T * max(variance_m2, _PHASE_CHANGE_SIGMA_M**2)
    return Estimate.of(solution_m[:3], covariance_m2, 0.0)
