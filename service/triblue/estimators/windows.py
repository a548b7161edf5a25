"""Moving sums. Windows are in seconds, and their memory does not grow with the rate of the epochs."""

from collections import deque
from typing import NamedTuple

import numpy as np

from triblue.estimators.arcs.tracker import Arcs
from triblue.estimators.row_state import RowState, grown
from triblue_drivers.arrays import Bools, Floats, Ints

# Time tags drift by milliseconds, which must not move a sample across the window's edge.
TAG_SLACK_S = 0.01
_MAX_MARKS = 90  # per window: bounds the memory, and the window's excess length to 1%


class _Mark(NamedTuple):
    time_s: float
    key: Ints
    running: Floats


class _ArcSums(NamedTuple):
    total: Floats
    samples: Floats
    total_at_start: Floats  # of the window
    samples_at_start: Floats
    began_s: Floats  # of the arc


_RUNNING, _AT_START = slice(0, 2), slice(2, 4)  # total and samples together


class ArcWindow:
    """Sum and count of each row's values over the last `length_s` of its arc.

    It keeps running sums, and marks what they were in the past. The window may be too long by the distance
    between marks: a second, or a ninetieth of its length. For a row that was absent it may be too long by
    that absence.
    """

    def __init__(self, length_s: float) -> None:
        self._length_s = length_s - TAG_SLACK_S
        self._mark_step_s = max(length_s / _MAX_MARKS, 1.0) - TAG_SLACK_S
        self._marks: deque[_Mark] = deque()
        self._state = RowState(_ArcSums)

    def advance(self, arcs: Arcs, time_s: float) -> Floats:
        """Sum and count of the earlier values that are still in the window."""
        self._state.follow(arcs.rows)
        table, began_s = self._state.table, self._state.parts.began_s
        if np.count_nonzero(arcs.started):
            np.copyto(table, 0.0, where=arcs.started)
            began_s[arcs.started] = time_s
        while self._marks and self._marks[0].time_s <= time_s - self._length_s:
            mark = self._marks.popleft()
            row = mark.key.searchsorted(arcs.layout.key)
            same_arc = (mark.key.take(row, mode="clip") == arcs.layout.key) & (began_s <= mark.time_s)
            np.copyto(table[_AT_START], mark.running.take(row, axis=1, mode="clip"), where=same_arc)
        return table[_RUNNING] - table[_AT_START]

    def add(self, arcs: Arcs, time_s: float, values: Floats, counted: Bools) -> None:
        total, count = self._state.parts.total, self._state.parts.samples
        np.add(total, values, out=total, where=counted)
        count += counted
        if not self._marks or time_s - self._marks[-1].time_s >= self._mark_step_s:
            self._marks.append(_Mark(time_s, arcs.layout.key, self._state.table[_RUNNING].copy()))


class BlockWindow:
    """The sum of the blocks added in the last `length_s`. A block may be larger than those before it."""

    def __init__(self, length_s: float) -> None:
        self._length_s = length_s - TAG_SLACK_S
        self._merge_s = length_s / _MAX_MARKS - TAG_SLACK_S
        self._times_s: deque[float] = deque()
        self._blocks: deque[Floats] = deque()
        self._total: Floats = np.zeros(0)

    def add(self, time_s: float, block: Floats) -> Floats:
        if self._blocks and self._total.shape != block.shape:
            self._blocks = deque(grown(sums, block.shape) for sums in self._blocks)
            self._total = grown(self._total, block.shape)
        while self._times_s and self._times_s[0] <= time_s - self._length_s:
            self._times_s.popleft()
            self._total = self._total - self._blocks.popleft()
        self._total = self._total + block if self._blocks else block
        if self._blocks and time_s - self._times_s[-1] < self._merge_s:
            self._blocks[-1] = self._blocks[-1] + block
        else:
            self._times_s.append(time_s)
            self._blocks.append(block)
        return self._total
