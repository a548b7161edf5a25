"""Catches the moment at which a counter's readings begin to be those of another second.

Lines that begin to come a second late look just like one lost line, and each then gets the wrong sawtooth.
`SawtoothCheck` needs many readings to see that. Here each reading is held against the one before: if only
another second's sawtooth makes it go on from there, that lag is suspected until a reading speaks against it.
"""

import math
from collections import deque
from collections.abc import Mapping
from statistics import median
from typing import NamedTuple

LAGS_S = 1, 2, 3, -1  # by which a reading may be late. The sawtooth of later pulses is not announced in time

_HISTORY, _MIN_HISTORY = 30, 8  # steps from one reading to the next, which tell their rate and their noise
_NOISE_QUANTILE, _LIMIT_OVER_NOISE = 0.8, 3.0  # together about four sigmas, whatever a few outliers do
_MIN_LIMIT_NS = 1.0
_CLEARLY_BETTER = 1 / 3  # one miss over another


class DatedInterval(NamedTuple):
    second: int
    interval_ns: float
    sawtooth_ns: Mapping[int, float]  # by lag: 0 is its own second's. NaN where none was announced


class LagWatch:
    """Its public attributes are for reading."""

    def __init__(self) -> None:
        self.suspected_lags_s: set[int] = set()
        self._last: DatedInterval | None = None
        self._steps_ns: deque[float] = deque(maxlen=_HISTORY)

    def add(self, reading: DatedInterval, *, has_agreed: bool) -> None:
        """`has_agreed`: the readings so far have their own seconds' sawtooth."""
        last, self._last = self._last, reading
        if last is None or reading.second <= last.second:
            return
        if len(self._steps_ns) >= _MIN_HISTORY:
            self._judge(last, reading)
        if has_agreed and not self.suspected_lags_s:
            self._steps_ns.append(_step_ns(last, 0, reading, 0) / (reading.second - last.second))

    def _judge(self, last: DatedInterval, reading: DatedInterval) -> None:
        rate_ns_s, elapsed_s = median(self._steps_ns), reading.second - last.second
        noise_ns = sorted(abs(step_ns - rate_ns_s) for step_ns in self._steps_ns)
        usual_ns = noise_ns[int(_NOISE_QUANTILE * len(noise_ns))]
        limit_ns = max(_LIMIT_OVER_NOISE * usual_ns, _MIN_LIMIT_NS)

        def miss_ns(last_lag_s: int, lag_s: int) -> float:
            expected_ns = rate_ns_s * (elapsed_s - lag_s + last_lag_s)
            return abs(_step_ns(last, last_lag_s, reading, lag_s) - expected_ns)

        own_ns = miss_ns(0, 0)
        for lag_s in LAGS_S:
            steady_ns = miss_ns(lag_s, lag_s)
            # Lines can fall behind only by as many seconds as went without one.
            onset_ns = miss_ns(0, lag_s) if elapsed_s > abs(lag_s) else math.inf
            better_ns = _CLEARLY_BETTER * own_ns
            if own_ns > limit_ns and (steady_ns < better_ns or onset_ns < better_ns):
                self.suspected_lags_s.add(lag_s)
            elif steady_ns > limit_ns and own_ns < _CLEARLY_BETTER * steady_ns:
                self.suspected_lags_s.discard(lag_s)


def _step_ns(last: DatedInterval, last_lag_s: int, reading: DatedInterval, lag_s: int) -> float:
    return reading.interval_ns + reading.sawtooth_ns[lag_s] - last.interval_ns - last.sawtooth_ns[last_lag_s]
