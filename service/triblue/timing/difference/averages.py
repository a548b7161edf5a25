"""Averages the codes of a reduced table over scheduled tracks, or over windows.

The receiver's clock is taken out first and averaged by itself. So a satellite that misses a few epochs is not
biased by the clock's wander, and a step of whole milliseconds spoils nothing. Stray epochs are found in
the difference of two receivers, and left out of both.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from triblue.estimators.robust import lower_median
from triblue.timing.clock.strays import leaves_line, stray_epochs
from triblue.timing.difference.reduced import Reduced
from triblue_drivers.arrays import Bools, Floats, Ints
from triblue_drivers.gnsstime import TAG_LEAD_S, usual_interval_s, whole_milliseconds_ns

_GROSS_ERROR_NS = 1000.0  # a reflection delayed by more than a code chip does not correlate
_CODE_SHARE = 0.98  # of the epochs that are asked of a span, that a satellite's code needs
_OUTAGE_SHARE = 0.5  # of a track, that may be missing between its first and its last epoch
_MIN_TRACK_EPOCHS = 3  # a line needs a few points
_RECENT_EPOCHS = 20  # that show the line and the noise which the next ones are judged by


class Spans(NamedTuple):
    """Tracks, whose values hold at their middle, or windows, whose values are the mean of their epochs."""

    length_s: float
    start_s: Callable[[Floats], Floats]  # for GPS seconds: the start of the span that is running or next
    shortest_track_s: float | None = None  # None for windows

    @classmethod
    def windows(cls, length_s: float) -> "Spans":
        return cls(length_s, lambda time_s: time_s // length_s * length_s)


class Average(NamedTuple):
    codes: Reduced  # a row per span, at its start
    epochs: Ints  # in each span


class _Sums(NamedTuple):
    """Each is [span, column]. The code is less the clock, and its time is from the span's middle."""

    epochs: Floats
    time_s: Floats
    time_s2: Floats
    code_ns: Floats
    code_by_time: Floats
    variance_count: Floats
    variance_ns2: Floats
    elevation_deg: Floats


class StrayWatch:
    """For one system's difference of codes. Give it the epochs in order."""

    def __init__(self) -> None:
        self._key: Ints = np.zeros(0, np.intp)
        self._time_s: Floats = np.zeros(0)
        self._code_ns: Floats = np.zeros((0, 0))

    def strays(self, difference: Reduced) -> Bools:
        recent = len(self._time_s)
        time_s = np.append(self._time_s, difference.time_s)
        code_ns = np.full((len(time_s), len(difference.key)), np.nan)
        _, now, before = np.intersect1d(difference.key, self._key, return_indices=True)
        code_ns[:recent, now], code_ns[recent:] = self._code_ns[:, before], difference.code_ns
        self._key = difference.key
        self._time_s, self._code_ns = time_s[-_RECENT_EPOCHS:], code_ns[-_RECENT_EPOCHS:]
        return stray_epochs(time_s, code_ns)[recent:]


