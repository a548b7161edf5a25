"""An Analysis as the sections of one offline page."""

from pathlib import Path

from triblue.studies.analyze.experiment import Experiment
from triblue.studies.analyze.output import tables
from triblue.studies.analyze.output.figures import binned_figure, difference_figures, pass_figure, sky_figures
from triblue.studies.analyze.results import Analysis
from triblue.studies.analyze.statistics import SystemStatistics
from triblue.studies.report.page import Figure, PageSection, Part, write_report
from triblue.studies.report.table import TextTable
from triblue_drivers.signals import SYSTEM_NAMES

_METHOD = (
    "The method, and the numbers of tables and figures, are those of P. Pánek and A. Kuna, Time Scales "
    "Comparisons Using Simultaneous Measurements in Three Frequency Channels.",
    "Two carrier phases give the range and the ionosphere but for a constant. What they leave of a code, "
    "less its mean over the whole arc, is noise and multipath; its 60 s average is multipath. An arc ends "
    "at a cycle slip, a gap that the phase cannot bridge, or a change of phase pair, never at a spike "
    "in the code. One nanosecond is 0.2998 m.",
    "The error of time is what one satellite's estimate would have with the measured covariance: from the "
    "reference (the quietest signal, or the usual ionosphere-free pair), from all signals with equal "
    "weights, and from their best linear unbiased estimate (BLUE). Gain is the BLUE's over the reference. "
    "Theory is the gain for equal, independent errors. Constant signal biases are not included.",
)


def write_html(path: Path, experiment: Experiment) -> None:
    analysis, systems, difference = experiment
    facts = TextTable(["", ""], list(tables.summary(analysis)))
    overview: list[Part] = [facts, *analysis.warnings, *analysis.notes]
    if figure := _overview_figure(analysis):
        overview.append(figure)
    sections = [
        PageSection(SYSTEM_NAMES[system.system], _system_parts(analysis, system)) for system in systems
    ]
    if (baseline := analysis.baseline) and difference:
        parts: list[Part] = [baseline.message, difference_figures(difference), tables.sector_table(baseline)]
        heading = f"Against {Path(baseline.file).name or baseline.file}"
        sections.insert(0, PageSection(heading, [*filter(None, parts), *baseline.notes]))
    if analysis.alarms:
        sections.insert(0, PageSection("Alarms", [span.in_words() for span in analysis.alarms]))
    title = f"Multipath of {Path(analysis.file).name or analysis.file}"
    write_report(path, title, [PageSection("Summary", overview), *sections, PageSection("Method", _METHOD)])


def _overview_figure(analysis: Analysis) -> Figure | None:
    signals = [signal for signal in analysis.signals if signal.n]
    x = [[SYSTEM_NAMES[signal.system] for signal in signals], [signal.signal for signal in signals]]
    bars = (
        ("Noise and multipath", "#a9cbe3", [signal.total_rms_ns for signal in signals]),
        ("Multipath (60 s)", "#0072b2", [signal.multipath_rms_ns for signal in signals]),
    )
    data = [
        {"type": "bar", "x": x, "y": y, "name": name, "marker": {"color": colour}, "yhoverformat": ".3f"}
        for name, colour, y in bars
    ]
    layout = {
        "title": {"text": "Error of every code"},
        "height": 340,
        "barmode": "overlay",
        "hovermode": "x",
        "legend": {"orientation": "h", "x": 1, "xanchor": "right", "y": 1, "yanchor": "bottom"},
        "yaxis": {"title": {"text": "RMS, ns"}},
    }
    return {"data": data, "layout": layout} if signals else None


def _system_parts(analysis: Analysis, statistics: SystemStatistics) -> list[Part]:
    system, names = statistics.system, statistics.names
    traces = []
    if statistics.best_pass:
        sat, series = statistics.best_pass
        traces = [
            pass_figure(f"{sat}: noise and multipath, ns (Figure 1)", names, series, series.total_ns),
            pass_figure(f"{sat}: multipath, ns (Figure 2)", names, series, series.multipath_ns),
        ]
    elevation = "Elevation, °"
    curves = [
        binned_figure("Noise and multipath by elevation", elevation, names, statistics.total_by_elevation),
        binned_figure("Multipath by elevation", elevation, names, statistics.multipath_by_elevation),
        binned_figure("Noise and multipath by strength", "C/N0, dB-Hz", names, statistics.total_by_cn0),
    ]
    parts: list[Part] = [
        [tables.rms_table(analysis, system), *tables.correlation_tables(statistics.correlation())],
        tables.gain_tables(analysis, system),
        [figure for figure in traces if figure],
        [figure for figure in curves if figure],
        sky_figures(statistics),
        tables.satellite_table(analysis, system),
    ]
    return [part for part in parts if part]
