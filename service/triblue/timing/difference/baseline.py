"""Chooses the baseline with which two receivers are compared, in a link and from recordings alike.

An error of 10 cm in the baseline is a frequency error of up to 2e-14, and moves the level by up to 0.25 ns.
A receiver's own position, or the one in a file's header, is often metres off. So the baseline is measured
from the phases. If both positions were given they stay in use, and the measurement only checks them.
Otherwise it takes their place as soon as it is the better one.
"""

import math
from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from msgspec import Struct, field

from triblue.geometry.position.baseline import (
    SHORT_BASELINE_M,
    Baseline,
    BaselineMove,
    BaselineSolver,
    SingleDifferences,
    StoredBaseline,
    range_change_m,
)
from triblue.geometry.position.locator import GIVEN_SIGMA_M
from triblue.geometry.position.moves import MOVE_LIMITS, has_moved
from triblue.geometry.site import Position, Site, as_position, position_text
from triblue.timing.difference.reduced import Reduced
from triblue.timing.difference.table import Table
from triblue.timing.difference.verdict import BaselineEvidence
from triblue_drivers.arrays import Floats
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.signals import NS_PER_M, make_key, satellite_of

MAX_CHECKED_M = 20_000.0  # further apart, each receiver's own survey checks its position as well
_GOOD_SIGMA_M = 0.03  # a baseline measured this well is better than any header's
_BETTER_SIGMAS = 2.0  # and so is a rougher one that lies this far from it


class Placement(NamedTuple):
    """How the receivers' times are to be taken at one instant."""

    short: bool = False
    correction_m: Position | None = None  # to B's position: east, north and up
    moves: int = 0  # counts the moves of the baseline in use that shift the level
    sigma_m: float = math.nan  # how far the baseline in use may be off

    def under(self, model: Hashable) -> "Placement":
        """A model of the ionosphere that comes, goes or changes shifts the level, and so counts as a move."""
        return self._replace(moves=hash((self.moves, model))) if model else self

    def corrected(self, table: Table) -> Table:
        """`table` is A less B. A satellite whose direction is not known gets no value."""
        if self.correction_m is None:
            return table
        change_m = range_change_m(np.array(self.correction_m), table.elevation_deg, table.azimuth_deg)
        return replace(table, time_ns=table.time_ns - NS_PER_M * change_m[:, None])


class BaselineReport(NamedTuple):
    length_m: float | None = None
    vector_m: Position | None = None
    source: str | None = None
    error_m: float | None = None  # how far the phase finds the receivers' own positions off
    sigma_m: float | None = None  # of that finding


class StoredChoice(Struct):
    solver: StoredBaseline = field(default_factory=StoredBaseline)
    measured_in_use: bool = False
    anchor_m: Position | None = None  # the baseline at its latest counted move
    moves: int = 0


