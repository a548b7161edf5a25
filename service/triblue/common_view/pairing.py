"""Pairs the epochs of two receivers, whose tags may differ by milliseconds and which may arrive late."""

import bisect
from typing import Generic, TypeVar

_MOST_APART_S = 0.05
_USUAL_INTERVAL_S = 30.0
_MOST_WAITING = 3600
_OUT_OF_ORDER_S = 300.0  # an epoch is given up once the other side is this far past it

_Item = TypeVar("_Item")


class Pairing(Generic[_Item]):
    """Side 0 is A and side 1 is B."""

    def __init__(self) -> None:
        self.unmatched = 0
        self._waiting: tuple[dict[float, _Item], ...] = ({}, {})  # in the order of arrival
        self._times_s: tuple[list[float], ...] = ([], [])  # the same keys, sorted
        self._latest_s = [0.0, 0.0]
        self._intervals_s = [_USUAL_INTERVAL_S, _USUAL_INTERVAL_S]

    @property
    def interval_s(self) -> float:
        """Of the slower side."""
        return max(self._intervals_s)

    def add(self, side: int, time_s: float, item: _Item) -> tuple[_Item, _Item] | None:
        """A's and B's item, if this one completes a pair."""
        if (step_s := time_s - self._latest_s[side]) > 0:
            # A gap is no new interval.
            self._intervals_s[side] = min(step_s, 2 * self._intervals_s[side])
        self._latest_s[side] = time_s
        other, times_s = 1 - side, self._times_s[1 - side]
        while times_s and times_s[0] < time_s - _OUT_OF_ORDER_S:
            self._take(other, times_s[0])
            self.unmatched += 1
        at = bisect.bisect(times_s, time_s)
        nearest_s = min(times_s[max(at - 1, 0) : at + 1], key=lambda each: abs(each - time_s), default=None)
        apart_s = min(_MOST_APART_S, min(self._intervals_s) / 2 + 1e-6)
        if nearest_s is not None and abs(nearest_s - time_s) <= apart_s:
            partner = self._take(other, nearest_s)
            return (partner, item) if side else (item, partner)
        waiting = self._waiting[side]
        if time_s not in waiting:
            bisect.insort(self._times_s[side], time_s)
        waiting[time_s] = item
        if len(waiting) > _MOST_WAITING:
            self._take(side, next(iter(waiting)))
            self.unmatched += 1
        return None

    def _take(self, side: int, time_s: float) -> _Item:
        del self._times_s[side][bisect.bisect_left(self._times_s[side], time_s)]
        return self._waiting[side].pop(time_s)
