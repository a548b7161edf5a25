"""Tells from the sawtooth whether a counter's readings are those of this receiver's pulses.

A receiver can put its pulse only on an edge of its own oscillator, and announces the error, a sawtooth of
some nanoseconds. In the right readings the same sawtooth is seen, so adding the announced one lowers their
scatter. If subtracting it does, the counter's inputs are swapped. If neither does, the readings are of other
pulses or other seconds. Scatter is the RMS of second differences, as in TDEV, so a rate does not count.
"""

import math
from collections import deque
from enum import Enum, auto
from typing import NamedTuple

_WINDOW = 60  # second differences. It takes about this many seconds to see that a fault has come or gone
_MIN_WINDOW = 12
_MAX_SPACING_S = 30  # over longer times the wander of the receiver's solution hides the sawtooth
_LOWERED = 0.9  # of the raw scatter. A counter with 4 ns of noise of its own still reaches it
_CLEARLY_LOWERED = 0.5  # a wrong second can mimic swapped inputs, but seldom this well
# While the oscillator is close to a whole frequency, the sawtooth hardly moves and tells nothing. A ZED-F9T's
# announcements then still scatter by 0.4 ns, which is not in its pulses.
_MIN_SAWTOOTH_NS = 1.0
_MAX_DIFFERENCE_NS = 250.0  # twice the sawtooth of the coarsest receivers. More is a step of a clock


class Agreement(Enum):
    UNCHECKED = auto()
    GOOD = auto()
    NO_SAWTOOTH = auto()
    NOT_LOWERED = auto()
    SWAPPED = auto()


class _Pulse(NamedTuple):
    second: int
    interval_ns: float
    sawtooth_ns: float


class SawtoothCheck:
    def __init__(self) -> None:
        self.agreement = Agreement.UNCHECKED
        self._pulses: deque[_Pulse] = deque(maxlen=3)
        self._differences_ns: deque[tuple[float, float]] = deque(maxlen=_WINDOW)  # of interval and sawtooth

    def add(self, second: int, interval_ns: float, sawtooth_ns: float) -> None:
        self._pulses.append(_Pulse(second, interval_ns, sawtooth_ns))
        if len(self._pulses) < 3:
            return
        a, b, c = self._pulses
        # Any even spacing will do: a counter that has to be armed may catch only every other pulse.
        if not 0 < b.second - a.second == c.second - b.second <= _MAX_SPACING_S:
            return
        raw_ns = a.interval_ns - 2 * b.interval_ns + c.interval_ns
        if abs(raw_ns) > _MAX_DIFFERENCE_NS:
            # Someone may have changed the cables, so what came before is no evidence any more.
            self._differences_ns.clear()
            self.agreement = Agreement.UNCHECKED if self.agreement is Agreement.GOOD else self.agreement
            return
        self._differences_ns.append((raw_ns, a.sawtooth_ns - 2 * b.sawtooth_ns + c.sawtooth_ns))
        if len(self._differences_ns) >= _MIN_WINDOW:
            self.agreement = self._judge()

    def _judge(self) -> Agreement:
        raw_ns, sawtooth_ns = self._scatter_ns(1, 0), self._scatter_ns(0, 1)
        if sawtooth_ns == 0 and self._pulses[-1].sawtooth_ns == 0:
            return Agreement.NO_SAWTOOTH
        if sawtooth_ns < _MIN_SAWTOOTH_NS:
            return self.agreement
        if self._scatter_ns(1, 1) < _LOWERED * raw_ns:
            return Agreement.GOOD
        # A swap that was once clear needs less to stay, since its times would have the wrong sign.
        enough = _LOWERED if self.agreement is Agreement.SWAPPED else _CLEARLY_LOWERED
        return Agreement.SWAPPED if self._scatter_ns(1, -1) < enough * raw_ns else Agreement.NOT_LOWERED

    def _scatter_ns(self, interval_sign: int, sawtooth_sign: int) -> float:
        sums_ns = [interval_sign * raw + sawtooth_sign * sawtooth for raw, sawtooth in self._differences_ns]
        return math.hypot(*sums_ns) / math.sqrt(len(sums_ns))
