"""The survey of one antenna, which goes on for as long as there is data, and notices when the antenna moves.

An antenna cannot move without breaking the carrier phase. So the data is cut into sessions, each of which
ends at such a break or after some hours, and each has a filter of its own. The finished ones are kept as one
estimate. Where the lock was kept, the phases measure the move, and that estimate is moved along. Otherwise a
session that contradicts it replaces it.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from triblue.estimators.arcs.tracker import Arcs
from triblue.geometry.position.code_solution import PairCodes, solve_position
from triblue.geometry.position.estimate import Estimate
from triblue.geometry.position.moves import MOVE_LIMITS
from triblue.geometry.position.phase_jumps import Jumps, find_move
from triblue.geometry.position.phase_solution import PositionFilter, Sightings
from triblue.geometry.site import Position, Site, as_position
from triblue.geometry.sky import Sky
from triblue_drivers.epoch import Epoch
from triblue_drivers.gnsstime import DAY_S, HOUR_S, GpsTime, has_elapsed

# Steps are short after a start or a break, for a quick answer, and grow by this share of the time since.
_STEP_GROWTH = 0.4
_SEARCHING_STEP_S = 1.0, 10.0  # the shortest and the longest, until there is a first solution
_MIN_STEP_S = 10.0
# In the end a step is so many epochs, which keeps its share of the work small, but within these limits.
_STEP_EPOCHS, _USUAL_STEP_S = 30, (60.0, 900.0)
_CALM_S = (
    300.0  # after this long, a break is news; at a bad site it is not, and must not keep the steps short
)
_SESSION_S = 12 * HOUR_S  # two passes of a satellite, so that little is lost at the cut
_INDEPENDENT_SESSION_S = HOUR_S  # shorter ones share the broadcast's errors, and count in proportion
_MEMORY_S = 10 * DAY_S  # a move too small to see fades in over this time
_MOVED_STEPS = 3  # a session must be apart from the past so many times running
# After a break a move is no surprise: an hour's session this far from the past shows one, or suggests one.
_MOVED_SIGMAS, _DOUBT_SIGMAS = 3.0, 2.0
_YOUNG_EXTRA_SIGMAS = 1.0  # a shorter session knows its own errors less well
_KEPT_EPOCHS, _KEPT_MOVES = 100, 20


class Move(NamedTuple):
    by: GpsTime  # it happened in the step before this
    vector_m: Position  # Earth-fixed


class StoredSurvey(Struct):
    estimate: Estimate | None = None
    noise_factor: float = 1.0


class AbsoluteSurvey:
    """Its public attributes are for reading. The estimates are None before this run's first solution."""

    def __init__(self, stored: StoredSurvey | None = None) -> None:
        self.estimate: Estimate | None = None  # from all data since the antenna last moved
        self.session: Estimate | None = None  # from the data since the phase last broke
        self.moves: deque[Move] = deque(maxlen=_KEPT_MOVES)
        self.follows_measured_move = False  # the session began with one
        self._epochs: deque[tuple[Epoch, Arcs]] = deque(maxlen=_KEPT_EPOCHS)  # since the last step
        self._move: Estimate | None = None  # that has ended the session
        self._began = GpsTime(0, 0.0)
        self._began_at_break = True
        self._stored = stored or StoredSurvey()
        self._past = self._stored.estimate
        self._filter: PositionFilter | None = None
        self._steps_apart = 0  # for how many the session has contradicted the past
        self._broken_s: float | None = None  # when the steps last began short
        self._tried_s = self._solved_s = self._hurried_s = -math.inf

    def update(self, epoch: Epoch, sky: Sky, arcs: Arcs | None) -> bool:
        """True if this epoch gave a new solution. Without `arcs`, only the codes are used."""
        if not sky.has_ephemerides:
            return False
        time_s = epoch.time.total_s()
        if arcs:
            self._epochs.append((epoch, arcs))
        if self._broken_s is None or (arcs and _phase_broke(arcs)):
            self._broken_s = time_s
        step_s = self._step_s(time_s - self._broken_s, arcs.interval_s if arcs else None)
        if not has_elapsed(abs(time_s - self._tried_s), step_s):
            return False
        self._tried_s, codes = time_s, PairCodes(epoch)
        # A session that is over all the same has shown first that the antenna stands still.
        is_over = self._filter is not None and self._filter.span_s >= _SESSION_S
        running = self._continued(codes, sky, arcs)
        if running is None or is_over:
            running = self._begun(codes, sky, arcs, step_s, at_break=running is None) or running
        if running is None:
            return False
        self._solved_s = time_s
        while len(self._epochs) > 1:
            self._epochs.popleft()
        self._join(running)
        return True

    def hurry(self, time_s: float) -> None:
        """Something suggests a move, so the next epoch is a step."""
        if abs(time_s - self._hurried_s) > _CALM_S:
            self._hurried_s, self._tried_s = time_s, -math.inf

    def snapshot(self) -> StoredSurvey:
        if self._filter is None:
            return self._stored
        return StoredSurvey(self._finished(), self._filter.noise_factor)

    def _step_s(self, since_break_s: float, interval_s: float | None) -> float:
        shortest_s, longest_s = _SEARCHING_STEP_S
        if self._filter:
            usual_s = _STEP_EPOCHS * (interval_s or 0.0)
            shortest_s, longest_s = _MIN_STEP_S, min(max(usual_s, _USUAL_STEP_S[0]), _USUAL_STEP_S[1])
        return min(max(_STEP_GROWTH * since_break_s, shortest_s), longest_s)

    def _continued(self, codes: PairCodes, sky: Sky, arcs: Arcs | None) -> PositionFilter | None:
        """The running session with this epoch in it. None if the session is over."""
        running, elapsed_s = self._filter, self._tried_s - self._solved_s
        if running is None or not 0 < elapsed_s < _SESSION_S or self._move:
            return None
        time, seen = codes.epoch.time, _sightings(codes, sky, arcs, running.site)
        if not running.update(time, seen, elapsed_s, "doubt"):
            jumps = self._jumps(sky, running)
            self._move = jumps.move
            if jumps.move or not running.update(
                time, seen, elapsed_s, "adapt" if jumps.stood_still else "bear"
            ):
                if jumps.move or (running.steps > 1 and running.span_s > _CALM_S):
                    self._broken_s = self._tried_s
                return None
        return running

    def _jumps(self, sky: Sky, running: PositionFilter) -> Jumps:
        site = Site(running.estimate.point_m)
        return find_move(
            [(epoch.time, _sightings(PairCodes(epoch), sky, arcs, site)) for epoch, arcs in self._epochs],
            site,
        )

    def _begun(
        self, codes: PairCodes, sky: Sky, arcs: Arcs | None, step_s: float, *, at_break: bool
    ) -> PositionFilter | None:
        """A new session from this epoch. None if the epoch gives no position."""
        fix = solve_position(codes.epoch, sky, self.estimate.point_m if self.estimate else None)
        if fix is None:
            return None
        finished = self.snapshot()
        begun = PositionFilter(
            fix.position_m, finished.noise_factor, self._filter.orbits if self._filter else None
        )
        if not begun.update(codes.epoch.time, _sightings(codes, sky, arcs, begun.site), step_s):
            return None
        self._past, self._filter = finished.estimate, begun
        self._began, self._began_at_break = codes.epoch.time, at_break and not self._move
        self.follows_measured_move = self._move is not None
        if self._move:
            self.moves.append(Move(self._began, self._move.point_m))
            self._past, self._move = self._past and self._past.shifted(self._move), None
        return begun

    def _finished(self) -> Estimate | None:
        """The past as it would be if the session ended now."""
        if self._filter is None or self._steps_apart:
            return self._past
        session = self._filter.estimate
        past = self._past and self._past.weighted(math.exp(-session.span_s / _MEMORY_S))
        return session.weighted(min(session.span_s / _INDEPENDENT_SESSION_S, 1.0)).joined(past)

    def _join(self, running: PositionFilter) -> None:
        session = running.estimate
        self.session = running.with_lasting_errors(session)
        limit_m, past = MOVE_LIMITS.survey_session_m, self._past
        doubt_m = 0.0
        if past and self._began_at_break:
            extra = _YOUNG_EXTRA_SIGMAS if session.span_s < _INDEPENDENT_SESSION_S else 0.0
            apart = self.session.excludes(past, limit_m, _MOVED_SIGMAS + extra)
            if not apart and self.session.excludes(past, limit_m, _DOUBT_SIGMAS + extra):
                doubt_m = math.dist(session.point_m, session.joined(past).point_m)
        else:
            apart = past is not None and self.session.excludes(past, limit_m)
        self._steps_apart = self._steps_apart + 1 if apart else 0
        if apart:
            self._broken_s = self._solved_s
        if past and self._steps_apart >= _MOVED_STEPS:
            self.moves.append(Move(self._began, as_position(np.subtract(session.point_m, past.point_m))))
            self._past, self._steps_apart = None, 0
        self.estimate = running.with_lasting_errors(session if apart else session.joined(self._past)).widened(
            doubt_m
        )


def _phase_broke(arcs: Arcs) -> bool:
    started = arcs.started[arcs.layout.paired]
    return bool(2 * np.count_nonzero(started) > len(started))


def _sightings(codes: PairCodes, sky: Sky, arcs: Arcs | None, site: Site) -> Sightings:
    return Sightings.of(codes, codes.look(sky, site.position_m), arcs)
