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
from triblue.geometry.position.phase_solution import PositionFilter, Sightings
from triblue.geometry.site import Position
from triblue.geometry.sky import Sky
from triblue_drivers.epoch import Epoch

# Steps are short after a start or a break, for a quick answer. Then they grow with the time since.
_SEARCHING_STEP_S, _MIN_STEP_S, _STEP_GROWTH = 0.9, 9.9, 0.4
# In the end a step is so many epochs, which keeps its share of the work small, but within these limits.
_STEP_EPOCHS, _USUAL_STEP_S = 29.9, (59.0, 899.0)
_MIN_HURRY_GAP_S = 300.0
_SESSION_S = 12 * 3600.0  # two passes of a satellite, so that little is lost at the cut
_INDEPENDENT_SESSION_S = 3600.0  # shorter ones share the broadcast's errors, and count in proportion
_MEMORY_S = 10 * 86_400.0  # a move too small to see fades in over this time
_MOVED_M, _MOVED_STEPS = 0.5, 3  # a session must be this far from the past, so many times running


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
        self._steps_apart = 0
        self._stepped_s = self._broken_s = self._hurried_s = -math.inf
        self._hurried = False

    def update(self, epoch: Epoch, sky: Sky, arcs: Arcs | None) -> bool:
        """True if this epoch gave a new solution. Without `arcs`, only the codes are used."""
        time_s = epoch.time.total_s()
        if self._filter is None or (arcs and _phase_broke(arcs)):
            self._broken_s = time_s
        step_s, elapsed_s = self._step_s(time_s, arcs.interval_s if arcs else None), time_s - self._stepped_s
        if not (sky.has_ephemerides and (self._hurried or abs(elapsed_s) >= step_s)):
            return False
        self._stepped_s, self._hurried = time_s, False
        codes, running = PairCodes(epoch), self._filter
        goes_on = running and 0 < elapsed_s < _SESSION_S - running.span_s
        if not (running and goes_on and _step(running, codes, sky, arcs, elapsed_s)):
            fix = solve_position(epoch, sky, self.estimate.point_m if self.estimate else None)
            if fix is None:
                return False
            # Where the phase breaks at every step, short steps would never end.
            if running and goes_on and running.span_s > _MIN_HURRY_GAP_S + step_s:
                self._broken_s = time_s
            running = self._begin_session(fix.position_m)
            _step(running, codes, sky, arcs, min(abs(elapsed_s), step_s))
        self._join(running)
        if self._steps_apart:
            self._broken_s = time_s
        return True

    def hurry(self, time_s: float) -> None:
        """Something suggests a move, so the next epoch is a step. A bad site cannot make every epoch one."""
        if abs(time_s - self._hurried_s) > _MIN_HURRY_GAP_S:
            self._hurried_s, self._hurried = time_s, True

    def snapshot(self) -> StoredSurvey:
        return StoredSurvey(self._finished(), self._filter.noise_factor) if self._filter else self._stored

    def _step_s(self, time_s: float, interval_s: float | None) -> float:
        if self._filter is None:
            return _SEARCHING_STEP_S
        shortest_s, longest_s = _USUAL_STEP_S
        usual_s = min(max(_STEP_EPOCHS * (interval_s or 0.0), shortest_s), longest_s)
        return min(max(_STEP_GROWTH * (time_s - self._broken_s), _MIN_STEP_S), usual_s)

    def _begin_session(self, near_m: Position) -> PositionFilter:
        finished = self.snapshot()
        self._past, self._filter = finished.estimate, PositionFilter(near_m, finished.noise_factor)
        return self._filter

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
        apart = self._past is not None and self.session.excludes(self._past, _MOVED_M)
        self._steps_apart = self._steps_apart + 1 if apart else 0
        if self._steps_apart >= _MOVED_STEPS:
            self._past, self._steps_apart = None, 0
        self.estimate = running.with_lasting_errors(session if apart else session.joined(self._past))


def _phase_broke(arcs: Arcs) -> bool:
    paired = arcs.layout.paired
    return bool(2 * np.count_nonzero(arcs.started & paired) > np.count_nonzero(paired))


def _step(running: PositionFilter, codes: PairCodes, sky: Sky, arcs: Arcs | None, elapsed_s: float) -> bool:
    seen = Sightings.of(codes, codes.look(sky, running.site.position_m), arcs)
    return running.update(codes.epoch.time, seen, elapsed_s)
