"""Stored time differences made readable: what remains of them after offset and drift, and their stability.

A real clock is a quarter of a millisecond off, or a crystal's ramp with steps of 1 ms, and a link's signals
lie tens of nanoseconds apart. Plotted as they are, all of these are straight lines.
"""

from typing import NamedTuple

import msgspec
import numpy as np
from msgspec import Struct

from triblue.dashboard.history.database import Database
from triblue.dashboard.history.queries import Window, rows
from triblue.dashboard.history.records import STEPS_S
from triblue.timing.stability import stability
from triblue_drivers.arrays import Floats, Ints
from triblue_drivers.gnsstime import TAG_LEAD_S, whole_milliseconds_ns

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


class _Series(NamedTuple):
    time_s: Floats
    value_ns: Floats  # NaN where there was none
    sigma_ns: Floats
    run: Ints  # counts the times that the phase began anew

    @property
    def points(self) -> int:
        return int(np.isfinite(self.value_ns).sum())


class _Trace(Struct):
    time_s: list[float]
    residual_ns: list[float]  # NaN becomes null
    begins_anew_s: list[float]
    latest_ns: float
    mean_ns: float
    scatter_ns: float | None
    sigma_ns: float | None
    points: int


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
    all_series = {name: _without_steps(series) for name, series in stepped.items()}
    time_s, lead_ns = _known(all_series[lead])
    drift_ns_s = float(np.polyfit(time_s - time_s[-1], lead_ns - lead_ns[-1], 1)[0]) if len(time_s) > 1 else 0
    one_line = window.head in _SERIES_COLUMNS
    answer.drift_removed = one_line or bool(abs(drift_ns_s) * np.ptp(time_s) > _MAX_KEPT_DRIFT_NS)
    answer.drift_ns_s = drift_ns_s if len(time_s) > 1 else None
    answer.offset_ns = float(np.mean(lead_ns - drift_ns_s * (time_s - time_s[-1])))
    answer.steps_removed = int(np.count_nonzero(_steps_ns(*_known(stepped[lead]))))
    for name, series in all_series.items():
        level_ns = series.value_ns - answer.drift_removed * drift_ns_s * (series.time_s - time_s[-1])
        mean_ns = float(np.nanmean(level_ns))
        # A series that ended before a step of the clock lies whole milliseconds from the line.
        line_ns = answer.offset_ns + whole_milliseconds_ns(mean_ns - answer.offset_ns)
        answer.traces[name] = _Trace(
            time_s=series.time_s.tolist(),
            residual_ns=(level_ns - (line_ns if one_line else mean_ns)).round(4).tolist(),
            begins_anew_s=series.time_s[1:][np.diff(series.run) > 0].tolist(),
            latest_ns=float(_known(series)[1][-1]),
            mean_ns=mean_ns,
            scatter_ns=float(np.nanstd(level_ns, ddof=1)) if series.points > 1 else None,
            sigma_ns=float(np.nanmean(series.sigma_ns)) if np.isfinite(series.sigma_ns).any() else None,
            points=series.points,
        )
    return msgspec.json.encode(answer)


def deviations(database: Database, window: Window) -> bytes:
    """JSON: TDEV and ADEV from every point, or where age has thinned a part of the span, at that step."""
    tier = database.finest_whole_tier(
        f"{window.source}/{window.topic}", *window.bounds_s(database), _MAX_STABILITY_POINTS
    )
    found = _read(database, window, tier, _MAX_STABILITY_POINTS, _WITH_STABILITY)
    curves = {}
    for name in _WITH_STABILITY:
        series = _without_steps(found[name]) if name in found else None
        curve = stability(series.time_s, series.value_ns, runs=series.run) if series else []
        curve = [point for point in curve if point.tdev_ns]
        curves[name] = {
            "points": series.points if series else 0,
            "step_s": STEPS_S[tier],
            "tau_s": [point.tau_s for point in curve],
            "tdev_ns": [point.tdev_ns for point in curve],
            "adev": [point.adev for point in curve],
        }
    return msgspec.json.encode(curves)


def _read(
    database: Database, window: Window, tier: int, limit: int | None = None, only: tuple[str, ...] = ()
) -> dict[str, _Series]:
    """The series that have a value."""
    by_key: dict[str, list[list[float | None]]] = {}
    one_key = window.head in _SERIES_COLUMNS
    for time_s, key, values in rows(database, window, tier, limit):
        if one_key or not only or key in only:
            by_key.setdefault(key, []).append([time_s, *values])
    found = {}
    for key, table in by_key.items():
        columns = dict(zip(("time_s", *window.columns), np.array(table, float).T, strict=True))
        time_s = columns["time_s"]
        unknown = np.full_like(time_s, np.nan)
        for name, column in _SERIES_COLUMNS.get(window.head, {key: window.columns[0]}).items():
            run = _runs(time_s, columns["phase_continuous_s"] if name == PHASE else unknown)
            found[name] = _Series(time_s, columns[column], columns.get("sigma_ns", unknown), run)
    return {name: series for name, series in found.items() if series.points}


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


def _without_steps(series: _Series) -> _Series:
    """The latest value stays, and the earlier ones are moved to meet it."""
    later_steps_ns = np.append(_steps_ns(*_known(series))[::-1].cumsum()[::-1], 0.0)
    value_ns = series.value_ns.copy()
    value_ns[np.isfinite(value_ns)] += later_steps_ns
    return series._replace(value_ns=value_ns)


def _steps_ns(time_s: Floats, value_ns: Floats) -> Floats:
    """The whole milliseconds between neighbours that the usual drift does not explain."""
    change_ns, spacing_s = np.diff(value_ns), np.diff(time_s)
    if not len(change_ns):
        return change_ns
    return whole_milliseconds_ns(change_ns - np.median(change_ns / spacing_s) * spacing_s)
