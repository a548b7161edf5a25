"""Spares the clock's stage the epochs at which the clock cannot have jumped, where only tracks are wanted.

Tracks need nothing of that stage but its jumps, and finding those is half the work of an epoch. The third
difference of a fast phase is nearly zero whatever the orbit, the position and the clock's rate. So where it
is small for most satellites, the epoch is calm and is only put by. At one that is not, the stage first gets
those that were put by, to learn how the clock wanders, and then judges as it does in the daemon.

Slow epochs and a noisy crystal are never calm.
"""

from collections import deque

import numpy as np

from triblue.estimators.robust import median
from triblue.pipeline.clock_stage import ClockStage, StepLeftIn
from triblue.pipeline.front_end import FrontEnd, TrackedEpoch
from triblue.timing.counter import untied_reason

_MAX_COMMON_M = 0.6  # a track is cut at a step of 1.5 m, which may come in two halves
_MAX_SCATTER_M = 0.04  # more may be a move of the antenna
_MIN_SATELLITES = 5  # fewer do not show a step of the codes alone by ending their arcs
_SETTLING_EPOCHS = 10  # a jump is known only once the clock has gone on after it
_LEARNING_EPOCHS = 600  # the stage takes the loss of earlier ones for a gap
_THIRD_DIFFERENCE = np.array([1.0, -3.0, 3.0, -1.0])


class JumpScreen:
    def __init__(self, front: FrontEnd, clock: ClockStage) -> None:
        self._front, self._clock, self._tie_id = front, clock, front.tie_id
        self._put_by: deque[TrackedEpoch] = deque(maxlen=_LEARNING_EPOCHS)
        self._phase_m = np.full((len(_THIRD_DIFFERENCE), 1), np.nan)  # a column per row, newest first
        self._calm_epochs = 0

    def update(self, tracked: TrackedEpoch) -> StepLeftIn | None:
        is_calm = self._is_calm(tracked) and self._tie_id == self._front.tie_id
        self._calm_epochs = self._calm_epochs + 1 if is_calm else 0
        if self._calm_epochs > _SETTLING_EPOCHS:
            self._put_by.append(tracked)
            return None
        self.catch_up()
        changes = self._clock.changes(tracked, self._front.look(tracked))
        self._front.note_changes(changes)
        return self._clock.update(tracked, changes).step_left_in

    def catch_up(self) -> None:
        """Gives the stage the epochs that were put by, unless they are of another clock than the next."""
        if self._tie_id == self._front.tie_id:
            for tracked in self._put_by:
                self._clock.update(tracked, self._clock.changes(tracked, self._front.look(tracked)))
        self._put_by.clear()
        self._tie_id = self._front.tie_id

    def _is_calm(self, tracked: TrackedEpoch) -> bool:
        arcs = tracked.arcs
        if arcs.rows:
            self._phase_m = arcs.rows.carry(self._phase_m, np.nan)
        self._phase_m[1:] = self._phase_m[:-1]
        self._phase_m[0] = np.where(arcs.started, np.nan, arcs.phase_m)
        third_m = _THIRD_DIFFERENCE.dot(self._phase_m)[arcs.layout.first_row]
        common_m = median(third_m)
        agreeing = np.count_nonzero(np.abs(third_m - common_m) < _MAX_SCATTER_M)
        return (
            abs(common_m) < _MAX_COMMON_M
            and bool(agreeing >= _MIN_SATELLITES and 2 * agreeing > len(third_m))
            and not (arcs.clock_step or untied_reason(tracked.epoch))
        )
