"""Stored time differences made readable: what remains of them after offset and drift, and their stability.

A real clock is a quarter of a millisecond off, or a crystal's ramp with steps of 1 ms, and a link's signals
lie tens of nanoseconds apart. Plotted as they are, all of these are straight lines.
"""

from collections import defaultdict
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from triblue.dashboard.history.database import Database
from triblue.dashboard.history.queries import Window, csv_text, frames, rows
from triblue.dashboard.history.records import COURSE, IONO_FREE_ESTIMATES, STEPS_S, in_units, stored_rows
from triblue.timing.codes import is_iono_free
from triblue.timing.stability import stability
from triblue_drivers.arrays import Bools, Floats, Ints
from triblue_drivers.gnsstime import MILLISECOND_NS, TAG_LEAD_S, usual_interval_s, whole_milliseconds_ns

PHASE = "phase"
# The series of a topic that has one key, and their columns. Elsewhere each key is a series.
_SERIES_COLUMNS = {
    "clock": {PHASE: "time_phase_ns", "smooth": "time_smooth_ns", "blue": "time_ns", "pair": "time_pair_ns"},
    "pps": {"corrected": "corrected_ns", "interval": "interval_ns"},
}
_QUIETEST_FIRST = (PHASE, "smooth", "blue", "corrected", "average")
_WITH_STABILITY = (PHASE, "blue", "average", "iono_free", "corrected", "interval")
_MAX_KEPT_DRIFT_NS = 20.0  # over the span. In a link more would hide the scatter, and less is worth seeing
_MIN_SHARE_TO_LEAD = 0.5  # of the longest series' points
_MAX_STABILITY_POINTS = 100_000  # more than a day at 1 s
_RATE_POINTS = 100  # of the finest, from which a clock's rate is taken where none was stored


class _Series(NamedTuple):
    time_s: Floats
    value_ns: Floats  # NaN where there was none
    sigma_ns: Floats
    run: Ints  # counts the times that the phase began anew
    unlevelled_ns: Floats  # of a link's phase, and else the values themselves
    settling: Floats  # 1 while the phase's level is
    lab_clock: Floats

    @property
    def points(self) -> int:
        return int(np.isfinite(self.value_ns).sum())


class _Course(NamedTuple):
    """See clock_course.py. NaN is unknown."""

    time_s: Floats
    rate_ns_s: Floats
    steps_ns: Floats
    counted_s: Floats


class _Curve(Struct):
    points: int
    step_s: float  # the usual spacing of the points
    tau_s: list[float]
    tdev_ns: list[float | None]
    adev: list[float | None]


class _Trace(Struct):
    time_s: list[float]
    residual_ns: list[float]  # NaN becomes null
    begins_anew_s: list[float]
    settling_s: list[tuple[float, float]]  # from and to, while the level was settling
    latest_ns: float
    mean_ns: float
    scatter_ns: float | None
    sigma_ns: float | None
    points: int
    lab_clock: float  # of the latest value; NaN where the history kept no verdict
    is_iono_free: bool  # among a link's codes


class _Residuals(Struct, kw_only=True):
    start_s: float
    end_s: float
    step_s: int
    offset_ns: float | None = None  # of the fitted line, at the last point
    drift_ns_s: float | None = None
    drift_removed: bool = False
    steps_removed: int = 0
    traces: dict[str, _Trace] = {}


