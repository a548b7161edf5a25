"""The survey of one antenna, which goes on for as long as there is data, and notices when the antenna moves.

An antenna cannot move without breaking the carrier phase. So the data is cut into sessions, each of which
ends at such a break or after some hours, and each has a filter of its own. The finished ones are kept as one
estimate. A session that contradicts that estimate replaces it.
"""

import math

import numpy as np
from msgspec import Struct

from triblue.estimators.arcs.tracker import Arcs
from triblue.geometry.position.code_solution import PairCodes, solve_position
from triblue.geometry.position.estimate import Estimate
from triblue.geometry.position.moves import MOVE_LIMITS
from triblue.geometry.position.phase_solution import PositionFilter, Sightings
from triblue.geometry.sky import Sky
from triblue_drivers.epoch import Epoch
from triblue_drivers.gnsstime import DAY_S, HOUR_S, has_elapsed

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


class StoredSurvey(Struct):
    estimate: Estimate | None = None
    noise_factor: float = 1.0


class AbsoluteSurvey:
    """Its public attributes are for reading. Both are None before this run's first solution."""

    def __init__(self, stored: StoredSurvey | None = None) -> None:
        self.estimate: Estimate | None = None  # from all data since the antenna last moved
        self.session: Estimate | None = None  # from the data since the phase last broke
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
        if self._broken_s is None or (arcs and _phase_broke(arcs)):
            self._broken_s = time_s
        step_s = self._step_s(time_s - self._broken_s, arcs.interval_s if arcs else None)
        if not has_elapsed(abs(time_s - self._tried_s), step_s):
            return False
        self._tried_s, codes = time_s, PairCodes(epoch)
        running = self._continued(codes, sky, arcs) or self._begun(codes, sky, arcs, step_s)
        if running is None:
            return False
        self._solved_s = time_s
        self._join(running)
        return True

    def hurry(self, time_s: float) -> None:
        """Something suggests a move, so the next epoch is a step."""
        if abs(time_s - self._hurried_s) > _CALM_S:
            self._hurried_s, self._tried_s = time_s, -math.inf

    def snapshot(self) -> StoredSurvey:
        return StoredSurvey(self._finished(), self._filter.noise_factor) if self._filter else self._stored

    def _step_s(self, since_break_s: float, interval_s: float | None) -> float:
        shortest_s, longest_s = _SEARCHING_STEP_S
        if self._filter:
            usual_s = _STEP_EPOCHS * (interval_s or 0.0)
            shortest_s, longest_s = _MIN_STEP_S, min(max(usual_s, _USUAL_STEP_S[0]), _USUAL_STEP_S[1])
        return min(max(_STEP_GROWTH * since_break_s, shortest_s), longest_s)

    def _continued(self, codes: PairCodes, sky: Sky, arcs: Arcs | None) -> PositionFilter | None:
        """The running session with this epoch in it. None if the session is over."""
        running, elapsed_s = self._filter, self._tried_s - self._solved_s
        if running is None or not 0 < elapsed_s < _SESSION_S - running.span_s:
            return None
        if _step(running, codes, sky, arcs, elapsed_s):
            return running
        if running.steps > 1 and running.span_s > _CALM_S:
            self._broken_s = self._tried_s
        return None

    def _begun(self, codes: PairCodes, sky: Sky, arcs: Arcs | None, step_s: float) -> PositionFilter | None:
        """A new session from this epoch. None if the epoch gives no position."""
        fix = solve_position(codes.epoch, sky, self.estimate.point_m if self.estimate else None)
        if fix is None:
            return None
        finished = self.snapshot()
        begun = PositionFilter(fix.position_m, finished.noise_factor)
        if not _step(begun, codes, sky, arcs, step_s):
            return None
        self._past, self._filter = finished.estimate, begun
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
        apart = self._past is not None and self.session.excludes(self._past, MOVE_LIMITS.survey_session_m)
        self._steps_apart = self._steps_apart + 1 if apart else 0
        if apart:
            self._broken_s = self._solved_s
        if self._steps_apart >= _MOVED_STEPS:
            self._past, self._steps_apart = None, 0
        self.estimate = running.with_lasting_errors(session if apart else session.joined(self._past))


def _phase_broke(arcs: Arcs) -> bool:
    paired = arcs.layout.paired
    return bool(2 * np.count_nonzero(arcs.started & paired) > np.count_nonzero(paired))


def _step(running: PositionFilter, codes: PairCodes, sky: Sky, arcs: Arcs | None, elapsed_s: float) -> bool:
    seen = Sightings.of(codes, codes.look(sky, running.site.position_m), arcs)
    return running.update(codes.epoch.time, seen, elapsed_s)
