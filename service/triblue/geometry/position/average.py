"""The average of a receiver's own fixes, which starts again when the antenna has moved.

A far move shows in every fix and is followed within minutes. A move of some metres shows in the hourly
means. A smaller one fades in over the average's memory.
"""

import math

from msgspec import Struct

from triblue.geometry.position.code_solution import Fix
from triblue.geometry.position.moves import MOVE_LIMITS, has_moved
from triblue.geometry.site import Position
from triblue_drivers.gnsstime import DAY_S, HOUR_S

_MEMORY_S = 3 * DAY_S
_LONGEST_STEP_S = 60.0  # a gap in the data is not time spent averaging
_FAR_SIGMAS = 4.0  # a weak fix must be this far off too, to be a stray one or a move
_FAR_FIXES, _FAR_FOR_S = 5, 300.0  # so many far fixes that agree for so long are a move
_BLOCK_S, _BLOCKS_APART = HOUR_S, 3  # one hour's mean can be far off by itself


class MeanPosition(Struct, frozen=True):
    position_m: Position = (0.0, 0.0, 0.0)
    weight: float = 0.0
    fixes: int = 0
    span_s: float = 0.0

    def including(self, fix: Fix, step_s: float) -> "MeanPosition":
        weight = self.weight * math.exp(-step_s / _MEMORY_S) + fix.sigma_m**-2
        share = fix.sigma_m**-2 / weight
        x_m, y_m, z_m = (
            old + share * (new - old) for old, new in zip(self.position_m, fix.position_m, strict=True)
        )
        return MeanPosition((x_m, y_m, z_m), weight, self.fixes + 1, self.span_s + step_s)

    def far_from(self, fix: Fix) -> bool:
        limit_m = max(MOVE_LIMITS.fix_m, _FAR_SIGMAS * fix.sigma_m)
        return self.fixes > 0 and has_moved(self.position_m, fix.position_m, limit_m)


class PositionAverage:
    def __init__(self, stored: MeanPosition | None = None) -> None:
        self.mean = stored or MeanPosition()
        self._confirmed = False  # by a fix of this run
        self._rival = self._block = MeanPosition()
        self._blocks_apart = 0
        self._time_s = math.nan

    @property
    def position_m(self) -> Position | None:
        """None before this run's first fix, because the antenna may have moved since the last run."""
        mean = self.mean if self._confirmed else self._rival
        return mean.position_m if mean.fixes else None

    def add(self, fix: Fix, time_s: float) -> None:
        step_s = min(time_s - self._time_s, _LONGEST_STEP_S) if time_s > self._time_s else 0.0
        self._time_s = time_s
        if self.mean.far_from(fix):
            self._rival = (MeanPosition() if self._rival.far_from(fix) else self._rival).including(
                fix, step_s
            )
            if self._rival.fixes >= _FAR_FIXES and self._rival.span_s >= min(self.mean.span_s, _FAR_FOR_S):
                self._start_from(self._rival)
            return
        self._confirmed, self._rival = True, MeanPosition()
        self.mean, self._block = self.mean.including(fix, step_s), self._block.including(fix, step_s)
        if self._block.span_s >= _BLOCK_S:
            apart = has_moved(self.mean.position_m, self._block.position_m, MOVE_LIMITS.estimate_m)
            self._blocks_apart = self._blocks_apart + 1 if apart else 0
            if self._blocks_apart >= _BLOCKS_APART:
                self._start_from(self._block)
            self._block = MeanPosition()

    def _start_from(self, mean: MeanPosition) -> None:
        self.mean, self._confirmed, self._blocks_apart = mean, True, 0
        self._rival = self._block = MeanPosition()
