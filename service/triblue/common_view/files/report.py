"""The HTML report of a comparison, with the paper's Figure 3."""

import math
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from triblue.common_view.combination import AVERAGE, IONO_FREE
from triblue.common_view.files.compare import Comparison
from triblue.common_view.files.output import headline, legend, result_table, stability_table
from triblue.common_view.files.results import Result
from triblue.report.page import COLOURS, Figure, Section, write_report
from triblue.report.table import Table
from triblue_drivers.arrays import Floats
from triblue_drivers.gnsstime import iso_utc

_MAX_POINTS = 5000  # of a line; more would make the page slow
_MAX_MARKERS = 200
_GAP_STEPS = 2.5  # more than the daily shift of the CGGTTS schedule
_ELEVATION_STEP_DEG, _MIN_IN_STEP = 10, 5
# The paper's blue and red.
_COMBINATIONS = {IONO_FREE: ("Ionosphere-free BLUE", COLOURS[0]), AVERAGE: ("Average", COLOURS[3])}
_SIGNAL_COLOURS = (COLOURS[4], COLOURS[1], COLOURS[5], COLOURS[7], COLOURS[2], COLOURS[6], "#999999")


def write_comparison_report(comparison: Comparison, path: Path) -> None:
    a, b = comparison.request.paths
    inputs = Table(["", ""], [["A", str(a)], ["B", str(b)]])
    sections = [
        Section(
            "Result",
            [headline(comparison), inputs, result_table(comparison), legend(comparison), *comparison.notes],
        ),
        Section("Differences", _differences(comparison)),
    ]
    if by_elevation := _by_elevation(comparison):
        sections.append(Section("Scatter against elevation", [by_elevation]))
    if table := stability_table(comparison):
        figures = [_stability(comparison, "tdev_ns", "TDEV, ns"), _stability(comparison, "adev", "ADEV")]
        sections.append(Section("Stability", [figures, table]))
    write_report(path, f"{a.name} minus {b.name}", sections)


def _differences(comparison: Comparison) -> list[str | Figure]:
    differences = comparison.differences
    stride = math.ceil(len(differences.time_s) / _MAX_POINTS)
    time_s = differences.time_s[::stride]
    # A line must not bridge a gap.
    steps_s = np.diff(time_s)
    gaps = np.flatnonzero(steps_s > _GAP_STEPS * np.median(steps_s)) + 1 if len(steps_s) else np.zeros(0, int)
    times = [iso_utc(each)[:-1] for each in np.insert(time_s, gaps, time_s[gaps]).tolist()]
    lines = [
        _line(
            comparison,
            each,
            times,
            np.insert(differences.means_ns[each.name][::stride], gaps, np.nan) - each.mean_ns,
        )
        for each in _drawn(comparison)
    ]
    layout = {"height": 500, "xaxis": _axis("UTC"), "yaxis": _axis("A − B less its mean, ns")}
    thinned = f" One point in {stride} is drawn." if stride > 1 else ""
    return [
        "The paper's Figure 3: each signal, their average (equation 8) and the ionosphere-free BLUE "
        f"(equation 12). A point is the mean over a track's satellites.{thinned}",
        {"data": lines, "layout": layout},
    ]


def _by_elevation(comparison: Comparison) -> Figure | None:
    differences = comparison.differences
    if len(differences.track) <= len(differences.time_s):
        return None
    steps = differences.elevation_deg // _ELEVATION_STEP_DEG
    centres_deg = (np.arange(90 // _ELEVATION_STEP_DEG) + 0.5) * _ELEVATION_STEP_DEG
    lines = []
    for each in _drawn(comparison):
        residuals_ns = differences.residuals_ns(each.name)
        used = np.isfinite(residuals_ns)
        # A track's mean takes up a share of each residual: all of it, with one satellite.
        freedom = 1 - 1 / np.maximum(np.bincount(differences.track, used), 1)[differences.track]
        chosen = [used & (freedom > 0) & (steps == step) for step in range(len(centres_deg))]
        scatter_ns = [
            np.sqrt((residuals_ns[rows] ** 2).sum() / freedom[rows].sum())
            if rows.sum() >= _MIN_IN_STEP
            else np.nan
            for rows in chosen
        ]
        lines.append(_line(comparison, each, centres_deg.tolist(), np.array(scatter_ns)))
    axes = {"xaxis": _axis("Elevation, degrees"), "yaxis": _axis("Scatter, ns", rangemode="tozero")}
    return {"data": lines, "layout": axes}


def _stability(comparison: Comparison, quantity: str, title: str) -> Figure:
    lines = [
        _line(
            comparison,
            each,
            [point.tau_s for point in each.stability],
            np.array([getattr(point, quantity) for point in each.stability], dtype=float),
        )
        for each in _drawn(comparison)
    ]
    style = {"type": "log", "dtick": "D2"}
    y_axis = _axis(title, **style, tickformat=".0e" if quantity == "adev" else "~f")
    return {
        "data": lines,
        "layout": {"xaxis": _axis("Averaging time, s", **style, tickformat="~f"), "yaxis": y_axis},
    }


def _drawn(comparison: Comparison) -> list[Result]:
    """The average lies on top."""
    return sorted(comparison.results, key=lambda each: (each.name == AVERAGE, each.name == IONO_FREE))


def _line(comparison: Comparison, result: Result, x: list[Any], y: Floats) -> dict[str, Any]:
    signal = escape(result.name), _SIGNAL_COLOURS[comparison.results.index(result) % len(_SIGNAL_COLOURS)]
    name, colour = _COMBINATIONS.get(result.name, signal)
    return {
        "name": name,
        "x": x,
        "y": y,
        "mode": "lines+markers" if len(x) <= _MAX_MARKERS else "lines",
        "marker": {"size": 5},
        "line": {"color": colour, "width": 2.2 if result.name in _COMBINATIONS else 1},
    }


def _axis(title: str, **style: str) -> dict[str, Any]:
    return {"title": {"text": title}, **style}
