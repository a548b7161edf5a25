"""Follows a clock through the steps of whole milliseconds that its receiver makes.

A crystal drifts by more than half a millisecond between two points of a long plot, and then these alone
cannot tell drift from steps. So the steps are counted as the epochs pass, and stored with each frame.
"""

from statistics import median
from typing import Any, NamedTuple

from triblue.payloads.links import LinkDifference
from triblue.payloads.measurements import Clock
from triblue.payloads.tracks import Track
from triblue_drivers.gnsstime import whole_milliseconds_ns

_MAX_GAP_S = 120.0  # a crystal that is 4 ppm off drifts by half a millisecond in this time


class Course(NamedTuple):
    """As in records.COURSE_COLUMNS."""

    rate_ns_s: float | None
    steps_ns: float | None = None  # their sum
    counted_s: float | None = None  # for how long they have been counted without a break


class _Point(NamedTuple):
    time_s: float
    value_ns: float
    rate_ns_s: float | None
    steps_ns: float
    counted_s: float


class ClockCourses:
    def __init__(self) -> None:
        self.latest: dict[str, _Point] = {}  # by series

    def follow(self, series: str, message: Any, time_s: float) -> Course | None:
        """None for a message that tells nothing of a clock's course."""
        match message:
            case Track():
                rates_ps_s = [row.srsys_ps_s for row in message.rows if row.srsys_ps_s is not None]
                return Course(median(rates_ps_s) / 1000) if rates_ps_s else None
            case Clock(time_ns=float() | int() as value_ns):
                return self._advance(series, time_s, value_ns)
            case LinkDifference(id=None, average_ns=float() | int() as value_ns):
                return self._advance(series, time_s, value_ns)
        return None

    def _advance(self, series: str, time_s: float, value_ns: float) -> Course:
        last, point = self.latest.get(series), _Point(time_s, value_ns, None, 0.0, 0.0)
        if last and 0 < (elapsed_s := time_s - last.time_s) <= _MAX_GAP_S:
            change_ns = value_ns - last.value_ns
            step_ns = whole_milliseconds_ns(change_ns)
            rate_ns_s = (change_ns - step_ns) / elapsed_s
            point = _Point(time_s, value_ns, rate_ns_s, last.steps_ns + step_ns, last.counted_s + elapsed_s)
        self.latest[series] = point
        return Course(point.rate_ns_s, point.steps_ns, point.counted_s)
