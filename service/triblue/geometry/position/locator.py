"""Where the antenna is, and how that is known.

In order: the config; a coordinate that the receiver or the file was given; the average of the receiver's
fixes; the average of our own code solutions. The last also checks the two before it.
"""

import math
from typing import Literal

from msgspec import Struct

from triblue.geometry.position.average import Mean, PositionAverage
from triblue.geometry.position.check import Contradiction
from triblue.geometry.position.code_solution import Fix, solve_position
from triblue.geometry.site import Position, on_earth
from triblue.geometry.sky import Sky
from triblue_drivers.epoch import Epoch
from triblue_drivers.events import AntennaPosition

PositionSource = Literal["config", "receiver", "code_solution"]

_RECEIVER_SIGMA_M = 5.0  # of a receiver's own fix
_CONTRADICTED_M = 200.0  # a coordinate this far from our solutions belongs to another place
# Between code solutions: at first, while they are averaged, and while they only check the receiver's word.
_FIRST_STEP_S, _AVERAGING_STEP_S, _CHECKING_STEP_S = 0.9, 59.0, 3600.0


class StoredStation(Struct):
    receiver: Mean
    code_solution: Mean


class StationLocator:
    def __init__(self, configured: Position | None, stored: StoredStation | None = None) -> None:
        self.position_m = configured
        self.source: PositionSource | None = "config" if configured else None
        self.surveyed = configured is not None  # someone entered the coordinate; it is no estimate
        self.contradiction: Contradiction | None = None
        self.checked = False  # the measurements have had their say on the position in use
        self._fixed_m: Position | None = None
        self._receiver = PositionAverage(stored.receiver if stored else None)
        self._code = PositionAverage(stored.code_solution if stored else None)
        self._now_s = self._solved_at_s = -math.inf

    def add(self, told: AntennaPosition) -> None:
        if self.source == "config" or not on_earth(told.ecef_m):
            return
        if told.fixed:
            self._fixed_m = told.ecef_m
        else:
            self._receiver.add(Fix(told.ecef_m, _RECEIVER_SIGMA_M), self._now_s)
        self._decide()

    def update(self, epoch: Epoch, sky: Sky) -> None:
        self._now_s = epoch.time.total_s()
        if self.source == "config" or not sky.has_ephemerides:
            return
        if abs(self._now_s - self._solved_at_s) < self._solution_step_s():
            return
        self._solved_at_s = self._now_s
        if fix := solve_position(epoch, sky, self._code.position_m or self.position_m):
            self._code.add(fix, self._now_s)
            self._decide()

    def snapshot(self) -> StoredStation:
        return StoredStation(self._receiver.mean, self._code.mean)

    def _solution_step_s(self) -> float:
        if not self._code.settled:
            return _FIRST_STEP_S
        return _CHECKING_STEP_S if self.source == "receiver" else _AVERAGING_STEP_S

    def _decide(self) -> None:
        solved_m = self._code.position_m
        for told_m in self._fixed_m, self._receiver.position_m:
            if told_m and not (solved_m and self._contradicts(solved_m, told_m)):
                self.position_m, self.source, self.surveyed = told_m, "receiver", told_m is self._fixed_m
                return
        self.position_m, self.source, self.surveyed = solved_m, "code_solution" if solved_m else None, False

    def _contradicts(self, solved_m: Position, told_m: Position) -> bool:
        # One weak fix may be hundreds of metres off, but not kilometres.
        return math.dist(solved_m, told_m) > _CONTRADICTED_M * (1 if self._code.mean.fixes > 3 else 10)
