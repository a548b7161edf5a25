"""A clock's result as a page that a laboratory can print and sign."""

from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import numpy as np

from triblue.studies.budget import COVERAGE_FACTOR, broadcast_utc_term
from triblue.studies.clock import output
from triblue.studies.clock.result import ClockResult
from triblue.studies.report.figures import by_tau, curve, in_time, stability_layout, time_layout
from triblue.studies.report.page import COLOURS, Figure, PageSection, write_report
from triblue.studies.report.table import TextTable

_PLOT_HEIGHT = 270  # pixels: two such rows fit on a sheet with a table
_CODE_COLOUR = "#b9c2cd"


def write_clock_report(result: ClockResult, path: Path) -> None:
    coverage = (
        f"Each term is a standard uncertainty, and they add in quadrature. The coverage factor "
        f"k = {COVERAGE_FACTOR} stands for about 95%. A term that is unknown makes the total unknown."
    )
    uncertainty: list[str | TextTable] = [result.budget.table(), coverage]
    if result.utc_ns is not None and (utc_ns := broadcast_utc_term(result.system).sigma_ns):
        uncertainty.append(f"Against UTC, the broadcast's own {utc_ns} ns is added, as the BIPM states it.")
    sections = [
        PageSection("What was measured", [output.facts_table(result)]),
        PageSection("Result", [output.result_table(result), *output.remarks(result)]),
        PageSection("Uncertainty of the offset", uncertainty),
        PageSection(
            "Offset", [_offset_figure(result), *([output.days_table(result)] * (len(result.days) > 1))]
        ),
    ]
    if result.stability:
        table = replace(output.stability_table(result), caption="The values", folded=True)
        figures = [_stability_figure(result, adev=adev) for adev in (False, True)]
        sections.append(PageSection("Stability", [figures, table]))
    signatures = TextTable(
        ["", "Name", "Date", "Signature"],
        [[role, "", "", ""] for role in ("Measured", "Approved")],
        form=True,
    )
    title = f"{result.names.get('clock', 'Clock')} against {result.reference}"
    # The signatures may stand on a sheet of their own.
    subject = f"{title}, {output.span_in_words(result)}. Computed by triblue {version('triblue')}."
    sections.append(PageSection("Signatures", [subject, signatures]))
    write_report(path, title, sections, paper=True)


def _offset_figure(result: ClockResult) -> Figure:
    values, curves = result.values, []
    if result.method == "phase":
        curves.append(curve("codes", _CODE_COLOUR, *in_time(values.unix_s, values.time_ns, values.level)))
    name = "phase" if result.method in ("phase", "precise") else "codes"
    if len(values.unix_s) > 1:
        curves.append(
            curve(name, COLOURS[0], *in_time(values.unix_s, values.steady_ns, values.run), width=1.5)
        )
    else:
        curves.append(curve(name, COLOURS[0], [result.first[:-1]], np.array([result.time_ns])))
    layout = (
        time_layout("Clock less reference, ns") | _compact() | {"legend": {"orientation": "h", "y": 1.12}}
    )
    layout["yaxis"] |= {"exponentformat": "none"}
    return {"data": curves, "layout": layout}


def _stability_figure(result: ClockResult, *, adev: bool) -> Figure:
    layout = stability_layout(adev=adev) | _compact()
    # A short label for each decade, since the plot is narrow.
    layout["xaxis"] |= {"dtick": 1, "tickformat": "", "exponentformat": "power"}
    return {"data": [curve("", COLOURS[0], *by_tau(result.stability, adev=adev))], "layout": layout}


def _compact() -> Figure:
    return {"height": _PLOT_HEIGHT, "margin": {"t": 20, "r": 10}, "font": {"size": 11}}
