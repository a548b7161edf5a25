"""Tells from the sawtooth whether a counter's readings are those of this receiver's pulses.

A receiver can put its pulse only on an edge of its own oscillator, and announces the error, a sawtooth of
some nanoseconds. In the right readings the same sawtooth is seen, so adding the announced one lowers their
scatter. If subtracting it does, the counter's inputs are swapped. If that of a second nearby does, they
are late or early. If none does, they are of other pulses.
Scatter is the RMS of second differences, as in TDEV, so a rate does not count.
"""

import math
from collections import deque
from enum import Enum, auto

import numpy as np

from triblue.timing.noise_bursts import NoiseBursts
from triblue.timing.other_second import LAGS_S, DatedInterval, LagWatch
from triblue_drivers.arrays import Floats

_WINDOW = 60  # second differences. It takes about this many seconds to see that a fault has come or gone
_MIN_WINDOW = 12
_MAX_SPACING_S = 30  # over longer times the wander of the receiver's solution hides the sawtooth
_LOWERED = 0.9  # of the raw scatter. A counter with 4 ns of noise of its own still reaches it
_CLEARLY_LOWERED = 0.5  # a wrong second can mimic swapped inputs, but seldom this well
# While the oscillator is close to a whole frequency, the sawtooth hardly moves and tells nothing. A ZED-F9T's
# announcements then still scatter by 0.4 ns, which is not in its pulses.
_MIN_SAWTOOTH_NS = 1.0
_MAX_DIFFERENCE_NS = 250.0  # twice the sawtooth of the coarsest receivers. More is a step of a clock
_SECOND_DIFFERENCE_GAIN = math.sqrt(6)  # on white noise


class Agreement(Enum):
    UNCHECKED = auto()
    GOOD = auto()
    NO_SAWTOOTH = auto()
    NOT_LOWERED = auto()
    SWAPPED = auto()
    OTHER_SECOND = auto()
    # A sawtooth that moves by half its height each second looks the same turned over as a second later.
    SWAPPED_OR_OTHER_SECOND = auto()


class SawtoothCheck:
    def __init__(self) -> None:
        self.agreement = Agreement.UNCHECKED
        self._pulses: deque[DatedInterval] = deque(maxlen=3)
        self._differences_ns: deque[list[float]] = deque(
            maxlen=_WINDOW
        )  # of interval, own sawtooth, and LAGS_S
        self.noise_ns = 0.0  # of one reading, with what is left of its sawtooth
        self._watch = LagWatch()
        self._bursts = NoiseBursts()

    @property
    def is_noisy(self) -> bool:
        """Whether the latest reading is far noisier than this counter's usually are."""
        return self._bursts.is_noisy and self.agreement in (Agreement.GOOD, Agreement.NOT_LOWERED)

    @property
    def suspects_lag(self) -> bool:
        """Whether the latest reading may be another second's, even if `agreement` does not yet say so."""
        return bool(self._watch.suspected_lags_s)

    def add(self, reading: DatedInterval) -> None:
        suspected_lag = self.suspects_lag
        self._watch.add(reading, has_agreed=self.agreement is Agreement.GOOD)
        if self.suspects_lag and not suspected_lag:
            self._pulses.clear()
            self._differences_ns.clear()
        self._pulses.append(reading)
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
        sawtooths_ns = (
            a.sawtooth_ns[lag] - 2 * b.sawtooth_ns[lag] + c.sawtooth_ns[lag] for lag in (0, *LAGS_S)
        )
        self._differences_ns.append([raw_ns, *sawtooths_ns])
        self._bursts.add(sum(self._differences_ns[-1][:2]))
        if len(self._differences_ns) >= _MIN_WINDOW:
            raw, own, *lagged = np.array(self._differences_ns).T
            self.noise_ns = _scatter_ns(raw + own) / _SECOND_DIFFERENCE_GAIN
            self.agreement = self._judge(raw, own, lagged)

    def _judge(self, raw: Floats, own: Floats, lagged: list[Floats]) -> Agreement:
        raw_ns, sawtooth_ns = _scatter_ns(raw), _scatter_ns(own)
        if sawtooth_ns == 0 and self._pulses[-1].sawtooth_ns[0] == 0:
            return Agreement.NO_SAWTOOTH
        if sawtooth_ns < _MIN_SAWTOOTH_NS:
            return self.agreement
        found = {_lag_agreement(raw, own, other) for other in lagged}
        if Agreement.OTHER_SECOND in found:
            return Agreement.OTHER_SECOND
        if Agreement.SWAPPED_OR_OTHER_SECOND in found:
            was_clear = self.agreement in (Agreement.SWAPPED, Agreement.OTHER_SECOND)
            return self.agreement if was_clear else Agreement.SWAPPED_OR_OTHER_SECOND
        if _scatter_ns(raw + own) < _LOWERED * raw_ns:
            return Agreement.GOOD
        # A swap that was once clear needs less to stay, since its times would have the wrong sign.
        enough = _LOWERED if self.agreement is Agreement.SWAPPED else _CLEARLY_LOWERED
        return Agreement.SWAPPED if _scatter_ns(raw - own) < enough * raw_ns else Agreement.NOT_LOWERED


def _lag_agreement(raw: Floats, own: Floats, other: Floats) -> Agreement | None:
    """None unless another second's sawtooth fits clearly better than their own, and as well as a swap."""
    announced = np.isfinite(other)
    if announced.sum() < _MIN_WINDOW // 2:
        return None
    raw, own, other = raw[announced], own[announced], other[announced]
    lagged_ns, swapped_ns = _scatter_ns(raw + other), _scatter_ns(raw - own)
    if lagged_ns >= _CLEARLY_LOWERED * min(_scatter_ns(raw), _scatter_ns(raw + own)):
        return None
    if lagged_ns < _CLEARLY_LOWERED * swapped_ns:
        return Agreement.OTHER_SECOND
    return None if swapped_ns < _CLEARLY_LOWERED * lagged_ns else Agreement.SWAPPED_OR_OTHER_SECOND


def _scatter_ns(differences_ns: Floats) -> float:
    return math.sqrt(differences_ns @ differences_ns / len(differences_ns))