class Averager:
    """For one receiver's codes of one system. Give it the epochs in order."""

    def __init__(self, spans: Spans) -> None:
        self._spans = spans
        # Of the span that is still open.
        self._key: Ints = np.zeros(0, np.intp)
        self._sums: Floats = np.zeros((len(_Sums._fields), 0, 0))
        self._start_s = self._from_middle_s = self._clock_ns = np.zeros(0)  # of each of its epochs

    def add(self, codes: Reduced, stray: Bools) -> Average | None:
        """The spans that have ended. A `stray` epoch is left out, and does not shorten its span."""
        start_s = self._spans.start_s(codes.time_s + TAG_LEAD_S)
        inside = (start_s <= codes.time_s + TAG_LEAD_S) & np.isfinite(codes.code_ns).any(axis=1)
        if not inside.any():
            return None
        codes, start_s = codes.epochs(inside), start_s[inside]
        from_middle_s = codes.time_s - start_s - self._spans.length_s / 2
        clock_ns, rest_ns = _clock_and_rest_ns(codes.code_ns)
        clock_ns[stray[inside]] = rest_ns[stray[inside]] = np.nan

        # The open span's sums go first, as if they were one more epoch.
        key, carried = np.union1d(self._key, codes.key), self._sums.shape[1]
        terms = np.zeros((len(_Sums._fields), carried + len(start_s), len(key)))
        terms[:, :carried, key.searchsorted(self._key)] = self._sums
        terms[:, carried:, key.searchsorted(codes.key)] = _terms(codes, rest_ns, from_middle_s)
        firsts = _firsts(np.append(self._start_s[:carried], start_s))
        self._key, self._sums = key, np.add.reduceat(terms, firsts, axis=1)
        self._start_s = np.append(self._start_s, start_s)
        self._from_middle_s = np.append(self._from_middle_s, from_middle_s)
        self._clock_ns = np.append(self._clock_ns, clock_ns)
        return self._close(len(firsts) - 1)

    def finish(self) -> Average | None:
        return self._close(self._sums.shape[1])

    def _close(self, spans: int) -> Average | None:
        if not spans:
            return None
        edges = np.append(_firsts(self._start_s), len(self._start_s))[: spans + 1]
        rows = [slice(first, end) for first, end in pairwise(edges.tolist())]
        per_span = [self._of_span(self._from_middle_s[row], self._clock_ns[row]) for row in rows]
        at_s, clock_ns, needed = np.array(per_span).T[..., None]
        sums = _Sums(*self._sums[:, :spans])
        with np.errstate(all="ignore"):
            count = np.where(sums.epochs >= needed, sums.epochs, np.nan)
            mean_s, mean_ns = sums.time_s / count, sums.code_ns / count
            slope_ns_s = (sums.code_by_time / count - mean_s * mean_ns) / (sums.time_s2 / count - mean_s**2)
            code_ns = clock_ns + mean_ns + np.where(count > 1, slope_ns_s, 0.0) * (at_s - mean_s)
            variance_ns2 = sums.variance_ns2 / sums.variance_count  # multipath does not average out
        unknown = np.full_like(code_ns, np.nan)
        averaged = Reduced(self._start_s[edges[:-1]], self._key, *[unknown] * (len(Reduced._fields) - 2))
        averaged = averaged._replace(
            code_ns=code_ns,
            variance_ns2=variance_ns2,
            elevation_deg=sums.elevation_deg / count,
            iode=np.zeros_like(code_ns),  # both sides' epochs were modelled with the same ephemerides
        )
        rest, in_use = slice(edges[-1], None), self._sums[0, spans:].any(axis=0)
        self._start_s, self._from_middle_s = self._start_s[rest], self._from_middle_s[rest]
        self._clock_ns = self._clock_ns[rest]
        self._key, self._sums = self._key[in_use], self._sums[:, spans:, in_use]
        return Average(averaged, np.diff(edges))

    def _of_span(self, from_middle_s: Floats, clock_ns: Floats) -> tuple[float, float, float]:
        """When its value holds, the clock then, and the epochs that a code needs."""
        covered_s, sound = from_middle_s, np.isfinite(clock_ns)
        from_middle_s, clock_ns = from_middle_s[sound], clock_ns[sound]
        epochs, shortest_s = len(clock_ns), self._spans.shortest_track_s
        if not epochs:
            return 0.0, np.nan, np.inf
        if shortest_s is None:
            return (
                from_middle_s.mean(),
                span_value_ns(from_middle_s, clock_ns, at_middle=False),
                _CODE_SHARE * epochs,
            )
        if epochs < _MIN_TRACK_EPOCHS:
            return 0.0, np.nan, np.inf
        interval_s = usual_interval_s(np.diff(covered_s))
        wanted = shortest_s // round(interval_s, 2)
        spanned = round((covered_s[-1] - covered_s[0]) / interval_s) + 1
        if spanned < _CODE_SHARE * wanted or len(covered_s) < min(wanted, _OUTAGE_SHARE * spanned):
            return 0.0, np.nan, np.inf
        value_ns = span_value_ns(from_middle_s, clock_ns, at_middle=True)
        needed = max(_CODE_SHARE * min(wanted, epochs), _MIN_TRACK_EPOCHS)
        return 0.0, value_ns, needed if np.isfinite(value_ns) else np.inf


def span_value_ns(from_middle_s: Floats, clock_ns: Floats, *, at_middle: bool) -> float:
    """A window's mean, or a track's line at its middle. Whole milliseconds count as they stood then."""
    steps_ns = np.append(0.0, whole_milliseconds_ns(np.diff(clock_ns))).cumsum()
    steps_ns -= steps_ns[np.abs(from_middle_s).argmin()]
    steady_ns = clock_ns - steps_ns
    if not at_middle:
        return float(steady_ns.mean())
    if len(clock_ns) < _MIN_TRACK_EPOCHS or leaves_line(from_middle_s, steady_ns):
        return np.nan
    return float(steady_ns[0] + np.polyfit(from_middle_s - steps_ns * 1e-9, steady_ns - steady_ns[0], 1)[1])


def _clock_and_rest_ns(code_ns: Floats) -> tuple[Floats, Floats]:
    """What all codes of each epoch share, and each code less that. Gross errors become NaN."""
    usual_ns = lower_median(code_ns - lower_median(code_ns, axis=1)[:, None], axis=0)
    # Without each code's usual level, the median does not jump when a satellite comes or goes.
    clock_ns = lower_median(code_ns - usual_ns, axis=1)
    rest_ns = code_ns - clock_ns[:, None]
    return clock_ns, np.where(np.abs(rest_ns - usual_ns) < _GROSS_ERROR_NS, rest_ns, np.nan)


def _terms(codes: Reduced, rest_ns: Floats, from_middle_s: Floats) -> _Sums:
    present = np.isfinite(rest_ns)
    has_variance = present & np.isfinite(codes.variance_ns2)
    time_s, rest_ns = present * from_middle_s[:, None], np.where(present, rest_ns, 0.0)
    return _Sums(
        epochs=present.astype(float),
        time_s=time_s,
        time_s2=time_s**2,
        code_ns=rest_ns,
        code_by_time=rest_ns * time_s,
        variance_count=has_variance.astype(float),
        variance_ns2=np.where(has_variance, codes.variance_ns2, 0.0),
        elevation_deg=np.where(present, codes.elevation_deg, 0.0),
    )


def _firsts(start_s: Floats) -> Ints:
    """Where each span begins."""
    return np.flatnonzero(np.diff(start_s, prepend=np.nan))
