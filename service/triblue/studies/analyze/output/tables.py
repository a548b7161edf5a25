"""An Analysis as tables of text, for the terminal and the report alike."""

import textwrap
from collections.abc import Callable, Iterator

from triblue.studies.analyze.results import Analysis, BaselineResult, CorrelationResult, SignalResult
from triblue.studies.report.table import TextTable, number, printable
from triblue.studies.report.words import counted
from triblue_drivers.signals import SYSTEM_NAMES

_MISSING = "–"
_TEXT_WIDTH, _HEADING_WIDTH = 100, 75
_ROWS: dict[str, Callable[[SignalResult], str]] = {
    "Noise and multipath, ns": lambda signal: number(signal.total_rms_ns, ".3f"),
    "Multipath (60 s), ns": lambda signal: number(signal.multipath_rms_ns, ".3f"),
    "Largest error, ns": lambda signal: number(signal.peak_ns, ".1f"),
    "Phase pair": lambda signal: (signal.phase_pair or _MISSING).split()[0],
    "Other phase pair": lambda signal: " ".join((signal.phase_pair or "").split()[1:]),
    "Mean arc, min": lambda signal: number(signal.arc_s / 60, ".1f"),
    "Samples": lambda signal: str(signal.n),
    "Satellites": lambda signal: str(signal.satellites),
    "Slips": lambda signal: str(signal.slips),
    "Completeness": lambda signal: number(signal.completeness, ".1%"),
    "Mean C/N0, dB-Hz": lambda signal: number(signal.cn0_dbhz, ".1f"),
}


def text_lines(analysis: Analysis) -> Iterator[str]:
    """What the command prints."""
    for label, value in ("File", analysis.file), *summary(analysis):
        yield f"{label:13}{printable(value)}"
    for correlation in analysis.correlation:
        system = correlation.system
        yield ""
        yield f"== {SYSTEM_NAMES[system]} ==".ljust(_HEADING_WIDTH, "=")
        for table in (
            rms_table(analysis, system),
            *correlation_tables(correlation),
            *gain_tables(analysis, system),
        ):
            yield from ("", table.caption, table.text(indent="  ", min_width=5))
    yield from _paragraphs(analysis.notes)
    if analysis.alarms:
        yield from ("", "== Alarms ==".ljust(_HEADING_WIDTH, "="))
        yield from _paragraphs([span.in_words() for span in analysis.alarms])
    if baseline := analysis.baseline:
        table = sector_table(baseline)
        yield from ("", f"== Against {printable(baseline.file)} ==".ljust(_HEADING_WIDTH, "="))
        yield from ("", table.caption, table.text(left=(0, 4), indent="  "))
        yield from _paragraphs([baseline.message, *baseline.notes])


def _paragraphs(texts: list[str]) -> Iterator[str]:
    for text in texts:
        yield ""
        yield from textwrap.wrap(printable(text), _TEXT_WIDTH, break_on_hyphens=False)


def sector_table(baseline: BaselineResult) -> TextTable:
    rows = []
    for sector in baseline.sectors:
        changes = [
            f"{word}: {' '.join(names)}"
            for change, word in ((1, "more"), (-1, "less"))
            if (names := [signal.signal for signal in sector.signals if signal.change == change])
        ]
        figures = [number(rms_ns, ".3f") for rms_ns in (sector.usual_rms_ns, sector.rms_ns)]
        rows.append([sector.name, *figures, number(sector.ratio - 1, "+.0%"), "; ".join(changes)])
    caption = "RMS of multipath by quadrant (10° to 45° of elevation), ns"
    return TextTable(["", "Earlier", "Now", "Change", "Beyond chance"], rows, caption)


def summary(analysis: Analysis) -> Iterator[tuple[str, str]]:
    if analysis.receiver:
        yield "Receiver", analysis.receiver
    start, end = (time[:19].replace("T", " ") for time in (analysis.start, analysis.end))
    yield "Time", f"{start} to {end} UTC"
    every = f", every {analysis.interval_s:g} s" if analysis.epochs > 1 else ""
    gaps = f"{analysis.missing_epochs} missing in {counted(analysis.gaps, 'gap')}"
    yield "Epochs", f"{analysis.epochs}{every}; {gaps if analysis.gaps else 'no gap'}"
    yield "Clock steps", str(analysis.clock_steps)
    yield "Mask", f"{analysis.mask_deg:g}°" if any(signal.masked for signal in analysis.signals) else "none"
    if analysis.alarms is None:
        yield "Alarms", "add --alarms to look for spoofing, jamming and a clock beyond its limits"
    else:
        yield "Alarms", ", ".join(dict.fromkeys(span.kind for span in analysis.alarms)) or "none"
    if analysis.sat:
        yield "Satellite", analysis.sat


def rms_table(analysis: Analysis, system: str) -> TextTable:
    signals = [signal for signal in analysis.signals if signal.system == system]
    rows = [[label, *map(cell, signals)] for label, cell in _ROWS.items()]
    rows = [row for row in rows if any(row[1:])]
    return TextTable(["", *(signal.signal for signal in signals)], rows, "RMS of the code's error (Table 4)")


def correlation_tables(correlation: CorrelationResult) -> list[TextTable]:
    names = correlation.signals
    captions = "Correlation of noise and multipath (Table 5)", "Correlation of multipath (Table 6)"
    return [
        TextTable(
            ["", *names[1:]],
            [
                [name, *[""] * at, *(number(r, ".2f") for r in matrix[at][at + 1 :])]
                for at, name in enumerate(names[:-1])
            ],
            caption,
            shaded=True,
        )
        for caption, matrix in zip(captions, (correlation.total, correlation.multipath), strict=True)
        if len(names) > 1
    ]


def gain_tables(analysis: Analysis, system: str) -> list[TextTable]:
    """One for each set of signals."""
    tables: dict[str, list[list[str]]] = {}
    for result in analysis.blue:
        if result.system == system:
            model = "Ionosphere left in" if result.model == "none" else "Ionosphere-free"
            errors_ns = result.reference_rms_ns, result.equal_rms_ns, result.blue_rms_ns
            row = [f"{model}, 60 s" if result.errors == "multipath" else model, result.reference]
            row += [number(value, ".3f") for value in errors_ns]
            row += [number(result.gain, ".0%"), number(result.theory_gain, ".0%")]
            tables.setdefault(" ".join(result.signals), []).append(row)
    columns = ["", "Reference", "Its RMS", "Equal", "BLUE", "Gain", "Theory"]
    return [TextTable(columns, rows, f"Error of time from {signals}, ns") for signals, rows in tables.items()]


def satellite_table(analysis: Analysis, system: str) -> TextTable:
    names = [signal.signal for signal in analysis.signals if signal.system == system]
    rows: dict[str, list[str]] = {}
    for satellite in analysis.satellites:
        if satellite.sat[0] == system:
            row = rows.setdefault(satellite.sat, [satellite.sat, *[""] * len(names), "0"])
            cell = f"{number(satellite.total_rms_ns, '.2f')} / {number(satellite.multipath_rms_ns, '.2f')}"
            row[1 + names.index(satellite.signal)], row[-1] = cell, str(int(row[-1]) + satellite.slips)
    caption = "Each satellite: noise and multipath / multipath, ns"
    return TextTable(["", *names, "Slips"], list(rows.values()), caption, folded=True)
