"""Puts two recordings' antennas where the chosen baseline has them, and reduces their epochs from there.

The baseline is known only once the satellites have moved. So epochs are held back while it is measured: the
whole of a short recording, and some hours of a long one.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

import numpy as np
from msgspec import Struct

from triblue.geometry.position.baseline import BaselineMove, BaselineSolver
from triblue.geometry.position.moves import MOVE_LIMITS
from triblue.geometry.site import Position, Site, as_position, position_text
from triblue.payloads.rounding import rounded
from triblue.studies.pairs.reading import Paired, PairReading
from triblue.studies.pairs.recording import Antenna
from triblue.timing.difference.baseline import (
    MAX_CHECKED_M,
    BaselineChooser,
    add_to_solver,
    is_short,
    move_texts,
    offset_text,
)
from triblue.timing.difference.ionosphere import less_model, systems_needing_model
from triblue.timing.difference.measured import RangeModel
from triblue.timing.difference.reduced import Reduced, carrier_difference
from triblue.timing.difference.verdict import BaselineEvidence
from triblue.timing.difference.zero_baseline import less_common_ranges
from triblue_drivers.gnsstime import WEEK_S, GpsTime

_MAX_HELD_BYTES = 32 * 10**6  # some hours at 1 Hz, or days at 30 s
_MOVED = "the position was not given, but found from the other antenna's"

_Given = tuple[Position | None, Position | None]


class UsedBaseline(Struct, kw_only=True):
    """The one that the comparison used. Positions are Earth-fixed metres."""

    # positions: those that were given, or the files' own. phase: measured. zero: one antenna, as told.
    source: Literal["positions", "phase", "zero"]
    length_m: float
    vector_m: Position  # from A to B
    short: bool  # the ionosphere is taken to be the same at both antennas
    a_position_m: Position | None = None
    b_position_m: Position | None = None
    error_m: float | None = None  # how far the phase finds the given or the files' positions off
    sigma_m: float | None = None  # of that finding
    uncertainty_m: float | None = None  # how far the vector in use may be off


ZERO = UsedBaseline(source="zero", length_m=0.0, vector_m=(0.0, 0.0, 0.0), short=True, uncertainty_m=0.0)


class Placed(NamedTuple):
    """Paired epochs, reduced."""

    paired: Paired
    a: Reduced
    b: Reduced
    short: bool
    moves: int = 0  # of an antenna, before these epochs


def between(a_m: Position | None, b_m: Position | None) -> UsedBaseline | None:
    if a_m is None or b_m is None:
        return None
    vector_m = as_position(np.subtract(b_m, a_m).round(4))
    return UsedBaseline(
        source="positions",
        length_m=round(math.hypot(*vector_m), 4),
        vector_m=vector_m,
        short=is_short(vector_m),
        a_position_m=as_position(np.round(a_m, 4)),
        b_position_m=as_position(np.round(b_m, 4)),
    )


def on_one_antenna(paired: Paired) -> Placed:
    a, b = (measured.unmodelled(state.settings.delays) for state, measured in paired)
    of_a, of_b = paired.a.measured, paired.b.measured
    tags_apart_s = (of_a.week - of_b.week) * WEEK_S + of_a.tow_s - of_b.tow_s
    return Placed(paired, *less_common_ranges(a, b, tags_apart_s), short=True)


def measure_baseline(solver: BaselineSolver, reading: PairReading, paired: Paired) -> None:
    """Gives the solver the few of these epochs that it wants."""
    a_m, b_m = (reading.sides[side].antenna.near_m for side in (0, 1))
    if a_m and b_m and len(rows := solver.wanted(paired.a.measured.time_s)):
        model = RangeModel(reading.sky, with_shifts=False)
        a, b = (
            model.reduce(measured, position_m, state.settings.delays)
            for (state, measured), position_m in zip(paired.epochs(rows), (a_m, b_m), strict=True)
        )
        add_to_solver(solver, carrier_difference(a, b), a_m, b_m)


class Placer:
    """Its public attributes tell of the latest positions that were used, and `evidence` of all."""

    def __init__(self, reading: PairReading) -> None:
        self.baseline: UsedBaseline | None = None
        self.evidence: BaselineEvidence | None = None
        self.notes: list[str] = []
        self.moved_side: int | None = None  # whose position was found from the other's
        self._reading = reading
        self._models = RangeModel(reading.sky), RangeModel(reading.sky)
        self._given: _Given | None = None
        self._chooser = BaselineChooser()
        self._own_m: list[Position | None] = [None, None]
        self._given_changes = False
        self._moves: dict[float, str] = {}  # in words, by the GPS seconds of the first epoch after each

    def placed(self, pairs: Iterable[Paired]) -> Iterator[Placed]:
        held: deque[Paired] = deque()
        for paired in pairs:
            given = paired.a.state.settings.phase_centre_m, paired.b.state.settings.phase_centre_m
            if given != self._given:
                # Each pair of given positions is checked against the measurements of its own time.
                yield from self._release(held, all_of_them=True)
                self._given, self._given_changes = given, self._given is not None
                self._chooser = BaselineChooser(max_measured_m=MAX_CHECKED_M if all(given) else math.inf)
            self._own_m = [given[side] or self._reading.sides[side].antenna.position_m for side in (0, 1)]
            a_m, b_m = self._own_m
            if a_m and b_m and self._chooser.measures(a_m, b_m):
                measure_baseline(self._chooser.solver, self._reading, paired)
            held.append(paired)
            yield from self._release(held, all_of_them=False)
        if self._given:
            self._own_m = [
                self._given[side] or self._reading.sides[side].antenna.position_m for side in (0, 1)
            ]
        yield from self._release(held, all_of_them=True)

    @property
    def moves_s(self) -> list[float]:
        """When an antenna was moved, in Unix time."""
        return [GpsTime.normalised(0, gps_s).unix_s() for gps_s in self._moves]

    def position_caveat(self, side: int) -> str | None:
        """For a side whose position was not given."""
        return _MOVED if side == self.moved_side else self._reading.sides[side].antenna.caveat

    def _release(self, held: deque[Paired], *, all_of_them: bool) -> Iterator[Placed]:
        held_bytes = sum(stretch.measured.size_bytes for paired in held for stretch in paired)
        if not held or (held_bytes <= _MAX_HELD_BYTES and not all_of_them):
            return
        solver = self._chooser.solver
        solver.solution(final=all_of_them)
        if solver.moves and self._own_m[1]:
            times_s = (move.first_after_s for move in solver.moves)
            self._moves |= zip(times_s, move_texts(solver, self._own_m[1]), strict=True)
        for _ in range(len(held) if all_of_them else max(len(held) // 8, 1)):
            for paired, next_move in _between_moves(held.popleft(), solver.moves):
                if positions_m := self._choose(next_move):
                    yield self._reduced(paired, positions_m)

    def _reduced(self, paired: Paired, positions_m: tuple[Position, Position]) -> Placed:
        sky, short, first = self._reading.sky, self._chooser.placement.short, paired.a.measured.first_time
        sky.advance(first)
        a, b = (
            model.reduce(measured, position_m, state.settings.delays)
            for model, (state, measured), position_m in zip(self._models, paired, positions_m, strict=True)
        )
        if not short and (model := sky.klobuchar) and (systems := systems_needing_model(a, b)):
            a, b = (
                less_model(a, systems, model, positions_m[0]),
                less_model(b, systems, model, positions_m[1]),
            )
        return Placed(paired, a, b, short, sum(moved_s <= first.total_s() for moved_s in self._moves))

    def _choose(self, next_move: BaselineMove | None) -> tuple[Position, Position] | None:
        a_m, b_m = self._own_m
        if not (a_m and b_m and self._given):
            return None
        chooser = self._chooser
        chooser.choose(a_m, b_m, given=all(self._given), before=next_move)
        self.notes, self.moved_side = [], None
        if chooser.measured_m:
            a_m, b_m = self._moved(a_m, b_m, chooser.measured_m)
        elif chooser.report.sigma_m is None and not all(self._given):
            self.notes.append("The recordings do not suffice to measure the baseline.")
        self.notes += [f"{text[0].upper()}{text[1:]}." for text in self._moves.values()]
        if self._moves and chooser.measured_m:
            self.notes.append("Each stretch has its own baseline, and the last one is shown.")
        if self._given_changes:
            self.notes.append(
                "A recorded position changes. Each holds for its own time, and the baseline is the last."
            )
        baseline = self.baseline = between(a_m, b_m)
        assert baseline
        baseline.source = "phase" if chooser.measured_m else "positions"
        baseline.error_m, baseline.sigma_m = chooser.report.error_m, chooser.report.sigma_m
        baseline.uncertainty_m = rounded(chooser.placement.sigma_m, 4)
        earlier, now = self.evidence or chooser.evidence, chooser.evidence
        self.evidence = BaselineEvidence(
            earlier.short and now.short,
            earlier.measured and now.measured,
            earlier.contradiction or now.contradiction,
        )
        return a_m, b_m

    def _moved(self, a_m: Position, b_m: Position, vector_m: Position) -> tuple[Position, Position]:
        """The positions with the measured baseline between them. The one that deserves more trust stays."""
        # A baseline that is this far off tells of one wrong position. With less, both may be a little off.
        grossly = math.dist(np.subtract(b_m, a_m), vector_m) > MOVE_LIMITS.entered_m
        antennas = [self._reading.sides[side].antenna for side in (0, 1)]
        assert self._given
        of_a, of_b = (
            _trust(antenna, given_m, grossly=grossly)
            for antenna, given_m in zip(antennas, self._given, strict=True)
        )
        side = self.moved_side = 0 if of_b > of_a else 1
        old_m = b_m if side else a_m
        new_m = as_position(np.add(a_m, vector_m) if side else np.subtract(b_m, vector_m))
        letter, other = ("B", "A") if side else ("A", "B")
        self.notes.append(
            f"The baseline was measured from the carrier phase: {letter}'s own position was moved "
            f"{offset_text(Site(old_m).offset_m(new_m))}, to {position_text(new_m)}."
        )
        if not antennas[1 - side].surveyed:
            self.notes.append(f"{other}: the position is estimated, and {letter}'s rests on it.")
        return (a_m, new_m) if side else (new_m, b_m)


def _between_moves(paired: Paired, moves: list[BaselineMove]) -> Iterator[tuple[Paired, BaselineMove | None]]:
    """The epochs before each move, and then those after the last. Those during a move are left out."""
    time_s, since_s = paired.a.measured.time_s, -math.inf
    for move in [*moves, None]:
        rows = np.flatnonzero((time_s >= since_s) & (time_s <= (move.last_before_s if move else math.inf)))
        if len(rows):
            yield paired.epochs(rows), move
        since_s = move.first_after_s if move else since_s


def _trust(antenna: Antenna, given_m: Position | None, *, grossly: bool) -> tuple[bool, bool]:
    return given_m is not None, antenna.surveyed and not (grossly and antenna.contradiction)