def residuals(database: Database, window: Window) -> bytes:
    """JSON. A receiver's series lose one line, which keeps their differences. Others lose each its mean."""
    start_s, end_s = window.bounds_s(database)
    answer = _Residuals(start_s=start_s, end_s=end_s, step_s=STEPS_S[window.tier])
    if not (stepped := _read(database, window, window.tier)):
        return msgspec.json.encode(answer)
    lead = _lead(stepped)
    course = _read_course(database, window, window.tier)
    all_series = {name: _without_steps(series, course) for name, series in stepped.items()}
    time_s, lead_ns = _known(all_series[lead])
    drift_ns_s = float(np.polyfit(time_s - time_s[-1], lead_ns - lead_ns[-1], 1)[0]) if len(time_s) > 1 else 0
    one_line = window.head in _SERIES_COLUMNS
    answer.drift_removed = one_line or bool(abs(drift_ns_s) * np.ptp(time_s) > _MAX_KEPT_DRIFT_NS)
    answer.drift_ns_s = drift_ns_s if len(time_s) > 1 else None
    answer.offset_ns = float(np.mean(lead_ns - drift_ns_s * (time_s - time_s[-1])))
    answer.steps_removed = round(np.abs(_steps_ns(*_known(stepped[lead]), course)).sum() / MILLISECOND_NS)
    for name, series in all_series.items():
        level_ns = series.value_ns - answer.drift_removed * drift_ns_s * (series.time_s - time_s[-1])
        mean_ns = float(np.nanmean(level_ns))
        # A series that ended before a step of the clock lies whole milliseconds from the line.
        line_ns = answer.offset_ns + whole_milliseconds_ns(mean_ns - answer.offset_ns)
        answer.traces[name] = _Trace(
            time_s=series.time_s.tolist(),
            residual_ns=(level_ns - (line_ns if one_line else mean_ns)).round(4).tolist(),
            begins_anew_s=series.time_s[1:][np.diff(series.run) > 0].tolist(),
            settling_s=_stretches_s(series.time_s, series.settling == 1),
            latest_ns=float(_known(series)[1][-1]),
            mean_ns=mean_ns,
            scatter_ns=float(np.nanstd(level_ns, ddof=1)) if series.points > 1 else None,
            sigma_ns=float(np.nanmean(series.sigma_ns)) if np.isfinite(series.sigma_ns).any() else None,
            points=series.points,
            lab_clock=float(series.lab_clock[np.isfinite(series.value_ns)][-1]),
            is_iono_free=name in IONO_FREE_ESTIMATES or is_iono_free(name),
        )
    return msgspec.json.encode(answer)


def deviations(database: Database, window: Window) -> bytes:
    return msgspec.json.encode(_curves(database, window))


def deviations_csv(database: Database, window: Window) -> str:
    table = (
        [name, *point]
        for name, curve in _curves(database, window).items()
        for point in zip(curve.tau_s, curve.tdev_ns, curve.adev, strict=True)
    )
    return csv_text(["key", "tau_s", "tdev_ns", "adev"], table)


def _curves(database: Database, window: Window) -> dict[str, _Curve]:
    """TDEV and ADEV from every point, or where age has thinned a part of the span, at that step."""
    tier = database.finest_whole_tier(
        f"{window.source}/{window.topic}", *window.bounds_s(database), _MAX_STABILITY_POINTS
    )
    found = _read(database, window, tier, _MAX_STABILITY_POINTS, _WITH_STABILITY)
    course = _read_course(database, window, max(tier, window.tier))
    curves = {}
    for name in filter(found.__contains__, _WITH_STABILITY):
        series = found[name]._replace(value_ns=found[name].unlevelled_ns)
        if series.points < 2:
            continue
        if not (name == PHASE and window.head == "epoch"):  # a link's sum has no steps
            series = _without_steps(series, course)
        curve = [point for point in stability(series.time_s, series.value_ns, series.run) if point.tdev_ns]
        curves[name] = _Curve(
            series.points,
            usual_interval_s(np.diff(_known(series)[0]).tolist()),
            [point.tau_s for point in curve],
            [point.tdev_ns for point in curve],
            [point.adev for point in curve],
        )
    return curves


def _read(
    database: Database, window: Window, tier: int, limit: int | None = None, only: tuple[str, ...] = ()
) -> dict[str, _Series]:
    """The series that have a value."""
    # A day at 1 Hz has a million values, so they get their units all at once.
    times_s: dict[str, list[float]] = defaultdict(list)
    stored: dict[str, list[int | None]] = defaultdict(list)
    one_key, width = window.head in _SERIES_COLUMNS, len(window.columns)
    for frame_s, data in frames(database, window, tier, limit):
        for key, values in stored_rows(data, window.keys, width):
            if one_key or not only or key in only:
                times_s[key].append(frame_s)
                stored[key] += values
    found = {}
    for key, values in stored.items():
        columns = dict(zip(window.columns, in_units(values, window.columns).T, strict=True))
        time_s = np.array(times_s[key])
        unknown = np.full_like(time_s, np.nan)
        for name, column in _SERIES_COLUMNS.get(window.head, {key: window.columns[0]}).items():
            of_phase = columns if name == PHASE else {}
            found[name] = _Series(
                time_s,
                columns[column],
                columns.get("sigma_ns", unknown),
                _runs(time_s, of_phase.get("phase_continuous_s", unknown)),
                # The levelling brings in the code's noise, which is ten times that of a link's phase.
                of_phase.get("phase_sum_ns", columns[column]),
                of_phase.get("phase_settling", unknown),
                columns.get("lab_clock", unknown),
            )
    return {name: series for name, series in found.items() if series.points}


