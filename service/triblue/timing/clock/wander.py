"""How well a clock can be predicted across a gap.

The clock's second differences, as in the Allan variance (Allan, "Statistics of atomic frequency standards",
1966), are learned for spans of 1 s to 18 h. A gap is predicted from the span that promises the least miss.
"""

import math
from typing import NamedTuple

from msgspec import Struct, field

SPANS_S = [2.0**octave for octave in range(17)]
_SPAN_SLACK = 0.01  # time tags drift, so a span may end this much early
_FRESH_SPANS = 4  # a span's points predict nothing once they are this many spans old
_WARM_UP_POINTS, _MEMORY_POINTS = 4, 200  # second differences


class SpanWander(Struct):
    """How well the clock over one span predicts the next."""

    points: list[tuple[float, float]] = field(default_factory=list)  # the last two: time and clock
    variance_ns2: float = 0.0
    learned: int = 0

    def add(self, span_s: float, time_s: float, clock_ns: float) -> None:
        if len(self.points) == 2:
            (first_s, first_ns), (last_s, last_ns) = self.points
            if max(last_s - first_s, time_s - last_s) < 2 * span_s:
                miss_ns = clock_ns - last_ns - (last_ns - first_ns) / (last_s - first_s) * (time_s - last_s)
                self.learned += 1
                self.variance_ns2 += (miss_ns**2 - self.variance_ns2) / min(self.learned, _MEMORY_POINTS)
        self.points = [*self.points[-1:], (time_s, clock_ns)]


class Prediction(NamedTuple):
    sigma_ns: float
    rate_ns_s: float


def growth(spans: float) -> float:
    """Of a miss, over so many spans: as with a random walk of frequency. A drift shows in the rate after."""
    return math.pow(max(spans, 1.0), 1.5)


def learn_wander(spans: list[SpanWander], time_s: float, clock_ns: float, interval_s: float) -> None:
    if not spans:
        spans += [SpanWander() for _ in SPANS_S]
    for span_s, span in zip(SPANS_S, spans, strict=False):
        if span_s < interval_s / 2 and span.learned < _WARM_UP_POINTS:
            continue  # too short for these epochs
        if not span.points or time_s - span.points[-1][0] >= (1 - _SPAN_SLACK) * span_s:
            span.add(span_s, time_s, clock_ns)


def predict_gap(spans: list[SpanWander], start_s: float, clock_ns: float, gap_s: float) -> Prediction | None:
    """For a gap that begins at this time and clock. None if too little has been learned."""
    choices = []
    for span_s, span in zip(SPANS_S, spans, strict=False):
        if span.learned >= _WARM_UP_POINTS and len(span.points) == 2:
            first_s, first_ns = span.points[0]
            if start_s - first_s < _FRESH_SPANS * span_s:
                sigma_ns = math.sqrt(span.variance_ns2) * growth(gap_s / span_s)
                choices.append(Prediction(sigma_ns, (clock_ns - first_ns) / (start_s - first_s)))
    return min(choices, default=None)
