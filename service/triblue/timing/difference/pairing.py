"""Which epochs of two receivers are of one instant.

Their tags may differ by milliseconds, and either side's may come late or out of order.
"""

import bisect
import math
from collections import deque
from typing import Generic, TypeVar

from triblue_drivers.gnsstime import usual_interval_s

Item = TypeVar("Item")

_MAX_APART_S = 0.05  # of two tags that pair: more than any receiver lets its clock run off
_USUAL_INTERVAL_S = 30.0  # assumed until a side has shown its own
_RECENT_STEPS = 5  # that tell a side's interval
_MAX_WAITING = 3600  # epochs by which one side may be ahead
_OUT_OF_ORDER_S = 300.0  # an epoch is given up once the other side is this far past it
_ROUNDING_S = 1e-6  # of a time in seconds since 1980


class EpochPairing(Generic[Item]):
    """Side 0 is A and side 1 is B. An item is whatever the caller keeps of an epoch."""

    def __init__(self) -> None:
        self.unmatched = 0
        self._waiting: tuple[dict[float, Item], ...] = ({}, {})  # in the order of arrival
        self._times_s: tuple[list[float], ...] = ([], [])  # the same keys, sorted
        self._latest_s = [math.inf, math.inf]
        self._steps_s = [deque([_USUAL_INTERVAL_S], _RECENT_STEPS) for _ in range(2)]

    @property
    def interval_s(self) -> float:
        """Of the slower side."""
        return max(map(usual_interval_s, self._steps_s))

    def add(self, side: int, time_s: float, item: Item) -> tuple[Item, Item] | None:
        """A's and B's item, if this one completes a pair."""
        if (step_s := time_s - self._latest_s[side]) > 0:
            self._steps_s[side].append(step_s)
        self._latest_s[side] = time_s
        if (partner := self._partner(1 - side, time_s)) is not None:
            return (partner, item) if side else (item, partner)
        waiting = self._waiting[side]
        if time_s not in waiting:
            bisect.insort(self._times_s[side], time_s)
        waiting[time_s] = item
        if len(waiting) > _MAX_WAITING:
            self._take(side, next(iter(waiting)))
            self.unmatched += 1
        return None

    def _partner(self, side: int, time_s: float) -> Item | None:
        times_s = self._times_s[side]
        while times_s and times_s[0] < time_s - _OUT_OF_ORDER_S:
            self._take(side, times_s[0])
            self.unmatched += 1
        if not times_s:
            return None
        at = bisect.bisect(times_s, time_s)
        nearest_s = min(times_s[max(at - 1, 0) : at + 1], key=lambda each_s: abs(each_s - time_s))
        apart_s = min(_MAX_APART_S, min(map(min, self._steps_s)) / 2 + _ROUNDING_S)
        return self._take(side, nearest_s) if abs(nearest_s - time_s) <= apart_s else None

    def _take(self, side: int, time_s: float) -> Item:
        del self._times_s[side][bisect.bisect_left(self._times_s[side], time_s)]
        return self._waiting[side].pop(time_s)
