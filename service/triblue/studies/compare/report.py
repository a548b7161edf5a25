"""The HTML report of a comparison, with the paper's Figure 3."""

from pathlib import Path
from typing import Any

import numpy as np

from triblue.studies.compare.compare import Comparison
from triblue.studies.compare.output import (
    budget_title,
    frequency_line,
    legend,
    result_table,
    stability_tables,
    summary,
)
from triblue.studies.compare.results import Result
from triblue.studies.report.figures import (
    Part,
    axis,
    by_tau,
    curve,
    dash,
    in_time,
    stability_layout,
    stride,
    time_layout,
)
from triblue.studies.report.page import COLOURS, Figure, PageSection, write_report
from triblue.studies.report.table import TextTable
from triblue.timing.combination.blue import BLUE
from triblue.timing.combination.equal_weights import AVERAGE, IONO_FREE
from triblue.timing.difference.phase import PHASE
from triblue.timing.stability import fit_rate
from triblue_drivers.arrays import Floats

_ELEVATION_STEP_DEG, _MIN_IN_STEP = 10, 5
# The paper's blue and red.
_COMBINATION_COLOURS = {IONO_FREE: COLOURS[0], AVERAGE: COLOURS[3], BLUE: COLOURS[2], PHASE: "#000000"}
_SIGNAL_COLOURS = (COLOURS[4], COLOURS[1], COLOURS[5], COLOURS[7], COLOURS[6], "#999999")


def write_comparison_report(comparison: Comparison, path: Path) -> None:
    a, b = comparison.request.paths
    inputs = TextTable(["", ""], [["A", comparison.a], ["B", comparison.b]])
    head = filter(None, [*summary(comparison), frequency_line(comparison)])
    sections = [
        PageSection(
            "Result",
            [*head, inputs, result_table(comparison), legend(comparison), *comparison.notes],
        ),
        PageSection(budget_title(comparison), [comparison.budget.table()]),
        PageSection("Differences", _differences(comparison)),
    ]
    if phase := _phase(comparison):
        sections.append(PageSection("Phase", phase))
    if by_elevation := _by_elevation(comparison):
        sections.append(PageSection("Scatter against elevation", [by_elevation]))
    if tables := stability_tables(comparison):
        figures = [_stability(comparison, adev=adev) for adev in (False, True)]
        sections.append(PageSection("Stability", [figures, tables]))
    write_report(path, f"{a.name} minus {b.name}", sections)


def _differences(comparison: Comparison) -> list[str | Figure]:
    time_s, means_ns = comparison.differences.time_s, comparison.differences.means_ns
    lines = [
        _line(comparison, result, *in_time(time_s, means_ns[result.name] - result.mean_ns))
        for result in _drawn(comparison)
        if result.mean_ns is not None
    ]
    thinned = f" One point in {stride(time_s)} is drawn." if stride(time_s) > 1 else ""
    if comparison.request.precise:
        figure = {"data": lines, "layout": time_layout("A − B less its mean, ns")}
        return [f"A's precise solution less B's, at each epoch.{thinned}", figure]
    return [
        "The paper's Figure 3: each signal, their average (equation 8) and iono_free (equation 12), "
        f"beside blue. A point is the mean over a track's satellites.{thinned}",
        {"data": lines, "layout": time_layout("A − B less its mean, ns")},
    ]


def _phase(comparison: Comparison) -> list[str | Figure]:
    phase = comparison.phase
    if phase is None:
        return []
    residuals_ps = fit_rate(phase.time_s, phase.sum_ns, phase.run).residuals_ns * 1000
    line = _line(comparison, comparison.result(PHASE), *in_time(phase.time_s, residuals_ps, phase.run))
    layout = time_layout("A − B less offset and frequency, ps")
    return ["The carrier phase at every epoch, less its straight line.", {"data": [line], "layout": layout}]


def _by_elevation(comparison: Comparison) -> Figure | None:
    differences = comparison.differences
    if len(differences.track) <= len(differences.time_s) or np.isnan(differences.elevation_deg).all():
        return None
    steps = differences.elevation_deg // _ELEVATION_STEP_DEG
    centres_deg = (np.arange(90 // _ELEVATION_STEP_DEG) + 0.5) * _ELEVATION_STEP_DEG
    lines = []
    for result in (drawn for drawn in _drawn(comparison) if drawn.name in differences.columns):
        residuals_ns = differences.residuals_ns(result.name)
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
        lines.append(_line(comparison, result, centres_deg.tolist(), np.array(scatter_ns)))
    axes = {"xaxis": axis("Elevation, degrees"), "yaxis": axis("Scatter, ns", rangemode="tozero")}
    return {"data": lines, "layout": axes}


def _stability(comparison: Comparison, *, adev: bool) -> Figure:
    lines = [_line(comparison, result, *by_tau(result.stability, adev=adev)) for result in _drawn(comparison)]
    return {"data": lines, "layout": stability_layout(adev=adev)}


def _drawn(comparison: Comparison) -> list[Result]:
    """The quietest lie on top."""
    order = {name: place for place, name in enumerate((IONO_FREE, AVERAGE, BLUE, PHASE), 1)}
    return sorted(comparison.results, key=lambda drawn: order.get(drawn.name, 0))


def _line(comparison: Comparison, result: Result, x: list[Any], y: Floats) -> Part:
    """It has the name that the result has in the tables."""
    if colour := _COMBINATION_COLOURS.get(result.name):
        return curve(result.name, colour, x, y, width=2.2)
    place = comparison.results.index(result)
    return curve(result.name, _SIGNAL_COLOURS[place % len(_SIGNAL_COLOURS)], x, y, dash=dash(place))