def _read_course(database: Database, window: Window, tier: int) -> _Course:
    # A link's tracks tell no rate, but its epochs do.
    topic = window.topic.replace("track", "epoch", 1) if window.head == "track" else window.topic
    stored = rows(database, replace(window, topic=topic, keys=COURSE), tier)
    table = np.array(sorted({time_s: [time_s, *values] for time_s, _, values in stored}.values()), float)
    course = _Course(*table.reshape(-1, len(_Course._fields)).T)
    if np.isfinite(course.rate_ns_s).any():
        return course
    finest = _read(database, window, 0, _RATE_POINTS)
    time_s, value_ns = _known(finest[_lead(finest)]) if finest else np.zeros((2, 1))
    rate_ns_s = np.median(np.diff(value_ns) / np.diff(time_s)) if len(time_s) > 1 else 0.0
    return _Course(*np.array([[time_s[-1]], [rate_ns_s], [np.nan], [np.nan]]))


def _stretches_s(time_s: Floats, chosen: Bools) -> list[tuple[float, float]]:
    """The first and last time of each unbroken row of chosen points."""
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False))
    return list(zip(time_s[edges[::2]].tolist(), time_s[edges[1::2] - 1].tolist(), strict=True))


def _runs(time_s: Floats, continuous_s: Floats) -> Ints:
    """The phase began anew where it has been carried for less than the time since its last point."""
    carried = np.isfinite(continuous_s)
    begins = np.zeros(len(time_s), bool)
    begins[np.flatnonzero(carried)[1:]] = continuous_s[carried][1:] < np.diff(time_s[carried]) - TAG_LEAD_S
    return begins.cumsum()


def _lead(all_series: dict[str, _Series]) -> str:
    """The series that the line is fitted to: the quietest that covers most of the span."""
    needed = _MIN_SHARE_TO_LEAD * max(series.points for series in all_series.values())
    names = (*_QUIETEST_FIRST, *all_series)
    return next(name for name in names if name in all_series and all_series[name].points >= needed)


def _known(series: _Series) -> tuple[Floats, Floats]:
    known = np.isfinite(series.value_ns)
    return series.time_s[known], series.value_ns[known]


def _without_steps(series: _Series, course: _Course) -> _Series:
    """The latest value stays, and the earlier ones are moved to meet it."""
    later_steps_ns = np.append(_steps_ns(*_known(series), course)[::-1].cumsum()[::-1], 0.0)
    value_ns = series.value_ns.copy()
    value_ns[np.isfinite(value_ns)] += later_steps_ns
    return series._replace(value_ns=value_ns)


def _steps_ns(time_s: Floats, value_ns: Floats, course: _Course) -> Floats:
    """The whole milliseconds between neighbours: as counted, or else those that the rate does not explain."""
    spacing_s, has_rate = np.diff(time_s), np.isfinite(course.rate_ns_s)
    rate_ns_s = np.interp(time_s, course.time_s[has_rate], course.rate_ns_s[has_rate])
    by_rate_ns = whole_milliseconds_ns(np.diff(value_ns) - (rate_ns_s[1:] + rate_ns_s[:-1]) / 2 * spacing_s)
    place = course.time_s.searchsorted(time_s).clip(max=len(course.time_s) - 1)
    stored = course.time_s[place] == time_s
    counted = stored[1:] & stored[:-1] & (course.counted_s[place][1:] >= spacing_s - TAG_LEAD_S)
    return np.where(counted, np.diff(course.steps_ns[place]), by_rate_ns)
