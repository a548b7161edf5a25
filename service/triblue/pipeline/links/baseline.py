"""Where a link's two antennas are, against each other.

An error of 10 cm in the baseline is a frequency error of up to 2e-14, and moves the level by up to 0.25 ns.
A receiver's own position, or the one in a file's header, is often metres off. So the link measures the
baseline from the phases. If both positions were given in the configs they stay in use, and the measurement
only checks them. Otherwise it takes their place as soon as it is the better one.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from msgspec import Struct, field

from triblue.geometry.position.baseline import (
    Baseline,
    BaselineSolver,
    SingleDifferences,
    StoredBaseline,
    range_change_m,
)
from triblue.geometry.site import Position, as_position
from triblue.timing.difference.phase import Phases
from triblue.timing.difference.positions import (
    MAX_CHECKED_M,
    contradiction_text,
    is_better,
    is_short,
    is_well_measured,
)
from triblue.timing.difference.table import NO_IODE, Table
from triblue.timing.difference.verdict import BaselineEvidence
from triblue_drivers.signals import NS_PER_M

_MOVE_M = 0.05  # when the baseline in use has moved this far, the phase begins anew
_ESTIMATED_MOVE_M = 1.0  # the same for one that follows a receiver's wandering estimate of its position


class Placement(NamedTuple):
    """How the receivers' times are to be taken at one instant."""

    short: bool = False
    correction_m: Position | None = None  # to B's position: east, north and up
    moves: int = 0  # counts the moves of the baseline in use that shift the link's level

    def corrected(self, table: Table) -> Table:
        """`table` is A less B. A satellite whose direction is not known gets no value."""
        if self.correction_m is None:
            return table
        change_m = range_change_m(np.array(self.correction_m), table.elevation_deg, table.azimuth_deg)
        return replace(table, time_ns=table.time_ns - NS_PER_M * change_m[:, None])


class BaselineReport(NamedTuple):
    """The fields of the link's status."""

    length_m: float | None = None
    vector_m: Position | None = None
    source: str | None = None
    error_m: float | None = None
    sigma_m: float | None = None


class StoredLinkBaseline(Struct):
    solver: StoredBaseline = field(default_factory=StoredBaseline)
    measured_in_use: bool = False
    anchor_m: Position | None = None  # the baseline at its latest counted move
    moves: int = 0


class LinkBaseline:
    def __init__(self, stored: StoredLinkBaseline) -> None:
        self._solver = BaselineSolver(stored.solver)
        self._measured_in_use, self._anchor_m = stored.measured_in_use, stored.anchor_m
        self.placement = Placement(bool(self._anchor_m and is_short(self._anchor_m)), None, stored.moves)
        self.evidence = BaselineEvidence()
        self._positions_m: tuple[Position, Position] | None = None
        self._given = not stored.measured_in_use
        self._found: Baseline | None = self._solver.solution()
        self._vector_m: Position | None = None  # in use

    def place(self, a_m: Position | None, b_m: Position | None, *, given: bool | None) -> None:
        """Tells the receivers' present positions, and whether someone entered both, if that is known."""
        given = self._given if given is None else given
        if a_m and b_m and ((a_m, b_m), given) != (self._positions_m, self._given):
            self._positions_m, self._given = (a_m, b_m), given
            self._decide()

    def measure(self, time_s: float, differences: Sequence[Phases]) -> None:
        """`differences` has an element per system."""
        positions_m = self._positions_m
        if not (positions_m and any(len(each.key) for each in differences) and self._solver.wants(time_s)):
            return
        if math.dist(*positions_m) > MAX_CHECKED_M:
            return
        rows = Phases.joined(differences)
        rows = rows.take(rows.iode != NO_IODE)
        phase_m, code_m = rows.phase_ns / NS_PER_M, rows.code_ns / NS_PER_M
        single = SingleDifferences(rows.key, phase_m, code_m, rows.elevation_deg, rows.azimuth_deg)
        self._solver.add(time_s, single, *positions_m)
        self._found = self._solver.solution()
        self._decide()

    def report(self) -> BaselineReport:
        if self._positions_m is None or self._vector_m is None:
            return BaselineReport()
        source = "phase" if self._measured_in_use else "positions"
        report = BaselineReport(
            round(math.hypot(*self._vector_m), 4), as_position(np.round(self._vector_m, 4)), source
        )
        if (found := self._usable()) is None:
            return report
        return report._replace(
            error_m=round(math.hypot(*found.correction_m(*self._positions_m)), 4),
            sigma_m=round(found.sigma_m, 4),
        )

    def snapshot(self) -> StoredLinkBaseline:
        solver = self._solver.snapshot()
        return StoredLinkBaseline(solver, self._measured_in_use, self._anchor_m, self.placement.moves)

    def _usable(self) -> Baseline | None:
        """A solution from before a receiver went far away says nothing."""
        near = self._positions_m and math.dist(*self._positions_m) <= MAX_CHECKED_M
        return self._found if near else None

    def _decide(self) -> None:
        assert self._positions_m
        (a_m, b_m), found = self._positions_m, self._usable()
        self._vector_m, correction_m = as_position(np.subtract(b_m, a_m)), None
        if found and not self._given and (self._measured_in_use or is_better(found, a_m, b_m)):
            self._vector_m, correction_m = found.vector_m, as_position(found.correction_m(a_m, b_m))
        self._measured_in_use = correction_m is not None
        limit_m = _MOVE_M if self._given or self._measured_in_use else _ESTIMATED_MOVE_M
        moved = self._anchor_m is not None and math.dist(self._vector_m, self._anchor_m) > limit_m
        if moved or self._anchor_m is None:
            self._anchor_m = self._vector_m
        self.placement = Placement(is_short(self._anchor_m), correction_m, self.placement.moves + moved)
        wrong = found and not self._measured_in_use and found.contradicts(a_m, b_m)
        self.evidence = BaselineEvidence(
            self.placement.short,
            bool(found and is_well_measured(found)),
            contradiction_text(found, a_m, b_m) if found and wrong else None,
        )