class BaselineChooser:
    """Feed its `solver`, and then let it `choose`. Its other public attributes are for reading."""

    def __init__(self, stored: StoredChoice | None = None, max_measured_m: float = MAX_CHECKED_M) -> None:
        stored = stored or StoredChoice()
        self.solver = BaselineSolver(stored.solver)
        self.placement = Placement(bool(stored.anchor_m and is_short(stored.anchor_m)), None, stored.moves)
        self.evidence = BaselineEvidence()
        self.report = BaselineReport()
        self.measured_m: Position | None = None  # the vector from A to B, if the measured one is in use
        self._measured_in_use, self._anchor_m = stored.measured_in_use, stored.anchor_m
        self._max_measured_m = max_measured_m
        self._given = not stored.measured_in_use

    def measures(self, a_m: Position, b_m: Position) -> bool:
        return math.dist(a_m, b_m) <= self._max_measured_m

    def choose(
        self, a_m: Position, b_m: Position, *, given: bool | None, before: BaselineMove | None = None
    ) -> None:
        """With the receivers' own positions, and whether someone entered both, if that is known.

        In hindsight, it chooses for the time `before` a move.
        """
        self._given = self._given if given is None else given
        # A solution from before a receiver went far away says nothing.
        found = (before.before if before else self.solver.solution()) if self.measures(a_m, b_m) else None
        vector_m, correction_m, self.measured_m = as_position(np.subtract(b_m, a_m)), None, None
        if found and not self._given and (self._measured_in_use or _is_better(found, a_m, b_m)):
            vector_m = self.measured_m = found.vector_m
            correction_m = as_position(found.correction_m(a_m, b_m))
        self._measured_in_use = correction_m is not None
        is_steady = self._given or self._measured_in_use
        limit_m = MOVE_LIMITS.baseline_m if is_steady else MOVE_LIMITS.estimated_baseline_m
        moved = self._anchor_m is not None and has_moved(self._anchor_m, vector_m, limit_m)
        if moved or self._anchor_m is None:
            self._anchor_m = vector_m
        sigma_m = math.sqrt(2) * GIVEN_SIGMA_M if self._given else math.nan
        if found:
            off_m = 0.0 if self._measured_in_use else math.hypot(*found.correction_m(a_m, b_m))
            sigma_m = math.hypot(off_m, found.sigma_m)
        self.placement = Placement(
            is_short(self._anchor_m), correction_m, self.placement.moves + moved, sigma_m
        )
        wrong = found and not self._measured_in_use and found.contradicts(a_m, b_m)
        self.evidence = BaselineEvidence(
            self.placement.short,
            bool(found and found.sigma_m <= _GOOD_SIGMA_M),
            _contradiction_text(found, a_m, b_m) if found and wrong else None,
        )
        self.report = BaselineReport(
            round(math.hypot(*vector_m), 4),
            as_position(np.round(vector_m, 4)),
            "phase" if self._measured_in_use else "positions",
            round(math.hypot(*found.correction_m(a_m, b_m)), 4) if found else None,
            round(found.sigma_m, 4) if found else None,
        )

    def snapshot(self) -> StoredChoice:
        return StoredChoice(
            self.solver.snapshot(), self._measured_in_use, self._anchor_m, self.placement.moves
        )


def add_to_solver(solver: BaselineSolver, carriers: Reduced, a_m: Position, b_m: Position) -> None:
    """`carriers` is A less B, modelled with these positions."""
    signal_of_a = satellite_of(np.nan_to_num(carriers.signal).astype(np.intp))  # the key's first half
    key = make_key(satellite_of(carriers.key), signal_of_a)
    # Without an elevation, a satellite is left out where the two sides are not under one ephemeris.
    elevation_deg = np.where(np.isfinite(carriers.iode), carriers.elevation_deg, np.nan)
    phase_m, code_m = carriers.phase_ns / NS_PER_M, carriers.code_ns / NS_PER_M
    differences = SingleDifferences(key, phase_m, code_m, elevation_deg, carriers.azimuth_deg)
    solver.add(carriers.time_s, differences, a_m, b_m)


def move_texts(solver: BaselineSolver, b_m: Position) -> list[str]:
    """What its latest solution has found. `b_m` is near B."""
    found, texts = solver.solution(), []
    for move, after in zip(solver.moves, [*(move.before for move in solver.moves[1:]), found], strict=False):
        assert after
        change_m = Site(b_m).axes @ np.subtract(after.vector_m, move.before.vector_m)
        when = GpsTime.normalised(0, move.first_after_s).iso_utc()[:19].replace("T", " ")
        texts.append(f"an antenna was moved just before {when} UTC: B against A by {offset_text(change_m)}")
    return texts


def is_short(vector_m: Position) -> bool:
    """Whether the ionosphere is the same at both ends."""
    return math.hypot(*vector_m) <= SHORT_BASELINE_M


def offset_text(offset_m: Floats) -> str:
    return "{:+z.3f} m east, {:+z.3f} m north and {:+z.3f} m up".format(*offset_m)


def _is_better(found: Baseline, a_m: Position, b_m: Position) -> bool:
    error_m = math.hypot(*found.correction_m(a_m, b_m))
    return found.sigma_m <= _GOOD_SIGMA_M or error_m > _BETTER_SIGMAS * found.sigma_m


def _contradiction_text(found: Baseline, a_m: Position, b_m: Position) -> str:
    correction_m = found.correction_m(a_m, b_m)
    distance_m = math.hypot(*correction_m)
    return (
        f"the carrier phase contradicts the given positions by {distance_m:.2f} m: if A's is right, B's "
        f"needs a correction of {offset_text(correction_m)}, to {position_text(found.position_m(a_m))}"
    )
